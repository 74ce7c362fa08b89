"""Let a frame from `read_returns` be recognised when it comes back.

pandas hands ``attrs`` on to ``frame * 100`` as readily as to a slice, so a mark alone proves
nothing. The record therefore holds some of the values, and counts only while they still match.
"""

import json
from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

from portopt.data.market._calendar import day_numbers, frequency
from portopt.data.market._market import DataWarning, MarketData, label, position

_KEY = "portopt"
_PROBES = 96
_WARNINGS = 100


@dataclass(frozen=True)
class Provenance:
    """What is still known of a frame. ``proven`` means that its values were seen to match."""

    proven: bool
    input: str | None
    percent: bool | None
    warnings: list[DataWarning]
    periods_per_year: int | None


def with_record(
    market: MarketData, input: str | None, percent: bool | None, periods: int | None
) -> pd.DataFrame:
    """Return the returns with their record: one string, which pandas copies at no cost."""
    frame = market.returns.copy(deep=False)
    values, probes = frame.to_numpy(), []
    for k, row in enumerate(np.unique(np.linspace(0, len(frame) - 1, _PROBES).astype(int))):
        if len(moving := np.flatnonzero(np.abs(values[row]) > 0)):
            at = moving[k % len(moving)]
            probes.append((label(frame.index[row]), frame.columns[at], values[row, at]))
    # Warnings about values are found again from the values, so they go last if space runs out.
    warnings = sorted(market.warnings, key=lambda w: w.kind in ("spike", "split", "jump"))
    record = {
        "probes": probes,
        "range": [np.nanmin(values), np.nanmax(values)],
        "input": input,
        "percent": percent,
        "periods": market.periods_per_year if periods else None,
        "frequency": _frequency(frame),
        "warnings": [astuple(warning) for warning in warnings[:_WARNINGS]],
    }
    frame.attrs = {**frame.attrs, _KEY: json.dumps(record)}
    return frame


def provenance(attrs: dict, frame: pd.DataFrame) -> Provenance | None:
    """Return the record in ``attrs``, unless the values of ``frame`` contradict it."""
    try:
        record = json.loads(attrs[_KEY])
        low, high = record["range"]
        probes = [(position(row), name, value) for row, name, value in record["probes"]]
        warnings = [DataWarning(*fields) for fields in record["warnings"]]
    except (KeyError, TypeError, ValueError):
        return None
    values = frame.to_numpy()
    rows = frame.index.get_indexer([probe[0] for probe in probes])
    columns = frame.columns.get_indexer([probe[1] for probe in probes])
    seen = (rows >= 0) & (columns >= 0)
    expected = np.array([probe[2] for probe in probes])[seen]
    if (values[rows[seen], columns[seen]] != expected).any():
        return None
    if np.nanmin(values) < low or np.nanmax(values) > high:
        return None
    warnings = [
        warning
        for warning in warnings
        if (warning.asset is None or warning.asset in frame.columns)
        and (warning.date is None or position(warning.date) in frame.index)
    ]
    # Every fifth row of a frame has its values, but not its number of rows a year.
    periods = record.get("periods") if record.get("frequency") == _frequency(frame) else None
    return Provenance(
        bool(seen.any()), record.get("input"), record.get("percent"), warnings, periods
    )


def _frequency(frame: pd.DataFrame) -> int | None:
    return frequency(day_numbers(frame.index)) if frame.index.dtype.kind == "M" else None
