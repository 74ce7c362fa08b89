"""Reads a call's data and the files beside it, each once."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence, ValuesView
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError, suggest
from portopt._wording import listed
from portopt.data import (
    EXCHANGE_RATE,
    CurrencyError,
    DataWarning,
    ExchangeRates,
    Holdings,
    MarketData,
    ReadOptions,
    Securities,
    agree,
    as_pandas,
    assets_in,
    base_code,
    in_base_currency,
    is_workbook,
    named_columns,
    on_calendar,
    read_benchmark,
    read_expected_returns,
    read_fx,
    read_holdings,
    read_market,
    read_portfolio,
    read_securities,
)
from portopt.statement import securities_in, with_stated
from portopt.strategy import Request
from portopt.study._factors import read_factors


class Reader:
    """``calendar`` adds its days, as days without a price, to any market that lacks them."""

    def __init__(self, data: Any, request: Request) -> None:
        self._data, self._request = as_pandas(data), request
        self._spelling = request.reading or {}
        self._read: dict[Any, Any] = {}
        self.calendar: pd.Index | None = None

    def once(self, key: Any, read: Callable[[], Any]) -> Any:
        if key not in self._read:
            self._read[key] = read()
        return self._read[key]

    @cached_property
    def known(self) -> Collection[str]:
        """Every asset in the data, which is read for this only if it is asked."""
        return assets_in(self._data, **self._spelling)

    def market(self, assets: Sequence[str] | None) -> MarketData:
        market = self.once(assets and tuple(assets), lambda: self._market(assets))
        self._read.setdefault(tuple(market.returns.columns.tolist()), market)
        return market if self.calendar is None else _with_days(market, self.calendar)

    def _market(self, assets: Sequence[str] | None) -> MarketData:
        return self.converted(self.as_quoted(assets))

    def as_quoted(self, assets: Sequence[str] | None) -> MarketData:
        """Read the market up to ``--as-of``, in its assets' own currencies."""
        request = self._request
        market = read_market(
            self._data,
            input=request.input,
            percent=request.percent,
            periods_per_year=request.periods_per_year,
            assets=assets,
            **self._spelling,
        )
        return market if request.as_of is None else market.until(request.as_of)

    def converted(self, market: MarketData, *, benchmark: bool = False) -> MarketData:
        """Bring ``market`` into the base currency, which may be that of a `MarketData` given."""
        terms = self.securities, self._request.base_currency, self.fx
        if benchmark and market.base_currency is not None:
            return market
        if benchmark and isinstance(data := self._data, MarketData) and data.base_currency:
            terms = data.securities, data.base_currency, data.fx
        elif market.base_currency is None and market.securities is None:
            added, doubts = self.once("stated", lambda: self._stated_securities(market))
            if added:
                terms = (
                    with_stated(self.securities, added, None if benchmark else market),
                    *terms[1:],
                )
            warnings = (DataWarning(EXCHANGE_RATE, None, None, doubt) for doubt in doubts)
            market = replace(market, warnings=(*market.warnings, *warnings)) if doubts else market
        return in_base_currency(market, *terms, benchmark=benchmark)

    def _stated_securities(self, market: MarketData) -> tuple[Securities | None, list[str]]:
        """Let the holdings stand in for ``--securities``. ``market`` is one that is as quoted."""
        request = self._request
        if (holdings := self.holdings(request.holdings)) is None:
            return None, []
        if holdings.kind == "weights" and not (request.value or request.base_currency):
            return None, []  # no units are counted
        held = [x for x in holdings.amounts.index[holdings.amounts > 0] if x in self.known]
        if not set(held) <= set(market.returns.columns):
            try:
                market = self.as_quoted(held)
            except InputError:  # as for an asset without prices, which its valuation will name
                return None, []
        base = request.base_currency and base_code(request.base_currency)
        return securities_in(holdings, market, self.securities, base, self.fx is not None)

    @property
    def securities(self) -> Securities | None:
        return self._beside(read_securities, self._request.securities, self.known)

    @property
    def fx(self) -> ExchangeRates | None:
        return self._beside(read_fx, self._request.fx)

    def labels(self, assets: Sequence[str]) -> tuple[Any, ...]:
        """Return ``assets`` under the caller's own column labels, where those are not text."""
        columns = self._data.columns if isinstance(self._data, pd.DataFrame) else ()
        own = {str(label): label for label in columns}
        return tuple(own.get(name, name) for name in assets)

    def holdings(self, source: Any) -> Holdings | None:
        columns = named_columns(self._request.columns or {})
        return self._beside(read_holdings, source, self.known, columns)

    def portfolio(self, source: Any) -> Holdings | pd.DataFrame | None:
        if isinstance(source, Holdings):
            return source
        return self._beside(read_portfolio, source, self.known)

    def expected_returns(self, source: Any) -> Any:
        """Read a table; numbers by asset, a function or an estimator pass as they are."""
        if isinstance(as_pandas(source), str | os.PathLike | pd.DataFrame):
            return self._beside(read_expected_returns, source)
        return source

    def factors(self, source: Any) -> tuple[pd.DataFrame, list[str]]:
        return self._beside(read_factors, source)

    def benchmark(self, source: Any) -> Holdings | MarketData | None:
        if isinstance(source, str | int) and str(source) in self.known:
            return Holdings("weights", pd.Series({str(source): 1.0}))
        if isinstance(source, str | int) and not os.path.exists(str(source)):
            raise InputError(
                f"--benchmark {source} is neither a column of the data nor a file. "
                f"{suggest(source, self.known)}"
            )
        found = self._beside(read_benchmark, source, self.known)
        if isinstance(found, MarketData):
            return self.once(id(found), lambda: self.converted(found, benchmark=True))
        return found

    @cached_property
    def _sheet(self) -> str | None:
        """``--sheet`` is the data's if that is a workbook, and else that of the files beside it."""
        sources = self._data.values() if isinstance(self._data, Mapping) else self._data
        several = isinstance(sources, list | tuple | ValuesView)
        paths = [x for x in (sources if several else [sources]) if isinstance(x, str | os.PathLike)]
        sheet = self._spelling.get("sheet")
        return None if sheet is None or any(map(is_workbook, paths)) else sheet

    def _beside(self, reader: Callable[..., Any], source: Any, *more: Any) -> Any:
        """Read a file beside the market data, which may or may not be spelt as that is."""

        def read() -> Any:
            marks: dict[str, Any] = {
                key: self._spelling.get(key) for key in ("decimal", "dayfirst")
            }
            for options in (marks, marks | {"encoding": self._spelling.get("encoding")}):
                if any(value is not None for value in options.values()):
                    with suppress(InputError):
                        return reader(source, ReadOptions(**options, sheet=self._sheet), *more)
            return reader(source, ReadOptions(sheet=self._sheet), *more)

        if source is None:
            return None
        # The source is kept with what was read, so that no other object can take over its id.
        return self.once((reader, id(source)), lambda: (read(), source))[0]


