"""A compiled dual simplex method for the small, dense LPs that the VaR search solves by the
million. A general solver's overhead for one call exceeds this one's time for a whole LP.

The LP is: minimise ``cost @ z`` over ``z >= 0`` and ``z @ matrix[:, i] <= limits[i]`` for each
row i in use and not set aside. ``cost >= 0``, so z = 0 starts it, and any change of rows leaves a
basis dual feasible: every solve continues from the one before.

A basis is one active constraint for each variable: row i, or the bound of variable j, written
``-1 - j``. ``inverse[j]`` is kept only while variable j is off its bound, so a pivot costs in
proportion to the assets held, not the assets offered.
"""

from typing import Any, NamedTuple

import numpy as np

from estimators import Array
from estimators.jit import inlined, kernel

SOLVED, CUT_OFF, FAILED = 0, 1, 2
_TOLERANCE = 1e-10


class Basis(NamedTuple):
    inverse: Array  # (D, D): z = inverse @ the active constraints' limits
    active: Any  # (D,) the constraint in each position
    bound_at: Any  # (D,) the position of each variable's bound, or -1
    dual: Array  # (D,) the multiplier in each position
    z: Array  # (D,)
    scratch: Array  # (D,)


class LP(NamedTuple):
    matrix: Array  # (D, rows)
    limits: Array  # (rows,)
    cost: Array  # (D,)
    aside: Array  # (rows,) 0 for a row in force, -inf for one set aside
    excess: Array  # (rows,) each row's left side less its limit, at z
    counts: Any  # rows in use; multiplications done, the measure of effort


def new_basis(size: int) -> Basis:
    whole = np.zeros(size, dtype=np.int64)
    return Basis(np.empty((size, size)), whole, whole.copy(), *np.zeros((3, size)))


# Each loop is vectorised on its own, which is slow to compile, so the common ones are shared.
@kernel
def assign(target: Array, factor: float, source: Array, count: int) -> None:
    """``target[:count] = factor * source[:count]``"""
    for i in range(count):
        target[i] = factor * source[i]


@kernel
def add(target: Array, factor: float, source: Array, count: int) -> None:
    """``target[:count] += factor * source[:count]``"""
    for i in range(count):
        target[i] += factor * source[i]


@kernel
def dot(left: Array, right: Array) -> float:
    """``left @ right[: len(left)]``"""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def clear(target: Array) -> None:
    for i in range(len(target)):
        target[i] = 0.0


@kernel
def reset(lp: LP, basis: Basis) -> None:
    for j in range(len(basis.z)):
        basis.active[j], basis.bound_at[j] = -1 - j, j
    assign(basis.dual, 1.0, lp.cost, len(basis.z))
    clear(basis.z)


@kernel
def copy_basis(source: Basis, target: Basis) -> None:
    size = len(source.z)
    for j in range(size):
        target.active[j], target.bound_at[j] = source.active[j], source.bound_at[j]
        target.dual[j], target.z[j] = source.dual[j], source.z[j]
        if source.bound_at[j] < 0:
            assign(target.inverse[j], 1.0, source.inverse[j], size)


@kernel
def evaluate(lp: LP, z: Array) -> None:
    """Fill ``lp.excess`` for ``z``."""
    used, excess = lp.counts[0], lp.excess
    assign(excess, -1.0, lp.limits, used)
    for j in range(len(z)):
        if z[j] != 0.0:
            add(excess, z[j], lp.matrix[j], used)
            lp.counts[1] += used


