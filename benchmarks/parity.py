"""Times a day of a risk parity walk-forward against skfolio's `RiskBudgeting`.

    python benchmarks/parity.py PEERS_PYTHON

Both budget the sample variance of the last 1,000 days, on one thread. Our time is that of a whole
`run_backtest`, divided by its days. The peer solves a few of those days from scratch.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from _common import header, row, timed
from _mandates import DAYS, SAMPLED, SIZES, WINDOW, stocks

import portopt

RULES = {"cost_bps": 5, "max_turnover": 0.1}


def peer(python: str, windows: list[np.ndarray]) -> tuple[float, np.ndarray]:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "windows.npy"), Path(folder, "answers.npz")
        np.save(files[0], windows)
        script = Path(__file__).with_name("parity_peer.py")
        subprocess.run([python, script, *files], check=True, env=os.environ | threads)
        with np.load(files[1]) as answers:
            return float(answers["seconds"]), answers["weights"]


def main(python: str) -> None:
    source, panel = stocks()
    print(f"\nA day of a risk parity walk, on {source}:")
    names = "skfolio ms", "portopt ms", "times faster", "weights within"
    header("assets", *names, "portopt ms with costs and a turnover cap")
    options = {"model": "equal-normal", "objective": "risk-parity", "jobs": 1, "progress": False}
    for size in SIZES:
        returns = panel.iloc[:, :size]
        walk = partial(portopt.run_backtest, returns, window=WINDOW, **options)
        seconds, result = timed(partial(walk, start=returns.index[WINDOW]), 3)
        ruled = timed(partial(walk, start=returns.index[-50], mandate=RULES))[0] / 50
        slow, theirs = peer(python, [returns.to_numpy()[day : day + WINDOW] for day in SAMPLED])
        apart = np.abs(result.weights[returns.columns].to_numpy()[SAMPLED] - theirs).max()
        figures = 1e3 * slow, 1e3 * seconds / DAYS, slow * DAYS / seconds
        row([size, *(f"{x:.4g}" for x in figures), f"{apart:.0e}", f"{1e3 * ruled:.3g}"])
        if apart > 1e-3:
            sys.exit("The answers do not agree.")


if __name__ == "__main__":
    main(sys.argv[1])
