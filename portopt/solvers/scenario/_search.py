"""States each VaR objective as the family of LPs that the compiled search moves through."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators import Array
from portopt._vocabulary import ObjectiveName
from portopt.mandate import Constraints
from portopt.solvers.scenario._local_search import Scenarios, search
from portopt.solvers.scenario._simplex import LP, new_basis

#: The price of overrunning the cap or a switch. It keeps every LP feasible, so that the search
#: can cross such regions and a proof has a certificate for them.
_OVERRUN = 1e3


@dataclass(frozen=True)
class Effort:
    """A search ends after this many kicks or multiplications, so a seed fixes its answer."""

    kicks: int
    work: float


def forgone(limits: Constraints, excess: Array) -> Array:
    """Return what each variable falls short of the best asset, in units of ``span(excess)``."""
    # The budget makes a constant of the shift, and the LP needs costs that are not negative.
    return (excess[: limits.assets].max() * limits.rows[0] - excess) / span(excess)


def span(excess: Array) -> float:
    return float(np.abs(excess).max()) or 1.0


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

    @cached_property
    def lowest(self) -> float:
        """A number below any portfolio's VaR, in scaled units."""
        return min(-float(np.partition(-self.losses.min(axis=0), self.k)[self.k]), 0.0) - 1e-3

    def family(
        self,
        objective: ObjectiveName,
        limits: Constraints,
        excess: Array,
        cap: float | None,
        switches: Array | None = None,
    ) -> tuple[LP, Scenarios]:
        """State the least VaR, the best ratio or the highest return, as something to minimise.

        The variables are x, then an overrun if there is a cap or there are ``switches``, then
        VaR. ``switches`` are rows ``s @ x <= 0`` for the caller to set aside and bring back; they
        come just before the scenarios. ``excess`` is the excess return of each variable in x.
        """
        equality, (rows, bounds) = limits.rows[0], limits.inequalities
        cost, var_cost = limits.cost_penalty / self.unit, 1.0
        floor = -1e-3 if objective == ObjectiveName.MAX_RATIO else self.lowest
        if objective == ObjectiveName.MAX_RATIO:
            # Minimise the VaR of a multiple of x that is scaled to a fixed excess return.
            equality, rows, bounds = excess / excess.max(), limits.cone, 0 * bounds
        elif objective == ObjectiveName.MAX_RETURN:
            cost, var_cost = forgone(limits, excess), 1e-8
        size, total = limits.size, self.losses.shape[1]
        fixed = 2 + len(bounds)
        first = fixed + (cap is not None) + (0 if switches is None else len(switches))
        # Distinct tiny costs break ties, on which the simplex method could cycle.
        cost = cost + 1e-10 * (1 + np.arange(size) * 0.618 % 1)
        cost = np.concatenate((cost, (var_cost,) if first == fixed else (_OVERRUN, var_cost)))
        matrix, right = np.empty((len(cost), first + total)), np.empty(first + total)
        matrix[:, :first] = 0
        matrix[:size, 0], matrix[:size, 1], matrix[:size, 2:fixed] = equality, -equality, rows.T
        right[:2], right[2:fixed] = (1, -1), bounds
        if cap is not None:
            matrix[:size, fixed] = -cap / self.unit * limits.rows[0]
            matrix[size:, fixed], right[fixed] = (-1, 1), -floor
        if switches is not None:
            last = slice(first - len(switches), first)
            matrix[:size, last], matrix[size, last], right[last] = switches.T, -1.0, 0.0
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
