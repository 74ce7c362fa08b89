"""The highest return under bounds and costs alone, which needs only a sort."""

import numpy as np

from estimators import Array, Index
from portopt.mandate import Constraints


def fill(start: Array, end: Array, order: Index, amount: float) -> Array:
    """Move values from ``start`` to ``end``, in ``order``, till their sum moves by ``amount``."""
    rooms = np.abs(end - start)[order].cumsum()
    whole = int(rooms.searchsorted(abs(amount)))
    values = start.copy()
    values[order[:whole]] = end[order[:whole]]
    if whole < len(order):
        values[order[whole]] += np.copysign(
            abs(amount) - (rooms[whole - 1] if whole else 0), amount
        )
    return values


def greedy(limits: Constraints, gain: Array) -> Array | None:
    """Return the x with the highest ``gain @ x`` within the bounds, if it keeps the rows too."""
    n = limits.assets
    if not limits.constrained:
        x = np.zeros(n)
        x[gain.argmax()] = 1.0
        return x
    lower, upper = limits.lower[:n], limits.upper[:n]
    spare = 1 - lower.sum()
    if limits.held is None:
        weights = fill(lower, upper, (-gain).argsort(kind="stable"), spare)
    else:
        # Each weight is two parts: up to what is held it saves a sale, and beyond it is a purchase.
        kink = limits.held.clip(lower, upper)
        worth = np.concatenate((gain[:n] - gain[n:], gain[:n] + gain[n:]))
        rooms = np.concatenate((kink - lower, upper - kink))
        parts = fill(np.zeros(2 * n), rooms, (-worth).argsort(kind="stable"), spare)
        weights = lower + parts[:n] + parts[n:]
    feasible = abs(weights.sum() - 1) <= 1e-12 and limits.violation(weights) <= 1e-12
    return limits.lift(weights) if feasible else None
