"""Binds a strategy to a call's data: the plan that the engine runs, and what was decided."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators._base import Array
from portopt._errors import InputError
from portopt.api import _benchmark
from portopt.api._reader import Reader, on_calendar, with_column
from portopt.api._request import Request
from portopt.api._settings import settings_of
from portopt.data import Holdings, MarketData, RiskFree, parse_day, read_risk_free
from portopt.engine._panel import MIN_ROWS, Panel
from portopt.engine._plan import BENCHMARK_COLUMN, Plan, RealHoldings
from portopt.mandate._rulebook import check_names
from portopt.orders import Account, open_account
from portopt.results._base import Context
from portopt.risk._model import RiskModel
from portopt.risk._views import check_views
from portopt.strategy import _checks as check
from portopt.strategy._strategy import Strategy

_NO_RATE = "The risk-free rate is taken as 0. Give it with --risk-free."
#: Less cash than this, which is left by dividends and rounding, can wait for the next rebalance.
_SPARE_CASH = 0.01


@dataclass(frozen=True)
class Known:
    """What a book knows of the assets.

    Attributes
    ----------
    order : sequence of str
        The order to keep to.
    owned : sequence of str
        Held by the strategy, so they can be sold even if they are no longer on offer.
    watched : sequence of str
        Held by the fund when its holdings were last given.
    """

    order: Sequence[str] = ()
    owned: Sequence[str] = ()
    watched: Sequence[str] = ()


_NOTHING = Known()


@dataclass(frozen=True, eq=False)
class Study:
    """One strategy on the data.

    Attributes
    ----------
    offered : tuple of str
        The assets to choose from. The market may have more, which are held or compared with.
    labels : tuple
        The assets that results show, under the caller's own labels.
    value : float or None
        The money that weights are shares of.
    """

    plan: Plan
    market: MarketData
    offered: tuple[str, ...]
    labels: tuple[Any, ...]
    account: Account | None
    value: float | None
    context: Context
    notes: tuple[str, ...]

    def row(self, day: Any, side: str) -> int:
        """Return the first row on or after ``day`` (side "left"), or after it ("right")."""
        panel = self.plan.panel
        key = parse_day(day) if panel.dates is not None else check.whole("start", day, 0)
        return int(panel.index.searchsorted(key, side=side))

    def first_forecast(self, start: Any) -> int:
        """Return the row of ``--start``, which must leave some history before it."""
        first = self.row(start, "left")
        if first < MIN_ROWS:
            raise InputError(
                f"Too little history: --start leaves {first} returns before it, and at least "
                f"{MIN_ROWS} are needed. Start after {self.plan.panel.label(MIN_ROWS - 1)}."
            )
        return first

    def by_asset(self, values: Array, name: str) -> pd.Series:
        """Label values that cover the panel's assets."""
        return pd.Series(values[self.plan.shown], pd.Index(self.labels, name="asset"), name=name)

    def warned(self, *warnings: str) -> "Study":
        context = replace(self.context, warnings=(*self.context.warnings, *warnings))
        return replace(self, context=context)


