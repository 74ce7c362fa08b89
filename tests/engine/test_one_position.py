"""The solver, the ledger, the orders and the book agree on what is held, traded and broken."""

import numpy as np
import pandas as pd
import pytest

import portopt
from portopt import Mandate
from tests.support import breach, dated, names, random_mandate, random_returns


def prices_of(returns, end=None):
    table = 100 * (1 + dated(returns)).cumprod()
    return table if end is None else table.set_axis(pd.bdate_range(end=end, periods=len(table)))


def normal_prices(days, assets, end=None):
    return prices_of(np.random.default_rng(1).normal(4e-4, 0.01, (days, assets)), end)


def breached(limits):
    return sorted(limit["rule"] for limit in limits if limit["breached"])


@pytest.mark.parametrize("seed", range(6))
def test_a_random_fund_trades_alike_in_an_allocation_a_backtest_a_book_and_its_orders(
    seed, tmp_path
):
    random = np.random.default_rng(seed)
    returns = random_returns(random, 150, 5)
    returns[-2, seed % 5] = 0.6  # which takes the fund out of its limits
    prices, rules = (
        prices_of(returns),
        random_mandate(random, 5)[0].model_dump(exclude_defaults=True),
    )
    rules["assets"]["A0"]["cost_bps"] = 25
    rules |= {"max_turnover": [0.02, 0.5][seed % 2], "cost_bps": 5, "lot": 0, "on_breach": "reduce"}
    objective = ["min-var", "max-ratio", "min-cvar"][seed % 3]
    options = {"model": "ewma-normal", "objective": objective, "mandate": rules, "calibrate": False}

    backtest = portopt.run_backtest(prices, start=prices.index[-6], **options)
    weights, last = backtest.weights[names(5)].to_numpy(), backtest.daily.iloc[-1]
    booked = portopt.allocate(
        prices[:-1], book=tmp_path / "b.db", start=prices.index[-6], value=1e6, **options
    )
    held = weights[-2] * (1 + returns[-2]) / (weights[-2] @ (1 + returns[-2]))
    statement = pd.DataFrame({"asset": names(5), "value": 1e6 * held})
    alone = portopt.allocate(prices[:-1], holdings=statement, **options)

    rates, moved = np.array([25, 5, 5, 5, 5]) / 1e4, np.abs(weights[-1] - held)
    expected = pytest.approx((moved.sum(), rates @ moved), abs=1e-7)
    assert (last["turnover"], last["cost"]) == expected
    assert bool(last["breaches"]) == (breach(Mandate(**rules), weights[-1], held) > 1e-8)
    for result in (booked, alone):
        assert (result.turnover, result.cost) == expected
        assert breached(result.limits) == breached(alone.limits)
        assert len(breached(result.limits)) == last["breaches"]
        sent, after = result.orders["order_value"][:-1].abs() / 1e6, result.after_trading
        assert (after["turnover"], after["cost"]) == pytest.approx((sent.sum(), rates @ sent))
        # The orders pay their costs by buying a little less.
        assert after["turnover"] == pytest.approx(moved.sum(), abs=3 * result.cost + 1e-7)
        assert breached(after["limits"]) == breached(result.limits)


def test_a_holding_too_small_to_sell_forces_no_rebalance(tmp_path):
    prices = normal_prices(200, 4, end="2024-03-15")
    options = {"assets": names(3), "objective": "min-var", "rebalance": "monthly"}
    options |= {"model": "ewma-normal", "mandate": {"min_trade": 1000}, "calibrate": False}
    units, traded = pd.Series([3e4, 3e4, 3e4, 1, 0], [*names(4), "cash"], name="quantity"), []
    for day in prices.index[-4:]:
        result = portopt.allocate(prices[:day], holdings=units, book=tmp_path / "b.db", **options)
        units[:] = [*result.orders["target_units"][:-1], result.cash_left + 5000]
        traded.append((result.orders["order_value"].abs().sum(), result.turnover))
    assert min(traded[0]) > 0
    assert traded[1:] == [(0, 0)] * 3


