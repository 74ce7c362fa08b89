"""The compiled search over which scenarios may lose more than VaR.

With k scenarios set aside, the best portfolio is an LP whose last variable bounds the remaining
losses. The search changes the set: it descends by setting aside the current portfolio's k worst,
swaps one scenario at a time, and kicks the portfolio to reach other basins.

Only scenarios that have been near some good portfolio's tail are in the LP. Each improvement is
checked against all of them, and those that it missed are admitted.
"""

from typing import Any, NamedTuple

import numpy as np

from estimators import Array
from estimators.jit import inlined, kernel
from portopt.solvers.scenario._simplex import (
    LP,
    SOLVED,
    Basis,
    add,
    assign,
    clear,
    copy_basis,
    dot,
    evaluate,
    reset,
    solve,
)

_BETTER = 1 - 1e-9
# Both in units of the portfolio's undiversified volatility:
_WANDER = 0.01  # how much worse a basin the search typically accepts at first
_PROMISING = 0.1  # how much worse a descent may end and still be worth swaps


class Scenarios(NamedTuple):
    losses: Array  # (N, T), scaled
    admitted: Any  # (T,) whether each is a row of the LP
    first: int  # the LP's first scenario row
    k: int
    floor: float  # the last variable is VaR less this
    portfolio: Array  # (T,) scratch
    scratch: Array  # (T,)
    aside: Array  # (rows,) scratch, for the LP's `aside` before a trial


@kernel
def _largest(values: Array, count: int, rank: int) -> float:
    """Return the value that ``rank`` of the first ``count`` exceed. Reorders them."""
    low, high = 0, count - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return values[rank]


