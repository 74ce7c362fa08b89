"""Find the trades that keep the rules and come nearest to the target."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators import Array, Mask
from portopt._errors import NumericalError
from portopt.account import NOISE, Effect
from portopt.mandate import TOLERANCE
from portopt.orders._lots import Lots
from portopt.orders._program import Choices, penalty, solve
from portopt.orders._rules import Miss, OrderRules, Row

#: So many assets are chosen together at first, and at most if a rule is still broken.
_CORES = (12, 48)
#: How many lots an asset may move from the relaxation. Given thousands, HiGHS can spend minutes
#: tightening their bounds one lot at a time, heedless of its limits on nodes and time.
_REACH = 20
#: How often a limit on risk is drawn afresh as a plane, and the program solved again.
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Found:
    """Trades that the cash covers, the rules that they miss, and their distance plus penalties.

    If there are none because all that were found miss a rule, ``avoided`` has those misses.
    """

    trades: Array
    misses: list[Miss]
    cost: float
    avoided: Sequence[Miss] = ()


def reachable(lots: Lots, target: Array, *, today: bool = False) -> Array:
    """Return the target with stale assets left as they are, and the other trades made to fit.

    Money that a stale sale would have raised comes off the purchases, in proportion, and then off
    what is left. Money that a stale purchase would have spent comes off the sales, or stays idle.
    For ``today``, the same goes for the part of a trade that the limit on volume holds back.
    """
    held, stale = lots.held, lots.stale
    # A change within the tolerance is a solver's rounding, and no reason for an order.
    target = np.where(target > TOLERANCE, target, 0.0)
    aim = np.where(stale | (np.abs(target - held) <= TOLERANCE), held, target)
    if today:
        aim = aim.clip(held - lots.capacity, held + lots.capacity)
    short = float((aim - target).sum())
    if short < 0:
        # What the target drops altogether is sold all the same.
        sales = np.where(lots.wanted, np.maximum(held - aim, 0.0), 0.0)
        return aim + _up_to(sales, -short)
    cut = _up_to(np.maximum(aim - held, 0.0), short)
    aim = aim - cut
    short -= float(cut.sum())
    return aim - _up_to(np.where(stale, 0.0, aim), short) if short > TOLERANCE else aim


def _up_to(amounts: Array, total: float) -> Array:
    return amounts * min(max(total, 0.0) / (amounts.sum() or 1.0), 1.0)


def search(rules: OrderRules, target: Array) -> Found:
    """Return the best trades found from the positions to ``target``, which must be reachable."""
    lots = rules.lots
    if lots.most_spare <= 0:
        return Found(lots.sell_all, rules.misses(lots.effects(lots.sell_all)), 0.0)
    choices = Choices.of(rules, _after_costs(lots, target))
    nearest = _judge(choices, choices.nearest())
    if nearest is not None and not nearest.misses:
        return nearest

    rows = [*rules.rows, *rules.risks]
    tried = [nearest]
    for attempt in range(_ROUNDS):
        found = _choose(choices, rows)
        tried.append(found)
        cuts = list(rules.cuts(lots.effects(found.trades), rows, caution=3.0**attempt))
        if not cuts:
            break
        rows += cuts
    best = _best(tried)
    if rules.risks and best.misses:
        # Planes can miss a curved limit to the last, and then not trading may be the better choice.
        idle = _judge(choices, np.zeros(len(target)))
        if idle is not None and idle.cost < best.cost:
            return replace(idle, avoided=best.misses)
    return best


def _after_costs(lots: Lots, target: Array) -> Array:
    """Return the target, less what it takes to pay for the trades that lead there.

    Costs come off the purchases, and failing those they add to the sales, so that they do not
    call for an order in an asset that the target leaves alone.
    """
    held, cost = lots.held, lots.costs.rates
    bought, sold = np.maximum(target - held, 0.0), np.maximum(held - target, 0.0)
    owed = lots.costs.between(held, target) - (1 - float(target.sum()))
    movable = np.where(lots.stale, 0.0, target)
    for amounts, freed in ((bought, 1 + cost), (np.where(sold > 0, movable, 0.0), 1 - cost)):
        cut = _up_to(amounts * freed, owed)
        target, owed = target - cut / freed, owed - float(cut.sum())
    return target


def _judge(choices: Choices, trades: Array | None) -> Found | None:
    """Measure trades exactly, apart from the program that chose them. None if they overdraw."""
    if trades is None:
        return None
    lots = choices.rules.lots
    trades = np.where(np.abs(trades * lots.unit) > NOISE, trades, 0.0)
    left = (lots.units + trades) * lots.unit
    trades = np.where((trades < 0) & (left <= NOISE), -lots.units, trades)
    effects = lots.effects(trades)
    if lots.spare(effects) < -NOISE:
        return None
    misses = choices.rules.misses(effects)
    charge = sum(float(penalty(miss.size, miss.inherited)) for miss in misses)
    return Found(trades, misses, float(choices.distance(effects).sum()) + charge)


def _best(tried: list[Found | None]) -> Found:
    if not any(tried):
        raise NumericalError("No orders were found that the cash covers. Try another lot size.")
    return min(filter(None, tried), key=lambda found: found.cost)


def _choose(choices: Choices, rows: list[Row]) -> Found:
    """Relax the program, and choose whole lots for the assets that the relaxation leaves open."""
    everything = np.ones(len(choices.aim), dtype=bool)
    tried: list[Found | None] = []
    for strict, drawn in ((True, _with_room(choices.rules.lots, rows)), (False, rows)):
        relaxed = solve(choices, drawn, choices.nearest(), everything, strict=strict, whole=False)
        if relaxed is None:
            continue
        base = choices.allowed_near(relaxed)
        # Rounding every trade down never needs more cash than the relaxation did.
        tried.append(_judge(choices, choices.allowed_near(relaxed, -1)))
        for size in _CORES:
            free = _core(choices, relaxed, base, size)
            found = _judge(choices, _in_lots(choices, rows, relaxed, free, strict))
            tried.append(found)
            if found is not None and (strict or not found.misses):
                return found
            if free.all():
                break
    return _best(tried)


def _with_room(lots: Lots, rows: list[Row]) -> list[Row]:
    """Move the limits in by the smallest lot.

    Rules that leave less room than that, such as a group fixed at one weight, are met only by a
    lucky sum. HiGHS can search long for one and find nothing, so they are priced from the start.
    """
    sizes = (lots.lot * lots.unit)[~lots.stale]
    room = float(sizes[sizes > 0].min()) if sizes.any() else 0.0
    return [
        row if row.effect == Effect.HELD else replace(row, offset=row.offset - room * row.scale)
        for row in rows
    ]


def _in_lots(
    choices: Choices, rows: list[Row], relaxed: Array, free: Mask, strict: bool
) -> Array | None:
    """Choose whole lots near the relaxation for the ``free`` assets."""
    lots, base = choices.rules.lots, choices.allowed_near(relaxed)
    rounding = (np.abs(relaxed - base) * lots.unit).max()
    # Lots too small to make up for that rounding within their reach wait for a second pass.
    fine = free & (lots.lot > 0) & (_REACH * lots.lot * lots.unit < rounding)
    if fine.any():
        near = choices.around(base, _REACH, divisible=fine)
        if (coarse := solve(near, rows, base, free, strict=strict, whole=True)) is None:
            return None
        base = choices.allowed_near(coarse)
    near = choices.around(base, _REACH, divisible=np.zeros_like(fine))
    return solve(near, rows, base, free, strict=strict, whole=True)


def _core(choices: Choices, relaxed: Array, base: Array, size: int) -> Mask:
    """Return the assets that the relaxation leaves between trades, and the cheapest to move."""
    lots = choices.rules.lots
    here = choices.distance(lots.effects(base))
    regret = np.full(len(base), np.inf)
    nudge = np.where(lots.lot > 0, lots.lot / 2, 1e-9 / lots.unit)
    for side in (-1, 1):
        moved = choices.allowed_near(base + side * nudge, side)
        change = choices.distance(lots.effects(moved)) - here
        regret = np.where(side * (moved - base) > 0, np.minimum(regret, change), regret)
    free = np.abs(relaxed - base) * lots.unit > 1e-11
    free[np.argsort(regret, kind="stable")[:size]] = True
    return free
