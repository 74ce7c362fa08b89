"""A backtest that knows the fund's size trades as a live run would, and pays what that would."""

import numpy as np
import pandas as pd
import pytest

import portopt
from tests.support import random_prices

PRICES = random_prices(8, 320)
OPTIONS = {"model": "equal-normal", "objective": "min-var", "calibrate": False, "window": 200}
VALUE, FEE = 100_000, 10


def backtest(mandate, **options):
    options = OPTIONS | {"value": VALUE, "start": PRICES.index[260]} | options
    return portopt.run_backtest(PRICES, mandate=mandate, **options)


def trades_of(result):
    """Return the money traded in each asset on each day but the first, from the weights alone."""
    held = result.weights.set_index("date")[PRICES.columns]
    moves = PRICES.pct_change().loc[held.index]
    drifted = (held * (1 + moves)).div(1 + (held * moves).sum(axis=1), axis=0).shift()
    return (held - drifted).mul(result.daily["value"].to_numpy(), axis=0).iloc[1:]


def test_no_fee_is_paid_on_an_order_that_would_not_be_sent():
    result = backtest({"min_fee": FEE, "min_trade": 50_000})
    assert result.daily["cost"].sum() == result.daily["turnover"].sum() == 0
    assert result.equal_weight["cost"].sum() == 0


def test_each_order_is_at_least_min_trade_and_pays_one_fee():
    result = backtest({"min_fee": FEE, "min_trade": 800})
    trades = trades_of(result).abs()
    made = trades > 0.01
    assert 0 < made.sum().sum() < made.size / 2
    assert trades[made].min().min() >= 800 - 0.01
    fees = (result.daily["fee_cost"] * result.daily["value"]).iloc[1:]
    np.testing.assert_allclose(fees, FEE * made.sum(axis=1), atol=1e-6)


def test_a_backtest_day_orders_what_a_live_run_orders():
    rules = {"min_fee": FEE, "min_trade": 800, "lot": 0}
    result = backtest(rules)
    trades = trades_of(result)
    for date in trades.index[trades.abs().max(axis=1) > 1][:3]:
        row, before = result.daily["date"] == date, PRICES.index[PRICES.index < date][-1]
        value = result.daily["value"][row].item()
        worth = result.weights[row][PRICES.columns].iloc[0] * value - trades.loc[date]
        held = pd.Series({**worth / PRICES.loc[before], "cash": value - worth.sum()}).clip(0)
        live = portopt.allocate(
            PRICES, as_of=before, holdings=held.rename("quantity"), mandate=rules, **OPTIONS
        )
        ordered = live.orders.iloc[:-1].set_index("asset")["order_value"]
        assert (ordered != 0).tolist() == (trades.loc[date].abs() > 0.01).tolist()
        np.testing.assert_allclose(ordered, trades.loc[date], atol=8 * FEE)


def test_with_a_lag_only_the_assets_ordered_pay_a_fee():
    rules = {"min_fee": FEE, "assets": {name: {"max": 0} for name in PRICES.columns[3:]}}
    daily = backtest(rules | {"min_trade": 800}, lag=2).daily
    fees = (daily["fee_cost"] * daily["value"] / FEE).round(6)
    assert set(fees) <= {0, 1, 2, 3} and (fees == 0).mean() > 0.3 and fees.any()


MANY = random_prices(30, 400, drift=4e-4)


@pytest.mark.parametrize("value", [100_000, 10_000])
def test_holdings_that_keep_the_floor_on_return_need_no_trade(value):
    options = OPTIONS | {"window": 399}
    held = portopt.allocate(MANY, **options)
    rules = {"min_return": held.expected_return / 2, "min_fee": FEE}
    found = portopt.allocate(MANY, holdings=held.weights, value=value, mandate=rules, **options)
    assert (found.status, found.turnover) == ("optimal", pytest.approx(0, abs=1e-7))


def test_a_floor_on_return_is_kept_after_the_fees_that_are_paid():
    least = portopt.allocate(PRICES, **OPTIONS)
    floor = least.expected_return + 2e-4
    rules = {"min_return": floor, "min_fee": FEE}
    found = portopt.allocate(PRICES, holdings=least.weights, value=VALUE, mandate=rules, **OPTIONS)
    orders = ((found.weights - least.weights).abs() > 1e-6).sum()
    gross = PRICES.pct_change().tail(200).mean() @ found.weights
    assert orders > 1 and found.status == "best-found"
    assert gross - orders * FEE / VALUE / 21 == pytest.approx(floor, abs=1e-5)
    assert gross - orders * FEE / VALUE / 21 >= floor - 1e-9


def test_a_backtest_says_when_min_trade_is_ignored_or_far_too_large():
    assert any("Without --value" in x for x in backtest({"min_trade": 800}, value=None).notes)
    rules = {"min_trade": 12_000, "max_weight": 0.13}
    assert any("miss the target's by over 10%" in x for x in backtest(rules).notes)
