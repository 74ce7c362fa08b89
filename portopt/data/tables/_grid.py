"""Find the table among the titles, blank rows and footers of a sheet or a text file."""

import re
from bisect import bisect
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from portopt._errors import InputError
from portopt._wording import counted, listed
from portopt.data.tables._cells import is_date, is_gap, is_number, to_number
from portopt.data.tables._limits import check_table
from portopt.data.tables._table import Line, Table
from portopt.data.tables._words import clean_name, meaning

Row = list[Any]

_SIZES = {"weight", "value", "holding value", "quantity"}
_HEAD = 200
_HEADER_ROWS = 8
_COUNT = re.compile(r"\d{4,}([.,]\d*)?")
_MONTH = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])")


def find_table(found: Sequence[Line], table: Table, *, by_asset: bool) -> None:
    """Fill ``table`` from a file's lines. ``by_asset`` says that a row may be an asset."""
    rows, lines = [line.cells for line in found], [line.number for line in found]
    anchor = _asset_header(rows) if by_asset else None
    keys, numeric = ([], None) if anchor is not None else _date_columns(rows)
    if keys:
        dated = [any(_is_key(_at(row, key), numeric) for key in keys) for row in rows]
        start = _first_dated(rows, dated, keys[0], table)
        body = _dated_body(rows, lines, dated, start, keys[0], table)
        top, end = _dated_header(rows, lines, start, keys[0])
    else:
        start = _first_undated(rows, anchor, table)
        body = _undated_body(rows, lines, start, anchor, table)
        top, end = anchor if anchor is not None else max(start - 1, 0), start
    header = [[clean_name(cell) for cell in row] for row in rows[top:end]]
    table.title = " ".join(clean_name(cell) for row in rows[:start] for cell in row[:1])
    table.title += " ".join(clean_name(cell) for row in rows[:top] for cell in row[1:])
    if top:
        table.note(f"skipped {counted(top, table.row_word)} above the header.")
    if end < start:
        table.note(
            f"skipped text below the header, at {table.row_word} {listed(lines[end:start])}."
        )
    table.lines = np.array([lines[at] for at in body])
    _fill(table, header, [rows[at] for at in body])


def _at(row: Row, column: int) -> Any:
    return row[column] if column < len(row) else ""


def _width(row: Row) -> int:
    width = len(row)
    while width and row[width - 1] == "":
        width -= 1
    return width


def _count(row: Row) -> int:
    return sum(cell != "" for cell in row)


def _quote(row: Row) -> str:
    text = " ".join(clean_name(cell) for cell in row if cell != "")
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _is_key(cell: Any, numeric: re.Pattern[str] | None) -> bool:
    return is_date(cell) or bool(numeric and numeric.fullmatch(clean_name(cell)))


def _asset_header(rows: list[Row]) -> int | None:
    for at, row in enumerate(rows[:_HEAD]):
        words = {meaning(clean_name(cell)) for cell in row[:_HEAD]}
        if words & _SIZES and _width(row) > 1 and not any(map(is_number, row)):
            below = [row for row in rows[at + 1 : at + 2] if not any(map(is_number, row))]
            # "Details,Values" over "asset,weight" is a row of group names.
            if not any(meaning(clean_name(c)) in {"ticker", *_SIZES} for row in below for c in row):
                return at
    return None


