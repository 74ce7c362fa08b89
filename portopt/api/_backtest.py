"""The walk-forward comparison of models."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError, PortoptError
from portopt.api import _options as check
from portopt.api._frontier import frontiers_of
from portopt.api._options import Options, with_mandate_defaults
from portopt.api._study import Study
from portopt.api._tasks import for_each_model, searches
from portopt.engine._calibration import TURNED_OFF, why_missing
from portopt.engine._calibration import calibrate as calibrated_var
from portopt.engine._equal_weight import equal_weight
from portopt.engine._panel import UNPRICED
from portopt.engine._today import first_row
from portopt.engine._walk import Run, walk
from portopt.results._backtest import Backtest
from portopt.results._frontiers import Frontiers
from portopt.risk._names import COMPARED_MODELS
from portopt.validation._daily import daily_table
from portopt.validation._evaluation import Record, evaluate


@with_mandate_defaults
def run_backtest(
    data: Any,
    *,
    model: Any = COMPARED_MODELS,
    confidence: Any = 0.99,
    start: Any = None,
    end: Any = None,
    weights: Any = None,
    rebalance: str = "daily",
    lookback: int = 250,
    objective: str = "max-ratio",
    min_return: float | str | None = None,
    max_var: float | str | None = None,
    var_from: str = "zero",
    risk_free: Any = None,
    expected_returns: Any = None,
    window: int | None = None,
    min_history: int = 500,
    as_of: Any = None,
    mandate: Any = None,
    reference: Any = None,
    value: float | None = None,
    exact: float | None = None,
    calibrate: bool = True,
    points: int = 50,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    input: str | None = None,
    percent: bool | None = None,
    assets: Any = None,
    reading: dict[str, Any] | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Each day, choose a portfolio and forecast its one-day VaR from earlier data alone.

    Parameters
    ----------
    start, end : date or str, optional
        The first and last day forecast. By default, from after 500 rows (or half of them, if
        there are under 1,000) to the last row.
    weights : mapping, Series, DataFrame or path, optional
        Hold these instead of optimising: one portfolio, or a table whose dates are the first days
        on which each row's weights are held.
    exact : float, optional
        Seconds to spend on each day's proof.

    The other parameters are those of `allocate` and `efficient_frontier`.
    """
    study = Study(data, Options.among(locals()))
    lookback, points = (
        check.whole("lookback", lookback, 1),
        check.whole("points", points, 1, 10_000),
    )
    rows = _rows(study, start, end)
    study.end_with(rows.stop)
    panel, size = study.panel, len(rows) * len(study.models) * len(study.confidences)
    runs, failures = for_each_model(
        study,
        partial(walk, panel, plan=study.plan, rows=rows),
        steps=len(rows),
        light=size * len(panel.assets) < (4_000 if searches(study) else 40_000),
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
        description="Walking forward",
    )
    records = [_record(study, label, run, calibrate, lookback) for (label, _), run in runs.items()]
    daily = pd.concat([record.daily for record in records], ignore_index=True)
    held = pd.DataFrame(np.concatenate([record.weights for record in records]), None, study.labels)
    benchmark = equal_weight(panel, study.plan, rows)
    first, last = panel.label(rows[0]), panel.label(rows[-1])
    trace = partial(_last_frontiers, study, points, jobs)
    return Backtest(
        daily=daily.astype({"exception": np.int64}),
        weights=pd.concat([daily[["date", "model", "confidence"]], held], axis=1),
        equal_weight=benchmark,
        contributions=_contributions(study, runs),
        failures=failures,
        context=study.context(start=first, end=last, lookback=lookback, value=study.value),
        _notes=(*_notes(study, runs, records, rows, calibrate), *study.notes),
        _evaluate=partial(
            evaluate, records, benchmark, panel, rows, lookback, study.seed, study.value
        ),
        _trace=trace if study.given is None else None,
    )


