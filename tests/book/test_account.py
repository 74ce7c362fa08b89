"""A book keeps the whole account, so it goes on as a backtest does however its runs are spaced."""

import numpy as np
import pandas as pd
import pytest

import portopt
from tests.support import random_prices, with_volumes

PRICES = random_prices(4, 260, seed=1, drift=2e-3).round(3)
DAYS, DATA = PRICES.index, with_volumes(PRICES, 2e4)
OPTIONS = {"model": "ewma-normal", "objective": "min-var", "calibrate": False}
SIZED = OPTIONS | {"value": 1e7, "mandate": {"impact": 1, "min_fee": 50}, "start": DAYS[230]}


@pytest.fixture(scope="module")
def backtest():
    return portopt.run_backtest(DATA, **SIZED)


def assert_is_backtest(book, backtest):
    history = portopt.read_history(book)
    np.testing.assert_allclose(history.daily["cost"][:30], backtest.daily["cost"], atol=1e-12)
    held = history.weights[PRICES.columns][:30]
    np.testing.assert_allclose(held, backtest.weights[PRICES.columns], atol=1e-9)


@pytest.mark.parametrize("rows", [[259], [236, 237, 248, 259]])
def test_the_same_value_on_every_run_is_the_opening_value(book, backtest, rows):
    for row in rows:
        portopt.allocate(DATA, book=book, as_of=DAYS[row], **SIZED)
    assert_is_backtest(book, backtest)


def test_the_true_value_on_each_run_changes_nothing(book, backtest):
    for row in (229, 240, 258):
        value = backtest.daily["value"][row - 229]
        portopt.allocate(DATA, book=book, as_of=DAYS[row], **SIZED | {"value": value})
    assert_is_backtest(book, backtest)


def test_a_new_value_counts_from_its_own_day_and_not_for_the_days_missed(book, backtest):
    portopt.allocate(DATA, book=book, as_of=DAYS[235], **SIZED)
    later = portopt.allocate(DATA, book=book, as_of=DAYS[245], **SIZED | {"value": 1e9})
    costs = later.history.daily["cost"]
    np.testing.assert_allclose(costs[:16], backtest.daily["cost"][:16], atol=1e-12)
    assert later.value == 1e9
    assert costs[16] != pytest.approx(backtest.daily["cost"][16], rel=0.05)


@pytest.mark.parametrize("fee", [0, 10])
def test_a_second_run_on_one_day_takes_corrected_holdings(book, fee):
    def run(last):
        held = pd.Series([1000, 2000, 3000, last, 5000], [*PRICES, "cash"], name="quantity")
        rules = {"cost_bps": 5, "min_fee": fee}
        return portopt.allocate(PRICES, holdings=held, book=book, mandate=rules, **OPTIONS)

    first, second = run(4000), run(4010)
    assert any("other holdings" in warning for warning in second.context.warnings)
    change = second.orders["trade_units"].iloc[3] - first.orders["trade_units"].iloc[3]
    assert -10 <= change <= -5


def test_fixed_weights_keep_their_cash_between_rebalances(book):
    row = next(row for row in range(230, 250) if DAYS[row].day in (8, 9, 10))
    options = {"weights": {"A0": 0.5, "A1": 0.3, "cash": 0.2}, "rebalance": "monthly"}
    options |= {"book": book, "calibrate": False}
    held = pd.Series({"A0": 0.0, "A1": 0.0, "cash": 1e6}, name="quantity")
    first = portopt.allocate(PRICES, as_of=DAYS[row], holdings=held, **options)
    units = first.orders.iloc[:-1].set_index("asset")["target_units"].astype(float)
    held = pd.Series({**units, "cash": first.cash_left}, name="quantity")
    second = portopt.allocate(PRICES, as_of=DAYS[row + 1], holdings=held, **options)
    assert not second.orders["trade_units"].iloc[:-1].any()
    third = portopt.allocate(PRICES, as_of=DAYS[row + 2], holdings=held, flow=1e5, **options)
    bought = third.orders.iloc[:-1].set_index("asset")["order_value"]
    assert bought.to_dict() == pytest.approx({"A0": 5e4, "A1": 3e4}, rel=0.05)
