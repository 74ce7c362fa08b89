"""Risk parity against closed forms, and against the same problem in cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

from estimators.covariance._matrix import DenseMatrix, FactorMatrix
from portopt import InputError, Mandate, NotFoundError
from portopt._notes import NoteKind
from portopt._vocabulary import Status
from portopt.account._costs import PRICE_OF_RISK
from portopt.risk._forecast import ParametricForecast, ScenarioForecast
from portopt.solvers.parity import _risks
from portopt.solvers.parity._contributions import risk_shares
from tests.support import breach, choice, goal_of, names, random_mandate, random_returns

GOAL = goal_of(0.95, "risk-parity")


def normal(returns):
    return ParametricForecast(returns.mean(axis=0), np.cov(returns.T))


def observed(returns):
    return ScenarioForecast(returns.mean(axis=0), returns)


def solved(forecast, held=None, **rules):
    return choice(forecast, GOAL, Mandate(**rules), held).solve()


def reference(forecast, budgets, mandate, held):
    """Richard and Roncalli's problem, from the mandate's own words, by bisection on the level."""
    w, level = cp.Variable(len(budgets)), cp.Parameter(nonneg=True)
    if isinstance(forecast, ParametricForecast):
        risk = 1.6448536269514722 * cp.norm(100 * np.linalg.cholesky(forecast.covariance).T @ w)
    else:
        losses, var = 100 * (forecast.mean - forecast.scenarios) @ w, cp.Variable()
        risk = var + cp.mean(cp.pos(losses - var)) / 0.05
    group, exposure, own = (
        mandate.groups["some"],
        mandate.exposures["duration"],
        mandate.assets["A0"],
    )
    sums = (
        (np.isin(names(len(budgets)), group.assets) @ w, group),
        (np.array(list(exposure.loadings.values())) @ w, exposure),
        (w[0], own),
    )
    rules = [w[1:] <= mandate.max_weight, *(x >= ends.min for x, ends in sums)]
    rules += [x <= ends.max for x, ends in sums]
    if mandate.max_turnover is not None:
        rules.append(cp.norm1(w - held) <= mandate.max_turnover)
    cost = 100 * mandate.cost_bps / 1e4 / 21 / PRICE_OF_RISK * cp.norm1(w - held)
    problem = cp.Problem(cp.Minimize(risk + cost - level * (budgets @ cp.log(w))), rules)

    def excess(value):
        level.value = value
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        return w.value.sum() - 1

    excess(brentq(excess, 0.02, 50, xtol=1e-7))
    return w.value


def test_uncorrelated_assets_are_held_by_the_root_of_their_budgets_over_their_volatility():
    volatility, budgets = np.array([0.01, 0.02, 0.0003]), np.array([0.5, 0.3, 0.2])
    forecast = ParametricForecast(np.array([1e-3, 0, 0]), np.diag(volatility**2))
    found = solved(forecast, risk_budget={"A0": 0.5, "A1": "30%"})
    expected = np.sqrt(budgets) / volatility
    np.testing.assert_allclose(found.weights, expected / expected.sum(), rtol=1e-9)
    assert found.status == Status.OPTIMAL and found.bound is None


@pytest.mark.parametrize("make", [normal, observed])
@pytest.mark.parametrize("seed", range(6))
def test_without_rules_contributions_are_the_budgets(make, seed):
    random = np.random.default_rng(seed)
    assets = random.integers(2, 30)
    returns = random_returns(random, 500, assets) * random.choice([1, 1, -1, 0.02], assets)
    forecast, budgets = make(returns), random.dirichlet(np.ones(assets))
    weights = solved(forecast, risk_budget=dict(zip(names(assets), budgets, strict=True))).weights
    np.testing.assert_allclose(risk_shares(forecast, weights, 0.95, budgets), budgets, atol=1e-6)


def test_shares_of_shortfall_are_its_slopes_where_nothing_ties():
    returns, weights = random_returns(np.random.default_rng(0), 200, 3), np.array([0.2, 0.3, 0.5])
    losses = (returns.mean(axis=0) - returns) * weights
    parts = losses[np.argsort(losses.sum(axis=1))[-10:]].sum(axis=0)
    shares = risk_shares(observed(returns), weights, 0.95, np.full(3, 1 / 3))
    np.testing.assert_allclose(shares, parts / parts.sum())


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("make", "seed"), [*((normal, x) for x in range(6)), (observed, 1), (observed, 2)]
)
def test_under_rules_and_costs_the_weights_are_those_of_cvxpy(make, seed):
    random = np.random.default_rng(seed)
    forecast, budgets = make(random_returns(random, 200, 6)), random.dirichlet(np.full(6, 5.0))
    mandate, held, _ = random_mandate(random, 6, trading=seed % 3 > 0)
    rules = mandate.model_dump() | {"risk_budget": dict(zip(names(6), budgets, strict=True))}
    found = solved(forecast, held, **rules)
    assert found.status == Status.OPTIMAL and breach(mandate, found.weights, held) <= 1e-9
    np.testing.assert_allclose(
        found.weights, reference(forecast, budgets, mandate, held), atol=5e-5
    )


def test_assets_that_no_rule_touches_keep_the_proportions_of_their_budgets():
    forecast = normal(random_returns(np.random.default_rng(1), 300, 5))
    shut = {"none": {"assets": ["A4"], "max": 0}}
    rules = {"assets": {"A0": {"max": 0.02}}, "groups": shut, "risk_budget": {"A1": 0.4}}
    weights = solved(forecast, **rules).weights
    assert weights[0] == pytest.approx(0.02, abs=1e-12) and weights[4] == 0
    parts = weights * (forecast.covariance @ weights)
    np.testing.assert_allclose(parts[1:4] / parts[3], [0.4 / 0.15, 1, 1], rtol=1e-7)


def test_costs_leave_a_portfolio_near_parity_alone_and_a_turnover_of_zero_any():
    forecast = normal(random_returns(np.random.default_rng(2), 300, 4))
    near = solved(forecast).weights * [1.01, 1, 0.99, 1]
    for held, rules in ((near / near.sum(), {"cost_bps": 20}), (np.eye(4)[1], {"max_turnover": 0})):
        np.testing.assert_allclose(solved(forecast, held, **rules).weights, held, atol=1e-15)


def test_a_floor_that_calls_for_a_hedge_of_more_than_all_the_money_is_owned_up_to():
    covariance = 1e-4 * np.array([[9, -2.7, 0], [-2.7, 1, 0], [0, 0, 1]])
    found = solved(ParametricForecast(np.zeros(3), covariance), assets={"A0": {"min": 0.6}})
    assert found.weights[0] == pytest.approx(0.6) and found.weights.sum() == pytest.approx(1)
    assert (found.status, found.notes[0].kind) == (Status.BEST_FOUND, NoteKind.OUT_OF_PROPORTION)


def test_without_cash_a_cap_on_var_moves_the_portfolio_towards_the_least():
    day = choice(normal(random_returns(np.random.default_rng(3), 300, 5)), GOAL)
    free, least = day.solve().weights, day.least_var().weights
    cap = (day.solver.var(free) + day.solver.var(least)) / 2
    capped = day.with_cap(cap).solve().weights
    assert cap - 1e-9 < day.solver.var(capped) <= cap
    assert np.log(capped).sum() > np.log(day.solver.pulled_under(cap, free, least, 40)).sum()


@pytest.mark.parametrize("many", [800, 10])
def test_every_form_of_the_covariance_gives_the_same_weights(many, monkeypatch):
    monkeypatch.setattr(_risks, "_MANY", many)
    random = np.random.default_rng(4)
    betas, own = random.normal(1, 0.5, (30, 2)), random.uniform(1e-5, 4e-4, 30)
    matrix, held = FactorMatrix(("a", "b"), betas, 1e-4 * np.eye(2), own), np.full(30, 1 / 30)
    first, second = (
        solved(ParametricForecast(np.zeros(30), x), held, max_weight=0.04, cost_bps=3).weights
        for x in (matrix, DenseMatrix(matrix.dense()))
    )
    np.testing.assert_allclose(first, second, atol=1e-8)


def test_what_has_no_risk_parity_is_refused_by_name():
    returns = random_returns(np.random.default_rng(5), 300, 3)
    with pytest.raises(InputError, match="risk-parity cannot keep max_assets, min_position"):
        solved(normal(returns), max_assets=2, min_position=0.1)
    with pytest.raises(NotFoundError, match="share of risk to A1"):
        solved(normal(returns * [1, 0, 1]))
    with pytest.raises(NotFoundError, match="hedge each other"):
        solved(normal(np.column_stack((returns, -returns[:, 0]))))
