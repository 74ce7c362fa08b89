"""How large the fund is, on one day, beside the markets in which it trades."""

from typing import NamedTuple

import numpy as np

from estimators._base import Array, Mask


class Liquidity(NamedTuple):
    """Arrays have shape (N,).

    Attributes
    ----------
    size : float
        The money that weights are shares of.
    volumes : ndarray
        Each asset's usual daily traded value, as a share of ``size``; infinite where none counts.
    volatilities : ndarray
        Of the assets' daily returns.
    """

    size: float
    volumes: Array
    volatilities: Array

    def among(self, mask: Mask) -> "Liquidity":
        return Liquidity(self.size, self.volumes[mask], self.volatilities[mask])

    def participation(self, trades: Array) -> Array:
        """Return the share of its usual daily volume that each trade takes."""
        return np.abs(trades) / self.volumes
