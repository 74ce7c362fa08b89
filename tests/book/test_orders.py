import numpy as np
import pandas as pd
import pytest

import portopt

PRICES = (1 + portopt.simulate_market(3, 200)).cumprod()
PRICES = PRICES / PRICES.iloc[-1] * [30.0, 70.0, 110.0]
TARGET = {"assets": {"SIM1": {"min": 0.5}, "SIM2": {"min": 0.5}}}


def allocate(holdings, data=PRICES, mandate=TARGET, **options):
    return portopt.allocate(data, holdings=holdings, mandate=mandate, **options)


@pytest.mark.parametrize(
    "holdings",
    [
        pd.Series({"SIM3": 50, "SIM1": 100}, name="quantity"),
        pd.Series({"SIM3": 5500, "SIM1": 3000, "Cash": 1500}, name="value"),
        {"SIM3": 0.55, "SIM1": 0.3},
    ],
)
def test_orders_worked_by_hand(holdings):
    allocation = allocate(holdings, value=10_000)
    orders = allocation.orders.set_index("asset")
    assert orders["current_weight"].tolist() == pytest.approx([0.3, 0, 0.55, 0.15])
    assert orders["trade_value"].tolist()[:3] == pytest.approx([2000, 5000, -5500])
    assert orders["target_units"].tolist()[:3] == [166, 71, 0]
    assert orders["trade_units"].tolist()[:3] == [66, 71, -50]
    assert allocation.cash_left == pytest.approx(50)
    assert orders.loc["(cash)", "target_value"] == pytest.approx(50)
    assert allocation.turnover == pytest.approx(1.25)


@pytest.mark.parametrize("value", [1e3, 12_345, 1e7])
def test_costs_never_overdraw_the_cash(value):
    allocation = allocate({"SIM3": 1.0}, mandate=TARGET | {"cost_bps": 50}, value=value)
    orders = allocation.orders.iloc[:3]
    paid = 0.005 * (orders["trade_units"].abs() * orders["price"]).sum()
    assert 0 <= allocation.cash_left < 2 * (30 + 70) + 1e-4 * value
    assert orders["target_units"] @ orders["price"] + paid + allocation.cash_left == pytest.approx(
        value
    )


def test_a_holding_outside_the_chosen_assets_is_sold():
    allocation = allocate({"SIM3": 1.0}, assets="SIM1,SIM2", value=11_000)
    assert allocation.orders.set_index("asset").loc["SIM3", "trade_units"] == -100


def test_without_prices_there_are_no_units():
    returns = PRICES.pct_change().dropna()
    allocation = allocate({"SIM1": 1.0}, returns, value=100)
    assert allocation.orders["trade_units"].isna().all()
    np.testing.assert_allclose(allocation.orders["trade_value"], [-50, 50, 0, 0], atol=1e-6)
    with pytest.raises(portopt.InputError, match="no price for 'SIM1'"):
        allocate(pd.Series({"SIM1": 5}, name="quantity"), returns)


def test_mistaken_holdings():
    with pytest.raises(portopt.InputError, match="Did you mean 'SIM1'"):
        allocate({"sim1": 1.0})
    with pytest.raises(portopt.InputError, match="more than --value"):
        allocate(pd.Series({"SIM1": 500.0}, name="value"), value=100)


def test_quantities_beside_values_say_what_can_be_sold():
    export = pd.DataFrame({"asset": ["SIM3", "cash"], "quantity": [50, None], "value": [5900, 500]})
    allocation = allocate(export)
    assert allocation.value == pytest.approx(6000)
    assert allocation.orders.set_index("asset").loc["SIM3", "trade_units"] == -50


def test_a_fraction_of_a_unit_is_not_traded_for_rounding():
    held = pd.Series({"SIM1": 100.5, "SIM2": 7.25}, name="quantity")
    assert (allocate(held, mandate={"max_turnover": 0}).orders["trade_units"].dropna() == 0).all()


def test_the_decimal_mark_settles_a_holdings_file_too(tmp_path):
    path = tmp_path / "held.csv"
    path.write_text('asset,quantity\nSIM1,"1,000"\n')
    with pytest.raises(portopt.InputError, match="--decimal"):
        allocate(path)
    assert allocate(path, reading={"decimal": "."}).value == pytest.approx(30_000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,asset,quantity\n2024-01-30,SIM1,5\n2024-01-31,SIM2,5\n", "several dates"),
        ("asset,weight (%)\nSIM1,0.5\nSIM2,0.3\n", "percent signs"),
        ("asset,value (000s)\nSIM1,5\nSIM2,3\n", "multiples"),
    ],
)
def test_doubtful_holdings_are_questioned(tmp_path, text, message):
    (tmp_path / "held.csv").write_text(text)
    with pytest.raises(portopt.InputError, match=message):
        allocate(tmp_path / "held.csv")
