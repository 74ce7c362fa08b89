import numpy as np
import pandas as pd
import pytest

import portopt
from tests.book.test_daily_run import DAYS, PRICES, assert_matches_backtest, run

CAPPED = {"objective": "max-return", "max_calibrated_var": 0.02, "mandate": {"cost_bps": 2}}


@pytest.fixture
def book(tmp_path):
    return tmp_path / "fund.db"


@pytest.mark.parametrize(
    "options",
    [{"lag": 1, "start": DAYS[180], **CAPPED}, {"lag": 3, "rebalance": "weekly"}],
    ids=["capped", "weekly"],
)
def test_a_lagged_book_is_the_lagged_backtest_across_missed_and_restated_days(book, options):
    options = {"model": "ewma-normal", "start": DAYS[440], **options}
    wrong = PRICES.copy()
    wrong.iloc[455, 0] *= 1.04
    for day in (450, 451, 454):
        run(book, day, **options)
    run(book, 455, wrong, **options)
    run(book, 455, restate=True, **options)
    for day in (456, 461):
        run(book, day, **options)
    assert len(portopt.read_history(book).superseded) == 1
    assert_matches_backtest(book, 461, **options)


def test_a_lagged_book_keeps_what_it_learnt_before_it_began(book):
    options = {"model": "ewma-normal", "lag": 1, "value": 1e6, "window": 100, **CAPPED}
    first = run(book, 560, **options)
    assert first.calibrated_var == pytest.approx(0.02)
    assert first.weights.equals(portopt.allocate(PRICES, as_of=DAYS[560], **options).weights)
    assert run(book, 560, **options).to_json() == first.to_json()


@pytest.mark.parametrize("lag", [1, 2])
def test_an_order_on_paper_is_sent_once(book, lag):
    options = {"model": "ewma-normal", "rebalance": "monthly", "calibrate": False, "value": 1e6}
    first = int(np.flatnonzero(DAYS.month[451:] != DAYS.month[450:-1])[0]) + 450
    runs = [run(book, day, lag=lag, **options) for day in range(first - 1, first + 4)]
    traded = [x.orders["trade_value"].iloc[:-1].abs().sum() > 0 for x in runs]
    assert traded == [True, True, False, False, False]
    filled = portopt.read_history(book).daily["turnover"] > 0
    assert np.flatnonzero(filled).tolist() == [1 + lag]


def test_a_book_begins_from_the_funds_holdings(book):
    held = pd.Series({PRICES.columns[0]: 900.0}, name="quantity")
    options = {"model": "ewma-normal", "calibrate": False, "lag": 1}
    run(book, 450, holdings=held, **options)
    day = run(book, 451, **options).history.daily.iloc[0]
    assert day["return"] == day["fund_return"] == pytest.approx(PRICES.pct_change().iloc[451, 0])
    assert day["var"] == pytest.approx(day["fund_var"])


def test_the_funds_own_days_over_the_cap_and_its_costs_are_counted(book):
    prices = PRICES.copy()
    prices.iloc[451:, 0] *= 0.9
    options = {"model": "ewma-normal", "calibrate": False, "max_var": 0.05}
    options["mandate"] = {"cost_bps": 10, "assets": {PRICES.columns[0]: {"max": 0.1}}}
    held = pd.Series({PRICES.columns[0]: 900.0}, name="quantity")
    for day in (450, 451, 452):
        made = run(book, day, prices, holdings=held, **options)
        if day == 450:
            after, cost = made.after_trading["weights"], made.after_trading["cost"]
        held = holdings_after(made)
    history, moves = made.history, prices.pct_change().iloc[451]
    first, second = history.daily.iloc[0], history.daily.iloc[1]
    assert (history.standing["cap_exceptions"], history.standing["fund_cap_exceptions"]) == (0, 1)
    assert first["fund_net_return"] == first["fund_return"] == pytest.approx(moves.iloc[0])
    assert first["fund_same_close_return"] == pytest.approx(after @ moves)
    assert 1 + second["fund_net_return"] == pytest.approx((1 + second["fund_return"]) * (1 - cost))
    text = " ".join(repr(portopt.read_history(book)).split())
    for words in ("filled at the same close", "passed the cap on 1 of 2 days", "after costs"):
        assert words in text


def holdings_after(allocation):
    units = allocation.orders.iloc[:-1].set_index("asset")["target_units"]
    return pd.Series({**units.astype(float), "cash": allocation.cash_left}, name="quantity")
