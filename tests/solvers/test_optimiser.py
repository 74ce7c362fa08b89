from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import portopt
from portopt import InfeasibleError, Mandate
from portopt._vocabulary import ObjectiveName, Status
from portopt.account._costs import PRICE_OF_RISK
from portopt.mandate._compile import compile_mandate
from portopt.mandate._rule import Portfolio
from portopt.risk._forecast import ParametricForecast, ScenarioForecast
from portopt.solvers._objectives import objective_named
from portopt.solvers._optimiser import Optimiser
from portopt.solvers._select import solver_for
from portopt.solvers._shadow_prices import shadow_prices
from portopt.solvers._solver import Solver
from portopt.solvers.parametric._solver import ParametricSolver
from tests.support import goal_of, names, position, random_returns

RETURNS = random_returns(np.random.default_rng(3), 400, 6)
FORECAST = ParametricForecast(RETURNS.mean(axis=0), np.cov(RETURNS.T), 5.0)
EQUAL = np.full(6, 1 / 6)
FREE = np.full(6, np.nan)


def day(objective="max-ratio", held=EQUAL, sold=0.0, fixed=None, forecast=FORECAST, **rules):
    goal = goal_of(0.99, objective, rules.pop("rate", 0.0))
    rulebook = compile_mandate(Mandate(**rules), names(len(forecast.mean)))
    return Optimiser(solver_for(forecast, goal, [0], None), rulebook, position(held, fixed, sold))


def prices_of(choice, solution=None):
    solution = solution or choice.solve()
    weights = solution.weights
    figures = {"expected_return": choice.earns(weights), "risks": choice.solver.risks}
    limits = choice.rulebook.limits(
        Portfolio(weights, choice.position.turnover(weights), **figures)
    )
    return shadow_prices(choice, solution, {limit.rule for limit in limits if limit.binding})


def traded(choice):
    return np.abs(choice.solve().weights - choice.position.weights).sum()


def binding_cap(objective):
    free = day(objective)
    return (free.solver.var(free.with_cap(None).solve().weights) + free.least_var().bound) / 2


class Overshooting(ParametricSolver):
    def try_max_return(self, limits, cap):
        return super().try_max_return(limits, 1.2 * cap)

    def max_return(self, limits, cap, safe):
        return self.try_max_return(limits, cap)

    capped = Solver.capped


@pytest.mark.parametrize("objective", ["max-return", "max-ratio", "min-cvar", "max-omega"])
def test_a_portfolio_pulled_under_the_cap_is_not_called_optimal(objective):
    cap, goal = binding_cap(objective), goal_of(0.99, objective)
    rulebook = compile_mandate(Mandate(max_var=cap), names(6))
    pulled = Optimiser(Overshooting(FORECAST, goal), rulebook)
    assert pulled.solver.var(pulled.solve().weights) == pytest.approx(cap, abs=1e-9)
    assert (pulled.solve().status, pulled.solve().bound) == (Status.BEST_FOUND, None)
    assert Optimiser(ParametricSolver(FORECAST, goal), rulebook).solve().status == Status.OPTIMAL


@pytest.mark.parametrize(
    ("extra", "status"),
    [
        ({}, Status.OPTIMAL),
        ({"rule": portopt.HillTail()}, Status.BEST_FOUND),
        ({"fresh": RETURNS[::-2].copy()}, Status.BEST_FOUND),
    ],
)
def test_least_shortfall_is_optimal_only_if_that_shortfall_is_reported(extra, status):
    forecast = ScenarioForecast(FORECAST.mean, RETURNS, **extra)
    assert day("min-cvar", None, forecast=forecast).solve().status == status


def test_a_forced_sale_is_exempt_from_the_turnover_cap_and_buys_no_more_freedom():
    choice = day(held=0.7 * EQUAL, sold=0.3, max_turnover=0.05)
    assert traded(choice) == pytest.approx(0.3)
    assert (choice.solve().weights >= choice.position.weights - 1e-12).all()


