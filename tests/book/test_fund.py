"""A fund that trades on the orders, with its own ledger kept in exact decimals."""

from collections import Counter
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt

PRICES = (100 * (1 + portopt.simulate_market(5, 260, seed=2).add(5e-4)).cumprod()).round(2)
DAYS = PRICES.index
MANDATE = {"max_weight": 0.45, "min_weight": 0.02, "max_turnover": 0.1, "cost_bps": 10, "lot": 5}
OPTIONS = {"model": "ewma-normal", "mandate": MANDATE, "calibrate": False, "min_history": 20}
UNITS = {"SIM1": 2000, "SIM2": 2000, "SIM3": 2000, "SIM4": 2000}


def held(units=UNITS, cash=0):
    return pd.Series({**units, "cash": float(cash)}, name="quantity")


def run(book, day, prices=PRICES, **options):
    return portopt.allocate(prices, book=book, as_of=DAYS[day], **OPTIONS | options)


def trades(allocation):
    orders = allocation.orders.set_index("asset")["trade_units"].dropna()
    return {name: int(units) for name, units in orders.items() if units}


def test_a_month_of_a_fund_reconciles_to_the_cent(book):
    prices = PRICES.copy()
    prices.iloc[:205, 4] = np.nan  # a new listing
    prices.iloc[235:, 3] = np.nan  # a delisting
    flows = {221: 250_000, 227: -180_000, 238: -40_000}
    skipped, missed, corrected, split = 223, 229, 231, 233
    units, cash, returns, warned = Counter(UNITS), Decimal(0), {}, {}
    for day in range(220, 242):
        if day == split:
            prices["SIM2"] /= 2
            units["SIM2"] *= 2
        if day == missed:
            continue
        last = prices.ffill().iloc[day].fillna(0)
        flow = flows.get(day, 0)
        # A subscription shows in the holdings' cash here, and a redemption is given apart.
        options = {"holdings": held(+units, cash + max(flow, 0)), "flow": min(flow, 0) or None}
        if day == corrected:
            wrong = prices.copy()
            wrong.iloc[day, 0] *= 0.9
            run(book, day, wrong, **options)
            assert run(book, day, prices, **options).orders is None
        allocation = run(book, day, prices, restate=day == corrected, **options)
        warned[day] = " ".join(allocation.context.warnings)
        worth = pd.Series(units) * last
        moves = prices.ffill().pct_change().iloc[day + 1]
        returns[DAYS[day]] = (worth * moves).sum() / (worth.sum() + float(cash) + max(flow, 0))

        after = cash + flow
        for name, count in trades(allocation).items():
            amount = count * Decimal(str(last[name]))
            after -= amount + abs(amount) / 1000
            assert count % 5 == 0 or count == -units[name]
            assert not np.isnan(prices[name].iloc[day])
        assert allocation.cash_left == pytest.approx(float(after), abs=0.005)
        assert after >= 0
        assert allocation.after_trading["turnover"] <= 0.1 + 1e-8
        if day == skipped:
            assert trades(allocation)
            continue
        cash = after
        units.update(trades(allocation))
        targets = allocation.orders.set_index("asset")["target_units"].dropna()
        assert +units == +Counter(targets.astype(int).to_dict())

    assert [day for day, text in warned.items() if "holdings differ" in text] == [skipped + 1]
    assert min(units["SIM4"], units["SIM5"]) > 0
    history = portopt.read_history(book)
    daily = history.daily.set_index("as_of")
    assert daily["reconstructed"].sum() == len(history.superseded) == 1
    expected = pd.Series(returns)[:-1]
    np.testing.assert_allclose(daily["fund_return"][expected.index], expected, atol=1e-12)
    assert daily[["fund_var", "drift"]].notna().all(axis=None)
    assert history.holdings["as_of"].nunique() == 21


def test_a_restated_book_is_one_that_never_saw_the_bad_price(tmp_path):
    wrong = PRICES.copy()
    wrong.iloc[231, 0] *= 0.8
    options = {"holdings": held(), "rebalance": "weekly", "model": "ewma-t:refit=3"}
    clean, mended = tmp_path / "clean.db", tmp_path / "mended.db"
    for book, prices in ((clean, PRICES), (mended, wrong)):
        run(book, 229, **options)
        first = run(book, 231, prices, **options)
    restated = run(mended, 231, restate=True, **options)
    assert_frame_equal(restated.orders, run(clean, 231, **options).orders)
    content = mended.read_bytes()
    run(mended, 231, restate=True, **options)
    assert mended.read_bytes() == content
    one, other = (run(book, 233, **options).history for book in (clean, mended))
    assert_frame_equal(
        one.daily.drop(columns="fingerprint"), other.daily.drop(columns="fingerprint")
    )
    (old,) = other.superseded.to_dict("records")
    assert (old["var"], old["superseded_at"][:2]) == (first.var, "20")
    assert "SIM1 changed" in old["reason"]
    with pytest.raises(portopt.InputError, match="latest day"):
        run(mended, 231, restate=True, **options)


def test_a_books_only_day_can_be_restated_under_other_rules(book):
    run(book, 230, holdings=held())
    restated = run(book, 230, objective="min-var", restate=True)
    history = portopt.read_history(book)
    assert (restated.objective, history.daily["var"].tolist()) == ("min-var", [restated.var])
    assert history.holdings.empty


@pytest.mark.parametrize("flow", [200_000, -200_000])
def test_between_rebalances_only_the_flow_is_traded(book, flow):
    day = next(row for row in range(220, 250) if DAYS[row].day in (8, 9, 10))
    options = {"rebalance": "monthly", "assets": list(UNITS)}
    run(book, day, holdings=held(), **options)
    assert not trades(run(book, day + 1, holdings=held(), **options))
    moved = run(book, day + 2, holdings=held(), flow=flow, **options)
    assert moved.turnover == pytest.approx(0, abs=1e-8)
    assert {np.sign(count) for count in trades(moved).values()} == {np.sign(flow)}
    assert 0 <= moved.cash_left < 2000


def test_three_spellings_of_a_redemption_give_the_same_orders():
    worth = (pd.Series(UNITS) * PRICES.iloc[-1]).sum()
    first, *others = (
        trades(portopt.allocate(PRICES, **OPTIONS, **spelling))
        for spelling in (
            {"holdings": held(), "flow": -1e5},
            {"holdings": held(cash=-1e5)},
            {"holdings": held(), "value": worth - 1e5},
        )
    )
    assert others == [first, first]
    with pytest.raises(portopt.InputError, match="larger than the fund"):
        portopt.allocate(PRICES, holdings=held(), flow=-2 * worth, **OPTIONS)
