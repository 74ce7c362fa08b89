"""The book's file: its transactions, its format, and the migration from an older one."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from importlib.resources import files
from itertools import count
from pathlib import Path

from portopt._errors import InputError

FORMAT_VERSION = 2
_APPLICATION_ID = 0x504F5054  # "POPT"
_WAIT_SECONDS = 60

BookPath = str | os.PathLike[str]


@contextmanager
def transaction(path: BookPath, *, write: bool) -> Iterator[sqlite3.Connection]:
    # A plain path, because SQLite refuses the file: address of a Windows share.
    try:
        connection = sqlite3.connect(
            os.path.abspath(path), timeout=_WAIT_SECONDS, isolation_level=None
        )
        with closing(connection):  # closing without a commit rolls back
            connection.row_factory = sqlite3.Row
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield connection
            connection.execute("COMMIT")
    except (sqlite3.Error, OSError) as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
            raise _not_a_book(path) from None
        raise InputError(
            f"Cannot {'write' if write else 'read'} the book {path}: {error}. Nothing in it was "
            "changed. Check its folder, its permissions and the free space, and run again; if it "
            "is damaged, restore a backup."
        ) from error


def _not_a_book(path: BookPath) -> InputError:
    return InputError(f"{path} is not a portopt book, and was left untouched. Name another file.")


def format_of(connection: sqlite3.Connection, path: BookPath) -> int:
    """Return the format's version, which is 0 while the file is empty."""
    owner = connection.execute("PRAGMA application_id").fetchone()[0]
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if owner != _APPLICATION_ID:
        if os.path.getsize(path):
            raise _not_a_book(path)
        return 0
    if version > FORMAT_VERSION:
        raise InputError(
            f"The book {path} has format version {version}, from a newer portopt; this one reads "
            f"up to version {FORMAT_VERSION}. It was left untouched. Upgrade portopt."
        )
    return version


def migrate(connection: sqlite3.Connection, path: BookPath, version: int) -> Path | None:
    """Bring the book to today's format within the open transaction; return any backup made."""
    if version == FORMAT_VERSION:
        return None
    backup = _back_up(connection, Path(path), version) if version else None
    for step in range(version + 1, FORMAT_VERSION + 1):
        # executescript would commit, and the new tables must appear together with their rows.
        script = files("portopt.book").joinpath(f"_format_{step}.sql").read_text()
        for statement in script.split(";\n\n"):
            connection.execute(statement)
    connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    return backup


def _back_up(connection: sqlite3.Connection, path: Path, version: int) -> Path:
    """Copy the book whole or not at all, and never over a different copy."""
    # Closing a second handle on the file would drop SQLite's lock, so SQLite gives the bytes.
    content = connection.serialize()
    for number in count(1):
        copy = path.with_name(f"{path.name}.format-{version}{f'.{number}' * (number > 1)}.bak")
        if not copy.exists():
            break
        if copy.read_bytes() == content:
            return copy
    partial = copy.with_suffix(".partial")
    try:
        with partial.open("wb") as file:
            os.chmod(partial, path.stat().st_mode)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(copy)
    finally:
        with suppress(OSError):
            partial.unlink()
    return copy