def study_of(
    reader: Reader,
    request: Request,
    label: str,
    strategy: Strategy,
    known: Known = _NOTHING,
    until: Any = None,
) -> Study:
    """Read what ``strategy`` needs. ``until`` is the last row to keep, by its index."""
    given, reference = reader.portfolio(strategy.weights), reader.portfolio(strategy.reference)
    holdings, benchmark = reader.holdings(request.holdings), reader.benchmark(strategy.benchmark)
    if isinstance(reference, pd.DataFrame):
        raise InputError("--reference takes one portfolio, with the columns asset and weight.")
    market = _offered_market(reader, strategy, given, known.order)
    offered = tuple(market.returns.columns.tolist())
    doubts = _unknown_names(reader, strategy, offered)
    beside = [x for x in (reference, benchmark, holdings) if isinstance(x, Holdings)]
    market, warnings = _with_others(reader, market, beside, known)
    if isinstance(benchmark, MarketData):
        market = with_column(market, BENCHMARK_COLUMN, benchmark)
    if until is not None:
        market = market.until(until)
    panel, rate = _panel(reader, market, strategy, offered)
    data_notes = [*market.notes, *rate.notes, *(note for x in beside for note in x.notes)]

    mandate = strategy.mandate
    buffer = 0.0 if mandate is None else mandate.cash_buffer
    account, value, notes = None, request.value, _notes(strategy, market)
    if holdings is not None:
        account = open_account(holdings, market, value=value, flow=request.flow, cash_buffer=buffer)
    weights: pd.Series | pd.DataFrame | None = None
    if isinstance(given, Holdings):
        weights, value = _as_weights(given, market, value, buffer)
        data_notes += given.notes
    elif given is not None:
        weights = given
        data_notes += given.attrs.get("notes", ())
    if account is not None and account.invested is not None:
        value = account.invested
    notes += _of_portfolios(portfolio=given, reference=reference, benchmark=benchmark)

    # The strategy holds what its files held from here on, so that it compares by value.
    read = {
        "weights": weights,
        "expected_returns": reader.expected_returns(strategy.expected_returns),
        "reference": None if reference is None else _as_weights(reference, market)[0],
    }
    compared = None
    if isinstance(benchmark, Holdings):
        read["benchmark"] = compared = _as_weights(benchmark, market)[0]
    elif benchmark is not None:
        compared = pd.Series({BENCHMARK_COLUMN: 1.0})
    name = _benchmark.name_of(strategy.benchmark, benchmark)
    if changes := {key: x for key, x in read.items() if x is not None}:
        strategy = replace(strategy, **changes)
    plan = Plan(
        label,
        strategy,
        panel,
        _model(reader, strategy, market, offered),
        None if weights is None else _by_row(weights, panel),
        None if account is None else RealHoldings(account.weights, _is_flowing(account)),
        None if reference is None else _aligned(strategy.reference, panel),
        None if compared is None else _aligned(compared, panel),
        name,
    )
    warnings += doubts + _benchmark.checked(plan)
    context = Context(
        settings_of(plan, offered, rate.description),
        tuple(dict.fromkeys(data_notes)),
        (*map(str, (*market.warnings, *rate.warnings)), *warnings),
        market.periods_per_year,
    )
    labels = reader.labels(panel.assets[plan.shown])
    return Study(plan, market, offered, labels, account, value, context, notes)


def measured(reader: Reader, request: Request, strategy: Strategy) -> tuple[Request, Strategy]:
    """Settle which portfolio is measured: the weights, else the holdings, else the only asset."""
    if strategy.weights is not None:
        table = reader.portfolio(strategy.weights)
        if isinstance(table, pd.DataFrame):
            index = reader.market(None).returns.index
            if (
                isinstance(index, pd.DatetimeIndex)
                and table.index[0] > index[-1] + pd.offsets.BDay()
            ):
                raise InputError("The weights are all dated after the data. Give earlier ones.")
        return request, strategy
    if request.holdings is not None:
        weights = reader.holdings(request.holdings)
        return replace(request, holdings=None), replace(strategy, weights=weights)
    assets = reader.market(strategy.assets).returns.columns
    if len(assets) > 1:
        raise InputError(
            f"The data holds {len(assets)} assets. Give --weights, a file with the columns asset "
            "and weight, or pick one asset with --assets."
        )
    return request, replace(strategy, weights=Holdings("weights", pd.Series(1.0, assets)))


def _offered_market(
    reader: Reader, strategy: Strategy, given: Holdings | pd.DataFrame | None, order: Sequence[str]
) -> MarketData:
    assets = None if strategy.assets is None else list(strategy.assets)
    if given is not None:
        sizes = given.amounts if isinstance(given, Holdings) else given.max()
        allowed = reader.known if assets is None else assets
        if outside := [x for x in sizes.index[sizes > 0] if assets is not None and x not in assets]:
            raise InputError(f"The weights hold {outside[0]!r}, but --assets leaves it out.")
        assets = [name for name, size in sizes.items() if size > 0 or name in allowed]
        viewed = [name for view in strategy.views or () for name, _ in view.assets]
        assets += [name for name in dict.fromkeys(viewed) if name in allowed and name not in assets]
        if not sizes.any():
            raise InputError("The portfolio is all cash, so it has no risk to measure.")
    market = reader.market(assets)
    names = market.returns.columns.tolist() if order else []
    return market.select(order) if list(order) != names and set(order) == set(names) else market


def _with_others(
    reader: Reader, market: MarketData, portfolios: list[Holdings], known: Known
) -> tuple[MarketData, list[str]]:
    """Add the assets that are held or compared with, but not on offer. Return warnings too."""
    needed = [name for x in portfolios for name in x.amounts.index[x.amounts > 0]]
    warnings = []
    for name in dict.fromkeys((*known.owned, *needed, *known.watched)):
        if name in market.returns.columns:
            continue
        try:
            market = with_column(market, name, reader.market([name]))
        except InputError as error:
            if name in known.owned:
                market = with_column(market, name, None)
                fate = "is not traded" if name in needed else "is then sold"
                warnings.append(
                    f"{name} is held but no longer in the data. It counts as unchanged on its "
                    f"last day, and {fate}."
                )
            elif name in needed:
                raise InputError(f"{error} If it is cash, call it 'cash'.") from None
    return market, warnings


