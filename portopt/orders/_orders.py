"""Orders that can be sent, and what to say about them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from estimators import Array, Mask
from portopt._notes import Note, NoteKind, note
from portopt._wording import listed, percent
from portopt.account import NO_ORDER, NOISE, Account, CostModel
from portopt.mandate import TOLERANCE, MaxVolumeShare, Rulebook
from portopt.orders._lots import Lots
from portopt.orders._rules import Measure, Miss, OrderRules
from portopt.orders._search import Found, reachable, search
from portopt.orders._table import order_table

#: A portfolio further than this from its target, in summed weights, is worth a note.
_FAR = 0.01
#: Stands among the keys of broken rules where orders leave less than no cash.
OVERDRAFT = "cash"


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
        After trading, as shares of the invested value. They sum to less than 1 by the costs and,
        unless cash is one of the assets, by what rounding leaves in it.
    turnover, cost
        What is traded beyond the flow, and what all trading costs, as shares of the invested value.
    broken
        The keys of the rules that the orders break, or make worse than they are at the target.
    """

    table: pd.DataFrame
    cash_left: float | None
    weights: Array
    turnover: float
    cost: float
    broken: tuple[str, ...]
    notes: tuple[Note, ...]
    warnings: tuple[str, ...]


def make_orders(
    target: Array,
    account: Account,
    rulebook: Rulebook,
    risks: Mapping[str, Measure],
    least_turnover: float = 0.0,
) -> Orders:
    """Choose the orders that keep the rules and come nearest to ``target``.

    ``risks`` measure the limits on risk, by their keys. Forced sales take ``least_turnover``.
    """
    lots, target, found = _choose(target, account, rulebook, risks, least_turnover)
    after, aim, names = lots.after(found.trades), reachable(lots, target), rulebook.names
    buffer = account.buffer_weight
    broken = [miss.rule.key for miss in found.misses]
    if after.spare < 0:
        broken.append("cash_buffer" if after.spare + buffer >= 0 else OVERDRAFT)
    distance = np.abs(lots.with_cash(after.weights, 0.0) - aim).sum()
    return Orders(
        order_table(names, lots, aim, found.trades, after),
        after.cash,
        after.weights,
        after.turnover,
        after.cost,
        tuple(dict.fromkeys(broken)),
        tuple(_notes(names, lots, found.trades, distance)),
        (
            *_stale_warning(names, lots, target),
            *_volume_warning(lots, target, rulebook.rule(MaxVolumeShare)),
            *_cash_warning(names, lots, after.spare, buffer),
            *_rule_warnings(found.misses),
            *_no_orders_warning(found.avoided),
        ),
    )


def without_small_orders(
    target: Array,
    account: Account,
    rulebook: Rulebook,
    risks: Mapping[str, Measure],
    least_turnover: float = 0.0,
) -> Array:
    """Return the weights that orders on paper reach: ``target`` itself, unless one is too small.

    The same search then chooses them as for `make_orders`, in fractions of units. It sets no cash
    aside for costs, since on paper all holdings share those.
    """
    smallest, trades = rulebook.smallest_order(account.invested), np.abs(target - account.weights)
    risky = np.arange(len(target)) != account.cash_asset
    if account.invested is None or not (risky & (trades > NO_ORDER) & (trades < smallest)).any():
        return target
    free = rulebook.only(rulebook.rules, CostModel(np.zeros(len(target))))
    free = replace(free, min_trade=smallest * account.invested)
    lots, _, found = _choose(target, account, free, risks, least_turnover)
    return lots.after(found.trades).weights


def _choose(
    target: Array,
    account: Account,
    rulebook: Rulebook,
    risks: Mapping[str, Measure],
    least_turnover: float,
) -> tuple[Lots, Array, Found]:
    """Return the sizes that can be traded, the target without its cash, and the trades found."""
    target = np.where(np.arange(len(target)) == account.cash_asset, 0.0, target)
    rulebook = rulebook.only(rule.applied(least_turnover) for rule in rulebook.rules)
    lots = Lots.of(target, account, rulebook)
    buffer = account.buffer_weight
    if np.abs(target - lots.held).max() <= TOLERANCE and lots.available + buffer >= -NOISE:
        return lots, target, Found(np.zeros(len(target)), [], 0.0)
    rules = OrderRules.of(lots, rulebook, target, risks)
    return lots, target, search(rules, reachable(lots, target, today=True))


