import numpy as np
import pandas as pd
import pytest

import portopt
from portopt.account._account import drift
from tests.book.test_daily_run import assert_matches_backtest
from tests.engine.test_fills import DAYS, RETURNS, backtest, weights_of

GIVEN = dict(zip(RETURNS.columns, [0.1, 0.2, 0.3, 0.4], strict=True))
QUICK = {"model": "equal-normal", "calibrate": False}


def trading_days(table):
    return pd.DatetimeIndex(table["date"][table["turnover"] > 0])


def on_weekdays(weekmask):
    days = pd.bdate_range("2021-01-03", periods=80, freq="C", weekmask=weekmask)
    return RETURNS.iloc[:80].set_axis(days)


@pytest.mark.parametrize(("schedule", "period"), [("quarterly", "Q"), ("yearly", "Y")])
def test_a_fund_trades_for_the_first_day_of_each_period(schedule, period):
    result = backtest(start=DAYS[20], weights=GIVEN, rebalance=schedule, **QUICK)
    firsts = DAYS[20:][~DAYS[20:].to_period(period).duplicated()][1:]
    assert len(firsts)
    assert trading_days(result.daily).tolist() == firsts.tolist()
    assert trading_days(result.equal_weight).tolist() == firsts.tolist()


def test_never_is_buy_and_hold():
    result = backtest(rebalance="never", **QUICK)
    grown = weights_of(result)[0] @ (1 + RETURNS.iloc[380:]).prod()
    assert (1 + result.daily["net_return"]).prod() == pytest.approx(grown)
    assert not result.daily["turnover"].any()


@pytest.mark.parametrize(
    ("weekmask", "first"),
    [("1111001", "Sunday"), ("1111101", "Sunday"), ("1111110", "Monday"), ("1111111", "Monday")],
)
def test_a_week_begins_after_the_markets_weekend(weekmask, first):
    returns = on_weekdays(weekmask)
    result = backtest(returns, returns.index[30], weights=GIVEN, rebalance="weekly", **QUICK)
    assert set(trading_days(result.daily).day_name()) == {first}


@pytest.mark.parametrize("weekmask", ["1111001", "1111101"])
def test_a_book_knows_that_the_next_day_is_a_sunday(tmp_path, weekmask):
    returns, book = on_weekdays(weekmask), tmp_path / "fund.db"
    options = {"rebalance": "weekly", "start": returns.index[70], **QUICK}
    for day in returns.index[69:76]:
        portopt.allocate(returns, book=book, as_of=day, **options)
    daily = portopt.read_history(book).daily
    assert set(trading_days(daily.iloc[:-1]).day_name()) == {"Sunday"}


@pytest.mark.parametrize("options", [{"weights": GIVEN}, {"objective": "min-var", "window": 60}])
def test_a_drift_band_trades_only_when_a_weight_is_outside_it(options):
    free, banded = (backtest(drift_band=band, **options, **QUICK) for band in (None, "1%"))
    held, targets = weights_of(banded), weights_of(free)
    for at in range(1, 40):
        drifted = drift(held[at - 1], RETURNS.to_numpy()[379 + at])
        outside = np.abs(drifted - targets[at]).max() > 0.01
        np.testing.assert_allclose(held[at], targets[at] if outside else drifted, atol=1e-7)
    assert 0 < len(trading_days(banded.daily)) < 30
    assert len(trading_days(banded.equal_weight)) < 30


def test_a_turnover_cap_does_not_keep_a_far_target_inside_the_band():
    result = backtest(window=30, drift_band=0.05, mandate={"max_turnover": 0.04}, **QUICK)
    assert result.daily["turnover"].max() == pytest.approx(0.04)


def test_a_drift_band_does_not_delay_a_cut_in_risk():
    capped = {"objective": "max-return", "max_var": 0.015, "mandate": {"on_breach": "reduce"}}
    returns = RETURNS.add(0.003).assign(bills=1e-4 + RETURNS.iloc[::-1, 0].to_numpy() / 100)
    returns.iloc[395, :4] = -0.05
    result = backtest(returns, drift_band=0.9, **capped)
    assert result.daily["var"].max() <= 0.015 + 1e-7
    assert 0 < len(trading_days(result.daily)) < 30


def test_a_drift_band_does_not_leave_a_rule_broken():
    result = backtest(drift_band=0.2, mandate={"max_weight": 0.3}, **QUICK)
    assert weights_of(result).max() <= 0.3 + 1e-7
    assert 0 < len(trading_days(result.daily)) < 39


def test_a_book_with_a_band_is_the_backtest(tmp_path):
    from tests.book.test_daily_run import DAYS, run

    options = {"drift_band": 0.02, "lag": 1, "window": 60, "start": DAYS[440], **QUICK}
    for day in (445, 446, 452):
        run(tmp_path / "fund.db", day, **options)
    assert_matches_backtest(tmp_path / "fund.db", 452, **options)


@pytest.mark.parametrize("options", [{"drift_band": 5}, {"drift_band": 0.05, "rebalance": "never"}])
def test_a_band_that_could_never_act_is_refused(options):
    with pytest.raises(portopt.InputError, match="--drift-band"):
        backtest(**options)


@pytest.mark.parametrize("schedule", ["daily", "never"])
def test_given_weights_sell_an_asset_that_has_no_price_any_more(schedule):
    returns = RETURNS.copy()
    returns.iloc[390:, 3] = np.nan
    result = backtest(returns, weights=GIVEN, rebalance=schedule, **QUICK)
    np.testing.assert_allclose(weights_of(result)[16], [1 / 6, 2 / 6, 3 / 6, 0])
    assert weights_of(result)[:16, 3].all()
    assert not weights_of(result)[16:, 3].any()
    assert result.daily["note"][16].startswith(f"Sold {RETURNS.columns[3]}")
    assert result.daily["turnover"][16] > 0.7
