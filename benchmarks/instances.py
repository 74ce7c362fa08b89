"""The searches and their proofs on the reference instances, and a day under a limit on holdings.

    python benchmarks/instances.py [EXACT_SECONDS]

Gaps are the worst of five seeds against the listed best; a negative one beats it.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from _common import header, reference_data, row, timed

import portopt


def window(file: str, case: Any) -> portopt.MarketData:
    returns = portopt.read_returns(reference_data() / "markets" / file).loc[: case.end]
    return portopt.read_market(returns.iloc[-case.days :, : case.assets])


def proof(solve: Callable[[], portopt.Allocation], figure: str) -> str:
    took, result = timed(solve)
    if result.status == "optimal":
        return f"proven in {took:.1f} s"
    if result.bound is None:
        return "no bound"
    return f"bound {result.bound / getattr(result, figure) - 1:+.1%}"


def share(gap: float) -> str:
    return f"{round(gap, 4) + 0.0:+.2%}"


def quantiles(seconds: float) -> None:
    folder, gaps = reference_data(), []
    header(
        "assets", "days", "level", "VaR gap", "ratio gap", "search s", "VaR proof", "ratio proof"
    )
    for case in pd.read_csv(folder / "scenario_var_instances.csv").itertuples():
        solve = partial(
            portopt.allocate,
            window(case.data, case),
            model="historical",
            confidence=case.confidence,
            calibrate=False,
        )
        least_risky = [timed(partial(solve, objective="min-var", seed=seed)) for seed in range(5)]
        best = [timed(partial(solve, seed=seed)) for seed in range(5)]
        var_gap = max(result.var for _, result in least_risky) / case.min_var - 1
        ratio_gap = 1 - min(result.ratio for _, result in best) / case.max_ratio
        gaps += [var_gap, ratio_gap]
        proofs = [
            proof(partial(solve, objective=objective, exact=seconds), figure)
            for objective, figure in (("min-var", "var"), ("max-ratio", "ratio"))
        ]
        slowest = max(took for took, _ in least_risky + best)
        shown = share(var_gap), share(ratio_gap)
        row([case.assets, case.days, f"{case.confidence:.1%}", *shown, f"{slowest:.2f}", *proofs])
    print(f"\nMean gap {np.mean(gaps):+.3%}, worst {np.max(gaps):+.3%}.")


def holdings(seconds: float) -> None:
    header("model", "assets", "held", "days", "VaR gap", "search s", "proof", "SCIP")
    for case in pd.read_csv(reference_data() / "holdings_limit_instances.csv").itertuples():
        solve = partial(
            portopt.allocate,
            window(case.file, case),
            model=case.model,
            confidence=case.confidence,
            objective="min-var",
            mandate={
                key: getattr(case, key) for key in ("max_assets", "min_position", "max_weight")
            },
            calibrate=False,
        )
        found = [timed(partial(solve, seed=seed)) for seed in range(5)]
        gap = share(max(result.var for _, result in found) / case.min_var - 1)
        slowest = f"{max(took for took, _ in found):.2f}"
        ours = proof(partial(solve, exact=seconds), "var")
        theirs = f"{'proven' if case.proven else 'unproven'} in {case.scip_seconds:g} s"
        row([case.model, case.assets, case.max_assets, case.days, gap, slowest, ours, theirs])


def diversification(seconds: float) -> None:
    header("rule", "assets", "VaR gap", "search, s of CPU", "proof, s of CPU", "SCIP, s")
    for case in pd.read_csv(reference_data() / "diversification_instances.csv").itertuples():
        solve = partial(
            portopt.allocate,
            window(case.file, case),
            model="equal-normal",
            objective="min-var",
            var_from="mean",
            mandate={"diversification": case.rule},
            calibrate=False,
        )
        worst, began = max(solve(seed=seed).var for seed in range(5)), time.process_time()
        solve()
        searched, proven = time.process_time(), solve(exact=seconds).status == "optimal"
        ours = f"{time.process_time() - searched:.2f}" if proven else "unproven"
        gap, search = share(worst / case.min_var - 1), f"{searched - began:.2f}"
        row([case.rule, case.assets, gap, search, ours, case.scip_seconds])


def days() -> None:
    """Time two walks from one day, so that the cold first day drops out of their difference."""
    returns = portopt.read_returns(reference_data() / "markets" / "sp500_471.csv.gz")
    market, first = portopt.read_market(returns.iloc[:1200, :100]), returns.index[1000]
    limits = {"max_assets": 10, "min_position": 0.02, "max_weight": 0.2}
    costs = {**limits, "cost_bps": 5}
    strategies: dict[str, dict[str, Any]] = {
        "`min-var`": {"objective": "min-var", "mandate": limits},
        "`max-ratio`": {"mandate": limits},
        "`max-ratio`, costs, turnover cap": {"mandate": {**costs, "max_turnover": 0.2}},
        "`max-return`, costs, VaR cap": {
            "objective": "max-return",
            "max_var": 0.025,
            "mandate": costs,
        },
    }
    models = ("shrunk-t", "historical")
    header("10 of 100 assets", *(f"`{model}` ms a day" for model in models))
    for name, options in strategies.items():
        cells = []
        for model in models:
            walk = partial(
                portopt.run_backtest,
                market,
                model=model,
                window=1000,
                start=first,
                jobs=1,
                **options,
            )
            short, long = (
                timed(partial(walk, end=returns.index[last]))[0] for last in (1009, 1199)
            )
            cells.append(f"{(long - short) / 190 * 1e3:.1f}")
        row([name, *cells])


if __name__ == "__main__":
    limit = float(sys.argv[1]) if sys.argv[1:] else 60
    # This loads the compiled code.
    portopt.allocate(portopt.simulate_market(2, 200), model="historical", exact=1)
    quantiles(limit)
    holdings(limit)
    diversification(limit)
    days()
