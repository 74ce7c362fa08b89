"""Time and memory of reading simulated prices, at one and ten times the rows.

Run ``python benchmarks/reading.py``. Each read happens in a fresh process, so the time includes
the libraries that load on first use, and the memory is that process's peak beyond its imports.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from portopt.data import read_market, simulate_market

ASSETS, DAYS = 471, 1440
LAYOUTS = {
    "clean CSV": {},
    "semicolons, decimal comma": {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"},
}


def peak_megabytes() -> float:
    """Return this process's peak resident memory, or NaN outside Linux."""
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024


def measure(path: str) -> None:
    """Read one file, and print the seconds and megabytes that it took."""
    before, start = peak_megabytes(), time.perf_counter()
    read_market(path)
    print(f"{time.perf_counter() - start:8.2f} {peak_megabytes() - before:10.0f}")


def main() -> None:
    print(
        f"{'layout':26} {'assets':>6} {'rows':>6} {'file MB':>8} {'seconds':>8} {'memory MB':>10}"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.csv")
        for layout, options in LAYOUTS.items():
            for rows in (DAYS, 10 * DAYS):
                prices = 100 * (1 + simulate_market(ASSETS, rows)).cumprod()
                prices.round(6).to_csv(path, **options)
                size = path.stat().st_size / 2**20
                print(f"{layout:26} {ASSETS:6} {rows:6} {size:8.0f}", end=" ", flush=True)
                subprocess.run([sys.executable, __file__, path], check=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        main()
