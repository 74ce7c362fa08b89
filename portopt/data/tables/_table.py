"""A rectangle of cells under its header, whatever format it came from."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._notes import prefixed
from portopt.data.tables._limits import check_table
from portopt.data.tables._words import clean_name, meaning


class Line(NamedTuple):
    """A row of a file: its number as the user sees it, and its cells."""

    number: int
    cells: list[Any]


@dataclass
class Table:
    """Cells as the source held them, with enough context to say where each one is.

    ``header`` has a row for each header line. A column is a float array, an object array or a
    DatetimeIndex. ``lines`` numbers the rows as the user sees them.
    """

    origin: str
    header: list[list[str]]
    columns: list[Any]
    lines: np.ndarray | pd.Index
    stem: str = ""
    title: str = ""
    separator: str | None = None
    row_word: str = "line"
    row_numbers: pd.Index | None = None
    decisions: list[str] = field(default_factory=list)
    attrs: dict[Any, Any] = field(default_factory=dict)

    def name(self, column: int) -> str:
        """Return the column's name: a known word if it has one, else its lowest label."""
        cells = [row[column] for row in reversed(self.header) if row[column]]
        named = [cell for cell in cells if any(c.isalnum() for c in cell)]
        return next(filter(meaning, named), named[0] if named else "")

    def find(self, *meanings: str) -> list[int]:
        """Return the columns whose names have these meanings, in the order of ``meanings``."""
        found = [meaning(self.name(column)) for column in range(len(self.columns))]
        return [column for key in meanings for column, word in enumerate(found) if word == key]

    def sample(self, column: int, size: int = 40) -> list[Any]:
        """Return up to ``size`` of the column's filled cells, spread over its length."""
        cells = self.columns[column]
        filled = _filled(cells[:: len(cells) // (4 * size) + 1])
        if len(filled) < size:
            filled = _filled(cells)
        return filled[:: -(-len(filled) // size) or 1].tolist()

    def place(self, row: int, column: int) -> str:
        """Say where a cell is."""
        labels = [line[column] for line in self.header if line[column].strip("-")]
        name = repr(" ".join(labels[-2:])) if labels else str(column + 1)
        return f"{self.row_place(self.lines[row])}, column {name}"

    def row_place(self, line: object) -> str:
        """Say where the row of this number or label is."""
        return f"{self.subject}, {self.row_word} {str(line).removesuffix(' 00:00:00')}"

    def note(self, text: str) -> None:
        """Record a decision about this source, once."""
        if text not in self.decisions:
            self.decisions.append(text)

    @property
    def notes(self) -> list[str]:
        """The decisions as sentences that name the source."""
        return [prefixed(self.subject, text) for text in self.decisions]

    @property
    def subject(self) -> str:
        """The origin as it starts a sentence. A file's name keeps its case."""
        return self.origin if self.stem else self.origin[:1].upper() + self.origin[1:]


def _filled(cells: Any) -> Any:
    cells = cells[~pd.isna(cells)]
    return cells[cells != ""] if cells.dtype == object else cells


def table_from_pandas(data: pd.DataFrame | pd.Series, origin: str) -> Table:
    """Lay out a frame as a file would hold it, with the index as its first columns."""
    if isinstance(data, pd.Series):
        data = data.to_frame("" if data.name is None else data.name)
    if data.empty:
        raise InputError(f"There are no values in {origin}.")
    check_table(data.shape[0], data.shape[1], origin)
    levels = data.columns.nlevels
    header = [[clean_name(c) for c in data.columns.get_level_values(k)] for k in range(levels)]
    if (data.dtypes == np.float64).all():
        columns = list(data.to_numpy().T)
    else:
        columns = [_cells(column) for _, column in data.items()]

    index, row_numbers = data.index, None
    if _counts_rows(index):
        row_numbers = index if index.is_unique and index.is_monotonic_increasing else None
    else:
        columns = [_cells(index.get_level_values(k)) for k in range(index.nlevels)] + columns
        header = [[""] * index.nlevels + row for row in header]
        header[-1][: index.nlevels] = [clean_name(name) for name in index.names]
    lines = index if index.nlevels == 1 else np.arange(len(data))
    return Table(
        origin, header, columns, lines, row_word="row", row_numbers=row_numbers, attrs=data.attrs
    )


def _counts_rows(index: pd.Index) -> bool:
    """Whether an index merely numbers the rows, as opposed to holding 20240131 or a ticker."""
    if index.dtype.kind not in "iu":
        return False
    word = meaning(clean_name(index.name))
    months = index.min() > 190_000 and (index % 100).isin(range(1, 13)).all()
    if word in ("ticker", "name") or months:
        return False
    return index.min() < (1000 if word else 19_000_000)


def _cells(values: pd.Series | pd.Index) -> Any:
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).to_timestamp(how="end").normalize()
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values)
    if values.dtype.kind in "fiu":
        return values.to_numpy(dtype=float, na_value=np.nan)
    return np.where(pd.isna(values), "", values.to_numpy(dtype=object))