def _date_columns(rows: list[Row]) -> tuple[list[int], re.Pattern[str] | None]:
    """Return the columns that hold dates, and their pattern if they are plain numbers."""
    head = [row for row in rows[:_HEAD] if any(map(is_number, row))]
    probe = head[:: len(head) // 12 + 1]

    def holds(column: int, numeric: re.Pattern[str] | None) -> bool:
        return 2 * sum(_is_key(_at(row, column), numeric) for row in probe) >= max(len(probe), 1)

    if keys := [c for c in range(max(map(len, probe), default=0)) if holds(c, None)]:
        return keys, None
    if holds(0, _MONTH):
        return [0], _MONTH
    for row in rows[:_HEAD]:
        if row in probe[1:2]:
            break
        for column, cell in enumerate(row if _count(row) > 1 else []):
            if meaning(clean_name(cell)) in ("date", "time") and holds(column, _COUNT):
                return [column], _COUNT
    return [], None


def _no_data(table: Table) -> InputError:
    return InputError(f"{table.origin} has no rows of numbers. Check that the export has data.")


def _first_dated(rows: list[Row], dated: list[bool], key: int, table: Table) -> int:
    for start, row in enumerate(rows):
        if dated[start] and any(is_number(c) for at, c in enumerate(row) if at != key):
            break
    else:
        raise _no_data(table)
    # A first row with no values, or with a mistyped date, must not pass for a header.
    while start and (dated[start - 1] or _is_misdated(rows[start - 1], key)):
        start -= 1
    return start


def _dated_header(rows: list[Row], lines: Sequence[int], start: int, key: int) -> tuple[int, int]:
    """Return the first row of the header above ``start``, and the row after its last."""
    end = start
    while end and _is_remark(rows[end - 1]) and _width(rows[end - 1]) == 1:
        end -= 1  # the headings of a first section
    if not end or meaning(clean_name(_at(rows[end - 1], key))) != "date":
        end = start
    elif end < start and any(meaning(clean_name(row[0])) for row in rows[end:start]):
        end = start  # "Date" alone on a row belongs to the header
    top = max(end - 1, 0)
    while top > max(end - _HEADER_ROWS, 0) and (
        lines[top - 1] == lines[top] - 1 or _names_columns_of(rows[top - 1], rows[top], key)
    ):
        top -= 1
    while top < end - 1 and _width(rows[top]) == 1:
        top += 1  # a title straight above the header
    return top, end


def _names_columns_of(above: Row, row: Row, key: int) -> bool:
    """Whether a row beyond a blank one tells apart columns that ``row`` calls the same."""
    names = [cell for cell in row if cell != ""]
    return _at(above, key) == "" and _count(above) > 1 and len(set(names)) < len(names)


def _is_misdated(row: Row, key: int) -> bool:
    """Whether a row without a date holds data all the same."""
    cell = clean_name(_at(row, key))
    numbers = [clean_name(c) for at, c in enumerate(row) if at != key and is_number(c)]
    if meaning(cell) or not numbers:
        return False
    # Whole numbers may be tickers, as in Tokyo.
    return cell[:1].isdigit() or (
        _count(row) - len(numbers) <= 1 and not "".join(numbers).isdigit()
    )


def _dated_body(
    rows: list[Row], lines: Sequence[int], dated: list[bool], start: int, key: int, table: Table
) -> list[int]:
    found = [at for at in range(start, len(rows)) if dated[at]]
    body = list(range(start, found[0] + 1))
    skipped: list[int] = []
    for previous, at in pairwise(found):
        if at > previous + 1:
            between = range(previous + 1, at)
            headed = any(_count(rows[k]) > 1 and not any(map(is_number, rows[k])) for k in between)
            repeated = all(rows[k] in rows[:start] for k in between)
            if headed and not repeated and _at(rows[at], key) in {_at(rows[k], key) for k in body}:
                table.note(
                    f"only the first table was read; another starts at {table.row_word} "
                    f"{lines[previous + 1]} with {_quote(rows[previous + 1])}."
                )
                break
            for k in between:
                harmless = rows[k] in rows[:start] or _is_remark(rows[k]) or _is_total(rows[k])
                (skipped if harmless else body).append(k)
        body.append(at)
    else:
        end = found[-1] + 1
        while end < len(rows) and _is_misdated(rows[end], key) and not _is_total(rows[end]):
            cell = clean_name(_at(rows[end], key))
            if not (cell[:1].isdigit() or (not cell and lines[end] == lines[end - 1] + 1)):
                break
            body.append(end)
            end += 1
        _note_footer(rows, lines, end, table)
    if skipped:
        where = listed(lines[at] for at in skipped)
        table.note(f"skipped text between the data, at {table.row_word} {where}.")
    return body


def _is_remark(row: Row) -> bool:
    return _count(row) == 1 and not is_number(next(cell for cell in row if cell != ""))


def _is_total(row: Row) -> bool:
    return any(isinstance(cell, str) and meaning(cell) == "total" for cell in row)


def _note_footer(rows: list[Row], lines: Sequence[int], end: int, table: Table) -> None:
    if end < len(rows):
        table.note(
            f"skipped {counted(len(rows) - end, table.row_word)} below the data, from "
            f"{table.row_word} {lines[end]}: {_quote(rows[end])}."
        )


def _first_undated(rows: list[Row], anchor: int | None, table: Table) -> int:
    if anchor is not None:
        start = anchor + 1
        if start < len(rows) and not any(re.search(r"\w\w|\d", str(c)) for c in rows[start]):
            start += rows[start][0] == "" or all(map(is_gap, rows[start]))  # a row of units
    else:
        start = next((at for at, row in enumerate(rows) if any(map(is_number, row))), len(rows))
        while 1 < start < len(rows) and any(map(is_gap, rows[start - 1][1:])):
            if _count(rows[start - 2]) < max(_count(rows[start]), 2):
                break
            start -= 1
    if start >= len(rows):
        raise _no_data(table)
    return start


def _undated_body(
    rows: list[Row], lines: Sequence[int], start: int, anchor: int | None, table: Table
) -> list[int]:
    """Return the rows down to the footer, without the header where a new account repeats it."""
    header = None if anchor is None else rows[anchor][: _width(rows[anchor])]
    body = [at for at in range(start, len(rows)) if rows[at][: _width(rows[at])] != header]
    if header is not None:
        body = _first_listing(rows, lines, body, table)
    sized = [c for c, cell in enumerate(header or ()) if meaning(clean_name(cell)) in _SIZES]

    def has_amount(row: Row) -> bool:
        return any(is_number(_at(row, c)) for c in sized) if sized else not _is_remark(row)

    last = max((k for k, at in enumerate(body) if has_amount(rows[at])), default=len(body))
    for k in range(last + 1, len(body)):
        # A name straight below the data could be an asset that lacks its number.
        at = body[k]
        if lines[at] > lines[at - 1] + 1 or _is_small_print(rows[at]):
            _note_footer(rows, lines, at, table)
            return body[:k]
    if not body:
        raise _no_data(table)
    return body


def _is_small_print(row: Row) -> bool:
    text = clean_name(next(cell for cell in row if cell != ""))
    marked = _is_remark(row) and re.search(r"[:©`#*]|(\S+ ){4}", text)
    return bool(marked) or (text.count(" ") >= 8 and not any(map(is_number, row)))


def _first_listing(
    rows: list[Row], lines: Sequence[int], body: list[int], table: Table
) -> list[int]:
    """End the positions where another header starts a table of transactions."""
    for k, at in enumerate(body[:-1]):
        if lines[at] == lines[at - 1] + 1 and not _is_remark(rows[at - 1]):
            continue
        words = {meaning(clean_name(cell)) for cell in rows[at]}
        if k and words & _SIZES and _count(rows[at]) > 1 and not any(map(is_number, rows[at])):
            place = f"{table.row_word} {lines[at]} with {_quote(rows[at])}"
            if "date" not in words:
                raise InputError(
                    f"In {table.origin}, a table with other columns starts at {place}. "
                    "Put all positions under one header."
                )
            table.note(f"only the first table was read; another starts at {place}.")
            return body[:k]
    return body


def _fill(table: Table, header: list[Row], body: list[Row]) -> None:
    width = max(map(_width, body + header))
    check_table(len(body), width, table.origin)
    if table.separator is not None and header:
        _check_lengths(table, header, body)
    cells = np.full((len(body), width), "", dtype=object)
    for at, row in enumerate(body):
        cells[at, : len(row)] = row[:width]
    table.header = [(row + [""] * width)[:width] for row in header]
    table.columns = list(cells.T)


def _check_lengths(table: Table, header: list[Row], body: list[Row]) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    named = max(map(len, header))
    row_labels = is_date(body[0][0]) and meaning(header[-1][0]) not in ("date", "time")
    if row_labels and all(len(row) == named + 1 for row in body) and any(row[-1] for row in body):
        header[-1].insert(0, "")  # R leaves out the name of the row labels
        return
    least = max(map(_width, header))
    short = [at for at, row in enumerate(body) if 1 < len(row) < least]
    wrong = [at for at, row in enumerate(body) if _width(row) > named]
    if table.separator == " " or len(short) == 1:
        full = [at for at, row in enumerate(body) if len(row) >= least] or [0]
        near = {at: body[full[min(bisect(full, at), len(full) - 1)]] for at in short}
        wrong += [at for at in short if not _lacks_only_volume(body[at], near[at], header[-1])]
    if wrong:
        at = min(wrong)
        raise InputError(
            f"{table.origin}, line {table.lines[at]} has {counted(len(body[at]), 'cell')} where "
            f"the header has {least}: {_quote(body[at])}. Give every line one cell for each "
            "column, and put quotes around cells that contain the separator."
        )
    if short:
        table.note(f"the cells that are left off {counted(len(short), 'line')} count as gaps.")


def _lacks_only_volume(row: Row, neighbour: Row, names: Row) -> bool:
    """Whether a short row lacks no price, and its last cell has not slipped in from the next."""
    last, own, following = (
        to_number(cell, ".") or to_number(cell, ",") or np.nan
        for cell in (row[-1], _at(neighbour, len(row) - 1), _at(neighbour, len(row)))
    )
    unread = all(meaning(name) == "quote" for name in names[len(row) :] if name)
    return unread and 0.5 < last / own < 2 and not 0.5 < last / following < 2
