"""The limit on how much of an asset's usual daily volume may be traded in a day."""

import math
from dataclasses import dataclass

import numpy as np

from estimators import Array
from portopt.account import Position
from portopt.mandate._constraints import Constraints
from portopt.mandate._rule import TOLERANCE, LinearRule, Portfolio


@dataclass(frozen=True, eq=False, kw_only=True)
class MaxVolumeShare(LinearRule):
    assets: tuple[str, ...]
    key: str = "max_volume_share"
    name: str = "each trade's share of daily volume"
    static, near, step = False, 1e-6, 1e-4

    def value(self, portfolio: Portfolio) -> float | None:
        shares = portfolio.participation
        return None if shares is None else shares.max()

    def subject(self, portfolio: Portfolio) -> str:
        shares = portfolio.participation
        return "" if shares is None or not shares.any() else self.assets[shares.argmax()]

    def capacity(self, position: Position) -> Array:
        """Return the weight of each asset that can be traded in a day."""
        if position.liquidity is None:
            return np.full(len(position.weights), np.inf)
        return self.limit * position.liquidity.volumes

    def days(self, position: Position, trades: Array) -> int:
        """Return the days that the slowest of ``trades`` takes."""
        return math.ceil(((np.abs(trades) - TOLERANCE) / self.capacity(position)).max())

    def days_to_raise(self, position: Position) -> float:
        """Return the days, or the part of one, in which sales can pay for a redemption."""
        free = np.ones(len(position.weights), dtype=bool)
        free &= True if position.frozen is None else np.isnan(position.frozen)
        free &= True if position.no_sell is None else ~position.no_sell
        held, capacity = position.weights[free], self.capacity(position)[free]
        owed = position.weights.sum() - 1
        if position.frozen is not None:
            owed += np.nansum(position.frozen - position.weights)
        if owed <= TOLERANCE or not len(held):
            return 0.0
        # What can be raised is linear in the days, between those on which an asset runs out.
        marks = np.unique(np.append(held / capacity, 0.0))[:, None]
        raised = np.where(marks < held / capacity, marks * np.minimum(capacity, 1e100), held)
        return float(np.interp(owed, raised.sum(axis=1), marks[:, 0]))

    def bounds(self, position: Position, limits: Constraints) -> tuple[Array, Array]:
        """Return the least and the most weight that a day's trades can lead to.

        A portfolio must total 100%, so the bounds give way to a flow that takes more than a day.
        """
        held, capacity, n = position.weights, self.capacity(position), limits.assets
        days = max(self.days_to_raise(position) * (1 + 1e-9), 1.0)
        lower, upper = np.maximum(held - days * capacity, 0.0), np.minimum(held + capacity, 1.0)
        most = np.minimum(upper, np.maximum(limits.upper[:n], held))
        if most.sum() < 1 - 1e-12:
            upper = np.ones(n)
        if position.frozen is None:
            return lower, upper
        free = np.isnan(position.frozen)
        return np.where(free, lower, position.frozen), np.where(free, upper, position.frozen)

    def constrain(self, limits: Constraints, position: Position | None, _: object) -> Constraints:
        if position is None:
            return limits
        (lower, upper), n = self.bounds(position, limits), limits.assets
        return limits.with_bounds(
            np.maximum(lower, limits.lower[:n]), np.minimum(upper, limits.upper[:n])
        )

    def coefficients(self, limits: Constraints, mean: Array) -> Array:
        return np.zeros(limits.size)

    def reach(self, value: float) -> str:
        return "The fund is too large to trade that much in a day."
