"""One compiled Newton fit for the generalised Pareto and extreme-value distributions.

With z = (x - location) / scale and h = ln(1 + xi z) / xi, an observation costs

    Pareto likelihood      ln(scale) + xi h + h
    maxima likelihood      ln(scale) + xi h + h + exp(-h)
    maxima regression      (h - target)^2 / 2

so the three share their derivatives. Parameters are ordered location, ln(scale), xi.
"""

import math

import numpy as np

from estimators._base import Array
from estimators.jit import jit, kernel

PARETO, MAXIMA, REGRESSION = 0, 1, 2

_MAX_STEPS = 100
# Newton's error squares at each step, so a last step this small leaves only rounding.
_LAST_STEP = 1e-8


@kernel
def _reduced(z: float, xi: float) -> tuple[float, float, float]:
    """Return h and its first two derivatives in xi."""
    u = xi * z
    if abs(u) > 0.01:
        h = math.log1p(u) / xi
        ratio = z / (1.0 + u)
        slope = (ratio - h) / xi
        return h, slope, -(ratio * ratio + 2.0 * slope) / xi
    # The closed forms cancel near xi = 0; their power series do not.
    h = slope = curve = 0.0
    for n in range(8, -1, -1):
        h = 1.0 / (n + 1) - u * h
        slope = (n + 1) / (n + 2) - u * slope
        curve = (n + 1) * (n + 2) / (n + 3) - u * curve
    return z * h, -z * z * slope, z * z * z * curve


@kernel
def _cost(
    kind: int, x: Array, target: Array, theta: Array, gradient: Array, hessian: Array, cross: Array
) -> float:
    """Return the cost, infinite outside the support, and fill in its derivatives.

    ``cross[:, i]`` is minus the derivative of ``gradient`` in ``x[i]``. Only the upper triangle
    of ``hessian`` is written.
    """
    inverse, xi = math.exp(-theta[1]), theta[2]
    density = 0.0 if kind == REGRESSION else 1.0
    total = 0.0
    for row in range(3):
        gradient[row] = hessian[row, 0] = hessian[row, 1] = hessian[row, 2] = 0.0
    for i in range(x.size):
        z = (x[i] - theta[0]) * inverse
        if not 1.0 + xi * z > 0.0:
            return math.inf
        h, h_xi, h_xixi = _reduced(z, xi)
        h_z = 1.0 / (1.0 + xi * z)
        if kind == REGRESSION:
            first, second = h - target[i], 1.0
            total += 0.5 * first * first
        else:
            second = math.exp(-h) if kind == MAXIMA else 0.0
            first = 1.0 + xi - second
            total += theta[1] + (1.0 + xi) * h + second
        f_z = first * h_z
        f_zz = (second - first * xi) * h_z * h_z
        f_zxi = (density + second * h_xi - first * z * h_z) * h_z
        gradient[0] -= f_z * inverse
        gradient[1] += density - z * f_z
        gradient[2] += density * h + first * h_xi
        cross[0, i] = f_zz * inverse * inverse
        cross[1, i] = (z * f_zz + f_z) * inverse
        cross[2, i] = -f_zxi * inverse
        for column in range(3):
            hessian[0, column] += cross[column, i]
        hessian[1, 1] += z * (z * f_zz + f_z)
        hessian[1, 2] -= z * f_zxi
        hessian[2, 2] += (2.0 * density + second * h_xi) * h_xi + first * h_xixi
    return total


@kernel
def _solve(
    hessian: Array, damping: float, locate: bool, shape: bool, r0: float, r1: float, r2: float
) -> tuple[bool, float, float, float]:
    """Solve (hessian + damping I) s = r over the free parameters, with s = 0 for the others.

    The flag that comes first says whether that matrix is positive definite.
    """
    d0 = hessian[0, 0] + damping if locate else 1.0
    l10 = hessian[0, 1] / d0 if locate else 0.0
    l20 = hessian[0, 2] / d0 if locate and shape else 0.0
    d1 = hessian[1, 1] + damping - l10 * l10 * d0
    l21 = (hessian[1, 2] - l10 * l20 * d0) / d1 if shape else 0.0
    d2 = hessian[2, 2] + damping - l20 * l20 * d0 - l21 * l21 * d1 if shape else 1.0
    y0 = r0 if locate else 0.0
    y1 = r1 - l10 * y0
    s2 = (r2 - l20 * y0 - l21 * y1) / d2 if shape else 0.0
    s1 = y1 / d1 - l21 * s2
    return d0 > 0.0 and d1 > 0.0 and d2 > 0.0, y0 / d0 - l10 * s1 - l20 * s2, s1, s2


@kernel
def _descent(
    hessian: Array, gradient: Array, locate: bool, shape: bool
) -> tuple[bool, float, float, float]:
    """Return whether the Newton step needed no damping, and the step."""
    damping = 0.0
    while True:
        definite, s0, s1, s2 = _solve(
            hessian, damping, locate, shape, -gradient[0], -gradient[1], -gradient[2]
        )
        if definite or damping > 1e30:
            return damping == 0.0, s0, s1, s2
        damping = 4.0 * damping + 0.01


@jit
def newton(
    kind: int, x: Array, target: Array, theta: Array, low: float, high: float, jacobian: Array
) -> bool:
    """Minimise the cost from ``theta``, in place, with xi in [low, high]; say if it converged.

    ``jacobian``, of shape (3, n), receives the derivatives of the optimum in ``x``. The location
    of a Pareto fit is not estimated.
    """
    gradient, hessian = np.empty(3), np.empty((3, 3))
    locate = kind != PARETO
    cost = _cost(kind, x, target, theta, gradient, hessian, jacobian)
    for _ in range(_MAX_STEPS):
        location, log_scale, xi = theta[0], theta[1], theta[2]
        outward = 1.0 if xi >= high else -1.0 if xi <= low else 0.0
        shape = outward * gradient[2] >= 0.0
        exact, s0, s1, s2 = _descent(hessian, gradient, locate, shape)
        if outward * s2 > 0.0:
            shape = False
            exact, s0, s1, s2 = _descent(hessian, gradient, locate, shape)
        size = max(abs(s0) * math.exp(-log_scale), abs(s1), abs(s2))
        # Long steps can leap to the spurious optima that these likelihoods have far out.
        length = min(1.0, 0.5 / size)
        if not low <= xi + length * s2 <= high:
            length = ((high if s2 > 0.0 else low) - xi) / s2 * (1.0 + 1e-9) + 1e-15 / abs(s2)
        # Near the optimum the cost cannot show a decrease that is below its own rounding.
        ceiling = cost + 1e-13 * (abs(cost) + x.size)
        while True:
            theta[0], theta[1] = location + length * s0, log_scale + length * s1
            theta[2] = min(max(xi + length * s2, low), high)
            cost = _cost(kind, x, target, theta, gradient, hessian, jacobian)
            if cost <= ceiling:
                break
            length *= 0.5
            if not length * size > 1e-14:
                return False
        if exact and size < _LAST_STEP:
            # The implicit function theorem; a shape held at its bound does not move.
            for i in range(x.size):
                _, jacobian[0, i], jacobian[1, i], jacobian[2, i] = _solve(
                    hessian, 0.0, locate, shape, jacobian[0, i], jacobian[1, i], jacobian[2, i]
                )
            return True
    return False
