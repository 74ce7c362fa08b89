"""Orders that can be sent, and what to say about them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators import Array, Mask
from portopt._notes import Note, NoteKind, note
from portopt._wording import listed, percent
from portopt.account import Position
from portopt.mandate import TOLERANCE, MaxVolumeShare, Rulebook
from portopt.orders._lots import NOISE, Effect, Lots
from portopt.orders._rules import Measure, Miss, Rules
from portopt.orders._search import reachable, search
from portopt.orders._table import order_table

#: A portfolio further than this from its target, in summed weights, is worth a note.
_FAR = 0.01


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
    weights: Array
    turnover: float
    cost: float
    broken: tuple[str, ...]
    notes: tuple[Note, ...]
    warnings: tuple[str, ...]


def make_orders(
    target: Array,
    position: Position,
    rulebook: Rulebook,
    risks: Mapping[str, Measure],
    least_turnover: float = 0.0,
) -> Orders:
    """Choose the orders that keep the rules and come nearest to ``target``.

    ``risks`` measure the caps on VaR, by their keys. ``least_turnover`` is what forced sales take.
    """
    rulebook = rulebook.only(rule.applied(least_turnover) for rule in rulebook.rules)
    lots = Lots.of(target, position, rulebook)
    rules, aim = Rules.of(lots, rulebook, target, risks), reachable(lots, target)
    buffer = position.cash_buffer / (1 - position.cash_buffer)

    if np.abs(target - lots.held).max() <= TOLERANCE and position.idle + buffer >= -NOISE:
        trades, misses = np.zeros(len(aim)), []
    else:
        found = search(rules, reachable(lots, target, today=True))
        trades, misses = found.trades, found.misses

    effects = lots.effects(trades)
    weights = effects[Effect.POSITION]
    spare = lots.spare(effects) + lots.remainder[lots.closed(trades)].sum()
    spare = 0.0 if abs(spare) <= 2 * NOISE else float(spare)
    cash_left = None
    if position.value is not None and position.invested is not None:
        cash_left = position.cash_buffer * position.value + spare * position.invested
    broken = [miss.rule.key for miss in misses]
    if spare < 0:
        broken.append("cash_buffer" if spare + buffer >= 0 else "cash")
    return Orders(
        order_table(lots, aim, trades, cash_left),
        cash_left,
        weights,
        lots.turnover(effects),
        float(lots.costs.each(trades * lots.unit).sum()),
        tuple(dict.fromkeys(broken)),
        tuple(_notes(lots, trades, np.abs(weights - aim).sum())),
        (
            *_stale_warning(lots, target),
            *_volume_warning(lots, target, rulebook.rule(MaxVolumeShare)),
            *_cash_warning(lots, spare, buffer),
            *_rule_warnings(misses),
        ),
    )


def _named(lots: Lots, which: Mask) -> str:
    return listed(lots.assets[at] for at in np.flatnonzero(which))


def _notes(lots: Lots, trades: Array, distance: float) -> Iterator[Note]:
    if lots.position.value is None:
        yield note(NoteKind.WEIGHTS_ONLY)
    else:
        priced = lots.position.prices is not None and np.isfinite(lots.position.prices).any()
        yield note(NoteKind.AT_LAST_PRICES if priced else NoteKind.NO_UNITS)
    if distance > _FAR:
        yield note(NoteKind.FAR_FROM_TARGET, percent(distance))
    unwanted = ~lots.wanted & ~lots.stale & (lots.held > TOLERANCE)
    if (barred := unwanted & ~lots.may_sell).any():
        yield note(NoteKind.MAY_NOT_SELL, _named(lots, barred))
    if (left := unwanted & lots.may_sell & ~lots.may_close).any():
        yield note(NoteKind.TOO_SMALL_TO_SELL, _named(lots, left))
    if (small := (trades < 0) & (-trades * lots.unit < lots.smallest - NOISE)).any():
        yield note(NoteKind.CLOSED_SMALL, _named(lots, small))


def _stale_warning(lots: Lots, target: Array) -> Iterator[str]:
    if (stuck := lots.stale & (np.maximum(target, lots.held) > TOLERANCE)).any():
        yield (
            f"There is no order in {_named(lots, stuck)}, for want of a price on the data's "
            "last row, and no other order counts on one. Update the data, or the holdings if the "
            "position is gone."
        )


def _volume_warning(lots: Lots, target: Array, rule: MaxVolumeShare | None) -> Iterator[str]:
    trades = np.where(lots.stale, 0.0, target - lots.held)
    if rule is not None and (slow := np.abs(trades) > lots.capacity + TOLERANCE).any():
        yield (
            f"max_volume_share holds back the orders in {_named(lots, slow)}. At that pace, "
            f"reaching the target takes {rule.days(lots.position, trades)} days of trading."
        )


def _cash_warning(lots: Lots, spare: float, buffer: float) -> Iterator[str]:
    if spare >= 0:
        return

    def amount(share: float) -> str:
        invested = lots.position.invested
        return f"{percent(share)} of the fund" if invested is None else f"{share * invested:,.2f}"

    if spare + buffer >= 0:
        yield f"After these orders the cash is {amount(-spare)} short of cash_buffer."
        return
    stuck = lots.stale & (lots.held > 0)
    cause = " in one day under max_volume_share" * bool((lots.held > lots.capacity).any())
    cause += f" without {_named(lots, stuck)}, for which there is no price" * bool(stuck.any())
    if (barred := ~lots.may_sell & (lots.held > 0)).any():
        cause += f" without {_named(lots, barred)}, which no_sell lists"
    yield (
        f"The redemption cannot be raised{cause}. The orders sell all that can be sold, and still "
        f"leave {amount(-spare - buffer)} to pay. Do not send them before that is settled."
    )


def _rule_warnings(misses: list[Miss]) -> Iterator[str]:
    for key in dict.fromkeys(miss.rule.key for miss in misses):
        found = listed(miss for miss in misses if miss.rule.key == key)
        yield f"No orders were found that keep {key} with the other rules. After these, {found}."