@pytest.mark.parametrize("scale", [0.0, 0.8, 1.25, 8.0])
@pytest.mark.parametrize("cap", [0.0, 0.04])
def test_a_flow_does_not_count_as_turnover_and_moves_towards_the_target(scale, cap):
    choice = day("min-var", scale * EQUAL, max_turnover=cap)
    assert abs(1 - scale) - 1e-9 <= traded(choice) <= abs(1 - scale) + cap + 1e-9
    if scale in (0.8, 1.25):
        assert traded(choice) == pytest.approx(abs(1 - scale) + cap)
    assert choice.solve().bound < 0.95 * choice.solver.var(EQUAL)


def test_a_flow_pays_costs():
    choice = day(held=0.8 * EQUAL, max_turnover=0, cost_bps=21)
    weights = choice.solve().weights
    assert choice.earns(weights) == pytest.approx(FORECAST.mean @ weights - 0.2 * 1e-4)


@pytest.mark.parametrize("forecast", [FORECAST, ScenarioForecast(FORECAST.mean, RETURNS)])
def test_a_fixed_weight_overrides_its_own_bounds(forecast):
    held, fixed = np.array([0.5, 0.1, 0.1, 0.1, 0.1, 0.1]), np.append(0.5, FREE[1:])
    choice = day("min-cvar", held, fixed=fixed, forecast=forecast, max_weight=0.2, max_turnover=0.1)
    weights = choice.solve().weights
    assert weights[0] == pytest.approx(0.5) and weights[1:].max() <= 0.2 + 1e-9
    assert traded(choice) == pytest.approx(0.1)


def test_a_fixed_weight_is_named_where_it_makes_the_rules_conflict():
    groups = {"g": {"assets": ["A0", "A1"], "max": 0.3}}
    with pytest.raises(InfeasibleError, match=r"groups\.g\.max.*cannot be traded: A0 at 50%"):
        day(fixed=np.append(0.5, FREE[1:]), groups=groups)
    with pytest.raises(InfeasibleError, match=r"cannot total 100%.*A0 at 120%"):
        day(held=7.2 * EQUAL, fixed=np.append(1.2, FREE[1:]))


@pytest.mark.parametrize("objective", list(ObjectiveName))
def test_trading_falls_as_costs_rise_and_does_not_stop(objective):
    cap = {"max_var": 0.03} if objective == ObjectiveName.MAX_RETURN else {}
    amounts = [traded(day(objective, cost_bps=bps, **cap)) for bps in (0, 5, 10, 20)]
    assert all(more > less > 0.1 for more, less in pairwise(amounts))


def test_the_least_var_with_costs_matches_a_fine_grid():
    forecast = ParametricForecast(np.array([3e-4, 8e-4]), np.array([[1e-4, 2e-5], [2e-5, 2e-4]]))
    first = np.linspace(0, 1, 100_001)
    grid = np.column_stack([first, 1 - first])
    var = 2.3263478740408408 * np.sqrt(((grid @ forecast.covariance) * grid).sum(1))
    var -= grid @ forecast.mean
    total = var + np.abs(first - 0.2) * (10 + 30) / 1e4 / 21 / PRICE_OF_RISK
    rules = {"cost_bps": 10, "assets": {"A1": {"cost_bps": 30}}}
    choice = day("min-var", np.array([0.2, 0.8]), forecast=forecast, **rules)
    assert choice.solve().weights[0] == pytest.approx(first[total.argmin()], abs=2e-5)
    assert choice.solve().bound == pytest.approx(total.min())
    cap = (var.min() + var[total.argmin()]) / 2
    best = first[np.where(var <= cap, total, np.inf).argmin()]
    assert choice.with_cap(cap).solve().weights[0] == pytest.approx(best, abs=2e-5)


def test_over_one_day_costs_count_in_full_against_return_and_not_against_risk():
    for objective in ("min-var", "min-cvar"):
        costly = day(objective, cost_bps=20, holding_days=1).solve().weights
        np.testing.assert_allclose(costly, day(objective).solve().weights, atol=1e-9)
    whole, spread = day(cost_bps=2, holding_days=1), day(cost_bps=42)
    np.testing.assert_allclose(whole.solve().weights, spread.solve().weights, atol=1e-9)