@inlined
def _pivot(lp: LP, basis: Basis, entering: int, violation: float) -> bool:
    """Bring a violated constraint into the basis; return False if that proves infeasibility."""
    inverse, dual, z, size = basis.inverse, basis.dual, basis.z, len(basis.z)
    alpha = basis.scratch
    if entering < 0:
        assign(alpha, -1.0, inverse[-1 - entering], size)
    else:
        clear(alpha)
        for j in range(size):
            entry = lp.matrix[j, entering]
            if basis.bound_at[j] >= 0:
                alpha[basis.bound_at[j]] -= entry
            elif entry != 0.0:
                add(alpha, entry, inverse[j], size)
    # Harris's ratio test: of the positions that nearly tie, the largest pivot leaves.
    reach = np.inf
    for r in range(size):
        if alpha[r] > 1e-9 and dual[r] + 1e-12 < reach * alpha[r]:
            reach = (dual[r] + 1e-12) / alpha[r]
    leaving, pivot = -1, 1e-9
    for r in range(size):
        if alpha[r] > pivot and dual[r] <= reach * alpha[r]:
            leaving, pivot = r, alpha[r]
    if leaving < 0:
        return False
    step = dual[leaving] / pivot
    for r in range(size):
        dual[r] = max(dual[r] - step * alpha[r], 0.0)
    dual[leaving] = step
    if basis.active[leaving] < 0:
        freed = -1 - basis.active[leaving]
        basis.bound_at[freed] = -1
        clear(inverse[freed])
        inverse[freed, leaving] = -1.0
    basis.active[leaving] = entering
    if entering < 0:
        basis.bound_at[-1 - entering], z[-1 - entering] = leaving, 0.0
    for j in range(size):
        if basis.bound_at[j] < 0:
            factor = inverse[j, leaving] / pivot
            z[j] -= factor * violation
            add(inverse[j], -factor, alpha, size)
            inverse[j, leaving] = factor
            lp.counts[1] += 2 * size
    lp.counts[1] += 16 * size + 8 * lp.counts[0]
    return True


@kernel
def _loosen(lp: LP, basis: Basis, amount: float) -> bool:
    """Push back the active rows that are set aside; return whether there were any."""
    found = False
    for r in range(len(basis.z)):
        if basis.active[r] >= 0 and lp.aside[basis.active[r]] != 0.0:
            found = True
            for j in range(len(basis.z)):
                if basis.bound_at[j] < 0:
                    basis.z[j] += amount * basis.inverse[j, r]
    return found


@inlined
def _sound(lp: LP, basis: Basis, value: float) -> bool:
    """Whether rounding has left the active rows tight and the duals in step with the cost."""
    gap = value
    for r in range(len(basis.z)):
        row = basis.active[r]
        if row >= 0:
            gap += basis.dual[r] * lp.limits[row]
            if abs(lp.excess[row]) > 1e-9:
                return False
    return abs(gap) <= 1e-8 * (1.0 + value)


@kernel
def solve(lp: LP, basis: Basis, cutoff: float) -> int:
    """Solve the LP, or return CUT_OFF once its value is sure to be at least ``cutoff``."""
    z, size = basis.z, len(basis.z)
    for _ in range(2):
        push = 0.1 * (z[size - 1] + 0.01)
        loose = _loosen(lp, basis, push)
        for _ in range(200 + 50 * size):
            evaluate(lp, z)
            entering, worst = size, _TOLERANCE  # a literal here would compile _pivot twice
            for i in range(lp.counts[0]):
                if lp.excess[i] + lp.aside[i] > worst:
                    entering, worst = i, lp.excess[i]
            for j in range(size):
                if -z[j] > worst:
                    entering, worst = -1 - j, -z[j]
            if worst <= _TOLERANCE:
                if loose:  # a row set aside still binds, so it must be pushed further
                    push *= 4
                    loose = _loosen(lp, basis, push)
                    continue
                value = dot(lp.cost, z)
                if not _sound(lp, basis, value):
                    break
                return SOLVED if value < cutoff else CUT_OFF
            if not _pivot(lp, basis, entering, worst):
                if not loose:
                    return CUT_OFF
                break
            loose = loose and _loosen(lp, basis, 0.0)
            if not loose and dot(lp.cost, z) >= cutoff:
                return CUT_OFF
        reset(lp, basis)
    return FAILED
