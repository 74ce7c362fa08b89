"""Runs one plan from day to day: when it trades, what it does if it cannot, and what it learns."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimators import Array, FitError
from portopt._errors import InfeasibleError, NotFoundError, NumericalError
from portopt._events import UNSOLVED, Event, EventKind
from portopt._notes import NoteKind, note, remarks
from portopt._vocabulary import Status
from portopt._wording import percent
from portopt.account import Position
from portopt.engine._adjusted import AdjustedForecast
from portopt.engine._calibration import Calibration
from portopt.engine._day import Day, Target
from portopt.engine._fills import Fills, OpenOrder
from portopt.engine._forecaster import Forecaster
from portopt.engine._ledger import Ledger, within_band
from portopt.engine._loosening import obstacles, with_turnover_for_caps
from portopt.engine._plan import Plan
from portopt.engine._problem import Answer, Problem
from portopt.engine._rebalance import Rebalance
from portopt.engine._trimming import best_once_priced, best_with_trimming, nearest_with_trimming
from portopt.inputs import GRACE
from portopt.mandate import TOLERANCE, MaxTurnover, NoSell
from portopt.risk import Forecast, ScenarioForecast
from portopt.solvers import Solution

Events = tuple[Event, ...]

_REMEDY = 'To trade towards the rules instead, set on_breach = "reduce" in the mandate.'
_UNMODELLED = (
    "it has too little history, or has not traded of late. Its risk is counted as if it moved as "
    "one with the rest of the portfolio, at a cautious estimate of its own volatility."
)


class Trader:
    """With ``strict``, a day that cannot be solved raises, unless the plan reduces breaches.

    ``calibration`` is of targets, and learns from the losses that follow their fills. With a lag,
    a second one, ``of_held``, is of the next day's loss on the portfolio that is held.
    """

    def __init__(
        self,
        plan: Plan,
        ledger: Ledger,
        calibration: Calibration,
        strict: bool,
        of_held: Calibration | None = None,
    ) -> None:
        self.plan, self.ledger, self.calibration, self._strict = plan, ledger, calibration, strict
        self._goal, self._of_held = plan.goal, of_held

    def trade(self, row: int, forecast: Forecast, forecaster: Forecaster) -> Rebalance:
        """Choose the portfolio for ``row``, and then learn from its outcome if that is known."""
        adjusted = self.adjust(row, forecast, forecaster, self.ledger.position(row))
        try:
            rebalance = self._day(adjusted, forecaster, ())
        except FitError as error:
            if self._strict or not isinstance(forecast, ScenarioForecast):
                raise
            adjusted.read_by_quantile()
            event = Event(EventKind.QUANTILE_FALLBACK, reason=str(error))
            rebalance = self._day(adjusted, forecaster, (event,))
        if not self.plan.strategy.calibrate:
            return rebalance
        day = rebalance.day
        loss, volatility = -day.calibrated_outcome, day.risk.volatility
        if self._of_held is not None and day.ordered_volatility is not None:
            self._of_held.learn(loss, volatility)
            volatility = day.ordered_volatility
        self.calibration.learn(loss, volatility)
        return rebalance

    def adjust(
        self, row: int, forecast: Forecast, forecaster: Forecaster, drifted: Position | None
    ) -> AdjustedForecast:
        real = self.plan.position if row == self.plan.panel.rows else None
        position, universe = real or drifted, forecaster.universe
        if self.plan.needs_size and position is not None and position.liquidity is None:
            position = self.plan.sized(position, row)
        return AdjustedForecast(self.plan, row, forecast, universe, self.calibration, position)

    def _day(self, adjusted: AdjustedForecast, forecaster: Forecaster, events: Events) -> Rebalance:
        plan, row = self.plan, adjusted.row
        (problem, solution, choice, trades), happened = self._answer(self.problem(adjusted))
        assets, forecast = problem.scope
        weights = assets.widen(solution.weights)
        risk = adjusted.risk(weights, problem.scope if plan.given is None else None)
        turnover, cost = plan.trading(adjusted.position, weights) if trades else (0.0, 0.0)
        notes = solution.notes
        if texts := forecast.cautions(self._goal.confidence, solution.weights) + adjusted.notes:
            notes += remarks(*texts)
        if plan.calibrated_cap is not None and not adjusted.is_calibrated:
            notes += (note(NoteKind.CAUTIOUS_CAP, adjusted.multiple),)
        unsolved = bool(happened) and happened[0].kind in UNSOLVED
        settled = not unsolved and solution.status != Status.BREACH
        rules, figures = problem.rules, (solution.weights, risk, turnover, cost)
        day = Day(
            weights,
            risk,
            turnover,
            cost,
            rules.costs.daily(cost),
            solution.status,
            solution.bound,
            adjusted.hurdle,
            adjusted.centre(weights, risk, problem.scope),
            plan.strategy.var_from,
            notes + forecaster.notes + adjusted.universe.notes(row),
            happened + self._unmodelled(problem) + forecaster.events + events,
            rules.breached(problem.portfolio(*figures)) if rules.rules else (),
            adjusted.universe.unpriced(row),
            None,
            np.nan if self._of_held else self.ledger.enter(row, weights, settled=settled),
            plan.benchmark_return(row),
        )
        if self._of_held or plan.charges:
            order = OpenOrder(adjusted.position if trades else None, weights, risk.volatility)
            day = self._filled(day, order, adjusted, settled)
        return Rebalance(problem, day, choice)

    def _filled(self, day: Day, order: OpenOrder, adjusted: AdjustedForecast, settled: bool) -> Day:
        """Fill the orders that are due, which without a lag is the day's own, and pay for them."""
        filled: tuple[OpenOrder, ...] = (order,)
        if self._of_held:
            fills = self.ledger.fills(adjusted.row, adjusted.position, order)
            day = self._as_held(day, fills, adjusted.calibrated_by(self._of_held))
            earned = self.ledger.enter(adjusted.row, order.after, fills, settled=settled)
            day, filled = day._replace(earned=earned), fills.filled
        if self.plan.charges:
            day = day._replace(charges=self.ledger.charge(filled, day.earned))
        return day

    def _as_held(self, chosen: Day, fills: Fills, adjusted: AdjustedForecast) -> Day:
        """Return the day of the portfolio that is held while the ``chosen`` one is on order."""
        scope = adjusted.covering(fills.held)
        risk = adjusted.risk(fills.held, scope)
        turnover, cost = fills.trading(self.plan)
        notes = chosen.notes
        if adjusted.row == self.plan.panel.rows and abs(risk.var - chosen.risk.var) > TOLERANCE:
            notes += (note(NoteKind.UNTIL_FILLED, percent(risk.var)),)
        return chosen._replace(
            notes=notes,
            weights=fills.held,
            risk=risk,
            turnover=turnover,
            cost=cost,
            daily_cost=self.plan.rules.costs.daily(cost),
            centre=adjusted.centre(fills.held, risk, scope),
            target=Target._make(getattr(chosen, name) for name in Target._fields),
            ordered_volatility=(fills.filled[-1] if fills.filled else risk).volatility,
        )

    def problem(self, adjusted: AdjustedForecast) -> Problem:
        """Build the day's problem over the assets that may be bought or must be kept."""
        plan, position = self.plan, adjusted.position
        offered = plan.offered[adjusted.row]
        if position is not None and (frozen := self._frozen(adjusted.row, position)) is not None:
            position, offered = position._replace(frozen=frozen), offered | (frozen > 0)
        given = plan.given
        scope = adjusted.scope(offered) if given is None else adjusted.covering(given[adjusted.row])
        assets = scope.assets
        rules = adjusted.rules_for(assets)
        if self._strict and given is None and rules.waived:
            raise InfeasibleError(
                f"No portfolio has {rules.waived[0]}: it has too little history or no recent "
                "price. Drop the rule, lower --min-history, or update the data."
            )
        # The solver sees active returns where VaR is relative, so its threshold moves with them.
        rate = adjusted.hurdle - adjusted.offset
        if rate != self._goal.risk_free or plan.relative_to is not None:
            self._goal = replace(self._goal, risk_free=rate, offset=adjusted.offset)
        start = self.ledger.weights
        if position is not None and plan.rules.restrictions:
            position = plan.rules.marking(position)
        if not assets.whole:
            position = position and position.among(assets.mask, plan.rules.costs)
            start = None if start is None else assets.narrow(start)
            start = start / start.sum() if start is not None and start.any() else None
        seed = [plan.strategy.seed, self.ledger.days] if self.ledger.days else [plan.strategy.seed]
        return Problem(adjusted, scope, rules, self._goal, position, start, seed)

    def _frozen(self, row: int, position: Position) -> Array | None:
        """Return the weights that are not the solver's to choose, with NaN for the others.

        A holding that is too young to model is kept. So is a real one that has no price to trade
        at; one on paper is sold, and is charged the move across the gap later. One that may not
        be sold is kept even if it leaves the universe.
        """
        plan, panel, held = self.plan, self.plan.panel, position.weights
        if (panel.complete and not plan.rules.restrictions) or plan.given is not None:
            return None
        no_sell = plan.rules.rule(NoSell)
        gap, eligible = panel.days_without_price[row], panel.eligible[row]
        young = (held > 0) & ~eligible & ~panel.barred & (gap <= GRACE)
        stale = (gap > 0) & (eligible | (held > 0)) & (position.stale is not None)
        if no_sell is not None:
            stale |= no_sell.members & (held > 0) & ~plan.offered[row]
        if not (young.any() or stale.any()):
            return None
        kept = held / max(held.sum(), 1.0)  # a young holding pays its share of a redemption
        return np.where(stale, held, np.where(young, kept, np.nan))

    def _unmodelled(self, problem: Problem) -> Events:
        """Name the holdings that are kept although the model does not cover them."""
        assets, universe = problem.scope.assets, problem.adjusted.universe
        same = assets.key == universe.key
        names = "" if same else self.plan.panel.named(problem.adjusted.proxied(assets.mask))
        return (Event(EventKind.KEPT, names, _UNMODELLED),) if names else ()

    def _answer(self, problem: Problem) -> tuple[Answer, Events]:
        plan, row, position = self.plan, problem.adjusted.row, problem.position
        due = self.ledger.is_due(row) or position is None or position.must_sell
        no_trade = None if due else problem.no_trade
        if (given := plan.given) is not None:
            if no_trade is None or not np.array_equal(given[row], given[row - 1]):
                weights = problem.scope.assets.narrow(given[row])
                if not self._within_band(problem, weights):
                    return Answer(problem, Solution(weights, Status.HELD)), self._delisted(problem)
        elif no_trade is None:
            answer, events = self._rebalance(problem, ())
            if answer.choice is None or not self._within_band(problem, answer.solution.weights):
                return answer, events
        elif plan.reduces and problem.is_over_a_cap(no_trade):
            return self._rebalance(problem, (Event(EventKind.CUT),))
        return problem.hold(), ()

    def _within_band(self, problem: Problem, target: Array) -> bool:
        """Whether the drift band spares a rebalance to ``target``, as it never does a breach."""
        plan, band, position = self.plan, self.plan.strategy.drift_band, problem.position
        if band is None or position is None or position.must_sell:
            return False
        if (no_trade := problem.no_trade) is None or not within_band(no_trade, target, band):
            return False
        if plan.given is not None:
            return True
        risk = problem.adjusted.risk(problem.scope.assets.widen(no_trade), problem.scope)
        if problem.rules.breached(problem.portfolio(no_trade, risk, 0.0, 0.0)):
            return False
        if problem.rules.limit(MaxTurnover) is not None:
            # The cap keeps each step short, however far the target is.
            rules = problem.rules.without(MaxTurnover)
            with suppress(InfeasibleError, NotFoundError, NumericalError):
                target = replace(problem, rules=rules).best().solution.weights
        return within_band(no_trade, target, band)

    def _delisted(self, problem: Problem) -> Events:
        """Name the given weights that are sold because they have no price any more."""
        panel, position = self.plan.panel, problem.adjusted.position
        if panel.complete or position is None:
            return ()
        gone = ~problem.scope.assets.mask & (panel.days_without_price[problem.adjusted.row] > GRACE)
        if not (share := position.weights[gone].sum()):
            return ()
        names = panel.named(gone & (position.weights > 0))
        return (Event(EventKind.SOLD, f"{names} ({share:.1%})"),)

    def _best(self, problem: Problem) -> Answer:
        try:
            return problem.best()
        except (InfeasibleError, NotFoundError):
            other = best_with_trimming(problem)
            if other is None and self._strict and not self.plan.reduces:
                other = best_once_priced(problem)
            if other is None:
                raise
            return other

    def _rebalance(self, problem: Problem, events: Events) -> tuple[Answer, Events]:
        position, cap = problem.position, problem.rules.rule(MaxTurnover)
        mandate = self.plan.strategy.mandate
        if position is None or cap is None or not (mandate and mandate.risk_over_turnover):
            return self._under_rules(problem, events)
        answer, events = self._under_rules(with_turnover_for_caps(problem), events)
        turnover = position.turnover(answer.solution.weights)
        if turnover > cap.applied(problem.least_turnover).limit + TOLERANCE:
            events += (Event(EventKind.GAVE_WAY, percent(turnover)),)
        return answer, events

    def _under_rules(self, problem: Problem, events: Events) -> tuple[Answer, Events]:
        whole, position = problem.adjusted.position, problem.position
        for rule in problem.rules.waived:
            events += (Event(EventKind.WAIVED, rule),)
        if whole is not None and position is not None and position.must_sell:
            names = self.plan.panel.named(~problem.scope.assets.mask & (whole.weights > 0))
            events += (Event(EventKind.SOLD, f"{names} ({position.sold:.1%})"),)
        try:
            return self._best(problem), events
        except NumericalError as error:
            if self._strict:
                raise
            reason = str(error)
        except (InfeasibleError, NotFoundError) as error:
            reason = str(error)
            if days := problem.days_needed():
                reason += f" At max_volume_share, meeting the rules takes {days} days."
            if self.plan.reduces:
                found = nearest_with_trimming(problem)
                if found.solution.status == Status.BREACH:
                    events = Event(EventKind.BREACH, reason=reason), *events
                return found, events
            if self._strict:
                reason = " ".join((reason, *obstacles(problem)))
            reason += f" {_REMEDY}" if problem.no_trade is not None else ""
            if self._strict:
                raise type(error)(reason) from None
        if problem.no_trade is None:
            return problem.min_var(), (Event(EventKind.STARTED_AT_MIN_VAR, reason=reason), *events)
        return problem.hold(), (Event(EventKind.HELD, reason=reason), *events)
