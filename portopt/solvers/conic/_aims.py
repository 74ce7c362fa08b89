"""What a conic program minimises, both as a number and as a cvxpy expression."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from estimators import Array
from portopt.mandate import Constraints, RiskLimit
from portopt.risk import RiskMeasure, Risks
from portopt.solvers._clarabel import solved
from portopt.solvers._solver import ZERO

#: With several cones, Clarabel seldom reaches a finer one, and would solve twice.
_TOLERANCE = 1e-9
#: Dinkelbach's iteration ends when the ratio moves by less than this share of itself.
_SETTLED, _MOST_STEPS = 1e-7, 20


class Aim(ABC):
    """Less is better. With ``impact``, market impact counts as the linear costs do."""

    #: The risk in it, if there is one.
    risk: RiskMeasure | None = None

    def __init__(self, limits: Constraints, impact: bool = False) -> None:
        self.limits, self.impact = limits, impact and limits.impact is not None

    @abstractmethod
    def loss(self, weights: Array) -> float: ...

    @abstractmethod
    def minimise(
        self, x: cp.Variable, rules: list[cp.Constraint], risk: Any, visited: Sequence[Array]
    ) -> tuple[Array | None, cp.Problem]:
        """Solve for x under ``rules``. ``risk`` is the cvxpy form of the aim's own."""

    def impact_form(self, x: cp.Variable) -> Any:
        trades = x[self.limits.assets :]
        return self.limits.impact @ cp.power(trades, 1.5) if self.impact else 0.0

    def _impact_of(self, weights: Array) -> float:
        return self.limits.impact_of(weights) if self.impact else 0.0


def _least(
    cost: Any, x: cp.Variable, rules: list[cp.Constraint]
) -> tuple[Array | None, cp.Problem]:
    problem = cp.Problem(cp.Minimize(cost), rules)
    return solved(problem, x, _TOLERANCE), problem


class MostGain(Aim):
    """The highest ``gain @ x``."""

    def __init__(self, limits: Constraints, gain: Array, impact: bool = False) -> None:
        super().__init__(limits, impact)
        self._gain, self._size = gain, float(np.abs(gain).max()) or 1.0

    def earned(self, weights: Array) -> float:
        return float(self._gain.dot(self.limits.lift(weights))) - self._impact_of(weights)

    def _forgone(self, x: cp.Variable) -> Any:
        return (self.impact_form(x) - self._gain @ x) / self._size

    def loss(self, weights: Array) -> float:
        return -self.earned(weights)

    def minimise(
        self, x: cp.Variable, rules: list[cp.Constraint], risk: Any, visited: Sequence[Array]
    ) -> tuple[Array | None, cp.Problem]:
        return _least(self._forgone(x), x, rules)


class BestRatio(MostGain):
    """The highest excess return, ``gain @ x``, for each unit of ``risk``.

    A limit on risk need not scale with the weights, so the usual change of variable does not apply.
    Dinkelbach's iteration does: maximise the excess less r times the risk, set r to the ratio
    reached, and repeat.
    """

    risk: RiskMeasure

    def __init__(self, limits: Constraints, gain: Array, risk: RiskMeasure, impact: bool) -> None:
        super().__init__(limits, gain, impact)
        self.risk = risk

    def loss(self, weights: Array) -> float:
        excess = self.earned(weights)
        return -excess / max(self.risk.value(weights), ZERO) if excess > 0 else -excess

    def minimise(
        self, x: cp.Variable, rules: list[cp.Constraint], risk: Any, visited: Sequence[Array]
    ) -> tuple[Array | None, cp.Problem]:
        near, price = visited[-1], cp.Parameter(nonneg=True)
        # A portfolio without risk has no ratio to start from.
        ratio = max(-self.loss(near), 0.0) if self.risk.value(near) > 1e-6 else 0.0
        problem, found = cp.Problem(cp.Minimize(self._forgone(x) + price * risk), rules), None
        for _ in range(_MOST_STEPS):
            price.value = ratio / self._size
            if (found := solved(problem, x, _TOLERANCE)) is None:
                break
            weights, before = found[: self.limits.assets], ratio
            excess = self.earned(weights)
            # At a price of zero, nothing holds the form's own variables at their least.
            at_risk = float(risk.value) if before else self.risk.value(weights)
            if excess > 0 and at_risk <= ZERO:  # the ratio has no maximum
                break
            ratio = excess / at_risk if excess > 0 else 0.0
            if abs(ratio - before) <= _SETTLED * ratio:
                break
        return found, problem


class LeastRisk(Aim):
    """The least ``risk``, plus the penalty for costs."""

    risk: RiskMeasure

    def __init__(self, limits: Constraints, risk: RiskMeasure, impact: bool) -> None:
        super().__init__(limits, impact)
        self.risk = risk

    def loss(self, weights: Array) -> float:
        limits = self.limits
        penalty = limits.cost_penalty.dot(limits.lift(weights))
        return self.risk.value(weights) + penalty + limits.penalty_rate * self._impact_of(weights)

    def minimise(
        self, x: cp.Variable, rules: list[cp.Constraint], risk: Any, visited: Sequence[Array]
    ) -> tuple[Array | None, cp.Problem]:
        limits = self.limits
        penalty = limits.cost_penalty @ x + limits.penalty_rate * self.impact_form(x)
        return _least(100 * (risk + penalty), x, rules)  # in percent, which is near 1


class LeastExcess(Aim):
    """The portfolio that misses some limits on risk by the least or, if it can, has most room."""

    #: How much room counts, against a miss of the same size.
    _ROOM = 0.01

    def __init__(self, limits: Constraints, rules: Sequence[RiskLimit], risks: Risks) -> None:
        super().__init__(limits)
        self._rules, self._risks = rules, risks

    def loss(self, weights: Array) -> float:
        excesses = np.array([rule.excess(self._risks, weights) for rule in self._rules])
        return excesses.clip(0).sum() + self._ROOM * excesses.max()

    def minimise(
        self, x: cp.Variable, rules: list[cp.Constraint], risk: Any, visited: Sequence[Array]
    ) -> tuple[Array | None, cp.Problem]:
        weights = x[: self.limits.assets]
        excesses = cp.hstack([rule.conic(self._risks, weights, visited) for rule in self._rules])
        return _least(cp.sum(cp.pos(excesses)) + self._ROOM * cp.max(excesses), x, rules)
