"""Read the sheet of a workbook that holds the data."""

import io
import re
import zipfile
from typing import Any

from portopt._errors import InputError, suggest
from portopt._wording import listed
from portopt.data.tables._cells import is_number
from portopt.data.tables._limits import check_table
from portopt.data.tables._table import Table

_ZIP, _XLS = SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_VAST = 1_000_000  # cells; a sheet is read as a rectangle, out to its furthest cell

Rows = list[list[Any]]


def read_workbook(data: bytes, sheet: str | None, table: Table) -> Rows:
    """Return the rows of ``sheet``, or of the one sheet with data, passing over covers."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        try:
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        except CalamineError:
            book = CalamineWorkbook.from_filelike(io.BytesIO(_workbook_stream_alone(data)))
        names = book.sheet_names
        if sheet is not None and sheet not in names:
            raise InputError(f"{table.origin} has no --sheet {sheet!r}. {suggest(sheet, names)}")
        sheets = _sheets(book, names if sheet is None else [sheet], data, table.origin)
    except BaseException as error:
        # On some damage the library panics, with an exception that cannot be imported.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{table.origin} cannot be read as a workbook ({error}). Save it again as xlsx, and "
            "take off any password."
        ) from None
    sizes = {name: sum(any(map(is_number, row)) for row in rows) for name, rows in sheets.items()}
    chosen = max(sizes, key=sizes.__getitem__)
    rivals = [name for name, size in sizes.items() if size > max(sizes[chosen] / 20, 1)]
    if len(rivals) > 1:
        raise InputError(
            f"{table.origin} has data on the sheets {listed(map(repr, rivals))}. "
            "Choose with --sheet."
        )
    if len(names) > 1:
        table.note(f"read sheet {chosen!r}; --sheet chooses another.")
    return [[c.strip() if isinstance(c, str) else c for c in row] for row in sheets[chosen]]


def _sheets(book: Any, names: list[str], data: bytes, origin: str) -> dict[str, Rows]:
    """Read these sheets, except any that is vast only because of a stray cell."""
    from python_calamine import CalamineError

    sheets, vast = {}, {}
    for name in names:
        try:
            cells = book.get_sheet_by_name(name)
        except CalamineError as error:
            if "limit" not in str(error):  # the library has no type for this
                raise
            cells = None
        if cells is None or cells.total_height * cells.total_width > _VAST:
            vast[name] = cells
        else:
            sheets[name] = cells.to_python(skip_empty_area=False) if cells.height else []
    # The vast sheets hold no table if nearly all the rows that the file stores are on the others.
    read = sum(len(row) - row.count("") > 1 for rows in sheets.values() for row in rows)
    if vast and read > 1 and 0 <= _stored_rows(data) - read <= max(read / 20, 1):
        return sheets
    for name, cells in vast.items():
        if cells is None:
            raise InputError(
                f"Sheet {name!r} of {origin} spans too many cells. Delete any cell that lies far "
                "from its table, or choose another with --sheet."
            )
        check_table(cells.total_height, cells.total_width, origin)
        sheets[name] = cells.to_python(skip_empty_area=False)
    return sheets


def _stored_rows(data: bytes) -> int:
    """Count the rows with several cells on all sheets of an xlsx file; 0 for any other format."""
    if not data.startswith(_ZIP):
        return 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "/worksheets/" in name)
        return sum(row.count(b"</c>") > 1 for part in parts for row in part.split(b"</row>"))


def _workbook_stream_alone(data: bytes) -> bytes:
    """Drop all but the workbook from an xls file's directory, which some exports sort wrongly.

    The layout is that of Microsoft's Compound File format: entries of 128 bytes, each with the
    numbers of its left and right siblings and of its child at byte 68.
    """
    found = re.finditer(b"(W\0o\0r\0k\0b|B)\0o\0o\0k\0\0\0", data)
    entry = next((x.start() for x in found if x.start() % 128 == 0), None)
    if entry is None or not data.startswith(_XLS):
        return data
    root = (int.from_bytes(data[48:52], "little") + 1) << data[30]
    mended, none = bytearray(data), b"\xff" * 4
    mended[root + 76 : root + 80] = (1).to_bytes(4, "little")
    mended[root + 128 : root + 256] = data[entry : entry + 128]
    mended[root + 196 : root + 208] = 3 * none
    return bytes(mended)
