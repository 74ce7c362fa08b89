"""Gathers the statistics of a backtest's runs into tables and verdicts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators import Array
from portopt._notes import Note
from portopt._wording import counted, period_name
from portopt.account import after_costs
from portopt.data import is_daily
from portopt.results import Evaluation, Findings, main_level
from portopt.validation._base import exceptions_of, first_known
from portopt.validation._bootstrap import COLUMNS, Resamples, differences
from portopt.validation._capital import YEAR
from portopt.validation._compare import Comparison, compare
from portopt.validation._investing import ACTIVE_FIGURES, BENCHMARK, EQUAL_WEIGHT, Investing
from portopt.validation._limits import cap_figures
from portopt.validation._performance import active_results, performance, return_for_var
from portopt.validation._record import Record
from portopt.validation._runs import PREFIXES, JudgedRun, judge_run, series_of
from portopt.validation._supervision import (
    DESK_NEEDS_BOTH,
    desk_test,
    is_desk_level,
    long_year,
    short_history,
    year_of,
)
from portopt.validation._verdict import CALIBRATED, names_of

_STRESS = ["date", "model", "confidence", "stressed_var", "stressed_capital"]
_ACTIVE_WEIGHTS = [
    "model",
    "confidence",
    "asset",
    "weight",
    "benchmark_weight",
    "active_weight",
    "mean_active_weight",
]


@dataclass(frozen=True)
class _Portfolio:
    """What a run or a yardstick earned."""

    returns: Array
    cost: Array
    turnover: Array
    rates: Array
    benchmark: Array | None

    @property
    def net(self) -> Array:
        return after_costs(self.returns, self.cost)

    def yearly(self, periods: float) -> dict[str, Any]:
        return performance(self.returns, self.cost, self.turnover, self.rates, periods)

    def realised(self, p: float, periods: float) -> dict[str, Any]:
        figures = return_for_var(self.net, self.rates, p)
        if self.benchmark is not None:
            figures |= active_results(self.net, self.benchmark, periods)
            active = return_for_var(self.net - self.benchmark, 0 * self.rates, p)
            figures |= {ACTIVE_FIGURES[name]: figure for name, figure in active.items()}
        return figures


def evaluate(
    records: Sequence[Record],
    equal_weight: pd.DataFrame,
    *,
    periods_per_year: float,
    lookback: int,
    seed: int,
    value: float | None = None,
    two_sided: bool = False,
) -> Evaluation:
    """Judge each run, and compare those of each confidence.

    ``equal_weight`` has that portfolio's ``return``, ``cost`` and ``turnover`` on the same days.
    """
    periods, daily = periods_per_year, is_daily(periods_per_year)
    period = period_name(periods)
    judged = {x: judge_run(x, periods, lookback, seed, value, two_sided) for x in records}
    if daily:
        _decide_desk_tests(judged)
    runs = {
        x: _Portfolio(x.returns, x.cost, x.turnover, x.rates, x.benchmark_returns) for x in records
    }
    yardsticks = _yardsticks(records, equal_weight)
    resamples = Resamples(len(equal_weight), seed)
    comparisons, gaps, findings, recommended = [], [], {}, {}
    for level in dict.fromkeys(record.confidence for record in records):
        peers = [record for record in records if record.confidence == level]
        table, compared, left_out = _compare(peers, lookback, daily, seed, period)
        investing = _investing({x: runs[x] for x in peers}, yardsticks, resamples, periods, period)
        chosen = table[table["label"] == compared.recommended]
        chosen = chosen if len(chosen) else table.nsmallest(1, "accuracy_rank")
        findings[level] = Findings(
            conclusion=compared.conclusion,
            margin=compared.margin,
            ranked_by=investing.ratio,
            invested=investing.of_run(chosen["model"].iloc[0]),
            capped=investing.capped,
            limits=tuple(investing.limits()),
            leads=tuple(investing.leads()),
            tails={x.label: tails for x in peers if (tails := judged[x].tails)},
            details=(*compared.findings, *left_out),
        )
        recommended[level] = compared.recommended
        comparisons.append(table)
        gaps.append(investing.differences.assign(confidence=level)[["confidence", *COLUMNS]])

    stress = [run.stress for run in judged.values() if run.stress is not None]
    scoped = _scoped_notes(judged)
    notes = list(scoped.values())
    if daily and (note := long_year(periods)):
        notes.append(note)
    if stress:
        notes.append("Capital follows the Basel VaR rules. Full FRTB capital is out of scope.")
    # Of these notes, only a history of under a year calls for action.
    too_short = {short_history(x.window, periods) for x in records if x.window < year_of(periods)}
    pressing = {shown for note, shown in scoped.items() if note in too_short}
    return Evaluation(
        summary=_summary(judged, runs, periods),
        tests=pd.DataFrame([row for run in judged.values() for row in run.tests]),
        comparison=pd.concat(comparisons, ignore_index=True),
        performance=_performance(runs, yardsticks, periods),
        stress=pd.concat(stress, ignore_index=True) if stress else pd.DataFrame(columns=_STRESS),
        differences=pd.concat(gaps, ignore_index=True),
        active_weights=_active_weights(records),
        findings=findings,
        recommended=recommended,
        notes=tuple(Note(text, routine=text not in pressing) for text in notes),
    )


def _yardsticks(records: Sequence[Record], equal_weight: pd.DataFrame) -> dict[str, _Portfolio]:
    """Return each distinct benchmark, which trades for nothing, and then equal weight."""
    rates, free = records[0].rates, np.zeros(len(equal_weight))
    benchmarks: dict[str, Array] = {}
    for record in records:
        returns = record.benchmark_returns
        if returns is not None and not any(np.array_equal(returns, x) for x in benchmarks.values()):
            benchmarks[f"{BENCHMARK} of {record.label}"] = returns
    if len(benchmarks) == 1:
        benchmarks = {BENCHMARK: benchmarks.popitem()[1]}
    returns, cost, turnover = equal_weight[["return", "cost", "turnover"]].to_numpy().T
    return {label: _Portfolio(x, free, free, rates, None) for label, x in benchmarks.items()} | {
        EQUAL_WEIGHT: _Portfolio(returns, cost, turnover, rates, benchmarks.get(BENCHMARK))
    }


def _investing(
    runs: Mapping[Record, _Portfolio],
    yardsticks: Mapping[str, _Portfolio],
    resamples: Resamples,
    periods: float,
    period: str,
) -> Investing:
    """Compare what the ``runs`` of one confidence earned, among themselves and with yardsticks."""
    first = next(iter(runs))
    p = 1 - first.confidence
    portfolios = {record.label: run for record, run in runs.items()} | dict(yardsticks)
    net = {label: x.net for label, x in portfolios.items()}
    results = {label: x.yearly(periods) | x.realised(p, periods) for label, x in portfolios.items()}
    for record in runs:
        results[record.label] |= cap_figures(record)
    gaps = differences(net, first.rates, p, periods, resamples)
    relative = BENCHMARK in net and all(record.is_relative for record in runs)
    if relative:
        active = {label: x - net[BENCHMARK] for label, x in net.items() if label != BENCHMARK}
        more = differences(active, 0 * first.rates, p, periods, resamples)
        more["figure"] = more["figure"].map(ACTIVE_FIGURES)
        gaps = pd.concat([gaps, more.dropna(subset="figure")], ignore_index=True)
    return Investing([record.label for record in runs], results, net, gaps, p, period, relative)


def _decide_desk_tests(judged: Mapping[Record, JudgedRun]) -> None:
    """Give a strategy's rows at 99% and 97.5% the one result that the two decide together."""
    at_desk_levels = [record for record in judged if is_desk_level(1 - record.confidence)]
    for record in at_desk_levels:
        pair = [other for other in at_desk_levels if other.label == record.label]
        for series, *_ in series_of(record):
            hits = {
                1 - other.confidence: exceptions_of(outcomes, var)[first_known(var) :]
                for other in pair
                for name, outcomes, var, _ in series_of(other)
                if name == series
            }
            judged[record].figures[f"{PREFIXES[series]}frtb_desk_pass"] = desk_test(hits)
        if len(pair) > 1:
            judged[record].notes.remove(DESK_NEEDS_BOTH)


