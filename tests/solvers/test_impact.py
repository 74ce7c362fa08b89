"""Market impact, tax and the limit on volume in the optimiser, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from portopt import Mandate
from portopt._errors import NotFoundError
from portopt._vocabulary import ObjectiveName, Status
from portopt.account._costs import Liquidity
from portopt.account._position import Position
from portopt.mandate._compile import compile_mandate
from portopt.mandate._rule import DayMarket
from portopt.risk._forecast import ParametricForecast, ScenarioForecast
from portopt.solvers._optimiser import Optimiser
from portopt.solvers._select import solver_for
from tests.support import goal_of

Z = stats.norm.ppf(0.95)
SHORTFALL = stats.norm.pdf(Z) / 0.05


class Case:
    def __init__(self, seed, n=8, **rules):
        random = np.random.default_rng(seed)
        self.returns = 0.01 * random.normal(size=(200, n)) * random.uniform(0.5, 2, n)
        self.returns += 0.006 * random.normal(size=(200, 1))
        self.mean, self.covariance = random.uniform(1e-4, 1e-3, n), np.cov(self.returns.T)
        self.held = random.dirichlet(np.full(n, 5.0))
        self.volumes = random.lognormal(seed % 3 * 2 - 2, 1, n)
        self.volatilities, self.taxes = self.returns.std(axis=0), 0.002 * (np.arange(n) % 2)
        self.names = [f"a{at}" for at in range(n)]
        taxed = {name: {"buy_tax_bps": 20} for name in self.names[1::2]}
        self.rules = {"cost_bps": 3, "impact": 1, "max_volume_share": 0.5, "assets": taxed} | rules

    def var(self, w):
        return Z * np.sqrt(w @ self.covariance @ w) - self.mean @ w

    def choice(self, objective, forecast=None, exact=None):
        forecast = forecast or ParametricForecast(self.mean, self.covariance)
        rules = compile_mandate(Mandate(**self.rules), self.names)
        rules = rules.for_day(DayMarket(Liquidity(1.0, self.volumes, self.volatilities)))
        position = Position(self.held)
        goal = goal_of(0.95, ObjectiveName(objective), exact=exact)
        return Optimiser(solver_for(forecast, goal, [0], self.held, rules), rules, position)

    def stated(self):
        """Return the weights, their deviation, the daily cost and the rules, in percent."""
        w = cp.Variable(len(self.held), nonneg=True)
        trades = cp.abs(w - self.held)
        cost = 3e-4 * cp.sum(trades) + self.taxes @ cp.pos(w - self.held)
        cost = 100 / 21 * (cost + (self.volatilities / np.sqrt(self.volumes)) @ trades**1.5)
        deviation = cp.norm(100 * np.linalg.cholesky(self.covariance).T @ w)
        rules, gain = [cp.sum(w) == 1, trades <= 0.5 * self.volumes], 100 * self.mean @ w
        if "max_var" in self.rules:
            rules.append(Z * deviation - gain <= 100 * self.rules["max_var"])
        if "max_turnover" in self.rules:
            rules.append(cp.sum(trades) <= self.rules["max_turnover"])
        if "min_return" in self.rules:
            rules.append(gain - cost >= 100 * self.rules["min_return"])
        return w, deviation, cost, rules


def best(w, aim, rules, found):
    """Return the least ``aim``, and its value at the weights ``found``, which keep the rules."""
    least = cp.Problem(cp.Minimize(aim), rules).solve(cp.CLARABEL)
    w.value = found
    assert max(np.max(rule.violation()) for rule in rules) < 1e-7
    return least, aim.value


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "objective", ["max-return", "min-var", "min-cvar", "max-ratio", "max-omega"]
)
def test_a_parametric_answer_is_the_exact_optimum(objective, seed):
    case = Case(seed)
    extras = {"max_var": 0.99 * case.var(case.held)}, {"min_return": case.mean @ case.held}
    case.rules |= [*extras, {"max_turnover": 0.2}, {}][seed % 4]
    found = case.choice(objective).solve()
    w, deviation, cost, rules = case.stated()
    gain = 100 * case.mean @ w
    if objective in ("max-ratio", "max-omega"):
        # No portfolio has a better ratio just if none gains more than this one's ratio of its risk.
        risk, w.value = Z * deviation - gain * (objective == "max-ratio"), found.weights
        earned = (gain - cost).value
        least, _ = best(w, earned / risk.value * risk - gain + cost, rules, found.weights)
        assert least > -1e-5 * earned
    else:
        multiple = {"min-var": Z, "min-cvar": SHORTFALL}.get(objective)
        aim = multiple * deviation - gain + 20 * cost if multiple else cost - gain
        least, reached = best(w, aim, rules, found.weights)
        assert reached == pytest.approx(least, rel=1e-5)
        assert found.bound is None or 100 * abs(found.bound) == pytest.approx(abs(reached))
    assert found.status == Status.OPTIMAL


@pytest.mark.parametrize("seed", range(3))
def test_tangents_come_near_the_least_shortfall_and_claim_no_more(seed):
    case = Case(seed)
    found = case.choice("min-cvar", ScenarioForecast(case.mean, case.returns)).solve()
    w, _, cost, rules = case.stated()
    aim = cp.sum_largest(-100 * case.returns @ w, 10) / 10 + 20 * cost
    least, reached = best(w, aim, rules, found.weights)
    assert reached == pytest.approx(least, rel=2e-3)
    assert found.status == Status.BEST_FOUND


def test_impact_leaves_the_least_shortfall_proven_where_costs_do_not_count_against_risk():
    case = Case(0, holding_days=1)
    found = case.choice("min-cvar", ScenarioForecast(case.mean, case.returns)).solve()
    w, _, _, rules = case.stated()
    least, reached = best(w, cp.sum_largest(-100 * case.returns @ w, 10), rules, found.weights)
    assert reached == pytest.approx(least, rel=1e-6)
    assert found.status == Status.OPTIMAL


def test_no_round_of_tangents_spends_time_on_a_proof(monkeypatch):
    case = Case(0, cash={"max": 0.5})
    case.names[-1], case.returns[:, -1], case.mean[-1] = "cash", 0.0, 0.0
    del case.rules["assets"]
    choice = case.choice("max-ratio", ScenarioForecast(case.mean, case.returns), exact=60)
    monkeypatch.setattr(choice.solver, "prove", lambda *_: pytest.fail("A proof was tried."))
    assert choice.solve().status == Status.BEST_FOUND


def test_a_floor_that_only_impact_puts_out_of_reach_is_refused():
    case = Case(0)
    top = case.choice("max-return").solve().bound
    case.rules["min_return"] = 1.001 * top
    with pytest.raises(NotFoundError, match="after market impact"):
        case.choice("min-var").solve()
