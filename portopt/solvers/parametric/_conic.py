"""Parametric problems as cvxpy states them: the fast path's fallback, and its reference."""

import cvxpy as cp
import numpy as np

from estimators import Array
from estimators.covariance import CovarianceMatrix, as_matrix
from portopt._errors import NumericalError
from portopt.mandate import Constraints
from portopt.solvers._clarabel import feasible_set, solved
from portopt.solvers.parametric._quadratic import checked_weights


class ConicProblems:
    """Problems in the risk ``q * sqrt(w'Sw) - drift @ w``, solved by Clarabel."""

    def __init__(self, covariance: Array | CovarianceMatrix, drift: Array, q: float) -> None:
        matrix = as_matrix(covariance)
        # Solver tolerances are absolute, so risk is measured in typical standard deviations.
        self._unit = float(np.sqrt(matrix.diagonal().mean())) or 1e-2
        self._factor = matrix.root() / self._unit
        self._drift, self._q = drift / self._unit, q

    def min_risk(self, limits: Constraints, cap: tuple[float, float] | None = None) -> Array:
        """Minimise risk. ``cap`` is ``(q, limit)``, a limit on the risk with another multiplier."""
        x = cp.Variable(limits.size, nonneg=True)
        rules = feasible_set(x, limits, 1.0)
        if cap is not None:
            rules.append(self._risk(x, cap[0]) <= cap[1] / self._unit)
        return self._solve(
            self._risk(x, self._q) + limits.cost_penalty / self._unit @ x, rules, x, limits
        )

    def max_return(self, limits: Constraints, gain: Array, cap: float) -> Array:
        x = cp.Variable(limits.size, nonneg=True)
        rules = [*feasible_set(x, limits, 1.0), self._risk(x, self._q) <= cap / self._unit]
        return self._solve(-(gain / (np.abs(gain).max() or 1.0)) @ x, rules, x, limits)

    def max_ratio(self, limits: Constraints, excess: Array) -> Array:
        """Minimise the risk of y, a multiple of x that is scaled to a fixed excess return."""
        y = cp.Variable(limits.size, nonneg=True)
        rules = [(excess / excess.max()) @ y == 1, *feasible_set(y, limits, cp.Variable())]
        # Any negative risk makes the ratio unbounded; the floor keeps the problem bounded.
        return self._solve(cp.maximum(self._risk(y, self._q), -1e-3), rules, y, limits)

    def _risk(self, x: cp.Variable, q: float) -> cp.Expression:
        weights = x[: len(self._drift)]
        return q * cp.norm(self._factor @ weights) - self._drift @ weights

    @staticmethod
    def _solve(
        cost: cp.Expression, rules: list[cp.Constraint], x: cp.Variable, limits: Constraints
    ) -> Array:
        problem = cp.Problem(cp.Minimize(cost), rules)
        if (found := solved(problem, x)) is None:
            raise NumericalError(
                f"Clarabel stopped with status '{problem.status}'. Try a `shrunk` model, and look "
                "for limits in the mandate that leave almost no room."
            )
        return checked_weights(found, limits)
