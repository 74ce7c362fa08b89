"""The walk-forward. Backtests, the daily run and single allocations all go through it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from estimators._base import Array, FitError, Refusal
from portopt._errors import InputError
from portopt.engine._calibration import Calibration
from portopt.engine._day import Day
from portopt.engine._decision import Decision
from portopt.engine._forecaster import Fit, Forecaster
from portopt.engine._ledger import Ledger, Position, WeightsOn
from portopt.engine._plan import Plan
from portopt.engine._reference import Reference
from portopt.engine._trader import Trader

Tick = Callable[[int], None]
#: Days out of sample, oldest first: each one's loss, and the volatility forecast for it.
Outcomes = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Checkpoint:
    """What lets a walk-forward go on from its last row as if it had never stopped."""

    fit: Fit | None = None
    reference_fit: Fit | None = None
    position: Position | None = None


@dataclass(frozen=True)
class Past:
    """What a walk-forward starts from. ``weights_on`` has the weights of rows before its first."""

    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    outcomes: Outcomes = ()
    weights_on: WeightsOn | None = None

    def calibration(self, confidence: float) -> Calibration:
        calibration = Calibration(confidence)
        for loss, volatility in self.outcomes:
            calibration.learn(loss, volatility)
        return calibration


@dataclass(frozen=True)
class Run:
    """One plan over consecutive rows. ``decision`` is the last day's, with that day's forecast."""

    plan: Plan
    rows: range
    days: list[Day]
    decision: Decision
    checkpoint: Checkpoint

    @property
    def fit_notes(self) -> tuple[str, ...]:
        fit = self.checkpoint.fit
        return fit.parameters.notes if fit and fit.parameters else ()

    def shares(self) -> Array:
        """Return each asset's shares (N, 3) of the last day's VaR, shortfall and return."""
        return self.decision.adjusted.shares(self.days[-1].weights[None])[0]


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
    watch: Callable[[Decision], None] | None = None,
) -> list[Run]:
    """Forecast each of ``rows`` once, and choose a portfolio for each of the plans.

    The plans have one ``forecast_key``. With ``strict``, a failed fit or an infeasible day raises;
    otherwise it is recorded on its day. ``tick`` is told how many portfolios each row added, and
    ``watch`` is shown each decision.
    """
    past, first = past or Past(), plans[0]
    resume = past.checkpoint
    forecaster = Forecaster(first.panel, first.model, strict=strict)
    traders = [
        Trader(
            plan,
            Ledger(plan, resume.position, past.weights_on),
            past.calibration(plan.goal.confidence),
            strict,
        )
        for plan in plans
    ]
    references = _references(plans)
    distinct = list({id(x): x for x in references if x is not None}.values())
    records: list[list[Day]] = [[] for _ in plans]
    with blame_input():
        if resume.fit is not None:
            forecaster.resume(resume.fit, rows[0] - 1)
        if resume.reference_fit is not None and references[0] is not None:
            references[0].forecaster.resume(resume.reference_fit, rows[0] - 1)
        for row in rows:
            forecast = forecaster.forecast(row, first.modelled[row])
            for reference in distinct:
                reference.advance(row)
            for trader, beside, days in zip(traders, references, records, strict=True):
                day = trader.trade(row, forecast, forecaster)
                days.append(day if beside is None else beside.beside(day, trader.plan))
                if watch is not None:
                    watch(trader.decision)
            if tick is not None:
                tick(len(traders))
    return [
        Run(
            trader.plan,
            rows,
            days,
            trader.decision,
            Checkpoint(
                forecaster.fit, beside.forecaster.fit if beside else None, trader.ledger.position
            ),
        )
        for trader, beside, days in zip(traders, references, records, strict=True)
    ]


def _references(plans: Sequence[Plan]) -> list[Reference | None]:
    """Return each plan's reference; plans with the same one share it."""
    made: dict[bytes, Reference] = {}
    for plan in plans:
        if plan.reference is not None and plan.reference.tobytes() not in made:
            made[plan.reference.tobytes()] = Reference(plan, plan.reference)
    return [None if x.reference is None else made[x.reference.tobytes()] for x in plans]


def revisit(plan: Plan, fit: Fit | None, past: Past, held: Array | None) -> Decision:
    """Pose the day after the data again, from the ``fit`` that forecast it and the ``past``."""
    row, forecaster = plan.panel.rows, Forecaster(plan.panel, plan.model, strict=False)
    trader = Trader(plan, Ledger(plan), past.calibration(plan.goal.confidence), strict=False)
    with blame_input():
        forecast = None if fit is None else forecaster.resume(fit, row)
        if forecast is None or not np.array_equal(forecaster.universe.mask, plan.modelled[row]):
            forecast = forecaster.forecast(row, plan.modelled[row])
        return trader.pose(trader.adjusted(row, forecast, forecaster, held))
