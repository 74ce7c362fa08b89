"""Decides a day: whether to trade at all, and what to do if the rules cannot be met."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from estimators import Array
from portopt._errors import InfeasibleError, NotFoundError, NumericalError
from portopt._events import Event, EventKind
from portopt._vocabulary import Status
from portopt._wording import percent
from portopt.engine._frozen_holdings import (
    best_once_priced,
    best_with_trimming,
    nearest_with_trimming,
)
from portopt.engine._loosening import obstacles, with_turnover_for_caps
from portopt.engine._plan import Plan
from portopt.engine._problem import Answer, Problem
from portopt.inputs import GRACE
from portopt.mandate import TOLERANCE, MaxTurnover

Events = tuple[Event, ...]

_REMEDY = 'To trade towards the rules instead, set on_breach = "reduce" in the mandate.'


def within_band(held: Array, target: Array, band: float | None) -> bool:
    """Whether no weight, nor the cash beside them, is further than ``band`` from its target."""
    if band is None:
        return False
    gaps = held - target
    return bool(max(np.abs(gaps).max(), abs(gaps.sum())) <= band)


@dataclass(frozen=True)
class TradingPolicy:
    """When a strategy trades, and how it meets a day on which no portfolio keeps the rules.

    Attributes
    ----------
    reduces : bool
        Whether such a day trades towards the rules. Otherwise it holds.
    strict : bool
        Whether a day that would be held for that reason raises instead, as in a single allocation.
    """

    drift_band: float | None
    reduces: bool
    risk_over_turnover: bool
    strict: bool

    @classmethod
    def of(cls, plan: Plan, strict: bool) -> "TradingPolicy":
        risk_first = getattr(plan.strategy.mandate, "risk_over_turnover", False)
        return cls(plan.strategy.drift_band, plan.reduces, risk_first, strict)

    def decide(self, problem: Problem, scheduled: bool) -> tuple[Answer, Events]:
        """Answer the day's problem, on a day that the schedule marks for a rebalance or not."""
        position = problem.position
        due = scheduled or position is None or position.must_sell or problem.no_trade is None
        if not problem.goal.objective.optimises:
            return self._follow(problem, due)
        if self.strict and problem.rules.waived:
            raise InfeasibleError(
                f"No portfolio has {problem.rules.waived[0]}: it has too little history or no "
                "recent price. Drop the rule, lower --min-history, or update the data."
            )
        if due:
            answer, events = self._rebalance(problem, ())
            if answer.optimiser is None or not self._is_spared(problem, answer.solution.weights):
                return answer, events
        elif self.reduces and (caps := problem.caps_exceeded(cast(Array, problem.no_trade))):
            return self._rebalance(problem, (Event(EventKind.CUT, caps[0].name),))
        return problem.hold(), ()

    def _follow(self, problem: Problem, due: bool) -> tuple[Answer, Events]:
        """Trade to fixed weights when a rebalance is due, and whenever they change."""
        day, solution = problem.adjusted.day, problem.fixed()
        due = due or bool(np.any(day.fixed_weights != day.earlier(1).fixed_weights))
        if due and not self._is_near(problem, solution.weights):
            return Answer(problem, solution), _delisted(problem)
        return problem.hold(), ()

    def _is_near(self, problem: Problem, target: Array) -> bool:
        """Whether the holdings are within the drift band around ``target``."""
        if self.drift_band is None or problem.position is None or problem.position.must_sell:
            return False
        return problem.no_trade is not None and within_band(
            problem.no_trade, target, self.drift_band
        )

    def _is_spared(self, problem: Problem, target: Array) -> bool:
        """Whether the drift band spares a rebalance to ``target``, as it never does a breach."""
        if not self._is_near(problem, target):
            return False
        if problem.rules.breached(problem.portfolio(cast(Array, problem.no_trade))):
            return False
        if problem.rules.rule(MaxTurnover) is not None:
            # Under a turnover cap, today's target is always near the holdings, so it would always
            # fall inside the band. Solve again without the cap to see how far the real target is.
            rules = problem.rules.without(MaxTurnover)
            with suppress(InfeasibleError, NotFoundError, NumericalError):
                target = replace(problem, rules=rules).best().solution.weights
        return self._is_near(problem, target)

    def _rebalance(self, problem: Problem, events: Events) -> tuple[Answer, Events]:
        position = problem.position
        cap = problem.rules.rule(MaxTurnover) if self.risk_over_turnover else None
        if position is None or cap is None:
            return self._under_rules(problem, events)
        answer, events = self._under_rules(with_turnover_for_caps(problem), events)
        turnover = position.turnover(answer.solution.weights)
        if turnover > cap.applied(problem.least_turnover).limit + TOLERANCE:
            events += (Event(EventKind.GAVE_WAY, percent(turnover)),)
        return answer, events

    def _under_rules(self, problem: Problem, events: Events) -> tuple[Answer, Events]:
        start, position = problem.start, problem.position
        for rule in problem.rules.waived:
            events += (Event(EventKind.WAIVED, rule),)
        if start is not None and position is not None and position.must_sell:
            sold = ~problem.scope.assets.mask & (start.position.weights > 0)
            names = problem.adjusted.day.named(sold)
            events += (Event(EventKind.SOLD, f"{names} ({position.sold:.1%})"),)
        try:
            return self._best(problem), events
        except NumericalError as error:
            if self.strict:
                raise
            reason = str(error)
        except (InfeasibleError, NotFoundError) as error:
            reason = str(error)
            if days := problem.days_needed():
                reason += f" At max_volume_share, meeting the rules takes {days} days."
            if self.reduces:
                found = nearest_with_trimming(problem)
                if found.solution.status == Status.BREACH:
                    events = Event(EventKind.BREACH, reason=reason), *events
                return found, events
            if self.strict:
                reason = " ".join((reason, *obstacles(problem)))
            reason += f" {_REMEDY}" if problem.no_trade is not None else ""
            if self.strict:
                raise type(error)(reason) from None
        if problem.no_trade is None:
            return problem.min_var(), (Event(EventKind.STARTED_AT_MIN_VAR, reason=reason), *events)
        return problem.hold(), (Event(EventKind.HELD, reason=reason), *events)

    def _best(self, problem: Problem) -> Answer:
        try:
            return problem.best()
        except (InfeasibleError, NotFoundError):
            other = best_with_trimming(problem)
            if other is None and self.strict and not self.reduces:
                other = best_once_priced(problem)
            if other is None:
                raise
            return other


def _delisted(problem: Problem) -> Events:
    """Name the fixed weights that are sold because they have no price any more."""
    day = problem.adjusted.day
    if day.all_trading or problem.start is None:
        return ()
    held = problem.start.position.weights
    gone = ~problem.scope.assets.mask & (day.days_without_price > GRACE) & (held > 0)
    if not gone.any():
        return ()
    return (Event(EventKind.SOLD, f"{day.named(gone)} ({held[gone].sum():.1%})"),)
