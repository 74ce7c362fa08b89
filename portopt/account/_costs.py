"""What a trade costs: one price for the optimiser, the simulated fills and the orders."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, TypeVar

import numpy as np

from estimators import Array, Index, Mask

#: Minimising risk needs an exchange rate between cost and risk. portopt will pay 1 basis point a
#: day in costs to lower VaR or shortfall by 20 basis points. Markets pay about a fifth of that for
#: bearing risk, but a manager who minimises risk minds it more.
PRICE_OF_RISK = 0.05
#: A trade this small is a solver's rounding, and no order.
NO_ORDER = 1e-8
_Figures = TypeVar("_Figures", float, Array)


class Liquidity(NamedTuple):
    """Arrays have shape (N,).

    Attributes
    ----------
    size : float
        The money that weights are shares of.
    volumes : ndarray
        Each asset's usual daily traded value, as a share of ``size``; infinite where none counts.
    volatilities : ndarray
        Of the assets' daily returns.
    """

    size: float
    volumes: Array
    volatilities: Array

    def among(self, mask: Mask) -> "Liquidity":
        return Liquidity(self.size, self.volumes[mask], self.volatilities[mask])

    def participation(self, trades: Array) -> Array:
        """Return the share of its usual daily volume that each trade takes."""
        return np.abs(trades) / self.volumes


class Costs(NamedTuple):
    """A cost by kind: of ``cost_bps``, the tax, the impact, and what ``min_fee`` adds to them."""

    spread: float = 0.0
    tax: float = 0.0
    impact: float = 0.0
    fee: float = 0.0


@dataclass(frozen=True, eq=False)
class CostModel:
    """Trades and costs are shares of the invested value, and a sale is negative.

    A trade x costs ``|x| (rate + tax if it buys + impact * volatility * sqrt(|x| / volume))``, and
    at least the minimum fee. Arrays have shape (N,), and are None where all would be zero.

    Attributes
    ----------
    rates, taxes : ndarray
        The cost of each unit traded, and the tax on each unit bought.
    holding_days : float
        The days over which a cost is spread when it is set against the daily return.
    min_fees : ndarray
        In money.
    liquidity : Liquidity, optional
        The day's, which fees and impact need; see `with_liquidity`.
    """

    rates: Array
    holding_days: float = 1.0
    taxes: Array | None = None
    min_fees: Array | None = None
    impact: float = 0.0
    liquidity: Liquidity | None = None

    def with_liquidity(self, liquidity: Liquidity | None) -> "CostModel":
        """Return the costs on a day with that ``liquidity``."""
        return self if self.proportional else replace(self, liquidity=liquidity)

    @cached_property
    def proportional(self) -> bool:
        """Whether a trade's cost is in proportion to it, whatever the fund's size."""
        return self.min_fees is None and not self.impact

    @cached_property
    def free(self) -> bool:
        return self.proportional and self.taxes is None and not self.rates.any()

    @cached_property
    def terms(self) -> tuple[object, ...]:
        """Equal for models that charge alike, whichever assets they cover."""
        by_asset = self.rates, self.taxes, self.min_fees
        return self.impact, *(None if x is None else frozenset(x.tolist()) for x in by_asset)

    @cached_property
    def fees(self) -> Array:
        """The least cost of an order in each asset."""
        if self.min_fees is None:
            return np.zeros(len(self.rates))
        assert self.liquidity is not None
        return self.min_fees / self.liquidity.size

    @cached_property
    def impacts(self) -> Array | None:
        """The factors on ``|x| ** 1.5``."""
        if not self.impact:
            return None
        assert self.liquidity is not None
        return self.impact * self.liquidity.volatilities / np.sqrt(self.liquidity.volumes)

    def _kinds(
        self, trades: Array, at: Index | slice, ordered: Mask | None = None
    ) -> dict[str, Array]:
        """Return the cost of each trade, for each field of `Costs` that applies."""
        sizes = np.abs(trades)
        kinds = {"spread": self.rates[at] * sizes}
        if self.taxes is not None:
            kinds["tax"] = self.taxes[at] * np.maximum(trades, 0.0)
        if self.impacts is not None:
            kinds["impact"] = self.impacts[at] * sizes**1.5
        if self.min_fees is not None:
            short = self.fees[at] - sum(kinds.values())
            kinds["fee"] = np.maximum(short, 0.0) * (
                sizes > NO_ORDER if ordered is None else ordered
            )
        return kinds

    def each(self, trades: Array, at: Index | slice = slice(None)) -> Array:
        """Return the cost of each of ``trades``, which are in the assets ``at``."""
        return reduce(np.add, self._kinds(trades, at).values())

    def by_kind(self, before: Array, after: Array, ordered: Mask | None = None) -> Costs:
        """Return the costs of trading from some weights to others.

        Only the ``ordered`` assets pay the minimum fee; by default, all whose weight changes.
        """
        if self.free:
            return NO_COSTS
        kinds = self._kinds(after - before, slice(None), ordered)
        return Costs(**{kind: sum(costs.tolist()) for kind, costs in kinds.items()})

    def between(self, before: Array, after: Array) -> float:
        """Return the total of `by_kind`."""
        return sum(self.by_kind(before, after))

    def daily(self, cost: float) -> float:
        """Return the share of ``cost`` that is set against one day's return."""
        return cost / self.holding_days

    @property
    def penalty_rate(self) -> float:
        """How much risk a unit of daily cost counts as, for objectives that minimise risk."""
        # One day's cost would outweigh any change in risk, and the portfolio would never move.
        return 0.0 if self.holding_days == 1 else 1 / PRICE_OF_RISK


NO_COSTS = Costs()


def after_costs(returns: _Figures, costs: _Figures) -> _Figures:
    """Return the net returns. Costs are paid first, and so miss the period's move."""
    return returns - costs * (1.0 + returns)
