"""Factor forms and block pivoting reach the optimum of single steps on the whole matrix."""

import numpy as np
import pytest

import portopt
from estimators.covariance._matrix import FactorMatrix
from portopt import Mandate
from portopt._vocabulary import ObjectiveName, Status
from portopt.risk._forecast import ParametricForecast
from portopt.solvers.parametric import _solver
from portopt.solvers.parametric._active_set import ActiveSet
from portopt.solvers.parametric._conic import ConicProblems
from portopt.solvers.parametric._equations import solve
from portopt.solvers.parametric._pivoting import PivotingSet
from tests.support import breach, choice, goal_of, names

N = 260


def factor_matrix(random):
    betas, own = random.normal(0.2, 0.5, (N, 3)), random.uniform(1e-4, 4e-4, N)
    return FactorMatrix(("a", "b", "c"), betas, 1e-5 * (np.eye(3) + 0.3), own)


def test_equations_in_factor_form_allow_assets_without_specific_risk():
    random = np.random.default_rng(0)
    matrix = factor_matrix(random)
    matrix.own[:2] = matrix.loadings[0] = 0.0
    tight, sides = random.normal(size=(2, N)), random.normal(size=(3, N + 2))
    whole = solve(matrix.dense(), 1e4, tight, sides)
    np.testing.assert_allclose(solve(matrix, 1e4, tight, sides), whole, atol=1e-8)


@pytest.mark.parametrize("turnover", [None, 0.3])
@pytest.mark.parametrize(
    "objective", [ObjectiveName.MIN_VAR, ObjectiveName.MAX_RATIO, ObjectiveName.MAX_RETURN]
)
def test_pivoting_finds_the_same_portfolio(objective, turnover, monkeypatch):
    random, pivot, reached = np.random.default_rng(1), PivotingSet._pivot, []
    matrix, mean = factor_matrix(random), random.normal(5e-4, 1e-4, N)
    held, groups = random.dirichlet(np.full(N, 9)), {"g": {"assets": names(90), "max": 0.3}}
    mandate = Mandate(max_weight=0.01, cost_bps=5, max_turnover=turnover, groups=groups)
    cap = None
    if objective == ObjectiveName.MAX_RETURN:
        cap = ParametricForecast(mean, matrix).risk(held, 0.99)[0]
    goal = goal_of(0.99, objective=objective)
    monkeypatch.setattr(_solver.ParametricSolver, "_conic", None)
    monkeypatch.setattr(PivotingSet, "_pivot", lambda *x: reached.append(pivot(*x)) or reached[-1])
    found = choice(ParametricForecast(mean, matrix), goal, mandate, held).with_cap(cap).solve()
    monkeypatch.setattr(_solver, "PivotingSet", ActiveSet)
    plain = (
        choice(ParametricForecast(mean, matrix.dense()), goal, mandate, held).with_cap(cap).solve()
    )
    assert any(reached)
    assert found.status == Status.OPTIMAL
    assert breach(mandate, found.weights, held) < 1e-9
    np.testing.assert_allclose(found.weights, plain.weights, atol=1e-7)


def test_the_conic_solver_takes_a_factor_form():
    random = np.random.default_rng(2)
    forecast = ParametricForecast(random.normal(5e-4, 1e-4, N), factor_matrix(random))
    day = choice(forecast, goal_of(0.99, objective=ObjectiveName.MIN_VAR), Mandate(max_weight=0.01))
    conic = ConicProblems(forecast.matrix, forecast.mean, forecast.multipliers(0.99)[0])
    np.testing.assert_allclose(
        conic.min_risk(day.limits), day.with_cap(None).solve().weights, atol=1e-6
    )


def test_a_walk_never_forms_the_whole_matrix(monkeypatch):
    monkeypatch.setattr(FactorMatrix, "dense", None)
    returns = portopt.simulate_market(N, 200)
    for mandate in (None, {"max_weight": 0.02, "cost_bps": 10, "max_turnover": 0.1}):
        options = {"start": returns.index[-3], "mandate": mandate, "points": 3, "jobs": 1}
        result = portopt.run_backtest(returns, model="factor-t", **options)
        assert (result.daily["status"] == "optimal").all()