def _panel(
    reader: Reader, market: MarketData, strategy: Strategy, offered: tuple[str, ...]
) -> tuple[Panel, RiskFree]:
    rows, window = len(market.returns), strategy.window
    if rows < MIN_ROWS:
        raise InputError(
            f"Too little history: there are {rows} returns and at least {MIN_ROWS} are needed. "
            "Give more rows."
        )
    if window is not None and window > rows:
        raise InputError(
            f"Too little history: --window is {window:,} but there are only {rows:,} returns. "
            "Shorten the window, or give more rows."
        )

    def make() -> tuple[Panel, RiskFree, Any]:
        rate = read_risk_free(strategy.risk_free, market)
        barred = market.returns.columns.tolist()[len(offered) :]
        panel = Panel(market, rate.rates, window, strategy.min_history, barred)
        return panel, rate, (market, strategy)  # kept, so that the key's ids stay theirs

    return reader.once((id(market), id(strategy.risk_free), window, strategy.min_history), make)[:2]


def _model(
    reader: Reader, strategy: Strategy, market: MarketData, offered: tuple[str, ...]
) -> RiskModel:
    model = strategy._risk_model()
    if strategy.expected_returns is not None:
        model.mean = strategy.expected_returns
        if others := frozenset(market.returns.columns) - set(offered):
            model.mean = _benchmark.MeansOnOffer(model.mean, others)
    for key, name in model.get_params().items():
        if key.endswith("__index") and isinstance(name, str) and name not in market.returns.columns:
            model.set_params(**{key: on_calendar(reader.market([name]), market)})
    return model


def _is_flowing(account: Account) -> bool:
    total = float(account.weights.sum())
    overdrawn = total * (1 - account.cash_buffer) > 1 + 1e-9
    return bool(account.flow) or overdrawn or total < 1 - _SPARE_CASH


def _as_weights(
    portfolio: Holdings, market: MarketData, value: float | None = None, buffer: float = 0.0
) -> tuple[pd.Series, float | None]:
    """Return weights, which leave any cash out, and the money that they are shares of."""
    if portfolio.kind == "weights" and not portfolio.cash:
        return portfolio.amounts, value
    account = open_account(portfolio, market, cash_buffer=buffer)
    weights = pd.Series(account.weights, account.assets)
    invested = account.invested if value is None else value * (1 - buffer)
    return weights[weights.index.isin(portfolio.amounts.index)], invested


def _of_portfolios(**portfolios: Any) -> tuple[str, ...]:
    notes = []
    for role, portfolio in portfolios.items():
        if isinstance(portfolio, Holdings) and portfolio.cash:
            notes.append(f"The {role} holds cash, which earns nothing and is not in its weights.")
        if isinstance(portfolio, Holdings) and (
            portfolio.kind == "quantities" or portfolio.units is not None
        ):
            notes.append(f"The {role}'s weights are its units at the data's last prices.")
    return tuple(notes)


def _unknown_names(reader: Reader, strategy: Strategy, offered: tuple[str, ...]) -> list[str]:
    """Refuse rules and views on assets that are not there. Return warnings.

    Given weights may be measured on data that holds only their own assets, so there a rule on
    another draws a warning.
    """
    if strategy.views:
        check_views(strategy.views, offered if strategy.weights is None else list(reader.known))
    try:
        if strategy.mandate is not None:
            known = offered if strategy.weights is None else list(reader.known)
            check_names(strategy.mandate, known)
    except InputError as error:
        if strategy.weights is None:
            raise
        return [f"{error} It counts as not held."]
    return []


def _notes(strategy: Strategy, market: MarketData) -> tuple[str, ...]:
    notes = [_NO_RATE] if strategy.risk_free is None and strategy.weights is None else []
    if not market.daily:
        notes.append(
            f"The data has {market.periods_per_year} rows a year, so a day here means one row, "
            "and the rules on capital and fund limits do not apply."
        )
    return tuple(notes)


def _aligned(weights: pd.Series, panel: Panel) -> Array:
    return weights.reindex(panel.assets, fill_value=0.0).to_numpy()


def _by_row(weights: pd.Series | pd.DataFrame, panel: Panel) -> Array:
    """Return the weights in force on each row and the one beyond; NaN before the first."""
    if weights.ndim == 1:
        return np.broadcast_to(_aligned(weights, panel), (panel.rows + 1, len(panel.assets)))
    if panel.dates is None:
        raise InputError("Dated weights need dated prices. Add a date column to the data.")
    table = weights.reindex(columns=panel.assets, fill_value=0.0).to_numpy()
    latest = np.searchsorted(weights.index.to_numpy(), panel.days(), side="right") - 1
    return np.where(latest[:, None] >= 0, table[latest], np.nan)
