from functools import partial
from itertools import combinations, pairwise

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import portopt
from portopt import InfeasibleError, Mandate
from portopt.account._costs import PRICE_OF_RISK
from portopt.risk._forecast import ParametricForecast, ScenarioForecast
from portopt.solvers._frontier import trace
from portopt.solvers._objectives import objective_named
from tests import support
from tests.support import breach, brute_force, goal_of, random_returns

GROUP = {"g": {"assets": ["A0", "A1"], "min": 0.25}}


def day(forecast, goal, mandate, held=None, start=None, fixed=None, **stated):
    held = np.zeros(len(fixed)) if held is None and fixed is not None else held
    return support.choice(forecast, goal, mandate, held, start=start, frozen=fixed, **stated)


def normal(returns):
    return ParametricForecast(returns.mean(axis=0), np.cov(returns.T))


def sampled(returns, **more):
    return ScenarioForecast(returns.mean(axis=0), returns, **more)


def alike_returns(seed, days, assets):
    """Assets of similar risk and return, so that a free optimum holds most of them."""
    random = np.random.default_rng(seed)
    returns = random_returns(random, days, assets)
    returns = (returns - returns.mean(axis=0)) / returns.std(axis=0)
    return returns * random.uniform(0.009, 0.012, assets) + random.uniform(6e-4, 12e-4, assets)


def assert_kept(mandate, weights, held=None):
    assert breach(mandate, weights, held) < 1e-8
    assert np.count_nonzero(weights) <= (mandate.max_assets or len(weights))
    assert weights[weights > 0].min() >= (mandate.min_position or 0) - 1e-9


def subsets(assets, most):
    for size in range(1, most + 1):
        for chosen in combinations(range(assets), size):
            yield np.isin(np.arange(assets), chosen) * 1.0


