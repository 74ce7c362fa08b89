"""Explains an infeasible mandate by the fewest rules that conflict, with numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from estimators import Array
from portopt._errors import InfeasibleError, NotFoundError
from portopt._vocabulary import Status
from portopt._wording import listed, percent
from portopt.account import Position
from portopt.mandate import (
    DISCRETE,
    Constraints,
    LinearRule,
    MaxAssets,
    Portfolio,
    Rule,
    Rulebook,
    WeightBound,
)
from portopt.solvers._cardinality import fewest_assets, most_gain
from portopt.solvers._highs import maximise
from portopt.solvers._solver import Solution

_TRIALS = 500


def explain(rulebook: Rulebook, position: Position | None, mean: Array | None) -> InfeasibleError:
    """Return the error for rules that no portfolio meets, in `Rulebook.constraints`' terms."""
    case, pinned = _Case(rulebook, position, mean), ""
    frozen = None if position is None else position.frozen
    if frozen is not None and len(places := np.flatnonzero(~np.isnan(frozen))):
        stuck = listed(f"{rulebook.names[at]} at {percent(frozen[at])}" for at in places)
        if case.conflicts([]):
            return InfeasibleError(
                f"The portfolio cannot total 100% around the holdings that cannot be traded: "
                f"{stuck}. Update their prices, or take less money out."
            )
        pinned = f" These cannot be traded: {stuck}."
    linear = [rule for rule in rulebook.rules if isinstance(rule, LinearRule)]
    if case.conflicts(linear):
        conflict = case.smallest(linear)
        # The number is most telling for a rule on one quantity, and those come last.
        conflict.sort(key=lambda rule: -len(rule.at) if isinstance(rule, WeightBound) else 0)
        reach = case.reach(conflict)
    else:
        counting = [rule for rule in rulebook.rules if rule.kind in DISCRETE]
        conflict = case.irreducible([*linear, *counting])
        reach = case.fewest(conflict)
    one, invested = len(conflict) == 1, ", fully invested" if rulebook.cash is None else ""
    return InfeasibleError(
        f"No long-only{invested} portfolio meets "
        f"{'this rule' if one else 'these rules together'}: {'; '.join(map(str, conflict))}."
        f"{pinned} {reach}Loosen {'it' if one else 'one of them'}."
    )


@dataclass(frozen=True)
class _Case:
    rulebook: Rulebook
    position: Position | None
    mean: Array | None

    def limits(self, rules: Sequence[Rule]) -> Constraints:
        return self.rulebook.only(rules).constraints(self.position, self.mean)

    def conflicts(self, rules: Sequence[Rule]) -> bool:
        limits = self.limits(rules)
        if any(rule.kind in DISCRETE for rule in rules):
            return most_gain(limits, np.zeros(limits.size)).impossible
        return maximise(limits, np.zeros(limits.size)) is None

    def irreducible(self, rules: Sequence[Rule]) -> list[Rule]:
        """Return some of ``rules`` that conflict, of which none can be dropped.

        Most rules of a long mandate play no part, so they are dropped many at a time.
        """
        conflict, blocks = list(rules), [rules[: len(rules) // 2], rules[len(rules) // 2 :]]
        while blocks:
            block = blocks.pop(0)
            keys = {rule.key for rule in block}
            if keys and self.conflicts(rest := [x for x in conflict if x.key not in keys]):
                conflict = rest
            elif len(block) > 1:
                blocks[:0] = block[: len(block) // 2], block[len(block) // 2 :]
        return conflict

    def smallest(self, rules: Sequence[Rule]) -> list[Rule]:
        """A set that is smaller than an irreducible one may lie elsewhere."""
        conflict = self.irreducible(rules)
        for size in range(1, len(conflict)):
            if comb(len(rules), size) > _TRIALS:
                break
            if smaller := next(filter(self.conflicts, combinations(rules, size)), None):
                return list(smaller)
        return conflict

    def reach(self, conflict: list[Rule]) -> str:
        """Say how close to the last rule the others allow a portfolio to come."""
        *others, rule = conflict
        assert isinstance(rule, LinearRule)
        if isinstance(rule, WeightBound) and (not others or len(rule.at) > 1):
            return f"{rule.total()} "
        limits, position = self.limits(others), self.position
        if position is not None and limits.held is None:
            limits = limits.with_trading(position.weights)
        mean = np.zeros(limits.assets) if self.mean is None else self.mean
        x = maximise(limits, -rule.sign * rule.coefficients(limits, mean))
        assert x is not None
        weights = x[: limits.assets]
        turnover = None if position is None else position.turnover(weights)
        held, earned = 0 * weights if position is None else position.weights, limits.gain(mean) @ x
        value = rule.value(Portfolio(weights, turnover, held=held, expected_return=float(earned)))
        return f"{rule.reach(value or 0.0)} "

    def fewest(self, conflict: list[Rule]) -> str:
        others = [rule for rule in conflict if not isinstance(rule, MaxAssets)]
        if len(others) == len(conflict):
            return ""
        fewest = max(fewest_assets(self.limits(others)), (self.rulebook.limit(MaxAssets) or 0) + 1)
        return f"The others need at least {fewest:.0f} assets. "


def cap_remedy(rulebook: Rulebook, position: Position | None, has_rules: bool) -> str:
    """Say what to do about a cap on VaR that is out of reach."""
    ways = ["Raise the cap"]
    if has_rules:
        ways.append("loosen the other rules")
    if rulebook.cash is None:
        ways.append("let the fund hold cash with a [cash] table in the mandate")
    remedy = f"{', or '.join(ways)}."
    if position is None or position.stale is None or not position.stale.any():
        return remedy
    names = listed(rulebook.names[at] for at in np.flatnonzero(position.stale))
    return f"{names} cannot be traded without a price on the last day: add that first. {remedy}"


def cap_error(cap: float, least: Solution, var: float, has_rules: bool, remedy: str) -> Exception:
    """Return the error for a ``cap`` under the ``var`` of the ``least`` risky portfolio found."""
    stated = f"The VaR cap is {percent(cap)} a day (max_var)"
    scope, proven = " under the other rules" if has_rules else "", least.status == Status.OPTIMAL
    if proven or (least.bound is not None and least.bound > cap):
        reach = percent(var) if proven else f"over {percent(least.bound or 0)}"
        return InfeasibleError(f"{stated} and the least reachable{scope} is {reach}. {remedy}")
    return NotFoundError(
        f"{stated} and the least that the search found{scope} is {percent(var)}; a lower one may "
        f"exist. {remedy} For a sample quantile, --exact SECONDS can settle it."
    )
