"""The part of `side_by_side.py` that walks under a mandate.

The model is `shrunk-t` on a 1,000-day window, with VaR from the mean. Then a cap on VaR is one on
volatility and the ratio is Sharpe's, so the peers can state the very same problems.
"""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _common import header, row, timed

import portopt
from estimators.covariance import ShrunkCovariance

WINDOW, DAYS, SIZES = 1000, 400, (20, 100, 471)
COST_BPS, HOLDING_DAYS = 5, 21
#: On the days of a refit, our covariance is exactly the Ledoit-Wolf estimate that the peers use.
SAMPLED = range(50, DAYS, 50)
#: Each job's objective, and whether it has costs and a cap.
JOBS = {
    "costs": ("max-ratio", True, False),
    "VaR cap": ("max-return", False, True),
    "costs and VaR cap": ("max-return", True, True),
    (IMPACT_JOB := "impact, volume limit and VaR cap"): ("max-return", True, True),
}
#: That job's fund. The assets' volumes are made up, and mostly between a tenth of it and all of it.
VALUE, IMPACT, VOLUME_SHARE = 1e9, 1.0, 0.05


@dataclass(frozen=True)
class Walk:
    """Our seconds a day, and for each sampled day the peers' problem and our weights."""

    seconds: float
    problems: list[dict[str, Any]]
    weights: list[Any]


def stocks() -> tuple[str, pd.DataFrame]:
    """Return real stocks where the reference data is at hand, and simulated ones elsewhere."""
    path = Path(os.environ.get("PORTOPT_REFERENCE_DATA", ""), "markets", "sp500_471.csv.gz")
    if path.is_file():
        return "S&P 500 stocks", portopt.read_returns(path).iloc[-WINDOW - DAYS :]
    return "simulated assets", portopt.simulate_market(max(SIZES), WINDOW + DAYS)


def _backtest(returns: pd.DataFrame, volumes: pd.DataFrame | None = None, **options: Any) -> Any:
    options |= {"model": "shrunk-t", "window": WINDOW, "start": returns.index[WINDOW]}
    data: Any = returns
    if volumes is not None:
        data = portopt.MarketData(returns, closes=1 + 0 * returns, volumes=volumes)
        options["value"] = VALUE
    return portopt.run_backtest(data, jobs=1, progress=False, **options)


def _volumes(returns: pd.DataFrame) -> pd.DataFrame:
    random = np.random.default_rng(0)
    usual = 0.3 * VALUE * random.lognormal(0, 1, returns.shape[1])
    return 0 * returns + usual * random.lognormal(0, 0.3, returns.shape)


def _binding_cap(returns: pd.DataFrame) -> float:
    """Return a cap that can be met on every day, with little to spare on the worst."""
    return 1.05 * _backtest(returns, objective="min-var", var_from="mean").daily["var"].max()


def walks(panel: pd.DataFrame) -> dict[tuple[str, int], Walk]:
    found = {}
    for size in SIZES:
        returns = panel.iloc[:, :size]
        cap, values = _binding_cap(returns), returns.to_numpy()
        for job, (objective, costly, capped) in JOBS.items():
            mandate = {"cost_bps": COST_BPS * costly, "holding_days": HOLDING_DAYS}
            mandate |= {"max_var": cap} if capped else {}
            volumes = _volumes(returns) if job == IMPACT_JOB else None
            if volumes is not None:
                # A fund that trades slowly needs more room to meet the cap on most days.
                mandate |= {
                    "max_var": 1.3 * cap,
                    "impact": IMPACT,
                    "max_volume_share": VOLUME_SHARE,
                }
            walk = partial(
                _backtest, returns, volumes, objective=objective, mandate=mandate, var_from="mean"
            )
            seconds, result = timed(walk, 3)
            weights, problems = result.weights[returns.columns].to_numpy(), []
            # A peer has no answer on a day in breach, though our time includes those.
            days = [day for day in SAMPLED if result.daily["status"].iloc[day] != "breach"]
            for day in days:
                held = weights[day - 1] * (1 + values[WINDOW + day - 1])
                volatility = _figures(returns.iloc[day : WINDOW + day], weights[day])[1]
                problem = {"job": job, "assets": size, "end": WINDOW + day}
                problem["held"] = (held / held.sum()).tolist()
                problem["cost"] = costly * COST_BPS / 1e4 / HOLDING_DAYS
                problem["cap"] = (
                    mandate["max_var"] * volatility / result.daily["var"].iloc[day]
                    if capped
                    else None
                )
                if volumes is not None:
                    end, value = WINDOW + day, result.daily["value"].iloc[day]
                    problem["market"] = {
                        "volumes": (volumes.iloc[end - 20 : end].median() / value).tolist(),
                        "volatilities": np.sqrt(
                            (values[end - 60 : end] ** 2).mean(axis=0)
                        ).tolist(),
                        "impact": IMPACT / HOLDING_DAYS,
                        "share": VOLUME_SHARE,
                    }
                problems.append(problem)
            found[job, size] = Walk(seconds / DAYS, problems, list(weights[days]))
    return found


def _figures(past: pd.DataFrame, weights: Any) -> tuple[float, float]:
    covariance = np.asarray(ShrunkCovariance().fit(past).covariance_)
    return float(past.mean() @ weights), float(np.sqrt(weights @ covariance @ weights))


def _objective(panel: pd.DataFrame, problem: dict[str, Any], weights: Any) -> float:
    past = panel.iloc[problem["end"] - WINDOW : problem["end"], : problem["assets"]]
    gain, volatility = _figures(past, np.asarray(weights))
    trades = np.abs(np.subtract(weights, problem["held"]))
    gain -= problem["cost"] * trades.sum()
    if market := problem.get("market"):
        gain -= (
            market["impact"] * trades * np.sqrt(trades / market["volumes"]) @ market["volatilities"]
        )
    return gain if problem["cap"] else gain / volatility


def compare(panel: pd.DataFrame, ours: dict[tuple[str, int], Walk], peers: list[Any]) -> bool:
    """Print each peer's ratio, the fastest first, and say whether all the answers agree."""
    header("job", "assets", "peer", "peer ms", "portopt ms", "times faster", "objective within")
    agreed, order = True, sorted(ours, key=lambda key: list(JOBS).index(key[0]))
    for peer in sorted(peers, key=lambda x: (order.index((x["job"], x["assets"])), x["seconds"])):
        walk = ours[peer["job"], peer["assets"]]
        apart = max(
            abs(_objective(panel, problem, theirs) / _objective(panel, problem, weights) - 1)
            for problem, weights, theirs in zip(
                walk.problems, walk.weights, peer["weights"], strict=True
            )
        )
        agreed &= apart < 1e-3
        times = (f"{1e3 * x:.4g}" for x in (peer["seconds"], walk.seconds))
        ratio = f"{peer['seconds'] / walk.seconds:.3g}"
        row([peer["job"], peer["assets"], peer["peer"], *times, ratio, f"{apart:.0e}"])
    return agreed


def time_full_mandate(panel: pd.DataFrame) -> None:
    """Print a day's time with a turnover cap and the calibrated cap, which no peer has."""
    header("job", "assets", "portopt ms")
    mandate = {"cost_bps": COST_BPS, "max_turnover": 0.1, "max_weight": 0.2}
    mandate["max_calibrated_var"] = 0.03
    for size in SIZES:
        walk = partial(_backtest, panel.iloc[:, :size], objective="max-return", mandate=mandate)
        job = "costs, bounds, turnover cap and calibrated cap"
        row([job, size, f"{1e3 * timed(walk)[0] / DAYS:.3g}"])
