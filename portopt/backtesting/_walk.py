"""The walk-forward engine. Backtests, the daily run and single allocations all go through it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from estimators._base import Array, FitError
from portopt._errors import InputError, PortoptError
from portopt.backtesting._forecaster import Fit, Forecaster
from portopt.backtesting._panel import Panel
from portopt.backtesting._strategy import Day, Plan, Position, Strategy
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

    ``contributions`` (N, 3) are each asset's shares of the last day's VaR, shortfall and return.
    """

    confidence: float
    rows: range
    days: list[Day]
    contributions: Array
    checkpoint: Checkpoint

    def column(self, field: str) -> Array:
        at = Day._fields.index(field)
        return np.array([day[at] for day in self.days], dtype=np.float64)

    def returns(self, panel: Panel) -> Array:
        """Return what each day's portfolio earned before costs; NaN for a day to come."""
        known = [
            day.weights.dot(panel.returns[row]) if row < panel.rows else np.nan
            for row, day in zip(self.rows, self.days, strict=True)
        ]
        return np.array(known)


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
    with blame_input():
        if resume and resume.fit:
            forecaster.resume(resume.fit, rows[0] - 1)
        for row in rows:
            forecast = forecaster.forecast(row, plan.required(row))
            universe = forecaster.universe
            notes = forecaster.notes + universe.notes(row)
            for strategy, days in zip(strategies, records, strict=True):
                days.append(strategy.decide(row, forecast, universe, notes, forecaster.failure))
            if tick is not None:
                tick(len(strategies))
    runs = []
    for confidence, strategy, days in zip(confidences, strategies, records, strict=True):
        weights = universe.narrow(days[-1].weights)
        (shares,) = contributions(strategy.forecast, weights[None], confidence, plan.goal.from_mean)
        checkpoint = Checkpoint(forecaster.fit, strategy.position)
        runs.append(Run(confidence, rows, days, universe.widen(shares), checkpoint))
    return runs
