"""Open a file as raw rows, for readers that find their own header."""

import csv
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from portopt._errors import InputError
from portopt.data.tables._files import decode, read_bytes, stem_of
from portopt.data.tables._limits import check_table
from portopt.data.tables._options import ReadOptions, Source
from portopt.data.tables._sources import open_table
from portopt.data.tables._table import Table
from portopt.data.tables._text import _separator, _split
from portopt.data.tables._workbooks import SIGNATURES, read_workbook


class Line(NamedTuple):
    """A row's cells, and its number as the user sees it."""

    number: Any
    cells: list[Any]


def open_rows(
    source: Source, options: ReadOptions, *, numbers: bool = True
) -> tuple[Table, list[Line] | None]:
    """Return an empty table and the rows to fill it from, or a frame's full table and None.

    ``numbers`` says that the rows have numbers, which then show the separator.
    """
    if not isinstance(source, str | os.PathLike):
        return open_table(source, options), None
    path = Path(os.path.expanduser(source))
    data = read_bytes(path)
    if data.startswith(b"PAR1"):
        return open_table(source, options), None
    table = Table(path.name, [], [], lines=np.arange(0), stem=stem_of(path))
    if data.startswith(SIGNATURES):
        table = replace(table, row_word="row")
        rows = list(enumerate(read_workbook(data, options.sheet, table), 1))
    else:
        rows = _text_rows(decode(data, options.encoding, path.name, table.note), table, numbers)
    return table, [Line(number, cells) for number, cells in rows if any(c != "" for c in cells)]


def is_workbook(path: str | os.PathLike) -> bool:
    """Whether a file has sheets."""
    return read_bytes(Path(os.path.expanduser(path))).startswith(SIGNATURES)


def _text_rows(text: str, table: Table, numbers: bool) -> list[tuple[int, list[Any]]]:
    if text.lstrip()[:1] in ("<", "{", "["):
        raise InputError(
            f"{table.origin} holds a web page, XML or JSON, not a table. Save it as CSV or xlsx."
        )
    head = text[:1_000_000].split("\n", 100)[:100]
    first = head[0].strip('" ').casefold()
    declared = first[4:] if first.startswith("sep=") and len(first) == 5 else None
    try:
        table.separator = declared or (None if numbers else _commonest(head)) or _separator(head)
        check_table(text.count("\n"), head[0].count(table.separator) + 1, table.origin)
        return list(_split(text, table.separator))[bool(declared) :]
    except csv.Error as error:
        raise InputError(
            f"{table.origin} cannot be split into cells ({error}). Look for an unclosed quote."
        ) from None


def _commonest(head: list[str]) -> str | None:
    """Return the separator that most lines have. Commas also occur in text, so they come last."""
    counts = {mark: sum(mark in line for line in head) for mark in "\t;|,"}
    most = max(counts.values())
    return next((mark for mark, count in counts.items() if count and count >= 0.8 * most), None)
