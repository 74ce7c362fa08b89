import numpy as np
import pandas as pd
import pytest

import portopt
from portopt import InfeasibleError, InputError

RETURNS = portopt.simulate_market(5, 300).set_axis(list("ABCDE"), axis=1)
PRICES = 10 * (1 + RETURNS).cumprod()
HELD = pd.Series([3e5, 1e5, 2e5, 2e5, 2e5], list("ABCDE"), name="value")
LISTS = {"no_buy": ["B", "C"], "no_sell": ["A", "C"]}


def allocate(rules, **options):
    return portopt.allocate(PRICES, mandate=rules, calibrate=False, **options)


def moved(found):
    """Return the money traded in each asset at the target, and by the orders."""
    targets = found.weights, found.after_trading["weights"]
    return [(x * found.value).reindex(HELD.index, fill_value=0.0) - HELD for x in targets]


@pytest.mark.parametrize("flow", [0.0, 3e5, -3e5])
@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"max_turnover": 0.0},
        {"max_var": 1e-4, "on_breach": "reduce"},
        {"max_weight": 0.21, "max_turnover": 0.02, "on_breach": "reduce"},
        {"max_assets": 2, "min_position": 0.25, "max_turnover": 0.1, "on_breach": "reduce"},
        {"groups": {"g": {"assets": ["A", "D"], "max": 0.1}}, "on_breach": "reduce"},
    ],
)
def test_the_lists_hold_through_flows_and_breaches(rules, flow):
    found = allocate(LISTS | rules, holdings=HELD, flow=flow)
    for trades in moved(found):
        assert trades[["B", "C"]].max() < 1e-2 and trades[["A", "C"]].min() > -1e-2
    assert found.weights.sum() == pytest.approx(1)


def test_the_proceeds_of_a_forced_sale_go_elsewhere_and_no_sell_is_not_forced():
    found = allocate(LISTS | {"max_turnover": 0.0}, holdings=HELD, assets=list("BCD"))
    for trades in moved(found):
        assert trades.tolist() == pytest.approx([0, 0, 0, 2e5, -2e5], abs=100)


def test_a_first_portfolio_has_nothing_that_may_not_be_bought():
    best = allocate({}).weights.idxmax()
    assert allocate({"no_buy": [best]}).weights[best] == 0
    breached = allocate({"no_buy": [best], "max_weight": 0.2, "on_breach": "reduce"})
    assert (breached.status, breached.weights[best]) == ("breach", 0)


def test_a_holding_that_may_not_be_sold_is_named_as_the_cause_of_its_breach():
    found = allocate({"no_sell": ["A"], "max_weight": 0.25}, holdings=HELD)
    assert found.weights["A"] == pytest.approx(0.3) and found.weights.drop("A").max() < 0.25 + 1e-9
    assert any(
        "no_sell stands in the way" in x and "sale at 5" in x for x in found.context.warnings
    )


def test_a_redemption_that_needs_a_forbidden_sale_gives_no_orders():
    with pytest.raises(InfeasibleError, match=r"no sale of A, C.*a sale of 25%"):
        allocate(LISTS | {"on_breach": "reduce"}, holdings=HELD, flow=-6e5)


def test_a_walk_never_sells_what_it_may_not():
    options = {"start": RETURNS.index[-40], "calibrate": False, "model": "ewma-normal", "jobs": 1}
    mandate = {"no_sell": list("AB"), "min_weight": 0.01}
    weights = portopt.run_backtest(RETURNS, mandate=mandate, **options).weights.set_index("date")[
        HELD.index
    ]
    grown = weights * (1 + RETURNS.loc[weights.index])
    trades = (weights - grown.div(grown.sum(axis=1), axis=0).shift()).dropna()
    assert trades[["A", "B"]].min().min() > -1e-9 and np.abs(trades).max().max() > 1e-3


def test_a_misspelt_name_is_an_error():
    with pytest.raises(InputError, match="'AA' under no_buy"):
        allocate({"no_buy": ["AA"]})


@pytest.mark.parametrize(("key", "side"), [("no_buy", 1), ("no_sell", -1)])
def test_a_name_that_is_listed_during_the_day_gets_no_order_from_a_second_run(key, side, tmp_path):
    options = {"holdings": HELD, "book": tmp_path / "b.db"}
    name = (side * moved(allocate({}, **options))[1]).idxmax()
    with pytest.raises(InputError, match=f"{name} .* {key} now forbids"):
        allocate({key: [name]}, **options)
    assert side * moved(allocate({key: [name]}, restate=True, **options))[1][name] <= 1e-6
