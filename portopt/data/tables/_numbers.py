"""Turn columns of cells into numbers, under one decimal mark for the whole table."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import counted
from portopt.data.tables._cells import is_date, is_gap, is_number, to_number
from portopt.data.tables._table import Table

_MISSING_CODES = (-99.99, -999.0, -9999.0, -999.99)
_SCALES = {"K": 1e3, "M": 1e6, "B": 1e9}


def holds_numbers(table: Table, column: int) -> bool:
    """Whether a column is meant to hold numbers, even if some or all are mistyped."""
    if table.columns[column].dtype != object:
        return table.columns[column].dtype.kind == "f"
    cells = [cell for cell in table.sample(column) if not is_gap(cell)]
    if not cells:
        # A sample can fall in step with a repeating ticker, and NA is one.
        cells = [cell for cell in pd.unique(table.columns[column]) if not is_gap(cell)][:40]
    if not cells or any(map(is_number, cells)):
        return True
    return all(re.match(r"[-+]?\d", str(cell)) and not is_date(cell) for cell in cells)


def read_numbers(
    table: Table, columns: Sequence[int], decimal: str | None, rows: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of these columns, NaN at gaps, and which columns have percent signs.

    Values are as written: "1.5%" gives 1.5. ``rows`` limits the reading to those positions.
    """
    mark = decimal or _decimal_mark(table, columns)
    rows = np.arange(len(table.lines)) if rows is None else rows
    values = np.empty((len(rows), len(columns)), order="F")
    signs = np.zeros(len(columns), dtype=bool)
    for at, column in enumerate(columns):
        values[:, at], signs[at] = _read_column(table, column, rows, mark)
    if np.isinf(values).any():
        row, at = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"{table.place(rows[row], columns[at])} is infinite. Correct it or leave it empty."
        )
    return values, signs


def read_leniently(
    table: Table, columns: Sequence[int], decimal: str | None, rows: np.ndarray
) -> np.ndarray:
    """Read numbers that may be done without, with NaN for a faulty cell and 1.5M as 1,500,000."""
    with suppress(InputError):
        return read_numbers(replace(table, decisions=[]), columns, decimal, rows)[0]
    values = np.empty((len(rows), len(columns)))
    for at, column in enumerate(columns):
        cells = table.columns[column][rows]
        scales = np.array([_SCALES.get(str(cell)[-1:], 1.0) for cell in cells])
        bare = [c if scale == 1 else c[:-1] for c, scale in zip(cells, scales, strict=True)]
        mark = decimal or _vote(bare) or _vote(_text_cells(table))
        values[:, at] = scales * _numbers_or_nan(table, np.array(bare, dtype=object), mark)
    return values


