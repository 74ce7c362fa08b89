"""Takes one strategy through a day: from the forecast to the target, the fills and the record."""

from dataclasses import replace

import numpy as np

from estimators import Array, FitError
from portopt._events import UNSOLVED, Event, EventKind
from portopt._notes import Note, NoteKind, note, remarks
from portopt._vocabulary import Status
from portopt._wording import percent
from portopt.account import Account, Order
from portopt.engine._adjusted import AdjustedForecast
from portopt.engine._calibration import Calibration
from portopt.engine._day import Day, status_given
from portopt.engine._decision import Events, TradingPolicy
from portopt.engine._forecaster import Forecaster
from portopt.engine._orders import limits_after, orders_on_paper
from portopt.engine._plan import Plan
from portopt.engine._problem import Problem, Start, problem_for
from portopt.engine._rebalance import Rebalance
from portopt.engine._simulator import Simulator
from portopt.inputs import DayInputs, Universe
from portopt.mandate import TOLERANCE
from portopt.risk import Forecast, ScenarioForecast
from portopt.solvers import Solution

#: Orders on paper that miss the target's weights by so much in all are worth a note.
_FAR = 0.1
_UNMODELLED = (
    "it has too little history, or has not traded of late. Its risk is counted as if it moved as "
    "one with the rest of the portfolio, at a cautious estimate of its own volatility."
)


