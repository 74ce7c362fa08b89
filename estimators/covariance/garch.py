"""GARCH, GJR and EGARCH margins, fitted by ``arch``."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from arch.univariate import EGARCH, GARCH, ConstantMean, Normal, StudentsT

from estimators._base import Array, Window
from estimators.covariance._student import DOF_BOUNDS
from estimators.covariance._volatility import (
    ALPHA,
    BETA,
    EXPONENTIAL,
    GAMMA,
    LEVEL,
    MEAN,
    OMEGA,
    ewma_margins,
    stale_days,
    stale_notes,
)

_MIN_DAYS = 50
_FALLBACK_DECAY = 0.94
# Alpha, gamma and beta to start from, tried in turn after any previous estimate.
_STARTS = {
    "garch": [(0.08, 0.0, 0.9), (0.2, 0.0, 0.6)],
    "gjr": [(0.05, 0.06, 0.9), (0.15, 0.1, 0.6)],
    "egarch": [(0.15, 0.0, 0.97), (0.1, 0.0, 0.7)],
}


@dataclass(frozen=True, slots=True)
class Margins:
    """Fitted margins, in the unit of the returns.

    Attributes
    ----------
    table : ndarray, shape (N, 7)
        As ``VolatilityFilter`` takes it.
    dof : ndarray, shape (N,)
        Each margin's own degrees of freedom; zero where it is normal or was not fitted.
    notes : tuple of str
    """

    table: Array
    dof: Array
    notes: tuple[str, ...]


def fit_margins(
    window: Window, kind: str, previous: Array | None, student: bool, dof: float | None
) -> Margins:
    """Fit each moving column; one that cannot be fitted gets an EWMA variance and a note."""
    table = ewma_margins(window.returns, _FALLBACK_DECAY)
    dofs = np.zeros(len(table))
    live = ~stale_days(window.returns)
    notes = stale_notes(window.returns)
    limits = (DOF_BOUNDS if dof is None else (dof, dof)) if student else None
    for i in np.flatnonzero(table[:, LEVEL]):
        starts = list(_STARTS[kind])
        if previous is not None and previous[i, OMEGA]:
            starts.insert(0, tuple(previous[i, ALPHA : BETA + 1]))
        fitted = _fit_column(window.returns[live[:, i], i], kind, starts, limits)
        if fitted is None:
            notes += (
                f"{kind.upper()} could not be fitted to {window.assets[i]}, which has too few or "
                f"too irregular returns; its volatility is an EWMA with decay {_FALLBACK_DECAY}.",
            )
        else:
            table[i], dofs[i] = fitted
    return Margins(table, dofs, notes)


class _BoundedT(StudentsT):
    """Student t within our bounds on the degrees of freedom, which may pin them."""

    def __init__(self, limits: tuple[float, float] = DOF_BOUNDS) -> None:
        super().__init__()
        self._limits = limits

    def bounds(self, resids: Any) -> list[tuple[float, float]]:
        return [self._limits]

    def constraints(self) -> tuple[Array, Array]:
        return np.empty((0, 1)), np.empty(0)


class _StableEGARCH(EGARCH):
    """With a negative alpha, large shocks lower the variance and the filter runs away."""

    def bounds(self, resids: Any) -> list[tuple[float, float]]:
        omega = super().bounds(resids)[0]
        return [omega, (0.0, 2.0), (-1.0, 1.0), (0.0, 0.9999)]


def _fit_column(
    returns: Array, kind: str, starts: list[Any], limits: tuple[float, float] | None
) -> tuple[Array, float] | None:
    """One row of the table and the degrees of freedom, from the first start that converges."""
    mean, scale = returns.mean(), returns.std()
    if len(returns) < _MIN_DAYS or scale == 0:
        return None
    # On unscaled returns arch can stop at its starting values and report success.
    z = (returns - mean) / scale
    model = ConstantMean(
        z,
        volatility=_StableEGARCH(1, 1, 1) if kind == "egarch" else GARCH(1, int(kind == "gjr"), 1),
        distribution=Normal() if limits is None else _BoundedT(limits),
        rescale=False,
    )
    fields = [MEAN, OMEGA, ALPHA, BETA] if kind == "garch" else [MEAN, OMEGA, ALPHA, GAMMA, BETA]
    shape = [] if limits is None else [np.clip(8.0, *limits)]
    # The search can report success far from any optimum, below even a constant variance.
    to_beat = model.distribution.loglikelihood(shape, z, np.ones(len(z))) - 1e-3
    for alpha, gamma, beta in starts:
        omega = 0.0 if kind == "egarch" else max(1 - alpha - gamma / 2 - beta, 1e-3)
        # Just inside the constraints: arch discards a start that rounding put outside them.
        row = np.array([0.0, omega, 0.999 * alpha + 1e-6, 0.999 * gamma, 0.999 * beta, 0.0, 0.0])
        start = np.append(row[fields], shape)
        # Trial steps overflow harmlessly; the result is judged below, not by its warnings.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            result = model.fit(
                disp="off",
                starting_values=start,
                show_warning=False,
                backcast=1.0,
                options={"maxiter": 300},
            )
        values = np.asarray(result.params)
        if not result.convergence_flag and result.loglikelihood >= to_beat:
            row[fields] = values[: len(fields)]
            return _scale_back(row, kind, mean, scale), 0.0 if limits is None else values[-1]
    return None


def _scale_back(row: Array, kind: str, mean: float, scale: float) -> Array:
    """Put a row fitted to unit-variance returns, started from a variance of 1, in their unit."""
    row[MEAN] = mean + scale * row[MEAN]
    if kind == "egarch":
        row[LEVEL], row[EXPONENTIAL] = scale**2 * math.exp(row[OMEGA]), 1.0
        row[OMEGA] += (1 - row[BETA]) * math.log(scale**2)
    else:
        # The search can end a rounding error outside its constraints.
        row[GAMMA] = max(row[GAMMA], -row[ALPHA])
        row[LEVEL] = scale**2 * (row[OMEGA] + row[ALPHA] + row[GAMMA] / 2 + row[BETA])
        row[OMEGA] *= scale**2
    return row
