"""Explains an infeasible mandate by the fewest rules that conflict, with numbers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations
from math import comb

import numpy as np

from estimators._base import Array
from portopt._errors import InfeasibleError
from portopt._wording import listed
from portopt.mandate._constraints import Constraints
from portopt.mandate._rulebook import Rule, Rulebook, flow, percent
from portopt.solvers._highs import maximise

_TURNOVER, _FLOOR = -1, -2  # the other rules go by their position in the rulebook
_TRIALS = 500
_ANY_TURNOVER = 2.0  # a cap that forbids nothing, and keeps the trade variables


@dataclass(frozen=True)
class _Case:
    rulebook: Rulebook
    held: Array | None
    sold: float
    fixed: Array | None
    mean: Array
    floor: float | None

    def limits(self, chosen: Iterable[int]) -> Constraints:
        chosen = set(chosen)
        limits = replace(
            self.rulebook,
            rules=tuple(self.rulebook.rules[at] for at in sorted(chosen) if at >= 0),
            max_turnover=self.rulebook.max_turnover if _TURNOVER in chosen else _ANY_TURNOVER,
        ).constraints(self.held, self.sold, self.fixed)
        if self.floor is None or _FLOOR not in chosen:
            return limits
        return limits.with_floor(self.mean, self.floor)

    def conflicts(self, chosen: Iterable[int]) -> bool:
        limits = self.limits(chosen)
        return maximise(limits, np.zeros(limits.size)) is None

    def describe(self, at: int) -> str:
        if at == _FLOOR:
            return f"expected return at least {percent(self.floor or 0)} a day (min_return)"
        if at == _TURNOVER:
            return f"turnover at most {percent(self.rulebook.max_turnover or 0)} (max_turnover)"
        return str(self.rulebook.rules[at])

    def reach(self, at: int, others: list[int]) -> str:
        """Say how close to one rule the others allow a portfolio to come."""
        limits = self.limits(others)

        def most(gain: Array) -> float:
            x = maximise(limits, gain)
            assert x is not None
            return float(gain @ x)

        if at == _FLOOR:
            return f"The highest reachable return is {percent(most(limits.gain(self.mean)))} a day."
        if at == _TURNOVER:
            assert self.held is not None
            least = self.sold - most(np.repeat([0.0, -1.0], limits.assets))
            least -= flow(self.held, self.sold)
            return f"The least turnover that would do is {percent(least)}."
        rule = self.rulebook.rules[at]
        if rule.each and (not others or rule.row.sum() > 1):
            return _total(rule, limits)
        sign, word = (1, "most") if rule.at_least else (-1, "least")
        reached = sign * most(sign * limits.pad(rule.row))
        return f"The {word} reachable for {rule.subject} is {rule.show(reached)}."


def _total(rule: Rule, limits: Constraints) -> str:
    count = int(rule.row.sum())
    verb = "need" if rule.at_least else "can hold only"
    held = f"{count} assets at {rule.show(rule.limit)} {verb} {percent(count * rule.limit)}"
    return f"{held}; the portfolio must total 100%." if count == limits.assets else f"{held}."


def explain(
    rulebook: Rulebook,
    held: Array | None,
    sold: float,
    fixed: Array | None,
    mean: Array,
    floor: float | None,
) -> InfeasibleError:
    """Return the error for a mandate, and a return floor, that no portfolio meets."""
    case = _Case(rulebook, held, sold, fixed, mean, floor)
    pinned = ""
    if fixed is not None and len(places := np.flatnonzero(~np.isnan(fixed))):
        stuck = listed(f"{rulebook.names[at]} at {percent(fixed[at])}" for at in places)
        if case.conflicts([]):
            return InfeasibleError(
                f"The portfolio cannot total 100% around the holdings that cannot be traded: "
                f"{stuck}. Update their prices, or take less money out."
            )
        pinned = f" These cannot be traded: {stuck}."
    everything = list(range(len(rulebook.rules)))
    everything += [_TURNOVER] * (held is not None and rulebook.max_turnover is not None)
    everything += [_FLOOR] * (floor is not None)
    conflict = list(everything)
    for at in everything:
        if case.conflicts(rest := [other for other in conflict if other != at]):
            conflict = rest
    # No rule of that set can be dropped, but a smaller set may lie elsewhere.
    for size in range(1, len(conflict)):
        if comb(len(everything), size) > _TRIALS:
            break
        if smaller := next(filter(case.conflicts, combinations(everything, size)), None):
            conflict = list(smaller)
            break
    # The number is most telling for a rule on one quantity, and those come last.
    conflict.sort(
        key=lambda at: -rulebook.rules[at].row.sum() * rulebook.rules[at].each if at >= 0 else 1
    )
    named = "; ".join(map(case.describe, conflict))
    return InfeasibleError(
        f"No long-only, fully invested portfolio meets "
        f"{'this rule' if len(conflict) == 1 else 'these rules together'}: {named}.{pinned} "
        f"{case.reach(conflict[-1], conflict[:-1])} "
        f"Loosen {'it' if len(conflict) == 1 else 'one of them'}."
    )
