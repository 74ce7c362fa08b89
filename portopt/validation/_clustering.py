"""Tests of whether exceptions could have been foreseen.

Their chi-squared limits reject a right VaR far too often, so the p-values are simulated.
"""

from itertools import combinations_with_replacement

import numpy as np

from estimators import Array, Mask
from portopt.validation._base import Outcome, share_at_least, simulate, unavailable

_LEAST_EXCEPTIONS = 3
# Evenly spaced exceptions would send the Weibull shape to infinity.
_MAX_SHAPE = 10.0
_LAGS = 4
_LEAST_DAYS = 20


def duration(hits: Mask, generator: np.random.Generator) -> Outcome:
    """Christoffersen and Pelletier's Weibull likelihood ratio for the waits between exceptions.

    The p-value comes from placing the same number of exceptions on days drawn at random, so it
    judges their timing alone. It is twice the smaller tail of the ratio signed by the shape:
    whole days push the fitted shape above 1, which would hide clustering from the plain ratio.
    """
    days, count = hits.size, int(hits.sum())
    if count < _LEAST_EXCEPTIONS:
        return unavailable(f"The test needs {_LEAST_EXCEPTIONS} exceptions; there are {count}.")
    if count == days:
        return unavailable("Every day is an exception, so their timing cannot vary.")

    def draw(size: int) -> Array:
        rows = [generator.choice(days, count, replace=False, shuffle=False) for _ in range(size)]
        return _signed_ratio(np.sort(rows), days)

    observed = float(_signed_ratio(np.flatnonzero(hits)[None], days)[0])
    simulated = simulate(draw, count)
    smaller = min(share_at_least(observed, simulated), share_at_least(-observed, -simulated))
    return Outcome(abs(observed), min(2.0 * smaller, 1.0))


def _signed_ratio(rows: np.ndarray, days: int) -> Array:
    """Return the ratio for each row of exception days, negative where the shape is below 1."""
    waits = np.diff(rows, prepend=-1, append=days - 1).astype(np.float64)
    # The first and last waits are censored, and absent if an exception opens or ends the sample.
    waits[rows[:, 0] == 0, 0] = 0.0
    present = waits > 0.0
    logs = np.log(np.maximum(waits, 1.0))
    complete = logs[:, 1:-1].mean(axis=1)

    # Newton's method on the log of the shape, with the Weibull scale profiled out.
    shape, powers = np.ones(len(rows)), waits
    for _ in range(50):
        total, weighted = powers.sum(axis=1), powers * logs
        mean = weighted.sum(axis=1) / total
        variance = np.vecdot(weighted, logs) / total - mean**2
        step = (1.0 + shape * (complete - mean)) / (1.0 + shape**2 * variance)
        moved = np.minimum(shape * np.exp(np.clip(step, -1.0, 1.0)), _MAX_SHAPE)
        if np.abs(moved - shape).max() < 1e-6:
            break
        shape = moved
        powers = np.exp(shape[:, None] * logs) * present
    gain = np.log(shape * waits.sum(axis=1) / powers.sum(axis=1)) + (shape - 1.0) * complete
    return np.copysign(2.0 * (rows.shape[1] - 1) * gain, shape - 1.0)


def dynamic_quantile(hits: Mask, var: Array, p: float, generator: np.random.Generator) -> Outcome:
    """Engle and Manganelli's test: regress exceptions on a constant, four lags and the VaR.

    The p-value comes from independent exceptions at rate ``p`` with the VaR series held as it is.
    """
    days = hits.size
    if days < _LEAST_DAYS:
        return unavailable(f"The test needs {_LEAST_DAYS} days; there are {days}.")
    level = var[_LAGS:] - var[_LAGS:].mean()
    varies = level.std() > 1e-9 * np.abs(var).max()
    level = level / level.std() if varies else np.zeros_like(level)

    def draw(size: int) -> Array:
        return _explained(generator.random((size, days), dtype=np.float32) < p, level, p)

    observed = float(_explained(hits[None], level, p)[0])
    return Outcome(observed, share_at_least(observed, simulate(draw, days)))


def _explained(hits: Mask, level: Array, p: float) -> Array:
    """Return the dynamic quantile statistic of each row of exceptions; ``level`` is standardised.

    Products of exceptions are counts, so the normal equations need no design matrix.
    """
    size, days = hits.shape
    constant, slope = _LAGS + 1, _LAGS + 2
    # Variables in order: today's exception, its lags, the constant and the VaR.
    moments = np.zeros((size, slope + 1, slope + 1))
    bits = [np.packbits(hits[:, _LAGS - lag : days - lag], axis=1) for lag in range(_LAGS + 1)]
    for i, j in combinations_with_replacement(range(_LAGS + 1), 2):
        moments[:, i, j] = moments[:, j, i] = np.bitwise_count(bits[i] & bits[j]).sum(axis=1)
    row, day = np.divmod(np.flatnonzero(hits), days)
    padded = np.pad(level, _LAGS)
    for lag in range(_LAGS + 1):
        moments[:, lag, constant] = moments[:, constant, lag] = moments[:, lag, lag]
        moments[:, lag, slope] = moments[:, slope, lag] = np.bincount(row, padded[day + lag], size)
    moments[:, constant, constant], moments[:, slope, slope] = level.size, level @ level
    scores = moments[:, 1:, 0] - p * moments[:, 1:, constant]
    # The ridge drops regressors that are empty or repeated, as with no exceptions.
    gram = moments[:, 1:, 1:] * (1.0 + 1e-11 * np.eye(slope)) + 1e-11 * np.eye(slope)
    return np.vecdot(scores, np.linalg.solve(gram, scores[..., None])[..., 0]) / (p * (1.0 - p))
