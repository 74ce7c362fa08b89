"""Gathers the statistics of a backtest's runs into tables."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from portopt.results._evaluation import Evaluation
from portopt.validation._assess import TEST_MEANINGS, Assessment, assess, capital_obstacle
from portopt.validation._base import Array
from portopt.validation._capital import is_daily, relative_limit_breaches
from portopt.validation._compare import compare
from portopt.validation._performance import performance
from portopt.validation._record import Record

_CALIBRATED = ", calibrated"


def describe_tests(assessment: Assessment) -> dict[str, dict[str, Any]]:
    return {
        name: asdict(outcome) | {"meaning": TEST_MEANINGS[name]}
        for name, outcome in assessment.tests.items()
    }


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
    daily = is_daily(periods_per_year)
    summary, tests, results, stress = [], [], [], []
    said: dict[str, list[Record]] = {}

    for record in records:
        stressed = None
        if capital_obstacle(1 - record.confidence, daily, lookback) is None:
            from portopt.validation._stressed_var import stressed_var

            stressed = stressed_var(record.history, record.rows, record.weights)
        row = dict(record.keys)
        for series, assessment in _assessments(record, stressed, lookback, daily, seed):
            row |= _figures(record, series, assessment, value)
            tests += [
                record.keys | {"series": series, "test": name} | outcome
                for name, outcome in describe_tests(assessment).items()
            ]
            if series == "model":
                for note in assessment.notes:
                    said.setdefault(note, []).append(record)
            if series == "model" and assessment.capital is not None:
                total = assessment.capital.stressed_capital
                figures = {"stressed_var": stressed, "stressed_capital": total}
                stress.append(pd.DataFrame({"date": record.dates, **record.keys, **figures}))
        results.append(
            record.keys
            | performance(
                record.returns, record.cost, record.turnover, record.rates, periods_per_year
            )
        )
        summary.append(row | results[-1] | _disruptions(record))
    results.append(
        {"model": "equal weight", "confidence": np.nan}
        | performance(
            equal_weight["return"],
            equal_weight["cost"],
            equal_weight["turnover"],
            records[0].rates,
            periods_per_year,
        )
    )
    comparison, verdict, recommended = _compare(records, lookback, daily, seed)
    notes = [_attributed(note, concerned, records) for note, concerned in said.items()]
    if stress:
        notes.append("Capital follows the Basel VaR rules. Full FRTB capital is out of scope.")
    columns = ["date", "model", "confidence", "stressed_var", "stressed_capital"]
    return Evaluation(
        summary=pd.DataFrame(summary),
        tests=pd.DataFrame(tests),
        comparison=comparison,
        performance=pd.DataFrame(results),
        differences=pd.DataFrame(),
        active_weights=pd.DataFrame(),
        stress=pd.concat(stress, ignore_index=True) if stress else pd.DataFrame(columns=columns),
        verdict=verdict,
        recommended=recommended,
        notes=tuple(notes),
    )


def _attributed(note: str, concerned: Sequence[Record], records: Sequence[Record]) -> str:
    """Say which runs a note is about, unless it is about all of them."""
    if len(concerned) == len(records):
        return note
    levels = dict.fromkeys(record.confidence for record in concerned)
    if len(concerned) == sum(record.confidence in levels for record in records):
        return f"At {' and '.join(f'{100 * level:g}%' for level in levels)}: {note}"
    return f"{'; '.join(f'{x.label} at {100 * x.confidence:g}%' for x in concerned)}: {note}"


def _assessments(
    record: Record, stressed: Array | None, lookback: int, daily: bool, seed: int
) -> Iterator[tuple[str, Assessment]]:
    options: dict[str, Any] = {"stressed_var": stressed, "lookback": lookback, "daily": daily}
    returns, shortfall = record.outcomes, record.expected_shortfall
    yield (
        "model",
        assess(
            returns,
            record.var,
            record.confidence,
            expected_shortfall=shortfall,
            seed=seed,
            **options,
        ),
    )
    if not np.isnan(calibrated := record.calibrated_var).all():
        yield (
            "calibrated",
            assess(record.calibrated_outcomes, calibrated, record.confidence, seed=seed, **options),
        )


def _figures(
    record: Record, series: str, assessment: Assessment, value: float | None
) -> dict[str, Any]:
    prefix = "" if series == "model" else "calibrated_"
    figures = assessment.figures | {
        f"{name}_p": outcome.p_value for name, outcome in assessment.tests.items()
    }
    if record.reference_var is not None:
        var = getattr(record, f"{prefix}var")
        figures["relative_limit_breaches"] = relative_limit_breaches(var, record.reference_var)
    if value is not None:
        for name in ("mean_var", "capital", "mean_capital"):
            figure = figures[name]
            figures[f"{name}_money"] = None if figure is None else figure * value
    return {prefix + name: figure for name, figure in figures.items()}


def _disruptions(record: Record) -> dict[str, int]:
    return {"held_days": int(record.held.sum()), "fallback_days": int(record.fell_back.sum())}


def _compare(
    records: Sequence[Record], lookback: int, daily: bool, seed: int
) -> tuple[pd.DataFrame, dict[float, tuple[str, ...]], dict[float, str | None]]:
    tables, verdict, recommended = [], {}, {}
    for confidence in dict.fromkeys(record.confidence for record in records):
        runs, keys = {}, []
        for record in (record for record in records if record.confidence == confidence):
            runs[record.label] = record.outcomes, record.var
            keys.append(record.keys | {"series": "model"})
            # A calibrated VaR that has only just begun would cut every run's days to a few.
            if np.count_nonzero(~np.isnan(record.calibrated_var)) >= 250:
                runs[record.label + _CALIBRATED] = record.calibrated_outcomes, record.calibrated_var
                keys.append(record.keys | {"series": "calibrated"})
        compared = compare(runs, confidence, lookback=lookback, daily=daily, seed=seed)
        tables.append(pd.concat([pd.DataFrame(keys), compared.table.reset_index()], axis=1))
        verdict[confidence], recommended[confidence] = compared.verdict, compared.recommended
    return pd.concat(tables, ignore_index=True), verdict, recommended