def _named(names: Sequence[str], which: Mask) -> str:
    return listed(compress(names, which))


def _notes(names: Sequence[str], lots: Lots, trades: Array, distance: float) -> Iterator[Note]:
    if lots.account.value is None:
        yield note(NoteKind.WEIGHTS_ONLY)
    else:
        priced = lots.account.prices is not None and np.isfinite(lots.account.prices).any()
        yield note(NoteKind.AT_LAST_PRICES if priced else NoteKind.NO_UNITS)
    if distance > _FAR:
        yield note(NoteKind.FAR_FROM_TARGET, percent(distance))
    unwanted = ~lots.wanted & ~lots.stale & (lots.held > TOLERANCE)
    if (barred := unwanted & ~lots.may_sell).any():
        yield note(NoteKind.MAY_NOT_SELL, _named(names, barred))
    if (left := unwanted & lots.may_sell & ~lots.may_close).any():
        yield note(NoteKind.TOO_SMALL_TO_SELL, _named(names, left))
    if (small := (trades < 0) & (-trades * lots.unit < lots.smallest - NOISE)).any():
        yield note(NoteKind.CLOSED_SMALL, _named(names, small))


def _stale_warning(names: Sequence[str], lots: Lots, target: Array) -> Iterator[str]:
    if (stuck := lots.stale & (np.maximum(target, lots.held) > TOLERANCE)).any():
        yield (
            f"There is no order in {_named(names, stuck)}, for want of a price on the data's "
            "last row, and no other order counts on one. Update the data, or the holdings if the "
            "position is gone."
        )


def _volume_warning(lots: Lots, target: Array, rule: MaxVolumeShare | None) -> Iterator[str]:
    trades = np.where(lots.stale, 0.0, target - lots.held)
    if rule is not None and (slow := np.abs(trades) > lots.capacity + TOLERANCE).any():
        yield (
            f"max_volume_share holds back the orders in {_named(rule.assets, slow)}. At that pace, "
            f"reaching the target takes {rule.days(trades)} days of trading."
        )


def _cash_warning(names: Sequence[str], lots: Lots, spare: float, buffer: float) -> Iterator[str]:
    if spare >= 0:
        return

    def amount(share: float) -> str:
        invested = lots.account.invested
        return f"{percent(share)} of the fund" if invested is None else f"{share * invested:,.2f}"

    if spare + buffer >= 0:
        yield f"After these orders the cash is {amount(-spare)} short of cash_buffer."
        return
    stuck = lots.stale & (lots.held > 0)
    cause = " in one day under max_volume_share" * bool((lots.held > lots.capacity).any())
    cause += f" without {_named(names, stuck)}, for which there is no price" * bool(stuck.any())
    if (barred := ~lots.may_sell & (lots.held > 0)).any():
        cause += f" without {_named(names, barred)}, which no_sell lists"
    yield (
        f"The redemption cannot be raised{cause}. The orders sell all that can be sold, and still "
        f"leave {amount(-spare - buffer)} to pay. Do not send them before that is settled."
    )


def _rule_warnings(misses: list[Miss]) -> Iterator[str]:
    for key in dict.fromkeys(miss.rule.key for miss in misses):
        found = listed(miss for miss in misses if miss.rule.key == key)
        yield f"No orders were found that keep {key} with the other rules. After these, {found}."


def _no_orders_warning(avoided: Sequence[Miss]) -> Iterator[str]:
    if avoided:
        keys = listed(dict.fromkeys(miss.rule.key for miss in avoided))
        yield (
            f"There are no orders, as all that were found break {keys} by more than the holdings "
            "do. Lower min_trade or lot, so that smaller orders can reach the target."
        )
