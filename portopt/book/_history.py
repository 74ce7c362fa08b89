"""Lays out a book's entries as tables, with their exceptions, zones and capital."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from estimators import Array
from portopt._notes import remarks
from portopt._vocabulary import Origin
from portopt._wording import counted, listed
from portopt.account import after_costs
from portopt.book._records import Contents, Entry
from portopt.data import is_daily
from portopt.engine import columns_of
from portopt.orders import CASH_ROW
from portopt.results import Context, History, plain
from portopt.validation import AVERAGED_DAYS, Days, cap_figures, capital_obstacle, daily_table


def history_of(contents: Contents, lookback: int = 250) -> History:
    entries, last = contents.entries, contents.entries[-1]
    periods = last.snapshot.periods_per_year
    # Exceptions at one confidence say nothing of another, so a change restarts the count.
    spells = [list(spell) for _, spell in groupby(entries, key=lambda x: x.snapshot.confidence)]
    days = [_days(spell) for spell in spells]
    tables = [_daily(*both, lookback, periods) for both in zip(spells, days, strict=True)]
    daily = pd.concat(tables, ignore_index=True)
    held = groupby(entries, key=lambda entry: entry.assets)
    frames = [
        pd.DataFrame([x.day.held.weights for x in spell], columns=names) for names, spell in held
    ]
    weights = pd.concat(frames, ignore_index=True)
    standing = _standing(daily, tables[-1], lookback) | cap_figures(days[-1])
    return History(
        daily=daily,
        weights=pd.concat([daily[["as_of", "date"]], weights.fillna(0.0)], axis=1),
        changes=_changes(entries),
        standing=plain(standing | _fund_standing(tables[-1]) | _totals(daily)),
        notes=_notes(contents, spells, lookback),
        superseded=_superseded(contents),
        holdings=_holdings(entries),
        context=Context({**last.settings, "lookback": lookback}, periods_per_year=periods),
    )


def _numbers(values: Iterable[Any]) -> Array:
    return np.array(list(values), dtype=np.float64)


def _dates(values: Iterable[str | None]) -> pd.DatetimeIndex:
    return pd.to_datetime(list(values), format="%Y-%m-%d")


def _days(entries: Sequence[Entry]) -> Days:
    columns = columns_of([entry.scored_day for entry in entries])
    # Format 1 did not check a day's portfolio against the rules.
    columns["breaches"] = pd.arrays.IntegerArray(
        columns["breaches"], np.array([entry.snapshot.fit is None for entry in entries])
    )
    return Days(
        label=[entry.snapshot.label for entry in entries],
        confidence=entries[0].snapshot.confidence,
        dates=_dates(entry.score and entry.score.date for entry in entries),
        **columns,
        cap=_numbers(entry.snapshot.cap[0] for entry in entries),
        cap_is_calibrated=np.array([entry.snapshot.cap[1] for entry in entries]),
    )


def _daily(entries: Sequence[Entry], days: Days, lookback: int, periods: int) -> pd.DataFrame:
    own = {
        "expected_return": [x.day.held.net_expected_return for x in entries],
        "revised_return": _numbers(x.revised for x in entries),
        "reconstructed": [x.reconstructed for x in entries],
        "version": [x.version for x in entries],
        "fingerprint": [x.fingerprint for x in entries],
    }
    # A relative VaR whose benchmark is no longer to be had cannot be judged, and is passed over.
    lost = np.isnan(days.outcomes) & ~np.isnan(days.returns)
    figures = {"var": days.var, "calibrated_var": days.calibrated_var}
    judged: dict[str, Any] = {name: np.where(lost, np.nan, x) for name, x in figures.items()}
    table = daily_table(replace(days, **judged), lookback, periods, book_columns=own).assign(
        **figures
    )
    table.insert(0, "as_of", _dates(entry.as_of for entry in entries))
    return pd.concat([table, pd.DataFrame(_fund_columns(entries, days))], axis=1)


def _fund_columns(entries: Sequence[Entry], days: Days) -> dict[str, Any]:
    funds = [entry.fund for entry in entries]
    returns = _numbers(entry.score and entry.score.fund for entry in entries)
    var = _numbers(fund and fund.var for fund in funds)
    calibrated = _numbers(fund and fund.calibrated_var for fund in funds)
    # Each is judged from its VaR's own origin, as the strategy is.
    active = returns - (days.returns - days.calibrated_outcomes)
    centres = _numbers(x.fund and x.fund.centre * (x.day.origin == Origin.MEAN) for x in entries)

    def exceptions(outcomes: Array, bounds: Array) -> pd.arrays.IntegerArray:
        hits = (-outcomes > bounds).astype(np.int64)
        return pd.arrays.IntegerArray(hits, np.isnan(outcomes + bounds))

    statements = [entry.statement for entry in entries]
    paid = _numbers(x.paid if x else 0.0 for x in statements)
    same_close = _numbers(x and x.same_close_return for x in statements)
    capped = np.where(days.cap_is_calibrated, active, active - centres)
    return {
        "fund_return": returns,
        "fund_var": var,
        "fund_exception": exceptions(active - centres, var),
        "fund_calibrated_var": calibrated,
        "fund_calibrated_exception": exceptions(active, calibrated),
        "drift": _numbers(map(_drift, entries)),
        "fund_cap_exceeded": exceptions(capped, days.cap),
        "fund_net_return": after_costs(returns, paid),
        "fund_same_close_return": np.where(np.isnan(same_close + returns), returns, same_close),
        "fund_unexplained": _numbers(x and x.unexplained for x in statements),
    }


def _drift(entry: Entry) -> float | None:
    """Return the sum of the absolute gaps between the fund's weights and the strategy's.

    Both are taken as shares of the invested value, which leaves the cash buffer out.
    """
    if entry.fund is None:
        return None
    held = {name: x / (1 - entry.snapshot.cash_buffer) for name, x in entry.fund.weights.items()}
    chosen = dict(zip(entry.assets, entry.day.held.weights, strict=True))
    return sum(abs(held.get(name, 0.0) - chosen.get(name, 0.0)) for name in {**held, **chosen})


def _fund_standing(spell: pd.DataFrame) -> dict[str, Any]:
    known, capped = spell["fund_exception"].notna(), spell["fund_cap_exceeded"].dropna()
    return {
        "fund_days": known.sum(),
        "fund_exceptions": spell["fund_exception"].sum() if known.any() else None,
        "drift": spell["drift"].iloc[-1],
        "fund_cap_days": len(capped),
        "fund_cap_exceptions": capped.sum() if len(capped) else None,
    }


def _totals(daily: pd.DataFrame) -> dict[str, float]:
    """Compound each series of returns over the days that have one."""
    names = "return", "net_return", "fund_return", "fund_net_return"
    return {f"total_{name}": (1 + daily[name]).prod(min_count=1) - 1 for name in names}


def _superseded(contents: Contents) -> pd.DataFrame:
    figures = ["var", "calibrated_var", "weights"]
    return pd.DataFrame(
        [(*old[:3], *map(old.document.get, figures)) for old in contents.superseded],
        columns=["as_of", "superseded_at", "reason", *figures],
    )


def _holdings(entries: Sequence[Entry]) -> pd.DataFrame:
    rows = []
    for entry in entries:
        if entry.fund is None or (statement := entry.statement) is None:
            continue
        for name, weight in entry.fund.weights.items():
            units, price = statement.units.get(name), statement.prices.get(name)
            rows.append((entry.as_of, name, weight, units, price))
        cash = 1 - sum(entry.fund.weights.values())
        rows.append((entry.as_of, CASH_ROW, cash, statement.cash, 1))
    return pd.DataFrame(rows, columns=["as_of", "asset", "weight", "units", "price"])


def _notes(contents: Contents, spells: list[list[Entry]], lookback: int) -> tuple[str, ...]:
    entries, snapshot = contents.entries, contents.entries[-1].snapshot
    notes = [
        capital_obstacle(1 - snapshot.confidence, is_daily(snapshot.periods_per_year), lookback)
    ]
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
    if revised := [x.score.date for x in entries if x.score and x.revised is not None]:
        notes.append(
            f"The data for {listed(revised)} changed after it was scored. The outcomes stand as "
            "first scored, with revised_return beside them."
        )
    if contents.superseded:
        count = counted(len(contents.superseded), "superseded forecast")
        notes.append(f"The record keeps {count}, outside every count.")
    return remarks(*filter(None, notes))


def _changes(entries: Sequence[Entry]) -> pd.DataFrame:
    rows = []
    before: Mapping[str, Any] = {}
    for entry in entries:
        new = {key: x for key, x in entry.settings.items() if before.get(key) != x}
        rows += [(entry.as_of, key, _text(new[key])) for key in sorted(new)]
        before = entry.settings
    return pd.DataFrame(rows, columns=["as_of", "setting", "value"])


def _text(setting: Any) -> str:
    if isinstance(setting, dict):
        return json.dumps(setting, ensure_ascii=False)
    return ", ".join(map(str, setting)) if isinstance(setting, list) else str(setting)


def _standing(daily: pd.DataFrame, spell: pd.DataFrame, lookback: int) -> dict[str, Any]:
    standing: dict[str, Any] = {"days": len(daily)}
    for prefix in ("", "calibrated_"):
        known = spell[f"{prefix}var"].notna().to_numpy()
        recent = spell[f"{prefix}exception"][known].iloc[-lookback - 1 : -1].sum()
        standing[f"{prefix}recent_exceptions"] = recent if known[-1] else None
        standing[f"{prefix}zone"] = spell[f"{prefix}zone"].iloc[-1]
        standing[f"{prefix}capital"] = spell[f"{prefix}capital"].iloc[-1]
    names = ["date", "return", "var", "calibrated_var", "exception", "calibrated_exception"]
    return standing | {"last_outcome": daily[names].iloc[-2] if len(daily) > 1 else None}
