"""Reads and checks everything that a call was given, once, before any computation."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimators._base import Array
from portopt._errors import InputError
from portopt.api import _options as check
from portopt.api._models import index_settings, labelled_models
from portopt.api._options import Options
from portopt.api._reading import chosen_assets, read_data
from portopt.book._orders import Account, open_account
from portopt.data import (
    MarketData,
    ReadOptions,
    parse_day,
    read_expected_returns,
    read_holdings,
    read_risk_free,
    read_weights,
)
from portopt.engine._panel import MIN_ROWS, Panel
from portopt.engine._strategy import REBALANCING, Plan
from portopt.mandate._rulebook import check_names
from portopt.results._base import Context, plain
from portopt.solvers._problem import OBJECTIVES, Goal

_NO_RATE = "The risk-free rate is taken as 0. Give it with --risk-free."


class Study:
    """The data, models and plan of one call.

    ``order`` is an order of assets to keep to, and ``owned`` are assets that are held already:
    they can be sold even if they are no longer among the assets to choose from. When ``measuring``
    without weights, the data's only asset is the portfolio.
    """

    def __init__(
        self,
        data: Any,
        options: Options,
        order: Sequence[str] = (),
        owned: Sequence[str] = (),
        *,
        measuring: bool = False,
    ) -> None:
        self._data, self._options = data, options
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._data_notes: list[str] = []
        self.seed = check.whole("seed", options.seed, 0)
        self.horizon = check.whole("horizon", options.horizon, 1)
        self.confidences = check.confidences(options.confidence)
        views = options.expected_returns
        if isinstance(views, str | os.PathLike | pd.DataFrame):
            views = self._read_table(read_expected_returns, views)
        self._views = views
        self.models = labelled_models(options.model, self.seed, views)
        self.window = options.window
        if self.window is not None:
            self.window = check.whole("window", self.window, MIN_ROWS)
        goal = self._goal()
        self.given, reference = map(self._weights, (options.weights, options.reference))
        self._referred = reference
        holdings = (
            None if options.holdings is None else self._read_table(read_holdings, options.holdings)
        )

        market = self._market(order)
        self.assets = tuple(market.returns.columns)
        if options.mandate is not None and self.given is None:
            check_names(options.mandate, self.assets)
        if measuring and self.given is None:
            self.given = self._only_asset()
        wanted = [*owned, *([] if reference is None else reference.index)]
        if holdings is not None:
            self._data_notes += holdings.notes
            wanted += list(holdings.amounts.index[holdings.amounts > 0])
        self._use(self._with_others(market, wanted, owned))
        if self.window is not None and self.window > self.panel.rows:
            raise InputError(
                f"Too little history: --window is {self.window:,} but there are only "
                f"{self.panel.rows:,} returns. Shorten the window, or give more rows."
            )
        if options.risk_free is None and self.given is None:
            self.notes.append(_NO_RATE)
        if self.market.periods_per_year != 252:
            self.notes.append(
                f"The data has {self.market.periods_per_year} rows a year, so a day here means "
                "one row, and the rules on capital and fund limits do not apply."
            )
        self.value = check.positive("value", options.value)
        self.account: Account | None = None
        if holdings is not None:
            self.account = open_account(holdings, self.value, self.market)
            self.value = self.account.value
        self.plan = Plan(
            goal,
            options.mandate,
            check.one_of("rebalance", options.rebalance, REBALANCING),
            self.seed,
            None if self.given is None else self._by_row(self.given),
            None if self.account is None else self.account.weights,
            None if reference is None else self._reference(reference),
        )

    def _use(self, market: MarketData) -> None:
        self.market = market
        self._rate = read_risk_free(self._options.risk_free, market)
        self.panel = self._panel()

    def end_with(self, rows: int) -> None:
        """Forget all but the first so many rows, and the warnings about the rest."""
        if rows < self.panel.rows:
            self._use(self.market.until(self.panel.index[rows - 1]))
            if self.plan.given is not None:
                self.plan = replace(self.plan, given=self.plan.given[: rows + 1])

    def _goal(self) -> Goal:
        options, mandate = self._options, self._options.mandate
        limits = {}
        for name, tighter in (("min_return", max), ("max_var", min)):
            # Both hold, so that an option cannot loosen the mandate.
            both = (check.daily_fraction(name, getattr(x, name, None)) for x in (options, mandate))
            limits[name] = tighter((limit for limit in both if limit is not None), default=None)
        objective = check.one_of("objective", options.objective, OBJECTIVES)
        if objective == "max-return" and limits["max_var"] is None:
            raise InputError("--objective max-return needs a cap on VaR. Add --max-var, as in 1%.")
        return Goal(
            self.confidences[0],
            objective,
            min_return=limits["min_return"],
            max_var=limits["max_var"],
            from_mean=check.one_of("var_from", options.var_from, ("zero", "mean")) == "mean",
            exact=check.positive("exact", options.exact),
        )

    def _read_table(self, reader: Callable[..., Any], source: Any) -> Any:
        """Read a file beside the market data, which may or may not be spelt as that is."""
        reading = self._options.reading or {}
        spelling: dict[str, Any] = {key: reading.get(key) for key in ("decimal", "dayfirst")}
        for options in (spelling, spelling | {"encoding": reading.get("encoding")}):
            if any(value is not None for value in options.values()):
                with suppress(InputError):
                    return reader(source, ReadOptions(**options))
        return reader(source)

    def _weights(self, source: Any) -> Any:
        if source is None:
            return None
        weights = self._read_table(read_weights, source)
        self._data_notes += weights.attrs.get("notes", ())
        return weights

    def _only_asset(self) -> pd.Series:
        if len(self.assets) > 1:
            raise InputError(
                f"The data holds {len(self.assets)} assets. Give --weights, a file with the "
                "columns asset and weight, or pick one asset with --assets."
            )
        return pd.Series(1.0, self.assets)

    def _read(self, assets: Sequence[str] | None) -> MarketData:
        return read_data(self._data, self._options, assets)

    def _market(self, order: Sequence[str]) -> MarketData:
        assets = chosen_assets(self._options)
        if self.given is not None:
            table = pd.DataFrame([self.given]) if self.given.ndim == 1 else self.given
            held = table.columns[(table > 0).any()]
            if outside := [name for name in held if assets is not None and name not in assets]:
                raise InputError(f"The weights hold {outside[0]!r}, but --assets leaves it out.")
            assets = [name for name in table.columns if assets is None or name in assets]
        market = self._read(assets)
        names = list(market.returns.columns)
        if order and list(order) != names and set(order) == set(names):
            market = market.select(order)
        for model in self.models.values():
            for key, name in index_settings(model).items():
                if name not in names:
                    model.set_params(**{key: _on_calendar(self._read([name]), market)[name]})
        return market

    def _with_others(
        self, market: MarketData, wanted: Sequence[str], owned: Sequence[str]
    ) -> MarketData:
        """Add the columns of assets that are held or referred to, but not on offer."""
        for name in dict.fromkeys(name for name in wanted if name not in self.assets):
            returns, prices = np.nan, np.nan
            try:
                other = self._read([name])
                returns = _on_calendar(other, market)[name]
                if other.prices is not None and market.prices is not None:
                    prices = other.prices[name].reindex(market.prices.index)
            except InputError as error:
                if name.strip("()").casefold() == "cash":
                    continue
                if name not in owned:
                    raise InputError(f"{error} If it is cash, call it 'cash'.") from None
                self.warnings.append(
                    f"{name} is held but no longer in the data. It counts as unchanged on its "
                    "last day, and is then sold."
                )
            market = replace(
                market,
                returns=_with_column(market.returns, name, returns),
                prices=None if market.prices is None else _with_column(market.prices, name, prices),
                realized=None if market.realized is None else np.pad(market.realized, _ONE_MORE),
            )
        return market

    def _panel(self) -> Panel:
        rows = len(self.market.returns)
        if rows < MIN_ROWS:
            raise InputError(
                f"Too little history: there are {rows} returns and at least {MIN_ROWS} are needed. "
                "Give more rows."
            )
        min_history = check.whole("min_history", self._options.min_history, MIN_ROWS)
        barred = set(self.market.returns.columns) - set(self.assets)
        return Panel(self.market, self._rate.rates, self.window, min_history, barred)

    def _reference(self, weights: Any) -> Array:
        if weights.ndim != 1:
            raise InputError("--reference takes one portfolio, with the columns asset and weight.")
        return weights.reindex(self.panel.assets, fill_value=0.0).to_numpy()

    def _by_row(self, weights: Any) -> Array:
        """Return the weights in force on each row and the one beyond; NaN before the first."""
        panel = self.panel
        if weights.ndim == 1:
            return np.broadcast_to(self._reference(weights), (panel.rows + 1, len(panel.assets)))
        if panel.dates is None:
            raise InputError("Dated weights need dated prices. Add a date column to the data.")
        table = weights.reindex(columns=panel.assets, fill_value=0.0).to_numpy()
        latest = np.searchsorted(weights.index.to_numpy(), panel.days(), side="right") - 1
        return np.where(latest[:, None] >= 0, table[latest], np.nan)

    @property
    def labels(self) -> tuple[Any, ...]:
        """The panel's assets, under the caller's own column labels where those are not text."""
        columns = self._data.columns if isinstance(self._data, pd.DataFrame) else ()
        own = {str(label): label for label in columns}
        return tuple(own.get(name, name) for name in self.panel.assets)

    def row(self, day: Any, side: str) -> int:
        """Return the first row on or after ``day`` (side "left"), or after it ("right")."""
        key = parse_day(day) if self.panel.dates is not None else check.whole("start", day, 0)
        return int(self.panel.index.searchsorted(key, side=side))

    def first_forecast(self, start: Any) -> int:
        """Return the row of ``--start``, which must leave some history before it."""
        first = self.row(start, "left")
        if first < MIN_ROWS:
            raise InputError(
                f"Too little history: --start leaves {first} returns before it, and at least "
                f"{MIN_ROWS} are needed. Start after {self.panel.label(MIN_ROWS - 1)}."
            )
        return first

    def context(self, **more: Any) -> Context:
        """Describe the call; ``more`` are the settings that only it has."""
        goal, mandate = self.plan.goal, self.plan.mandate
        settings: Mapping[str, Any] = {
            "model": list(self.models),
            "confidence": self.confidences,
            "objective": goal.objective if self.given is None else None,
            "min_return": goal.min_return,
            "max_var": goal.max_var,
            "var_from": self._options.var_from,
            "risk_free": self._rate.description,
            "expected_returns": _described(self._views),
            "reference": _described(self._referred),
            "window": self.window,
            "min_history": int(self._options.min_history),
            "rebalance": self.plan.rebalance,
            "exact": goal.exact,
            "calibrate": bool(self._options.calibrate),
            "seed": self.seed,
            "mandate": mandate and mandate.model_dump(exclude_defaults=True, exclude={"run"}),
            "assets": self.assets,
        }
        return Context(
            plain({**settings, **more}),
            (*self.market.notes, *self._rate.notes, *self._data_notes),
            (*map(str, (*self.market.warnings, *self._rate.warnings)), *self.warnings),
            self.market.periods_per_year,
        )


def _described(given: Any) -> Any:
    """Return numbers by asset as they are, and anything else that gives them by its name."""
    if given is None or isinstance(given, Mapping | pd.Series | np.ndarray | list):
        return given
    return getattr(given, "__name__", type(given).__name__)


_ONE_MORE = ((0, 0), (0, 1), (0, 1))


def _with_column(frame: pd.DataFrame, name: str, values: Any) -> pd.DataFrame:
    return pd.concat([frame, pd.DataFrame({name: values}, frame.index)], axis=1)


def _on_calendar(other: MarketData, market: MarketData) -> pd.DataFrame:
    """Return ``other``'s returns on ``market``'s rows, keeping the moves in between."""
    index = market.returns.index
    rows = index.searchsorted(other.returns.index)
    inside = (other.returns.index >= index[0]) & (rows < len(index))
    grown = (1 + other.returns[inside]).groupby(index[rows[inside]]).prod(min_count=1)
    return (grown - 1).reindex(index)
