from dataclasses import replace

import numpy as np
import pytest

from portopt.mandate._constraints import Constraints
from portopt.risk._forecast import ParametricForecast
from portopt.solvers._frontier import trace
from portopt.solvers.parametric._conic import ConicProblems
from portopt.solvers.parametric._solver import ParametricSolver
from tests.support import choice, goal_of, random_mandate, random_returns


def forecast_of(returns, dof=None):
    return ParametricForecast(returns.mean(axis=0), np.atleast_2d(np.cov(returns.T)), dof)


@pytest.mark.parametrize("seed", range(20))
def test_fast_path_matches_cvxpy(seed):
    random = np.random.default_rng(seed)
    assets = 80 if seed % 10 == 0 else random.integers(2, 15)
    returns = random_returns(random, 400, assets)
    if seed % 4 == 1:
        returns[:, -1] = returns[:, 0]
    forecast = forecast_of(returns, dof=random.choice([None, 4.0]))
    mandate, held, _ = random_mandate(random, assets, seed % 3 == 0) if seed % 2 else [None] * 3
    goal = goal_of(0.99, risk_free=random.choice([0, 1e-4, -2e-5]), from_mean=seed % 5 == 0)
    day = choice(forecast, goal, mandate, held)
    var, limits = day.solver.var, day.limits
    drift = 0 * forecast.mean if goal.from_mean else forecast.mean
    reference = ConicProblems(forecast.covariance, drift, forecast.multipliers(0.99)[0])

    least_risky = day.least_var().weights
    assert var(least_risky) == pytest.approx(var(reference.min_risk(limits)), rel=1e-6)
    cap = 1.05 * var(least_risky)
    assert day.earns(day.with_cap(cap).max_return(least_risky).weights) == pytest.approx(
        day.earns(reference.max_return(limits, day.gain, cap)), rel=1e-5
    )
    best = day.solve()
    other = reference.max_ratio(limits, limits.gain(forecast.mean - goal.risk_free))
    assert best.status == "optimal"
    assert best.bound == pytest.approx((day.earns(other) - goal.risk_free) / var(other), rel=1e-6)
    assert "_conic" not in vars(day.solver), "the fast path handed over to cvxpy"


def test_two_assets_match_a_fine_grid():
    forecast = ParametricForecast(np.array([3e-4, 8e-4]), np.array([[1e-5, 4e-6], [4e-6, 2e-4]]))
    grid = np.linspace(0, 1, 200_001)
    weights = np.column_stack([grid, 1 - grid])
    gain = weights @ forecast.mean
    var = 2.3263478740408408 * np.sqrt(((weights @ forecast.covariance) * weights).sum(1)) - gain
    best = choice(forecast, goal_of(0.99, risk_free=2e-4)).solve().weights
    assert best[0] == pytest.approx(grid[((gain - 2e-4) / var).argmax()], abs=1e-5)
    least_risky = choice(forecast, goal_of(0.99, "min-var")).solve().weights
    assert least_risky[0] == pytest.approx(grid[var.argmin()], abs=1e-5)


def test_from_the_mean_the_weights_ignore_confidence_and_distribution():
    forecast = forecast_of(random_returns(np.random.default_rng(1), 300, 6))
    goal = goal_of(0.95, risk_free=1e-4, from_mean=True)
    other = choice(replace(forecast, dof=3.0), replace(goal, confidence=0.999)).solve()
    np.testing.assert_allclose(choice(forecast, goal).solve().weights, other.weights, atol=1e-12)


def test_no_frontier_point_beats_the_chosen_portfolio():
    forecast = forecast_of(random_returns(np.random.default_rng(2), 300, 9))
    day = choice(forecast, goal_of(0.99, risk_free=1e-4))
    best = day.solve()
    points = [point.weights for point in trace(day, 50, best.weights)]
    gains, risks = np.array([(day.earns(w), day.solver.var(w)) for w in points]).T
    assert len(points) == 50
    assert (np.diff(gains) > 0).all() and (np.diff(risks) > 0).all()
    assert gains[-1] == pytest.approx(forecast.mean.max(), rel=1e-9)
    assert ((gains - 1e-4) / risks).max() <= best.bound + 1e-12


@pytest.mark.parametrize("number", [1, 5])
def test_or_library_frontiers(reference_data, number):
    numbers = (reference_data / "published" / f"port{number}.txt").read_text().split()
    n = int(numbers[0])
    mean, deviation = np.array(numbers[1 : 1 + 2 * n], dtype=float).reshape(n, 2).T
    i, j, rho = np.array(numbers[1 + 2 * n :], dtype=float).reshape(-1, 3).T
    correlation = np.zeros((n, n))
    correlation[i.astype(int) - 1, j.astype(int) - 1] = rho
    correlation = correlation + correlation.T - np.eye(n)
    covariance = correlation * np.outer(deviation, deviation)
    solver = ParametricSolver(ParametricForecast(mean, covariance), goal_of(0.99, from_mean=True))
    for target, variance in np.loadtxt(reference_data / "published" / f"portef{number}.txt")[::9]:
        weights = solver.min_var(Constraints.long_only(n).with_floor(mean, target - 1e-13))
        assert weights @ covariance @ weights == pytest.approx(variance, rel=1e-5)