def _compare(
    peers: Sequence[Record], lookback: int, daily: bool, seed: int, period: str
) -> tuple[pd.DataFrame, Comparison, list[str]]:
    """Return the ranking of the runs' VaRs, their `Comparison`, and why any is not in it."""
    runs, keys, left_out = {}, [], []
    for record in peers:
        for series, outcomes, var, _ in series_of(record):
            known = int(np.count_nonzero(~np.isnan(var)))
            # A calibrated VaR that has only just begun would cut every run's days to a few.
            if known < min(YEAR, var.size):
                left_out.append(
                    f"Calibrated VaR is not compared: it has {counted(known, period)} of the "
                    f"{YEAR} needed."
                )
                continue
            runs[record.label + CALIBRATED * (series == "calibrated")] = outcomes, var
            keys.append(record.keys | {"series": series})
    level = peers[0].confidence
    compared = compare(runs, level, lookback=lookback, daily=daily, seed=seed, period=period)
    table = pd.concat([pd.DataFrame(keys), compared.table.reset_index()], axis=1)
    return table, compared, list(dict.fromkeys(left_out))


def _summary(
    judged: Mapping[Record, JudgedRun], runs: Mapping[Record, _Portfolio], periods: float
) -> pd.DataFrame:
    # Each part is laid out alone, so that a column which the first run lacks keeps its place.
    parts = [
        [judged[x].figures for x in runs],
        [run.yearly(periods) for run in runs.values()],
        [{"held_days": int(x.held.sum()), "fallback_days": int(x.fell_back.sum())} for x in runs],
        [cap_figures(x) for x in runs],
        [run.realised(1 - x.confidence, periods) for x, run in runs.items()],
        [judged[x].tail_figures for x in runs],
    ]
    return pd.concat(map(pd.DataFrame, parts), axis=1)


