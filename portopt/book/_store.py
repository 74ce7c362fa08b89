"""The book's file. Each read and each write is one SQLite transaction, so it is always whole."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.resources import files
from pathlib import Path

import numpy as np

from portopt._errors import InputError
from portopt.book._records import Contents, Entry

FORMAT_VERSION = 1
_APPLICATION_ID = 0x504F5054  # "POPT"
_WAIT_SECONDS = 60

BookPath = str | os.PathLike[str]


@contextmanager
def _transaction(path: BookPath, *, write: bool) -> Iterator[sqlite3.Connection]:
    address = f"{Path(path).resolve().as_uri()}?mode={'rwc' if write else 'rw'}"
    try:
        connection = sqlite3.connect(address, _WAIT_SECONDS, isolation_level=None, uri=True)
        with closing(connection):  # closing without a commit rolls back
            connection.row_factory = sqlite3.Row
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield connection
            connection.execute("COMMIT")
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
            raise _not_a_book(path) from None
        raise InputError(
            f"Cannot {'write' if write else 'read'} the book {path}: {error}. Nothing in it was "
            "changed. Check its folder, its permissions and the free space, and run again; if it "
            "is damaged, restore a backup."
        ) from error


def _not_a_book(path: BookPath) -> InputError:
    return InputError(f"{path} is not a portopt book, and was left untouched. Name another file.")


def _is_new(connection: sqlite3.Connection, path: BookPath) -> bool:
    """Check the format; return whether the file is still empty."""
    owner = connection.execute("PRAGMA application_id").fetchone()[0]
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if owner != _APPLICATION_ID:
        if os.path.getsize(path):
            raise _not_a_book(path)
        return True
    if version > FORMAT_VERSION:
        raise InputError(
            f"The book {path} has format version {version}, from a newer portopt; this one reads "
            f"up to version {FORMAT_VERSION}. It was left untouched. Upgrade portopt."
        )
    return False


def read_book(path: BookPath, *, missing_ok: bool) -> Contents:
    if not Path(path).exists():
        if not missing_ok:
            raise InputError(f"There is no book at {path}. Check the path.")
        if not Path(path).resolve().parent.is_dir():
            raise InputError(f"The folder for the book {path} does not exist. Create it first.")
        return Contents()
    with _transaction(path, write=False) as connection:
        if _is_new(connection, path):
            return Contents()
        documents = connection.execute("SELECT id, document FROM settings")
        settings = {key: json.loads(document) for key, document in documents}
        rows = connection.execute(
            "SELECT * FROM forecasts LEFT JOIN outcomes USING (as_of) ORDER BY as_of"
        )
        entries = {row["as_of"]: Entry.from_row(row, settings[row["settings"]]) for row in rows}
        corrections = connection.execute("SELECT as_of, return, late FROM corrections ORDER BY id")
        for as_of, earned, late in corrections:
            entries[as_of] = entries[as_of].corrected(earned, late)
        warm_up = connection.execute("SELECT loss, volatility FROM warm_up ORDER BY position")
        record = np.array([tuple(row) for row in warm_up]).reshape(-1, 2)
        state = connection.execute("SELECT checkpoint, returns FROM state").fetchone()
        return Contents(tuple(entries.values()), record, *(state or ()))


def extend_book(path: BookPath, before: Contents, after: Contents) -> bool:
    """Store what ``after`` adds to ``before``; return False if another run got there first."""
    known = len(before.entries)
    with _transaction(path, write=True) as connection:
        if _is_new(connection, path):
            _create(connection)
        if connection.execute("SELECT count(*) FROM forecasts").fetchone()[0] != known:
            return False
        for entry in after.entries[known:]:
            row = entry.to_row()
            connection.execute("INSERT OR IGNORE INTO settings (document) VALUES (:settings)", row)
            row["settings"] = connection.execute(
                "SELECT id FROM settings WHERE document = :settings", row
            ).fetchone()[0]
            places = ", ".join(f":{name}" for name in row)
            connection.execute(f"INSERT INTO forecasts ({', '.join(row)}) VALUES ({places})", row)
        connection.executemany(
            "INSERT INTO outcomes VALUES (?, ?, ?)",
            [(x.as_of, *x.outcome) for x in after.entries[max(known - 1, 0) :] if x.outcome],
        )
        for old, new in zip(before.entries[:-1], after.entries, strict=False):
            if new is not old and new.outcome is not None:
                late = new.revised is None
                connection.execute(
                    "INSERT INTO corrections (as_of, noticed, return, late) VALUES (?, ?, ?, ?)",
                    (
                        new.as_of,
                        after.entries[-1].as_of,
                        new.outcome[1] if late else new.revised,
                        late,
                    ),
                )
        if not known:
            connection.executemany(
                "INSERT INTO warm_up (loss, volatility) VALUES (?, ?)", after.warm_up.tolist()
            )
        connection.execute("REPLACE INTO state VALUES (1, ?, ?)", (after.checkpoint, after.returns))
    return True


def _create(connection: sqlite3.Connection) -> None:
    # executescript would commit, and the tables must appear together with the first entry.
    for statement in files("portopt.book").joinpath("_schema.sql").read_text().split(";\n\n"):
        connection.execute(statement)
    connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
