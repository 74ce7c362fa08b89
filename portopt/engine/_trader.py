"""Runs one plan from day to day: when it trades, what it does if it cannot, and what it learns."""

from dataclasses import replace

import numpy as np

from estimators._base import Array, FitError
from portopt._errors import InfeasibleError, NotFoundError, NumericalError
from portopt._events import UNSOLVED, Event, EventKind
from portopt._vocabulary import Status
from portopt.engine._adjusted import AdjustedForecast
from portopt.engine._calibration import Calibration
from portopt.engine._day import Day
from portopt.engine._decision import Decision
from portopt.engine._forecaster import Forecaster
from portopt.engine._ledger import Ledger, traded
from portopt.engine._limits import breaches
from portopt.engine._panel import GRACE
from portopt.engine._plan import Plan
from portopt.engine._trimming import best_once_priced, best_with_trimming, nearest_with_trimming
from portopt.mandate._rulebook import Rulebook
from portopt.risk._forecast import Forecast, ScenarioForecast
from portopt.solvers._problem import Solution

_REMEDY = 'To trade towards the rules instead, set on_breach = "reduce" in the mandate.'
_CAUTIOUS = (
    "Until there is a record to calibrate on, the cap takes calibrated VaR to be a cautious "
    "{:.3g} times the portfolio's recent volatility."
)
_UNMODELLED = (
    "it has too little history, or has not traded of late. Its risk is counted as if it moved as "
    "one with the rest of the portfolio, at a cautious estimate of its own volatility."
)


