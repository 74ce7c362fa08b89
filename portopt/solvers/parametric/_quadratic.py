"""Small dense quadratic programs on DAQP's active-set method."""

import math
from functools import lru_cache

import daqp
import numpy as np
from numpy.typing import NDArray

from estimators import Array, Mask
from portopt._errors import NumericalError
from portopt.mandate import Constraints

#: DAQP's mark for an equality constraint.
EQUALITY = 5
# A projection can move so little that DAQP, by default, takes its progress for cycling.
_SETTINGS = {"primal_tol": 1e-11, "eta_prox": 1e-12, "cycle_tol": 1000}
#: Beyond this many variables it pays to solve on those in use and price the rest.
_FEW = 60
#: A weight this near to a bound, or to what is held, is there but for the barrier.
_DUST = 1e-8
_FEASIBLE, _OPTIMAL = 1e-10, 1e-7  # tolerances of the check on a solution


@lru_cache(maxsize=16)
def _layout(size: int, rows: int) -> tuple[Array, NDArray[np.intc], Array]:
    """Return DAQP's lower limits, its kinds of constraint, and the upper limits before the rows."""
    lower = np.concatenate((np.zeros(size), (1.0,), np.full(rows, -np.inf)))
    sense = np.where(lower == 1, EQUALITY, 0).astype(np.intc)
    return lower, sense, np.append(np.full(size, np.inf), 1.0)


