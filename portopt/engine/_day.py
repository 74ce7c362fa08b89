"""What the engine records of one day."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from estimators import Array
from portopt._events import Event
from portopt._notes import Note, NoteKind, note
from portopt._vocabulary import Origin, Status

#: Active risk this small is a solver's rounding of the benchmark itself.
ROUNDING = 1e-8


class Risk(NamedTuple):
    """One portfolio's one-day figures, as fractions of value.

    Attributes
    ----------
    expected_return : float
        In total, and before costs.
    volatility : float
        The scale of calibration.
    calibrated_var, calibrated_expected_shortfall : float or None
        None while the record is too short.
    """

    expected_return: float
    var: float
    expected_shortfall: float
    volatility: float
    calibrated_var: float | None = None
    calibrated_expected_shortfall: float | None = None


class PortfolioRecord(NamedTuple):
    """One portfolio on one day: its risk, and the trading that led to it.

    Attributes
    ----------
    cost, daily_cost : float
        What that trading costs, and the share of it which is set against one day's return.
    centre : float
        The mean of the distribution that VaR was read from.
    """

    weights: Array
    risk: Risk
    turnover: float
    cost: float
    daily_cost: float
    centre: float = 0.0

    @property
    def net_expected_return(self) -> float:
        return self.risk.expected_return - self.daily_cost


class CostRecord(NamedTuple):
    """A day's cost by kind, the most that a trade took of its asset's usual volume, and the
    fund's value before trading. The last two are NaN unless the mandate makes them matter."""

    spread_cost: float = 0.0
    tax_cost: float = 0.0
    impact_cost: float = 0.0
    fee_cost: float = 0.0
    volume_share: float = math.nan
    value: float = math.nan


NO_COST_RECORD = CostRecord()


class Day(NamedTuple):
    """One day's decision and forecast, and their outcome once that is known.

    Attributes
    ----------
    target : PortfolioRecord
        The day's choice, from which orders are made. The status and the bound are about it.
    held : PortfolioRecord
        The portfolio that earns the day's return, with the orders that were filled for the day. It
        is the target, unless there is a lag or some orders were too small to make.
    hurdle : float
        The return that counts as no excess: the risk-free rate, or the benchmark's expected
        return where VaR is relative to it.
    origin : Origin
        What VaR is measured from.
    events : tuple of Event
        Why the day was held or fell back; usually none.
    breaches : tuple of str
        The keys of the rules that are broken once the day's orders are filled.
    unpriced : str
        The assets that had no price on the day before.
    earned, benchmark_return : float
        The returns that followed, before costs; NaN for a day to come or without a benchmark.
    ordered_volatility : float, optional
        With a lag, the volatility that was forecast for the portfolio held, when it was ordered.
    """

    target: PortfolioRecord
    held: PortfolioRecord
    status: Status
    bound: float | None
    hurdle: float
    origin: str = Origin.ZERO
    notes: tuple[Note, ...] = ()
    events: tuple[Event, ...] = ()
    breaches: tuple[str, ...] = ()
    unpriced: str = ""
    earned: float = math.nan
    benchmark_return: float = math.nan
    ordered_volatility: float | None = None
    costs: CostRecord = NO_COST_RECORD
    reference_var: float | None = None

    @property
    def events_text(self) -> str:
        """The day's events in words."""
        return " ".join(map(str, self.events))

    @property
    def remarks(self) -> tuple[Note, ...]:
        """All that there is to say of the day, but for its events."""
        if not self.unpriced:
            return self.notes
        return (*self.notes, note(NoteKind.UNPRICED, self.unpriced))

    @property
    def calibrated_outcome(self) -> float:
        """What the calibrated VaR is judged against: the return, or the active return."""
        if self.origin != Origin.BENCHMARK:
            return self.earned
        active = self.earned - self.benchmark_return
        return 0.0 if abs(active) < 10 * ROUNDING and not self.held.risk.volatility else active

    @property
    def outcome(self) -> float:
        """What the model's VaR is judged against: the return less that VaR's own origin."""
        if self.origin == Origin.MEAN:
            return self.earned - self.held.centre
        return self.calibrated_outcome


def status_given(status: Status, in_breach: bool) -> Status:
    """A choice that breaks a rule is a breach, whatever is proven of it under the others."""
    return Status.BREACH if in_breach and status != Status.HELD else status


def outcomes_of(days: Iterable[Day]) -> list[tuple[float, ...]]:
    """Return what calibration learns from each day: its loss, and the volatilities forecast."""
    return [
        (-day.calibrated_outcome, day.held.risk.volatility)
        + (() if day.ordered_volatility is None else (day.ordered_volatility,))
        for day in days
    ]


def as_rows(records: Iterable[Iterable[float | None]], width: int) -> Array:
    """Stack records of figures, with NaN for None. NumPy reads a flat list much the faster."""
    return np.array(list(chain.from_iterable(records)), dtype=np.float64).reshape(-1, width)


def columns_of(days: Sequence[Day]) -> dict[str, Any]:
    """Return the days' figures as the arrays that validation takes."""
    risks = as_rows([day.held.risk for day in days], len(Risk._fields)).T
    risk = dict(zip(Risk._fields, risks, strict=True))
    del risk["volatility"]
    return risk | {
        "expected_return": risk["expected_return"] - [day.held.daily_cost for day in days],
        "returns": np.array([day.earned for day in days]),
        "outcomes": np.array([day.outcome for day in days]),
        "calibrated_outcomes": np.array([day.calibrated_outcome for day in days]),
        "benchmark_returns": np.array([day.benchmark_return for day in days]),
        "centre": np.array([0.0 if day.origin == Origin.MEAN else day.held.centre for day in days]),
        "turnover": np.array([day.held.turnover for day in days]),
        "cost": np.array([day.held.cost for day in days]),
        "status": [day.status for day in days],
        "note": [day.events_text if day.events else "" for day in days],
        "breaches": np.array([len(day.breaches) for day in days]),
    }
