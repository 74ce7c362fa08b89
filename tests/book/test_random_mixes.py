"""Funds drawn with random mixes of all features.

Set PORTOPT_RANDOM_FUNDS to draw more of them than a routine test run has time for.
"""

import os

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt
from portopt.engine._day import CostRecord
from tests.support import effective_assets

FUNDS = int(os.environ.get("PORTOPT_RANDOM_FUNDS", "24"))
ROWS, START = 150, 141
NAMES = [f"SIM{at}" for at in range(1, 6)]
SLACK = 1e-6


def draw_market(random):
    """Return closes with volumes, and the options that are needed to read them."""
    levels = (1 + portopt.simulate_market(7, ROWS, seed=int(random.integers(99))) + 8e-4).cumprod()
    closes, options = 100 * levels[NAMES], {}
    if random.random() < 0.2:
        closes.iloc[random.integers(START - 8, ROWS - 3) :, 4] = np.nan  # delisted
    if random.random() < 0.2:
        closes.iloc[random.integers(START, ROWS - 1), 3] = np.nan  # suspended for a day
    volumes = (0 * closes + random.uniform(2e3, 9e3, closes.shape)).round()
    table = pd.concat({"Close": closes.stack(), "Volume": volumes.stack()}, axis=1).dropna()
    if random.random() < 0.25:
        currencies = {name: {"currency": "USD" if name == "SIM2" else "EUR"} for name in NAMES}
        rates = {"EURUSD": 1.1 * levels["SIM6"] ** 0.3}
        options = {"securities": currencies, "base_currency": "EUR", "fx": rates}
    if random.random() < 0.25:
        index = (1000 * levels["SIM7"]).rename("index").to_frame()
        options["benchmark"] = index if random.random() < 0.5 else {"SIM1": 0.5, "SIM2": 0.5}
        options["var_from"] = str(random.choice(["zero", "benchmark"]))
    return table.rename_axis(["Date", "Ticker"]).reset_index(), levels.index, options


def draw_mandate(random):
    def number(low, high):
        return round(float(random.uniform(low, high)), 4)

    chances = {
        "max_weight": (0.4, number(0.3, 0.7)),
        "groups": (0.2, {"pair": {"assets": NAMES[:2], "min": 0.1, "max": number(0.3, 0.6)}}),
        "max_turnover": (0.25, number(0.02, 0.4)),
        "cost_bps": (0.5, number(1, 20)),
        "buy_tax_bps": (0.15, 10),
        "impact": (0.3, number(0.3, 1.5)),
        "min_fee": (0.3, number(5, 200)),
        "min_trade": (0.25, number(1e3, 4e4)),
        "max_volume_share": (0.3, number(0.02, 0.3)),
        "cash": (0.3, {"max": number(0.2, 1)}),
        "cash_buffer": (0.15, 0.02),
        "max_var": (0.35, number(0.012, 0.035)),
        "max_calibrated_var": (0.08, number(0.025, 0.05)),
        "max_expected_shortfall": (0.2, number(0.015, 0.04)),
        "min_effective_assets": (0.2, number(1.5, 3.8)),
        "max_assets": (0.12, 4),
        "min_position": (0.12, 0.08),
        "min_return": (0.12, number(-2e-4, 8e-4)),
        "no_buy": (0.1, ["SIM3"]),
        "no_sell": (0.1, ["SIM1"]),
        "on_breach": (0.5, str(random.choice(["hold", "reduce"]))),
    }
    rules = {key: value for key, (chance, value) in chances.items() if random.random() < chance}
    caps = rules.keys() & {"max_var", "max_calibrated_var", "max_expected_shortfall"}
    if caps and random.random() < 0.15:
        rules |= {"cap_days": 4} | {key: 2 * rules[key] for key in caps}
    return rules, bool(caps)


def draw_fund(seed):
    random = np.random.default_rng(seed)
    data, days, options = draw_market(random)
    rules, capped = draw_mandate(random)

    def pick(*values):
        return values[random.integers(len(values))]

    objectives = ["max-ratio", "max-ratio", "min-var", "min-var", "min-cvar", "max-omega"]
    options |= {
        "mandate": rules,
        "model": pick("ewma-normal", "ewma-normal", "equal-t:refit=3", "historical"),
        "objective": pick(*objectives, "risk-parity", *["max-return"] * 3 * capped),
        "confidence": 0.95,
        "rebalance": pick("daily", "daily", "weekly"),
        "lag": pick(0, 0, 1, 2),
        "risk_free": pick("0%", "2%"),
        "value": pick(2e5, 2e6, 1e7),
        "calibrate": "max_calibrated_var" in rules,
    }
    if random.random() < 0.08:
        del options["objective"]
        options["weights"] = {"SIM1": 0.3, "SIM2": 0.2, "SIM3": 0.4, "cash": 0.1}
    return random, data, days, options


