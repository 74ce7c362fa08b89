"""Whatever breaks a rule says so, and orders keep a cap as their last check measures it."""

import pandas as pd
import pytest

import portopt
from tests.support import random_prices, with_volumes

PRICES = random_prices(4, 300, seed=1).round(3)
EVEN = dict.fromkeys(PRICES, 0.25)
OPTIONS = {"model": "equal-normal", "calibrate": False}


def test_a_redemption_that_volumes_leave_unpaid_shows_as_an_overdraft():
    rules = {"cash": {"max": 0.5}, "max_var": 0.05, "max_volume_share": 0.1}
    found = portopt.allocate(
        with_volumes(PRICES, 2e4),
        objective="max-return",
        holdings=EVEN,
        value=1e7,
        flow=-3e6,
        mandate=rules,
        **OPTIONS,
    )
    raised = -found.orders["order_value"].iloc[:-1].sum()
    assert found.status == "breach"
    assert found.cash_left == pytest.approx(raised - 3e6) and raised < 2e6
    (cash,) = [x for x in found.after_trading["limits"] if x["rule"].startswith("cash")]
    assert cash["value"] == pytest.approx(found.cash_left / 7e6)
    checks = " ".join(x["detail"] for x in found.reconciliation)
    assert f"an overdraft of {-found.cash_left:,.2f}" in checks and "orders keep" not in checks


def test_a_floor_that_no_buy_puts_out_of_reach_is_a_breach():
    rules = {"no_buy": ["A0"], "assets": {"A0": {"min": 0.4}}}
    found = portopt.allocate(PRICES, holdings=EVEN, value=1e6, mandate=rules, **OPTIONS)
    assert (found.status, found.weights["A0"]) == ("breach", pytest.approx(0.25))
    assert [x["rule"] for x in found.limits if x["breached"]] == ["assets.A0.min"]


@pytest.mark.parametrize("cash", [{}, {"cash": {"max": 0.5}}])
@pytest.mark.parametrize("days", [280, 290, 300])
def test_orders_keep_a_cap_on_active_var(cash, days):
    held = pd.Series([1000, 2000, 1500, 800, 5000], [*PRICES, "cash"], name="quantity")
    found = portopt.allocate(
        PRICES.iloc[:days],
        holdings=held,
        objective="max-return",
        benchmark={"A0": 0.5, "A1": 0.5},
        var_from="benchmark",
        mandate={"max_var": 0.004, "cost_bps": 1, **cash},
        **OPTIONS,
    )
    assert found.var == pytest.approx(0.004)
    assert 0.0039 < found.after_trading["var"] <= 0.004 + 1e-9
    assert all(check["outcome"] != "doubt" for check in found.reconciliation)