def _performance(
    runs: Mapping[Record, _Portfolio], yardsticks: Mapping[str, _Portfolio], periods: float
) -> pd.DataFrame:
    """Equal weight and each benchmark have one row, whose VaR is at the main confidence."""
    main = main_level(record.confidence for record in runs)
    rows = [(record.keys, run, record.confidence) for record, run in runs.items()]
    rows += [({"model": label, "confidence": np.nan}, x, main) for label, x in yardsticks.items()]
    table = pd.DataFrame(
        [keys | x.yearly(periods) | x.realised(1 - level, periods) for keys, x, level in rows]
    )
    promises = [np.nan if x.expected_return is None else x.expected_return.mean() for x in runs]
    return table.assign(
        promised_return=pd.Series(promises) * periods,
        delivered_return=[x.net.mean() * periods for _, x, _ in rows],
    )


def _active_weights(records: Sequence[Record]) -> pd.DataFrame:
    rows: list[tuple[Any, ...]] = []
    for record in records:
        if (theirs := record.benchmark_weights) is not None:
            active = record.weights - theirs
            columns = record.assets, record.weights[-1], theirs[-1], active[-1], active.mean(axis=0)
            rows += [(record.label, record.confidence, *row) for row in zip(*columns, strict=True)]
    return pd.DataFrame(rows, columns=_ACTIVE_WEIGHTS)


def _scoped_notes(judged: Mapping[Record, JudgedRun]) -> dict[str, str]:
    """Map each note to a sentence that says which runs it is about, unless it is about all."""
    concerned: dict[str, list[Record]] = {}
    for record, run in judged.items():
        for note in run.notes:
            concerned.setdefault(note, []).append(record)
    notes = {}
    for note, records in concerned.items():
        levels = dict.fromkeys(record.confidence for record in records)
        if len(records) == len(judged):
            notes[note] = note
        elif len(records) == sum(record.confidence in levels for record in judged):
            notes[note] = f"At {' and '.join(f'{100 * level:g}%' for level in levels)}: {note}"
        else:
            runs = names_of(f"{x.label} at {100 * x.confidence:g}%" for x in records)
            notes[note] = f"{runs}: {note}"
    return notes