def _rows(study: Study, start: Any, end: Any) -> range:
    panel = study.panel
    stop = panel.rows if end is None else study.row(end, "right")
    if start is None:
        first = first_row(panel, study.plan)
        if first >= stop and study.given is None:
            first = panel.default_start(stop)
    else:
        first = study.first_forecast(start)
    span = f"The returns run from {panel.label(0)} to {panel.label(panel.rows - 1)}."
    if first >= stop:
        cause = "Too little history: there is" if start is None else "From --start on there is"
        raise InputError(f"{cause} no day to forecast. {span} Check --start and --end.")
    if study.plan.given is not None and np.isnan(study.plan.given[first, 0]):
        raise InputError(
            f"The weights begin on {study.given.index[0]:%Y-%m-%d}, after --start. Start then."
        )
    return range(first, stop)


def _record(study: Study, label: str, run: Run, calibrate: bool, lookback: int) -> Record:
    panel, returns = study.panel, run.returns(study.panel)
    calibrated = np.full(len(returns), np.nan)
    if calibrate:
        calibrated = calibrated_var(-returns, run.column("volatility"), run.confidence)
    figures = {
        "date": panel.index[run.rows.start : run.rows.stop],
        "model": label,
        "return": returns,
        "calibrated_var": calibrated,
        "status": [day.status for day in run.days],
        "note": [day.event for day in run.days],
        **{name: run.column(name) for name in ("var", "expected_shortfall", "turnover", "cost")},
    }
    table = daily_table(figures, run.confidence, lookback, panel.periods_per_year == 252)
    reference = None if study.plan.reference is None else run.column("reference_var")
    return Record(label, run.confidence, pd.DataFrame(table), run.column("weights"), reference)


def _contributions(study: Study, runs: dict[tuple[str, float], Run]) -> pd.DataFrame:
    rows = [
        (label, level, asset, weight, *shares[:2])
        for (label, level), run in runs.items()
        for asset, weight, shares in zip(
            study.panel.assets, run.days[-1].weights, run.contributions, strict=True
        )
    ]
    return pd.DataFrame(
        rows, columns=["model", "confidence", "asset", "weight", "var", "expected_shortfall"]
    )


def _notes(
    study: Study,
    runs: dict[tuple[str, float], Run],
    records: list[Record],
    rows: range,
    calibrate: bool,
) -> list[str]:
    """Say each thing once, with the models that it concerns and on how many days."""
    notes, said = [], dict[str, dict[str, int]]()
    for (label, level), run in runs.items():
        events = [(row, day.event) for row, day in zip(rows, run.days, strict=True) if day.event]
        if events:
            first, event = study.panel.label(events[0][0]), events[0][1]
            notes.append(
                f"{label} at {100 * level:g}% was held, fell back or had to trade on "
                f"{len(events):,} of {len(rows):,} days, first on {first}. {event}"
            )
        for note, days in Counter(note for day in run.days for note in day.notes).items():
            counts = said.setdefault(note, {})
            counts[label] = max(counts.get(label, 0), days)
    # Which asset had a holiday on which day would bury everything else.
    holidays = [note for note in said if note.startswith(UNPRICED)]
    for note, counts in said.items():
        if note not in holidays:
            most, alike = max(counts.values()), len(set(counts.values())) == 1
            who = "Every model" if len(counts) == len(study.models) > 1 else ", ".join(counts)
            when = "every day" if most == len(rows) else f"{most:,} of {len(rows):,} days"
            notes.append(f"{who}, on {'' if alike else 'up to '}{when}: {note}")
    if holidays:
        notes.append("An asset without a price on a day counts as unchanged until its next price.")
    if study.window is not None and rows.start < study.window:
        notes.append(f"The window grows from {rows.start:,} rows until it has {study.window:,}.")
    if not calibrate:
        return [*notes, TURNED_OFF]
    empty = [record for record in records if np.isnan(record["calibrated_var"][-1])]
    if len(empty) < len(records):
        notes.append("Calibrated VaR is empty while it learns: 250 days, or more above 99.6%.")
    return notes + list(dict.fromkeys(why_missing(x.confidence, len(rows) - 1) for x in empty))


def _last_frontiers(study: Study, points: int, jobs: int | None) -> Frontiers | str:
    """Return the frontiers after the last day forecast, or why there are none."""
    try:
        return frontiers_of(study, points, jobs, None, False)
    except PortoptError as error:
        return f"There are no frontiers for the last day: {error}"