def delisted(rules, **options):
    """Return the day on which the calm asset, which the fund mostly holds, has to be sold."""
    prices = prices_of(np.random.default_rng(0).normal(3e-4, 1, (160, 3)) * [0.02, 0.02, 0.002])
    prices.iloc[135:, 2] = np.nan
    options |= {"model": "equal-normal", "objective": "min-var", "calibrate": False}
    result = portopt.run_backtest(prices, mandate=rules, start=prices.index[130], **options)
    at = result.weights["A2"].diff().idxmin()
    return result.daily.loc[at], result.weights["A2"][at - 1]


def test_a_forced_sale_is_paid_for_on_a_day_that_is_held():
    day, sold = delisted({"max_var": 0.01, "cost_bps": 50})
    assert day["status"] == "held" and sold > 0.9
    assert (day["turnover"], day["cost"]) == pytest.approx((2 * sold, 2 * sold * 0.005), rel=2e-3)


def test_a_forced_sale_calls_for_a_rebalance_in_mid_month():
    day, _ = delisted(None, rebalance="monthly")
    assert 3 < day["date"].day < 28
    assert day["status"] == "optimal" and "Sold A2" in day["note"]


@pytest.mark.parametrize("change", [1, -1])
def test_a_second_run_allows_the_forced_sale_that_the_first_did(change, tmp_path):
    options = {"assets": names(3), "objective": "min-var", "mandate": {"max_turnover": 0.1}}
    first, second = (
        portopt.allocate(
            normal_prices(300, 4),
            holdings=pd.Series([25e4] * 4 + [cash], [*names(4), "cash"], name="value"),
            book=tmp_path / "b.db",
            calibrate=False,
            **options,
        )
        for cash in (0, change)
    )
    assert first.turnover == pytest.approx(0.5)
    assert second.orders["trade_units"].equals(first.orders["trade_units"])


def test_a_fund_on_target_has_no_drift_whatever_its_cash_buffer(tmp_path):
    prices, rules = normal_prices(100, 3), {"cash_buffer": 0.05, "lot": 0}
    options = {"mandate": rules, "calibrate": False, "book": tmp_path / "b.db"}
    first = portopt.allocate(prices, value=1e6, **options)
    amounts = [*first.orders["target_units"][:-1], first.cash_left]
    filled = pd.Series(amounts, [*names(3), "cash"], name="quantity")
    drift = portopt.allocate(prices, holdings=filled, **options).history.standing["drift"]
    assert drift == pytest.approx(0, abs=1e-9)


def test_over_missed_days_the_fund_is_held_without_trading(tmp_path):
    prices = prices_of(np.random.default_rng(2).normal(0, 0.05, (100, 3)))
    units, options = pd.Series([10, 20, 30], names(3), name="quantity"), {"calibrate": False}
    portopt.allocate(prices[:-4], holdings=units, book=tmp_path / "b.db", **options)
    daily = portopt.allocate(prices, book=tmp_path / "b.db", **options).history.daily
    np.testing.assert_allclose(daily["fund_return"][:4], (prices @ units).pct_change()[-4:])


def test_orders_in_large_lots_keep_the_calibrated_cap():
    prices = prices_of(np.random.default_rng(3).normal([1e-3, 1e-4], [0.02, 0.001], (200, 2)))
    options = {"objective": "max-return", "model": "equal-normal", "max_calibrated_var": 0.02}
    target = portopt.allocate(prices, expected_returns={"A0": 1e-3, "A1": 0}, **options).weights
    # The nearest number of lots of the risky asset is three, which is more than the cap allows.
    lot = 1e6 * target["A0"] / prices["A0"].iloc[-1] / 2.9
    rules = {"lot": 0, "assets": {"A0": {"lot": lot}}}
    result = portopt.allocate(
        prices, expected_returns={"A0": 1e-3, "A1": 0}, mandate=rules, value=1e6, **options
    )
    assert result.orders["trade_units"][0] == pytest.approx(2 * lot)
    assert breached(result.after_trading["limits"]) == []
