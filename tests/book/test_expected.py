"""Holdings against what the book's last orders should have left."""

import pandas as pd
import pytest

import portopt
from portopt import InputError

PRICES = (100 * (1 + portopt.simulate_market(4, 80, seed=2)).cumprod()).round(2)
DAYS, FIRST = PRICES.index, pd.Series(25_000.0, PRICES.columns)
OPTIONS = {"model": "equal-normal", "objective": "min-var", "calibrate": False, "min_history": 20}
RULES = {"max_weight": 0.4, "min_weight": 0.1, "cost_bps": 10, "cash": {"max": 0.02}}


@pytest.fixture
def run(tmp_path):
    def allocate(day, units, cash=0.0, prices=PRICES, row="cash", **options):
        held = pd.concat([units, pd.Series({row: cash})]).rename("quantity")
        options = OPTIONS | {"mandate": RULES} | options
        return portopt.allocate(
            prices, book=tmp_path / "b.db", as_of=DAYS[day], holdings=held, **options
        )

    return allocate


def after(allocation):
    return allocation.orders.set_index("asset")["target_units"].dropna().astype(float)


def said(allocation):
    return " ".join(allocation.context.warnings)


def traded(allocation):
    return allocation.orders["order_value"].abs().sum()


def test_a_split_must_be_in_both_the_prices_and_the_units(run):
    first = run(70, FIRST)
    split = pd.Series([1.5, 1, 1, 1], PRICES.columns)
    units, unadjusted = after(first), pd.concat([PRICES[:71], PRICES[71:] / split])
    with pytest.raises(InputError, match=r"SIM1 has 1\.5 times .* unadjusted"):
        run(71, units * split, first.cash_left, unadjusted)
    with pytest.raises(InputError, match=r"SIM1 by 1\.5 to 1"):
        run(71, units, first.cash_left, PRICES / split)
    assert not said(run(71, units * split, first.cash_left, PRICES / split))


def test_restate_overrules_the_book(run):
    first = run(70, FIRST)
    rescaled = PRICES.assign(SIM1=PRICES["SIM1"] / 4)
    assert "4 to 1" in said(run(71, after(first), prices=rescaled, restate=True))


def test_cash_that_awaits_a_redemption_is_questioned_until_it_is_a_payable(run):
    first = run(70, FIRST, flow=-3e6)
    assert "cash is 3,000,000 above" in said(run(71, after(first), first.cash_left + 3e6))
    owing = pd.concat([after(first), pd.Series({"Redemptions payable": 3e6})])
    for again in (
        run(71, owing, first.cash_left + 3e6),
        run(71, after(first), first.cash_left + 3e6, flow=-3e6),
    ):
        assert "above" not in said(again)
        assert again.value == pytest.approx(first.value, rel=0.05)


@pytest.mark.parametrize("flow", [-3e6, 2e4])
def test_a_flow_is_taken_once_on_its_day(run, flow):
    first = run(70, FIRST, flow=flow)
    assert run(70, FIRST, flow=flow).value == first.value
    for options in ({"flow": flow}, {}, {"flow": flow, "restate": True}):
        again = run(70, after(first), first.cash_left, **options)
        assert (again.flow, "not taken again" in said(again)) == (0, bool(options))
        assert traded(again) < 0.02 * first.value


def test_a_flow_is_not_taken_again_the_next_day(run):
    first = run(70, FIRST, flow=-3e6)
    with pytest.raises(InputError, match="was taken on"):
        run(71, after(first), first.cash_left, flow=-3e6)
    with pytest.raises(InputError, match=r"show the flow of \+1,000,000"):
        run(71, after(first), first.cash_left + 1e6, flow=1e6)
    assert run(71, after(first), first.cash_left, flow=1e6).flow == 1e6


def test_value_that_leaves_without_a_flow_shows_in_the_history(run):
    first = run(70, FIRST)
    lost = after(first)["SIM4"] * PRICES["SIM4"].iloc[71]
    second = run(71, after(first).drop("SIM4"), first.cash_left)
    assert "no flow explains it" in said(second)
    assert second.history.daily["fund_unexplained"].iloc[-1] == pytest.approx(-lost)
    assert f"{lost:,.0f}"[:5] in str(second.history)


def test_orders_that_were_not_sent_lose_no_value(run):
    run(60, FIRST)
    later = run(75, FIRST)
    assert "holdings differ" in said(later)
    assert later.history.daily["fund_unexplained"].iloc[-1] == 0


def test_a_book_keeps_its_currency_and_its_quotations(run):
    pence = PRICES.assign(SIM1=PRICES["SIM1"] * 100)
    securities = dict.fromkeys(PRICES, "GBP") | {"SIM1": "GBp"}
    units = after(run(70, FIRST, prices=pence, securities=securities))
    with pytest.raises(InputError, match="--base-currency GBP"):
        run(71, units, prices=pence)
    with pytest.raises(InputError, match="converted the prices of SIM1"):
        run(71, units, prices=pence, base_currency="GBP")
