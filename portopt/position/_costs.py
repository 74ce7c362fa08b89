"""What a trade costs: one price for the optimiser, the ledger and the orders."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators._base import Array, Index

#: The daily return that a manager who minimises risk would give up for a unit less of daily VaR
#: or shortfall. Markets pay about 0.01; such a manager minds risk several times as much.
PRICE_OF_RISK = 0.05


@dataclass(frozen=True, eq=False)
class CostModel:
    """Trades and costs are shares of the invested value, and a sale is negative.

    Attributes
    ----------
    rates : ndarray, shape (N,)
        The cost of each unit traded.
    holding_days : float
        The days over which a cost is spread when it is set against the daily return.
    """

    rates: Array
    holding_days: float = 1.0

    @cached_property
    def free(self) -> bool:
        return not self.rates.any()

    def each(self, trades: Array, at: Index | slice = slice(None)) -> Array:
        """Return the cost of each of ``trades``, which are in the assets ``at``."""
        return self.rates[at] * np.abs(trades)

    def between(self, before: Array, after: Array) -> float:
        """Return the cost of trading from some weights to others."""
        return 0.0 if self.free else sum(self.each(after - before).tolist())

    def daily(self, cost: float) -> float:
        """Return the share of ``cost`` that is set against one day's return."""
        return cost / self.holding_days

    @cached_property
    def daily_rates(self) -> Array | None:
        """The solvers' form: the daily return lost for each unit traded, or None if free."""
        return None if self.free else self.rates / self.holding_days

    @property
    def penalty_rate(self) -> float:
        """How much risk a unit of daily cost counts as, for objectives that minimise risk."""
        # One day's cost would outweigh any change in risk, and the portfolio would never move.
        return 0.0 if self.holding_days == 1 else 1 / PRICE_OF_RISK
