"""What is asked of a solver, what it must be able to do, and what it answers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from estimators._base import Array
from portopt.mandate._constraints import Constraints
from portopt.risk._forecast import Forecast

#: Daily returns and VaRs below this are rounding.
ZERO = 1e-12

OBJECTIVES = ("max-ratio", "min-var", "max-return", "min-cvar", "max-omega")


@dataclass(frozen=True, slots=True)
class Goal:
    """Returns, rates and VaR are fractions a day; ``exact`` is seconds to spend on a proof."""

    confidence: float
    objective: str = "max-ratio"
    risk_free: float = 0.0
    min_return: float | None = None
    max_var: float | None = None
    from_mean: bool = False
    exact: float | None = None


@dataclass(frozen=True, slots=True)
class Solution:
    """``bound`` limits the objective: VaR from below, the ratio or the return from above."""

    weights: Array
    status: str
    bound: float | None = None
    notes: tuple[str, ...] = ()


class Solver(ABC):
    """The problems that every objective and frontier reduces to, for one forecast.

    Each method takes constraints that some portfolio meets, and returns weights that meet them.
    """

    #: Whether ``min_var``, ``max_ratio`` and ``max_return`` are certain to be optimal.
    convex = False

    def __init__(self, forecast: Forecast, goal: Goal) -> None:
        self.forecast = forecast
        self.goal = goal

    def var(self, weights: Array) -> float:
        """Return the VaR that would be reported for ``weights``."""
        var = self.forecast.risk(weights, self.goal.confidence)[0]
        return var + float(self.forecast.centre @ weights) if self.goal.from_mean else var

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

    def line(self, limits: Constraints, targets: Array) -> list[Array]:
        """Minimise VaR for each of some expected returns above the minimum-VaR portfolio's."""
        return [self.min_var(limits.with_floor(self.forecast.mean, target)) for target in targets]

    def near(self, limits: Constraints, neighbours: list[Array]) -> Array:
        """Minimise VaR for one point of a frontier, given the portfolios of points nearby."""
        return self.min_var(limits)


class OnlyAsset(Solver):
    """With one asset there is one portfolio."""

    convex = True

    def min_var(self, limits: Constraints) -> Array:
        return np.ones(1)

    max_ratio = min_cvar = max_omega = min_var

    def max_return(self, limits: Constraints, cap: float, safe: Array) -> Array:
        return safe
