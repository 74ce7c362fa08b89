"""Times portopt and its peers on the same data, and checks the answers against each other.

    python benchmarks/side_by_side.py PEERS_PYTHON

Without a mandate, the data is the 20 stocks that skfolio ships; `_mandates.py` has the rest.
Everything runs on one thread. Our times are of whole
public calls. A walk-forward's include reading the DataFrame, VaR and calibration; a frontier's
start from data that `read_market` has checked.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import _mandates
import numpy as np
import pandas as pd
import parity
from _common import header, row, timed

import portopt


def sample_var(past: pd.DataFrame, weights: Any) -> float:
    return float(np.sort(past.to_numpy() @ -np.asarray(weights))[-len(past) // 100 - 1])


def compare_walks(
    job: str, ours: Any, theirs: Any, windows: list[pd.DataFrame]
) -> tuple[str, bool]:
    if job == "parametric walk":
        apart = np.abs(ours - theirs).max()
        return f"weights within {apart:.0e}", apart < 2e-3
    gains = [
        (past.mean() @ a / sample_var(past, a)) / (past.mean() @ b / sample_var(past, b)) - 1
        for past, a, b in zip(windows, ours, theirs, strict=True)
    ]
    return f"our return per VaR is {np.mean(gains):.0%} higher", np.mean(gains) > 0


def compare_frontiers(job: str, theirs: Any, past: pd.DataFrame) -> tuple[str, bool]:
    """Solve for each of the peer's returns, and compare the risk."""
    model = "historical" if job == "historical frontier" else "equal-normal"
    changes = []
    for weights in theirs.clip(0) / theirs.clip(0).sum(axis=1, keepdims=True):
        floor = past.mean() @ weights - 1e-12
        optimiser = portopt.VaROptimizer(model, objective="min-var", min_return=floor)
        if model == "historical":
            changes.append(optimiser.fit(past).allocation_.var / sample_var(past, weights) - 1)
        else:
            ours = optimiser.set_params(var_from="mean").fit(past).weights_
            changes.append((past @ ours).std() / (past @ weights).std() - 1)
    if model == "historical":
        verdict = f"our VaR is {-np.mean(changes):.0%} lower, and at worst {max(changes):+.0e}"
        return verdict, max(changes) < 1e-7
    return f"risk within {np.abs(changes).max():.0e}", np.abs(changes).max() < 1e-3


def main(peers_python: str) -> None:
    source, panel = _mandates.stocks()
    mandated = _mandates.walks(panel)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "panel.npy"), panel.to_numpy())
        problems = [walk.problems for walk in mandated.values()]
        Path(folder, "problems.json").write_text(json.dumps(problems))
        script = Path(__file__).with_name("peers.py")
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        subprocess.run([peers_python, script, folder], check=True, env=os.environ | threads)
        peers = json.loads(Path(folder, "peers.json").read_text())
        returns = portopt.read_returns(Path(folder, "returns.csv"))
    window, sampled = peers["window"], np.array(peers["sampled"])
    last, windows = returns.iloc[-window:], [returns.iloc[at - window : at] for at in sampled]
    reading, market = timed(partial(portopt.read_market, last), 99)
    ours, agreed = {}, True
    for kind, model in (("parametric", "equal-normal"), ("historical", "historical")):
        options = {"model": model, "window": window, "jobs": 1, "progress": False}
        portopt.efficient_frontier(last, **options)  # loads the compiled code
        walk = partial(portopt.run_backtest, returns, start=returns.index[window], **options)
        seconds, result = timed(walk, 5)
        weights = result.weights.iloc[sampled - window, 3:].to_numpy()
        ours[f"{kind} walk"] = seconds / len(result.daily), weights
        frontier = partial(portopt.efficient_frontier, market, **options)
        ours[f"{kind} frontier"] = timed(frontier, 99 if kind == "parametric" else 5)
    header("job", "peer", "peer ms", "portopt ms", "times faster", "answers")
    for peer in peers["results"]:
        job, theirs = peer["job"], np.array(peer["weights"])
        seconds, answer = ours[job]
        if job.endswith("walk"):
            verdict, fine = compare_walks(job, answer, theirs, windows)
        else:
            verdict, fine = compare_frontiers(job, theirs, last)
        agreed &= bool(fine)
        times = (f"{1e3 * x:.4g}" for x in (peer["seconds"], seconds))
        row([job, peer["peer"], *times, f"{peer['seconds'] / seconds:.3g}", verdict])
    print(f"\nReading and checking the frontiers' DataFrame takes {1e3 * reading:.2g} ms more.")
    print(f"\nA day of a walk under a mandate, on {source}:")
    agreed &= _mandates.compare(panel, mandated, peers["mandates"])
    _mandates.time_full_mandate(panel)
    parity.main(peers_python)
    if not agreed:
        sys.exit("Some answers do not agree.")


if __name__ == "__main__":
    main(sys.argv[1])
