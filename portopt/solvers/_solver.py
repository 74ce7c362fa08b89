"""What is asked of a solver, what it must be able to do, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from estimators import Array
from portopt._notes import Note
from portopt._vocabulary import ObjectiveName, Status
from portopt.mandate import Constraints, Kind
from portopt.risk import Forecast, Risks
from portopt.solvers._highs import maximise

if TYPE_CHECKING:
    from portopt.solvers._objectives import Objective, SolverObjective

#: Daily returns and VaRs below this are rounding.
ZERO = 1e-12
#: A portfolio is proven when no other can be better by this share of its objective.
GAP = 1e-4
#: A VaR that is over its cap by no more than this meets it.
CAP_SLACK = 1e-10

_Point = TypeVar("_Point", float, Array)

#: The objectives that minimise a risk, and those that are convex for every forecast.
RISKS = (ObjectiveName.MIN_VAR, ObjectiveName.MIN_CVAR)
CONVEX_OBJECTIVES = (ObjectiveName.MIN_CVAR, ObjectiveName.MAX_OMEGA, ObjectiveName.RISK_PARITY)
#: The method of a `Solver` that finds each objective's optimum.
_METHODS = {
    ObjectiveName.MIN_VAR: "min_var",
    ObjectiveName.MIN_CVAR: "min_cvar",
    ObjectiveName.MAX_RATIO: "max_ratio",
    ObjectiveName.MAX_OMEGA: "max_omega",
}


@dataclass(frozen=True, slots=True)
class Goal:
    """What a day's portfolio is chosen for. Returns and rates are fractions a day.

    Attributes
    ----------
    from_mean : bool
        Whether losses are measured from the expected return, and not from zero.
    exact : float, optional
        Seconds to spend on a proof.
    offset : float
        What lies between the returns that a solver sees, which may be active ones, and the total.
    """

    confidence: float
    objective: "Objective"
    risk_free: float = 0.0
    from_mean: bool = False
    exact: float | None = None
    offset: float = 0.0


@dataclass(frozen=True, slots=True)
class Solution:
    """``bound`` limits the objective: VaR plus its cost penalty from below, or the ratio or
    the return from above. Returns are net of the daily share of costs."""

    weights: Array
    status: Status
    bound: float | None = None
    notes: tuple[Note, ...] = ()

    def noted(self, *notes: Note) -> "Solution":
        return replace(self, notes=(*self.notes, *notes))


def best_found(weights: Array, *notes: Note) -> Solution:
    """Return an answer that is neither proven nor bounded."""
    return Solution(weights, Status.BEST_FOUND, None, notes)


def bisect(enough: Callable[[_Point], bool], short: _Point, ample: _Point, halvings: int) -> _Point:
    """Return the point nearest to ``short`` that is enough, as ``ample`` is."""
    for _ in range(halvings):
        middle = (short + ample) / 2
        short, ample = (short, middle) if enough(middle) else (middle, ample)
    return ample


class Criterion(NamedTuple):
    """What a portfolio is judged by: an objective, under constraints and a cap on VaR.

    Costs always count against return. They count against risk at ``limits.penalty_rate``.
    """

    solver: "Solver"
    limits: Constraints
    objective: "SolverObjective"
    cap: float | None = None

    def earns(self, weights: Array) -> float:
        return self.limits.net_return(self.solver.forecast.mean, weights)

    def measure(self, weights: Array) -> float:
        """Return the figure that the objective optimises; for Omega, one that rises with it."""
        return self.objective.measure(self, weights)


@dataclass(frozen=True, slots=True)
class Proof:
    """``bound`` is as a ``Solution``'s, or None if nothing was shown."""

    weights: Array
    bound: float | None
    proven: bool