class Trader:
    """Runs one plan from day to day.

    It builds the day's `Problem`, lets the `TradingPolicy` answer it, hands the order to the
    `Simulator`, and lets calibration learn from the outcome.

    ``calibration`` is of targets, and learns from the losses that follow their fills. With a lag,
    a second one, ``of_held``, is of the next day's loss on the portfolio that is held. ``guess`` is
    the last target.
    """

    def __init__(
        self,
        plan: Plan,
        simulator: Simulator,
        policy: TradingPolicy,
        calibration: Calibration | None,
        of_held: Calibration | None = None,
        guess: Array | None = None,
    ) -> None:
        self.plan, self.simulator, self._policy = plan, simulator, policy
        self._calibration, self._of_held, self._guess = calibration, of_held, guess
        self._goal, self._lag = plan.goal, plan.strategy.lag

    def trade(self, day: DayInputs, forecast: Forecast, forecaster: Forecaster) -> Rebalance:
        """Choose the portfolio for ``day``, and then learn from its outcome if that is known."""
        problem = self.problem(day, forecast, forecaster.universe, self.simulator.open(day))
        try:
            rebalance = self._rebalance(problem, forecaster, ())
        except FitError as error:
            if self._policy.strict or not isinstance(forecast, ScenarioForecast):
                raise
            problem.adjusted.read_by_quantile()
            problem = problem_for(
                problem.adjusted, self._goal, problem.start, self._guess, problem.seed
            )
            event = Event(EventKind.QUANTILE_FALLBACK, reason=str(error))
            rebalance = self._rebalance(problem, forecaster, (event,))
        record = rebalance.day
        self._guess = record.target.weights
        if self._calibration is not None:
            loss, volatility = -record.calibrated_outcome, record.held.risk.volatility
            if self._of_held is not None and record.ordered_volatility is not None:
                self._of_held.learn(loss, volatility)
                volatility = record.ordered_volatility
            self._calibration.learn(loss, volatility)
        return rebalance

    def problem(
        self, day: DayInputs, forecast: Forecast, universe: Universe, simulated: Account | None
    ) -> Problem:
        """Build the day's problem: from the real fund if it has one, else the ``simulated`` one."""
        plan, goal, days = self.plan, self._goal, self.simulator.days
        account = plan.fund if day.is_next and plan.fund is not None else simulated
        start = account and Start.of(day, account, plan.value)
        held = day.fixed_weights
        held = start.position.weights if held is None and start is not None else held
        adjusted = AdjustedForecast(day, goal, forecast, universe, self._calibration, held)
        # The solver sees active returns where VaR is relative, so its threshold moves with them.
        rate = adjusted.hurdle - adjusted.offset
        if rate != goal.risk_free or adjusted.offset != goal.offset:
            self._goal = goal = replace(goal, risk_free=rate, offset=adjusted.offset)
        seed = [plan.strategy.seed, days] if days else [plan.strategy.seed]
        return problem_for(adjusted, goal, start, self._guess, seed)

    def _rebalance(self, problem: Problem, forecaster: Forecaster, fallback: Events) -> Rebalance:
        adjusted, day = problem.adjusted, problem.adjusted.day
        answer, events = self._policy.decide(problem, self.simulator.is_due(day))
        problem, solution = answer.problem, answer.solution
        weights = problem.scope.assets.widen(solution.weights)
        wanted = problem.order_for(weights) if answer.trades else Order(None, weights)
        order = self._order(problem, wanted, events)
        scope, volatility = problem.scope_of(weights), None
        if self._lag:
            order = order._replace(volatility=adjusted.volatility(order.after))
        fills = self.simulator.fill(day, order)

        if order is wanted:
            held = target = adjusted.record(weights, fills.turnover, fills.cost, scope)
        else:
            target = adjusted.record(weights, *problem.trading(wanted), scope)
            measured = adjusted.calibrated_by(self._of_held) if self._lag else adjusted
            held = measured.record(fills.account.weights, fills.turnover, fills.cost)
        if self._lag:
            volatility = (fills.orders[-1] if fills.orders else held.risk).volatility
        breaches: tuple[str, ...] = ()
        if order.after is not weights:
            limits = limits_after(problem, order.after, *problem.trading(order), events)
            breaches = tuple(limit.rule for limit in limits if limit.breached)
        elif problem.rules.rules:
            portfolio = problem.portfolio(solution.weights, target.turnover, target.cost, scope)
            breaches = problem.rules.breached(portfolio)

        notes = self._notes(problem, solution) + forecaster.notes + adjusted.universe.notes(day)
        if self._lag and day.is_next and abs(held.risk.var - target.risk.var) > TOLERANCE:
            notes += (note(NoteKind.UNTIL_FILLED, percent(held.risk.var)),)
        if order.after is not weights and answer.trades:
            notes += (note(NoteKind.SMALL_ORDERS),)
            if np.abs(order.after - weights).sum() > _FAR:
                notes += (note(NoteKind.FAR_ON_PAPER, _FAR),)
        unsolved = bool(events) and events[0].kind in UNSOLVED
        settled = not unsolved and solution.status != Status.BREACH
        status = status_given(solution.status, bool(breaches))
        record = Day(
            target,
            held,
            status,
            None if breaches else solution.bound,
            adjusted.hurdle,
            self.plan.strategy.var_from,
            notes,
            events + _unmodelled(problem) + forecaster.events + fallback,
            breaches,
            adjusted.universe.unpriced(day),
            self.simulator.close(day, fills, settled=settled),
            self.plan.inputs.benchmark_return(day.row),
            volatility,
            fills.costs,
        )
        return Rebalance(self.plan, problem, record, answer.optimiser)

    def _order(self, problem: Problem, wanted: Order, events: Events) -> Order:
        """Return what a simulated account really orders, where ``wanted`` leads to the target."""
        start = problem.start
        if start is None or not start.account.on_paper:  # a real fund's orders are made later
            return wanted
        if wanted.before is None:  # nothing is traded, so spare cash and small holdings stay
            assert problem.position is not None
            as_it_is = problem.position.uninvested or problem.position.sold
            return Order(None, start.position.weights) if as_it_is else wanted
        if not problem.rules.has_smallest_order:
            return wanted
        weights = orders_on_paper(problem, wanted.after, events)
        return wanted if weights is wanted.after else wanted._replace(after=weights)

    def _notes(self, problem: Problem, solution: Solution) -> tuple[Note, ...]:
        adjusted, notes = problem.adjusted, solution.notes
        cautions = problem.scope.risks.forecast.cautions(self._goal.confidence, solution.weights)
        if cautions or adjusted.notes:
            notes += remarks(*cautions, *adjusted.notes)
        if self.plan.calibrated_cap is not None and not adjusted.is_calibrated:
            notes += (note(NoteKind.CAUTIOUS_CAP, adjusted.multiple),)
        return notes


def _unmodelled(problem: Problem) -> Events:
    """Name the holdings that are kept although the model does not cover them."""
    assets, adjusted = problem.scope.assets, problem.adjusted
    if assets is adjusted.universe or not (proxied := adjusted.mapping.proxied(assets.mask)).any():
        return ()
    return (Event(EventKind.KEPT, adjusted.day.named(proxied), _UNMODELLED),)
