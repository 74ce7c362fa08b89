"""What a portfolio is judged by: an objective, under constraints and a cap on VaR."""

from typing import NamedTuple

from estimators._base import Array
from portopt._vocabulary import Objective
from portopt.mandate._constraints import Constraints
from portopt.solvers._problem import RISKS, ZERO, Solver


class Criterion(NamedTuple):
    """Costs always count against return. They count against risk at ``limits.penalty_rate``."""

    solver: Solver
    limits: Constraints
    objective: Objective
    cap: float | None = None

    def earns(self, weights: Array) -> float:
        return self.limits.net_return(self.solver.forecast.mean, weights)

    def measure(self, weights: Array) -> float:
        """Return the figure that the objective optimises; for Omega, one that rises with it."""
        solver, limits, objective, _ = self
        if objective == Objective.MAX_RETURN:
            return self.earns(weights)
        if objective not in RISKS:
            ratio = objective == Objective.MAX_RATIO
            risk = solver.var(weights) if ratio else solver.downside(weights)
            return (self.earns(weights) - solver.goal.risk_free) / max(risk, ZERO)
        risk = solver.var(weights) if objective == Objective.MIN_VAR else solver.shortfall(weights)
        if not limits.penalty_rate:
            return risk
        penalty = float(limits.cost_penalty.dot(limits.lift(weights))) - limits.idle_penalty
        return risk + penalty + limits.penalty_rate * limits.impact_of(weights)
