"""A portfolio's losses in past crises, in its own worst stretches, and in shocks."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimators import Array
from portopt._errors import InputError, suggest
from portopt._wording import counted
from portopt.api._calls import Call, public_call
from portopt.data import parse_day
from portopt.engine import AdjustedForecast, Forecaster, blame_input
from portopt.inputs import GRACE
from portopt.results import Stress
from portopt.risk import CRISES, factors_of, held_through, shocked, worst_stretch
from portopt.strategy import check
from portopt.study import Known, Reader, Study, measured, study_of

#: A day, a week, a month, a quarter and a year of trading days; or as many rows of other data.
_STRETCHES, _OTHER_STRETCHES = (1, 5, 21, 63, 252), (1, 4, 12)


@public_call("stress", "weights")
def stress_test(data: Any, call: Call) -> Stress:
    """Hold a portfolio through the crises that the data covers, its worst stretches, and more.

    Give it as ``weights`` or as ``holdings``. It is bought at the close before each period.
    """
    request, (label, strategy) = call.request, call.only
    if request.holdings is not None and strategy.weights is not None:
        raise InputError("A stress test is of one portfolio. Give --weights or --holdings.")
    reader, shocks = Reader(data, request), _shocks(request.shock)
    watched = tuple(name for name in shocks if name in reader.known)
    request, strategy = measured(reader, request, strategy)
    study = study_of(reader, request, label, strategy, Known(watched=watched))
    weights = study.plan.inputs.on(study.plan.panel.rows).fixed_weights
    assert weights is not None
    asked = []
    for period in _periods(request.period):
        scenario, warnings = _period(study, weights, period)
        asked.append(scenario)
        study = study.warned(*warnings)
    if shocks:
        asked.append(_shock(study, weights, shocks, reader.known))
    stress = history_of(study, weights)
    return replace(stress, scenarios=asked + stress.scenarios, notes=stress.notes + study.notes)


def history_of(study: Study, weights: Array) -> Stress:
    """Return the crises and the worst stretches of ``weights``, which cover the panel's assets."""
    panel, notes = study.plan.panel, []
    scenarios = list(_crises(study, weights))
    if not scenarios:
        notes.append("The data covers none of the named crises day by day.")
    unit = "day" if study.market.daily else "row"
    for length in _STRETCHES if study.market.daily else _OTHER_STRETCHES:
        if 2 * length <= panel.rows:
            first = worst_stretch(panel.returns, weights, length)
            name = f"Worst {unit if length == 1 else counted(length, unit)}"
            scenarios.append(_held(study, weights, name, "worst", range(first, first + length)))
    if any(scenario["missing"] for scenario in scenarios):
        notes.append("An asset without data counts as unchanged, which understates that loss.")
    return Stress(
        as_of=panel.label(panel.rows - 1),
        weights=study.by_asset(weights, "weight"),
        scenarios=scenarios,
        value=study.value,
        notes=tuple(notes),
        context=study.context,
    )


def _crises(study: Study, weights: Array) -> Iterator[Mapping[str, Any]]:
    panel = study.plan.panel
    if panel.dates is None or not study.market.daily:
        return
    for name, (start, end) in CRISES.items():
        if panel.label(0) <= start and end <= panel.label(panel.rows - 1):
            rows = range(study.row(start, "left"), study.row(end, "right"))
            if panel.priced[rows.start : rows.stop, weights > 0].any():
                yield _held(study, weights, name, "crisis", rows)


def _held(study: Study, weights: Array, name: str, kind: str, rows: range) -> Mapping[str, Any]:
    panel, span = study.plan.panel, slice(rows.start, rows.stop)
    shares = held_through(panel.returns[span], weights)
    absent = (panel.first > rows.start) | ~panel.priced[span].any(axis=0)
    absent |= panel.days_without_price[[rows.start, rows.stop]].max(axis=0) > GRACE
    return _scenario(study, name, kind, shares, absent & (weights > 0)) | {
        "start": panel.label(rows[0]),
        "end": panel.label(rows[-1]),
    }


def _scenario(study: Study, name: str, kind: str, shares: Array, missing: Any) -> dict[str, Any]:
    return {
        "name": name,
        "kind": kind,
        "start": None,
        "end": None,
        "return": float(shares.sum()),
        "contributions": study.by_asset(shares, "contribution"),
        "missing": tuple(study.labels[at] for at in np.flatnonzero(missing)),
    }


