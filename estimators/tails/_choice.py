"""Rules for k, the number of largest losses that make up the tail."""

import math

import numpy as np

from estimators._base import Array, FitError
from estimators.tails._index import hill_curve

_LEAST_K = 10
_LEAST_DAYS = 40
_LEAST_POSITIVE = 100
_RESAMPLES = 500


def log_rule(days: int) -> int:
    """Return 40 ln T / ln 560, but no more than a tenth of the days, and at least 10."""
    if days < _LEAST_DAYS:
        raise FitError(
            f"A tail fit needs at least {_LEAST_DAYS} days to choose k; got {days}. "
            "Use more history."
        )
    return min(round(40 * math.log(days) / math.log(560)), max(days // 10, _LEAST_K))


def choose(rule: str, losses: Array, seed: int) -> tuple[int, str]:
    """Return k by the rule ``"plateau"`` or ``"bootstrap"``, and a note on the choice."""
    positive = losses[losses > 0.0]
    if positive.size < _LEAST_POSITIVE:
        k = log_rule(losses.size)
        return k, (
            f"The {rule} rule needs {_LEAST_POSITIVE} days with a loss and there are "
            f"{positive.size}, so k = {k} comes from the length of the sample."
        )
    # Hill's estimate diverges as the threshold nears zero, so only the upper half is a tail.
    most = positive.size // 2
    if rule == "plateau":
        k = _plateau(hill_curve(positive)[1][:most])
        return k, f"k = {k} is the middle of the flattest stretch of the Hill plot."
    found = _double_bootstrap(positive, np.random.default_rng(seed))
    k = min(max(found, _LEAST_K), most)
    held = "" if k == found else f", which gave {found}, outside the range {_LEAST_K} to {most}"
    return k, f"k = {k} comes from the double bootstrap{held}."


def _plateau(xi: Array) -> int:
    """Return the middle of the stretch from k to 2k where xi varies least against its level.

    Noise makes early stretches rough and bias makes late ones slope, so this balances the two.
    """
    first = np.arange(_LEAST_K, xi.size // 2 + 1)
    mean, square = (
        (total[2 * first] - total[first - 1]) / (first + 1)
        for total in (np.cumulative_sum(xi**power, include_initial=True) for power in (1, 2))
    )
    # Tied losses give a stretch of zeros, which is flat and no plateau.
    roughness = np.divide(square, mean**2, out=np.full(first.size, np.inf), where=mean > 1e-9)
    return round(1.5 * int(first[roughness.argmin()]))


def _double_bootstrap(positive: Array, generator: np.random.Generator) -> int:
    """Return the k of Danielsson, de Haan, Peng and de Vries, which minimises squared error."""
    logs = np.log(np.sort(positive) / positive.max())
    larger = int(logs.size**0.9)
    k1 = _least_error(logs, larger, generator)
    k2 = _least_error(logs, larger**2 // logs.size, generator)
    share = math.log(k1) / math.log(larger)
    return round(k1**2 / k2 * (share / (2 - share)) ** (2 * (1 - share)))


def _least_error(logs: Array, size: int, generator: np.random.Generator) -> int:
    """Return the k at which M2 - 2 M1^2, zero for a power tail, is least in mean square.

    M1 and M2 are the first two moments of the log excesses in resamples of this size.
    """
    top = np.sort(generator.choice(logs, (_RESAMPLES, size)))[:, : size // 2 - 1 : -1]
    k, threshold = np.arange(1, top.shape[1]), top[:, 1:]
    mean = np.cumsum(top[:, :-1], axis=1) / k
    first = mean - threshold
    second = np.cumsum(top[:, :-1] ** 2, axis=1) / k - 2 * threshold * mean + threshold**2
    # One excess has no second moment of its own, so the search starts at two.
    return 2 + int(((second - 2 * first**2) ** 2).mean(axis=0)[1:].argmin())
