"""Times the peers. `side_by_side.py` runs this in their own environment.

Reads the problems under a mandate from the folder given, and writes there the 20 stocks' returns
and each peer's seconds and weights.
"""

import json
import sys
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cvxportfolio as cvx
import numpy as np
import pandas as pd
import riskfolio
from _common import timed
from cvxcla import CLA
from pypfopt import EfficientFrontier, objective_functions
from skfolio import RiskMeasure
from skfolio.datasets import load_sp500_dataset
from skfolio.moments import LedoitWolf
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.prior import EmpiricalPrior
from sklearn.covariance import ledoit_wolf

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


def corners_of(mean: Any, covariance: Any) -> Any:
    """The critical line's corners, by rising return."""
    n = len(mean)
    line = CLA(mean, covariance, np.zeros(n), np.ones(n), np.ones((1, n)), np.ones(1))
    return np.array([point.weights for point in line.turning_points])[::-1]


def cvxcla_frontier(past: pd.DataFrame) -> Any:
    """The critical line's corners, and the points between them by interpolation."""
    mean = past.mean().to_numpy()
    corners = corners_of(mean, past.cov().to_numpy())
    gains = corners @ mean
    targets = np.linspace(gains[0], gains[-1], POINTS)
    return np.column_stack([np.interp(targets, gains, weights) for weights in corners.T])


def pypfopt_mandate(past: pd.DataFrame, held: Any, cost: float, cap: float) -> Any:
    frontier = EfficientFrontier(252 * past.mean(), 252 * ledoit_wolf(past)[0])
    if cost:
        frontier.add_objective(objective_functions.transaction_cost, w_prev=held, k=252 * cost)
    return list(frontier.efficient_risk(252**0.5 * cap).values())


def skfolio_mandate(past: pd.DataFrame, held: Any, cost: float, cap: float | None) -> Any:
    model = MeanRisk(
        ObjectiveFunction.MAXIMIZE_RETURN if cap else ObjectiveFunction.MAXIMIZE_RATIO,
        RiskMeasure.STANDARD_DEVIATION,
        prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolf()),
        max_standard_deviation=cap,
        transaction_costs=cost,
        previous_weights=held if cost else None,
    )
    return model.fit(past).weights_


def cvxcla_mandate(past: pd.DataFrame, held: Any, cost: float, cap: float) -> Any:
    """The point between two corners at which the variance, a parabola there, meets the cap."""
    covariance = ledoit_wolf(past)[0]
    corners = corners_of(past.mean().to_numpy(), covariance)
    over = ((corners @ covariance) * corners).sum(axis=1) - cap**2
    if over[-1] <= 0:
        return corners[-1]
    at = int((over > 0).argmax())
    start, step = corners[at - 1], corners[at] - corners[at - 1]
    parabola = step @ covariance @ step, 2 * start @ covariance @ step, over[at - 1]
    return start + np.roots(parabola).max() * step


def cvxportfolio_days(pasts: list[pd.DataFrame], problems: list[dict[str, Any]]) -> list[Any]:
    """Time one policy over the days. It is compiled once, which is not timed."""
    days, assets = pd.date_range("2000", periods=len(pasts), tz="UTC"), pasts[0].columns
    market, universe = problems[0]["market"], pd.Index([*assets, "cash"])

    def by_day(key: str) -> pd.DataFrame:
        return pd.DataFrame([problem["market"][key] for problem in problems], days, assets)

    estimating, estimates = timed(
        lambda: [(past.mean(), ledoit_wolf(past)[0]) for past in pasts], 5
    )
    # Each covariance is in units of its cap, and returns are in basis points, for the tolerances.
    risks = {
        day: pd.DataFrame(covariance / problem["cap"] ** 2, assets, assets)
        for day, (_, covariance), problem in zip(days, estimates, problems, strict=True)
    }
    gain = cvx.ReturnsForecast(pd.DataFrame([1e4 * mean for mean, _ in estimates], days))
    cost = cvx.TransactionCost(
        1e4 * problems[0]["cost"], 1e4 * market["impact"], by_day("volumes"), by_day("volatilities")
    )
    volume = cvx.ParticipationRateLimit(by_day("volumes"), max_fraction_of_volumes=market["share"])
    rules = [cvx.FullCovariance(pd.concat(risks)) <= 1, cvx.LongOnly(), cvx.NoCash(), volume]
    policy = cvx.SinglePeriodOptimization(gain - cost, rules, include_cash_return=False)
    policy.initialize_estimator_recursive(universe=universe, trading_calendar=days)

    def solve(day: pd.Timestamp, held: list[float]) -> Any:
        return policy.values_in_time_recursive(
            t=day,
            current_weights=pd.Series([*held, 0.0], universe),
            current_portfolio_value=1.0,
            past_returns=None,
            past_volumes=None,
            current_prices=None,
        ).iloc[:-1]

    solve(days[0], problems[0]["held"])
    runs = [timed(partial(solve, day, x["held"])) for day, x in zip(days, problems, strict=True)]
    return [(seconds + estimating / len(days), weights) for seconds, weights in runs]


#: Of these peers, only skfolio has a ratio with costs, and cvxcla has no costs at all.
MANDATES = {
    "costs": {"skfolio": skfolio_mandate},
    "VaR cap": {
        "PyPortfolioOpt": pypfopt_mandate,
        "skfolio": skfolio_mandate,
        "cvxcla": cvxcla_mandate,
    },
    "costs and VaR cap": {"PyPortfolioOpt": pypfopt_mandate, "skfolio": skfolio_mandate},
}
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


def under_mandates(folder: Path) -> list[dict[str, Any]]:
    panel, results = pd.DataFrame(np.load(folder / "panel.npy")), []
    for problems in json.loads((folder / "problems.json").read_text()):
        job, assets = problems[0]["job"], problems[0]["assets"]
        pasts = [panel.iloc[day["end"] - WINDOW : day["end"], :assets] for day in problems]
        by_peer = {
            peer: [
                timed(partial(solve, past, np.array(day["held"]), day["cost"], day["cap"]))
                for past, day in zip(pasts, problems, strict=True)
            ]
            for peer, solve in MANDATES.get(job, {}).items()
        }
        if "market" in problems[0]:
            by_peer["cvxportfolio"] = cvxportfolio_days(pasts, problems)
        for peer, runs in by_peer.items():
            results.append(
                {
                    "job": job,
                    "assets": assets,
                    "peer": f"{peer} {version(peer)}",
                    "seconds": float(np.median([seconds for seconds, _ in runs])),
                    "weights": np.array([weights for _, weights in runs]).tolist(),
                }
            )
    return results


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
    document["mandates"] = under_mandates(folder)
    (folder / "peers.json").write_text(json.dumps(document))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
