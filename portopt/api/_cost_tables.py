"""A backtest's trading costs by kind."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from portopt.engine._day import Charges
from portopt.validation._investing import EQUAL_WEIGHT

_KINDS = ("spread_cost", "tax_cost", "impact_cost", "fee_cost")


def yearly_costs(daily: pd.DataFrame, equal_weight: pd.DataFrame, year: float) -> pd.DataFrame:
    """Return a row for each run, and one for equal weight."""

    def figures(days: pd.DataFrame) -> dict[str, float]:
        yearly = days[[*_KINDS, "cost", "turnover"]].mean() * year
        return {f"annual_{name}": x for name, x in yearly.items()} | {
            "max_volume_share": days["volume_share"].max(),
            "first_value": days["value"].iloc[0],
            "last_value": days["value"].iloc[-1],
        }

    runs = [
        *daily.groupby(["model", "confidence"], sort=False),
        ((EQUAL_WEIGHT, np.nan), equal_weight),
    ]
    return pd.DataFrame({"model": key[0], "confidence": key[1], **figures(x)} for key, x in runs)


def daily_costs(charges: Sequence[Charges]) -> pd.DataFrame:
    return pd.DataFrame(np.array(charges), columns=Charges._fields)
