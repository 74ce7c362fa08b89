"""The GARCH, GJR and EGARCH recursions, in ``arch``'s parameterisation.

``arch`` can only run them from the start of a sample; these resume from yesterday's variance.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators._base import Array
from estimators.jit import jit

_MEAN_ABSOLUTE = math.sqrt(2 / math.pi)
# EGARCH feeds on its own errors out of sample. Its variance stays within this factor of the
# sample's, which is far beyond any real change of regime.
_EGARCH_RANGE = 1e4


@jit
def run(
    u: Array, stale: NDArray[np.bool_], table: Array, variance: Array, z: Array, path: Array
) -> None:
    """Advance ``variance`` (N,) through residuals (T, N).

    Writes the standardised residuals to ``z`` and each day's forecast variance to ``path``.
    ``table`` (N, 7) holds each mean, omega, alpha, gamma, beta, starting variance and a flag for
    EGARCH. A stale day leaves the variance as it was.
    """
    days, n = u.shape
    for t in range(days):
        for i in range(n):
            omega, alpha, gamma, beta = table[i, 1], table[i, 2], table[i, 3], table[i, 4]
            h, shock = variance[i], u[t, i]
            path[t, i] = h
            z[t, i] = shock / math.sqrt(h) if h > 0 else 0.0
            if stale[t, i]:
                continue
            if table[i, 6]:
                news = alpha * (abs(z[t, i]) - _MEAN_ABSOLUTE) + gamma * z[t, i]
                h = math.exp(omega + news + beta * math.log(h))
                variance[i] = min(max(h, table[i, 5] / _EGARCH_RANGE), table[i, 5] * _EGARCH_RANGE)
            else:
                weight = alpha + gamma if shock < 0 else alpha
                variance[i] = omega + weight * shock * shock + beta * h
