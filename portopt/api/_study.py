"""Binds a strategy to a call's data: the plan that the engine runs, and what was decided."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import listed
from portopt.api import _benchmark
from portopt.api._budgets import budget_notes
from portopt.api._factors import give_factors
from portopt.api._markets import NOTHING_KNOWN, offered_market, panel_of, with_others
from portopt.api._option_files import spelt_as
from portopt.api._portfolios import aligned, as_weights, by_row, notes_on, with_foreign_cash
from portopt.api._reader import Reader, with_column
from portopt.api._request import Request
from portopt.api._settings import settings_of
from portopt.api._vetting import vetted
from portopt.data import Holdings, MarketData, on_calendar
from portopt.engine._panel import Panel
from portopt.engine._plan import BENCHMARK_COLUMN, Plan
from portopt.engine._study import Known, Study
from portopt.engine._volumes import Volumes
from portopt.mandate._rulebook import Rulebook
from portopt.orders._lots import with_unsellable
from portopt.position._position import Position
from portopt.position._valuation import position_of
from portopt.results._base import Context
from portopt.risk._model import RiskModel
from portopt.strategy._strategy import Strategy

_NO_RATE = "The risk-free rate is taken as 0. Give it with --risk-free."


def study_of(
    reader: Reader,
    request: Request,
    label: str,
    strategy: Strategy,
    known: Known = NOTHING_KNOWN,
    until: Any = None,
) -> Study:
    """Read what ``strategy`` needs. ``until`` is the last row to keep, by its index."""
    strategy = spelt_as(strategy, reader.known)
    given, reference = reader.portfolio(strategy.weights), reader.portfolio(strategy.reference)
    holdings, benchmark = reader.holdings(request.holdings), reader.benchmark(strategy.benchmark)
    if isinstance(reference, pd.DataFrame):
        raise InputError("--reference takes one portfolio, with the columns asset and weight.")
    market = offered_market(reader, strategy, given, known.order)
    offered = tuple(market.returns.columns.tolist())
    doubts = vetted(reader, strategy, market, known)
    sources = {"weights": given, "reference": reference, "benchmark": benchmark}
    fixed = {role: x for role, x in sources.items() if isinstance(x, Holdings)}
    portfolios = [*fixed.values(), *([] if holdings is None else [holdings])]
    market, warnings = with_others(reader, market, portfolios, known, strategy._holds_cash)
    market = with_foreign_cash(market, fixed.get("weights"))
    if isinstance(benchmark, MarketData):
        market = with_column(market, BENCHMARK_COLUMN, benchmark)
    if until is not None:
        market = market.until(until)
    panel, rate = panel_of(reader, market, strategy, offered)
    data_notes = [*market.notes, *rate.notes, *(note for x in portfolios for note in x.notes)]
    data_notes += notes_on(fixed, strategy._holds_cash)

    buffer = 0.0 if strategy.mandate is None else strategy.mandate.cash_buffer
    # The strategy holds what its files held from here on, so that it compares by value.
    read, position, value = {}, None, request.value
    for role, portfolio in fixed.items():
        read[role], own = as_weights(portfolio, market, buffer if role == "weights" else 0.0)
        warnings += own.warnings
        if role == "weights":
            value = own._replace(value=value or own.value).invested
    if holdings is not None:
        position = position_of(holdings, market, request.value, request.flow, buffer)
        rules = Rulebook.compile(strategy.mandate, panel.assets, securities=market.securities)
        position = with_unsellable(position, rules)
        warnings += position.warnings
        position = position.with_cash(panel.is_cash) if strategy._holds_cash else position
        value = position.invested or value

    # The value of holdings or weights is already net of the buffer.
    size = value if holdings is not None or "weights" in fixed else value and value * (1 - buffer)

    if isinstance(given, pd.DataFrame):
        read["weights"] = given
        data_notes += given.attrs.get("notes", ())
    if strategy.expected_returns is not None:
        read["expected_returns"] = reader.expected_returns(strategy.expected_returns)
    if strategy.factors is not None:
        read["factors"], said = reader.factors(strategy.factors)
        data_notes += said
    compared = read.get("benchmark")
    if isinstance(benchmark, MarketData):
        compared = pd.Series({BENCHMARK_COLUMN: 1.0})
    name = _benchmark.name_of(strategy.benchmark, benchmark)
    strategy = replace(strategy, **read) if read else strategy
    plan = Plan(
        label,
        strategy,
        panel,
        _model(reader, strategy, market, offered),
        None if given is None else by_row(strategy.weights, panel),
        position,
        None if reference is None else aligned(strategy.reference, panel),
        None if compared is None else aligned(compared, panel),
        name,
        market.securities,
        size,
        _volumes(strategy, market, panel),
    )
    if given is None and plan.needs_size:  # refuse now what a first trade would
        plan.sized(position or Position(np.zeros(len(panel.assets))), panel.rows)
    if (factors := strategy.factors) is not None and not give_factors(
        plan.model, factors, market, request.end
    ):
        warnings.append(f"{label} is no factor model, so it makes no use of --factors.")
    warnings += doubts + _benchmark.checked(plan)
    context = Context(
        settings_of(plan, offered, rate.description)
        | ({"base_currency": market.base_currency} if market.base_currency else {}),
        tuple(dict.fromkeys(data_notes)),
        (*map(str, (*market.warnings, *rate.warnings)), *warnings),
        market.periods_per_year,
    )
    labels = reader.labels(panel.assets[plan.shown])
    notes = _notes(strategy, market) + budget_notes(plan)
    return Study(plan, market, offered, labels, value, request.flow, context, notes)


def _volumes(strategy: Strategy, market: MarketData, panel: Panel) -> Volumes | None:
    if not (keys := strategy.mandate and strategy.mandate._stated("impact", "max_volume_share")):
        return None
    return Volumes.of(
        market, panel, panel.is_cash | (np.array(panel.assets) == BENCHMARK_COLUMN), listed(keys)
    )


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


def _notes(strategy: Strategy, market: MarketData) -> tuple[str, ...]:
    needs_rate = strategy.weights is None or strategy._holds_cash
    notes = [_NO_RATE] if strategy.risk_free is None and needs_rate else []
    if not market.daily:
        notes.append(
            f"The data has {market.periods_per_year} rows a year, so a day here means one row, "
            "and the rules on capital and fund limits do not apply."
        )
    return tuple(notes)
