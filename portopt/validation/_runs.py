"""Every figure and test of one run of a backtest."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators import Array
from portopt._wording import listed
from portopt.data import is_daily
from portopt.risk import NO_RELATIVE_LIMIT, absolute_limit
from portopt.validation import _two_sided
from portopt.validation._assess import NO_STRESSED_VAR, TEST_MEANINGS, assess
from portopt.validation._base import Outcome
from portopt.validation._capital import capital_obstacle
from portopt.validation._record import Record
from portopt.validation._supervision import relative_limit_breaches, short_history

#: What each VaR's columns start with.
PREFIXES = {"model": "", "calibrated": "calibrated_"}
_RELATIVE = (
    "VaR is of the return over the benchmark's, and so are its zones and capital. Stressed VaR "
    "and the 20% fund limit are for a total return, and are left out."
)


@dataclass(frozen=True)
class JudgedRun:
    """One run's share of each table. ``tail_figures`` and ``tails`` are for two-sided tests."""

    figures: dict[str, Any]
    tests: list[dict[str, Any]]
    stress: pd.DataFrame | None
    notes: list[str]
    tail_figures: dict[str, Any]
    tails: str | None


def describe_tests(tests: Mapping[str, Outcome]) -> dict[str, dict[str, Any]]:
    meanings = TEST_MEANINGS | _two_sided.MEANINGS
    return {name: asdict(outcome) | {"meaning": meanings[name]} for name, outcome in tests.items()}


def series_of(record: Record) -> Iterator[tuple[str, Array, Array, Array]]:
    """Yield the name, outcomes, VaR and expected shortfall of each VaR that a run has."""
    yield "model", record.outcomes, record.var, record.expected_shortfall
    if not np.isnan(record.calibrated_var).all():
        shortfall = record.calibrated_expected_shortfall
        yield "calibrated", record.calibrated_outcomes, record.calibrated_var, shortfall


def judge_run(
    record: Record,
    periods_per_year: float,
    lookback: int,
    seed: int,
    value: float | None,
    two_sided: bool,
) -> JudgedRun:
    p, daily, relative = 1 - record.confidence, is_daily(periods_per_year), record.is_relative
    stressed = None
    if capital_obstacle(p, daily, lookback) is None and not relative:
        from portopt.validation._stressed_var import stressed_var

        stressed = stressed_var(record.history, record.rows, record.weights, record.first_rows)
    figures, tests, assessments = dict(record.keys), {}, {}
    for series, outcomes, var, shortfall in series_of(record):
        found = assessments[series] = assess(
            outcomes,
            var,
            record.confidence,
            expected_shortfall=shortfall,
            stressed_var=stressed,
            lookback=lookback,
            daily=daily,
            seed=seed,
        )
        tests[series] = found.tests
        own: dict[str, Any] = found.figures | _p_values(found.tests)
        if relative:
            own["fund_limit_breaches"] = None
        if record.reference_var is not None:
            breaches = None if relative else relative_limit_breaches(var, record.reference_var)
            own["relative_limit_breaches"] = breaches
        if value is not None:
            for name in ("mean_var", "capital", "mean_capital"):
                own[f"{name}_money"] = None if own[name] is None else own[name] * value
        figures |= {PREFIXES[series] + name: figure for name, figure in own.items()}

    notes, stress = list(assessments["model"].notes), None
    if relative:
        notes = [*(note for note in notes if note != NO_STRESSED_VAR), _RELATIVE]
        if record.reference_var is not None:
            notes.append(NO_RELATIVE_LIMIT)
    short = short_history(record.window, periods_per_year, record.mean_lag)
    if short and daily and absolute_limit(record.confidence):
        notes.append(short)
    if stressed is not None and (charge := assessments["model"].capital) is not None:
        columns = {"stressed_var": stressed, "stressed_capital": charge.stressed_capital}
        stress = pd.DataFrame({"date": record.dates, **record.keys, **columns})
        notes += _late_listings(record)
    tail_figures, tails = {}, None
    if two_sided:
        both = _two_sided.both_tails(record.outcomes, record.var, record.upper_bound, p)
        tests["model"] = tests["model"] | both.tests
        tail_figures, tails = both.figures | _p_values(both.tests), both.sentence
    rows = [
        record.keys | {"series": series, "test": name} | outcome
        for series, outcomes_by_test in tests.items()
        for name, outcome in describe_tests(outcomes_by_test).items()
    ]
    return JudgedRun(figures, rows, stress, notes, tail_figures, tails)


def _late_listings(record: Record) -> list[str]:
    if record.first_rows is None:
        return []
    late = np.flatnonzero((record.first_rows > 0) & record.weights.any(axis=0)).tolist()
    note = (
        f"Stressed VaR has a proxy for {listed(record.assets[at] for at in late)} before the first "
        "price: perfectly correlated with the rest of the portfolio, at a cautious estimate of its "
        "own volatility."
    )
    return [note] if late else []


def _p_values(tests: Mapping[str, Outcome]) -> dict[str, float | None]:
    return {f"{name}_p": outcome.p_value for name, outcome in tests.items()}
