"""What rules cost in time: the limits on risk, small orders, and very many groups.

    python benchmarks/rules.py

The data is simulated, with a window of 1,000 days, and everything runs on one core.
"""

from functools import partial

import numpy as np
from _common import header, row, timed

import portopt

DAYS = 40


def per_day(assets: int, model: str) -> list[str]:
    """Return the milliseconds of a backtest's day under each mandate."""
    returns = portopt.simulate_market(assets, 1000 + DAYS) + 3e-4
    options = {"model": model, "calibrate": False, "window": 1000}
    safest = portopt.allocate(returns, objective="min-var", **options)
    shortfall = {"max_expected_shortfall": 0.8 * safest.expected_shortfall, "cash": {}}
    spread = {"min_effective_assets": assets / 2}
    all_three = shortfall | spread | {"max_var": 0.8 * safest.var}
    cells = []
    for mandate in ({}, spread, shortfall, all_three, {"min_trade": 5000, "min_fee": 10}):
        run = partial(portopt.run_backtest, returns, mandate=mandate, value=1e6, jobs=1, **options)
        run(start=returns.index[-2])
        cells.append(f"{1e3 * timed(partial(run, start=returns.index[-DAYS]))[0] / DAYS:.1f}")
    return cells


def with_groups(count: int) -> list[str]:
    """Return the seconds of an allocation with orders, and of a backtest of 20 days."""
    prices, random = (
        100 * (1 + portopt.simulate_market(20, 300)).cumprod(),
        np.random.default_rng(0),
    )
    members = (list(random.choice(prices.columns, 5, replace=False)) for _ in range(count))
    groups = {f"g{at}": {"assets": x, "max": 0.32} for at, x in enumerate(members)}
    options = {"model": "equal-normal", "objective": "min-var", "calibrate": False, "value": 1e6}
    options["mandate"] = {"groups": groups}
    backtest = partial(portopt.run_backtest, start=prices.index[-20], jobs=1)
    return [f"{timed(partial(x, prices, **options))[0]:.1f}" for x in (portopt.allocate, backtest)]


if __name__ == "__main__":
    limits = "`min_effective_assets`", "`max_expected_shortfall`", "both and `max_var`"
    header("ms a day", "no rule", *limits, "`min_trade`")
    for model in ("ewma-normal", "historical"):
        for assets in (30, 100):
            row([f"`{model}`, {assets} assets", *per_day(assets, model)])
    header("groups on 20 assets", "`allocate`, s", "20 days of backtest, s")
    for count in (1500, 3000, 6000):
        row([f"{count:,}", *with_groups(count)])
