"""The likelihood that BEKK and DCC share, and its exact gradient.

Both follow H(t) = W + A * u(t-1) u(t-1)' + B * H(t-1), with products taken entry by entry.
Time is the last axis everywhere, so the small factorisations of many days vectorise together.
Only lower triangles are read or written.
"""

import math

import numpy as np

from estimators._base import Array
from estimators.jit import jit

# Days factorised at once: long enough to vectorise, short enough to stay in cache.
BLOCK = 128


@jit
def recurse(u: Array, coefficients: Array, path: Array) -> None:
    """Fill ``path`` (N, N, T) from residuals (N, T) and the stacked W, A, B and H(1)."""
    n, days = u.shape
    for i in range(n):
        for j in range(i + 1):
            w, a, b = coefficients[0, i, j], coefficients[1, i, j], coefficients[2, i, j]
            h = coefficients[3, i, j]
            for t in range(days):
                path[i, j, t] = w + a * u[i, t] * u[j, t]
            for t in range(days):
                news = path[i, j, t]
                path[i, j, t] = h
                h = news + b * h


@jit
def invert(h: Array, log_determinant: Array) -> None:
    """Replace each matrix in ``h`` (N, N, BLOCK) by minus its inverse, by the sweep operator."""
    n, _, days = h.shape
    column = np.empty((n, days))
    pivot = np.empty(days)
    product = np.empty(days)
    for t in range(days):
        log_determinant[t], product[t] = 0.0, 1.0
    for k in range(n):
        for i in range(n):
            row, col = (i, k) if i > k else (k, i)
            for t in range(days):
                column[i, t] = h[row, col, t]
        for t in range(days):
            pivot[t] = 1.0 / column[k, t]
            product[t] *= column[k, t] if column[k, t] > 0 else 0.0
        # One logarithm serves many pivots, though not so many that their product underflows.
        if k % 8 == 7 or k == n - 1:
            for t in range(days):
                log_determinant[t] += math.log(product[t])
                product[t] = 1.0
        for i in range(n):
            for j in range(i + 1):
                if i != k and j != k:
                    for t in range(days):
                        h[i, j, t] -= column[i, t] * column[j, t] * pivot[t]
                elif i != j:
                    other = i + j - k
                    for t in range(days):
                        h[i, j, t] = column[other, t] * pivot[t]
        for t in range(days):
            h[k, k, t] = -pivot[t]


@jit
def score(h: Array, v: Array, count: int, dof: float, totals: Array) -> None:
    """Replace covariances ``h`` (N, N, BLOCK) by twice the log density's derivative in them.

    Adds the first ``count`` days' log density, less its constant, to ``totals[0]``, and its
    derivative in ``dof`` to ``totals[1]``. ``dof`` of zero means the normal distribution.
    """
    n, days = v.shape
    log_determinant = np.empty(days)
    invert(h, log_determinant)
    solved = np.empty((n, days))
    weight = np.empty(days)
    for t in range(days):
        weight[t] = 0.0
    for i in range(n):
        for t in range(days):
            solved[i, t] = 0.0
        for j in range(n):
            row, col = (i, j) if i > j else (j, i)
            for t in range(days):
                solved[i, t] -= h[row, col, t] * v[j, t]
        for t in range(days):
            weight[t] += solved[i, t] * v[i, t]
    for t in range(count):
        distance = weight[t]
        if dof > 0:
            kernel = math.log(1.0 + distance / (dof - 2))
            weight[t] = (dof + n) / (dof - 2 + distance)
            totals[0] -= 0.5 * (log_determinant[t] + (dof + n) * kernel)
            totals[1] += 0.5 * (weight[t] * distance / (dof - 2) - kernel)
        else:
            weight[t] = 1.0
            totals[0] -= 0.5 * (log_determinant[t] + distance)
    for i in range(n):
        for j in range(i + 1):
            for t in range(days):
                h[i, j, t] += weight[t] * solved[i, t] * solved[j, t]


@jit
def propagate(h: Array, u: Array, path: Array, b: Array, first: int, sums: Array) -> None:
    """Carry one block's derivatives back in time.

    ``sums`` (4, N, N) gathers the derivatives in W, A and B; its last matrix is the derivative
    in the covariance of the day after the block, and leaves as that of the block's first day.
    """
    n, days = u.shape
    count = min(BLOCK, days - first)
    later = np.empty(BLOCK)
    for i in range(n):
        for j in range(i + 1):
            carried, decay = sums[3, i, j], b[i, j]
            for t in range(count - 1, -1, -1):
                later[t] = carried
                carried = h[i, j, t] + decay * carried
            sums[3, i, j] = carried
            left, right, past = u[i, first:], u[j, first:], path[i, j, first:]
            by_w = by_a = by_b = 0.0
            for t in range(count):
                by_w += later[t]
                by_a += later[t] * left[t] * right[t]
                by_b += later[t] * past[t]
            sums[0, i, j] += by_w
            sums[1, i, j] += by_a
            sums[2, i, j] += by_b


@jit
def backward(
    u: Array, b: Array, path: Array, dof: float, correlation: bool, totals: Array, sums: Array
) -> None:
    """Add the likelihood of ``path`` to ``totals`` and twice its gradient to ``sums``.

    With ``correlation``, each matrix is scaled to a unit diagonal first, as DCC requires. That
    is the density of u * sqrt(diag H) under H itself, times the Jacobian of the scaling.
    """
    n, days = u.shape
    h = np.empty((n, n, BLOCK))
    v = np.empty((n, BLOCK))
    for first in range((days - 1) // BLOCK * BLOCK, -1, -BLOCK):
        count = min(BLOCK, days - first)
        for i in range(n):
            for j in range(i + 1):
                past = path[i, j, first:]
                for t in range(count):
                    h[i, j, t] = past[t]
                for t in range(count, BLOCK):
                    h[i, j, t] = 1.0 if i == j else 0.0
            for t in range(BLOCK):
                v[i, t] = u[i, first + t] if t < count else 0.0
            if correlation:
                for t in range(count):
                    v[i, t] *= math.sqrt(h[i, i, t])
                    totals[0] += 0.5 * math.log(h[i, i, t])
        score(h, v, count, dof, totals)
        if correlation:
            # Rescaling an asset leaves the correlations alone, which fixes the diagonal terms.
            for i in range(n):
                for t in range(count):
                    across = 0.0
                    for j in range(n):
                        if j != i:
                            row, col = (i, j) if i > j else (j, i)
                            across += h[row, col, t] * path[row, col, first + t]
                    h[i, i, t] = -across / path[i, i, first + t]
        propagate(h, u, path, b, first, sums)
