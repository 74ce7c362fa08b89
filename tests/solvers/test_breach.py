import cvxpy as cp
import numpy as np
import pytest

from portopt import InfeasibleError, Mandate
from portopt._vocabulary import Status
from portopt.mandate._compile import compile_mandate
from portopt.risk._forecast import ParametricForecast, ScenarioForecast
from portopt.solvers._breach import nearest
from portopt.solvers._select import solver_for
from tests.support import goal_of, names, position, random_returns

#: Three risky assets, each earning more than the last, and a calm one.
FORECAST = ParametricForecast(np.array([2, 4, 6, 1]) * 1e-4, np.diag([4, 4, 4, 0.1]) * 1e-4)


def mend(held, objective="max-return", forecast=FORECAST, fixed=None, **rules):
    rulebook = compile_mandate(Mandate(**rules), names(len(held)))
    solver = solver_for(forecast, goal_of(0.99, objective), [0], None, rulebook)
    return nearest(solver, rulebook, position(held, fixed))


def test_one_trade_mends_a_position_and_var_together():
    found = mend([0.7, 0.1, 0.1, 0.1], max_weight=0.4, max_turnover=0.2, max_var=0.01)
    np.testing.assert_allclose(found.weights, [0.6, 0.1, 0.1, 0.2], atol=1e-8)
    assert found.status == Status.BREACH
    assert len(found.notes) == 1 and "max_weight, max_var" in str(found.notes[0])


def test_within_the_var_cap_the_freedom_left_goes_to_the_objective():
    found = mend([0.7, 0.1, 0.1, 0.1], max_weight=0.4, max_turnover=0.2, max_var=0.1)
    np.testing.assert_allclose(found.weights, [0.6, 0.1, 0.2, 0.1], atol=1e-8)


def test_of_two_breaches_the_objective_chooses_which_to_mend():
    for mean, expected in (([2, 4, 6, 1], [0.4, 0.5]), ([4, 2, 6, 1], [0.5, 0.4])):
        forecast = ParametricForecast(np.array(mean) * 1e-4, FORECAST.covariance)
        found = mend([0.5, 0.5, 0, 0], forecast=forecast, max_weight=0.3, max_turnover=0.2)
        np.testing.assert_allclose(found.weights, [*expected, 0.1, 0], atol=1e-8)


def test_deepening_var_to_mend_a_position_is_said():
    found = mend([0.1, 0.1, 0.1, 0.7], max_weight=0.4, max_turnover=0.2, max_var=0.005)
    assert found.weights[3] == pytest.approx(0.6)
    assert "takes max_var from" in str(found.notes[1])


def test_the_cap_on_var_comes_before_the_floor_on_return():
    found = mend([0.25] * 4, "min-var", max_var=0.015, min_return=5e-4)
    assert FORECAST.risk(found.weights, 0.99)[0] == pytest.approx(0.015)
    assert str(found.notes[0]).endswith("breaks min_return.")


def test_a_holding_that_cannot_be_traded_stays_and_the_rest_of_its_group_goes():
    fixed, groups = np.array([0.5, *[np.nan] * 3]), {"g": {"assets": ["A0", "A2"], "max": 0.3}}
    found = mend([0.5, 0.2, 0.2, 0.1], fixed=fixed, groups=groups)
    np.testing.assert_allclose(found.weights, [0.5, 0.5, 0, 0], atol=1e-8)


def test_too_many_holdings_are_sold_down_day_by_day_smallest_first():
    rules = {"max_assets": 2, "min_position": 0.1, "max_turnover": 0.2}
    first = mend([0.5, 0.09, 0.06, 0.35], **rules)
    assert first.status == Status.BREACH and "max_assets" in str(first.notes[0])
    assert first.weights[1:3].sum() == pytest.approx(0.05)
    assert np.count_nonzero(mend(first.weights, **rules).weights) <= 2


def test_a_small_holding_that_a_group_needs_is_not_the_one_sold():
    groups = {"g": {"assets": ["A2"], "min": 0.05}}
    found = mend([0.5, 0.1, 0.05, 0.35], max_assets=3, max_turnover=0.1, groups=groups)
    assert found.weights[1] == pytest.approx(0.05) and found.weights[2] >= 0.05 - 1e-9
    with pytest.raises(InfeasibleError, match="max_assets"):
        mend([0.25] * 4, max_assets=2, max_weight=0.4, max_turnover=0.1)


def test_rules_that_conflict_whatever_is_held_still_raise():
    with pytest.raises(InfeasibleError, match="4 assets at 20% can hold only 80%"):
        mend([0.25] * 4, max_weight=0.2, max_turnover=0.1)


def test_scenario_models_reduce_a_breach_too():
    returns = random_returns(np.random.default_rng(0), 300, 4)
    forecast, held = ScenarioForecast(returns.mean(axis=0), returns), np.array([0.7, 0.1, 0.1, 0.1])
    found = mend(held, forecast=forecast, max_weight=0.4, max_turnover=0.2, max_var=1e-3)
    moves = [held + 0.1 * (np.eye(4)[at] - np.eye(4)[0]) for at in (1, 2, 3)]
    assert found.weights[0] == pytest.approx(0.6)
    assert (
        forecast.risk(found.weights, 0.99)[0]
        <= min(forecast.risk(w, 0.99)[0] for w in moves) + 1e-9
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_order_of_mending_matches_cvxpy(seed):
    random = np.random.default_rng(seed)
    returns, held = random_returns(random, 300, 8), random.dirichlet(np.full(8, 0.4))
    forecast = ParametricForecast(returns.mean(axis=0), np.cov(returns.T))
    groups = {
        "a": {"assets": names(8)[:4], "max": 0.35},
        "b": {"assets": names(8)[3:6], "min": 0.4},
    }
    rules = {"max_weight": 0.2, "min_weight": 0.02, "groups": groups, "max_var": 1e-4}
    found = mend(held, forecast=forecast, max_turnover=(turnover := 0.05 + 0.1 * seed), **rules)

    w = cp.Variable(8, nonneg=True)
    breaches = cp.pos(cp.hstack([w - 0.2, 0.02 - w, cp.sum(w[:4]) - 0.35, 0.4 - cp.sum(w[3:6])]))
    w.value = held
    kept = [cp.sum(w) == 1, cp.norm1(w - held) <= turnover, breaches <= breaches.value]
    least = cp.Problem(cp.Minimize(cp.sum(breaches)), kept).solve(cp.CLARABEL)
    var = 2.3263478740408408 * cp.norm(np.linalg.cholesky(forecast.covariance).T @ w)
    var -= forecast.mean @ w
    least_risky = cp.Problem(cp.Minimize(100 * var), [*kept, cp.sum(breaches) <= least + 1e-7])
    least_risky.solve(cp.CLARABEL)
    w.value = found.weights
    assert max(np.max(rule.violation()) for rule in kept) < 1e-8
    assert breaches.value.sum() == pytest.approx(least, abs=1e-7)
    assert 100 * var.value == pytest.approx(least_risky.solution.opt_val, rel=1e-5)