def broken(rules, weights, var, shortfall, turnover):
    """Return the rules that a portfolio breaks, worked out from the mandate's own words."""
    risky, pair = weights.reindex(NAMES).fillna(0), rules.get("groups", {}).get("pair", {})
    held, daily = risky[risky > SLACK], "cap_days" not in rules
    excesses = {
        "max_weight": risky.max() - rules.get("max_weight", 1),
        "group's max": risky.iloc[:2].sum() - pair.get("max", 1),
        "group's min": pair.get("min", 0) - risky.iloc[:2].sum(),
        "cash": 1 - risky.sum() - rules.get("cash", {"max": 0})["max"],
        "overdraft": risky.sum() - 1,
        "max_turnover": turnover - rules.get("max_turnover", 2),
        "max_var": daily * (var - rules.get("max_var", 1)),
        "shortfall": daily * (shortfall - rules.get("max_expected_shortfall", 1)),
        "effective assets": rules.get("min_effective_assets", 0) - effective_assets(risky),
        "max_assets": len(held) - rules.get("max_assets", 5),
        "min_position": rules.get("min_position", 0) - held.min(),
    }
    return [rule for rule, excess in excesses.items() if excess > SLACK]


def attempt(call, *arguments, **options):
    """Return the result, or None if the input is refused. Any other exception fails the test."""
    try:
        return call(*arguments, **options)
    except portopt.PortoptError as error:
        assert "fault of portopt's" not in str(error)
        return None


def backtest_of(data, days, options):
    result = attempt(portopt.run_backtest, data, start=days[START], jobs=1, **options)
    rules = options["mandate"]
    # With a lag or small orders left out, the rows are of what is held and not of the choice.
    if result is not None and not options["lag"] and not rules.keys() & {"min_trade", "min_fee"}:
        for row, day in result.daily[result.daily["status"] == "optimal"].iterrows():
            weights = result.weights.loc[row].iloc[3:].astype(float)
            # The sale of an asset that has lost its price is forced, whatever the limit.
            turnover = day["turnover"] * (len(data) >= len(NAMES) * ROWS - 1)
            risks = day["var"], day["expected_shortfall"], turnover
            assert not broken(rules, weights, *risks) and not day["breaches"]
    return result


@pytest.mark.parametrize("seed", range(FUNDS))
def test_a_book_run_on_random_days_is_the_backtest(book, seed):
    random, data, days, options = draw_fund(seed)
    backtest = backtest_of(data, days, options)
    for row in sorted({*random.integers(START - 1, ROWS - 1, random.integers(4)), ROWS - 1}):
        attempt(portopt.allocate, data, book=book, as_of=days[row], start=days[START], **options)
    history = attempt(portopt.read_history, book)
    if backtest is None or history is None:
        return
    rows = len(history.daily) - 1
    daily = backtest.daily.drop(columns=list(CostRecord._fields))[:rows]
    stored = history.daily[:rows][daily.columns]
    # An interior-point solver can turn a difference in the last digit into one in the seventh.
    is_conic = options["mandate"].keys() & {"min_effective_assets", "max_expected_shortfall"}
    close = 1e-5 if is_conic else 1e-8
    assert_frame_equal(stored, daily, check_dtype=False, rtol=close, atol=close)
    held = backtest.weights.iloc[:rows, 3:]
    np.testing.assert_allclose(history.weights[held.columns][:rows], held, atol=10 * close)


@pytest.mark.parametrize("seed", range(FUNDS))
def test_a_live_run_is_not_optimal_while_it_breaks_a_rule(seed):
    random, data, _, options = draw_fund(seed)
    value, rules = options.pop("value"), options["mandate"]
    units = (random.dirichlet(np.ones(5)) * value / 100).round()
    held = pd.Series([*units, 0.02 * value], [*NAMES, "cash"], name="quantity")
    options |= {"lag": 0, "flow": value * random.choice([0, 0, 0.1, -0.2])}
    result = attempt(portopt.allocate, data, holdings=held, **options)
    if result is None:
        return
    if result.status == "optimal":
        risks = result.var, result.expected_shortfall, result.turnover
        assert not broken(rules, result.weights, *risks)
        assert not any(limit["breached"] for limit in result.limits)
    assert result.cash_left >= -0.01 or "overdr" in " ".join(result.context.warnings)


def test_most_funds_that_are_drawn_can_be_run():
    """Otherwise the tests above would pass on refusals alone."""
    funds = [draw_fund(seed) for seed in range(24)]
    results = [attempt(portopt.allocate, data, **options) for _, data, _, options in funds]
    assert sum(result is not None for result in results) >= 16
    drawn = {key for *_, options in funds for key in options["mandate"]}
    assert drawn >= {"impact", "min_fee", "max_volume_share", "min_trade", "cash", "max_var"}
