"""Lays out a book's entries as tables, with their exceptions, zones and capital."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from portopt._wording import listed
from portopt.book._records import Contents, Entry
from portopt.results._base import Context, plain
from portopt.results._history import History
from portopt.validation._assess import capital_obstacle
from portopt.validation._capital import AVERAGED_DAYS
from portopt.validation._daily import daily_table


def history_of(contents: Contents, lookback: int = 250) -> History:
    entries, last = contents.entries, contents.entries[-1]
    periods = last.settings["periods_per_year"]
    # Exceptions at one confidence say nothing of another, so a change restarts the count.
    spells = [list(spell) for _, spell in groupby(entries, key=lambda entry: entry.confidence)]
    tables = [_daily(spell, lookback, periods == 252) for spell in spells]
    daily = pd.concat(tables, ignore_index=True)
    weights = pd.concat(
        [
            pd.DataFrame([entry.day.weights for entry in spell], columns=assets)
            for assets, spell in groupby(entries, key=lambda entry: entry.assets)
        ],
        ignore_index=True,
    )
    notes = [capital_obstacle(1 - last.confidence, periods == 252, lookback)]
    if notes[0] is None and len(spells[-1]) < AVERAGED_DAYS:
        notes.append(
            f"Capital needs {AVERAGED_DAYS} days of VaR, and the book has {len(spells[-1])}."
        )
    if len(spells) > 1:
        notes.append(
            f"Zones and capital count from {spells[-1][0].as_of}, with the new confidence."
        )
    if reconstructed := sum(entry.reconstructed for entry in entries):
        notes.append(f"{reconstructed:,} of {len(entries):,} days were reconstructed afterwards.")
    if revised := [
        entry.outcome[0] for entry in entries if entry.outcome and entry.revised is not None
    ]:
        notes.append(
            f"The data for {listed(revised)} changed after it was scored. The outcomes stand as "
            "first scored, with revised_return beside them."
        )
    return History(
        daily=daily,
        weights=pd.concat([daily[["as_of", "date"]], weights.fillna(0.0)], axis=1),
        changes=_changes(entries),
        standing=plain(_standing(daily, tables[-1], lookback)),
        notes=tuple(filter(None, notes)),
        context=Context({**last.settings, "lookback": lookback}, periods_per_year=periods),
    )


def _daily(entries: Sequence[Entry], lookback: int, daily: bool) -> pd.DataFrame:
    def numbers(values: Any) -> np.ndarray:
        return np.array(list(values), dtype=np.float64)

    figures = {
        "date": pd.to_datetime([x.outcome and x.outcome[0] for x in entries], format="%Y-%m-%d"),
        "model": [x.settings["model"][0] for x in entries],
        "return": numbers(x.outcome and x.outcome[1] for x in entries),
        "calibrated_var": numbers(x.calibrated_var for x in entries),
        "status": [x.day.status for x in entries],
        "note": [x.day.event for x in entries],
        **{
            name: numbers(getattr(x.day, name) for x in entries)
            for name in ("var", "expected_shortfall", "turnover", "cost")
        },
    }
    return pd.DataFrame(
        {
            "as_of": pd.to_datetime([x.as_of for x in entries], format="%Y-%m-%d"),
            **daily_table(figures, entries[0].confidence, lookback, daily),
            "expected_return": [x.day.expected_return - x.day.cost for x in entries],
            "revised_return": numbers(x.revised for x in entries),
            "reconstructed": [x.reconstructed for x in entries],
            "version": [x.version for x in entries],
            "fingerprint": [x.fingerprint for x in entries],
        }
    )


def _changes(entries: Sequence[Entry]) -> pd.DataFrame:
    rows = []
    before: Mapping[str, Any] = {}
    for entry in entries:
        if entry.settings is not before:
            rows += [
                (entry.as_of, key, ", ".join(map(str, x)) if isinstance(x, list) else str(x))
                for key, x in sorted(entry.settings.items())
                if before.get(key) != x
            ]
            before = entry.settings
    return pd.DataFrame(rows, columns=["as_of", "setting", "value"])


def _standing(daily: pd.DataFrame, spell: pd.DataFrame, lookback: int) -> dict[str, Any]:
    standing: dict[str, Any] = {"days": len(daily)}
    for prefix in ("", "calibrated_"):
        known = spell[spell[f"{prefix}var"].notna()]
        current = pd.notna(spell[f"{prefix}var"].iloc[-1])
        recent = known[f"{prefix}exception"].iloc[-lookback - 1 : -1].sum()
        standing[f"{prefix}recent_exceptions"] = recent if current else None
        standing[f"{prefix}zone"] = spell[f"{prefix}zone"].iloc[-1]
        standing[f"{prefix}capital"] = spell[f"{prefix}capital"].iloc[-1]
    names = ["date", "return", "var", "calibrated_var", "exception", "calibrated_exception"]
    return standing | {"last_outcome": daily[names].iloc[-2] if len(daily) > 1 else None}