class Solver(ABC):
    """The problems that every objective and frontier reduces to, for one forecast.

    These are the fast paths. They know linear constraints and one limit on risk: a ``cap`` on the
    daily VaR. `ConicSolver` wraps any of them to keep other limits too.

    Unless it says otherwise, each method takes constraints that some portfolio meets, and returns
    weights that meet them. ``min_var`` and ``min_cvar`` add the cost penalty to the risk.
    """

    #: Whether ``min_var``, ``max_ratio`` and ``max_return`` are certain to be optimal.
    convex = False
    #: Whether a mix of two feasible portfolios is feasible.
    convex_set = True
    #: The kinds of rule that it keeps. `Optimiser` refuses any other.
    kinds = frozenset({Kind.LINEAR, Kind.VAR, Kind.SEARCHED, Kind.CONIC})

    #: Yesterday's weights, for a solver that sets out from them.
    start: Array | None = None

    def __init__(self, forecast: Forecast, goal: Goal) -> None:
        self.forecast = forecast
        self.goal = goal

    @cached_property
    def risks(self) -> Risks:
        return Risks(self.forecast, self.goal.confidence, self.goal.from_mean)

    def var(self, weights: Array) -> float:
        """Return the VaR that would be reported for ``weights``."""
        return self.risks.daily_var(weights)

    def shortfall(self, weights: Array) -> float:
        """Return the expected shortfall that would be reported for ``weights``."""
        return self.risks.figures(weights)[1]

    def downside(self, weights: Array) -> float:
        """Return the risk in Omega, below the risk-free rate."""
        return self.risks.downside(self.goal.risk_free).value(weights)

    def within(self, cap: float | None, weights: Array) -> bool:
        """Say whether ``weights`` keep ``cap``, and any limits on risk that the solver has."""
        return cap is None or self.var(weights) <= cap + CAP_SLACK

    def pulled_under(self, cap: float | None, over: Array, safe: Array, halvings: int) -> Array:
        """Return the mix nearest to ``over`` whose VaR meets the cap, as ``safe``'s does."""
        return bisect(lambda x: cap is None or self.var(x) <= cap, over, safe, halvings)

    def safest(self, limits: Constraints, before: Array | None = None) -> Array | None:
        """Return a portfolio well within the solver's own limits on risk, if it has any.

        Failing that, return the one that misses them least, and none by more than ``before``.
        """
        return None

    def highest(self, limits: Constraints, gain: Array) -> Array | None:
        """Return the feasible x with the highest ``gain @ x``, or None if the rules conflict.

        A search that neither finds one nor rules it out raises ``NotFoundError``.
        """
        return maximise(limits, gain)

    def any_feasible(self, limits: Constraints) -> Array | None:
        """Return feasible weights if some come more cheaply than from ``highest``."""
        return None

    def is_optimal(self, objective: ObjectiveName, weights: Array) -> bool:
        """Say whether ``weights``, just returned for ``objective``, are certain to be optimal."""
        return self.convex or (self.convex_set and objective in CONVEX_OBJECTIVES)

    def is_highest(self, weights: Array) -> bool:
        """Say the same of the weights just returned by `highest`."""
        return self.convex_set

    def prove(
        self, limits: Constraints, objective: ObjectiveName, cap: float | None, weights: Array
    ) -> Proof | None:
        """Prove ``weights`` optimal, better them, or bound the optimum; None if there is no way."""
        return None

    def optimum(self, objective: ObjectiveName, limits: Constraints) -> Array:
        """Return the objective's portfolio, with no cap on VaR."""
        return getattr(self, _METHODS[objective])(limits)

    @abstractmethod
    def min_var(self, limits: Constraints) -> Array: ...

    @abstractmethod
    def max_ratio(self, limits: Constraints) -> Array:
        """Some portfolio beats the risk-free rate. If one does so at VaR <= 0, return any such."""

    @abstractmethod
    def max_return(self, limits: Constraints, cap: float, safe: Array) -> Array:
        """``safe`` is a feasible portfolio whose VaR is within ``cap``."""

    @abstractmethod
    def min_cvar(self, limits: Constraints) -> Array: ...

    @abstractmethod
    def max_omega(self, limits: Constraints) -> Array: ...

    def capped_ratio(self, limits: Constraints, cap: float, safe: Array) -> Array:
        """Maximise the ratio under a VaR cap that the free optimum breaks."""
        # On a convex frontier the ratio rises all the way to the cap.
        return self.max_return(limits, cap, safe)

    def try_max_return(self, limits: Constraints, cap: float) -> Array | None:
        """Do ``max_return`` with no safe portfolio, which spares the search for the least VaR.

        Return None if this solver needs one. The caller passes over an answer above ``cap``.
        """
        return None

    def capped(
        self, limits: Constraints, objective: ObjectiveName, cap: float, safe: Array
    ) -> Array | None:
        """Solve min-var with its cost penalty, min-cvar or max-omega under a cap that the free
        optimum breaks. With None, the caller moves that optimum towards ``safe``."""
        return None

    def with_impact(
        self, limits: Constraints, objective: ObjectiveName, cap: float | None, start: Array
    ) -> Array | None:
        """Return the proven optimum under ``limits.impact``, which the other methods leave out.

        ``start`` keeps the linear constraints. With None, the caller searches by tangents.
        """
        return None

    def line(self, limits: Constraints, targets: Array) -> list[Array]:
        """Minimise VaR for each of some expected returns above the minimum-VaR portfolio's."""
        return [self.min_var(limits.with_floor(self.forecast.mean, target)) for target in targets]

    def near(self, limits: Constraints, neighbours: list[Array]) -> Array:
        """Minimise VaR for one point of a frontier, given the portfolios of points nearby."""
        return self.min_var(limits)


class OnlyAsset(Solver):
    """With one asset there is one portfolio."""

    convex = True
    kinds = Solver.kinds | {Kind.CARDINALITY}

    def min_var(self, limits: Constraints) -> Array:
        return np.ones(1)

    max_ratio = min_cvar = max_omega = min_var

    def max_return(self, limits: Constraints, cap: float, safe: Array) -> Array:
        return safe
