from collections import Counter
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import portopt
from portopt import InfeasibleError, InputError, Mandate
from portopt.data import read_securities
from portopt.mandate._compile import compile_mandate
from portopt.mandate._rule import Portfolio

LAWS = {"ucits": (0.10, 0.40), "ric": (0.25, 0.50), "1940-act": (1.0, 0.25)}


def market(assets, days=260, seed=0):
    random = np.random.default_rng(seed)
    returns = random.normal(size=(days, assets)) + 0.6 * random.normal(size=(days, 1))
    returns = returns * np.linspace(0.005, 0.02, assets) + random.uniform(2e-4, 2e-3, assets)
    names = [f"A{at}" for at in range(assets)]
    return pd.DataFrame(returns, pd.bdate_range("2020-01-01", periods=days), names)


def issuers(returns):
    """A0 and A1 are two lines of one issuer."""
    return {name: {"issuer": "A0" if name == "A1" else name} for name in returns}


def keeps(law, weights, slack=1e-8):
    totals = Counter()
    for name, weight in weights.items():
        totals["A0" if name == "A1" else name] += weight
    each, together = LAWS[law]
    large = sum(x for x in totals.values() if x > 0.05 + slack)
    return max(totals.values()) <= each + slack and large <= together + slack


def allocate(returns, law="ucits", rules=(), **options):
    options = {"securities": issuers(returns), "calibrate": False} | options
    return portopt.allocate(returns, mandate={"diversification": law, **dict(rules)}, **options)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("ric", {"issuer": 0.3, "large_issuers": 0.41}),
        ("1940-act", {"large_issuers": 0.41}),
        (
            "ucits",
            {"issuer": 0.08, "large_issuers": 0.14, "government": 0.33, "fund": 0.21}
            | {"covered_bond_issuer": 0.22, "large_covered_bond_issuers": 0.22, "body": 0.3},
        ),
    ],
)
def test_each_law_adds_up_by_issuer_and_type(law, expected):
    rows = {
        "share": ("Bank", "", 0.08),
        "covered": ("Bank", "covered-bond", 0.22),
        "line 1": ("Oil", "", 0.03),
        "line 2": ("Oil", "", 0.03),
        "at 5%": ("Small", "", 0.05),
        "also": ("Other", "covered-bond", 0.05),
        "bund": ("Germany", "government", 0.33),
        "etf": ("ETF", "fund", 0.21),
    }
    table = read_securities({name: {"issuer": x[0], "type": x[1]} for name, x in rows.items()})
    rules = compile_mandate(Mandate(diversification=law), list(rows), securities=table)
    limits = rules.limits(Portfolio(np.array([x[2] for x in rows.values()])))
    if law != "ucits":
        expected = expected | {"large_issuers": 0.36}
    assert {x.rule.split(".")[1]: x.value for x in limits} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("law", "kind", "each", "together"),
    [
        ("ucits", "", 0.10, 0.40),
        ("ucits", "covered-bond", 0.25, 0.80),
        ("ucits", "government", 0.35, None),
        ("ucits", "fund", 0.20, None),
        ("ric", "", 0.25, 0.50),
        ("1940-act", "", None, 0.25),
    ],
)
def test_the_limits_are_those_of_the_law(law, kind, each, together):
    """The best assets are of one type, so the fund takes as much of them as it may."""
    returns = market(30)
    returns += np.where(np.arange(30) < 6, np.linspace(9e-3, 4e-3, 30), 0) - returns.mean()
    kinds = {name: kind if at < 6 else "government" for at, name in enumerate(returns)}
    table = {name: {"issuer": name, "type": kinds[name]} for name in returns}
    options = {"securities": table, "objective": "max-return", "model": "equal-normal"}
    best = allocate(returns, law, {"max_var": 0.5}, **options).weights.iloc[:6]
    assert each is None or best.max() == pytest.approx(each)
    large = best[best > 0.05 + 1e-8].sum()
    assert together is None or together - 0.05 - 1e-8 <= large <= together + 1e-8


def test_the_least_variance_is_that_of_the_best_set_of_large_issuers():
    returns = market(14)
    w, on = cp.Variable(14, nonneg=True), cp.Parameter(13)
    totals = cp.hstack([w[0] + w[1], w[2:]])
    rules = [cp.sum(w) == 1, totals <= 0.05 + 0.2 * on, on @ totals <= 0.5]
    problem = cp.Problem(cp.Minimize(cp.quad_form(w, 1e4 * returns.cov().to_numpy())), rules)
    values = []
    for chosen in (x for size in (2, 3) for x in combinations(range(5), size)):
        on.value = np.isin(np.arange(13), chosen) * 1.0
        values.append(problem.solve(cp.CLARABEL))
    found = allocate(returns, "ric", model="equal-normal", objective="min-var", var_from="mean")
    assert found.status == "optimal"
    assert 1e4 * (returns @ found.weights).var() == pytest.approx(min(values), rel=1e-6)


