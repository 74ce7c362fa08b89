"""Each asset's usual traded value and volatility, from the rows before the day alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators import Array, Mask
from portopt._errors import InputError
from portopt.account import Liquidity
from portopt.data import MarketData
from portopt.inputs._panel import Panel

VOLUME_DAYS, VOLATILITY_DAYS = 20, 60


@dataclass(frozen=True, eq=False)
class Volumes:
    """``traded`` is the median traded value in money, or NaN. Arrays have shape (T + 1, N).

    ``needed_by`` names the mandate's keys that cannot do without them.
    """

    panel: Panel
    traded: Array
    volatilities: Array
    needed_by: str

    @classmethod
    def of(cls, market: MarketData, panel: Panel, needed_by: str) -> "Volumes":
        """Cash is not traded on a market, so no volume limits it."""
        returns, values = market.returns, market.unit_values()
        traded = returns * np.nan
        if market.volumes is not None and values is not None:
            traded = (market.volumes * values).reindex_like(returns)
        # A holiday has no price, and is no day of low volume.
        medians = traded.where(returns.notna()).rolling(VOLUME_DAYS, min_periods=1).median()
        variances = (returns**2).rolling(VOLATILITY_DAYS, min_periods=1).mean()
        usual = np.where(panel.is_cash, np.inf, _before(medians.where(medians > 0)))
        return cls(panel, usual, np.sqrt(np.nan_to_num(_before(variances)).clip(0)), needed_by)

    def on(self, row: int, size: float, wanted: Mask) -> Liquidity:
        """Return the liquidity for ``row``, or raise if a ``wanted`` asset has no volume."""
        traded, panel = self.traded[row], self.panel
        if (unknown := np.isnan(traded)).any():
            lacking = unknown & wanted & (panel.days_without_price[row] < VOLUME_DAYS)
            if lacking.any():
                raise InputError(
                    f"Daily volumes are needed for {self.needed_by}, and {panel.named(lacking)} "
                    f"had none on most of the {VOLUME_DAYS} days up to {panel.label(row - 1)}. "
                    "Give price files with a Volume column, or leave out those assets or the rule."
                )
            traded = np.where(unknown, np.inf, traded)
        return Liquidity(size, traded / size, self.volatilities[row])


def _before(figures: pd.DataFrame) -> Array:
    """Move each row's figures to the next row, on which they are first known."""
    return np.vstack((np.full(figures.shape[1], np.nan), figures.to_numpy()))
