"""Reads and writes a book's contents. Each is one transaction, so the book is always whole."""

import json
import sqlite3
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

from portopt._errors import InputError
from portopt.book import _format_1
from portopt.book._file import BookPath, format_of, migrate, transaction
from portopt.book._records import Contents, Entry, Superseded
from portopt.book._rows import entry_of, forecast_row, fund_of, holdings_row, score_of
from portopt.book._snapshot import StrategySnapshot

#: The checkpoint's key for what the table ``warm_up`` has no column for.
_ORDERED = "warm_up_ordered_volatility"


class Overtaken(Exception):
    """Another run wrote to the book after this one read it."""


def read_book(path: BookPath, *, missing_ok: bool) -> Contents:
    """Read a book of any format, without changing it."""
    if not Path(path).exists():
        if not missing_ok:
            raise InputError(f"There is no book at {path}. Check the path.")
        if not Path(path).resolve().parent.is_dir():
            raise InputError(f"The folder for the book {path} does not exist. Create it first.")
        return Contents()
    with transaction(path, write=False) as connection:
        version = format_of(connection, path)
        return _contents(connection, version) if version else Contents()


def _contents(connection: sqlite3.Connection, version: int) -> Contents:
    def rows(table: str, order: str = "id", since: int = 1) -> list[dict[str, Any]]:
        if version < since:
            return []
        return list(map(dict, connection.execute(f"SELECT * FROM {table} ORDER BY {order}")))

    settings = {row["id"]: json.loads(row["document"]) for row in rows("settings")}
    for document in settings.values():
        document.setdefault("lag", 0)  # earlier releases had none
    snapshots = {
        row["id"]: StrategySnapshot(**json.loads(row["document"]))
        for row in rows("strategies", since=2)
    }
    early: dict[int, StrategySnapshot] = {}
    entries: dict[str, Entry] = {}
    for row in rows("forecasts LEFT JOIN outcomes USING (as_of)", "as_of"):
        shown = row["settings"]
        if row.get("strategy") is None:
            own = early[shown] = early.get(shown) or _format_1.snapshot_of(settings[shown])
            row = _format_1.forecast_of(row)
        else:
            own = snapshots[row["strategy"]]
        entries[row["as_of"]] = entry_of(row, settings[shown], own)
    for row in rows("corrections"):
        entry = entries[row["as_of"]]
        assert entry.score is not None
        score = score_of(row.get("date") or entry.score.date, row)
        entries[entry.as_of] = entry.corrected(score, row["late"])
    superseded = tuple(
        Superseded(x["as_of"], x["superseded_at"], x["reason"], json.loads(x["document"]))
        for x in rows("superseded", since=2)
    )
    restatements = Counter(old.as_of for old in superseded)
    for row in rows("holdings", since=2):
        # Holdings that were stored before a restatement belong to the forecast that it replaced.
        if row["restatements"] == restatements[row["as_of"]]:
            entries[row["as_of"]] = replace(entries[row["as_of"]], fund=fund_of(row))
    (state,) = rows("state") or [{}]
    warm_up: list[tuple[float, ...]] = [
        (row["loss"], row["volatility"]) for row in rows("warm_up", "position")
    ]
    if ordered := json.loads(state.get("checkpoint") or "{}").get(_ORDERED):
        warm_up = [(*day, x) for day, x in zip(warm_up, ordered, strict=True)]
    return Contents(
        tuple(entries.values()),
        warm_up,
        state.get("checkpoint", ""),
        state.get("previous_checkpoint") or "",
        state.get("returns", b""),
        superseded,
        _edition(connection, version),
    )


def _edition(connection: sqlite3.Connection, version: int) -> int:
    if not version:
        return 0
    edition = "(SELECT count(*) FROM forecasts)"
    if version > 1:
        edition += " + (SELECT count(*) FROM holdings) + (SELECT count(*) FROM superseded)"
    return int(connection.execute(f"SELECT {edition}").fetchone()[0])


def write_book(path: BookPath, before: Contents, after: Contents) -> Path | None:
    """Store what ``after`` adds to ``before``. Return the backup, if the book was migrated."""
    with transaction(path, write=True) as connection:
        version = format_of(connection, path)
        if _edition(connection, version) != before.edition:
            raise Overtaken
        backup, kept = migrate(connection, path, version), before.entries
        for gone in after.superseded[len(before.superseded) :]:
            _insert(
                connection, "superseded", gone._asdict() | {"document": json.dumps(gone.document)}
            )
            connection.execute("DELETE FROM forecasts WHERE as_of = ?", (gone.as_of,))
            kept = kept[:-1]
        for old, new in zip_longest(kept, after.entries):
            if new is not old:
                _write_entry(connection, old, new, after.entries[-1].as_of)
        if not kept:
            connection.execute("DELETE FROM warm_up")
            connection.executemany(
                "INSERT INTO warm_up (loss, volatility) VALUES (?, ?)",
                [day[:2] for day in after.warm_up],
            )
        checkpoint = after.checkpoint
        if ordered := [x for day in after.warm_up for x in day[2:]]:
            checkpoint = json.dumps(json.loads(checkpoint) | {_ORDERED: ordered})
        state = checkpoint, after.returns, after.previous_checkpoint
        connection.execute("REPLACE INTO state VALUES (1, ?, ?, ?)", state)
    return backup


def _write_entry(connection: sqlite3.Connection, old: Entry | None, new: Entry, today: str) -> None:
    if old is None:
        row = forecast_row(new)
        row["settings"] = _document_id(connection, "settings", row["settings"])
        row["strategy"] = _document_id(connection, "strategies", row["strategy"])
        _insert(connection, "forecasts", row)
    if new.fund is not None and (old is None or new.fund != old.fund):
        counted = connection.execute(
            "SELECT count(*) FROM superseded WHERE as_of = ?", (new.as_of,)
        )
        row = holdings_row(new.as_of, new.fund) | {"restatements": counted.fetchone()[0]}
        _insert(connection, "holdings", row)
    if (score := new.score) is None:
        return
    row = {"as_of": new.as_of, "date": score.date, "return": score.earned}
    row |= {"benchmark_return": score.benchmark, "fund_return": score.fund}
    if old is None or old.score is None:
        _insert(connection, "outcomes", row)
    elif (score, new.revised) != (old.score, old.revised):
        revised = {} if new.revised is None else {"return": new.revised}
        _insert(connection, "corrections", row | revised | {"noticed": today, "late": not revised})


def _document_id(connection: sqlite3.Connection, table: str, document: str) -> int:
    connection.execute(f"INSERT OR IGNORE INTO {table} (document) VALUES (?)", (document,))
    found = connection.execute(f"SELECT id FROM {table} WHERE document = ?", (document,))
    return int(found.fetchone()[0])


def _insert(connection: sqlite3.Connection, table: str, row: Mapping[str, Any]) -> None:
    places = ", ".join(f":{name}" for name in row)
    connection.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({places})", row)
