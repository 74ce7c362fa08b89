"""A day without rules, in closed form on the assets that were held the day before.

Most days hold the same assets as the last, or nearly. One small linear system then gives the
optimum, and one product with the covariance proves it.
"""

import math

import numpy as np
from scipy.linalg.lapack import dposv

from estimators import Array
from estimators.covariance import CovarianceMatrix
from portopt.solvers.parametric._face import Face, best_ratio, least_risk

_TRIES = 5


def on_support(
    mean: Array,
    covariance: CovarianceMatrix,
    slope: float,
    rate: float | None,
    start: Array,
    target: float | None = None,
) -> tuple[Array, float] | None:
    """Minimise ``deviation - slope * mean`` or, given a ``rate``, its ratio to the excess return.

    Given a ``target``, minimise the deviation at that mean. Return the weights and their deviation,
    or None if a few changes to the assets that ``start`` holds do not reach the optimum.
    """
    at = start.nonzero()[0]
    for _ in range(_TRIES if len(at) else 0):
        (block, times_rows), sides = covariance.block(at), np.empty((2, len(at)))
        if not isinstance(block, np.ndarray):  # among so many, some enter and leave every day
            break
        sides[0], sides[1] = 1.0, mean[at]
        _, solved, singular = dposv(block, sides.T)
        if singular:
            break
        (ones, mixed), (_, means) = sides.dot(solved).tolist()
        # The least variance is 1 / ones, at the mean ``centre``; ``spread`` says how dear more is.
        centre = mixed / ones
        spread = max(means - mixed * centre, 0.0)
        if target is None:
            gain, tilt = centre - (rate or 0.0), slope * spread
            face = Face(1 / ones, slope * centre, gain, slope * tilt, tilt, spread, 1.0, 1.0)
            step = least_risk(face) if rate is None else best_ratio(face)
            if step.ray or step.partial:
                break
            lean = step.a * slope + step.b
        elif spread > 1e-9 * means and target > centre:
            lean = (target - centre) / spread
        else:
            break
        held = solved.dot(((1 - lean * mixed) / ones, lean))
        if min(shares := held.tolist()) <= 0:
            at = at[held > 0]
            continue

        # The check uses the weights alone: no asset may cost less at the margin than they do.
        weights, exposure = np.zeros(len(mean)), times_rows(held)
        weights[at] = held
        variance, earned = float(weights.dot(exposure)), float(weights.dot(mean))
        deviation = math.sqrt(max(variance, 0.0))
        lean = slope * deviation if target is None else lean
        if rate is not None:
            if earned <= rate or deviation <= slope * earned:
                break
            lean += deviation * (deviation - slope * earned) / (earned - rate)
        prices = exposure - lean * mean
        cheapest = prices.argmin()
        if variance - lean * earned - prices.item(cheapest) < 1e-10 * variance:
            return (weights, deviation) if abs(sum(shares) - 1) < 1e-12 else None
        if weights[cheapest]:  # rounding has spoilt the solution
            break
        at = np.append(at, cheapest)
    return None
