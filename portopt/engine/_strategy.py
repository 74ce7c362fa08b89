"""Turns each day's forecast into that day's portfolio and its risk figures."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators._base import Array, FitError
from portopt._errors import InfeasibleError, NotFoundError, NumericalError
from portopt.engine._calibration import volatility
from portopt.engine._panel import Mask, Panel, Universe
from portopt.mandate._rulebook import Rulebook
from portopt.risk._forecast import Forecast, ScenarioForecast, measure
from portopt.risk._rules import Empirical
from portopt.solvers._choice import Choice
from portopt.solvers._problem import Goal, Solution
from portopt.solvers._select import solver_for

if TYPE_CHECKING:
    from portopt.mandate._mandate import Mandate

REBALANCING = ("daily", "weekly", "monthly")
#: How the event of a day without a feasible portfolio begins.
HELD = "Held the"
#: Holdings with more cash than this are not a portfolio that can simply be held.
_SPARE_CASH = 0.01


@dataclass(frozen=True)
class Plan:
    """How portfolios are chosen. Arrays cover all of the panel's assets.

    Attributes
    ----------
    given : ndarray, shape (T + 1, N), optional
        Weights to hold on each row, in place of optimising.
    holdings : ndarray, shape (N,), optional
        What is really held before the row beyond the data, in place of the drifted portfolio.
    reference : ndarray, shape (N,), optional
        A portfolio whose VaR is measured alongside.
    """

    goal: Goal
    mandate: "Mandate | None" = None
    rebalance: str = "daily"
    seed: int = 0
    given: Array | None = None
    holdings: Array | None = None
    reference: Array | None = None

    @property
    def cost(self) -> float:
        """The cost of trading one unit."""
        return self.mandate.cost_bps / 1e4 if self.mandate else 0.0

    def assets(self, panel: Panel, row: int) -> Mask:
        """Return the assets that the model covers: those eligible, and any given a weight."""
        eligible = panel.eligible[row]
        return eligible if self.given is None else eligible | (self.given[row] > 0)


class Day(NamedTuple):
    """One forecast. ``event`` says why the day was held or fell back; it is usually empty."""

    weights: Array
    expected_return: float  # before costs
    var: float
    expected_shortfall: float
    volatility: float  # the scale of calibration
    turnover: float
    cost: float
    status: str
    bound: float | None
    reference_var: float | None
    notes: tuple[str, ...]
    event: str


@dataclass(frozen=True)
class Position:
    """Where a strategy stands: its last weights, their period, and how many days it has run."""

    weights: Array
    period: int | None
    days: int


def drift(weights: Array, returns: Array) -> Array:
    """Return what ``weights`` become after ``returns``."""
    grown = weights + weights * returns
    total = sum(grown.tolist())
    return grown / total if total > 0 else weights


class Strategy:
    """One plan at one confidence. With ``strict``, a day that cannot be solved raises."""

    #: What the last day's figures were read from.
    forecast: Forecast
    #: What was held before the last day's trades.
    held: Array | None

    def __init__(
        self, panel: Panel, plan: Plan, confidence: float, position: Position | None, strict: bool
    ) -> None:
        self._panel, self._plan, self._strict = panel, plan, strict
        self._goal = replace(plan.goal, confidence=confidence)
        self._periods = panel.periods(plan.rebalance)
        self._cost = plan.cost
        self._universe: Universe | None = None
        self._weights = position.weights if position else None
        self._period = position.period if position else None
        self._days = position.days if position else 0

    @property
    def position(self) -> Position:
        assert self._weights is not None
        period = None if self._plan.rebalance == "daily" else self._period
        return Position(self._weights, period, self._days)

    def decide(
        self, row: int, forecast: Forecast, universe: Universe, notes: tuple[str, ...], event: str
    ) -> Day:
        if universe is not self._universe:
            self._universe = universe
            self._book = Rulebook.compile(self._plan.mandate, universe.names)
            if self._strict and self._plan.given is None:
                self._book.refuse_waivers()
        held = self._plan.holdings if row == self._panel.rows else None
        if held is None and self._weights is not None:
            held = drift(self._weights, self._panel.returns[row - 1])
        try:
            day = self._day(row, forecast, universe, held, notes, event)
        except FitError as error:
            if self._strict or not isinstance(forecast, ScenarioForecast):
                raise
            event = f"The tail has no fit, so the sample quantile stands in: {error}"
            day = self._day(row, replace(forecast, rule=Empirical()), universe, held, notes, event)
        self._weights = day.weights
        self._days += 1
        if day.status != "held" or self._plan.given is not None:
            self._period = self._periods[row]
        return day

    def _day(
        self,
        row: int,
        forecast: Forecast,
        universe: Universe,
        held: Array | None,
        notes: tuple[str, ...],
        event: str,
    ) -> Day:
        solution, reason = self._choose(row, forecast, universe, held)
        chosen, weights = solution.weights, universe.widen(solution.weights)
        var, shortfall, gain = measure(
            forecast, chosen, self._goal.confidence, self._goal.from_mean
        )
        turnover = 0.0
        if held is not None:
            # Holding leaves any spare cash where it is.
            before = held / held.sum() if solution.status == "held" else held
            turnover = sum(np.abs(weights - before).tolist())
        self.forecast, self.held = forecast, held
        return Day(
            weights,
            gain,
            var,
            shortfall,
            volatility(self._panel.returns, row, weights),
            turnover,
            self._cost * turnover,
            solution.status,
            solution.bound,
            None,
            solution.notes + forecast.cautions(self._goal.confidence) + notes,
            f"{reason} {event}".strip(),
        )

    def _choose(
        self, row: int, forecast: Forecast, universe: Universe, held: Array | None
    ) -> tuple[Solution, str]:
        given, (kept, sold) = self._plan.given, universe.split(held)
        invested = kept is not None and sum(kept.tolist()) + sold >= 1 - _SPARE_CASH
        due = self._periods[row] != self._period or sold > 0 or not invested
        due = due or (given is not None and not np.array_equal(given[row], given[row - 1]))
        if not due and kept is not None:
            return Solution(kept / kept.sum(), "held"), ""
        if given is not None:
            return Solution(universe.narrow(given[row]), "held"), ""
        events = [f"Waived {rule}." for rule in self._book.waived]
        if held is not None and sold > 0:
            names = self._panel.named(~universe.mask & (held > 0))
            events.append(f"Sold {names} ({sold:.1%}), out of the universe, whatever the turnover.")
        try:
            return self._optimise(row, forecast, universe, kept, sold), " ".join(events)
        except (InfeasibleError, NotFoundError, NumericalError) as error:
            if self._strict or (kept is not None and not invested):
                raise
            if kept is not None and kept.any():
                weights, what = kept / kept.sum(), "portfolio"
            else:
                # Rules that do not depend on the forecast cannot be met on any day, and raise.
                safest = Goal(self._goal.confidence, "min-var", from_mean=self._goal.from_mean)
                solver = solver_for(forecast, safest, [self._plan.seed], None)
                weights, what = Choice(solver, self._book).solve().weights, "minimum-VaR portfolio"
            return Solution(weights, "held"), " ".join((f"{HELD} {what}: {error}", *events))

    def _optimise(
        self, row: int, forecast: Forecast, universe: Universe, kept: Array | None, sold: float
    ) -> Solution:
        if (rate := self._panel.rates.item(row - 1)) != self._goal.risk_free:
            self._goal = replace(self._goal, risk_free=rate)
        start = None if self._weights is None else universe.narrow(self._weights)
        if start is not None and not universe.whole:
            start = start / start.sum() if start.any() else None
        seed = [self._plan.seed, self._days] if self._days else [self._plan.seed]
        return Choice(solver_for(forecast, self._goal, seed, start), self._book, kept, sold).solve()
