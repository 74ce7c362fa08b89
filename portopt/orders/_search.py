"""Find the trades that keep the rules and come nearest to the target."""

from dataclasses import dataclass

import numpy as np

from estimators._base import Array
from portopt._errors import NumericalError
from portopt.orders._account import Mask
from portopt.orders._positions import NOISE, Positions
from portopt.orders._program import Choices, penalty, solve
from portopt.orders._rules import Miss, Row, Rules

#: So many assets are chosen together at first, and at most if a rule is still broken.
_CORES = (12, 48)
#: The search stops within this distance of the best, as a share of the fund.
_NEAR_ENOUGH = 1e-5
#: How often costs and risks are measured afresh and the program solved again.
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Found:
    """Trades that the cash covers, the rules that they miss, and their distance plus penalties."""

    trades: Array
    misses: list[Miss]
    cost: float


def reachable(positions: Positions, target: Array) -> Array:
    """Return the target with stale assets left as they are, and the other trades made to fit.

    Money that a stale sale would have raised comes off the purchases, in proportion, and then off
    what is left. Money that a stale purchase would have spent comes off the sales, or stays idle.
    """
    held, stale = positions.held, positions.stale
    aim = np.where(stale, held, target)
    short = float((aim - target).sum())
    if short < 0:
        # What the target drops altogether is sold all the same.
        sales = np.where(positions.may_buy, np.maximum(held - aim, 0.0), 0.0)
        return aim + _up_to(sales, -short)
    cut = _up_to(np.maximum(aim - held, 0.0), short)
    aim = aim - cut
    return aim - _up_to(np.where(stale, 0.0, aim), short - cut.sum())


def _up_to(amounts: Array, total: float) -> Array:
    return amounts * min(max(total, 0.0) / (amounts.sum() or 1.0), 1.0)


def search(rules: Rules, target: Array) -> Found:
    """Return the best trades found from the positions to ``target``, which must be reachable."""
    positions = rules.positions
    aim, net = _after_costs(positions, target)
    choices = Choices.of(rules, aim, (net, net))
    least_spare = min(positions.spare(positions.effects(positions.sell_all)), 0.0)
    nearest = _judge(choices, choices.nearest(), least_spare)
    if nearest is not None and not nearest.misses:
        return nearest

    rows = [*rules.rows, *(tangent for _, tangent in rules.risks)]
    tried = [] if nearest is None else [nearest]
    for attempt in range(_ROUNDS):
        found = _choose(choices, rows, least_spare)
        tried.append(found)
        if not found.misses:
            break
        # The program saw each risk as a plane and the costs as fixed. Show it what it missed.
        effects = positions.effects(found.trades)
        cuts = rules.cuts(effects, caution=2.0**attempt - 1)
        net = 1 - positions.paid(effects)
        low, high = choices.net
        if not cuts and low - 1e-8 <= net <= high + 1e-8:
            break
        rows += cuts
        choices = Choices.of(rules, aim, (min(low, net), max(high, net)))
    return min(tried, key=lambda found: found.cost)


def _after_costs(positions: Positions, target: Array) -> tuple[Array, float]:
    """Return the positions that have the target's weights once the trades to them are paid for."""
    movable = np.where(positions.stale, 0.0, target)
    aim, paid = target, 0.0
    for _ in range(20):  # each pass cuts the error by the cost rate, which is at most a tenth
        paid = float(positions.cost @ np.abs(aim - positions.held))
        aim = target - _up_to(movable, paid)
    return aim, 1 - paid


def _judge(choices: Choices, trades: Array, least_spare: float) -> Found | None:
    """Measure trades exactly, apart from the program that chose them. None if they overdraw."""
    positions = choices.rules.positions
    trades = np.where(np.abs(trades * positions.unit) > NOISE, trades, 0.0)
    left = (positions.units + trades) * positions.unit
    trades = np.where((trades < 0) & (left <= NOISE), -positions.units, trades)
    effects = positions.effects(trades)
    if positions.spare(effects) < least_spare - NOISE:
        return None
    misses = choices.rules.misses(effects)
    charge = sum(float(penalty(miss.size, miss.inherited)) for miss in misses)
    return Found(trades, misses, float(choices.distance(effects).sum()) + charge)


def _choose(choices: Choices, rows: list[Row], least_spare: float) -> Found:
    """Relax the program, and choose whole lots for the assets that the relaxation leaves open."""
    everything = np.ones(len(choices.aim), dtype=bool)
    tried: list[Found | None] = []
    for strict in (True, False):
        relaxed = solve(
            choices, rows, least_spare, choices.nearest(), everything, strict=strict, gap=None
        )
        if relaxed is None:
            continue
        base = choices.allowed_near(relaxed.trades)
        # Rounding every trade down never needs more cash than the relaxation did.
        tried.append(_judge(choices, choices.allowed_near(relaxed.trades, -1), least_spare))
        for size in _CORES:
            free = _core(choices, relaxed.trades, base, size)
            solution = solve(
                choices, rows, least_spare, base, free, strict=strict, gap=_NEAR_ENOUGH
            )
            found = None if solution is None else _judge(choices, solution.trades, least_spare)
            tried.append(found)
            if found is not None and strict:
                return found
            if free.all() or (found is not None and not found.misses):
                break
    if not any(tried):
        raise NumericalError("No orders were found that the cash covers. Try another lot size.")
    return min(filter(None, tried), key=lambda found: found.cost)


def _core(choices: Choices, relaxed: Array, base: Array, size: int) -> Mask:
    """Return the assets that the relaxation leaves between trades, and the cheapest to move."""
    positions = choices.rules.positions
    here = choices.distance(positions.effects(base))
    regret = np.full(len(base), np.inf)
    nudge = np.where(positions.lot > 0, positions.lot / 2, 1e-9 / positions.unit)
    for side in (-1, 1):
        moved = choices.allowed_near(base + side * nudge, side)
        change = choices.distance(positions.effects(moved)) - here
        regret = np.where(side * (moved - base) > 0, np.minimum(regret, change), regret)
    free = np.abs(relaxed - base) * positions.unit > 1e-11
    free[np.argsort(regret, kind="stable")[:size]] = True
    return free
