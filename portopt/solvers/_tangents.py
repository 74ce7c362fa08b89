"""Takes market impact into account with any solver, though they all need linear costs.

Each round replaces impact by its tangent, solves within a trust region that then shrinks, and
keeps the best point on the way there by the true cost. That proves nothing.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from estimators._base import Array, FitError
from portopt._errors import InfeasibleError, NotFoundError
from portopt.mandate._constraints import Constraints

_ROUNDS, _SHRINKAGE = 6, 0.5
_SHARES = 0.5 ** np.arange(6)


def descend(
    limits: Constraints,
    start: Array,
    solve: Callable[[Constraints, Array], Array],
    loss: Callable[[Array], float],
    *,
    convex_set: bool,
) -> Array:
    """Return the weights of least ``loss`` found, which is infinite where a rule is broken.

    ``solve`` takes linear constraints, and weights that keep them.
    """
    held, n = limits.held, limits.assets
    assert held is not None and limits.impact is not None
    lower, upper = limits.lower[:n], limits.upper[:n]

    def best_towards(weights: Array, end: Array) -> Array:
        shares = _SHARES if convex_set else _SHARES[:1]
        return min([weights, *(weights + share * (end - weights) for share in shares)], key=loss)

    # Without impact a solver trades too much, so what is held is often the better start.
    best = start
    if convex_set and abs(held.sum() - 1) <= 1e-12 and limits.violation(held) <= 1e-10:
        best = min(best_towards(held, start), best_towards(start, held), key=loss)
    size = float(np.abs(best - held).max()) or float(np.abs(start - held).max()) / 32
    for _ in range(_ROUNDS):
        size *= _SHRINKAGE
        trades = np.abs(best - held)
        # The tangent at no trade is flat, and would draw a trade across the whole region.
        linear = limits.with_tangents(np.maximum(trades, size / 4))
        reach = size if convex_set else max(2 * size, limits.min_position)
        linear = linear.with_bounds(
            np.maximum(lower, np.minimum(best - reach, upper)),
            np.minimum(upper, np.maximum(best + reach, lower)),
        )
        with suppress(FitError, InfeasibleError, NotFoundError):
            best = best_towards(best, solve(linear, best))
    return best
