"""Reads a call's data and the files beside it, each once."""

import os
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError, suggest
from portopt.api._request import Request
from portopt.data import (
    Holdings,
    MarketData,
    ReadOptions,
    as_pandas,
    assets_in,
    on_calendar,
    read_benchmark,
    read_expected_returns,
    read_holdings,
    read_market,
    read_portfolio,
)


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

    def labels(self, assets: Sequence[str]) -> tuple[Any, ...]:
        """Return ``assets`` under the caller's own column labels, where those are not text."""
        columns = self._data.columns if isinstance(self._data, pd.DataFrame) else ()
        own = {str(label): label for label in columns}
        return tuple(own.get(name, name) for name in assets)

    def holdings(self, source: Any) -> Holdings | None:
        return self._beside(read_holdings, source, self.known)

    def portfolio(self, source: Any) -> Holdings | pd.DataFrame | None:
        if isinstance(source, Holdings):
            return source
        return self._beside(read_portfolio, source, self.known)

    def expected_returns(self, source: Any) -> Any:
        """Read a table; numbers by asset, a function or an estimator pass as they are."""
        if isinstance(as_pandas(source), str | os.PathLike | pd.DataFrame):
            return self._beside(read_expected_returns, source)
        return source

    def benchmark(self, source: Any) -> Holdings | MarketData | None:
        if isinstance(source, str | int) and str(source) in self.known:
            return Holdings("weights", pd.Series({str(source): 1.0}))
        if isinstance(source, str | int) and not os.path.exists(str(source)):
            raise InputError(
                f"--benchmark {source} is neither a column of the data nor a file. "
                f"{suggest(source, self.known)}"
            )
        return self._beside(read_benchmark, source, self.known)

    def _beside(self, reader: Callable[..., Any], source: Any, *more: Any) -> Any:
        """Read a file beside the market data, which may or may not be spelt as that is."""

        def read() -> Any:
            marks: dict[str, Any] = {
                key: self._spelling.get(key) for key in ("decimal", "dayfirst")
            }
            for options in (marks, marks | {"encoding": self._spelling.get("encoding")}):
                if any(value is not None for value in options.values()):
                    with suppress(InputError):
                        return reader(source, ReadOptions(**options), *more)
            return reader(source, ReadOptions(), *more)

        if source is None:
            return None
        # The source is kept with what was read, so that no other object can take over its id.
        return self.once((reader, id(source)), lambda: (read(), source))[0]


def with_column(market: MarketData, name: str, other: MarketData | None) -> MarketData:
    """Add the one asset of ``other`` to ``market`` as ``name``; None adds it without a price."""

    def joined(frame: pd.DataFrame, values: Any) -> pd.DataFrame:
        return pd.concat([frame, pd.DataFrame({name: values}, frame.index)], axis=1)

    notes = list(market.notes)
    returns = np.nan if other is None else on_calendar(other, market, notes)
    market = replace(market, notes=tuple(notes))
    prices = market.prices
    if prices is not None:
        known = other is not None and other.prices is not None
        prices = joined(prices, other.prices.iloc[:, 0].reindex(prices.index) if known else np.nan)  # type: ignore[union-attr]
    realized = market.realized
    if realized is not None:
        realized = np.pad(realized, ((0, 0), (0, 1), (0, 1)))
    return replace(
        market, returns=joined(market.returns, returns), prices=prices, realized=realized
    )


def _with_days(market: MarketData, calendar: pd.Index) -> MarketData:
    index = market.returns.index
    days = calendar[(calendar >= index[0]) & (calendar <= index[-1])].rename(index.name)
    if len(days) == len(index):
        return market
    prices, realized = market.prices, market.realized
    if prices is not None:
        prices = prices.reindex(prices.index[:1].append(days))
    if realized is not None:
        realized = np.zeros((len(days), *realized.shape[1:]))
        realized[days.get_indexer(index)] = market.realized
    return replace(market, returns=market.returns.reindex(days), prices=prices, realized=realized)
