"""Risk parity in each command, with its budgets as a mandate states them."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt
from portopt import InputError
from portopt.risk._names import MODELS
from tests.support import dated, quick, random_returns, simulated_market

RETURNS = dated(random_returns(np.random.default_rng(0), 420, 5))
GROUPS = {
    "pair": {"assets": ["A0", "A1"], "max": 1},
    "three": {"assets": ["A0", "A1", "A2"], "max": 1},
    "across": {"assets": ["A1", "A3"], "max": 1},
}


def allocate(data=RETURNS, **options):
    return portopt.allocate(data, **{"objective": "risk-parity", "calibrate": False} | options)


def backtest(data=RETURNS, **options):
    return portopt.run_backtest(data, objective="risk-parity", jobs=1, **options)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_reaches_its_budgets_and_says_what_they_are_of(name):
    market = simulated_market(3, 330)
    mandate = {"risk_budget": {market.returns.columns[0]: 0.5}}
    result = allocate(market, model=quick(name), mandate=mandate, var_from="mean", confidence=0.95)
    np.testing.assert_allclose(result.risk_budget["contribution"], [0.5, 0.25, 0.25], atol=1e-6)
    if name.endswith(("-t", "-normal")):
        np.testing.assert_allclose(result.contributions["var"] / result.var, [0.5, 0.25, 0.25])
    else:
        assert "budgets their expected shortfall" in " ".join(result.notes)
    other_sample = name.startswith(("evt", "cornish", "monte", "copula"))
    assert result.status == ("best-found" if other_sample else "optimal")


@pytest.mark.parametrize(
    ("stated", "budgets"),
    [
        ({"pair": 0.1}, [0.05, 0.05, 0.3, 0.3, 0.3]),
        ({"three": 0.7, "pair": 0.4, "A0": 0.1, "A4": 0}, [0.1, 0.3, 0.3, 0.3, 0]),
        ({"across": 1}, [0, 0.5, 0, 0.5, 0]),
    ],
)
def test_members_and_the_other_assets_share_what_is_left(stated, budgets):
    table = allocate(mandate={"groups": GROUPS, "risk_budget": stated}).risk_budget
    np.testing.assert_allclose(table["budget"][-5:], budgets, atol=1e-12)
    np.testing.assert_allclose(table["contribution"], table["budget"], atol=1e-6)
    assert table.set_index("name")["budget"][list(stated)].to_dict() == pytest.approx(stated)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"A9": 0.1}, "neither one of the assets in use nor a group"),
        ({"pair": 0.6, "A4": 0.5}, "the portfolio add up to 110%"),
        ({"three": 0.5, "A3": 0.2, "A4": 0.2}, "add up to 90%.*share the rest"),
        ({"pair": 0.2, "A0": 0.3}, "the group pair add up to 30%"),
        ({"pair": 0.2, "across": 0.3}, "pair and across overlap"),
        ({"A0": 20}, "Write 40% as 0.40"),
    ],
)
def test_budgets_that_cannot_be_given_are_refused(stated, message):
    with pytest.raises(InputError, match=message):
        allocate(mandate={"groups": GROUPS, "risk_budget": stated})


def test_a_group_from_the_securities_needs_only_a_budget():
    securities = {f"A{at}": {"sector": "Oil" if at < 2 else "Banks"} for at in range(5)}
    mandate = {"groups": {"by": {"each": "sector"}}, "risk_budget": {"by": {"Oil": 0.1}}}
    first = allocate(mandate=mandate, securities=securities).risk_budget.iloc[0]
    assert (first["name"], first["contribution"]) == ("by.Oil", pytest.approx(0.1))


def test_a_gap_names_its_rule_and_an_unused_budget_is_noted(tmp_path):
    free = allocate().weights
    groups = {"pair": {"assets": ["A0", "A1"], "max": 0.8 * free[:2].sum()}}
    allocate(mandate={"groups": groups, "assets": {"A3": {"min": 2 * free["A3"]}}}).save(tmp_path)
    table = pd.read_csv(tmp_path / "risk_budget.csv").fillna("")
    assert table["rule"].tolist() == ["groups.pair.max"] * 2 + ["", "assets.A3.min", ""]
    assert (table["contribution"] > 0.2)[[0, 1, 3]].tolist() == [False, False, True]
    other = allocate(objective="min-var", mandate={"risk_budget": {"A0": 0.5}})
    assert other.risk_budget is None and "no use of risk_budget" in " ".join(other.notes)
    with pytest.raises(InputError, match="--var-from benchmark"):
        allocate(var_from="benchmark", benchmark="A0")


@pytest.mark.parametrize(
    ("model", "figure"), [("equal-t", "var"), ("historical", "var"), ("equal-t", "calibrated_var")]
)
def test_with_cash_the_portfolio_is_scaled_down_to_a_cap(model, figure):
    data, calibrate = dated(random_returns(np.random.default_rng(1), 520, 5)), figure != "var"
    options = {"model": model, "confidence": 0.9, "calibrate": calibrate, "risk_free": 0.03}
    whole = allocate(data, mandate={"cash": {"min": 0.1}}, **options)
    cap = getattr(whole, figure) / 2
    capped = allocate(data, mandate={"cash": {"min": 0.1}, f"max_{figure}": cap}, **options)
    assert whole.weights["cash"] == pytest.approx(0.1) and capped.weights["cash"] > 0.4
    assert 0.99 * cap < getattr(capped, figure) <= cap + 1e-10
    np.testing.assert_allclose(capped.risk_budget["contribution"], 0.2, atol=1e-6)


def test_cash_takes_what_the_bounds_leave_and_gives_way_at_its_own():
    bounded = allocate(mandate={"cash": {}, "max_weight": 0.15})
    np.testing.assert_allclose(bounded.weights, [0.15] * 5 + [0.25], atol=1e-9)
    cap = 0.78 * allocate().var
    result = allocate(mandate={"cash": {"max": 0.2}, "max_var": cap})
    assert (result.weights["cash"], result.var) == pytest.approx((0.2, cap))
    assert set(result.risk_budget["rule"]) == {"max_var"}


def test_the_frontier_and_the_estimator_choose_as_allocate_does():
    options = {"objective": "risk-parity", "mandate": {"max_weight": 0.25}}
    expected = allocate(**options)
    best = (
        portopt.efficient_frontier(RETURNS, model="equal-t", points=3, **options).frontiers[0].best
    )
    assert_frame_equal(best.risk_budget, expected.risk_budget)
    np.testing.assert_allclose(
        portopt.VaROptimizer(**options).fit(RETURNS).weights_, expected.weights
    )


@pytest.mark.parametrize("model", ["robust-t", "historical"])
def test_a_walk_does_not_look_ahead_and_a_book_follows_it(model, tmp_path):
    returns = RETURNS.copy()
    returns.iloc[:312, 4] = np.nan  # it becomes eligible on the way
    mandate = {"cost_bps": 2, "max_turnover": 0.1, "risk_budget": {"A4": 0.3}}
    options = {"model": model, "mandate": mandate, "min_history": 100, "input": "returns"}
    changed = returns.copy()
    changed.iloc[416:] *= -3
    first, second = (backtest(x, start=returns.index[410], **options) for x in (returns, changed))
    assert_frame_equal(first.weights[:7], second.weights[:7], check_exact=True)
    assert not first.weights[7:8].equals(second.weights[7:8])
    assert set(first.daily["status"]) == {"optimal"} and first.weights["A4"].iloc[-1] > 0
    for end in (410, 419, 419):
        result = allocate(returns[:end], book=tmp_path / "fund.db", **options)
    np.testing.assert_allclose(result.weights, first.weights[returns.columns].iloc[-1], atol=1e-8)
    assert all("costs" in rule for rule in result.risk_budget["rule"])
