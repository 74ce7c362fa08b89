"""How the book's values are spelt in its file. A column that format 1 lacks reads as None."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from portopt._events import Event, EventKind
from portopt._notes import Note, NoteKind
from portopt._vocabulary import Status
from portopt.book._records import Detail, Entry, FundRecord, Score, StatementRecord
from portopt.book._snapshot import StrategySnapshot
from portopt.engine import Day, PortfolioRecord, Risk
from portopt.mandate import Limit

#: The columns that are fields of the portfolio held, and of the day, under the same names.
_OF_HELD = ("turnover", "cost", "daily_cost", "centre")
_OF_DAY = ("bound", "hurdle", "reference_var")


def forecast_row(entry: Entry) -> dict[str, Any]:
    """Return the row of ``forecasts``, with its settings and its strategy as their documents."""
    day = entry.day
    detail = _dump_detail(entry.detail, day) | _dump_target(day)
    return {
        "as_of": entry.as_of,
        "settings": json.dumps(entry.settings),
        "strategy": json.dumps(asdict(entry.snapshot)),
        "weights": json.dumps(dict(zip(entry.assets, day.held.weights.tolist(), strict=True))),
        **day.held.risk._asdict(),
        **{name: getattr(day.held, name) for name in _OF_HELD},
        **{name: getattr(day, name) for name in _OF_DAY},
        "status": str(day.status),
        "notes": json.dumps(list(map(str, day.remarks))),
        "event": day.events_text,
        "events": json.dumps(day.events),
        "breaches": json.dumps(day.breaches),
        "detail": json.dumps(detail) if detail else None,
        "risk_free": entry.risk_free,
        "reconstructed": entry.reconstructed,
        "version": entry.version,
        "fingerprint": entry.fingerprint,
    }


def entry_of(
    row: Mapping[str, Any], settings: Mapping[str, Any], snapshot: StrategySnapshot
) -> Entry:
    weights, detail = json.loads(row["weights"]), json.loads(row["detail"] or "{}")
    risk = Risk(*(row.get(name) for name in Risk._fields))  # type: ignore[arg-type]
    held = PortfolioRecord(np.array(list(weights.values())), risk, *(row[x] for x in _OF_HELD))
    day = Day(
        _load_target(detail["target"]) if "target" in detail else held,
        held,
        status=Status(row["status"]),
        origin=snapshot.options["var_from"],
        notes=_load_notes(json.loads(row["notes"]), detail),
        events=tuple(map(event_of, json.loads(row["events"]))),
        breaches=tuple(json.loads(row["breaches"])),
        ordered_volatility=detail.get("ordered_volatility"),
        **{name: row.get(name) for name in _OF_DAY},  # type: ignore[arg-type]
    )
    return Entry(
        row["as_of"],
        snapshot,
        settings,
        tuple(weights),
        day,
        row["risk_free"],
        bool(row["reconstructed"]),
        row["version"],
        row["fingerprint"],
        _load_detail(detail) if "held" in detail else None,
        score=None if row["date"] is None else score_of(row["date"], row),
    )


def score_of(date: str, row: Mapping[str, Any]) -> Score:
    return Score(date, row["return"], row.get("benchmark_return"), row.get("fund_return"))


def holdings_row(as_of: str, fund: FundRecord) -> dict[str, Any]:
    statement = None if fund.statement is None else json.dumps(asdict(fund.statement))
    texts = {"weights": json.dumps(fund.weights), "statement": statement}
    return {"as_of": as_of, **asdict(fund), **texts}


def fund_of(row: Mapping[str, Any]) -> FundRecord:
    statement = (
        None if row["statement"] is None else StatementRecord(**json.loads(row["statement"]))
    )
    figures = row["var"], row["calibrated_var"], row["centre"]
    return FundRecord(json.loads(row["weights"]), *figures, statement)


def event_of(stored: list[str]) -> Event:
    event = Event(EventKind(stored[0]), *stored[1:])
    # Up to release 0.3.0 only VaR had a cap, so a cut did not name it.
    return event._replace(subject=event.subject or "VaR") if event.kind == EventKind.CUT else event


def _dump_target(day: Day) -> dict[str, Any]:
    if (target := day.target) is day.held:
        return {}
    figures = target._asdict() | {"weights": target.weights.tolist(), "risk": target.risk._asdict()}
    return {"target": figures, "ordered_volatility": day.ordered_volatility}


def _load_target(stored: Mapping[str, Any]) -> PortfolioRecord:
    parts = {"weights": np.array(stored["weights"]), "risk": Risk(**stored["risk"])}
    return PortfolioRecord(**{**stored, **parts})


def _dump_detail(detail: Detail | None, day: Day) -> dict[str, Any]:
    if detail is None:
        return {}
    held = None if detail.held is None else detail.held.tolist()
    arrays = {"held": held, "contributions": detail.contributions.tolist()}
    routine = [note for note in day.notes if note.routine]
    kinds = {note: note.kind.name for note in day.notes if note.kind is not None}
    return arrays | {"limits": detail.limits, "routine": routine, "kinds": kinds}


def _load_notes(texts: Sequence[str], detail: Mapping[str, Any]) -> tuple[Note, ...]:
    """A note has no kind if an older release stored it, or if a day was reconstructed."""
    kinds, routine = detail.get("kinds", {}), detail.get("routine", ())
    return tuple(Note(x, NoteKind.__members__.get(kinds.get(x)), x in routine) for x in texts)


def _load_detail(stored: Mapping[str, Any]) -> Detail:
    limits = stored.get("limits")
    return Detail(
        None if stored["held"] is None else np.array(stored["held"]),
        np.array(stored["contributions"]),
        None if limits is None else [_limit(limit) for limit in limits],
    )


def _limit(stored: list[Any]) -> Limit:
    """Release 0.2.0 stored no side or unit, but its few keys show them."""
    key = stored[0]
    side = "min" if key.startswith("min_") or key.endswith(".min") else "max"
    unit = {"max_assets": "count", "exposures": "exposure"}.get(key.split(".")[0], "fraction")
    return Limit._make([*stored, side, unit][: len(Limit._fields)])
