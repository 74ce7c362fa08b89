"""Open any source as a `Table`, telling formats apart by content and not by suffix."""

import io
import os
from pathlib import Path
from typing import Any

import pandas as pd

from portopt._errors import InputError, suggest
from portopt._wording import listed
from portopt.data.tables._cells import is_number
from portopt.data.tables._files import decode, read_bytes, stem_of
from portopt.data.tables._grid import find_table
from portopt.data.tables._limits import check_bytes, check_table
from portopt.data.tables._options import ReadOptions, Source
from portopt.data.tables._table import Table, table_from_pandas
from portopt.data.tables._text import table_from_text


def open_table(source: Source, options: ReadOptions, *, by_asset: bool = False) -> Table:
    """Read a file or a frame. ``by_asset`` says that a row may be an asset, not a date."""
    source = as_pandas(source)
    if isinstance(source, pd.DataFrame | pd.Series):
        kind = "DataFrame" if isinstance(source, pd.DataFrame) else "Series"
        return table_from_pandas(source, f"the {kind}")
    if not isinstance(source, str | os.PathLike):
        lazy = "Call its collect() first." if hasattr(source, "collect") else None
        remedy = lazy or "Give a path, a DataFrame or a Series."
        raise InputError(f"A {type(source).__name__} cannot be read. {remedy}")
    path = Path(os.path.expanduser(source))
    data = read_bytes(path)
    if data.startswith(b"PAR1"):
        table = table_from_pandas(_read_parquet(data, path.name), path.name)
        table.stem = stem_of(path)
        return table
    table = Table(path.name, [], [], lines=pd.RangeIndex(0).to_numpy(), stem=stem_of(path))
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        table.row_word = "row"
        rows = _read_workbook(data, options.sheet, table)
        return find_table(rows, range(1, len(rows) + 1), table, by_asset=by_asset)
    text = decode(data, options.encoding, path.name, table.note)
    del data
    return table_from_text(text, table, by_asset=by_asset, decimal=options.decimal)


def as_pandas(source: Any) -> Any:
    """Return a polars or Arrow frame or series as that of pandas, and anything else as it is."""
    if isinstance(source, pd.DataFrame | pd.Series) or not hasattr(source, "__arrow_c_stream__"):
        return source
    import pyarrow as pa

    try:
        stream = pa.chunked_array(source)
        if not pa.types.is_struct(stream.type):
            name = getattr(source, "name", None) or None
            return stream.to_pandas(date_as_object=False).rename(name)
        # Arrow's own tables remember the index of the frame that they were made from.
        table = source if isinstance(source, pa.Table) else pa.Table.from_struct_array(stream)
        for at, field in enumerate(table.schema):
            if pa.types.is_dictionary(field.type):  # older Arrow cannot convert polars' categories
                table = table.set_column(at, field.name, pa.array(table.column(at).to_pylist()))
        return table.to_pandas(date_as_object=False)
    except pa.ArrowException as error:
        raise InputError(
            f"The {type(source).__name__} cannot be read ({error}). Keep only columns of dates, "
            "text and numbers."
        ) from None


def _read_parquet(data: bytes, origin: str) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        meta = file.metadata
        check_table(meta.num_rows, meta.num_columns, origin)
        groups = (meta.row_group(at) for at in range(meta.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups), origin)
        return file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{origin} is damaged Parquet ({error}). Save it again.") from None


def _read_workbook(data: bytes, sheet: str | None, table: Table) -> list[list[Any]]:
    from python_calamine import CalamineError, CalamineWorkbook

    sheets = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(
                f"{table.origin} has no --sheet {sheet!r}. {suggest(sheet, book.sheet_names)}"
            )
        for name in book.sheet_names if sheet is None else [sheet]:
            cells = book.get_sheet_by_name(name)
            check_table(cells.total_height, cells.total_width, table.origin)
            sheets[name] = cells.to_python(skip_empty_area=False) if cells.height else []
    except BaseException as error:
        # On some damage the library panics, with an exception that cannot be imported.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{table.origin} cannot be read as a workbook ({error}). "
            "Save it again, without a password."
        ) from None
    chosen = _data_sheet(sheets, table.origin)
    if len(book.sheet_names) > 1:
        table.note(f"read sheet {chosen!r}; --sheet chooses another.")
    return [[c.strip() if isinstance(c, str) else c for c in row] for row in sheets[chosen]]


def _data_sheet(sheets: dict[str, list[list[Any]]], origin: str) -> str:
    """Choose the one sheet that holds data, passing over covers and notes."""
    sizes = {name: sum(any(map(is_number, row)) for row in rows) for name, rows in sheets.items()}
    largest = max(sizes, key=sizes.__getitem__)
    rivals = [name for name, size in sizes.items() if size > max(sizes[largest] / 20, 1)]
    if len(rivals) > 1:
        raise InputError(
            f"{origin} has data on the sheets {listed(map(repr, rivals))}. Choose with --sheet."
        )
    return largest
