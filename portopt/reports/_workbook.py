"""Tables as the sheets of an Excel workbook, with real numbers and dates, and text as text."""

import io
import math
import re
from collections.abc import Mapping
from datetime import date, datetime
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.worksheet import Worksheet

from portopt._errors import InputError
from portopt.reports._format import clean, column_digits
from portopt.results import Unit, units_of

# Excel's own limits. Its calendar is a day out before March 1900.
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767
_FIRST_DAY = datetime(1900, 3, 1)
_CUT = " … (cut to fit a cell; the CSV file has it all)"
_PADDING, _WIDEST = 5, 90  # letters
_LINE, _TALLEST = 15, 409  # points

_NUMBER_FORMATS = {
    Unit.MONEY: "#,##0.00",
    Unit.WEIGHT: "0.00%",
    Unit.BY_ROW: "0.00000",
    Unit.AS_GIVEN: "General",
}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")


def workbook_bytes(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """Return a workbook with a sheet for each table. Equal tables give equal bytes."""
    file = io.BytesIO()
    # Rows wait on disk, because a long backtest has millions of cells.
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        book = Workbook(file, {"constant_memory": True, "tmpdir": folder})
        book.set_properties({"created": datetime(2000, 1, 1)})
        for name, table in tables.items():
            if table.shape[1] > _MOST_COLUMNS:
                raise InputError(
                    f"The table {name} has {table.shape[1]:,} columns, and a sheet holds "
                    f"{_MOST_COLUMNS:,}. Use --out, which writes CSV files."
                )
            rows = _MOST_ROWS - 1
            for part, start in enumerate(range(0, max(len(table), 1), rows), 1):
                sheet = book.add_worksheet(name if part == 1 else f"{name} {part}")
                _fill(book, sheet, name, table.iloc[start : start + rows])
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from error  # the system's own, which the caller explains
    return file.getvalue()


def _fill(book: Workbook, sheet: Worksheet, name: str, table: pd.DataFrame) -> None:
    headings, columns = list(map(str, table.columns)), []
    for at, unit in enumerate(units_of(name, headings)):
        cells = [_cell(value, unit == Unit.DATE) for value in table.iloc[:, at].tolist()]
        _head_column(book, sheet, at, headings[at], _number_format(unit, cells), cells)
        columns.append(cells)
    for row, line in enumerate(zip(*columns, strict=True), 1):
        longest = max((len(cell) for cell in line if isinstance(cell, str)), default=0)
        if longest > _WIDEST:  # LibreOffice does not make room for wrapped text by itself
            sheet.set_row(row, min(_LINE * math.ceil(longest / _WIDEST), _TALLEST))
        for at, cell in enumerate(line):
            if isinstance(cell, str):
                _write_text(sheet, row, at, cell)
            elif cell is not None:
                sheet.write(row, at, cell)
    sheet.freeze_panes(1, 1)
    if len(table) > 1:
        sheet.autofilter(0, 0, len(table), len(columns) - 1)


def _head_column(
    book: Workbook, sheet: Worksheet, at: int, heading: str, code: str, cells: list[Any]
) -> None:
    """Write a column's heading, and set its number format ``code``, its side and its width."""
    figures = [abs(cell) for cell in cells if isinstance(cell, int | float)]
    longest = max((len(cell) for cell in cells if isinstance(cell, str)), default=0)
    # A figure or a date in too narrow a column shows as ###.
    needed = max(len(heading), longest, len(code), len(f"-{max(figures, default=0):,.4f}"))
    # The indent on the right keeps a heading clear of its filter's button.
    side = (
        {"align": "right", "indent": 2}
        if figures and not longest
        else {"align": "left", "indent": 1}
    )
    style = side | {"num_format": code, "valign": "top", "text_wrap": longest > _WIDEST}
    sheet.set_column(at, at, min(needed, _WIDEST) + _PADDING, book.add_format(style))
    bold = side | {"bold": True, "bottom": 1, "bg_color": "#eef2f6", "num_format": "@"}
    _write_text(sheet, 0, at, clean(heading), book.add_format(bold))


def _cell(value: Any, dated: bool) -> str | bool | float | datetime | None:
    """Return what a cell can hold. Text becomes a date only in a column that is ``dated``."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, int | float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if dated and isinstance(value, str) and _ISO_DATE.fullmatch(value):
        value = datetime.fromisoformat(value)
    if isinstance(value, date):
        moment = datetime(*value.timetuple()[:6])  # Excel knows no time zones
        return moment if moment >= _FIRST_DAY else moment.date().isoformat()
    return clean(value) or None


def _number_format(unit: Unit | None, cells: list[Any]) -> str:
    if moments := [cell for cell in cells if isinstance(cell, datetime)]:
        timed = any(x.hour or x.minute for x in moments)
        return "yyyy-mm-dd hh:mm" if timed else "yyyy-mm-dd"
    if {type(cell) for cell in cells} - {type(None)} == {bool}:
        return '"TRUE";"TRUE";"FALSE"'  # without which LibreOffice shows 1 and 0
    numbers = [cell for cell in cells if type(cell) in (int, float)]
    if not numbers:
        # Excel would read a cell of any other format afresh when someone edits it.
        return "@" if any(isinstance(cell, str) for cell in cells) else "General"
    if unit in _NUMBER_FORMATS:
        return _NUMBER_FORMATS[unit]
    if unit == Unit.FRACTION:
        return f"0.{'0' * column_digits(numbers)}%"
    if unit != Unit.NUMBER and all(x % 1 == 0 for x in numbers):
        return "#,##0"
    return "#,##0.0#######" if unit == Unit.QUANTITY else "#,##0.0000"


def _write_text(sheet: Worksheet, row: int, column: int, text: str, *style: Any) -> None:
    """Unlike ``sheet.write``, never make a formula or a link."""
    if len(text) > _LONGEST_TEXT:
        text = text[: _LONGEST_TEXT - len(_CUT)] + _CUT
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy this into the file as its own markup; in pieces it is escaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)
