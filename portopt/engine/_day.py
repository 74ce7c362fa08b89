"""What the engine records of one day."""

import math
from collections.abc import Iterable, Sequence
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


class Target(NamedTuple):
    """The figures of a portfolio that is ordered and not yet held, as `Day` names them."""

    weights: Array
    risk: Risk
    turnover: float
    cost: float
    daily_cost: float
    centre: float


class Charges(NamedTuple):
    """A day's cost by kind, the most that a trade took of its asset's usual volume, and the
    fund's size before it. The last two are NaN unless the mandate needs them."""

    spread_cost: float = 0.0
    tax_cost: float = 0.0
    impact_cost: float = 0.0
    fee_cost: float = 0.0
    volume_share: float = math.nan
    value: float = math.nan


NO_CHARGES = Charges()


class Day(NamedTuple):
    """One forecast, and its outcome once that is known.

    Attributes
    ----------
    cost, daily_cost : float
        What the day's trades cost, and the share of that which is set against one day's return.
    hurdle : float
        The return that counts as no excess: the risk-free rate, or the benchmark's expected
        return where VaR is relative to it.
    centre : float
        The mean of the distribution that VaR was read from.
    origin : Origin
        What VaR is measured from.
    events : tuple of Event
        Why the day was held or fell back; usually none.
    breaches : tuple of str
        The keys of the rules that the portfolio breaks.
    unpriced : str
        The assets that had no price on the day before.
    earned, benchmark_return : float
        The returns that followed, before costs; NaN for a day to come or without a benchmark.
    target : Target, optional
        With a lag, the day's choice, to which the status, events and breaches belong. The day's
        own figures are then those of the portfolio that is held, and of the orders just filled.
    ordered_volatility : float, optional
        With a lag, the volatility that was forecast for the portfolio held, when it was ordered.
    """

    weights: Array
    risk: Risk
    turnover: float
    cost: float
    daily_cost: float
    status: Status
    bound: float | None
    hurdle: float
    centre: float = 0.0
    origin: str = Origin.ZERO
    notes: tuple[Note, ...] = ()
    events: tuple[Event, ...] = ()
    breaches: tuple[str, ...] = ()
    unpriced: str = ""
    reference_var: float | None = None
    earned: float = math.nan
    benchmark_return: float = math.nan
    target: Target | None = None
    ordered_volatility: float | None = None
    charges: Charges = NO_CHARGES

    @property
    def chosen(self) -> "Day":
        """The day with the figures of its choice, from which orders are made."""
        if self.target is None:
            return self
        return self._replace(**self.target._asdict(), target=None)

    def among(self, assets: slice) -> "Day":
        target = self.target and self.target._replace(weights=self.target.weights[assets])
        return self._replace(weights=self.weights[assets], target=target)

    @property
    def net_expected_return(self) -> float:
        """The expected return, net of the day's share of costs."""
        return self.risk.expected_return - self.daily_cost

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
        return 0.0 if abs(active) < 10 * ROUNDING and not self.risk.volatility else active

    @property
    def outcome(self) -> float:
        """What the model's VaR is judged against: the return less that VaR's own origin."""
        return self.earned - self.centre if self.origin == Origin.MEAN else self.calibrated_outcome


def outcomes_of(days: Iterable[Day]) -> list[tuple[float, ...]]:
    """Return what calibration learns from each day: its loss, and the volatilities forecast."""
    return [
        (-day.calibrated_outcome, day.risk.volatility)
        + (() if day.ordered_volatility is None else (day.ordered_volatility,))
        for day in days
    ]


def columns_of(days: Sequence[Day]) -> dict[str, Any]:
    """Return the days' figures as the arrays that validation takes."""
    risks = np.array([day.risk for day in days], dtype=np.float64).T
    risk = dict(zip(Risk._fields, risks, strict=True))
    del risk["expected_return"], risk["volatility"]
    return risk | {
        "expected_return": np.array([day.net_expected_return for day in days]),
        "returns": np.array([day.earned for day in days]),
        "outcomes": np.array([day.outcome for day in days]),
        "calibrated_outcomes": np.array([day.calibrated_outcome for day in days]),
        "benchmark_returns": np.array([day.benchmark_return for day in days]),
        "centre": np.array([0.0 if day.origin == Origin.MEAN else day.centre for day in days]),
        "turnover": np.array([day.turnover for day in days]),
        "cost": np.array([day.cost for day in days]),
        "status": [day.status for day in days],
        "note": [day.events_text if day.events else "" for day in days],
        "breaches": np.array([len(day.breaches) for day in days]),
    }
