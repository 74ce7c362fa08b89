"""The two convex risks that can be budgeted, in the form that Newton's method needs."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from estimators import Array
from estimators.covariance import CovarianceMatrix, DenseMatrix, FactorMatrix

#: Solves a system of equations for each row of its argument.
Inverse = Callable[[Array], Array]
#: Beyond this many assets, conjugate gradients are quicker than a Cholesky factor.
_MANY = 800


class Risk(Protocol):
    """``f(v) + kink_cost * sum(abs(kinks @ v))`` for a quadratic f, scaled to be near 1.

    v holds the weights, and then any variable of the risk's own.
    """

    start: Array
    kinks: Array
    kink_cost: float

    def gradient(self, v: Array) -> Array:
        """Return that of f."""

    def per_risk(self, v: Array) -> float:
        """Return how much the function rises with a unit of VaR or shortfall."""

    def inverse(self, diagonal: Array, curvature: Array) -> Inverse:
        """Invert f's Hessian plus ``diag(diagonal) + kinks.T @ diag(curvature) @ kinks``."""


class Variance:
    """Half the variance, which has the level sets of a parametric VaR from the mean."""

    kink_cost = 0.0

    def __init__(self, matrix: CovarianceMatrix, multiplier: float, start: Array) -> None:
        self.start, self.kinks = start, np.empty((0, len(start)))
        self._matrix, self._multiplier = matrix, multiplier
        self._unit = float(start.dot(matrix.product(start)))

    def gradient(self, v: Array) -> Array:
        return self._matrix.product(v) / self._unit

    def per_risk(self, v: Array) -> float:
        return math.sqrt(max(v.dot(self.gradient(v)), 0.0) / self._unit) / self._multiplier

    def inverse(self, diagonal: Array, curvature: Array) -> Inverse:
        solve = shifted_inverse(self._matrix, diagonal * self._unit)
        return lambda sides: solve(sides) * self._unit


class Shortfall:
    """Rockafellar and Uryasev's ``a + sum(max(losses @ w - a, 0)) / tail``, where v is (w, a).

    ``losses`` (T, N) are in multiples of ``unit``, and ``tail`` counts those beyond VaR.
    """

    def __init__(self, losses: Array, tail: float, unit: float, start: Array) -> None:
        self.start = np.append(start, np.sort(losses.dot(start))[-math.ceil(tail)])
        self.kinks, self.kink_cost = np.column_stack((losses, -np.ones(len(losses)))), 0.5 / tail
        self._unit = unit
        # The positive part of a number is half of its sum with its absolute value.
        self._slope = self.kink_cost * self.kinks.sum(axis=0)
        self._slope[-1] += 1

    def gradient(self, v: Array) -> Array:
        return self._slope

    def per_risk(self, v: Array) -> float:
        return 1 / self._unit

    def inverse(self, diagonal: Array, curvature: Array) -> Inverse:
        rows = self.kinks * np.sqrt(curvature)[:, None]
        hessian = rows.T.dot(rows)
        # Tied scenarios bring such large terms that rounding can hide the others.
        return shifted_inverse(DenseMatrix(hessian), diagonal + 1e-14 * hessian.diagonal(), True)


def shifted_inverse(matrix: CovarianceMatrix, shift: Array, direct: bool = False) -> Inverse:
    """Invert ``matrix + diag(shift)``, without forming a large matrix unless ``direct``."""
    size = len(shift)
    if isinstance(matrix, FactorMatrix) and size > 3 * len(matrix.core):  # by Woodbury's identity
        own = matrix.own + shift
        divided = matrix.loadings / own[:, None]
        inner = np.eye(len(matrix.core)) + matrix.core.dot(matrix.loadings.T.dot(divided))
        core = np.linalg.solve(inner, matrix.core)
        return lambda sides: sides / own - sides.dot(divided).dot(core).dot(divided.T)
    if size > _MANY and not direct:
        return lambda sides: _by_conjugate_gradients(matrix, shift, sides)
    whole = matrix.dense().copy()
    whole.ravel()[:: size + 1] += shift
    factor, failed = dpotrf(whole.T, True, False, True)
    if failed:
        raise np.linalg.LinAlgError("The Hessian is not positive definite.")
    return lambda sides: dpotrs(factor, sides.T, True)[0].T


def _by_conjugate_gradients(matrix: CovarianceMatrix, shift: Array, sides: Array) -> Array:
    """Near risk parity the shift is about as large as the matrix, so a few steps are enough."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import LinearOperator, cg

    jacobi = diags_array(1 / (matrix.diagonal() + shift))
    system = LinearOperator(jacobi.shape, lambda x: matrix.product(x) + shift * x, dtype=float)
    found = [cg(system, side, rtol=1e-13, M=jacobi)[0] for side in np.atleast_2d(sides)]
    return np.reshape(found, sides.shape)


def equalised(matrix: CovarianceMatrix, budgets: Array, start: Array | None) -> Array | None:
    """Return the weights whose shares of variance are the positive ``budgets``, if there are any.

    This is Newton's method on ``y'Sy / 2 - budgets @ log(y)``, as in Spinu (2013).
    """
    y = start if start is not None and start.all() else np.sqrt(budgets / matrix.diagonal())
    exposure = matrix.product(y)
    if (variance := y.dot(exposure)) <= 0:
        return None
    y, exposure = y / math.sqrt(variance), exposure / math.sqrt(variance)
    for _ in range(100):
        pull = budgets / y
        step = shifted_inverse(matrix, pull / y)(pull - exposure)
        most = max(np.abs(step / y).tolist())
        y = y + (step if most < 0.5 else step / (0.5 + most))
        if most < 3e-6:  # what is left is of the order of its square
            return y / sum(y.tolist())
        exposure = matrix.product(y)
    return None
