import time
from itertools import combinations, pairwise

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import portopt
from portopt import Mandate
from portopt.account._costs import PRICE_OF_RISK
from portopt.mandate._constraints import Constraints
from portopt.risk._forecast import ScenarioForecast
from portopt.solvers._frontier import trace
from portopt.solvers.scenario._exact import _Attempt
from portopt.solvers.scenario._milp import tight_margins
from portopt.solvers.scenario._simplex import LP, SOLVED, new_basis, reset, solve
from tests.support import brute_force, choice, goal_of, random_returns, sample_var


def forecast_of(returns):
    return ScenarioForecast(returns.mean(axis=0), returns)


def tiny_problem(seed):
    """Twelve scenarios, of which two may exceed VaR; odd seeds add caps and a group limit."""
    random = np.random.default_rng(seed)
    returns = random_returns(random, 12, 4)
    if seed % 3 == 0:
        returns = returns.round(2)  # many ties
    returns = returns - returns.mean(axis=0) + random.uniform(2e-4, 8e-4, 4)
    if seed % 2 == 0:
        return returns, None, np.empty((0, 4)), np.empty(0)
    mandate = Mandate(max_weight=0.45, groups={"g": {"assets": ["A0", "A1"], "min": 0.3}})
    return returns, mandate, np.vstack([np.eye(4), [-1, -1, 0, 0]]), np.array([0.45] * 4 + [-0.3])


def achieved(day, weights):
    return day.measure(weights, day.goal.objective)


CONFIDENCE = 1 - 2 / 12


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("objective", ["min-var", "max-ratio", "max-return", "capped"])
def test_search_and_both_proofs_agree_with_brute_force(seed, objective):
    returns, mandate, rows, limits = tiny_problem(seed)
    forecast, cap = forecast_of(returns), None
    if objective in ("max-return", "capped"):
        least = brute_force(returns, 2, "min-var", rows, limits)
        cap = least + 0.1 * abs(least)
    objective = objective.replace("capped", "max-ratio")
    expected = brute_force(returns, 2, objective, rows, limits, 1e-4, cap)
    day = choice(forecast, goal_of(CONFIDENCE, objective, 1e-4), mandate, max_var=cap)
    found = day.solve()
    if objective == "max-ratio" and expected < 0:
        assert found.status == "unbounded-ratio"
        return
    assert found.status == "best-found"
    assert achieved(day, found.weights) == pytest.approx(expected, rel=1e-6, abs=1e-10)

    # Each prover must find the optimum itself, from a poor portfolio.
    poor = day.least_var().weights if cap is not None else np.full(4, 0.25)
    for prover in ("branch", "mixed_integer"):
        attempt, deadline = _Attempt(day.solver, day.limits, objective, cap, poor), np.inf
        if prover == "branch":
            attempt.branch(deadline, deadline)
        else:
            attempt.mixed_integer(time.monotonic() + 600)
        proof = attempt.result()
        assert proof.proven, prover
        assert achieved(day, proof.weights) == pytest.approx(expected, rel=2e-4, abs=1e-7), prover
        assert proof.bound == pytest.approx(expected, rel=2e-4, abs=1e-7), prover


@pytest.mark.parametrize("objective", ["min-var", "min-cvar"])
def test_the_toll_on_trading_is_added_to_the_risk(objective):
    returns, held = tiny_problem(0)[0], np.array([0.1, 0.2, 0.3, 0.4])
    mandate, tolls = Mandate(cost_bps=20), 20e-4 / 21 / PRICE_OF_RISK
    w, kept = cp.Variable(4, nonneg=True), cp.Parameter(12)
    losses = -100 * returns @ w
    risk = cp.max(losses - kept) if objective == "min-var" else cp.sum_largest(losses, 2) / 2
    program = cp.Problem(cp.Minimize(risk + 100 * tolls * cp.norm1(w - held)), [cp.sum(w) == 1])
    values = []
    for aside in combinations(range(12), 2 if objective == "min-var" else 0):
        kept.value = 100.0 * np.isin(np.arange(12), aside)
        values.append(program.solve(cp.CLARABEL) / 100)
    day = choice(forecast_of(returns), goal_of(CONFIDENCE, objective, exact=600), mandate, held)
    found = day.solve()
    assert found.status == "optimal"
    assert achieved(day, found.weights) == pytest.approx(min(values), rel=1e-5)
    if objective == "min-var":
        attempt = _Attempt(day.solver, day.penalised, objective, None, held)
        attempt.mixed_integer(time.monotonic() + 600)
        assert attempt.result().bound == pytest.approx(min(values), rel=2e-4)


def test_one_solver_follows_a_moving_cap():
    returns, _, rows, limits = tiny_problem(2)
    day = choice(forecast_of(returns), goal_of(CONFIDENCE, "max-return"))
    least = day.solver.var(day.least_var().weights)
    for cap in least + abs(least) * np.array([0.5, 0.45, 0.1]):
        expected = brute_force(returns, 2, "max-return", rows, limits, cap=cap)
        assert day.earns(day.with_cap(cap).solve().weights) == pytest.approx(expected, rel=1e-6)


