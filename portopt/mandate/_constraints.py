"""The one form in which every solver takes its linear constraints."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators._base import Array


@dataclass(frozen=True)
class Constraints:
    """``lower <= x <= upper`` and ``row_lower <= rows @ x <= row_upper``.

    x holds the N weights. Where trading is limited or costs money, N more variables follow, each
    at least the absolute change of one weight. The first row is the budget.

    Attributes
    ----------
    held : ndarray, shape (N,), optional
        The weights before trading, where x has the trade variables.
    cost : float
        Return lost for each unit traded.
    sold : float
        Weight that is sold whatever x is, because its assets have left the universe.
    """

    assets: int
    lower: Array
    upper: Array
    rows: Array
    row_lower: Array
    row_upper: Array
    held: Array | None = None
    cost: float = 0.0
    sold: float = 0.0

    @classmethod
    def long_only(cls, assets: int) -> "Constraints":
        """Weights that are not negative and sum to 1."""
        one = np.ones(1)
        return cls(assets, np.zeros(assets), np.ones(assets), np.ones((1, assets)), one, one)

    @property
    def size(self) -> int:
        return len(self.lower)

    def with_rows(self, rows: Array, lower: Array | float, upper: Array | float) -> "Constraints":
        rows = np.atleast_2d(rows)
        return replace(
            self,
            rows=np.concatenate((self.rows, rows)),
            row_lower=np.concatenate((self.row_lower, np.full(len(rows), lower))),
            row_upper=np.concatenate((self.row_upper, np.full(len(rows), upper))),
        )

    def with_trading(
        self, held: Array, sold: float, max_turnover: float | None, cost: float
    ) -> "Constraints":
        """Add the trade variables, their cost and their cap."""
        n, identity = self.assets, np.eye(self.assets)
        traded = replace(
            self,
            lower=np.concatenate((self.lower, np.zeros(n))),
            upper=np.concatenate((self.upper, np.ones(n))),
            rows=np.hstack((self.rows, np.zeros_like(self.rows))),
            held=held,
            cost=cost,
            sold=sold,
        ).with_rows(
            np.block([[identity, -identity], [-identity, -identity]]),
            -np.inf,
            np.concatenate((held, -held)),
        )
        if max_turnover is None:
            return traded
        return traded.with_rows(np.repeat([0.0, 1.0], n), -np.inf, max_turnover - sold)

    def with_floor(self, mean: Array, floor: float) -> "Constraints":
        """Require an expected return, net of costs, of at least ``floor``."""
        # The budget lets the floor move into the row, which then scales well.
        row = self.gain(mean - floor)
        return self.with_rows(row / (np.abs(row).max() or 1.0), 0.0, np.inf)

    def gain(self, mean: Array) -> Array:
        """Return g such that ``g @ x`` is the expected return net of costs."""
        if self.held is None:
            return mean
        return np.concatenate((mean - self.cost * self.sold, np.full(self.assets, -self.cost)))

    def pad(self, values: Array) -> Array:
        """Extend coefficients of the weights with zeros for the trade variables."""
        if self.held is None:
            return values
        return np.concatenate((values, np.zeros_like(values)), axis=-1)

    def lift(self, weights: Array) -> Array:
        """Return the x that stands for ``weights``."""
        if self.held is None:
            return weights
        return np.concatenate((weights, np.abs(weights - self.held)))

    def violation(self, weights: Array) -> float:
        """Return by how much ``weights`` miss the constraint that they miss most."""
        rows, limits = self.inequalities
        return float((rows.dot(self.lift(weights)) - limits).max()) if len(limits) else 0.0

    @cached_property
    def inequalities(self) -> tuple[Array, Array]:
        """``(G, h)`` with ``G @ x <= h``: all the constraints but the budget and ``x >= 0``."""
        floored, capped = np.flatnonzero(self.lower > 0), np.flatnonzero(self.upper < 1)
        rows, lower, upper = self.rows[1:], self.row_lower[1:], self.row_upper[1:]
        below, above = np.isfinite(upper), np.isfinite(lower)
        bounds = np.zeros((len(floored) + len(capped), self.size))
        bounds[np.arange(len(floored)), floored] = -1
        bounds[len(floored) + np.arange(len(capped)), capped] = 1
        return (
            np.concatenate((bounds, rows[below], -rows[above])),
            np.concatenate((-self.lower[floored], self.upper[capped], upper[below], -lower[above])),
        )

    @cached_property
    def cone(self) -> Array:
        """C such that ``C @ y <= 0`` holds for just the positive multiples y of a feasible x."""
        rows, limits = self.inequalities
        return rows - limits[:, None] * self.rows[0]
