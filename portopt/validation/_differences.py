"""Whether differences between the daily losses of models are more than chance."""

import math
from typing import Any

import numpy as np

from estimators import Array
from portopt.validation._base import Outcome, series, unavailable

LEAST_DAYS = 30


def diebold_mariano(a: Any, b: Any) -> Outcome:
    """Test whether two daily series, of losses or of capital, have the same mean.

    The statistic is positive if ``a`` is higher, and the p-value is two-sided. The HAC variance
    is the mean square of the slowest few cosine components of the difference, and the p-value is
    from Student's t with that many degrees of freedom (the equal-weighted cosine test). It takes
    0.4 T^(2/3) components, and fewer, down to 2, the longer the autocorrelation lasts. Capital
    moves so slowly that years of it hold only a few independent observations, which a
    Newey-West variance with a normal p-value ignores. With fewer than about 15 such
    observations this test too rejects equal means too often: 7% to 10% of the time at 5%.

    Parameters
    ----------
    a, b : array_like, shape (T,)
        Finite values for the same days.
    """
    from scipy.fft import dct
    from scipy.special import stdtr

    a = series(a, "a")
    b = series(b, "b", a.size)
    days, difference = a.size, a - b
    if days < LEAST_DAYS:
        return unavailable(f"The test needs {LEAST_DAYS} days; there are {days}.")
    if _same(a, b):
        return Outcome(0.0, 1.0)
    if _same(a, b + difference.mean()):
        return unavailable("The series differ by a constant, so there is no chance to allow for.")
    components = max(2, int(min(0.4 * days ** (2 / 3), 0.25 * days / _memory(difference))))
    variance = np.mean(dct(difference, norm="ortho")[1 : components + 1] ** 2)
    if variance <= 1e-18 * difference.var():
        return unavailable("The difference is exactly periodic, so its mean has no variance.")
    statistic = float(difference.mean() / math.sqrt(variance / days))
    return Outcome(statistic, float(2.0 * stdtr(components, -abs(statistic))))


def confidence_set_p_values(losses: Array, seed: int) -> Array:
    """Return the model confidence set's p-value for each row of daily losses; NaN if too few.

    The set at 90% holds the rows with a p-value of at least 0.1.
    """
    from arch.bootstrap import MCS

    if losses.shape[1] < LEAST_DAYS:
        return np.full(len(losses), np.nan)
    # The procedure divides by the variance of each difference, so copies enter once.
    first = [next(i for i, other in enumerate(losses) if _same(row, other)) for row in losses]
    distinct, position = np.unique(first, return_inverse=True)
    if distinct.size == 1:
        return np.ones(len(losses))
    procedure = MCS(losses[distinct].T / np.abs(losses).mean(), size=0.1, seed=seed)
    # A constant difference has an infinite statistic, which rightly removes the worse model.
    with np.errstate(divide="ignore", invalid="ignore"):
        procedure.compute()
    return procedure.pvalues["Pvalue"].sort_index().to_numpy()[position]


def _same(a: Array, b: Array) -> bool:
    return bool(np.abs(a - b).max() <= 1e-9 * max(np.abs(a).max(), np.abs(b).max()))


def _memory(values: Array) -> float:
    """Return the days per independent observation: autocorrelations summed while positive."""
    spectrum = np.abs(np.fft.rfft(values - values.mean(), 2 * values.size)) ** 2
    covariance = np.fft.irfft(spectrum)[: values.size]
    return float(2.0 * covariance[: np.argmax(covariance <= 0.0)].sum() / covariance[0] - 1.0)