def test_out_of_time_the_answer_is_not_called_optimal_and_is_no_worse():
    forecast = forecast_of(random_returns(np.random.default_rng(0), 600, 12))
    searched = choice(forecast, goal_of(0.9, "min-var"))
    tried = choice(forecast, goal_of(0.9, "min-var", exact=1e-6))
    answer = tried.solve()
    assert answer.status == "best-found"
    assert "No proof" in str(answer.notes[-1])
    assert answer.bound < tried.solver.var(answer.weights)
    assert tried.solver.var(answer.weights) <= searched.solver.var(searched.solve().weights)


def test_tight_margins_hold_for_every_portfolio():
    random = np.random.default_rng(0)
    losses = -random_returns(random, 60, 5)
    portfolios = losses @ random.dirichlet(np.full(5, 0.3), 2000).T
    beyond = portfolios - np.sort(portfolios, axis=0)[-4]
    assert (beyond.max(axis=1) <= tight_margins(losses, 3, np.inf) + 1e-15).all()


@pytest.mark.parametrize("seed", range(5))
def test_warm_simplex_matches_highs_as_rows_come_and_go(seed):
    random = np.random.default_rng(seed)
    matrix = np.vstack([random.normal(size=(8, 62)), -np.ones(62)])
    matrix[:, 0], matrix[:, 1] = np.append(np.ones(8), 0), np.append(-np.ones(8), 0)
    limits, cost = np.append([1.0, -1.0], np.full(60, -5.0)), np.append(np.full(8, 1e-9), 1)
    lp = LP(matrix, limits, cost, np.zeros(62), np.empty(62), np.array([62, 0]))
    basis = new_basis(9)
    reset(lp, basis)
    for _ in range(10):
        lp.aside[2:] = np.where(random.random(60) < 0.3, -np.inf, 0)
        assert solve(lp, basis, np.inf) == SOLVED
        expected = linprog(cost, matrix.T[lp.aside == 0], limits[lp.aside == 0]).fun
        assert cost @ basis.z == pytest.approx(expected, abs=1e-8)


def test_same_seed_same_weights_and_better_than_minimum_cvar():
    returns = random_returns(np.random.default_rng(3), 500, 10)
    first, again, cvar = (
        choice(forecast_of(returns), goal_of(0.95, objective), seed=7).solve().weights
        for objective in ("min-var", "min-var", "min-cvar")
    )
    assert np.array_equal(first, again)
    assert sample_var(returns, first, 0.95) < 0.97 * sample_var(returns, cvar, 0.95)


@pytest.mark.parametrize("days", [150, 2000])
def test_cvar_and_omega_match_their_textbook_programs(days):
    returns = random_returns(np.random.default_rng(4), days, 5)
    forecast, w, level = forecast_of(returns), cp.Variable(5, nonneg=True), cp.Variable()
    shortfall = level + cp.sum(cp.pos(-100 * returns @ w - level)) / (0.05 * days)
    least = cp.Problem(cp.Minimize(shortfall), [cp.sum(w) == 1]).solve(cp.CLARABEL) / 100
    found = choice(forecast, goal_of(0.95, "min-cvar")).solve()
    assert found.status == "optimal"
    assert forecast.risk(found.weights, 0.95)[1] == pytest.approx(least, rel=1e-6)

    excess = 100 * (returns - 1e-4)
    program = cp.Problem(cp.Minimize(cp.sum(cp.neg(excess @ w))), [excess.sum(axis=0) @ w == 1])
    earned = excess @ choice(forecast, goal_of(0.95, "max-omega", 1e-4)).solve().weights
    omega = earned.clip(0).sum() / (-earned).clip(0).sum()
    assert omega == pytest.approx(1 + 1 / program.solve(cp.CLARABEL), rel=1e-6)


def test_frontier_is_undominated_and_below_the_cvar_frontier():
    returns = random_returns(np.random.default_rng(5), 400, 8)
    forecast = forecast_of(returns)
    day = choice(forecast, goal_of(0.95))
    points = [point.weights for point in trace(day, 20, day.solve().weights)]
    figures = [(day.earns(w), sample_var(returns, w, 0.95)) for w in points]
    assert len(points) == 20
    assert all(a[0] < b[0] and a[1] < b[1] for a, b in pairwise(figures))
    for gain, var in figures:
        limits = Constraints.long_only(8).with_floor(forecast.mean, gain - 1e-12)
        assert var <= sample_var(returns, day.solver.min_cvar(limits), 0.95) + 1e-9


@pytest.mark.parametrize("row", range(6))
def test_proven_instances(reference_data, row):
    case = pd.read_csv(reference_data / "scenario_var_instances.csv").iloc[row]
    returns = portopt.read_returns(reference_data / "markets" / case.data).loc[: case.end]
    returns = returns.iloc[-case.days :, : case.assets].to_numpy()
    found = choice(forecast_of(returns), goal_of(case.confidence, "min-var", exact=600)).solve()
    assert found.status == "optimal"
    assert sample_var(returns, found.weights, case.confidence) == pytest.approx(case.min_var, 2e-4)