class Trader:
    """With ``strict``, a day that cannot be solved raises, unless the plan reduces breaches."""

    #: The last day's problem, and through it that day's forecast.
    decision: Decision

    def __init__(self, plan: Plan, ledger: Ledger, calibration: Calibration, strict: bool) -> None:
        self.plan, self.ledger, self.calibration, self._strict = plan, ledger, calibration, strict
        self._goal = plan.goal
        self._rules: Rulebook | None = None

    def trade(self, row: int, forecast: Forecast, forecaster: Forecaster) -> Day:
        """Choose the portfolio for ``row``, and then learn from its outcome if that is known."""
        adjusted = self.adjusted(row, forecast, forecaster, self.ledger.held(row))
        try:
            day = self._day(adjusted, forecaster, ())
        except FitError as error:
            if self._strict or not isinstance(forecast, ScenarioForecast):
                raise
            adjusted.read_by_quantile()
            event = Event(EventKind.QUANTILE_FALLBACK, reason=str(error))
            day = self._day(adjusted, forecaster, (event,))
        self.calibration.learn(-day.calibrated_outcome, day.risk.volatility)
        return day

    def adjusted(
        self, row: int, forecast: Forecast, forecaster: Forecaster, drifted: Array | None
    ) -> AdjustedForecast:
        real = self.plan.holdings_on(row)
        held = drifted if real is None else real.weights
        return AdjustedForecast(
            self.plan, row, forecast, forecaster.universe, self.calibration, held
        )

    def _day(
        self, adjusted: AdjustedForecast, forecaster: Forecaster, events: tuple[Event, ...]
    ) -> Day:
        plan, row = self.plan, adjusted.row
        self.decision = decision = self.pose(adjusted)
        solution, happened = self._answer(decision)
        decision = self.decision  # which has changed if a fixed holding had to move
        assets, forecast = decision.scope
        weights = assets.widen(solution.weights)
        risk = adjusted.risk(weights, decision.scope if plan.given is None else None)
        turnover, cost = 0.0, 0.0
        if solution.status != Status.HELD or solution.weights is not decision.no_trade:
            turnover, cost = traded(plan, weights, adjusted.held)
        daily_cost = cost / decision.rules.holding_days
        notes = solution.notes + forecast.cautions(self._goal.confidence) + adjusted.notes
        if plan.calibrated_cap is not None and not adjusted.is_calibrated:
            notes += (_CAUTIOUS.format(adjusted.multiple),)
        centre = risk.expected_return - adjusted.offset
        if self._goal.from_mean:  # scenarios have a mean of their own, whatever is expected
            centre = float(forecast.centre.dot(solution.weights))
        unsolved = bool(happened) and happened[0].kind in UNSOLVED
        settled = not unsolved and solution.status != Status.BREACH
        return Day(
            weights,
            risk,
            turnover,
            cost,
            daily_cost,
            solution.status,
            solution.bound,
            adjusted.hurdle,
            centre,
            plan.strategy.var_from,
            notes + forecaster.notes + adjusted.universe.notes(row),
            happened + self._kept(decision) + forecaster.events + events,
            breaches(decision, solution.weights, risk, daily_cost) if plan.has_rules else (),
            adjusted.universe.unpriced(row),
            None,
            self.ledger.enter(row, weights, settled=settled),
            plan.benchmark_return(row),
        )

    def pose(self, adjusted: AdjustedForecast) -> Decision:
        plan, fixed = self.plan, self._fixed(adjusted.row, adjusted.held)
        offered = plan.offered[adjusted.row]
        if plan.given is not None:
            scope = adjusted.covering(plan.given[adjusted.row])
        else:
            scope = adjusted.scope(offered if fixed is None else offered | (fixed > 0))
        assets = scope.assets
        if self._rules is None or self._rules.names != assets.names:
            self._rules = Rulebook.compile(plan.strategy.mandate, assets.names)
            if self._strict and plan.given is None:
                self._rules.refuse_waivers()
        # The solver sees active returns where VaR is relative, so its thresholds move with them.
        rate = adjusted.hurdle - adjusted.offset
        if rate != self._goal.risk_free or plan.relative_to is not None:
            floor = plan.goal.min_return
            floor = None if floor is None else floor - adjusted.offset
            self._goal = replace(self._goal, risk_free=rate, min_return=floor)
        start = None if self.ledger.weights is None else assets.narrow(self.ledger.weights)
        if start is not None and not assets.whole:
            start = start / start.sum() if start.any() else None
        seed = [plan.strategy.seed, self.ledger.days] if self.ledger.days else [plan.strategy.seed]
        fixed = None if fixed is None else assets.narrow(fixed)
        held, sold = assets.split(adjusted.held)
        return Decision(adjusted, scope, self._rules, self._goal, held, sold, fixed, start, seed)

    def _fixed(self, row: int, held: Array | None) -> Array | None:
        """Return the weights that are not the solver's to choose, with NaN for the others.

        A holding that is too young to model is kept. So is a real one that has no price to trade
        at; a walk-forward on paper does sell that, and is charged the move across the gap later.
        """
        plan, panel = self.plan, self.plan.panel
        if held is None or panel.complete or plan.given is not None:
            return None
        unpriced_days, eligible = panel.days_without_price[row], panel.eligible[row]
        young = (held > 0) & ~eligible & ~panel.barred & (unpriced_days <= GRACE)
        stale = (unpriced_days > 0) & (eligible | (held > 0)) & (plan.holdings_on(row) is not None)
        if not (young.any() or stale.any()):
            return None
        kept = held / max(held.sum(), 1.0)  # a young holding pays its share of a redemption
        return np.where(stale, held, np.where(young, kept, np.nan))

    def _kept(self, decision: Decision) -> tuple[Event, ...]:
        assets, universe = decision.scope.assets, decision.adjusted.universe
        names = "" if assets is universe else self.plan.panel.named(assets.mask & ~universe.mask)
        return (Event(EventKind.KEPT, names, _UNMODELLED),) if names else ()

    def _answer(self, decision: Decision) -> tuple[Solution, tuple[Event, ...]]:
        plan, row = self.plan, decision.adjusted.row
        due = self.ledger.is_due(row) or decision.sold > 0 or decision.no_trade is None
        if (given := plan.given) is not None:
            if due or not np.array_equal(given[row], given[row - 1]):
                return Solution(decision.scope.assets.narrow(given[row]), Status.HELD), ()
        elif due:
            return self._rebalance(decision, ())
        elif plan.reduces and decision.is_over_a_cap(decision.no_trade):
            return self._rebalance(decision, (Event(EventKind.CUT),))
        return self._hold(decision), ()

    def _hold(self, decision: Decision) -> Solution:
        """Trade nothing, unless money has to be invested or raised."""
        real, still = self.plan.holdings_on(decision.adjusted.row), decision.no_trade
        assert still is not None
        if real is not None and real.flowing:
            return decision.flow_only()
        return Solution(still, Status.HELD)

    def _best(self, decision: Decision) -> Solution:
        try:
            return decision.best()
        except (InfeasibleError, NotFoundError):
            other = best_with_trimming(decision)
            if other is None and self._strict and not self.plan.reduces:
                other = best_once_priced(decision)
            if other is None:
                raise
            self.decision, found = other
            return found

    def _rebalance(
        self, decision: Decision, events: tuple[Event, ...]
    ) -> tuple[Solution, tuple[Event, ...]]:
        adjusted = decision.adjusted
        events += tuple(Event(EventKind.WAIVED, rule) for rule in decision.rules.waived)
        if adjusted.held is not None and decision.sold > 0:
            names = self.plan.panel.named(~decision.scope.assets.mask & (adjusted.held > 0))
            events += (Event(EventKind.SOLD, f"{names} ({decision.sold:.1%})"),)
        try:
            return self._best(decision), events
        except NumericalError as error:
            if self._strict:
                raise
            reason = str(error)
        except (InfeasibleError, NotFoundError) as error:
            if self.plan.reduces:
                self.decision, found = nearest_with_trimming(decision)
                breach = Event(EventKind.BREACH, reason=str(error))
                return found, (breach, *events) if found.status == Status.BREACH else events
            remedy = f" {_REMEDY}" if decision.no_trade is not None else ""
            if self._strict:
                raise type(error)(f"{error}{remedy}") from None
            reason = f"{error}{remedy}"
        decision.choice = None
        if decision.no_trade is None:
            least_risky = Solution(decision.min_var().weights, Status.HELD)
            return least_risky, (Event(EventKind.STARTED_AT_MIN_VAR, reason=reason), *events)
        return self._hold(decision), (Event(EventKind.HELD, reason=reason), *events)