@pytest.mark.parametrize("seed", [1])
def test_scenario_var_matches_enumeration(seed):
    # Four stocks and two government bonds, with one of twelve scenarios set aside.
    returns = market(6, days=12, seed=seed)
    losses, best = np.column_stack((-returns, -np.ones(12))), np.inf
    for large, aside in product(product((0, 1), repeat=4), range(12)):
        rows = np.vstack((np.delete(losses, aside, axis=0), [*large, 0, 0, 0]))
        bounds = [*((0, 1 if x else 0.05) for x in large), (0, 0.4), (0, 0.4), (None, None)]
        found = linprog(np.eye(7)[6], rows, [0] * 11 + [0.25], [[1] * 6 + [0]], [1], bounds)
        best = min(best, found.fun if found.success else np.inf)
    types = {name: {"type": "government" if name > "A3" else "share"} for name in returns}
    options = {"model": "historical", "objective": "min-var", "confidence": 0.9, "exact": 20}
    found = allocate(returns, "1940-act", {"max_weight": 0.4}, securities=types, **options)
    assert (found.status, found.var) == ("optimal", pytest.approx(best, rel=1e-4))


@pytest.mark.parametrize(
    ("model", "objective"),
    [
        *(("equal-normal", x) for x in ("max-ratio", "max-return")),
        *(("historical", x) for x in ("min-cvar", "max-omega")),
    ],
)
def test_every_objective_keeps_the_law_beside_a_limit_on_holdings(model, objective):
    rules = {"max_assets": 14, "max_var": 0.02}
    found = allocate(market(16, 60), "ric", rules, model=model, objective=objective, confidence=0.9)
    assert keeps("ric", found.weights)
    assert np.count_nonzero(found.weights) <= 14 and found.var <= 0.02 + 1e-9


def test_a_frontier_and_a_walk_keep_the_law():
    returns = market(22)
    options = {"mandate": {"diversification": "ucits", "cost_bps": 5}, "model": "equal-normal"}
    options["securities"] = issuers(returns)
    frontier = portopt.efficient_frontier(returns, points=4, **options)[0].points
    assert len(frontier) == 4 and all(keeps("ucits", x.weights) for x in frontier)
    options["mandate"] |= {"max_calibrated_var": 0.03}
    walk = portopt.run_backtest(returns, start=returns.index[-15], jobs=1, **options)
    assert all(keeps("ucits", day) for _, day in walk.weights[returns.columns].iterrows())


def test_orders_keep_the_law_in_the_net_assets_that_costs_leave():
    returns = market(22)
    prices, held = 40 * (1 + returns).cumprod(), pd.Series(1e7 / 22, returns.columns, name="value")
    found = allocate(
        prices, rules={"cost_bps": 100, "holding_days": 1}, holdings=held, objective="min-var"
    )
    assert (np.abs(found.weights - 0.05) < 1e-9).any()
    after = found.after_trading
    assert after["cost"] > 1e-3 and keeps("ucits", after["weights"] / (1 - after["cost"]), 0.0)


def test_a_breach_is_mended_within_the_turnover_and_risk_reports_it():
    returns = market(22)
    held = pd.Series([0.0] * 12 + [0.1] * 10, returns.columns, name="weight")
    mandate = {"diversification": "ucits"}
    measured = portopt.measure_risk(returns, weights=held, mandate=mandate, calibrate=False)
    assert {x["rule"]: x["value"] for x in measured.limits if x["breached"]} == {
        "diversification.large_issuers": pytest.approx(1.0)
    }
    found = allocate(returns, rules={"max_turnover": 0.2, "on_breach": "reduce"}, holdings=held)
    assert (found.status, found.turnover) == ("breach", pytest.approx(0.2))
    # Six of the ten must fall to 5%, and what they give up is bought elsewhere.
    assert any("turnover at 60" in text for text in found.context.warnings)


def test_too_few_issuers_and_a_missing_one_are_errors():
    with pytest.raises(InfeasibleError, match=r"9 issuers at 10% can hold only 90"):
        allocate(market(10))
    with pytest.raises(InfeasibleError, match=r"diversification\.large_issuers"):
        allocate(market(16))
    with pytest.raises(InputError, match="no value for A19"):
        allocate(market(20), securities=issuers(market(19)))