def enumerated(returns, objective, cap, held, scenarios=False):
    """Solve by cvxpy, in percent, on every set of up to 3 of 5 assets under `TRADED`."""
    returns, y, on = 100 * returns, cp.Variable(5, nonneg=True), cp.Parameter(5)
    total, mean, q = cp.sum(y), returns.mean(axis=0), norm.ppf(0.95)
    traded = cp.norm1(y - total * held)
    cost = 100 * 2e-4 / 21 * traded
    deviation = cp.norm(np.linalg.cholesky(np.cov(returns.T)).T @ y)
    var, shortfall = q * deviation - mean @ y, norm.pdf(q) / 0.05 * deviation - mean @ y
    if scenarios:
        shortfall = cp.sum_largest(-returns @ y, len(returns) // 20) / (len(returns) // 20)
        deviation = cp.sum(cp.neg(returns @ y)) / len(returns)
    rules = [y >= 0.2 * total * on, y <= 0.6 * total * on, y[0] + y[1] >= 0.25 * total]
    rules += [traded <= 1.1 * total, *([] if cap is None else [var <= 100 * cap * total])]
    rules.append(mean @ y - cost >= 1 if objective in ("max-ratio", "max-omega") else total == 1)
    value = {
        "min-var": var + cost / PRICE_OF_RISK,
        "min-cvar": shortfall + cost / PRICE_OF_RISK,
        "max-return": cost - mean @ y,
        "max-ratio": var,
        "max-omega": deviation,
    }[objective]
    problem, best = cp.Problem(cp.Minimize(value), rules), (np.inf, None)
    for on.value in subsets(5, 3):
        if on.value.sum() > 1 and problem.solve(cp.CLARABEL) < best[0]:
            best = problem.value, y.value / y.value.sum()
    return best[1]


TRADED = Mandate(
    max_assets=3, min_position=0.2, max_weight=0.6, groups=GROUP, max_turnover=1.1, cost_bps=2
)
HELD = np.array([0.1, 0.3, 0.2, 0.15, 0.25])


def worst_feasible(choice):
    """Return a feasible portfolio with the lowest return, for a proof to start from."""
    limits = choice.limits
    return choice.solver.highest(limits, limits.pad(-choice.solver.forecast.mean))[: limits.assets]


@pytest.mark.parametrize(
    ("objective", "capped", "scenarios"),
    [
        ("min-var", False, False),
        ("min-cvar", False, False),
        ("max-ratio", False, False),
        ("max-ratio", True, False),
        ("max-omega", True, False),
        ("max-return", True, False),
        ("min-cvar", False, True),
        ("max-omega", False, True),
    ],
)
def test_convex_problems_agree_with_enumeration(objective, capped, scenarios):
    returns = alike_returns(1, 100, 5)
    forecast, cap = (sampled if scenarios else normal)(returns), None
    if capped:
        least_risky = day(forecast, goal_of(0.95, "min-var"), TRADED, HELD).least_var().weights
        cap = 1.003 * forecast.risk(least_risky, 0.95)[0]
    expected = enumerated(returns, objective, cap, HELD, scenarios)
    choice = day(forecast, goal_of(0.95, objective), TRADED, HELD, max_var=cap)
    found = choice.solve()
    assert_kept(TRADED, found.weights, HELD)
    assert found.weights == pytest.approx(expected, abs=2e-3)
    assert found.status == ("best-found" if scenarios else "optimal")

    poor = least_risky if capped else worst_feasible(choice)
    limits = choice.penalised if objective.startswith("min") else choice.limits
    proof = day(forecast, goal_of(0.95, objective, exact=600), TRADED).solver.prove(
        limits, objective, cap, poor
    )
    assert proof.proven
    assert proof.weights == pytest.approx(expected, abs=2e-3)
    if objective != "max-omega":
        assert proof.bound == pytest.approx(
            choice.measure(found.weights, objective_named(objective)), rel=2e-4
        )


@pytest.mark.parametrize("objective", ["min-var", "max-ratio", "max-return"])
def test_the_sample_quantile_agrees_with_enumeration(objective):
    from portopt.solvers.scenario._exact import _Attempt

    returns, one = alike_returns(2, 10, 4), np.eye(4)
    mandate = Mandate(max_assets=2, min_position=0.35, max_weight=0.9, groups=GROUP)
    rows = np.vstack([one, -one, [-1, -1, 0, 0]])
    least_risky = day(sampled(returns), goal_of(0.9, "min-var"), mandate).solve().weights
    cap = 1.3 * sampled(returns).risk(least_risky, 0.9)[0] if objective == "max-return" else None
    values = [
        brute_force(returns, 1, objective, rows, np.r_[0.9 * on, -0.35 * on, -0.25], cap=cap)
        for on in subsets(4, 2)
        if on.sum() == 2
    ]
    expected = min(values) if objective == "min-var" else max(values)
    choice = day(sampled(returns), goal_of(0.9, objective), mandate, max_var=cap)
    found = choice.solve()
    assert_kept(mandate, found.weights)
    assert found.status == "best-found"
    assert choice.measure(found.weights, objective_named(objective)) == pytest.approx(
        expected, rel=1e-6
    )

    # Each prover must find the optimum itself, from a poor portfolio.
    poor = least_risky if cap else worst_feasible(choice)
    for prover in ("branch", "mixed_integer"):
        attempt = _Attempt(choice.solver._whole, choice.limits, objective, cap, poor)
        getattr(attempt, prover)(*[1e9] * (2 if prover == "branch" else 1))
        proof = attempt.result()
        assert proof.proven, prover
        assert_kept(mandate, proof.weights)
        assert proof.bound == pytest.approx(expected, rel=2e-4), prover


@pytest.mark.parametrize("more", [{"rule": portopt.GPDTail()}, {"bandwidth": 0.6}], ids=str)
def test_smooth_models_match_a_grid_on_every_pair(more):
    forecast, mandate = sampled(alike_returns(3, 400, 4), **more), Mandate(max_assets=2)
    choice = day(forecast, goal_of(0.99, "min-var", exact=5), mandate)
    found, var, one = choice.solve(), choice.solver._whole.optimised_var, np.eye(4)
    grid = [x * a + (1 - x) * b for a, b in combinations(one, 2) for x in np.linspace(0, 1, 21)]
    assert_kept(mandate, found.weights)
    assert var(found.weights) <= min(map(var, grid)) * (1 + 1e-4)
    assert found.status == "best-found"
    assert "--exact does not apply" in str(found.notes[-1])


def test_limits_that_do_not_bind_change_nothing():
    forecast = normal(alike_returns(4, 200, 5))
    free, limited = (
        day(forecast, goal_of(0.99), mandate, start=np.full(5, 0.2)).solve()
        for mandate in (None, Mandate(max_assets=5, min_position=1e-4))
    )
    assert limited.status == "optimal"
    assert limited.weights == pytest.approx(free.weights, abs=1e-9)


def test_an_unproven_answer_says_so_and_its_bound_holds():
    forecast, mandate = normal(alike_returns(5, 300, 16)), Mandate(max_assets=4)
    warm = partial(day, forecast, mandate=mandate, start=np.full(16, 1 / 16))
    assert warm(goal_of(0.99, "min-var")).solve().status == "best-found"
    found = warm(goal_of(0.99, "min-var", exact=1e-9)).solve()
    least = day(forecast, goal_of(0.99, "min-var"), mandate).solve().weights
    assert found.status == "best-found"
    assert 0 < found.bound < forecast.risk(least, 0.99)[0]


@pytest.mark.parametrize("model", [normal, sampled])
def test_a_walk_keeps_every_rule_and_swaps_holdings(model):
    returns = alike_returns(6, 100, 12)
    mandate = Mandate(max_assets=4, min_position=0.1, max_weight=0.4, max_turnover=0.5, cost_bps=1)
    weights, seen = np.repeat([0.25, 0.0], [4, 8]), set()
    for row in range(60, 100, 4):
        held = weights * (1 + returns[row]) / (weights @ (1 + returns[row]))
        goal = goal_of(0.95, "max-return")
        forecast = model(returns[row - 60 : row])
        weights = day(forecast, goal, mandate, held, weights, max_var=0.03).solve().weights
        assert_kept(mandate, weights, held)
        assert forecast.risk(weights, 0.95)[0] <= 0.03 + 1e-10
        seen.update(weights.nonzero()[0])
    assert len(seen) > 5


def test_a_fixed_weight_takes_a_place_but_may_be_small():
    fixed = np.array([np.nan, np.nan, np.nan, np.nan, 0.01])
    mandate = Mandate(max_assets=3, min_position=0.3)
    choice = day(normal(alike_returns(7, 100, 5)), goal_of(0.99, "min-var"), mandate, fixed=fixed)
    weights = choice.solve().weights
    assert weights[4] == pytest.approx(0.01)
    assert np.sort(weights[:4])[:2].tolist() == [0, 0]
    assert np.sort(weights[:4])[2] >= 0.3 - 1e-9


def test_each_frontier_point_has_the_least_var_for_its_return():
    forecast, mandate = normal(alike_returns(8, 200, 6)), Mandate(max_assets=2, min_position=0.2)
    choice = day(forecast, goal_of(0.99), mandate)
    points = [point.weights for point in trace(choice, 6, choice.solve().weights)]
    figures = [(forecast.mean @ w, choice.solver.var(w)) for w in points]
    one, shares = np.eye(6), np.linspace(0.2, 0.8, 61)
    grid = [*one, *(x * a + (1 - x) * b for a, b in combinations(one, 2) for x in shares)]
    rivals = np.array([(forecast.mean @ w, choice.solver.var(w)) for w in grid])
    assert len(points) >= 4
    assert all(a[0] < b[0] and a[1] < b[1] for a, b in pairwise(figures))
    for weights, (gain, var) in zip(points, figures, strict=True):
        assert_kept(mandate, weights)
        assert var <= rivals[rivals[:, 0] >= gain - 1e-12, 1].min() + 1e-9


SPREAD = {name: {"assets": [name], "min": 0.1} for name in ("A0", "A1", "A2")}


@pytest.mark.parametrize(
    ("rules", "named", "innocent"),
    [
        (
            {"max_assets": 3, "max_weight": 0.3, "min_position": 0.01, "groups": GROUP},
            ["(max_assets)", "(max_weight)", "at least 4 assets"],
            ["min_position", "groups"],
        ),
        ({"min_position": 0.4, "max_weight": 0.45}, ["(min_position)", "(max_weight)"], []),
        ({"max_assets": 2, "groups": SPREAD}, ["groups.A2.min", "at least 3 assets"], []),
        (
            {"max_assets": 2, "max_turnover": 0.3, "max_weight": 0.9},
            ["(max_assets)", "(max_turnover)", "at least 4 assets"],
            ["max_weight"],
        ),
    ],
)
def test_an_impossible_limit_is_named(rules, named, innocent):
    with pytest.raises(InfeasibleError) as raised:
        day(normal(alike_returns(9, 50, 5)), goal_of(0.99), Mandate(**rules), HELD).solve()
    assert [words for words in named if words not in str(raised.value)] == []
    assert [words for words in innocent if words in str(raised.value)] == []


@pytest.mark.parametrize("row", [0, 1, 3, 4])
def test_proven_instances(reference_data, row):
    case = pd.read_csv(reference_data / "holdings_limit_instances.csv").iloc[row]
    returns = portopt.read_returns(reference_data / "markets" / case.file).loc[: case.end]
    returns = returns.iloc[-case.days :, : case.assets].to_numpy()
    forecast = (sampled if case.model == "historical" else normal)(returns)
    mandate = Mandate(**case[["max_assets", "min_position", "max_weight"]].to_dict())
    start = np.full(case.assets, 1 / case.assets)  # a brief search leaves the proof work to do
    found = day(
        forecast, goal_of(case.confidence, "min-var", exact=600), mandate, None, start
    ).solve()
    assert found.status == "optimal"
    assert_kept(mandate, found.weights)
    assert forecast.risk(found.weights, case.confidence)[0] == pytest.approx(case.min_var, 2e-4)
