"""Binds a strategy to a call's data: the plan that the engine runs, and what was decided."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._vocabulary import ObjectiveName
from portopt._wording import listed
from portopt.account import Position
from portopt.data import Holdings, MarketData, on_calendar
from portopt.engine import BENCHMARK_COLUMN, Plan
from portopt.inputs import Panel, Volumes
from portopt.mandate import Rulebook
from portopt.orders import with_unsellable
from portopt.results import Context, plain_option
from portopt.risk import RiskModel, ScenarioModel
from portopt.statement import position_of
from portopt.strategy import OPTIONS, SHARED_LIMITS, Request, Strategy, model_label
from portopt.study._asset_names import check_asset_names, spelt_as
from portopt.study._benchmark import MeansOnOffer, benchmark_name, check_benchmark
from portopt.study._factors import give_factors
from portopt.study._markets import NOTHING_KNOWN, offered_market, panel_of, with_others
from portopt.study._portfolios import aligned, as_weights, by_row, notes_on, with_foreign_cash
from portopt.study._reader import Reader, with_column
from portopt.study._study import Known, Study

_OF_SHORTFALL = (
    "A quantile of scenarios is not convex, so risk parity budgets their expected shortfall, and "
    "not VaR."
)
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
    doubts = check_asset_names(reader, strategy, market, known)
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
    name = benchmark_name(strategy.benchmark, benchmark)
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
    warnings += doubts + check_benchmark(plan)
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
            model.mean = MeansOnOffer(model.mean, others)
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


def settings_of(plan: Plan, offered: Sequence[str], rate: str) -> dict[str, Any]:
    """Return every option of the plan's strategy as a plain value."""
    strategy = plan.strategy
    specification = model_label(strategy.model)
    return {name: _shown(getattr(strategy, name)) for name in OPTIONS} | {
        "model": [plan.label],
        "confidence": [strategy.confidence],
        "objective": strategy._aim if plan.given is None else None,
        **{name: strategy._limit(name) for name in SHARED_LIMITS},
        "risk_free": rate,
        "benchmark": plan.benchmark_name,
        "assets": list(offered),
        "specification": None if specification == plan.label else specification,
    }


def _shown(value: Any) -> Any:
    """Return numbers by asset as they are, and anything else that gives them by its name."""
    if isinstance(value, tuple):
        return [str(item) for item in value]
    if (shown := plain_option(value, ...)) is not ...:
        return shown
    is_table = isinstance(value, pd.DataFrame)
    return "a dated table" if is_table else getattr(value, "__name__", type(value).__name__)


def budget_notes(plan: Plan) -> tuple[str, ...]:
    if plan.given is not None:
        return ()
    if plan.goal.objective != ObjectiveName.RISK_PARITY:
        unused = f"--objective {plan.goal.objective} makes no use of risk_budget; risk-parity does."
        return (unused,) if getattr(plan.strategy.mandate, "risk_budget", None) else ()
    return (_OF_SHORTFALL,) if isinstance(plan.model, ScenarioModel) else ()
