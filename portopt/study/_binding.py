"""Binds a strategy to a call's data: the plan that the engine runs, and what was decided."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._notes import data_warnings
from portopt._wording import listed
from portopt.data import Holdings, MarketData, on_calendar
from portopt.engine import Plan
from portopt.inputs import Inputs, Panel, Volumes, every_day
from portopt.results import Context, plain_option
from portopt.risk import RiskModel, ScenarioModel
from portopt.solvers import RiskParity
from portopt.statement import Valuation, require_no_break, value_holdings
from portopt.strategy import OPTIONS, SHARED_LIMITS, Request, Strategy, model_label
from portopt.study._asset_names import check_asset_names, spelt_as
from portopt.study._benchmark import (
    MeansOnOffer,
    benchmark_name,
    benchmark_of,
    check_benchmark,
    with_benchmark_series,
)
from portopt.study._factors import give_factors
from portopt.study._markets import NOTHING_KNOWN, offered_market, panel_of, with_others
from portopt.study._portfolios import aligned, as_weights, by_row, notes_on, with_foreign_cash
from portopt.study._reader import Reader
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
    weights, reference = reader.portfolio(strategy.weights), reader.portfolio(strategy.reference)
    holdings, benchmark = reader.holdings(request.holdings), reader.benchmark(strategy.benchmark)
    if isinstance(reference, pd.DataFrame):
        raise InputError("--reference takes one portfolio, with the columns asset and weight.")

    market = offered_market(reader, strategy, weights, known.order)
    offered = tuple(market.returns.columns.tolist())
    doubts = check_asset_names(reader, strategy, market, known)
    sources = {"weights": weights, "reference": reference, "benchmark": benchmark}
    constant = {role: x for role, x in sources.items() if isinstance(x, Holdings)}
    portfolios = [*constant.values(), *([] if holdings is None else [holdings])]
    market, warnings = with_others(reader, market, portfolios, known, strategy._holds_cash)
    market = with_foreign_cash(market, constant.get("weights"))
    market, series = with_benchmark_series(market, benchmark, until)
    panel, rate = panel_of(reader, market, strategy, offered)
    data_notes = [*series.notes, *rate.notes, *(note for x in portfolios for note in x.notes)]
    data_notes += notes_on(constant, strategy._holds_cash)

    # The strategy holds what its files held from here on, so that it compares by value.
    buffer = 0.0 if strategy.mandate is None else strategy.mandate.cash_buffer
    valued = {x: as_weights(own, market, buffer * (x == "weights")) for x, own in constant.items()}
    warnings += [text for _, own in valued.values() if own for text in own.warnings]
    read = {role: found for role, (found, _) in valued.items()}
    read |= _tables(reader, strategy, weights, data_notes)
    name = benchmark_name(strategy.benchmark, benchmark)
    strategy = replace(strategy, **read) if read else strategy

    valuation, fund = None, None
    value, invested = request.value, request.value and request.value * (1 - buffer)
    if "weights" in valued:
        value = invested = _invested_in(valued["weights"][1], request.value)
    if holdings is not None:
        valuation = value_holdings(holdings, market, request.value, request.flow, buffer)
        fund = valuation.account.with_cash_asset(panel.cash)
        warnings += valuation.warnings
        value = invested = fund.invested or value

    model = _model(reader, strategy, series, offered)
    modelled = panel if series is market else panel_of(reader, series, strategy, offered)[0]
    inputs = Inputs(
        panel,
        modelled,
        strategy.mandate,
        {key: strategy._limit(key) for key in SHARED_LIMITS},
        market.securities,
        strategy.views or (),
        None if weights is None else by_row(strategy.weights, panel),
        None if name is None else benchmark_of(name, strategy, model, modelled, series is market),
        None if reference is None else every_day(aligned(strategy.reference, modelled), modelled),
        _volumes(strategy, market, panel),
    )
    plan = Plan(label, strategy, inputs, model, invested, fund)
    if plan.objective.optimises:  # refuse now a size or a volume that a first trade would lack
        held = np.zeros(len(panel.assets)) if fund is None else fund.weights
        inputs.on(panel.rows).liquidity(invested, held)
    if strategy.factors is not None and not give_factors(
        model, strategy.factors, market, request.end
    ):
        warnings.append(f"{label} is no factor model, so it makes no use of --factors.")
    warnings += doubts + check_benchmark(plan)
    context = Context(
        settings_of(plan, offered, rate.description)
        | ({"base_currency": market.base_currency} if market.base_currency else {}),
        tuple(dict.fromkeys(data_notes)),
        (*data_warnings(series.warnings), *map(str, rate.warnings), *warnings),
        market.periods_per_year,
    )
    labels, notes = reader.labels(panel.assets), _notes(strategy, market) + _budget_notes(plan)
    return Study(
        plan, market, series, offered, labels, value, request.flow, context, notes, valuation
    )


def study_for_orders(
    reader: Reader, request: Request, label: str, strategy: Strategy, known: Known = NOTHING_KNOWN
) -> Study:
    """Bind the strategy to holdings that are fit to trade from, or refuse to make orders."""
    if (flow := request.flow) in known.flows_shown:
        request = replace(request, flow=None)
    study = study_of(reader, request, label, strategy, known)
    if flow != request.flow:
        study = study.warned(
            f"The holdings show today's flow of {flow:+,.2f} already, so it is not taken again. "
            "Enter another flow of that size in the holdings' cash."
        )
    checks = list(study.valuation.checks if study.valuation else ())
    if isinstance(target := reader.portfolio(strategy.weights), Holdings):
        wanted = value_holdings(
            target, study.market, study.value if target.kind == "weights" else None
        )
        if wanted.foreign_cash:
            raise InputError(
                "--weights holds foreign cash, which orders cannot buy. Call it 'cash'."
            )
        checks += wanted.checks
    require_no_break(checks)
    # What the target is worth says nothing of the fund.
    return study if study.valuation else replace(study, value=request.value)


def _tables(reader: Reader, strategy: Strategy, weights: Any, notes: list[str]) -> dict[str, Any]:
    """Read the options that are tables, and add to ``notes`` how they were read."""
    read = {}
    if isinstance(weights, pd.DataFrame):
        read["weights"] = weights
        notes += weights.attrs.get("notes", ())
    if strategy.expected_returns is not None:
        read["expected_returns"] = reader.expected_returns(strategy.expected_returns)
    if strategy.factors is not None:
        read["factors"], said = reader.factors(strategy.factors)
        notes += said
    return read


def _invested_in(weights: Valuation | None, value: float | None) -> float | None:
    """Return the money that fixed weights are shares of. Quantities or values state it."""
    if weights is None:
        return value
    return weights.account._replace(value=value or weights.account.value).invested


def _volumes(strategy: Strategy, market: MarketData, panel: Panel) -> Volumes | None:
    if not (keys := strategy.mandate and strategy.mandate._stated("impact", "max_volume_share")):
        return None
    return Volumes.of(market, panel, listed(keys))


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
        "objective": plan.objective.name and str(plan.objective.name),
        **{name: strategy._limit(name) for name in SHARED_LIMITS},
        "risk_free": rate,
        "benchmark": plan.inputs.benchmark and plan.inputs.benchmark.name,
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


def _budget_notes(plan: Plan) -> tuple[str, ...]:
    if not plan.objective.optimises:
        return ()
    if not isinstance(plan.objective, RiskParity):
        unused = f"--objective {plan.objective.name} makes no use of risk_budget; risk-parity does."
        return (unused,) if getattr(plan.strategy.mandate, "risk_budget", None) else ()
    return (_OF_SHORTFALL,) if isinstance(plan.model, ScenarioModel) else ()
