"""What each binding rule costs in the objective."""

from collections.abc import Iterator
from dataclasses import replace

from estimators._base import Array
from portopt._vocabulary import Objective, Status
from portopt.mandate._limits import at_least, at_most
from portopt.mandate._rulebook import Rulebook
from portopt.solvers._choice import Choice
from portopt.solvers._problem import RISKS, Solution

#: By how much a rule on weights is loosened, and one on a daily return or VaR.
_WEIGHT_STEP, _DAILY_STEP = 1e-6, 1e-8


def shadow_prices(choice: Choice, solution: Solution, cap: float | None) -> dict[str, float]:
    """Loosen each binding rule by a hair, solve again, and return the gain for each unit.

    Where rules overlap, a solver's multipliers are not unique and can promise a gain that
    loosening one rule would not bring. A second solve gives the true slope. It needs a solver
    that is exact, so the result is empty for a search, and for Omega, which is not reported.
    """
    solver, objective = choice.solver, choice.goal.objective
    exact = solver.convex_set and (solver.convex or objective == Objective.MIN_CVAR)
    if solution.status != Status.OPTIMAL or not exact or objective == Objective.MAX_OMEGA:
        return {}
    sign = -1.0 if objective in RISKS else 1.0
    reached, prices = choice.measure(solution.weights, objective), {}
    for key, step, rulebook, floor, wider in _loosened(choice, solution.weights, cap):
        limits = rulebook.constraints(choice.held, choice.sold, choice.fixed)
        if floor is not None:
            limits = limits.with_floor(solver.forecast.mean, floor)
        found = Choice(solver, rulebook, limits=limits).under(wider)
        if found.status == Status.OPTIMAL:
            gain = sign * (choice.measure(found.weights, objective) - reached)
            prices[key] = gain / step if gain > 1e-12 * abs(reached) else 0.0
    return prices


def _loosened(
    choice: Choice, weights: Array, cap: float | None
) -> Iterator[tuple[str, float, Rulebook, float | None, float | None]]:
    """Yield each binding rule's key and step, with the rules, floor and cap after that step."""
    rulebook, floor = choice.rulebook, choice.goal.min_return
    for at, (rule, limit) in enumerate(zip(rulebook.rules, rulebook.limits(weights), strict=False)):
        if limit.binding:
            step = _WEIGHT_STEP * rule.scale
            wider = replace(rule, limit=rule.limit + (-step if rule.at_least else step))
            rules = (*rulebook.rules[:at], wider, *rulebook.rules[at + 1 :])
            yield rule.key, step, replace(rulebook, rules=rules), floor, cap
    if choice.held is not None and rulebook.max_turnover is not None:
        traded = rulebook.turnover(weights, choice.held, choice.sold, choice.fixed)
        if traded is not None and traded.binding:
            freer = replace(rulebook, max_turnover=rulebook.max_turnover + _WEIGHT_STEP)
            yield traded.rule, _WEIGHT_STEP, freer, floor, cap
    if floor is not None and at_least("min_return", floor, choice.earns(weights)).binding:
        yield "min_return", _DAILY_STEP, rulebook, floor - _DAILY_STEP, cap
    if cap is not None and at_most("max_var", cap, choice.solver.var(weights)).binding:
        yield "max_var", _DAILY_STEP, rulebook, floor, cap + _DAILY_STEP