@kernel
def admit(lp: LP, data: Scenarios, z: Array) -> bool:
    """Admit the scenarios in and near the tail of ``z``; return whether one in it was missing."""
    assets, total = data.losses.shape
    loss, held = data.portfolio, 0
    clear(loss)
    for j in range(assets):
        if z[j] != 0.0:
            held += 1
            add(loss, z[j], data.losses[j], total)
    assign(data.scratch, 1.0, loss, total)
    rank = min(data.k + data.k // 8 + 2 * min(held, 20), total - 1)
    near = _largest(data.scratch, total, rank)
    var = _largest(data.scratch, rank + 1, data.k)
    missed, ties = False, rank + 1
    for t in range(total):
        if loss[t] == near:
            ties -= 1
        if not data.admitted[t] and (loss[t] > near or (loss[t] == near and ties >= 0)):
            missed = missed or loss[t] >= var
            row = lp.counts[0]
            for j in range(len(z)):
                lp.matrix[j, row] = data.losses[j, t] if j < assets else 0.0
            lp.matrix[len(z) - 1, row], lp.limits[row], lp.aside[row] = -1.0, data.floor, 0.0
            data.admitted[t] = True
            lp.counts[0] += 1
    lp.counts[1] += (held + 30) * total
    return missed


@kernel
def _set_aside_worst(lp: LP, data: Scenarios) -> bool:
    """Set aside the k rows with the largest excess; return whether that changed the set."""
    count = lp.counts[0] - data.first
    assign(data.scratch, 1.0, lp.excess[data.first :], count)
    var = _largest(data.scratch, count, data.k)
    places, changed = data.k, False
    for i in range(data.first, lp.counts[0]):
        if lp.excess[i] > var + 1e-9:
            places -= 1
    # The binding rows tie. Spare places stay with the rows that have them, then go to any.
    for i in range(data.first, lp.counts[0]):
        if lp.excess[i] > var + 1e-9:
            changed = changed or lp.aside[i] == 0.0
            lp.aside[i] = -np.inf
        elif lp.aside[i] != 0.0 and lp.excess[i] >= var - 1e-9 and places > 0:
            places -= 1
        else:
            lp.aside[i] = 0.0
    for i in range(data.first, lp.counts[0]):
        if places > 0 and lp.aside[i] == 0.0 and lp.excess[i] >= var - 1e-9:
            lp.aside[i], places, changed = -np.inf, places - 1, True
    lp.counts[1] += 60 * count
    return changed


@inlined
def _descend(lp: LP, data: Scenarios, basis: Basis, cutoff: float) -> float:
    """Solve and set aside the worst in turn, until that gains nothing; return the value."""
    best = np.inf
    while solve(lp, basis, cutoff) == SOLVED:
        now = dot(lp.cost, basis.z)
        if now >= _BETTER * best or not _set_aside_worst(lp, data):
            return now
        best = now
    return np.inf


@inlined
def _swap(lp: LP, data: Scenarios, basis: Basis, saved: Basis, now: float, stop: int) -> float:
    """Trade a binding scenario for a mild one of those set aside, while that improves."""
    size = len(basis.z)
    aside, untried, rows = data.aside, saved.scratch, lp.counts[0]
    improved = data.k > 0
    while improved:
        improved = False
        copy_basis(basis, saved)
        assign(aside, 1.0, lp.aside, rows)
        for r in range(size):
            untried[r] = basis.dual[r] if basis.active[r] >= data.first else 0.0
        while not improved and lp.counts[1] < stop:
            position = 0
            for r in range(size):
                if untried[r] > untried[position]:
                    position = r
            if untried[position] <= 1e-9:
                break
            untried[position] = 0.0
            lp.aside[basis.active[position]] = -np.inf
            if solve(lp, basis, np.inf) == SOLVED:
                mildest, least = 0, np.inf
                for i in range(data.first, rows):
                    if aside[i] != 0.0 and lp.excess[i] < least:
                        mildest, least = i, lp.excess[i]
                lp.aside[mildest] = 0.0
                trial = _descend(lp, data, basis, _BETTER * now)
                if trial < now:
                    now, improved = trial, True
            if not improved:
                copy_basis(saved, basis)
                assign(lp.aside, 1.0, aside, rows)
    return now


@inlined
def _kick(data: Scenarios, z: Array, risk: Array, random: Array, target: Array) -> None:
    """Mix ``z`` with a few random assets, each in proportion to its risk, and thin it."""
    assets, draws = data.losses.shape[0], len(random)
    clear(target)
    for j in range(assets):
        if z[j] > 0.0:
            target[j] = z[j] * (1.0 - random[0] * random[10 + j % (draws - 10)] ** 2.0)
    strength = dot(risk, z) * (0.05 + 0.6 * random[1] ** 2.0)
    for pick in range(1 + int(3 * random[2])):
        j = int(assets * random[3 + pick])
        target[j] += strength * random[6 + pick] / risk[j]


@kernel
def search(
    lp: LP,
    data: Scenarios,
    basis: Basis,
    saved: Basis,
    starts: Array,
    risk: Array,
    random: Array,
    effort: int,
    best: Array,
    current: Array,
) -> float:
    """Search from each start, then kick once for each row of ``random`` while effort lasts.

    ``starts`` (S, D) is overwritten. ``best`` and ``current`` (D,) begin as zeros. Returns the
    value of ``best``, which is infinite if no LP was feasible.
    """
    point, size = starts[0], len(best)
    best_value = current_value = np.inf
    reset(lp, basis)
    for trial in range(len(starts) + len(random)):
        draw = random[max(trial - len(starts), 0)]
        if trial < len(starts):
            point = starts[trial]
            admit(lp, data, point)
        elif lp.counts[1] >= effort:
            break
        else:
            _kick(data, current, risk, draw, point)
        # A slightly worse basin is accepted, less and less so, to let the search wander.
        spent = max(lp.counts[1] / effort, trial / (len(starts) + len(random)))
        scale = dot(risk, current) + 1e-12  # undiversified volatility, the scale of VaR
        accept = current_value - _WANDER * scale * max(1.0 - spent, 0.0) * np.log(draw[9])
        while True:
            evaluate(lp, point)
            _set_aside_worst(lp, data)
            now = _descend(lp, data, basis, np.inf)
            if now < np.inf and (trial < len(starts) or now < accept + _PROMISING * scale):
                now = _swap(lp, data, basis, saved, now, effort)
            if now >= accept:
                break
            for j in range(size):
                point[j] = max(basis.z[j], 0.0)
            if abs(now - current_value) < 1e-12 or not admit(lp, data, point):
                current_value = now
                assign(current, 1.0, point, size)
                if now < best_value:
                    best_value = now
                    assign(best, 1.0, point, size)
                break
    return best_value
