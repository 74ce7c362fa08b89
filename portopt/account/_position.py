"""What a fund holds before trading, as the solvers, the ledger, the orders and the book see it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators import Array, Mask
from portopt.account._costs import CostModel, Liquidity

if TYPE_CHECKING:
    from portopt.statement import Valuation

#: Less cash than this, which is left by dividends and rounding, can wait for the next rebalance.
_SPARE_CASH = 0.01
_BY_ASSET = (
    "weights",
    "frozen",
    "units",
    "prices",
    "stale",
    "unsellable",
    "no_buy",
    "no_sell",
    "is_cash",
)


class Position(NamedTuple):
    """A portfolio on paper has only ``weights``. Arrays have shape (N,).

    Attributes
    ----------
    weights : ndarray
        Shares of the invested value, which is the fund after the flow, less its cash buffer.
    idle : float
        The share that is to be invested or, with a minus, raised.
    frozen : ndarray, optional
        NaN for an asset that may be traded; otherwise the weight that it must have.
    sold, sale_cost : float
        The share held in assets that `among` left out, and the cost of selling those.
    must_sell : bool
        Whether any of those can be sold, and so has to be.
    units, prices : ndarray, optional
        The quantities held and the worth of one, each NaN where it is not known.
    stale, unsellable : ndarray of bool, optional
        The assets without a price on the data's last row, and the holdings too small to sell.
    value, cash : float, optional
        In money: the whole fund after the flow, and its cash before it, which may be negative.
    flow : float
        Money in (plus) or out (minus) beyond what the holdings show.
    is_cash : ndarray of bool, optional
        Marks the asset that is cash, for a fund that may hold it. ``idle`` is then only the flow.
    idle_cash : float
        The part of ``idle`` that is such a fund's cash, after `without_cash`.
    cash_buffer : float
        The share of ``value`` that is not to be invested.
    valuation : Valuation, optional
        What was found in valuing a statement.
    no_buy, no_sell : ndarray of bool, optional
        The assets that a mandate forbids to buy, and to sell.
    liquidity : Liquidity, optional
        Given where a cost or a rule depends on the fund's size.
    """

    weights: Array
    idle: float = 0.0
    frozen: Array | None = None
    sold: float = 0.0
    sale_cost: float = 0.0
    must_sell: bool = False
    units: Array | None = None
    prices: Array | None = None
    stale: Mask | None = None
    unsellable: Mask | None = None
    value: float | None = None
    cash: float | None = None
    flow: float = 0.0
    cash_buffer: float = 0.0
    warnings: tuple[str, ...] = ()
    valuation: "Valuation | None" = None
    liquidity: Liquidity | None = None
    no_buy: Mask | None = None
    no_sell: Mask | None = None
    is_cash: Mask | None = None
    idle_cash: float = 0.0

    @classmethod
    def of(cls, weights: Array) -> "Position":
        """Return the position in which what ``weights`` leave of 1 is to be invested."""
        return cls(weights, 1 - float(weights.sum()))

    @property
    def invested(self) -> float | None:
        """The money that weights are shares of."""
        return None if self.value is None else self.value * (1 - self.cash_buffer)

    @property
    def flowing(self) -> bool:
        """Whether there is money to invest or raise that cannot wait for the next rebalance."""
        overdrawn = (1 - self.idle) * (1 - self.cash_buffer) > 1 + 1e-9
        return bool(self.flow) or overdrawn or self.idle > _SPARE_CASH

    def before_flow(self) -> Array:
        """Return the weights as shares of the whole fund before the flow."""
        shares = self.weights * (1 - self.cash_buffer)
        if self.value is None or not shares.any():
            return shares
        return shares * self.value / (self.value - self.flow)

    def among(self, mask: Mask, costs: CostModel) -> "Position":
        """Return the position in the assets of ``mask``, with all others to be sold."""
        out = np.where(mask, 0.0, self.weights)
        by_asset = {x: own[mask] for x in _BY_ASSET if (own := getattr(self, x)) is not None}
        return self._replace(
            **by_asset,
            sold=float(out.sum()),
            sale_cost=costs.given(self.liquidity).between(out, 0 * out),
            liquidity=self.liquidity and self.liquidity.among(mask),
            must_sell=bool((out if self.unsellable is None else out[~self.unsellable]).any()),
        )

    def with_cash(self, is_cash: Mask) -> "Position":
        """Make a statement's cash the position in that asset. A flow or a debt stays idle."""
        share = max(self.idle - (self.flow / self.value if self.value else 0.0), 0.0)
        stale = None if self.stale is None else self.stale & ~is_cash
        weights, idle = self.weights + share * is_cash, self.idle - share
        return self._replace(weights=weights, idle=idle, stale=stale, is_cash=is_cash)

    def without_cash(self) -> "Position":
        """Undo `with_cash`, for the orders, which pay from cash and never trade it."""
        if self.is_cash is None:
            return self
        share, weights = float(self.weights.dot(self.is_cash)), self.weights * ~self.is_cash
        return self._replace(weights=weights, idle=self.idle + share, idle_cash=share)

    @property
    def flow_side(self) -> int:
        """1 if money has come to a fund that may hold cash, -1 if it has left, and otherwise 0."""
        flow = self.idle - self.idle_cash
        return 0 if self.is_cash is None or abs(flow) < 1e-12 else int(np.sign(flow))

    def no_trade(self) -> Array:
        """Return the full portfolio that keeps the assets that may be traded in proportion."""
        held, frozen = self.weights, self.frozen
        if self.no_buy is not None or self.no_sell is not None:
            frozen = np.full(len(held), np.nan) if frozen is None else frozen
            kept = np.where(np.isnan(frozen), held, frozen)
            if (barred := self.no_buy if kept.sum() < 1 else self.no_sell) is not None:
                frozen = np.where(barred, kept, frozen)
        if frozen is None:
            return held / total if (total := held.sum()) else np.full(len(held), 1 / len(held))
        pinned, free = np.nan_to_num(frozen), np.isnan(frozen) * 1.0
        shares = held * free if held.dot(free) > 0 else free
        return pinned + shares * ((1 - pinned.sum()) / (shares.sum() or 1.0))

    def uncounted(self, cash: float = 0.0) -> float:
        """Return the trading that is no turnover, since it invests or raises the flow.

        ``cash`` is the share that given weights keep uninvested by choice.
        """
        return max(abs(self.idle - self.idle_cash - cash) - abs(cash), 0.0)

    def turnover(self, weights: Array, cash: float = 0.0) -> float:
        """Return all that is bought and sold to reach ``weights``, less the `uncounted`."""
        trades = weights - self.weights
        trades = trades if self.is_cash is None else trades[~self.is_cash]
        traded, against = sum(np.abs(trades).tolist()) + self.sold, 0.0
        if side := self.flow_side:  # a flow that stays in cash is no excuse for other trades
            against = (traded - side * (float(trades.sum()) - self.sold)) / 2
        return max(traded - self.uncounted(cash), against, 0.0)

    def least_turnover(self) -> float:
        """Return the turnover that forced sales take, which no cap forbids."""
        return self.turnover(self.no_trade()) if self.sold or self.frozen is not None else 0.0


def drift(weights: Array, returns: Array) -> Array:
    """Return what ``weights`` become after ``returns``. Any cash beside them earns nothing."""
    total = 1 + weights.dot(returns)
    return (weights + weights * returns) / total if total > 0 else weights
