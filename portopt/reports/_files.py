"""Writes files whole or not at all, and tables as CSV that a spreadsheet will not execute."""

import contextlib
import os
import re
import secrets
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from portopt._errors import InputError

_FORMULA = ("=", "+", "-", "@", "\t", "\r")
# All but tab and the line breaks, which quoting makes harmless.
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")


def csv_text(table: pd.DataFrame) -> str:
    """Return ``table`` as CSV with every digit of its numbers, ISO dates and no index."""
    # By position, because an asset may share its name with another column.
    columns = {at: _column(table.iloc[:, at]) for at in range(table.shape[1])}
    header = [_defused(str(name)) for name in table.columns]
    # With this line ending, a cell that holds either of its characters is quoted.
    return pd.DataFrame(columns).to_csv(index=False, header=header, lineterminator="\r\n")


def _column(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biufM":
        return column
    if column.dtype == object:
        return pd.Series([_defused(cell) for cell in column], column.index, object)
    return column.map({text: _defused(text) for text in column.dropna().unique()})


def _defused(cell: Any) -> Any:
    if isinstance(cell, pd.Timestamp):
        return cell.date().isoformat()
    if not isinstance(cell, str):
        return cell
    text = _CONTROL.sub(" ", cell)
    return "'" + text if text.startswith(_FORMULA) else text


def write_file(path: Path, text: str) -> None:
    """Replace ``path`` with ``text`` in one step, so that no reader sees half a file."""
    write_files({Path(path): text})


def write_files(files: Mapping[Path, str], stale: Iterable[Path] = ()) -> None:
    """Put every text on disk before replacing any file, so that a full disk changes nothing."""
    staged: dict[Path, Path] = {}
    try:
        for path, text in files.items():
            if path.is_dir():
                raise InputError(f"Cannot write {path}: it is a folder. Move it, or name another.")
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f".portopt-{secrets.token_hex(6)}.tmp")
            _stage(staged[path], text, path)
        for path in stale:
            path.unlink(missing_ok=True)
        for path, temporary in staged.items():
            os.replace(temporary, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check that its folder is writable "
            "and has space and that no program has the file open, or name another place."
        ) from error
    finally:
        for temporary in staged.values():
            with contextlib.suppress(OSError):
                temporary.unlink()


def _stage(temporary: Path, text: str, target: Path) -> None:
    with temporary.open("xb") as file:
        # A file that its owner has made private stays private.
        with contextlib.suppress(OSError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        file.write(text.encode("utf-8", "replace"))
        file.flush()
        os.fsync(file.fileno())


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Tell whether ``path`` is one of the files ``others``, under whatever name or link."""
    return os.path.exists(path) and any(
        os.path.exists(other) and os.path.samefile(path, other) for other in others
    )


def starts_with(path: Path, header: str) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(header)) == header.encode()
    except OSError:
        return False