def glance(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    """Read some cells to learn what a column is, with NaN for any that is no number."""
    cells = table.columns[column][rows]
    if cells.dtype != object:
        return cells if cells.dtype.kind == "f" else np.full(len(rows), np.nan)
    return _numbers_or_nan(table, cells, _vote(cells))


def _numbers_or_nan(table: Table, cells: np.ndarray, mark: str | None) -> np.ndarray:
    mark = mark or ("," if table.separator == ";" else ".")
    if (plain := _read_plain(cells, mark)) is not None:
        return plain
    return np.array([_read_cell(cell, mark) for cell in cells], dtype=float)


def blank_missing_codes(table: Table, values: np.ndarray) -> None:
    """Turn codes such as -99.99, which no price, return or rate takes, into gaps."""
    low = values < -99
    if low.any() and (coded := low & np.isin(values, _MISSING_CODES)).any():
        table.note(f"read {values[coded][0]:g} as a gap in {counted(int(coded.sum()), 'cell')}.")
        values[coded] = np.nan


def _read_column(table: Table, column: int, rows: np.ndarray, mark: str) -> tuple[np.ndarray, bool]:
    cells = table.columns[column][rows]
    if cells.dtype.kind == "f":
        return cells, False
    cells = np.asarray(cells, dtype=object)
    if (plain := _read_plain(cells, mark)) is not None:
        return plain, False
    values = np.full(len(cells), np.nan)
    filled = np.flatnonzero([not is_gap(cell) for cell in cells])
    if (plain := _read_plain(cells[filled], mark)) is not None:
        values[filled] = plain
        return values, False
    signed = np.zeros(len(cells), dtype=bool)
    for at, cell in zip(filled.tolist(), cells[filled], strict=True):
        value, signed[at] = _read_cell(cell, mark), isinstance(cell, str) and "%" in cell
        if value is None:
            remedy = "Correct it, or leave it empty if there is no value."
            if isinstance(cell, str) and is_number(cell):
                remedy = f"The decimal mark was taken as {mark!r}; correct it or set --decimal."
            raise InputError(
                f"{table.place(rows[at], column)}: {str(cell)[:60]!r} is not a number. {remedy}"
            )
        values[at] = value
    bare = ~signed & (np.abs(values) > 0) & ~np.isin(values, _MISSING_CODES)
    if signed.any() and bare.any():
        at = int(bare.argmax())
        raise InputError(
            f"{table.place(rows[at], column)}: {cells[at]!r} has no percent sign, though other "
            "cells of the column do. Write them all the same way."
        )
    return values, bool(signed.any())


def _read_cell(cell: Any, mark: str) -> float | None:
    if isinstance(cell, str):
        return to_number(cell, mark)
    return float(cell) if is_number(cell) and not isinstance(cell, complex) else None


def _read_plain(cells: np.ndarray, mark: str) -> np.ndarray | None:
    """Convert a column in one go, unless it has signs, separators, gap marks or faults."""
    types = set(map(type, cells))
    if mark == "," and types == {str}:
        text = "\0".join(cells)
        if "." in text:
            return None
        cells = np.array(text.replace(",", ".").split("\0"), dtype=object)
    elif mark == "," or not types <= {str, float}:
        return None
    try:
        return np.where(cells == "", np.nan, cells).astype(float)
    except ValueError:
        return None


def _decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """Decide between 1,234.5 and 1.234,5 from cells that only one of them can read."""
    text = [column for column in columns if table.columns[column].dtype == object]
    if not text:
        return "."
    for cells in (
        (cell for column in text[:50] for cell in table.sample(column)),
        (cell for column in text for cell in table.columns[column]),
        _text_cells(table),
    ):
        if mark := _vote(cells):
            if mark == ",":
                table.note("read with a decimal comma.")
            return mark
    for column in text:
        for row, cell in enumerate(table.columns[column]):
            if isinstance(cell, str) and to_number(cell, ".") != to_number(cell, ","):
                return _mark_by_custom(table, row, column)
    return "."


def _text_cells(table: Table) -> Iterable[object]:
    text = [column for column, cells in enumerate(table.columns) if cells.dtype == object]
    return (cell for column in text for cell in table.sample(column, 200))


def _vote(cells: Iterable[object]) -> str | None:
    lead = 0
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and not is_date(cell):
            lead += (to_number(cell, ".") is not None) - (to_number(cell, ",") is not None)
            if abs(lead) > 50:
                break
    return None if lead == 0 else "." if lead > 0 else ","


def _mark_by_custom(table: Table, row: int, column: int) -> str:
    """Settle a table in which every number reads both ways, like 1.234, or else ask."""
    cell = table.columns[column][row]
    mark = "," if "," in cell else "."
    if (table.separator == ";") != (mark == ","):
        raise InputError(
            f"{table.place(row, column)}: {cell!r} could have a decimal mark or a thousands "
            "separator. Write it plainly, as 1200 or 1.2 for 1.200, or give the decimal mark of "
            'all the files with --decimal "." or --decimal ",".'
        )
    table.note(f"read the {mark!r} in {cell!r} as the decimal mark; --decimal overrides that.")
    return mark
