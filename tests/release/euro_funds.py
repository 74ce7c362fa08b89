"""Funds in euros that hold dollars and pence, with a lag, cash, market impact and a benchmark."""

import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import portopt
from tests.release.figures import after_orders, of_allocation, of_days, statement

MANDATES = {
    "plain": {"cost_bps": 5, "max_weight": 0.6},
    "cash": {"cash": {"max": 0.7}, "max_var": 0.012, "cost_bps": 4, "buy_tax_bps": 10},
    "impact": {"impact": 1, "max_volume_share": 0.2, "cost_bps": 2, "max_var": 0.02},
    "monthly cap": {"cash": {}, "max_calibrated_var": 0.06, "cap_days": 20, "cost_bps": 5},
    "restricted": {"no_buy": ["SIM1"], "no_sell": ["SIM2"], "max_turnover": 0.3, "cost_bps": 5},
}
UNITS = {"SIM1": 3000, "SIM2": 1000, "SIM3": 250_000, "SIM4": 500, "SIM5": 1500, "cash": 20_000}
_CURRENCIES = {"SIM1": "EUR", "SIM2": "USD", "SIM3": "GBp", "SIM4": "USD", "SIM5": "EUR"}


@cache
def _market():
    """Return closes with volumes, the options that bring them into euros, and an index."""
    levels = (1 + portopt.simulate_market(8, 420, seed=5)).cumprod()
    closes = 100 * levels.iloc[:, :5]
    volumes = np.random.default_rng(5).uniform(2e3, 6e3, closes.shape) * [1, 1, 100, 1, 1]
    columns = {"Close": closes.stack(), "Volume": (0 * closes + volumes.round()).stack()}
    data = pd.concat(columns, axis=1).rename_axis(["Date", "Ticker"]).reset_index()
    rates = {"EURUSD": 1.1 * levels["SIM6"] ** 0.3, "EURGBP": 0.85 * levels["SIM7"] ** 0.3}
    options = {
        "securities": {name: {"currency": code} for name, code in _CURRENCIES.items()},
        "base_currency": "EUR",
        "fx": rates,
        "risk_free": "2%",
    }
    return data, options, (1000 * levels["SIM8"]).rename("index").to_frame()


def _options(mandate, model, objective, more):
    _, options, index = _market()
    options = options | {"mandate": MANDATES[mandate], "model": model, "objective": objective}
    options["calibrate"] = "max_calibrated_var" in MANDATES[mandate]
    if more == "active":
        options |= {"benchmark": index, "var_from": "benchmark"}
    if more == "fixed":
        options["weights"] = {"SIM1": 0.3, "SIM2": 0.2, "SIM3": 0.3, "cash": 0.2}
    return options


def _day(row):
    return _market()[2].index[row]


def euro_allocation(mandate, model, objective, more=None):
    options = _options(mandate, model, objective, more)
    result = portopt.allocate(_market()[0], holdings=statement(UNITS), flow=3e4, **options)
    return of_allocation(result) | {"cash": [result.cash_left, result.value]}


def euro_backtest(mandate, model, objective, rebalance, lag, more=None):
    options = _options(mandate, model, objective, more)
    options |= {"rebalance": rebalance, "lag": lag, "value": 2e6, "jobs": 1}
    start = _day(130 if options["calibrate"] else 380)
    result = portopt.run_backtest(_market()[0], start=start, **options)
    daily, even = result.daily, result.equal_weight
    return of_days(daily, result.weights) | {
        "costs": daily[["spread_cost", "tax_cost", "impact_cost", "value"]].sum().tolist(),
        "outcomes": daily[["outcome", "calibrated_var", "expected_return"]].sum().tolist(),
        "equal weight": even[["net_return", "turnover", "cost"]].sum().tolist(),
    }


def euro_book(mandate, model, objective, lag):
    """Five evenings in a row, with each order filled at the close that its lag gives."""
    options = _options(mandate, model, objective, None) | {"lag": lag}
    statements, days = [UNITS] * max(lag, 1), {}
    with tempfile.TemporaryDirectory() as folder:
        for row in range(410, 415):
            result = portopt.allocate(
                _market()[0],
                book=Path(folder, "book.db"),
                holdings=statement(statements.pop(0)),
                as_of=_day(row),
                **options,
            )
            statements.append(after_orders(result))
            days |= {f"{name} {row}": x for name, x in of_allocation(result).items()}
    daily = result.history.daily
    fund = daily[["fund_return", "fund_net_return", "fund_var", "drift"]].sum().tolist()
    return days | of_days(daily, result.history.weights) | {"fund": fund}


CASES = {
    " ".join(map(str, (run.__name__, *case))): partial(run, *case)
    for run, cases in {
        euro_allocation: [
            ("cash", "ewma-t", "max-return"),
            ("cash", "historical", "max-ratio"),
            ("impact", "equal-t", "max-return"),
            ("monthly cap", "equal-normal", "max-return"),
            ("restricted", "shrunk-t", "risk-parity"),
            ("plain", "equal-t", "min-var", "active"),
            ("plain", "ewma-normal", "min-var", "fixed"),
        ],
        euro_backtest: [
            ("plain", "ewma-t", "max-ratio", "daily", 1),
            ("plain", "equal-normal", "min-var", "weekly", 2, "active"),
            ("plain", "equal-normal", "min-var", "monthly", 1, "fixed"),
            ("cash", "historical", "max-return", "weekly", 1),
            ("impact", "ewma-normal", "max-return", "daily", 0),
            ("impact", "equal-t", "min-var", "weekly", 2),
            ("monthly cap", "ewma-normal", "max-return", "weekly", 1),
            ("restricted", "ewma-t", "min-cvar", "daily", 0),
        ],
        euro_book: [
            ("cash", "ewma-t", "max-return", 1),
            ("plain", "equal-normal", "min-var", 2),
            ("impact", "ewma-normal", "min-var", 0),
        ],
    }.items()
    for case in cases
}
