"""Allocations, backtests and books under several mandates and models, as plain figures.

``python -m tests.release.funds`` prints them, to be frozen in ``results/`` for a release. The funds
of ``euro_funds.py`` are among them.
"""

import json
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np

import portopt
from tests.release import euro_funds
from tests.release.figures import after_orders, of_allocation, of_days, statement

MANDATES = {
    "free": None,
    "linear": {
        "max_weight": 0.45,
        "assets": {"SIM1": {"min": 0.05}},
        "groups": {"pair": {"assets": ["SIM2", "SIM3"], "min": 0.2, "max": 0.5}},
        "exposures": {"beta": {"loadings": {"SIM1": 1.5, "SIM4": 0.5, "SIM5": -1}, "max": 0.3}},
    },
    "trading": {"max_turnover": 0.15, "cost_bps": 8, "assets": {"SIM2": {"cost_bps": 25}}},
    "few": {"max_assets": 3, "min_position": 0.1, "cost_bps": 3},
    "reduce": {"max_weight": 0.35, "max_turnover": 0.05, "max_var": 0.012, "on_breach": "reduce"},
    "lots": {"lot": 10, "min_trade": 5000, "cash_buffer": 0.02, "cost_bps": 5, "max_weight": 0.5},
    "capped": {"max_calibrated_var": 0.02, "cost_bps": 5},
}
UNITS = {"SIM1": 3000, "SIM2": 1000, "SIM3": 2500, "SIM4": 500, "SIM5": 1500, "cash": 20_000}


@cache
def prices(gaps=False):
    """With ``gaps``, one asset lists late, one has a holiday and one is delisted."""
    table = 100 * (1 + portopt.simulate_market(5, 420, seed=3)).cumprod()
    if gaps:
        table.iloc[:330, 0] = table.iloc[385:387, 1] = table.iloc[390:, 3] = np.nan
    return table


def allocation(mandate, model, objective):
    options = {"model": model, "objective": objective, "calibrate": mandate == "capped"}
    held = statement(UNITS)
    return of_allocation(
        portopt.allocate(prices(), mandate=MANDATES[mandate], holdings=held, flow=-5e4, **options)
    )


def backtest(mandate, model, objective, rebalance, gaps=False):
    data, options = prices(gaps), {"model": model, "objective": objective, "rebalance": rebalance}
    start = data.index[120 if mandate == "capped" else 370]
    result = portopt.run_backtest(data, mandate=MANDATES[mandate], start=start, jobs=1, **options)
    return of_days(result.daily, result.weights)


def book(mandate, model, objective, rebalance):
    """Five runs over seven days, with each day's orders filled, and money in and out."""
    options = {"model": model, "objective": objective, "rebalance": rebalance}
    options |= {"mandate": MANDATES[mandate], "calibrate": mandate == "capped"}
    units, days = UNITS, {}
    with tempfile.TemporaryDirectory() as folder:
        for end, flow in ((410, None), (411, 1e5), (412, None), (415, -2e5), (416, None)):
            held, path = statement(units), Path(folder, "book.db")
            result = portopt.allocate(
                prices()[:end], book=path, holdings=held, flow=flow, **options
            )
            units = after_orders(result)
            days |= {f"{name} {end}": x for name, x in of_allocation(result).items()}
    return days | of_days(result.history.daily, result.history.weights)


CASES = {
    " ".join(map(str, (run.__name__, *case))): partial(run, *case)
    for run, cases in {
        allocation: [
            ("free", "bekk-t", "max-ratio"),
            ("linear", "equal-t", "max-omega"),
            ("linear", "historical", "min-cvar"),
            ("trading", "ewma-normal", "min-var"),
            ("trading", "historical", "max-ratio"),
            ("few", "shrunk-t", "min-var"),
            ("reduce", "equal-normal", "max-return"),
            ("lots", "ewma-t", "max-ratio"),
            ("capped", "equal-t", "max-return"),
        ],
        backtest: [
            ("free", "ewma-t", "max-ratio", "daily", True),
            ("linear", "equal-normal", "min-var", "weekly"),
            ("trading", "equal-t", "max-ratio", "daily", True),
            ("trading", "historical", "min-cvar", "monthly"),
            ("few", "ewma-normal", "min-var", "weekly"),
            ("reduce", "ewma-normal", "max-return", "weekly", True),
            ("capped", "equal-normal", "max-return", "daily"),
        ],
        book: [
            ("trading", "ewma-t", "max-ratio", "daily"),
            ("lots", "equal-normal", "min-var", "monthly"),
            ("reduce", "equal-t", "min-var", "weekly"),
        ],
    }.items()
    for case in cases
} | euro_funds.CASES

if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(run())}" for name, run in CASES.items())
    print("{\n" + ",\n".join(lines) + "\n}")
