"""States each VaR objective as the family of LPs that the compiled search moves through."""

from dataclasses import dataclass

import numpy as np

from estimators._base import Array
from portopt.mandate._constraints import Constraints
from portopt.solvers.scenario._local_search import Scenarios, search
from portopt.solvers.scenario._simplex import LP, new_basis

_OVER_CAP = 1e3  # the price of VaR above its cap, which lets the search cross such regions


@dataclass(frozen=True)
class Effort:
    """A search ends after this many kicks or multiplications, so a seed fixes its answer."""

    kicks: int
    work: float


class QuantileSearch:
    """Searches on one matrix of losses, shape (N, T), of which k may exceed VaR."""

    def __init__(self, losses: Array, k: int, random: np.random.Generator) -> None:
        sample = losses[:, :2000]
        risk = np.sqrt(np.einsum("ij,ij->i", sample, sample) / sample.shape[1])
        #: Tolerances are absolute, so losses are measured in the typical asset's volatility.
        self.unit = float(risk.mean()) or 1.0
        self.losses = np.multiply(losses, 1 / self.unit, order="C")
        self.k = k
        self._risk = np.maximum(risk / self.unit, 1e-3)
        self._random = random

    def lowest(self) -> float:
        """Return a number below any portfolio's VaR, in scaled units."""
        return min(-float(np.partition(-self.losses.min(axis=0), self.k)[self.k]), 0.0) - 1e-3

    def for_var(self, limits: Constraints) -> tuple[LP, Scenarios]:
        rows, bounds = limits.inequalities
        cost = np.zeros(limits.size)
        return self._family(limits, limits.rows[0], rows, bounds, cost, 1.0, self.lowest(), None)

    def for_ratio(
        self, limits: Constraints, excess: Array, cap: float | None
    ) -> tuple[LP, Scenarios]:
        """Minimise the VaR of a multiple of x that is scaled to a fixed excess return."""
        zeros = np.zeros(len(limits.cone))
        cost = np.zeros(limits.size)
        return self._family(limits, excess / excess.max(), limits.cone, zeros, cost, 1, -1e-3, cap)

    def for_return(self, limits: Constraints, gain: Array, cap: float) -> tuple[LP, Scenarios]:
        rows, bounds = limits.inequalities
        # The budget makes a constant of the shift, and the LP needs costs that are not negative.
        cost = (gain[: limits.assets].max() * limits.rows[0] - gain) / (np.abs(gain).max() or 1.0)
        return self._family(limits, limits.rows[0], rows, bounds, cost, 1e-8, self.lowest(), cap)

    def _family(
        self,
        limits: Constraints,
        equality: Array,
        rows: Array,
        bounds: Array,
        cost: Array,
        var_cost: float,
        floor: float,
        cap: float | None,
    ) -> tuple[LP, Scenarios]:
        """The variables are x, then the excess over ``cap`` if there is one, then VaR."""
        size, total = limits.size, self.losses.shape[1]
        fixed = 2 + len(bounds)
        first = fixed + (cap is not None)
        # Distinct tiny costs break ties, on which the simplex method could cycle.
        cost = cost + 1e-10 * (1 + np.arange(size) * 0.618 % 1)
        cost = np.concatenate((cost, (var_cost,) if cap is None else (_OVER_CAP, var_cost)))
        matrix, right = np.empty((len(cost), first + total)), np.empty(first + total)
        matrix[:, :first] = 0
        matrix[:size, 0], matrix[:size, 1], matrix[:size, 2:fixed] = equality, -equality, rows.T
        right[:2], right[2:fixed] = (1, -1), bounds
        if cap is not None:
            matrix[:size, fixed] = -cap / self.unit * limits.rows[0]
            matrix[size:, fixed], right[fixed] = (-1, 1), -floor
        counts = np.array([first, 0], dtype=np.int64)
        lp = LP(matrix, right, cost, np.zeros(first + total), np.empty(first + total), counts)
        admitted = np.zeros(total, dtype=np.bool_)
        scratch = np.empty(total), np.empty(total), np.empty(first + total)
        return lp, Scenarios(self.losses, admitted, first, self.k, floor, *scratch)

    def run(
        self, family: tuple[LP, Scenarios], starts: list[Array], effort: Effort
    ) -> Array | None:
        """Return a positive multiple of the best x found, or None if every LP broke down."""
        lp, data = family
        size = len(lp.cost)
        best, current, points = np.zeros(size), np.zeros(size), np.zeros((len(starts), size))
        points[:, : len(starts[0])] = starts
        random = self._random.random((max(effort.kicks, 1) if self.k else 1, 42))
        bases = new_basis(size), new_basis(size)
        found = search(
            lp, data, *bases, points, self._risk, random, int(effort.work), best, current
        )
        return best if found < np.inf else None
