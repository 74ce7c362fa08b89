"""Put the sources' closes and volumes on a market's rows, and say how each asset is quoted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import listed
from portopt.data.market._days import by_trading_day
from portopt.data.market._intraday import is_intraday
from portopt.data.market._market import MarketData
from portopt.data.market._panel import Columns
from portopt.data.market._quotes import PriceKind, Quotation


def with_traded(market: MarketData, panels: list[Columns], timezone: str | None) -> MarketData:
    """Add to ``market`` what the ``panels`` that it was made from have beside their series."""
    like = market.returns if market.prices is None else market.prices
    notes = list(market.notes)
    closes, volumes = (_gather(panels, x, like, timezone, notes) for x in ("closes", "volumes"))
    kinds = {name: kind for panel in panels for name, kind in (panel.kinds or {}).items()}
    kinds = {} if market.prices is None else kinds
    if closes is not None:
        traded = closes.notna().any().to_numpy()
        kinds |= dict.fromkeys(like.columns[traded], PriceKind.TRADED)
        if market.prices is not None:
            closes = pd.DataFrame(np.where(traded, closes, like), like.index, like.columns)
    marks = {name: mark for panel in panels for name, mark in (panel.currencies or {}).items()}
    quotations = {
        name: Quotation(kinds.get(name, PriceKind.UNKNOWN), marks.get(name))
        for name in like.columns
    }
    return replace(
        market, closes=closes, volumes=volumes, quotations=quotations, notes=tuple(notes)
    )


def _gather(
    panels: list[Columns], role: str, like: pd.DataFrame, timezone: str | None, notes: list[str]
) -> pd.DataFrame | None:
    """Join the companions of one role. A folded row counts towards the next, as for returns."""
    found = [x for panel in panels if (x := (panel.companions or {}).get(role)) is not None]
    found = [x for x in found if x.stamps is not None and not is_intraday(x)]
    if not found:
        return None
    values = np.full(like.shape, np.nan)
    for panel in found:
        try:
            quiet = replace(panel, table=replace(panel.table, decisions=[]))
            days, panel, _ = by_trading_day(quiet, timezone)
        except InputError:
            notes.append(f"The {role} of {listed(panel.names)} differ within a date; left out.")
            continue
        usable = np.isfinite(panel.values) & (
            panel.values > 0 if role == "closes" else panel.values >= 0
        )
        frame = pd.DataFrame(np.where(usable, panel.values, np.nan), like.index.searchsorted(days))
        frame = frame[frame.index < len(like)]
        if not frame.index.is_unique:
            rows = frame.groupby(level=0)
            frame = rows.last() if role == "closes" else rows.sum(min_count=1)
        at = like.columns.get_indexer(panel.names)
        cells, new = np.ix_(frame.index, at[at >= 0]), frame.to_numpy()[:, at >= 0]
        values[cells] = np.where(np.isnan(new), values[cells], new)
    # Vendors write a volume of 0 on every row of an index or a fund, for which they have none.
    values[:, ~(values > 0).any(axis=0)] = np.nan
    return None if np.isnan(values).all() else pd.DataFrame(values, like.index, like.columns)