def _periods(periods: Any) -> list[tuple[Any, Any]]:
    listed = [] if periods is None else check.as_list(periods)
    is_pair = isinstance(periods, tuple) and len(listed) == 2
    if is_pair and all(len(check.as_list(x)) == 1 and ":" not in str(x)[:11] for x in listed):
        listed = [periods]
    pairs = [x.split(":") if isinstance(x, str) else check.as_list(x) for x in listed]
    for period, pair in zip(listed, pairs, strict=True):
        if len(pair) != 2 or "" in pair:
            raise InputError(f"--period is START:END, as in 2020-02-20:2020-03-23; got {period!r}.")
    return [(start, end) for start, end in pairs]


def _period(
    study: Study, weights: Array, period: tuple[Any, Any]
) -> tuple[Mapping[str, Any], list[str]]:
    """Return the scenario, and a warning if its rows span other days than those asked for."""
    panel = study.plan.panel
    if panel.dates is None:
        raise InputError("--period needs dates, and the data has none. Add a date column.")
    start, end = map(parse_day, period)
    name = f"{start:%Y-%m-%d} to {end:%Y-%m-%d}"
    if end < start:
        raise InputError(f"--period {name} ends before it starts. Swap the dates.")
    # A period may begin on the day of the first price, and end on the weekend after the last.
    step = pd.offsets.BDay(1) if study.market.daily else panel.index[1] - panel.index[0]
    rows = range(study.row(start, "left"), study.row(end, "right"))
    if start < panel.index[0] - step or end >= panel.index[-1] + step:
        raise InputError(
            f"--period {name} is not covered by the data, whose returns run from {panel.label(0)} "
            f"to {panel.label(panel.rows - 1)}. Choose days within it, or give more history."
        )
    if not rows:
        raise InputError(
            f"--period {name} is not covered by the data, which has no row within it. Widen it, "
            "or give daily data."
        )
    scenario = _held(study, weights, name, "period", rows)
    if study.market.daily:
        return scenario, []
    prices, last = study.market.prices, panel.index[rows[-1]]
    stamps = panel.index.insert(0, panel.index[0] - step) if prices is None else prices.index
    bought, weekday = stamps[rows.start], pd.offsets.BDay(1)
    if start <= bought + weekday and end < last + weekday:
        return scenario, []
    return scenario, [
        f"--period {name} cuts through rows of the data, which is not daily. Its return runs from "
        f"the row of {bought:%Y-%m-%d} to that of {last:%Y-%m-%d}; give daily data for those days."
    ]


def _shocks(shocks: Any) -> dict[str, float]:
    if isinstance(shocks, Mapping | pd.Series):
        pairs = [(str(name), move) for name, move in shocks.items()]
    else:
        texts = [] if shocks is None else check.as_list(shocks)
        pairs = [(name.strip(), move) for name, _, move in (str(x).rpartition("=") for x in texts)]
    found: dict[str, float] = {}
    for name, move in pairs:
        if not name:
            raise InputError(f"--shock is ASSET=MOVE, as in SPY=-20%; got {move!r}.")
        if name in found:
            raise InputError(f"--shock names {name!r} twice. Give each asset one move.")
        found[name] = check.number("shock", move)
        if found[name] < -1 or (found[name] > 1 and "%" not in str(move)):
            raise InputError(
                f"--shock {name}={move} would be a move of {100 * found[name]:g}%. Write a fall of "
                "a fifth as -20% or -0.2."
            )
    return found


def _shock(
    study: Study, weights: Array, shocks: dict[str, float], assets: Collection[str]
) -> Mapping[str, Any]:
    panel = study.plan.panel
    named = np.array([shocks.get(name, np.nan) for name in panel.assets])
    day, forecaster = study.plan.inputs.on(panel.rows), Forecaster(study.plan.model, strict=True)
    involved = (weights > 0) | ~np.isnan(named)
    with blame_input():
        forecast = forecaster.forecast(day, day.modelled | day.over_series(~np.isnan(named)))
    factors = getattr(factors_of(forecast), "names", ())
    for name in shocks:
        if name in assets and name in factors:
            raise InputError(f"--shock names {name!r}, both an asset and a factor. Rename one.")
        if name not in assets and name not in factors:
            other = "or among the factors" if factors else "(a factor needs --model factor-t)"
            raise InputError(
                f"--shock names {name!r}, which is not in the data {other}. "
                f"{suggest(name, [*factors, *assets])}"
            )
    of_factors = {name: move for name, move in shocks.items() if name in factors}
    adjusted = AdjustedForecast(day, study.plan.goal, forecast, forecaster.universe, held=weights)
    moves = np.zeros(len(weights))
    moves[involved] = shocked(
        adjusted.forecast_of(day.over_series(involved)), named[involved], of_factors
    )
    name = ", ".join(f"{name} {100 * move:+g}%" for name, move in shocks.items())
    return _scenario(study, name, "shock", weights * moves + 0.0, [])
