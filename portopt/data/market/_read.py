"""The public readers of prices and returns."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import listed
from portopt.data.market import _calendar as calendar
from portopt.data.market._assemble import assemble
from portopt.data.market._closing_times import with_closing_times
from portopt.data.market._market import MarketData, asset_list, require_assets
from portopt.data.market._open import open_panels
from portopt.data.market._panel import Columns, drop_empty
from portopt.data.market._provenance import with_record
from portopt.data.money._convert import in_base_currency
from portopt.data.money._fx_files import read_fx
from portopt.data.money._securities import read_securities
from portopt.data.tables._options import ReadOptions, Source

MarketSource: TypeAlias = Source | Sequence[Source] | Mapping[str, Source] | np.ndarray | MarketData

_LOGGED = 5


def read_market(
    source: MarketSource,
    *,
    input: str | None = None,
    percent: bool | None = None,
    assets: Sequence[str] | None = None,
    field: str | None = None,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    bar_minutes: int = 15,
    periods_per_year: int | None = None,
    securities: Any = None,
    base_currency: str | None = None,
    fx: Any = None,
) -> MarketData:
    """Read prices, returns or intraday bars, with notes on what was decided.

    The parameters are those of `read_returns`, and ``bar_minutes``, the spacing of the grid for
    realised covariances. A `MarketData` passes through, narrowed to ``assets``.

    Parameters
    ----------
    securities
        A path, a DataFrame or a mapping that gives each asset's ``currency`` and ``multiplier``.
    base_currency
        The currency, such as ``"EUR"``, into which returns and prices are converted.
    fx
        Exchange rates: a path or a frame, a list of them, or a mapping from a pair to a Series.

    Returns
    -------
    MarketData
        Simple returns as fractions, with prices, realised covariances, notes and warnings.
    """
    names = None if assets is None else asset_list(assets)
    options = ReadOptions(
        input=input,
        percent=percent,
        assets=names,
        field=field,
        sheet=sheet,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        timezone=timezone,
        bar_minutes=bar_minutes,
        periods_per_year=periods_per_year,
    )
    market = market_from(source, options)
    if securities is None and base_currency is None and fx is None:
        return market if isinstance(source, MarketData) else with_closing_times(market)
    return in_base_currency(
        market,
        None if securities is None else read_securities(securities, assets=market.returns.columns),
        base_currency,
        None if fx is None else read_fx(fx),
    )


def market_from(source: object, options: ReadOptions) -> MarketData:
    """Do the work of `read_market`, under options that are already gathered."""
    if isinstance(source, MarketData):
        market = source if options.assets is None else source.select(options.assets)
        return _with_periods(market, options.periods_per_year)
    panels = open_panels(source, options)
    market = assemble(_with_values(panels, options.assets), options)
    if any(panel.table.attrs.get("simulated") for panel in panels):
        market.returns.attrs["simulated"] = True
    return market


def read_returns(
    source: MarketSource,
    *,
    input: str | None = None,
    percent: bool | None = None,
    assets: Sequence[str] | None = None,
    field: str | None = None,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    bar_minutes: int = 15,
    periods_per_year: int | None = None,
) -> pd.DataFrame:
    """Read prices, returns or intraday bars as a table of simple returns.

    An option left as None is detected where that is certain; otherwise the error names it.
    Likely faults in the data are logged to the ``portopt`` logger, and never corrected.

    Parameters
    ----------
    source
        A path (CSV, TSV or space-separated text, Parquet, xlsx or xls, perhaps compressed), a
        frame or a series of pandas, polars or Arrow, or an array; a list of these; or a mapping
        from asset name to one. Tables may be wide, long or hold one asset.
    input : {"prices", "returns", "log-returns"}, optional
        What the values are. Returns are taken as simple unless the name or header says log.
    percent
        Whether returns are in percent (1.5) or fractions (0.015).
    assets
        The assets to read, in this order. Other columns are neither checked nor aligned.
    field
        The column to take, such as ``"Close"``. By default a total-return index, else the
        adjusted close, else the close.
    sheet
        The name of the workbook's sheet.
    dayfirst
        Whether 01/02/2024 is 1 February.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding
        The encoding of a text file, such as ``"cp1251"``.
    timezone
        The exchange's zone, such as ``"America/New_York"``, in which bars are cut into days.
    bar_minutes
        The grid for realised covariances, which only `read_market` returns.
    periods_per_year
        The rows in a year, such as 365 for a market that never closes. By default 252 for daily
        rows, 52 for weekly ones, and so on.

    Returns
    -------
    pandas.DataFrame
        Shape (dates, assets), simple returns as fractions, oldest first. A return is NaN where
        the asset has no price, and the move across a gap lands on the next row with one.

    Raises
    ------
    InputError
        If the source cannot be read, or could be read in more than one way.
    """
    market = read_market(
        source,
        input=input,
        percent=percent,
        assets=assets,
        field=field,
        sheet=sheet,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        timezone=timezone,
        bar_minutes=bar_minutes,
        periods_per_year=periods_per_year,
    )
    logger = logging.getLogger("portopt")
    for warning in market.warnings[:_LOGGED]:
        logger.warning("%s", warning)
    if rest := market.warnings[_LOGGED:]:
        kinds = ", ".join(f"{n} {kind}" for kind, n in Counter(w.kind for w in rest).items())
        logger.warning("More data warnings (%s) are in read_market(...).warnings.", kinds)
    return with_record(market, input, percent, periods_per_year)


class OfferedAssets(Collection[str]):
    """The names of all the assets in a source, which is not opened until they are needed."""

    def __init__(self, source: object, options: ReadOptions) -> None:
        self._source, self._options = source, options

    @cached_property
    def _names(self) -> dict[str, None]:
        if isinstance(self._source, MarketData):
            return dict.fromkeys(self._source.returns.columns)
        panels = open_panels(self._source, replace(self._options, assets=()))
        return dict.fromkeys(name for panel in panels for name in panel.offered)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def assets_in(source: MarketSource, **reading: Any) -> Collection[str]:
    """Name the assets that `read_market` could read with these options, checking no value."""
    return OfferedAssets(source, ReadOptions(**reading))


def _with_periods(market: MarketData, stated: int | None) -> MarketData:
    if stated is None:
        return market
    periods, _ = calendar.periods_per_year(market.returns, stated)
    kept = [warning for warning in market.warnings if warning.kind != calendar.YEAR_LENGTH]
    kept += calendar.calendar_warnings(market.returns.index, periods, stated=True)
    return replace(market, periods_per_year=periods, warnings=tuple(dict.fromkeys(kept)))


def _with_values(panels: list[Columns], assets: tuple[str, ...] | None) -> list[Columns]:
    """Keep the panels and assets that have values, and insist on those that were asked for."""
    if assets is not None:
        require_assets(assets, (name for panel in panels for name in panel.offered))
    kept = [drop_empty(panel) for panel in panels]
    found = {name for panel in kept for name in panel.names}
    if missing := [name for name in assets or () if name not in found]:
        raise InputError(f"There are no values for {listed(missing)}. Leave it out of --assets.")
    for panel in kept if assets is None else ():
        if not any(other.names for other in kept if other.table is panel.table):
            raise InputError(f"There are no values in {panel.table.origin}. Check the export.")
    return [panel for panel in kept if panel.names]
