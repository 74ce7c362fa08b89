"""The walk-forward. Backtests, the daily run and single allocations all go through it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from estimators import Array, FitError, Refusal
from portopt._errors import InputError
from portopt.account import Account
from portopt.engine._calibration import Calibration
from portopt.engine._day import Day
from portopt.engine._decision import TradingPolicy
from portopt.engine._forecaster import Fit, Forecaster, Reference
from portopt.engine._plan import Plan
from portopt.engine._rebalance import Rebalance
from portopt.engine._simulator import Simulator, SimulatorState, WeightsOn
from portopt.engine._trader import Trader

Tick = Callable[[int], None]
#: Days out of sample, oldest first: each one's loss, the volatility forecast for it and, with a
#: lag, the volatility that was forecast when its portfolio was ordered.
Outcomes = Sequence[tuple[float, ...]]


@dataclass(frozen=True)
class Checkpoint:
    """What lets a walk-forward go on from its last row as if it had never stopped."""

    fit: Fit | None = None
    reference_fit: Fit | None = None
    simulator: SimulatorState | None = None


@dataclass(frozen=True)
class Past:
    """What a walk-forward starts from.

    ``weights_on`` has the weights held on rows before its first, and ``target`` is the last one.
    """

    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    outcomes: Outcomes = ()
    weights_on: WeightsOn | None = None
    target: Array | None = None

    def calibration(self, confidence: float, lag: int = 0) -> Calibration:
        calibration = Calibration(confidence, lag)
        for loss, *volatilities in self.outcomes:
            calibration.learn(loss, volatilities[-1 if lag else 0])
        return calibration

    def trader(self, plan: Plan, strict: bool) -> Trader:
        simulator = Simulator(plan, self.checkpoint.simulator, self.weights_on)
        level, lag, calibrates = plan.goal.confidence, plan.strategy.lag, plan.strategy.calibrate
        of_targets = self.calibration(level, lag) if calibrates else None
        of_held = self.calibration(level) if calibrates and lag else None
        policy = TradingPolicy.of(plan, strict)
        return Trader(plan, simulator, policy, of_targets, of_held, self.target)


@dataclass(frozen=True)
class Run:
    """One plan over consecutive rows, and the choice of its ``last`` day in full."""

    rows: range
    days: list[Day]
    last: Rebalance
    checkpoint: Checkpoint


@contextmanager
def blame_input() -> Iterator[None]:
    """Report an estimator's refusal of its settings or its sample as bad input."""
    try:
        yield
    except (FitError, Refusal) as error:
        raise InputError(str(error)) from error


def walk(
    plans: Sequence[Plan],
    rows: range,
    past: Past | None = None,
    *,
    strict: bool = False,
    tick: Tick | None = None,
    watch: Callable[[Rebalance], None] | None = None,
) -> list[Run]:
    """Forecast each of ``rows`` once, and choose a portfolio for each of the plans.

    The plans have one ``forecast_key``. With ``strict``, a failed fit or an infeasible day raises;
    otherwise it is recorded on its day. ``tick`` is told how many portfolios each row added, and
    ``watch`` is shown each rebalance.
    """
    past, first = past or Past(), plans[0]
    resume, forecaster = past.checkpoint, Forecaster(first.model, strict=strict)
    traders = [past.trader(plan, strict) for plan in plans]
    # Plans with the same reference share its forecast.
    tables = (plan.inputs.reference for plan in plans)
    keys = [None if table is None else table.tobytes() for table in tables]
    references = {key: (Reference(x.model), x) for key, x in zip(keys, plans, strict=True) if key}
    records: list[list[Day]] = [[] for _ in plans]
    each_plan = list(zip(traders, keys, records, strict=True))
    with blame_input():
        if resume.fit is not None:
            forecaster.resume(resume.fit, first.inputs.on(rows[0] - 1))
        if resume.reference_fit is not None and keys[0]:
            references[keys[0]][0].forecaster.resume(
                resume.reference_fit, first.inputs.on(rows[0] - 1)
            )
        for row in rows:
            day = first.inputs.on(row)
            forecast, last = forecaster.forecast(day, day.modelled), []
            for reference, plan in references.values():
                reference.advance(plan.inputs.on(row))
            for trader, key, days in each_plan:
                plan = trader.plan
                made = trader.trade(
                    day if plan is first else plan.inputs.on(row), forecast, forecaster
                )
                if key:
                    made = made._replace(day=references[key][0].beside(made.day, plan.goal))
                days.append(made.day)
                last.append(made)
                if watch is not None:
                    watch(made)
            if tick is not None:
                tick(len(traders))
    fits = [references[key][0].forecaster.fit if key else None for key in keys]
    return [
        Run(rows, days, made, Checkpoint(forecaster.fit, fit, trader.simulator.state))
        for trader, fit, days, made in zip(traders, fits, records, last, strict=True)
    ]


def restore(plan: Plan, record: Day, fit: Fit | None, past: Past, held: Array | None) -> Rebalance:
    """Rebuild the day after the data from its stored ``record``, its ``fit`` and the ``past``.

    ``held`` are the weights that it started from.
    """
    day, forecaster = plan.inputs.on(plan.panel.rows), Forecaster(plan.model, strict=False)
    account = None if held is None else Account(held, plan.value, cash_asset=plan.panel.cash)
    with blame_input():
        forecast = None if fit is None else forecaster.resume(fit, day)
        if forecast is None or not np.array_equal(forecaster.universe.mask, day.modelled):
            forecast = forecaster.forecast(day, day.modelled)
        problem = past.trader(plan, strict=False).problem(
            day, forecast, forecaster.universe, account
        )
    return Rebalance(plan, problem, record)
