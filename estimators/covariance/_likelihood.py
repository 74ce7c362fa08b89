"""Maximum likelihood for the recursion H(t) = W + A * u u' + B * H(t-1)."""

import math
from collections.abc import Callable

import numpy as np

from estimators._base import Array, FitError, Index
from estimators.covariance._student import DOF_BOUNDS, log_constant

# Keeps H invertible through a stretch of stale prices; the residuals have unit variance.
_RIDGE = 1e-12
_START_DOF = 8.0
_MAX_STEPS = 3000
# In units of log-likelihood.
_TOLERANCE = 1e-7

# Maps free parameters to the stacked W, A and B, and to the function that pulls a gradient back.
Pullback = Callable[[Array], Array]
Form = Callable[[Array], tuple[Array, Pullback]]
Bounds = list[tuple[float, float]]


class Likelihood:
    """The log-likelihood of residuals, summed over groups of columns.

    One group of all the columns is the full likelihood, and pairs make a composite one.

    Parameters
    ----------
    residuals : ndarray, shape (T, N)
        Scaled to about unit variance.
    groups : ndarray of int, shape (G, K)
    correlation : bool
        Scale each day's matrix to a unit diagonal, as DCC does.
    """

    def __init__(self, residuals: Array, groups: Index, correlation: bool = False) -> None:
        days, n = residuals.shape
        self.target = residuals.T @ residuals / days
        self.observations = days * groups.size
        self._series = np.array(residuals.T[groups], order="C")
        self._entries = groups[:, :, None] * n + groups[:, None, :]
        self._correlation = correlation
        size = groups.shape[1]
        self._path = np.empty((size, size, days))
        self._ridge = _RIDGE * np.eye(size)

    def __call__(self, coefficients: Array, dof: float | None) -> tuple[float, Array, float]:
        """The value, and its gradients in the stacked W, A and B (3, N, N) and in ``dof``."""
        from scipy.special import digamma

        from estimators.covariance._likelihood_kernel import backward, recurse

        count, size, days = self._series.shape
        stacked = np.concatenate([coefficients, self.target[None]]).reshape(4, -1)
        blocks = np.ascontiguousarray(stacked[:, self._entries].swapaxes(0, 1))
        blocks[:, 0] += self._ridge
        totals, sums = np.zeros(2), np.zeros_like(blocks)
        for u, block, out in zip(self._series, blocks, sums, strict=True):
            recurse(u, block, self._path)
            backward(u, block[2], self._path, float(dof or 0), self._correlation, totals, out)
        sums = (sums + np.tril(sums, -1).swapaxes(2, 3)) / 2
        entries = self._entries.ravel()
        gradient = np.empty(coefficients.shape)
        for k in range(3):
            gradient[k].flat = np.bincount(entries, sums[:, k].ravel(), self.target.size)
        if dof is None:
            return totals[0] - self.observations * math.log(2 * math.pi) / 2, gradient, 0.0
        slope = (digamma((dof + size) / 2) - digamma(dof / 2) - size / (dof - 2)) / 2
        terms = count * days
        return totals[0] + terms * log_constant(dof, size), gradient, totals[1] + terms * slope


def maximize(
    likelihood: Likelihood,
    form: Form,
    start: Array,
    bounds: Bounds,
    dof: float | None,
    fit_dof: bool,
) -> tuple[Array, float | None, float]:
    """The best parameters, degrees of freedom and log-likelihood.

    With ``fit_dof``, ``dof`` is only where the search for them starts.
    """
    from scipy.optimize import minimize

    size = len(start)
    if fit_dof:
        start = np.append(start, math.log((dof or _START_DOF) - 2))
        bounds = [*bounds, (math.log(DOF_BOUNDS[0] - 2), math.log(DOF_BOUNDS[1] - 2))]

    def dof_at(x: Array) -> float | None:
        return 2 + math.exp(x[size]) if fit_dof else dof

    def objective(x: Array) -> tuple[float, Array]:
        coefficients, pullback = form(x[:size])
        value, by_coefficient, by_dof = likelihood(coefficients, dof_at(x))
        if not math.isfinite(value):
            return math.inf, np.zeros_like(x)
        gradient = pullback(by_coefficient)
        if fit_dof:
            gradient = np.append(gradient, by_dof * math.exp(x[size]))
        return -value / scale, -gradient / scale

    # Per observation the curvature is near 1, which is what the search first assumes.
    scale = likelihood.observations
    result = minimize(
        objective,
        np.clip(start, *np.transpose(bounds)),
        jac=True,
        method="SLSQP",
        bounds=bounds,
        options={"maxiter": _MAX_STEPS, "ftol": _TOLERANCE / scale},
    )
    if not (result.success and math.isfinite(result.fun)):
        raise FitError(
            f"The likelihood search did not converge ({result.message}). Check for bad or stale "
            "prices, or use a longer window or a simpler model."
        )
    return result.x[:size], dof_at(result.x), float(-result.fun * scale)
