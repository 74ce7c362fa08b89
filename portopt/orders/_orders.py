"""Orders that can be sent, and what to say about them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from types import EllipsisType

import numpy as np
import pandas as pd

from estimators._base import Array, Mask
from portopt._wording import listed
from portopt.data import MarketData
from portopt.mandate._limits import TOLERANCE
from portopt.mandate._mandate import Mandate
from portopt.mandate._rulebook import Rulebook, percent
from portopt.orders._account import Account
from portopt.orders._positions import NOISE, Effect, Positions
from portopt.orders._rules import Miss, Risk, Rules
from portopt.orders._search import reachable, search
from portopt.orders._table import order_table

#: A portfolio further than this from its target, in summed weights, is worth a note.
_FAR = 0.01
#: The note that comes with all orders in units.
AT_LAST_PRICES = "Units are counted at the data's last prices; check them against live ones."


@dataclass(frozen=True, eq=False)
class Orders:
    """The trades to send, and the portfolio that they lead to.

    Attributes
    ----------
    table
        A row for each asset, and a last one for cash.
    cash_left
        The cash after the flow, the trades and their costs, if the fund's value is known.
    weights
        After trading, as shares of the invested value. They sum to less than 1 by the costs and by
        what rounding leaves in cash.
    turnover, cost
        What is traded beyond the flow, and what all trading costs, as shares of the invested value.
    broken
        The keys of the rules that the orders break, or make worse than they are at the target.
    """

    table: pd.DataFrame
    cash_left: float | None
    weights: pd.Series
    turnover: float
    cost: float
    broken: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def make_orders(
    target: pd.Series,
    account: Account,
    market: MarketData,
    mandate: Mandate | None,
    *,
    risks: Sequence[Risk] = (),
    max_turnover: float | EllipsisType | None = ...,
) -> Orders:
    """Choose the orders that keep the mandate and come nearest to ``target``.

    Parameters
    ----------
    target
        Shares of the invested value. An asset that it leaves out is sold.
    risks
        The caps on VaR. Their functions take weights in the order of ``target``.
    max_turnover
        The cap on turnover beyond the flow, or None for none. By default, the mandate's.
    """
    mandate = mandate or Mandate()
    assets = tuple(dict.fromkeys((*target.index, *account.assets)))
    rulebook = Rulebook.compile(mandate, assets)
    if max_turnover is not ...:
        rulebook = replace(rulebook, max_turnover=max_turnover)
    wanted = target.reindex(assets, fill_value=0.0).to_numpy(dtype=np.float64)
    positions = Positions.of(wanted, account, market, mandate, rulebook)
    rules = Rules.of(positions, rulebook, wanted, risks, len(target))
    aim = reachable(positions, wanted)
    buffer = account.cash_buffer / (1 - account.cash_buffer)

    if np.abs(wanted - positions.held).max() <= TOLERANCE and positions.idle + buffer >= -NOISE:
        trades, misses = np.zeros(len(aim)), []
    else:
        found = search(rules, aim)
        trades, misses = found.trades, found.misses

    effects = positions.effects(trades)
    weights = effects[Effect.POSITION]
    spare = positions.spare(effects) + positions.remainder[positions.closed(trades)].sum()
    spare = 0.0 if abs(spare) <= 2 * NOISE else float(spare)
    cash_left = None
    if account.value is not None and account.invested is not None:
        cash_left = account.cash_buffer * account.value + spare * account.invested
    broken = [miss.key for miss in misses]
    if spare < 0:
        broken.append("cash_buffer" if spare + buffer >= 0 else "cash")
    return Orders(
        order_table(positions, account, aim, trades, cash_left),
        cash_left,
        pd.Series(weights, positions.assets, name="weight"),
        max(float(effects[Effect.TRADED].sum()) - abs(positions.idle), 0.0),
        float(positions.cost @ effects[Effect.TRADED]),
        tuple(dict.fromkeys(broken)),
        tuple(_notes(positions, account, market, trades, np.abs(weights - aim).sum())),
        (
            *account.warnings,
            *_stale_warning(positions, wanted),
            *_cash_warning(positions, account, spare, buffer),
            *_rule_warnings(misses),
        ),
    )


def _named(positions: Positions, which: Mask) -> str:
    return listed(positions.assets[at] for at in np.flatnonzero(which))


def _notes(
    positions: Positions, account: Account, market: MarketData, trades: Array, distance: float
) -> Iterator[str]:
    if account.value is None:
        yield "Orders are in weights only. Give --value for money and units."
    elif market.prices is None:
        yield "Orders have no units, because the data holds returns and not prices."
    else:
        yield AT_LAST_PRICES
    if distance > _FAR:
        yield (
            f"After these orders the weights differ from the target's by {percent(distance)} in "
            "all, because of the sizes that can be traded and the rules that must be kept."
        )
    unwanted = ~positions.may_buy & ~positions.stale & (positions.held > TOLERANCE)
    if (left := unwanted & ~positions.may_close).any():
        yield f"The target has no {_named(positions, left)}, but what is held is too small to sell."
    if (small := (trades < 0) & (-trades * positions.unit < positions.smallest - NOISE)).any():
        yield f"Closing {_named(positions, small)} takes less than min_trade, but cannot wait."


def _stale_warning(positions: Positions, target: Array) -> Iterator[str]:
    if (stuck := positions.stale & (np.maximum(target, positions.held) > TOLERANCE)).any():
        yield (
            f"There is no order in {_named(positions, stuck)}, for want of a price on the data's "
            "last row, and no other order counts on one. Update the data, or the holdings if the "
            "position is gone."
        )


def _cash_warning(
    positions: Positions, account: Account, spare: float, buffer: float
) -> Iterator[str]:
    if spare >= 0:
        return

    def amount(share: float) -> str:
        invested = account.invested
        return f"{percent(share)} of the fund" if invested is None else f"{share * invested:,.2f}"

    if spare + buffer >= 0:
        yield f"After these orders the cash is {amount(-spare)} short of cash_buffer."
        return
    stuck = positions.stale & (positions.held > 0)
    cause = (
        f" without {_named(positions, stuck)}, for which there is no price" if any(stuck) else ""
    )
    yield (
        f"The redemption cannot be raised{cause}. The orders sell all that can be sold, and still "
        f"leave {amount(-spare - buffer)} to pay. Do not send them before that is settled."
    )


def _rule_warnings(misses: list[Miss]) -> Iterator[str]:
    for key in dict.fromkeys(miss.key for miss in misses):
        found = listed(miss for miss in misses if miss.key == key)
        yield f"No orders were found that keep {key} with the other rules. After these, {found}."
