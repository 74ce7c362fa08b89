"""Estimates of the tail index from order statistics alone."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators._base import Array, FitError, Refusal
from estimators.tails._base import whole_number
from estimators.tails._fits import as_sample, is_flat


def hill_curve(losses: Any) -> tuple[NDArray[np.intp], Array]:
    """Return Hill's estimate of xi for every k whose threshold is a positive loss.

    Parameters
    ----------
    losses : array_like, shape (T,)
        Positive for a loss, in any unit and any order.

    Returns
    -------
    k, xi : ndarray, shape (K,)
        k runs from 1 to one less than the number of positive losses; both may be empty.
    """
    sample = as_sample(losses)
    logs = np.log(np.sort(sample[sample > 0.0])[::-1])
    k = np.arange(1, logs.size)
    # Summing the spacings, none of them negative, gives exactly zero for tied losses.
    return k, np.cumsum(k * -np.diff(logs)) / k


def pickands(losses: Any, k: int) -> float:
    """Return Pickands' estimate of xi from the k-th, 2k-th and 4k-th largest losses.

    It holds for any sign of xi and ignores a shift of the losses, unlike Hill's, but is far
    noisier: its standard error is about 1.8 / sqrt(k).

    Raises
    ------
    FitError
        If there are fewer than 4k losses, or two of the three are tied.
    """
    count = whole_number(k, 1)
    if count is None:
        raise Refusal(f"k must be a whole number of at least 1; got {k!r}.")
    sample = np.sort(as_sample(losses))
    if sample.size < 4 * count:
        raise FitError(
            f"Pickands' estimate at k = {count} needs {4 * count} losses; got {sample.size}. "
            "Use a smaller k."
        )
    high, middle, low = sample[[-count, -2 * count, -4 * count]]
    if is_flat(middle, high) or is_flat(low, middle):
        raise FitError(f"Pickands' estimate at k = {count} falls on tied losses. Use another k.")
    return math.log2((high - middle) / (middle - low))
