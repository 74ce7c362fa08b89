"""What each model costs in a walk-forward, and how good the brief daily search is.

    python benchmarks/models.py

The data is simulated: 7 assets, and 1,500 days forecast after 500, on one core.
"""

from functools import partial

import numpy as np
from _common import header, row, timed

import portopt
from portopt.risk._names import MODELS


def costs() -> None:
    returns = portopt.simulate_market(7, 2000)
    bars = np.random.default_rng(0).normal(returns.to_numpy()[:, None] / 26, 1e-3, (2000, 26, 7))
    market = portopt.MarketData(returns, realized=bars.transpose(0, 2, 1) @ bars)
    header("model", "seconds", "days held or fallen back")
    for name in MODELS:
        walk = partial(portopt.run_backtest, market, model=name, jobs=1, progress=False)
        walk(end=returns.index[501])  # loads the compiled code
        seconds, result = timed(walk)
        row([f"`{name}`", f"{seconds:.1f}", (result.daily["note"] != "").sum()])


def daily_search() -> None:
    returns = portopt.simulate_market(20, 2000)
    header("objective", "level", "ms a day", "mean gap to a cold search", "worst")
    for objective, figure in (("min-var", "var"), ("max-ratio", "ratio")):
        for level in (0.95, 0.99):
            options = {"model": "historical", "objective": objective, "confidence": level}
            options |= {"window": 1000, "calibrate": False}
            walk = partial(portopt.run_backtest, returns, start=returns.index[1000], **options)
            seconds, result = timed(walk)
            gaps = []
            for day in range(25, 1000, 50):
                past = returns.iloc[: 1000 + day]
                weights = result.weights.iloc[day, 3:].astype(float)
                warm = portopt.measure_risk(
                    past, weights, model="historical", confidence=level, window=1000
                )
                cold = portopt.allocate(past, **options)
                gap = getattr(warm, figure) / getattr(cold, figure) - 1
                gaps.append(gap if figure == "var" else -gap)
            shown = (f"{x:.2%}" for x in (np.mean(gaps), np.max(gaps)))
            row([f"`{objective}`", f"{level:.0%}", f"{seconds:.2f}", *shown])


if __name__ == "__main__":
    costs()
    daily_search()
