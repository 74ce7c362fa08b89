"""The walk-forward engine. Backtests, the daily run and single allocations all go through it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from estimators._base import Array, FitError
from portopt._errors import InputError, PortoptError
from portopt.engine._forecaster import Fit, Forecaster
from portopt.engine._outcome import earned
from portopt.engine._panel import Panel
from portopt.engine._reference import Reference
from portopt.engine._strategy import Day, Plan, Position, Strategy
from portopt.risk._forecast import contributions
from portopt.risk._model import RiskModel


@dataclass(frozen=True)
class Checkpoint:
    """What lets a walk go on from its last row as if it had never stopped."""

    fit: Fit | None
    position: Position


@dataclass(frozen=True)
class Run:
    """One model at one confidence over consecutive rows.

    ``contributions`` (N, 3) are each asset's shares of the last day's VaR, shortfall and return,
    and ``held`` is the portfolio before that day's trades.
    """

    confidence: float
    rows: range
    days: list[Day]
    contributions: Array
    held: Array | None
    checkpoint: Checkpoint

    def column(self, field: str) -> Array:
        at = Day._fields.index(field)
        return np.array([day[at] for day in self.days], dtype=np.float64)

    def returns(
        self, panel: Panel, earlier: Callable[[int], Array | None] = lambda row: None
    ) -> Array:
        """Return what each day earned before costs. ``earlier`` gives weights before the run."""

        def weights_on(row: int) -> Array | None:
            first = self.rows.start
            return self.days[row - first].weights if row >= first else earlier(row)

        return np.array([earned(panel, row, weights_on) for row in self.rows])


@contextmanager
def blame_input() -> Iterator[None]:
    """Report an estimator's refusal of its settings or its sample as bad input."""
    try:
        yield
    except (PortoptError, np.linalg.LinAlgError):
        raise
    except (FitError, ValueError) as error:
        raise InputError(str(error)) from error


def walk(
    panel: Panel,
    model: RiskModel,
    plan: Plan,
    confidences: Sequence[float],
    rows: range,
    *,
    resume: Checkpoint | None = None,
    strict: bool = False,
    tick: Callable[[int], None] | None = None,
) -> list[Run]:
    """Forecast and choose a portfolio for each of ``rows``, at each confidence.

    With ``strict``, a failed fit or an infeasible day raises; otherwise it is recorded on its day.
    ``tick`` is told how many portfolios each row added.
    """
    forecaster = Forecaster(panel, model, strict=strict)
    position = resume.position if resume else None
    strategies = [Strategy(panel, plan, level, position, strict) for level in confidences]
    records: list[list[Day]] = [[] for _ in strategies]
    reference = None
    if plan.reference is not None:
        reference = Reference(panel, model, plan.reference, plan.goal.from_mean)
    with blame_input():
        if resume and resume.fit:
            forecaster.resume(resume.fit, rows[0] - 1)
        for row in rows:
            forecast = forecaster.forecast(row, plan.assets(panel, row))
            universe = forecaster.universe
            notes = forecaster.notes + universe.notes(row)
            for strategy, days in zip(strategies, records, strict=True):
                days.append(strategy.decide(row, forecast, universe, notes, forecaster.failure))
            if reference is not None:
                limits, said = reference.var(row, confidences)
                for days, var in zip(records, limits, strict=True):
                    days[-1] = days[-1]._replace(reference_var=var, notes=days[-1].notes + said)
            if tick is not None:
                tick(len(strategies))
    runs = []
    for confidence, strategy, days in zip(confidences, strategies, records, strict=True):
        weights = universe.narrow(days[-1].weights)
        (shares,) = contributions(strategy.forecast, weights[None], confidence, plan.goal.from_mean)
        checkpoint = Checkpoint(forecaster.fit, strategy.position)
        runs.append(Run(confidence, rows, days, universe.widen(shares), strategy.held, checkpoint))
    return runs
