"""A strategy bound to data: all that the engine is told."""

from dataclasses import dataclass
from functools import cached_property

from portopt._vocabulary import Origin
from portopt.account import Account
from portopt.inputs import Inputs, Panel
from portopt.mandate import MaxCalibratedVar, MaxVolumeShare
from portopt.risk import RiskModel
from portopt.solvers import FixedWeights, FrontierPoint, Goal, Objective, objective_named
from portopt.strategy import Detail, Strategy, describe, digest


@dataclass(frozen=True, eq=False)
class Plan:
    """One strategy, with its inputs, its model and its money.

    Attributes
    ----------
    value : float, optional
        The money that weights are shares of, as the call states it. A simulated account opens with
        it, and then grows by its own net returns.
    fund : Account, optional
        A real fund's account. The day after the data is decided from this, and not from the
        simulated one.
    """

    label: str
    strategy: Strategy
    inputs: Inputs
    model: RiskModel
    value: float | None = None
    fund: Account | None = None

    @property
    def panel(self) -> Panel:
        return self.inputs.panel

    @cached_property
    def objective(self) -> Objective:
        if self.inputs.fixed_weights is not None:
            return FixedWeights()
        point = self.strategy.frontier_point
        return objective_named(self.strategy.objective) if point is None else FrontierPoint(point)

    @cached_property
    def goal(self) -> Goal:
        strategy = self.strategy
        from_mean = strategy.var_from == Origin.MEAN
        return Goal(strategy.confidence, self.objective, from_mean=from_mean, exact=strategy.exact)

    @cached_property
    def calibrated_cap(self) -> float | None:
        return self.inputs.rules.limit(MaxCalibratedVar)

    @property
    def cap_days(self) -> int:
        return getattr(self.strategy.mandate, "cap_days", 1)

    @cached_property
    def reduces(self) -> bool:
        """Whether to trade towards rules that cannot be met, and not to hold."""
        stated = getattr(self.strategy.mandate, "on_breach", None)
        if stated is not None:
            return stated == "reduce"
        # Under a limit on volume, a breach that takes two days to mend would be held for good.
        return self.calibrated_cap is not None or self.inputs.rules.rule(MaxVolumeShare) is not None

    @cached_property
    def size_matters(self) -> bool:
        """Whether what is traded, or what that costs, depends on the fund's value."""
        rules = self.inputs.rules
        return rules.needs_liquidity or (rules.has_smallest_order and self.value is not None)

    @cached_property
    def forecast_key(self) -> str:
        """Equal for plans whose models make the same forecast every day, and can share it."""
        strategy = self.strategy
        objects = strategy.model, strategy.expected_returns, strategy.risk_free, strategy.factors
        described = describe(objects, Detail.OBJECTS)
        return digest([strategy.fit_identity, described, self.inputs.modelled_key])
