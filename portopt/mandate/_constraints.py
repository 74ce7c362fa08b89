"""The one form in which every solver takes its linear constraints."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from estimators import Array, Mask
from portopt.account import CostModel
from portopt.mandate._issuers import Concentration, Issuers


@dataclass(frozen=True)
class Constraints:
    """``lower <= x <= upper`` and ``row_lower <= rows @ x <= row_upper``.

    x holds the N weights. Where trading is limited or costs money, N trade variables follow, each
    at least the absolute change of one weight. ``rows`` starts with the budget, and leaves out
    the 2N rows that tie trades to weights: ``inequalities`` builds those for solvers that ask.

    Attributes
    ----------
    held : ndarray, shape (N,), optional
        The weights before trading, where x has the trade variables.
    cost : ndarray, shape (N,), optional
        Daily return lost for each unit traded: the cost, spread over the days that it is held.
    tilt : ndarray, shape (N,), optional
        Daily return lost for each unit of weight, by which a purchase costs more than a sale.
    impact : ndarray, shape (N,), optional
        Daily return lost for each trade to the power 3/2. It is not linear, so it is in neither
        `gain` nor `cost_penalty` nor the rows, and `Optimiser` takes it into account.
    floor : tuple, optional
        With ``impact``, the expected returns and their floor, as given to `with_floor`.
    sunk : float
        Daily return lost whatever x is, on selling the assets that have left the universe.
    penalty_rate : float
        How much risk one unit of ``cost`` counts as; see ``cost_penalty``.
    cash : int, optional
        The place of cash among the assets. The limits on holdings pass it over.
    max_assets, min_position, concentrations
        Limits on the holdings. They are not linear, so only a solver made for them keeps them.
    """

    assets: int
    lower: Array
    upper: Array
    rows: Array
    row_lower: Array
    row_upper: Array
    held: Array | None = None
    cost: Array | None = None
    sunk: float = 0.0
    penalty_rate: float = 0.0
    max_assets: int | None = None
    min_position: float = 0.0
    concentrations: tuple[Concentration, ...] = ()
    tilt: Array | None = None
    impact: Array | None = None
    floor: tuple[Array, float] | None = None
    cash: int | None = None

    @classmethod
    def long_only(cls, assets: int) -> "Constraints":
        """Weights that are not negative and sum to 1."""
        one = np.ones(1)
        return cls(assets, np.zeros(assets), np.ones(assets), np.ones((1, assets)), one, one)

    @property
    def size(self) -> int:
        return len(self.lower)

    @cached_property
    def constrained(self) -> bool:
        """Whether there is more to these than ``long_only``."""
        if self.held is not None or len(self.rows) > 1:
            return True
        return bool(self.lower.any() or self.upper.min() < 1)

    def same_rules(self, other: "Constraints") -> bool:
        """Say whether ``other`` was made from these with no change but to costs."""
        names = "lower", "upper", "rows", "row_lower", "row_upper", "held"
        return self is other or all(getattr(self, name) is getattr(other, name) for name in names)

    def with_bounds(self, lower: Array, upper: Array) -> "Constraints":
        """Replace the bounds on the weights, shape (N,)."""
        n = self.assets
        return replace(
            self,
            lower=np.concatenate((lower, self.lower[n:])),
            upper=np.concatenate((upper, self.upper[n:])),
        )

    def with_rows(self, rows: Array, lower: Array | float, upper: Array | float) -> "Constraints":
        rows = np.atleast_2d(rows)
        return replace(
            self,
            rows=np.concatenate((self.rows, rows)),
            row_lower=np.concatenate((self.row_lower, np.full(len(rows), lower))),
            row_upper=np.concatenate((self.row_upper, np.full(len(rows), upper))),
        )

    def with_issuer_cap(self, issuers: Issuers, which: Mask, cap: float) -> "Constraints":
        """Cap the total weight of each of the ``issuers`` that ``which`` marks."""
        n, caps = self.assets, issuers.by_asset(np.where(which, cap, 1.0), 1.0)
        limits = self.with_bounds(self.lower[:n], np.minimum(self.upper[:n], caps))
        rows = issuers.rows((which & issuers.several).nonzero()[0])
        return limits.with_rows(self.pad(rows), -np.inf, cap) if len(rows) else limits

    def with_trading(
        self, held: Array, cost: Array | None = None, sunk: float = 0.0
    ) -> "Constraints":
        """Add the trade variables and their cost."""
        return replace(
            self,
            lower=np.concatenate((self.lower, np.zeros(self.assets))),
            upper=np.concatenate((self.upper, np.maximum(held, 1.0))),
            rows=np.concatenate((self.rows, np.zeros(self.rows.shape)), axis=1),
            held=held,
            cost=cost,
            sunk=sunk,
        )

    def with_costs(self, held: Array, costs: CostModel, sale_cost: float) -> "Constraints":
        """Add the trade variables, and all the costs but the minimum fee, which is not convex."""
        days = costs.holding_days
        cost, sunk = costs.rates / days, sale_cost / days
        if costs.proportional and costs.taxes is None:
            return self.with_trading(held, cost, sunk)
        tilt = None if costs.taxes is None else costs.taxes / (2 * days)
        if tilt is not None:  # a purchase is half of the trade plus the change in weight
            cost, sunk = cost + tilt, sunk - float(tilt.dot(held))
        impact = None if costs.impacts is None else costs.impacts / days
        return replace(self.with_trading(held, cost, sunk), tilt=tilt, impact=impact)

    def with_tangents(self, trades: Array) -> "Constraints":
        """Replace impact by its tangents at ``trades``, which lie below it."""
        assert self.cost is not None and self.impact is not None
        slopes = 1.5 * self.impact * np.sqrt(trades)
        sunk = self.sunk - float(slopes.dot(trades)) / 3
        linear = replace(self, cost=self.cost + slopes, sunk=sunk, impact=None, floor=None)
        return linear if self.floor is None else linear.with_floor(*self.floor)

    def impact_of(self, weights: Array) -> float:
        if self.impact is None or self.held is None:
            return 0.0
        return float(self.impact.dot(np.abs(weights - self.held) ** 1.5))

    def net_return(self, mean: Array, weights: Array) -> float:
        if self.held is None:  # nothing is traded, so nothing is paid
            return float(mean.dot(weights))
        return float(self.gain(mean).dot(self.lift(weights))) - self.impact_of(weights)

    def with_most_cash(self, share: float) -> "Constraints":
        upper = self.upper.copy()
        upper[self.cash] = share
        return replace(self, upper=upper)

    def under_floor(self, weights: Array) -> bool:
        """Say whether impact takes ``weights`` under the floor on return, which its row misses."""
        if self.floor is None:
            return False
        return self.net_return(self.floor[0], weights) < self.floor[1] - 1e-10

    def with_floor(self, mean: Array, floor: float) -> "Constraints":
        """Require an expected return, net of costs, of at least ``floor``."""
        # The budget lets the floor move into the row, which then scales well.
        row = self.gain(mean - floor)
        limits = self.with_rows(row / (np.abs(row).max() or 1.0), 0.0, np.inf)
        return limits if self.impact is None else replace(limits, floor=(mean, floor))

    def among(self, at: NDArray[np.intp], floor: Array | float = 0.0) -> "Constraints":
        """Return the linear constraints on holding just the assets ``at``, each at ``floor`` or
        more. The caller sees to it that the others have no minimum weight."""
        n, columns, used, sunk = self.assets, at, 0.0, self.sunk
        if self.held is not None:
            sales = self.held.copy()
            sales[at] = 0.0
            columns, used = np.concatenate((at, n + at)), self.rows[:, n:].dot(sales)
            sunk += 0.0 if self.cost is None else float(self.cost.dot(sales))
        lower = self.lower[columns]
        lower[: len(at)] = np.maximum(lower[: len(at)], floor)
        return Constraints(
            len(at),
            lower,
            self.upper[columns],
            self.rows.take(columns, axis=1),
            self.row_lower - used,
            self.row_upper - used,
            None if self.held is None else self.held[at],
            None if self.cost is None else self.cost[at],
            sunk,
            self.penalty_rate,
            tilt=None if self.tilt is None else self.tilt[at],
        )

    def gain(self, mean: Array) -> Array:
        """Return g such that ``g @ x`` is the expected return net of costs."""
        if self.cost is None:
            return self.pad(mean)
        mean = mean if self.tilt is None else mean - self.tilt
        return np.concatenate((mean - self.sunk, -self.cost))

    @cached_property
    def cost_penalty(self) -> Array:
        """Coefficients on x that a solver adds to the VaR or shortfall that it minimises."""
        penalty = np.zeros(self.size)
        if self.cost is not None:
            penalty[self.assets :] = self.penalty_rate * self.cost
            penalty[: self.assets] = 0.0 if self.tilt is None else self.penalty_rate * self.tilt
        return penalty

    @property
    def idle_penalty(self) -> float:
        """What `cost_penalty` comes to with no trade: a constant, and no cost."""
        if self.tilt is None or self.held is None:
            return 0.0
        return self.penalty_rate * float(self.tilt.dot(self.held))

    def pad(self, values: Array) -> Array:
        """Extend coefficients of the weights with zeros for the trade variables."""
        if self.held is None:
            return values
        return np.concatenate((values, np.zeros(values.shape)), axis=-1)

    def lift(self, weights: Array) -> Array:
        """Return the x that stands for ``weights``."""
        if self.held is None:
            return weights
        return np.concatenate((weights, np.abs(weights - self.held)))

    def violation(self, weights: Array) -> float:
        """Return by how much ``weights``, which sum to 1, miss the constraint they miss most."""
        if not self.constrained:
            return 0.0
        x = self.lift(weights)
        values = self.rows.dot(x)
        gaps = self.lower - x, x - self.upper, self.row_lower - values, values - self.row_upper
        return float(np.concatenate(gaps).max())

    @cached_property
    def one_sided(self) -> tuple[Array, Array]:
        """``(G, h)`` with ``G @ x <= h``: the rows after the budget."""
        rows, lower, upper = self.rows[1:], self.row_lower[1:], self.row_upper[1:]
        below, above = np.isfinite(upper), np.isfinite(lower)
        return (
            np.concatenate((rows[below], -rows[above])),
            np.concatenate((upper[below], -lower[above])),
        )

    @cached_property
    def inequalities(self) -> tuple[Array, Array]:
        """``(G, h)`` with ``G @ x <= h``: all the constraints but the budget and ``x >= 0``.

        G is dense and has up to 4N rows, so it is for small problems.
        """
        if self.held is None and not self.constrained:
            return np.empty((0, self.size)), np.empty(0)
        floored, capped = np.flatnonzero(self.lower > 0), np.flatnonzero(self.upper < 1)
        bounds = np.zeros((len(floored) + len(capped), self.size))
        bounds[np.arange(len(floored)), floored] = -1
        bounds[len(floored) + np.arange(len(capped)), capped] = 1
        blocks = [(bounds, np.concatenate((-self.lower[floored], self.upper[capped])))]
        if self.held is not None:
            identity = np.eye(self.assets)
            blocks.append((np.hstack((identity, -identity)), self.held))
            blocks.append((np.hstack((-identity, -identity)), -self.held))
        rows, limits = zip(*blocks, self.one_sided, strict=True)
        return np.concatenate(rows), np.concatenate(limits)

    @cached_property
    def cone(self) -> Array:
        """C such that ``C @ y <= 0`` holds for just the positive multiples y of a feasible x."""
        rows, limits = self.inequalities
        return rows - limits[:, None] * self.rows[0]
