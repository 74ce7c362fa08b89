"""Turns the portfolios that a call is given into weights."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators import Array
from portopt._errors import InputError
from portopt.data import Holdings, MarketData, PriceKind, Quotation
from portopt.inputs import GRACE, Panel, every_day
from portopt.statement import Converter, Valuation, value_holdings
from portopt.strategy import Request, Strategy
from portopt.study._reader import Reader, with_column
from portopt.study._study import Study


def measured(reader: Reader, request: Request, strategy: Strategy) -> tuple[Request, Strategy]:
    """Settle which portfolio is measured: the weights, else the holdings, else the only asset."""
    if strategy.weights is not None:
        table = reader.portfolio(strategy.weights)
        if isinstance(table, pd.DataFrame):
            index = reader.market(None).returns.index
            dated = isinstance(index, pd.DatetimeIndex)
            if dated and table.index[0] > index[-1] + pd.offsets.BDay():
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


def as_weights(
    portfolio: Holdings, market: MarketData, buffer: float
) -> tuple[pd.Series, Valuation | None]:
    """Return the weights by asset, which leave any cash out, and any valuation behind them."""
    if portfolio.kind == "weights" and not portfolio.cash:
        return portfolio.amounts, None
    valuation = value_holdings(portfolio, market, cash_buffer=buffer)
    weights = pd.Series(valuation.account.weights, market.returns.columns)
    foreign = {code: x for code, x in valuation.foreign_cash.items() if x > 0 and code in weights}
    for code, worth in foreign.items():
        weights[code] += worth / (valuation.account.invested or 1.0)
    return weights[weights.index.isin([*portfolio.amounts.index, *foreign])], valuation


def with_foreign_cash(market: MarketData, portfolio: Holdings | None) -> MarketData:
    """Add each foreign currency in which ``portfolio`` has cash, since its rate is a risk."""
    if portfolio is None or portfolio.kind == "weights" or (base := market.base_currency) is None:
        return market
    days = (market.returns if market.prices is None else market.prices).index
    for code, worth in Converter(portfolio, (), market).cash().items():
        if code and worth > 0 and code not in market.returns:
            rates = pd.DataFrame({code: market.fx.history(code, base, days)[0]}, days)
            quoted = {code: Quotation(PriceKind.TRADED, code)}
            cash = MarketData(
                rates.pct_change().iloc[1:], rates, periods_per_year=market.periods_per_year
            )
            cash = replace(cash, closes=rates / rates, quotations=quoted, base_currency=base)
            market = with_column(market, code, cash)
    return market


def notes_on(portfolios: Mapping[str, Holdings], holds_cash: bool) -> tuple[str, ...]:
    """Say how each portfolio, known by its option, became weights."""
    notes = []
    for option, portfolio in portfolios.items():
        role = "portfolio" if option == "weights" else option
        if portfolio.cash and not (holds_cash and option == "weights"):
            notes.append(f"The {role} holds cash, which earns nothing and is not in its weights.")
        if portfolio.kind == "quantities":
            notes.append(f"The {role}'s units are valued at the data's last prices.")
    return tuple(notes)


def aligned(weights: pd.Series, panel: Panel) -> Array:
    return weights.reindex(panel.assets, fill_value=0.0).to_numpy()


def _with_cash(weights: Array, panel: Panel) -> Array:
    """Put what the weights leave of 1 in the panel's cash, if it has any."""
    return weights + panel.is_cash * (1 - weights.sum(axis=-1, keepdims=True)).round(12).clip(0)


def by_row(weights: pd.Series | pd.DataFrame, panel: Panel) -> Array:
    """Return the weights in force on each row and the one beyond; NaN before the first."""
    if weights.ndim == 1:
        return every_day(_with_cash(aligned(weights, panel), panel), panel)
    if panel.dates is None:
        raise InputError("Dated weights need dated prices. Add a date column to the data.")
    table = _with_cash(weights.reindex(columns=panel.assets, fill_value=0.0).to_numpy(), panel)
    latest = np.searchsorted(weights.index.to_numpy(), panel.days(), side="right") - 1
    return np.where(latest[:, None] >= 0, table[latest], np.nan)


def without_delisted(study: Study) -> Study:
    """The other holdings share such an asset's weight, in proportion, until it is priced again."""
    given, panel = study.plan.inputs.fixed_weights, study.plan.panel
    if given is None or panel.complete:
        return study
    listed = panel.first < np.arange(panel.rows + 1)[:, None]
    gone = listed & (panel.days_without_price > GRACE) & (given > 0)
    kept = np.where(gone, 0.0, given)
    rows = gone.any(axis=1) & kept.any(axis=1)
    if not rows.any():
        return study
    weights = given.copy()
    weights[rows] = kept[rows] * (given[rows].sum(axis=1) / kept[rows].sum(axis=1))[:, None]
    inputs = replace(study.plan.inputs, fixed_weights=weights)
    return replace(study, plan=replace(study.plan, inputs=inputs))
