"""What the benchmarks share: the reference data, timing and printing."""

import os
import statistics
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any


def reference_data() -> Path:
    folder = os.environ.get("PORTOPT_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        sys.exit("This benchmark needs real data: set PORTOPT_REFERENCE_DATA to its folder.")
    return Path(folder)


def timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median seconds that ``job`` takes, and its last result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), result


def header(*names: str) -> None:
    """Start a Markdown table."""
    print(f"\n| {' | '.join(names)} |\n|{'---|' * len(names)}")


def row(cells: Iterable[object]) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
