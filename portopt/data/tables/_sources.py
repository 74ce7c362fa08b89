"""Open any source as a `Table`, telling formats apart by content and not by suffix."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt.data.tables._files import decode, read_bytes, stem_of
from portopt.data.tables._grid import find_table
from portopt.data.tables._limits import check_bytes, check_table
from portopt.data.tables._options import ReadOptions, Source
from portopt.data.tables._table import Line, Table, table_from_pandas
from portopt.data.tables._text import Content, split_text
from portopt.data.tables._workbooks import SIGNATURES, read_workbook


def open_table(source: Source, options: ReadOptions) -> Table:
    """Read a file or a frame of series in time."""
    table, lines = open_lines(source, options, "series")
    if lines is not None:
        find_table(lines, table, by_asset=False)
    return table


def open_lines(
    source: Source, options: ReadOptions, content: Content
) -> tuple[Table, list[Line] | None]:
    """Return an empty table and the lines to fill it from, without blank ones.

    A source whose header needs no search, such as a frame, gives a full table and None.
    """
    source = as_pandas(source)
    if isinstance(source, pd.DataFrame | pd.Series):
        kind = "DataFrame" if isinstance(source, pd.DataFrame) else "Series"
        return table_from_pandas(source, f"the {kind}"), None
    if not isinstance(source, str | os.PathLike):
        lazy = "Call its collect() first." if hasattr(source, "collect") else None
        remedy = lazy or "Give a path, a DataFrame or a Series."
        raise InputError(f"A {type(source).__name__} cannot be read. {remedy}")
    path = Path(os.path.expanduser(source))
    data = read_bytes(path)
    if data.startswith(b"PAR1"):
        table = table_from_pandas(_read_parquet(data, path.name), path.name)
        table.stem = stem_of(path)
        return table, None
    table = Table(path.name, [], [], lines=np.arange(0), stem=stem_of(path))
    rows: Iterable[tuple[int, list[Any]]] | None
    if data.startswith(SIGNATURES):
        table.row_word = "row"
        rows = enumerate(read_workbook(data, options.sheet, table), 1)
    else:
        text = decode(data, options.encoding, path.name, table.note)
        del data
        if (rows := split_text(text, table, content, options.decimal)) is None:
            return table, None
    return table, [Line(number, cells) for number, cells in rows if any(c != "" for c in cells)]


def is_workbook(path: str | os.PathLike) -> bool:
    """Whether a file has sheets."""
    return read_bytes(Path(os.path.expanduser(path))).startswith(SIGNATURES)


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
        check_table(file.metadata.num_rows, file.metadata.num_columns, origin)
        size = 0
        for part in _unpacked_sizes(file, data):
            check_bytes(size := size + part, origin)
        return file.read().to_pandas()
    except MemoryError:  # Arrow's is an ArrowException too
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{origin} is damaged Parquet ({error}). Save it again.") from None


def _unpacked_sizes(file: Any, data: bytes) -> Iterator[int]:
    """Yield the bytes of each part in memory. The stated sizes count a repeated value only once."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet

    repeated = set()
    for group in map(file.metadata.row_group, range(file.num_row_groups)):
        for at in range(group.num_columns):
            chunk, column = group.column(at), file.schema.column(at)
            yield max(chunk.total_uncompressed_size, chunk.num_values * max(column.length, 8))
            if chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page:
                repeated.add(column.path)
    names = [name for name in file.schema_arrow.names if name in repeated]
    coded = pyarrow.parquet.ParquetFile(pa.BufferReader(data), read_dictionary=names)
    for column in coded.read(names).columns:
        for part in column.chunks if pa.types.is_dictionary(column.type) else ():
            yield pc.sum(pc.binary_length(part.dictionary).take(part.indices)).as_py() or 0