def test_whether_anything_beats_the_rate_is_decided_before_costs():
    rate = (FORECAST.mean.mean() + FORECAST.mean.max()) / 2
    days = [day(rate=rate, cost_bps=bps, holding_days=1) for bps in (0.5, 4, 50)]
    statuses = [choice.solve().status for choice in days]
    assert statuses == [Status.OPTIMAL, Status.BEST_FOUND, Status.BEST_FOUND]
    assert "none does after the cost" in str(days[-1].solve().notes[0])
    assert traded(days[0]) > traded(days[1]) > traded(days[2])
    hopeless = day(rate=FORECAST.mean.max() + 1e-6, cost_bps=4)
    assert hopeless.solve().status == Status.NO_EXCESS_RETURN


@pytest.mark.parametrize("objective", list(ObjectiveName))
def test_under_gives_what_a_fresh_choice_would(objective):
    rules = {"cost_bps": 10, "max_turnover": 0.8, "max_weight": 0.5}
    choice = day(objective, **rules)
    low, high = choice.least_var().bound, choice.solver.var(choice.with_cap(None).solve().weights)
    for cap in low + np.array([0.5, 0.1, 2.0, 0.7]) * (high - low):
        fresh = day(objective, max_var=cap, **rules).solve()
        np.testing.assert_allclose(choice.with_cap(cap).solve().weights, fresh.weights, atol=1e-7)
    with pytest.raises(InfeasibleError, match="least reachable"):
        choice.with_cap(0.9 * low).solve()


def test_a_capped_return_needs_no_search_for_the_least_var(monkeypatch):
    cap = binding_cap("max-return")
    monkeypatch.setattr(ParametricSolver, "min_var", None)
    assert day("max-return", max_var=cap, cost_bps=5).solve().status == Status.OPTIMAL


def test_shadow_prices_are_the_multipliers_of_the_same_problem_in_cvxpy():
    import cvxpy as cp

    mean, w = FORECAST.mean, cp.Variable(6, nonneg=True)
    best, cap = int(mean.argmax()), 0.95 * day().solver.var(EQUAL)
    var = FORECAST.multipliers(0.99)[0] * cp.norm(np.linalg.cholesky(FORECAST.covariance).T @ w)
    rules = {
        "max_var": var - mean @ w <= cap,
        "max_turnover": cp.norm1(w - EQUAL) <= 0.4,
        "exposures.e.max": 10 * w[best] <= 1.5,
    }
    cp.Problem(cp.Maximize(1e3 * mean @ w), [cp.sum(w) == 1, *rules.values()]).solve(cp.CLARABEL)
    exposures = {"e": {"loadings": {f"A{best}": 10}, "max": 1.5}}
    choice = day("max-return", max_var=cap, max_turnover=0.4, max_weight=0.9, exposures=exposures)
    expected = {key: rule.dual_value / 1e3 for key, rule in rules.items() if rule.dual_value > 1e-5}
    assert len(expected) >= 2
    assert prices_of(choice) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("objective", ["max-ratio", "min-var", "min-cvar"])
def test_shadow_prices_foretell_what_a_looser_mandate_gains(objective):
    rules = {"max_weight": 0.25, "min_weight": 0.05, "cost_bps": 2}
    free = day(objective, **rules)
    rules["min_return"] = (3 * free.earns(free.solve().weights) + free.gain @ free.highest) / 4
    choice = day(objective, **rules)
    reached, prices = (
        choice.measure(choice.solve().weights, objective_named(objective)),
        prices_of(choice),
    )
    assert set(prices) == {"max_weight", "min_weight", "min_return"}
    for key, step in {"max_weight": 1e-4, "min_weight": -1e-4, "min_return": -1e-7}.items():
        looser = day(objective, **rules | {key: rules[key] + step})
        gained = abs(looser.measure(looser.solve().weights, objective_named(objective)) - reached)
        assert prices[key] == pytest.approx(gained / abs(step), rel=0.02)
    assert prices_of(choice, replace(choice.solve(), status=Status.BEST_FOUND)) == {}


def test_every_name_of_an_objective_has_its_object():
    assert [objective_named(name).name for name in ObjectiveName] == list(ObjectiveName)


def test_a_rule_of_a_kind_that_the_solver_does_not_keep_is_refused():
    with pytest.raises(portopt.InputError, match="does not know max_assets"):
        day(max_assets=2)