def with_column(market: MarketData, name: str, other: MarketData | None) -> MarketData:
    """Add the one asset of ``other`` to ``market`` as ``name``; None adds it without a price."""

    like = market.returns if market.prices is None else market.prices

    def joined(frame: pd.DataFrame | None, more: pd.DataFrame | None) -> pd.DataFrame:
        if frame is None:
            frame = pd.DataFrame(np.nan, like.index, like.columns)
        values = np.nan if more is None else more.iloc[:, 0].reindex(frame.index)
        return pd.concat([frame, pd.DataFrame({name: values}, frame.index)], axis=1)

    realized = market.realized
    if realized is not None:
        realized = np.pad(realized, ((0, 0), (0, 1), (0, 1)))
    wider = replace(market._with_levels(lambda frame: joined(frame, None)), realized=realized)
    if other is None:
        return replace(wider, returns=joined(market.returns, None))
    _check_same_currency(market, other)
    notes = list(market.notes)
    returns = on_calendar(other, market, notes)
    traded = market.closes is not None or other.closes is not None
    counted = market.volumes is not None or other.volumes is not None
    on_rates = [warning for warning in other.warnings if warning.kind == EXCHANGE_RATE]
    return replace(
        wider,
        returns=joined(market.returns, returns.to_frame()),
        prices=None if market.prices is None else joined(market.prices, other.prices),
        closes=joined(market.local_prices, other.local_prices) if traded else None,
        volumes=joined(market.volumes, other.volumes) if counted else None,
        quotations={**market.quotations, name: other.quotation(other.returns.columns[0])},
        warnings=tuple(dict.fromkeys((*market.warnings, *on_rates))),
        notes=tuple(notes),
    )


def _check_same_currency(market: MarketData, other: MarketData) -> None:
    """Without --base-currency, each market is in the currency of its own assets."""
    ours, theirs = (
        {x.base_currency or x.quotation(name).currency or "" for name in x.returns.columns} - {""}
        for x in (market, other)
    )
    if not agree(*ours, *theirs):
        raise CurrencyError(
            f"{other.returns.columns[0]} is in {listed(theirs)}, and the other assets are in "
            f"{listed(ours)}. Give the fund's currency with --base-currency, and exchange rates "
            "with --fx."
        )


def _with_days(market: MarketData, calendar: pd.Index) -> MarketData:
    index = market.returns.index
    days = calendar[(calendar >= index[0]) & (calendar <= index[-1])].rename(index.name)
    if len(days) == len(index):
        return market
    rows = days if market.prices is None else market.prices.index[:1].append(days)
    realized = market.realized
    if realized is not None:
        realized = np.zeros((len(days), *realized.shape[1:]))
        realized[days.get_indexer(index)] = market.realized
    longer = market._with_levels(lambda frame: frame.reindex(rows))
    return replace(longer, returns=market.returns.reindex(days), realized=realized)
