"""The walk-forward. Backtests, the daily run and single allocations all go through it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from estimators import FitError, Refusal
from portopt._errors import InputError
from portopt.account import Position
from portopt.engine._calibration import Calibration
from portopt.engine._day import Day
from portopt.engine._forecaster import Fit, Forecaster
from portopt.engine._ledger import Ledger, LedgerState, WeightsOn
from portopt.engine._plan import Plan
from portopt.engine._rebalance import Rebalance
from portopt.engine._reference import Reference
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
    ledger: LedgerState | None = None


@dataclass(frozen=True)
class Past:
    """What a walk-forward starts from. ``weights_on`` has the weights of rows before its first."""

    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    outcomes: Outcomes = ()
    weights_on: WeightsOn | None = None

    def calibration(self, confidence: float, lag: int = 0) -> Calibration:
        calibration = Calibration(confidence, lag)
        for loss, *volatilities in self.outcomes:
            calibration.learn(loss, volatilities[-1 if lag else 0])
        return calibration

    def trader(self, plan: Plan, strict: bool) -> Trader:
        ledger = Ledger(plan, self.checkpoint.ledger, self.weights_on)
        level, lag = plan.goal.confidence, plan.strategy.lag
        of_held = self.calibration(level) if lag else None
        return Trader(plan, ledger, self.calibration(level, lag), strict, of_held)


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
    resume, forecaster = past.checkpoint, Forecaster(first.panel, first.model, strict=strict)
    traders = [past.trader(plan, strict) for plan in plans]
    # Plans with the same reference share its forecast.
    keys = [None if plan.reference is None else plan.reference.tobytes() for plan in plans]
    compared = [(plan, plan.reference) for plan in plans if plan.reference is not None]
    references = {weights.tobytes(): Reference(plan, weights) for plan, weights in compared}
    records: list[list[Day]] = [[] for _ in plans]
    with blame_input():
        if resume.fit is not None:
            forecaster.resume(resume.fit, rows[0] - 1)
        if resume.reference_fit is not None and keys[0]:
            references[keys[0]].forecaster.resume(resume.reference_fit, rows[0] - 1)
        for row in rows:
            forecast, last = forecaster.forecast(row, first.modelled[row]), []
            for reference in references.values():
                reference.advance(row)
            for trader, key, days in zip(traders, keys, records, strict=True):
                made = trader.trade(row, forecast, forecaster)
                if key:
                    made = made._replace(day=references[key].beside(made.day, trader.plan))
                days.append(made.day)
                last.append(made)
                if watch is not None:
                    watch(made)
            if tick is not None:
                tick(len(traders))
    fits = [references[key].forecaster.fit if key else None for key in keys]
    return [
        Run(
            rows,
            days,
            made._replace(day=made.day.chosen),
            Checkpoint(forecaster.fit, fit, trader.ledger.state),
        )
        for trader, fit, days, made in zip(traders, fits, records, last, strict=True)
    ]


def restore(plan: Plan, day: Day, fit: Fit | None, past: Past, held: Position | None) -> Rebalance:
    """Rebuild a stored ``day``, which follows the data, from its ``fit`` and the ``past``."""
    row, forecaster = plan.panel.rows, Forecaster(plan.panel, plan.model, strict=False)
    trader = past.trader(plan, strict=False)
    with blame_input():
        forecast = None if fit is None else forecaster.resume(fit, row)
        if forecast is None or not np.array_equal(forecaster.universe.mask, plan.modelled[row]):
            forecast = forecaster.forecast(row, plan.modelled[row])
        return Rebalance(trader.problem(trader.adjust(row, forecast, forecaster, held)), day)
