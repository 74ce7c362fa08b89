import numpy as np
import pandas as pd
import pytest

from portopt import InputError, MarketData
from portopt.data import Holdings
from portopt.statement._valuation import value_holdings
from tests.orders.funds import market_at, quantities

MARKET = market_at({"A": 30, "B": 70, "C": 110})
UNITS = {"A": 150, "C": 50}  # worth 4,500 and 5,500
SHARES = Holdings("weights", pd.Series({"A": 0.45, "C": 0.55}))


@pytest.mark.parametrize(
    ("holdings", "options", "cash", "flow"),
    [
        (quantities(UNITS, -2000), {}, -2000, 0),
        (quantities(UNITS), {"flow": -2000}, 0, -2000),
        (quantities(UNITS), {"value": 8000}, 0, -2000),
        (quantities(UNITS, 500), {"value": 11_000, "flow": -3000}, 1000, -3000),
        (SHARES, {"value": 10_000, "flow": -2000}, 0, -2000),
    ],
)
def test_every_spelling_of_a_redemption_gives_the_same_fund(holdings, options, cash, flow):
    found = value_holdings(holdings, MARKET, cash_buffer=0.5, **options)
    assert (found.account.value, found.account.invested) == (8000, 4000)
    assert (found.account.cash, found.account.flow) == pytest.approx((cash, flow))
    assert found.account.weights == pytest.approx([1.125, 0, 1.375])
    assert not found.warnings


def test_a_subscription_leaves_weights_to_fill():
    assert value_holdings(
        quantities(UNITS), MARKET, flow=2500
    ).account.weights.sum() == pytest.approx(0.8)


def test_a_value_rounded_to_the_cent_is_no_flow():
    found = value_holdings(quantities(UNITS, 0.004), MARKET, value=10_000)
    assert (found.account.flow, found.account.value) == (0, 10_000.004)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value": 1000}, "redemption of 90%"),
        ({"value": 100_000}, "90,000.00 of cash"),
        ({"value": 9500, "flow": -500}, "counted twice"),
    ],
)
def test_a_likely_slip_draws_a_warning(options, message):
    (warning,) = value_holdings(quantities(UNITS), MARKET, **options).warnings
    assert message in warning


@pytest.mark.parametrize(
    ("holdings", "options", "message"),
    [
        (quantities(UNITS, 500), {"flow": -11_000}, "11,000.00 is larger than .* 10,500.00"),
        (quantities(UNITS, -11_000), {}, "11,000.00 is larger than .* 10,000.00"),
        (quantities(UNITS), {"flow": -10_000}, "takes all of the fund"),
        (SHARES, {"value": 100, "flow": -101}, "larger than the fund"),
        (SHARES, {"flow": 100}, "Give --value"),
        (quantities(UNITS), {"flow": np.nan}, "--flow is nan"),
    ],
)
def test_impossible_flows_are_refused(holdings, options, message):
    with pytest.raises(InputError, match=message):
        value_holdings(holdings, MARKET, **options)


def test_units_at_the_last_price_outrank_a_stated_value():
    values, units = pd.Series({"A": 3100.0, "C": 5900.0}), pd.Series({"A": np.nan, "C": 50})
    found = value_holdings(Holdings("values", values, units=units), MARKET)
    assert found.account.value == 3100 + 5500
    np.testing.assert_array_equal(found.account.units, [np.nan, 0, 50])


@pytest.mark.parametrize(
    ("stated", "worth", "units", "outcome"),
    [
        (55, 55, np.nan, "break"),
        (9000, 9000, np.nan, "break"),
        (11_000, 11_000, 100, "doubt"),
        (5200, 5500, 50, "doubt"),
    ],
)
def test_a_price_that_does_not_fit_the_stated_value_is_named(stated, worth, units, outcome):
    values = pd.Series({"A": 4400.0, "C": stated})
    found = value_holdings(Holdings("values", values, units=pd.Series(UNITS)), MARKET)
    assert found.account.value == pytest.approx(4500 + worth)
    np.testing.assert_array_equal(found.account.units, [150, 0, units])
    (check,) = found.checks
    assert (check.outcome, found.warnings) == (outcome, (check.detail,))
    assert f"{stated / 5500:.3g}" in check.detail


def test_quantities_need_prices():
    with pytest.raises(InputError, match="no price for 'A'"):
        value_holdings(quantities(UNITS), MarketData(MARKET.returns))


def test_a_stale_holding_is_valued_at_its_last_price():
    market = market_at({"A": 30, "B": 70, "C": 110}, stale="C")
    found = value_holdings(quantities(UNITS), market)
    assert (found.account.value, found.account.stale.tolist()) == (10_000, [False, False, True])
    assert value_holdings(SHARES, MarketData(market.returns)).account.stale.tolist() == [
        False,
        False,
        True,
    ]


def test_weights_become_shares_of_the_value_after_the_flow_and_the_buffer():
    shares = Holdings("weights", 0.9 * SHARES.amounts)
    found = value_holdings(shares, MARKET, value=1000, flow=250, cash_buffer=0.1)
    assert (found.account.cash, found.account.invested) == pytest.approx((100, 1125))
    assert found.account.weights == pytest.approx([0.36, 0, 0.44])
