"""How far a rule has to be loosened for the others to be met."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from estimators import Array, FitError
from portopt._errors import InfeasibleError, NotFoundError, NumericalError
from portopt.engine._problem import Problem
from portopt.mandate import LinearRule, MaxTurnover, Portfolio, Restriction, Rule, Rulebook
from portopt.solvers import Optimiser, bisect, relaxed

_HALVINGS = 10
#: So many rules on positions are tried as obstacles, and so many obstacles are named.
_TRIED, _NAMED = 8, 2
_UNSOLVED = InfeasibleError, NotFoundError, NumericalError, FitError


def with_turnover_for_caps(problem: Problem) -> Problem:
    """Loosen ``max_turnover`` just enough to meet the caps on risk, or to come nearest to them."""
    rule, position, no_trade = problem.rules.rule(MaxTurnover), problem.position, problem.no_trade
    if rule is None or position is None or no_trade is None or not problem.caps_exceeded(no_trade):
        return problem

    def within(limit: float) -> Problem:
        return replace(problem, rules=problem.rules.with_rule(replace(rule, limit=limit)))

    def enough(limit: float) -> bool:
        return not problem.caps_exceeded(_min_var(within(limit)))

    with suppress(*_UNSOLVED):  # the day's own solve then says what is wrong
        if enough(rule.limit):
            return problem
        min_var = _min_var(within(2.0))
        if (most := position.turnover(min_var)) > rule.limit:
            reachable = not problem.caps_exceeded(min_var)
            return within(bisect(enough, rule.limit, most, _HALVINGS) if reachable else most)
    return problem


def obstacles(problem: Problem) -> list[str]:
    """Name rules that alone keep the others out of reach, and say how far each has to give."""
    if _keeping(problem, problem.rules) is not None:
        return []
    found = (_obstacle(problem, rule) for rule in _suspects(problem))
    return list(islice(filter(None, found), _NAMED))


def _suspects(problem: Problem) -> Iterator[Rule]:
    """Yield the rules on trading, and then those on positions that hold the least VaR back."""
    rules = problem.rules.enforced.rules
    yield from (rule for rule in rules if isinstance(rule, MaxTurnover | Restriction))
    yield from (rule for rule in problem.rules.conic_limits if not rule.caps_loss)
    with suppress(*_UNSOLVED):
        portfolio = Portfolio(_min_var(problem))
        judged = ((x, x.judge(portfolio)) for x in rules if x.static and isinstance(x, LinearRule))
        yield from islice((rule for rule, limit in judged if limit and limit.binding), _TRIED)


def _obstacle(problem: Problem, rule: Rule) -> str:
    rules, position = problem.rules, problem.position
    weights = _keeping(problem, rules.only(x for x in rules.rules if x.key != rule.key))
    if weights is None:
        return ""
    held = 0 * weights if position is None else position.weights
    turnover = position and position.turnover(weights)
    far = rule.value(Portfolio(weights, turnover, held=held, risks=problem.scope.risks))
    if far is None or not rule.sign * (far - rule.limit) > 0:
        return ""

    def enough(limit: float) -> bool:
        return _keeping(problem, rules.with_rule(replace(rule, limit=limit))) is not None

    needed = rule.show(bisect(enough, rule.limit, far, _HALVINGS))
    return (
        f"{rule.key} stands in the way: the other rules can be met with {rule.name} at {needed}, "
        f"and its limit is {rule.show(rule.limit)}."
    )


def _min_var(problem: Problem) -> Array:
    return relaxed(problem.solver, problem.rules, problem.position).least_var().weights


def _keeping(problem: Problem, rules: Rulebook) -> Array | None:
    """Return a portfolio that keeps all of ``rules``, or None if none is found."""
    trial = replace(problem, rules=rules)
    try:
        weights = Optimiser(trial.solver, rules, trial.position).least_var().weights
    except _UNSOLVED:
        return None
    missed = trial.caps_exceeded(weights) or rules.enforced.breached(Portfolio(weights))
    return None if missed else weights
