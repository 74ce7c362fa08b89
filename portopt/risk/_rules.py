"""Rules for reading VaR and expected shortfall from a portfolio's scenario losses.

Every rule is positively homogeneous and gives each figure with its gradient in the losses, so
the optimiser can follow it and the assets' contributions add up to the total.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from estimators import Array, tail_count

QUANTILES = ("order", "midpoint", "interpolated")


class TailRule(Protocol):
    """What ``Empirical`` and the tail estimators have in common."""

    def _var(self, losses: Array, p: float) -> tuple[float, Array]: ...

    def _shortfall(self, losses: Array, p: float) -> tuple[float, Array]: ...


@dataclass(frozen=True)
class Empirical:
    """The sample's own quantile and tail mean.

    ``order`` is the (floor(pT) + 1)-th largest loss. ``midpoint`` is the mean of that and the
    next larger loss. ``interpolated`` is the linear rule of spreadsheets and NumPy.
    """

    quantile: str = "order"

    def _var(self, losses: Array, p: float) -> tuple[float, Array]:
        size = len(losses)
        rank: float = tail_count(size, p)  # from 0, the largest loss
        if self.quantile == "midpoint":
            rank = max(rank - 0.5, 0.0)
        elif self.quantile == "interpolated":
            rank = p * (size - 1)
        larger, smaller = math.floor(rank), math.ceil(rank)
        order = np.argpartition(-losses, (larger, smaller))
        gradient = np.zeros(size)
        gradient[order[larger]] = 1 - (rank - larger)
        gradient[order[smaller]] += rank - larger
        return float(gradient @ losses), gradient

    def _shortfall(self, losses: Array, p: float) -> tuple[float, Array]:
        size = len(losses)
        whole = tail_count(size, p)
        order = np.argpartition(-losses, whole)
        gradient = np.zeros(size)
        gradient[order[:whole]] = 1 / (p * size)
        gradient[order[whole]] = 1 - whole / (p * size)
        return float(gradient @ losses), gradient


def smoothed_var(losses: Array, p: float, bandwidth: float) -> tuple[float, Array]:
    """Return the q that solves mean(Phi((L - q) / h)) = p, and its gradient in the losses.

    h is ``bandwidth`` standard deviations of the losses, so it moves with the portfolio.
    """
    size = len(losses)
    centred = losses - losses.mean()
    deviation = math.sqrt(centred @ centred / size)
    if deviation <= 1e-12 * abs(losses[0]):
        return float(losses[0]), np.full(size, 1 / size)
    h = bandwidth * deviation
    rank = size - 1 - tail_count(size, p)
    q = float(np.partition(losses, rank)[rank])
    low, high = q - 8 * h, float(losses.max()) + 8 * h
    for _ in range(100):
        z = (losses - q) / h
        kernel = np.exp(-0.5 * z * z)
        surplus = ndtr(z).sum() - p * size
        low, high = (q, high) if surplus > 0 else (low, q)
        step = h * math.sqrt(2 * math.pi) * surplus / max(kernel.sum(), 1e-300)
        if abs(step) < 1e-11 * h:
            break
        q = q + step if low < q + step < high else (low + high) / 2
    share = kernel / kernel.sum()
    return q, share - (share @ z) * bandwidth * centred / (size * deviation)
