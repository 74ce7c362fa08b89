import numpy as np
import pandas as pd
import pytest

import portopt
from tests.book.test_daily_run import DAYS, PRICES, assert_matches_backtest, run

CAPPED = {"objective": "max-return", "max_calibrated_var": 0.02, "mandate": {"cost_bps": 2}}


@pytest.mark.parametrize(
    "options",
    [{"lag": 1, **CAPPED}, {"lag": 3, "rebalance": "weekly"}],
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
    options = {"model": "ewma-normal", "lag": 1, "value": 1e6, "window": 100}
    first = run(book, 560, **options)
    assert first.calibrated_var is not None
    assert run(book, 560, **options).to_json() == first.to_json()


def test_a_lagged_book_learns_as_the_backtest_does(book):
    options = {"model": "ewma-normal", "lag": 1, "start": DAYS[190]}
    run(book, 450, **options)
    resumed = run(book, 452, **options)
    assert resumed.calibrated_var == run(book.with_stem("new"), 452, **options).calibrated_var > 0
    assert_matches_backtest(book, 452, **options)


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
    for words in ("filled at the same close", "exceeded the cap on 1 of 2 days", "after costs"):
        assert words in text


def holdings_after(allocation):
    units = allocation.orders.iloc[:-1].set_index("asset")["target_units"]
    return pd.Series({**units.astype(float), "cash": allocation.cash_left}, name="quantity")


QUICK = {"model": "ewma-normal", "calibrate": False, "objective": "min-var", "window": 40}
START = pd.Series({**dict.fromkeys(PRICES.columns, 2000.0), "cash": 0.0}, name="quantity")


@pytest.mark.parametrize(
    ("lag", "rules"), [(1, {}), (2, {"cost_bps": 1}), (3, {"cash": {"min": 0.1, "max": 0.2}})]
)
def test_a_fund_that_is_filled_late_ends_with_the_units_that_it_ordered(book, lag, rules):
    held, sent = START.copy(), {}
    for day in range(450, 455):
        if (due := sent.pop(day - lag, None)) is not None:
            held[due.index] += due
            held["cash"] -= due @ PRICES.iloc[day]
        if day == 452:  # a missed day
            continue
        made = run(book, day, holdings=held, lag=lag, mandate=rules, **QUICK)
        sent[day] = made.orders.iloc[:-1].set_index("asset")["trade_units"].astype(float)
        assert (held[:-1] + sum(sent.values()) == holdings_after(made)[:-1]).all()
        worth = holdings_after(made)[:-1] * PRICES.iloc[day] / made.value
        np.testing.assert_allclose(worth, made.weights[worth.index], atol=2e-3)
    stated = made.history.holdings.query("as_of == as_of.max()").set_index("asset")["units"]
    np.testing.assert_allclose(stated.iloc[:-1].drop("cash", errors="ignore"), held[:-1])


@pytest.mark.parametrize("kind", ["quantity", "value", "weight"])
def test_holdings_from_before_the_last_orders_give_no_orders(book, kind):
    worth = (START[:-1] * PRICES.iloc[450]).rename("value")
    held = {"quantity": START, "value": worth, "weight": (worth / worth.sum()).rename("weight")}
    options = {"holdings": held[kind], "lag": 1, **QUICK}
    run(book, 450, **options)
    with pytest.raises(portopt.InputError, match=r"do not show the orders of .* in SIM"):
        run(book, 451, **options)
    assert len(portopt.read_history(book).daily) == 1
    assert "do not show" in " ".join(run(book, 451, restate=True, **options).context.warnings)


def test_open_orders_are_added_only_to_holdings_that_lack_exactly_those(book):
    options = {"lag": 2, **QUICK}
    after = holdings_after(run(book, 450, holdings=START, **options))
    with pytest.raises(portopt.InputError, match="are still open"):
        run(book, 451, holdings=((START + after) / 2).round(), **options)
    early = run(book, 451, holdings=after, **options)
    assert early.orders["current_weight"].iloc[:-1].tolist() == pytest.approx(
        list(after[:-1] * PRICES.iloc[451] / early.value)
    )


def test_without_a_book_a_longer_lag_cannot_know_the_open_orders():
    with pytest.raises(portopt.InputError, match="Add --book"):
        portopt.allocate(PRICES, holdings=START, lag=2, **QUICK)


def test_without_a_book_a_statement_must_be_of_the_last_close(tmp_path):
    (path := tmp_path / "held.csv").write_text(f"date,asset,quantity\n{DAYS[-2]:%F},SIM1,100\n")
    with pytest.raises(portopt.InputError, match="cannot show the fills"):
        portopt.allocate(PRICES, holdings=path, lag=1, **QUICK)


def test_open_orders_are_paid_for_out_of_the_cash(book):
    options = {"lag": 2, "mandate": {"cost_bps": 50}, **QUICK}
    first = run(book, 450, holdings=START, **options)
    sent = first.orders.iloc[:-1].set_index("asset")
    second = run(book, 451, holdings=START, **options)
    cost, prices = sent["order_cost"].sum(), PRICES.iloc[451]
    assert cost > 100
    assert second.value == pytest.approx(START[:-1] @ prices - cost)
    paid = sent["trade_units"].astype(float) @ prices + cost
    assert second.orders["current_value"].iloc[-1] == pytest.approx(-paid)
