from dataclasses import replace

import numpy as np
import pytest

from portopt import Mandate
from portopt._vocabulary import ObjectiveName, Status
from portopt.mandate._compile import compile_mandate
from portopt.mandate._constraints import Constraints
from portopt.risk._forecast import ParametricForecast
from portopt.solvers import _highs
from portopt.solvers._greedy import greedy
from portopt.solvers._objectives import objective_named
from portopt.solvers._optimiser import Optimiser
from portopt.solvers.parametric import _solver
from portopt.solvers.parametric._active_set import ActiveSet
from portopt.solvers.parametric._conic import ConicProblems
from portopt.solvers.parametric._solver import ParametricSolver
from tests.support import goal_of, names, position, random_mandate, random_returns

KINDS = {
    "plain": lambda r: r,
    "cash": lambda r: np.column_stack((r[:, 1:], np.full(len(r), 1e-4))),
    "duplicate": lambda r: np.column_stack((r[:, 1:], r[:, 1])),
    "relative to a benchmark": lambda r: r - r.mean(axis=1, keepdims=True),
}


def forecast_of(returns):
    return ParametricForecast(returns.mean(axis=0), np.cov(returns.T), 4.0)


@pytest.fixture
def unaided(monkeypatch):
    """Take away cvxpy, HiGHS and DAQP."""
    monkeypatch.setattr(ParametricSolver, "_conic", None)
    monkeypatch.setattr(_highs, "Program", None)
    monkeypatch.setattr(_solver, "Quadratic", None)


