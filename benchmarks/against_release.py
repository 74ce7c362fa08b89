"""Times a walk-forward day against another checkout, such as the last release's.

    git worktree add ../released <commit>
    python benchmarks/against_release.py ../released

A machine's speed drifts by more than most changes do. So both versions stay loaded, each in its own
process, and take turns at short backtests. The ratio is the median over those pairs.
"""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from _common import header, row

PAIRS, DAYS = 60, 500
CASES = {
    "equal-normal, min-var, not calibrated": (
        {"model": "equal-normal", "objective": "min-var", "calibrate": False}
    ),
    "ewma-normal": {"model": "ewma-normal"},
    "ewma-normal, with an asset that lists late": {"model": "ewma-normal"},
    "ewma-normal, with bounds, turnover and costs": {
        "model": "ewma-normal",
        "mandate": {"max_weight": 0.15, "max_turnover": 0.2, "cost_bps": 5},
    },
}


def serve() -> None:
    """For each name of a case that is read, print the seconds that a day of it takes."""
    import portopt

    whole = portopt.simulate_market(30, 1000 + DAYS) + 3e-4
    late = whole.copy()
    late.iloc[:100, 0] = None
    for name in map(str.strip, sys.stdin):
        returns, began = late if "late" in name else whole, time.process_time()
        portopt.run_backtest(returns, start=returns.index[-DAYS], jobs=1, **CASES[name])
        print((time.process_time() - began) / DAYS, flush=True)


def started(checkout: Path) -> subprocess.Popen[str]:
    settings = os.environ | {"PYTHONPATH": str(checkout.resolve()), "OMP_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, __file__, "--serve"], env=settings, text=True, **pipes)


def seconds(process: subprocess.Popen[str], name: str) -> float:
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main(other: Path) -> None:
    with started(other) as theirs, started(Path(__file__).parents[1]) as ours:
        header("30 assets", "the other, µs a day", "this checkout", "ratio")
        for name in CASES:
            pairs = [(seconds(theirs, name), seconds(ours, name)) for _ in range(PAIRS + 1)][1:]
            medians = (f"{1e6 * statistics.median(x):.0f}" for x in zip(*pairs, strict=True))
            row([name, *medians, f"{statistics.median(new / old for old, new in pairs):.2f}"])


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    elif len(sys.argv) == 2 and Path(sys.argv[1], "portopt").is_dir():
        main(Path(sys.argv[1]))
    else:
        sys.exit(__doc__)
