"""The lists of assets that may not be bought, or may not be sold."""

from dataclasses import dataclass

import numpy as np

from estimators import Array, Mask
from portopt._wording import listed, percent
from portopt.account import Position
from portopt.mandate._constraints import Constraints
from portopt.mandate._rule import LinearRule, Portfolio


@dataclass(frozen=True, eq=False, kw_only=True)
class Restriction(LinearRule):
    """No more than ``limit``, which a mandate sets to 0, is traded one way in each of ``members``.

    It overrides their other bounds, so that a holding which may not be sold does not stop the
    rest of the portfolio from being chosen. Such a bound is then reported as breached.
    """

    members: Mask
    assets: tuple[str, ...]
    #: 1 for purchases, and -1 for sales.
    side: int
    static = False

    def _traded(self, portfolio: Portfolio) -> Array:
        assert portfolio.held is not None
        return np.maximum(self.side * (portfolio.weights - portfolio.held), 0.0) * self.members

    def value(self, portfolio: Portfolio) -> float | None:
        return None if portfolio.held is None else self._traded(portfolio).max()

    def subject(self, portfolio: Portfolio) -> str:
        traded = self._traded(portfolio)
        verb = "bought" if self.side > 0 else "sold"
        return f"{self.assets[traded.argmax()]} {verb}" if traded.max() > self.near else ""

    def constrain(self, limits: Constraints, position: Position | None, _: object) -> Constraints:
        n = limits.assets
        end = np.zeros(n) if position is None else position.weights
        end = np.where(self.members, end + self.side * self.limit, self.side * np.inf)
        within = np.minimum if self.side > 0 else np.maximum
        return limits.with_bounds(within(limits.lower[:n], end), within(limits.upper[:n], end))

    def coefficients(self, limits: Constraints, mean: Array) -> Array:
        return limits.pad(self.side * self.members.astype(float))

    def reach(self, value: float) -> str:
        return f"It would take a {self.name} of {percent(value)}."

    def __str__(self) -> str:
        names = listed(name for name, x in zip(self.assets, self.members, strict=True) if x)
        return f"no {self.name} of {names} ({self.key})"


class NoBuy(Restriction):
    pass


class NoSell(Restriction):
    pass


def restrictions(
    no_buy: tuple[str, ...], no_sell: tuple[str, ...], assets: tuple[str, ...]
) -> list[Restriction]:
    lists = (NoBuy, "no_buy", "purchase", 1, no_buy), (NoSell, "no_sell", "sale", -1, no_sell)
    return [
        kind(0.0, key, name, members=np.isin(assets, names), assets=assets, side=side)
        for kind, key, name, side, names in lists
        if not set(names).isdisjoint(assets)
    ]
