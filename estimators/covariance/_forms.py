"""Parameterisations of the recursion under which box bounds keep it valid and stationary.

An asset's loadings are a = r sin(angle) and b = r cos(angle), where 1 - r^2 = gap^2. Its
persistence a^2 + b^2 is then below 1 while the gap is positive, and gap^2 is the share of its
long-run variance that the intercept supplies.
"""

import math

import numpy as np

from estimators._base import Array
from estimators.covariance._likelihood import Bounds, Pullback

_MIN_GAP = 1e-3
# A gap or an angle of zero is a stationary point whatever the data, so no search starts there.
_CLEARANCE = 0.03


def loadings(x: Array) -> tuple[Array, Array]:
    """The loadings a and b, each of shape (K,), from the K gaps and K angles in ``x``."""
    gap, angle = x.reshape(2, -1)
    radius = np.sqrt(1 - gap**2)
    return radius * np.sin(angle), radius * np.cos(angle)


def start_at(a: Array, b: Array) -> Array:
    """Gaps and angles from which to search, at or near the loadings ``a`` and ``b``."""
    return np.maximum(np.concatenate([np.sqrt(1 - a**2 - b**2), np.arctan2(a, b)]), _CLEARANCE)


def loading_bounds(k: int) -> Bounds:
    """Bounds on the parameters of ``k`` pairs of loadings."""
    return [(_MIN_GAP, 0.99)] * k + [(0.0, math.pi / 2)] * k


def at_unit_root(a: Array, b: Array) -> bool:
    """Whether any persistence lies on its upper bound."""
    return bool(np.any(1 - a**2 - b**2 < 1.1 * _MIN_GAP**2))


def _pull_loadings(a: Array, b: Array, gradient: Array, by_gap: Array | float) -> Array:
    """The gradient in gaps and angles, shape (2, N), from that in aa', bb' and the gaps."""
    by_a, by_b = 2 * gradient[1] @ a, 2 * gradient[2] @ b
    square = a**2 + b**2
    radial = (by_a * a + by_b * b) * np.sqrt(1 - square) / square
    return np.array([by_gap - radial, by_a * b - by_b * a])


def targeted(target: Array, x: Array) -> tuple[Array, Pullback]:
    """W = D S D with the gaps on the diagonal of D: the long-run variances are those of S.

    Matching the covariances of S too would need a W that is rarely positive semidefinite for
    highly correlated assets. With one pair of loadings for all assets, the scalar form, they
    do match.
    """
    n, shared = len(target), len(x) == 2
    each = np.repeat(x, n) if shared else x
    a, b = loadings(each)
    gap = each[:n]

    def pullback(gradient: Array) -> Array:
        by_asset = _pull_loadings(a, b, gradient, 2 * (gradient[0] * target) @ gap)
        return by_asset.sum(axis=1) if shared else by_asset.ravel()

    return np.array([target * np.outer(gap, gap), np.outer(a, a), np.outer(b, b)]), pullback


def diagonal(root: Array, x: Array) -> tuple[Array, Pullback]:
    """W = CC' with C = root K, where the lower triangle of K follows the loadings in ``x``.

    With the Cholesky factor of the sample covariance as ``root``, the entries of K are of one
    size however correlated the assets are.
    """
    n = len(root)
    a, b = loadings(x[: 2 * n])
    lower = np.tri(n, dtype=bool)
    triangle = np.zeros((n, n))
    triangle[lower] = x[2 * n :]
    c = root @ triangle

    def pullback(gradient: Array) -> Array:
        by_triangle = 2 * root.T @ gradient[0] @ c
        return np.concatenate([_pull_loadings(a, b, gradient, 0.0).ravel(), by_triangle[lower]])

    return np.array([c @ c.T, np.outer(a, a), np.outer(b, b)]), pullback