class Quadratic:
    """Minimise ``x'Hx / 2 + f'x`` for several f, over ``equality @ x = 1, G @ x <= h, x >= 0``."""

    def __init__(self, hessian: Array, equality: Array, rows: Array, limits: Array) -> None:
        self.hessian = hessian
        size = len(equality)
        self._rows = np.concatenate((equality[None], rows))
        self._lower, self._sense, head = _layout(size, len(limits))
        self._upper = np.concatenate((head, limits))
        self._used: Array | None = None
        if size > _FEW:
            promise = equality / np.sqrt(np.maximum(hessian.diagonal(), 1e-12))
            self._used = promise >= np.partition(promise, -_FEW // 2)[-_FEW // 2]

    def solve(self, linear: Array) -> Array | None:
        """Return the minimiser, or None if DAQP did not reach one."""
        if self._used is not None and (x := self._solve_by_pricing(linear)) is not None:
            return x
        x, _, flag, info = daqp.solve(
            self.hessian, linear, self._rows, self._upper, self._lower, self._sense, **_SETTINGS
        )
        self._duals = info["lam"][len(x) :]
        return x if flag == 1 else None

    def _prices(self, x: Array, linear: Array) -> Array:
        """Return the cost of one more unit of each variable, given the rows' multipliers."""
        return self.hessian.dot(x) + linear + self._duals.dot(self._rows)

    def _solve_by_pricing(self, linear: Array) -> Array | None:
        used, size = self._used, len(linear)
        assert used is not None
        while True:
            at = np.flatnonzero(used)
            kept = np.concatenate((at, np.arange(size, len(self._upper))))
            part, _, flag, info = daqp.solve(
                self.hessian[np.ix_(at, at)],
                linear[at],
                np.ascontiguousarray(self._rows[:, at]),
                self._upper[kept],
                self._lower[kept],
                self._sense[kept],
                **_SETTINGS,
            )
            if flag != 1:  # the constraints need more variables than these
                self._used = None
                return None
            x = np.zeros(size)
            x[at], self._duals = part, info["lam"][len(at) :]
            prices = np.where(used, 0.0, self._prices(x, linear))
            wanted = np.argsort(prices)[: _FEW // 3]
            wanted = wanted[prices[wanted] < -1e-10]
            if not len(wanted):
                return x
            used[wanted] = True

    def _is_optimal(self, x: Array, linear: Array, variance: float) -> bool:
        """Check the last solution afresh: on a singular Hessian, DAQP can report false success."""
        missed = self._rows.dot(x) - self._upper[len(x) :]
        prices, amounts, misses = self._prices(x, linear), x.tolist(), missed.tolist()
        total = sum(amounts)
        gap = abs(prices.dot(x) - self._duals.dot(missed)) - min(0.0, *prices.tolist()) * total
        worst = max(-misses[0], max(misses), -min(amounts))
        return worst <= _FEASIBLE * total and gap <= _OPTIMAL * variance

    def sweep(self, limits: Array) -> tuple[Array, Mask]:
        """Minimise ``x'Hx`` as the last row's limit takes each value, every solve warm-started.

        Return the solutions, shape (K, D), and which of them pass the check of ``_is_optimal``.
        """
        size, upper, model = len(self.hessian), self._upper.copy(), daqp.Model()
        model.settings = _SETTINGS
        x, duals = np.zeros((len(limits), size)), np.zeros((len(limits), len(upper)))
        upper[-1] = limits[0]
        if (
            model.setup(self.hessian, x[0].copy(), self._rows, upper, self._lower, self._sense)[0]
            < 0
        ):
            return x, np.zeros(len(limits), dtype=bool)
        for at, limit in enumerate(limits.tolist()):
            upper[-1] = limit
            model.update(bupper=upper)
            solution, _, flag, info = model.solve()
            if flag == 1:
                x[at], duals[at] = solution, info["lam"]
        missed, duals = x @ self._rows.T - upper[size:], duals[:, size:]
        missed[:, -1] += upper[-1] - limits
        exposure, total = x @ self.hessian, x.sum(axis=1)
        prices = exposure + duals @ self._rows
        gap = np.abs(np.vecdot(prices, x) - np.vecdot(duals, missed))
        gap -= prices.min(axis=1, initial=0.0) * total
        worst = np.hstack((-missed[:, :1], missed, -x)).max(axis=1)
        return x, (worst <= _FEASIBLE * total) & (gap <= _OPTIMAL * np.vecdot(exposure, x))

    def solve_norm(self, linear: Array) -> Array | None:
        """Minimise ``sqrt(x'Hx) + linear @ x``; None where this method cannot settle it.

        The minimiser also solves the quadratic program with ``t * linear``, for the t that equals
        its own ``sqrt(x'Hx)``. Along those solutions ``x'Hx`` is piecewise linear in u = t², so
        the secant method lands on that t exactly, usually at the third solve.
        """
        low, high, u, before = 0.0, math.inf, 0.0, None
        flat = not np.count_nonzero(linear)
        for _ in range(60):
            x = self.solve(scaled := math.sqrt(u) * linear)
            if x is None:
                return None
            variance = x.dot(self.hessian.dot(x))
            gap = variance - u
            if variance < 1e-12:  # riskless, where the square root has no gradient
                return None
            if flat or abs(gap) <= 1e-10 * variance:
                return x if self._is_optimal(x, scaled, variance) else None
            low, high = (u, high) if gap > 0 else (low, u)
            step = variance
            if before is not None and gap != before[1]:
                step = u - gap * (u - before[0]) / (gap - before[1])
            if not low < step < high:
                step = 4 * variance if high == math.inf else (low + high) / 2
            before, u = (u, gap), step
        return None


def checked_weights(x: Array, constraints: Constraints) -> Array:
    """Turn a solver's x, or a positive multiple of it, into weights that meet the constraints."""
    weights = x[: constraints.assets]
    weights = np.maximum(weights, 0.0) * (weights > 1e-11 * sum(weights.tolist()))
    total = sum(weights.tolist())
    if total > 0:
        weights /= total
        missed = constraints.violation(weights)
        if missed <= 1e-9:
            return weights
        if missed <= 1e-5 and (nearest := project(weights, constraints)) is not None:
            return nearest
    raise NumericalError(
        "A solver returned weights that break the constraints. Look for extreme returns with "
        "`portopt inspect`, and for limits in the mandate that leave almost no room."
    )


def project(weights: Array, constraints: Constraints) -> Array | None:
    """Return the feasible weights nearest to ``weights``, or None if there are none."""
    if constraints.violation(weights) <= 1e-10:
        return weights
    rows, limits = constraints.inequalities
    for give in (0.0, 5e-10):  # limits that leave a single point can lose it to rounding
        problem = Quadratic(np.eye(constraints.size), constraints.rows[0], rows, limits + give)
        if (x := problem.solve(-constraints.lift(weights))) is not None:
            nearest = np.where(x > 1e-13, x, 0.0)[: constraints.assets]
            return nearest / nearest.sum()
    return None


def without_dust(weights: Array, limits: Constraints, dust: float = _DUST) -> Array:
    """Put an interior point's weights on the bounds and holdings that they all but touch."""
    n, free = limits.assets, np.ones(limits.assets, dtype=bool)
    for mark in (limits.held, limits.lower[:n], limits.upper[:n]):
        if mark is not None:
            near = np.abs(weights - mark) < dust
            weights, free = np.where(near, mark, weights), free & ~near
    if free.any():
        weights[free] *= (1 - weights[~free].sum()) / weights[free].sum()
    return checked_weights(weights, limits)
