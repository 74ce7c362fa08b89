"""Adds market impact to an answer that was found with linear costs alone.

A solver that can do so exactly is asked first. With any other, each round replaces impact by its
tangent, solves within a trust region that then shrinks, and keeps the best point on the way there
by the true cost. That proves nothing.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from estimators import Array, FitError
from portopt._errors import InfeasibleError, NotFoundError
from portopt._wording import percent
from portopt.solvers._objectives import MAX_RETURN, MaxReturn
from portopt.solvers._solver import Criterion

#: Solves for a criterion whose costs are linear, given weights that keep its constraints.
Linear = Callable[[Criterion, Array], Array]

_ROUNDS, _SHRINKAGE = 6, 0.5
_SHARES = 0.5 ** np.arange(6)


def feels_impact(criterion: Criterion, weights: Array) -> bool:
    """Say whether impact may move an answer that was found without it."""
    limits = criterion.limits
    if limits.impact is None:
        return False
    costs_count = not criterion.objective.minimises_risk or limits.penalty_rate > 0
    return (costs_count and limits.impact_of(weights) > 0) or limits.under_floor(weights)


def with_impact(criterion: Criterion, weights: Array, solve: Linear) -> tuple[Array, bool]:
    """Go on from an answer that leaves impact out, and say whether the new one is optimal."""
    solver, limits, objective, cap = criterion
    if (found := solver.with_impact(limits, objective.name, cap, weights)) is not None:
        return found, True
    highest = Criterion(solver, replace(limits, floor=None), MAX_RETURN, cap)
    if limits.under_floor(weights):
        weights = _by_tangents(highest, weights, solve)
        if limits.under_floor(weights):
            earned = percent(criterion.earns(weights) + solver.goal.offset)
            raise NotFoundError(
                f"The highest return found after market impact is {earned} a day, which is "
                "under min_return. Lower it, or spread costs over more holding_days."
            )
    criterion = highest if isinstance(objective, MaxReturn) else criterion
    return _by_tangents(criterion, weights, solve), False


def _loss(criterion: Criterion, weights: Array) -> float:
    """Return a figure to minimise, which is infinite where the floor or the cap is broken."""
    solver, limits, objective, cap = criterion
    if limits.under_floor(weights) or not solver.within(cap, weights):
        return math.inf
    if objective.minimises_risk:
        return criterion.measure(weights)
    excess = criterion.earns(weights) - solver.goal.risk_free
    if isinstance(objective, MaxReturn) or excess <= 0:
        return -excess
    return -criterion.measure(weights)


def _by_tangents(criterion: Criterion, start: Array, solve: Linear) -> Array:
    limits, convex_set = criterion.limits, criterion.solver.convex_set
    held, n, loss = limits.held, limits.assets, partial(_loss, criterion)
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
            best = best_towards(best, solve(criterion._replace(limits=linear), best))
    return best
