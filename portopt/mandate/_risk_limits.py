"""The limits on risk: rules on a figure that is not linear in the weights."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from estimators import Array, Mask
from portopt.mandate._constraints import Constraints
from portopt.mandate._rule import DAILY_STEP, Kind, OrderLimits, Portfolio, Rule, allowance
from portopt.risk import RiskMeasure, Risks

#: A fund that has less than this outside cash holds nothing that could be diversified.
_NOTHING_HELD = 1e-6


@dataclass(frozen=True, eq=False)
class RiskLimit(Rule):
    """A limit on a `RiskMeasure`. A problem may have any number of them.

    A subclass names its `measure`, and so gets a value, a gradient and a cvxpy form. The conic
    solver keeps it by that form, and orders keep it by the gradient.
    """

    static = False
    #: Whether it caps a loss. A fund that reduces its breaches mends such a one at once, without
    #: waiting for a rebalance, and cash may be held to meet it.
    caps_loss: ClassVar[bool] = True

    @property
    def kind(self) -> Kind:
        return Kind.CONIC

    @abstractmethod
    def measure(self, risks: Risks) -> RiskMeasure:
        """Pick or make the measure that is limited, from those of the day."""

    def value(self, portfolio: Portfolio) -> float | None:
        risks = portfolio.risks
        return None if risks is None else self.measure(risks).value(portfolio.weights)

    def gradient(self, risks: Risks, weights: Array) -> Array:
        return self.measure(risks).gradient(weights)

    def conic(self, risks: Risks, weights: Any, visited: Sequence[Array]) -> Any:
        """Return a convex cvxpy expression, of a size near 1, that the rule keeps at or under 0.

        The arguments are those of `RiskMeasure.conic`.
        """
        return (self.measure(risks).conic(weights, visited) - self.limit) / self._size

    def excess(self, risks: Risks, weights: Array) -> float:
        """Return by what share of the limit ``weights`` miss it; negative if they have room."""
        value = self.measure(risks).value(weights)
        return 0.0 if math.isnan(value) else self.sign * (value - self.limit) / self._size

    def is_kept(self, risks: Risks, weights: Array) -> bool:
        """A tenth of the allowance leaves the rest for the rounding that follows a solver."""
        return self.excess(risks, weights) * self._size <= allowance(self.limit) / 10

    def loosened_to(self, risks: Risks, weights: Array) -> Self:
        """Return the rule as it is if ``weights`` keep it, and otherwise with their own value."""
        if self.is_kept(risks, weights):
            return self
        return replace(self, limit=self.measure(risks).value(weights))

    @property
    def _size(self) -> float:
        return max(abs(self.limit), 1e-3)

    @property
    def near(self) -> float:
        return 1e-3 * abs(self.limit)

    @property
    def step(self) -> float:
        return 1e-4 * self._size

    def constrain(self, limits: Constraints, *_: object) -> Constraints:
        return limits

    def limit_orders(self, orders: OrderLimits) -> None:
        orders.on_risk(self)


@dataclass(frozen=True, eq=False)
class LossCap(RiskLimit):
    """A cap on a loss over some ``days``."""

    days: int = 1

    @property
    def period(self) -> str:
        return "a day" if self.days == 1 else f"over {self.days} days"

    def subject(self, portfolio: Portfolio) -> str:
        return "" if self.days == 1 else f"{self.name} {self.period}"

    def __str__(self) -> str:
        return f"{self.name} at most {self.show(self.limit)} {self.period} ({self.key})"


@dataclass(frozen=True, eq=False)
class MaxVar(LossCap):
    """A cap on the model's VaR. Over several days it is met by a search, to within 1% of it."""

    key: str = "max_var"
    name: str = "VaR"
    step = DAILY_STEP

    @property
    def kind(self) -> Kind:
        return Kind.VAR if self.days == 1 else Kind.SEARCHED

    @property
    def near(self) -> float:
        return (1e-4 if self.kind == Kind.VAR else 0.01) * abs(self.limit)

    def measure(self, risks: Risks) -> RiskMeasure:
        return risks.var(self.days)


@dataclass(frozen=True, eq=False)
class MaxCalibratedVar(MaxVar):
    """A cap on the calibrated VaR. `engine/_cap_search.py` says why a search meets it."""

    key: str = "max_calibrated_var"
    kind = Kind.SEARCHED

    def measure(self, risks: Risks) -> RiskMeasure:
        return risks.calibrated_var(self.days)


@dataclass(frozen=True, eq=False)
class MaxExpectedShortfall(LossCap):
    """A cap on the model's expected shortfall: the mean loss on the days beyond VaR."""

    key: str = "max_expected_shortfall"
    name: str = "expected shortfall"

    def measure(self, risks: Risks) -> RiskMeasure:
        return risks.shortfall(self.days)


@dataclass(frozen=True, eq=False, kw_only=True)
class MinEffectiveAssets(RiskLimit):
    """A floor on the effective number of assets, one over the sum of the squared weights.

    Cash diversifies nothing, so the weights are taken as shares of what is ``risky``. The figure
    is then ``sum(w) ** 2 / sum(w ** 2)``, and the floor is ``sqrt(limit) * norm(w) <= sum(w)``.
    """

    risky: Mask
    key: str = "min_effective_assets"
    name: str = "the effective number of assets"
    at_least: bool = True
    unit, caps_loss = "number", False

    def measure(self, risks: Risks) -> RiskMeasure:
        return _EffectiveAssets(self.risky)

    def conic(self, risks: Risks, weights: Any, visited: Sequence[Array]) -> Any:
        import cvxpy as cp

        held = weights[self.risky]
        return math.sqrt(self.limit) * cp.norm(held) - cp.sum(held)


class _EffectiveAssets(RiskMeasure):
    bounds_below = True

    def __init__(self, risky: Mask) -> None:
        self._risky = risky

    def value(self, weights: Array) -> float:
        held = weights * self._risky
        return held.sum() ** 2 / held.dot(held) if held.sum() > _NOTHING_HELD else math.nan

    def gradient(self, weights: Array) -> Array:
        held = weights * self._risky
        multiple = held.sum() / (held.dot(held) or 1.0)
        return 2 * multiple * (self._risky - multiple * held)
