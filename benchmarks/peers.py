"""Times the peers. `side_by_side.py` runs this in their own environment.

Writes the returns and each peer's seconds and weights to the folder given.
"""

import json
import sys
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import riskfolio
from _common import timed
from cvxcla import CLA
from pypfopt import EfficientFrontier
from skfolio import RiskMeasure
from skfolio.datasets import load_sp500_dataset
from skfolio.optimization import MeanRisk, ObjectiveFunction

WINDOW, DAYS, POINTS, CONFIDENCE = 1000, 2520, 50, 0.99
#: The peers solve each day from scratch, so a sample of the days gives their cost.
SAMPLED = range(WINDOW, WINDOW + DAYS, 84)


def pypfopt_ratio(past: pd.DataFrame) -> Any:
    frontier = EfficientFrontier(252 * past.mean(), 252 * past.cov())
    return list(frontier.max_sharpe(risk_free_rate=0).values())


def skfolio_ratio(measure: RiskMeasure) -> Callable[[pd.DataFrame], Any]:
    model = MeanRisk(ObjectiveFunction.MAXIMIZE_RATIO, measure, cvar_beta=CONFIDENCE)
    return lambda past: model.fit(past).weights_


def riskfolio_ratio(measure: str) -> Callable[[pd.DataFrame], Any]:
    def solve(past: pd.DataFrame) -> Any:
        portfolio = riskfolio.Portfolio(returns=past, alpha=1 - CONFIDENCE)
        portfolio.assets_stats(method_mu="hist", method_cov="hist")
        return portfolio.optimization(rm=measure, obj="Sharpe", rf=0)["weights"]

    return solve


def skfolio_frontier(measure: RiskMeasure) -> Callable[[pd.DataFrame], Any]:
    model = MeanRisk(risk_measure=measure, efficient_frontier_size=POINTS, cvar_beta=CONFIDENCE)
    return lambda past: model.fit(past).weights_


def cvxcla_frontier(past: pd.DataFrame) -> Any:
    """The critical line's corners, and the points between them by interpolation."""
    mean, n = past.mean().to_numpy(), past.shape[1]
    line = CLA(mean, past.cov().to_numpy(), np.zeros(n), np.ones(n), np.ones((1, n)), np.ones(1))
    corners = np.array([point.weights for point in line.turning_points])[::-1]
    gains = corners @ mean
    targets = np.linspace(gains[0], gains[-1], POINTS)
    return np.column_stack([np.interp(targets, gains, weights) for weights in corners.T])


WALKS = {
    "parametric walk": {
        "PyPortfolioOpt": pypfopt_ratio,
        "skfolio": skfolio_ratio(RiskMeasure.STANDARD_DEVIATION),
        "Riskfolio-Lib": riskfolio_ratio("MV"),
    },
    "historical walk": {
        "skfolio": skfolio_ratio(RiskMeasure.CVAR),
        "Riskfolio-Lib": riskfolio_ratio("CVaR"),
    },
}
FRONTIERS = {
    "parametric frontier": {
        "cvxcla": cvxcla_frontier,
        "skfolio": skfolio_frontier(RiskMeasure.VARIANCE),
    },
    "historical frontier": {"skfolio": skfolio_frontier(RiskMeasure.CVAR)},
}


def main(folder: Path) -> None:
    warnings.simplefilter("ignore")
    returns = load_sp500_dataset().pct_change().iloc[-WINDOW - DAYS :]
    results = []
    for job, peers in (WALKS | FRONTIERS).items():
        rows = SAMPLED if job in WALKS else [len(returns)] * 9
        windows = [returns.iloc[row - WINDOW : row] for row in rows]
        for peer, solve in peers.items():
            runs = [timed(lambda solve=solve, past=past: solve(past)) for past in windows]
            weights = [answer for _, answer in runs] if job in WALKS else runs[-1][1]
            results.append(
                {
                    "job": job,
                    "peer": f"{peer} {version(peer)}",
                    "seconds": float(np.median([seconds for seconds, _ in runs])),
                    "weights": np.array(weights).tolist(),
                }
            )
    returns.to_csv(folder / "returns.csv")
    document = {"window": WINDOW, "sampled": list(SAMPLED), "results": results}
    (folder / "peers.json").write_text(json.dumps(document))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