@pytest.mark.usefixtures("unaided")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_every_objective_matches_cvxpy_with_and_without_a_cap(kind, seed):
    random = np.random.default_rng(seed)
    assets = (4, 9, 15, 30)[seed]
    forecast = forecast_of(KINDS[kind](random_returns(random, 300, assets)))
    mandate, held, _ = random_mandate(random, assets)
    if seed % 2:  # no bounds, so that the riskless portfolio is within reach, and a flow
        mandate, held = Mandate(), held * (0.9, 1.1)[seed // 2]
    rulebook = compile_mandate(mandate.model_copy(update={"cost_bps": 4}), names(assets))
    goal = goal_of(0.99, risk_free=1.5e-4, from_mean=seed == 2)
    q, k = forecast.multipliers(0.99)
    drift = 0 * forecast.mean if goal.from_mean else forecast.mean
    for objective in sorted(
        set(ObjectiveName) - {ObjectiveName.MAX_OMEGA, ObjectiveName.RISK_PARITY}
    ):
        day = Optimiser(
            ParametricSolver(forecast, replace(goal, objective=objective_named(objective))),
            rulebook,
            position(held),
        )
        conic = ConicProblems(forecast.covariance, drift, k if objective == "min-cvar" else q)
        free = day.with_cap(None).solve()
        if free.status != Status.OPTIMAL:
            assert objective == ObjectiveName.MAX_RATIO  # which has no maximum, or nothing to earn
            continue
        cap = (day.solver.var(free.weights) + day.least_var().bound) / 2 + 1e-6
        if objective == ObjectiveName.MAX_RATIO:
            excess = day.limits.gain(forecast.mean - goal.risk_free)
            pairs = [(free, conic.max_ratio(day.limits, excess))]
        elif objective == ObjectiveName.MAX_RETURN:
            pairs = [(day.with_cap(cap).solve(), conic.max_return(day.limits, day.gain, cap))]
        else:
            pairs = [
                (day.with_cap(x).solve(), conic.min_risk(day.penalised, x and (q, x)))
                for x in (None, cap)
            ]
        for found, reference in pairs:
            assert found.status == Status.OPTIMAL and day.limits.violation(found.weights) < 1e-9
            assert day.measure(found.weights, objective_named(objective)) == pytest.approx(
                day.measure(reference, objective_named(objective)), rel=1e-5, abs=1e-8
            )


def test_omega_under_a_cap_and_costs_matches_a_fine_grid():
    forecast = forecast_of(random_returns(np.random.default_rng(5), 300, 3))
    held, rulebook = np.full(3, 1 / 3), compile_mandate(Mandate(cost_bps=10), names(3))
    day = Optimiser(
        ParametricSolver(forecast, goal_of(0.99, "max-omega", 4e-4)), rulebook, position(held)
    )
    cap = (day.solver.var(day.with_cap(None).solve().weights) + day.least_var().bound) / 2
    best = day.with_cap(cap).solve().weights
    grid = np.vstack((best, np.random.default_rng(0).dirichlet(np.ones(3), 200_000)))
    deviation = np.sqrt(((grid @ forecast.covariance) * grid).sum(axis=1))
    sharpe = (grid @ forecast.mean - np.abs(grid - held).sum(axis=1) / 21e3 - 4e-4) / deviation
    allowed = forecast.multipliers(0.99)[0] * deviation - grid @ forecast.mean <= cap + 1e-12
    assert allowed[0] and allowed.sum() > 100
    assert sharpe[allowed].argmax() == 0


@pytest.mark.usefixtures("unaided")
@pytest.mark.parametrize("objective", list(ObjectiveName))
def test_the_answer_does_not_depend_on_the_start(objective):
    random = np.random.default_rng(1)
    forecast = forecast_of(random_returns(random, 400, 70))
    mandate, goal = random_mandate(random, 70, trading=False)[0], goal_of(0.99, objective)
    rulebook = compile_mandate(mandate, names(70), {"max_var": 0.012})
    starts = None, np.eye(70)[3], random.dirichlet(np.ones(70))
    cold, *warm = (Optimiser(ParametricSolver(forecast, goal, x), rulebook).solve() for x in starts)
    for found in warm:
        np.testing.assert_allclose(found.weights, cold.weights, atol=1e-9)


@pytest.mark.parametrize("kind", ["cash", "relative to a benchmark"])
def test_a_riskless_portfolio_is_found_without_dust(kind, monkeypatch):
    monkeypatch.setattr(ParametricSolver, "_conic", None)
    forecast = forecast_of(KINDS[kind](random_returns(np.random.default_rng(2), 300, 12)))
    weights = ParametricSolver(forecast, goal_of(0.99)).min_var(Constraints.long_only(12))
    expected = np.eye(12)[-1] if kind == "cash" else np.full(12, 1 / 12)
    np.testing.assert_allclose(weights, expected, atol=1e-12)


def test_the_check_by_duality_refuses_an_answer_that_stopped_early(monkeypatch):
    forecast = forecast_of(random_returns(np.random.default_rng(3), 300, 8))
    rulebook, held = compile_mandate(Mandate(cost_bps=2), names(8)), np.full(8, 1 / 8)

    def solve():
        day = Optimiser(ParametricSolver(forecast, goal_of(0.99)), rulebook, position(held))
        return day.solve().bound, "_conic" in vars(day.solver)

    ratio, handed_over = solve()
    assert not handed_over
    monkeypatch.setattr(ActiveSet, "_release", lambda *_: False)
    assert solve() == (pytest.approx(ratio, rel=1e-7), True)


@pytest.mark.parametrize("seed", range(10))
def test_the_highest_return_matches_highs(seed):
    random = np.random.default_rng(seed)
    forecast = forecast_of(random_returns(random, 100, 10))
    mandate, held, _ = random_mandate(random, 10)
    if seed % 2:
        mandate = Mandate(max_weight=0.3, min_weight=0.02, cost_bps=50)
    limits = compile_mandate(mandate, names(10)).constraints(position(held))
    gain = limits.gain(forecast.mean)
    assert (greedy(limits, gain) is not None) == bool(seed % 2)
    ours = ParametricSolver(forecast, goal_of(0.99)).highest(limits, gain)
    theirs = _highs.Program.over(limits, -1e3 * gain).solve().x
    assert gain @ ours == pytest.approx(gain @ theirs, abs=1e-12)


@pytest.mark.usefixtures("unaided")
def test_holdings_that_are_best_at_their_own_var_are_left_exactly_as_they_are():
    rulebook = compile_mandate(Mandate(cost_bps=20, max_var=0.02), names(40))
    for seed in range(20):
        forecast = forecast_of(random_returns(np.random.default_rng(seed), 300, 40))
        goal = goal_of(0.99, "max-return")
        held = Optimiser(ParametricSolver(forecast, goal), rulebook).solve().weights
        solver = ParametricSolver(forecast, goal)
        found = Optimiser(solver, rulebook, position(held)).with_cap(solver.var(held)).solve()
        np.testing.assert_array_equal(found.weights, held)


@pytest.mark.parametrize("objective", ["max-ratio", "min-var", "min-cvar", "max-omega"])
@pytest.mark.parametrize(("rate", "from_mean"), [(0.0, False), (3e-4, False), (3e-4, True)])
def test_a_day_without_rules_is_solved_near_yesterdays_assets(
    objective, rate, from_mean, monkeypatch
):
    forecast = forecast_of(random_returns(np.random.default_rng(4), 300, 12))
    goal, rulebook = (
        goal_of(0.99, objective, rate, from_mean=from_mean),
        compile_mandate(None, names(12)),
    )
    cold = Optimiser(ParametricSolver(forecast, goal), rulebook).solve()
    monkeypatch.setattr(_solver, "Quadratic", None)
    start = cold.weights.copy()  # but for one asset too many, and one too few
    start[[start.argmin(), np.where(start > 0, start, 1).argmin()]] = 0.1, 0.0
    warm = Optimiser(ParametricSolver(forecast, goal, start / start.sum()), rulebook).solve()
    np.testing.assert_allclose(warm.weights, cold.weights, atol=1e-9)
    assert (warm.bound or 0) == pytest.approx(cold.bound or 0, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_gain_without_risk_is_found_where_days_are_too_few(seed):
    random = np.random.default_rng(seed)
    returns = random_returns(random, 300, 15)
    forecast = ParametricForecast(returns.mean(axis=0), np.cov(returns[: 3 + seed % 4].T))
    solver = ParametricSolver(
        forecast, goal_of(0.99, from_mean=True), random.dirichlet(np.ones(15))
    )
    limits = Constraints.long_only(15)
    weights = solver.max_ratio(limits)
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1, abs=1e-9)
    reference = ConicProblems(forecast.covariance, np.zeros(15), 1.0).max_ratio(
        limits, forecast.mean
    )
    risks = [solver.var(found) / (forecast.mean @ found) for found in (weights, reference)]
    assert risks[0] == pytest.approx(risks[1], rel=1e-6, abs=1e-4)
