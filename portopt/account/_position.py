"""What a day's decision sees of an account."""

from typing import NamedTuple

import numpy as np

from estimators import Array, Mask
from portopt.account._costs import CostModel


class Position(NamedTuple):
    """The portfolio that a rebalance starts from. `Account.position` makes it, once a day.

    It has shares of value and no money, since that is all that rules and solvers need. Arrays have
    shape (N,).

    Attributes
    ----------
    weights : ndarray
        Shares of the invested value, once any open orders are filled.
    uninvested : float
        The share that is still to be invested or, with a minus, raised.
    urgent : bool
        Whether that share cannot wait for the next rebalance.
    cash_asset : int, optional
        The place of cash among the assets, for a fund that may hold it.
    stale : ndarray of bool, optional
        For a real fund, the assets that have no price to trade at.
    frozen : ndarray, optional
        NaN for an asset that may be traded; otherwise the weight that it must have.
    sold, sale_cost : float
        The share held in assets that `among` left out, and the cost of selling those.
    must_sell : bool
        Whether any of those can be sold, and so has to be.
    """

    weights: Array
    uninvested: float = 0.0
    urgent: bool = False
    cash_asset: int | None = None
    stale: Mask | None = None
    frozen: Array | None = None
    sold: float = 0.0
    sale_cost: float = 0.0
    must_sell: bool = False

    def among(self, mask: Mask, costs: CostModel, sellable: Mask | None = None) -> "Position":
        """Return the position in the assets of ``mask``, with all others to be sold.

        ``sellable`` marks the holdings that an order could close; by default, all.
        """
        out, cash = np.where(mask, 0.0, self.weights), self.cash_asset
        return self._replace(
            weights=self.weights[mask],
            cash_asset=None if cash is None else int(mask[:cash].sum()),
            stale=None if self.stale is None else self.stale[mask],
            frozen=None if self.frozen is None else self.frozen[mask],
            sold=float(out.sum()),
            sale_cost=costs.between(out, 0 * out),
            must_sell=bool((out if sellable is None else out[sellable]).any()),
        )

    @property
    def flow_side(self) -> int:
        """1 if money has come to a fund that may hold cash, -1 if it has left, and otherwise 0."""
        if self.cash_asset is None or abs(self.uninvested) < 1e-12:
            return 0
        return 1 if self.uninvested > 0 else -1

    def uncounted(self, cash_kept: float = 0.0) -> float:
        """Return the trading that is no turnover, since it invests or raises a flow.

        ``cash_kept`` is the share that fixed weights leave uninvested by choice.
        """
        return max(abs(self.uninvested - cash_kept) - abs(cash_kept), 0.0)

    def turnover(self, weights: Array, cash_kept: float = 0.0) -> float:
        """Return all that is bought and sold to reach ``weights``, less the `uncounted`."""
        trades = weights - self.weights
        if self.cash_asset is not None:
            trades[self.cash_asset] = 0.0
        traded, against = sum(np.abs(trades).tolist()) + self.sold, 0.0
        if not self.uninvested and not cash_kept:
            return traded
        if side := self.flow_side:  # a flow that stays in cash is no excuse for other trades
            against = (traded - side * (float(trades.sum()) - self.sold)) / 2
        return max(traded - self.uncounted(cash_kept), against, 0.0)
