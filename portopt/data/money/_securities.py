"""Read the table that says what each asset is."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError, suggest
from portopt._wording import listed
from portopt.data.money._currencies import currency_code
from portopt.data.tables._cells import is_gap
from portopt.data.tables._numbers import read_numbers
from portopt.data.tables._options import ReadOptions
from portopt.data.tables._sources import open_lines
from portopt.data.tables._table import Line, Table
from portopt.data.tables._words import clean_name, meaning, squash

_NUMBERS = ("multiplier", "lot", "cost_bps", "buy_tax_bps")
_KNOWN = {squash(name): name for name in ("currency", "issuer", "type", *_NUMBERS)}
_KNOWN["lotsize"] = "lot"


class SecurityType(StrEnum):
    """The kinds of security that diversification rules tell apart."""

    ORDINARY = "ordinary"
    GOVERNMENT = "government"
    COVERED_BOND = "covered-bond"
    FUND = "fund"


@dataclass(frozen=True)
class Security:
    """One row. What it leaves empty is None, and ``cells`` has every column's text."""

    currency: str | None = None
    multiplier: float = 1.0
    lot: float | None = None
    cost_bps: float | None = None
    buy_tax_bps: float | None = None
    issuer: str | None = None
    type: SecurityType = SecurityType.ORDINARY
    cells: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Securities(Mapping[str, Security]):
    """Securities by asset. ``other_columns`` are those that only classify or identify, in order."""

    rows: Mapping[str, Security]
    columns: tuple[str, ...] = ()
    other_columns: tuple[str, ...] = ()
    origin: str = "the securities"
    notes: tuple[str, ...] = ()

    def __getitem__(self, asset: str) -> Security:
        return self.rows[asset]

    def __iter__(self) -> Iterator[str]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, name: str) -> dict[str, str]:
        """Return a column's text for each asset that has any. Case and spacing do not matter."""
        found = [x for x in self.columns if x == name]
        found = found or [x for x in self.columns if squash(x) == squash(name)]
        if not found:
            hint = suggest(name, self.columns)
            raise InputError(f"There is no column {name!r} in {self.origin}. {hint}")
        return {asset: text for asset, row in self.items() if (text := row.cells[found[0]])}


def read_securities(
    source: Any, options: ReadOptions | None = None, assets: Collection[str] = ()
) -> Securities:
    """Read a file, a frame, or a mapping from each asset to its cells or just its currency.

    The assets' column is the one that names most of ``assets``, else a ticker's, else the first.
    """
    if isinstance(source, Securities):
        return source
    options = options or ReadOptions()
    if isinstance(source, Mapping):
        rows = [x if isinstance(x, Mapping) else {"currency": x} for x in source.values()]
        source = pd.DataFrame(rows, pd.Index(list(map(str, source)), name="asset"), dtype=object)
    table, lines = open_lines(source, options, "text")
    if lines is not None:
        _fill(table, lines, assets)
    texts = [[_text(cell, assets) for cell in cells] for cells in table.columns]
    order = dict.fromkeys([*table.find("ticker"), *range(len(texts))])
    key = max(order, key=lambda column: sum(name in assets for name in set(texts[column])))
    names = {c: table.name(c) or f"column {c + 1}" for c in range(len(texts)) if c != key}
    names = {c: name for c, name in names.items() if table.name(c) or any(texts[c])}
    roles = {c: _role(name) or name for c, name in names.items()}
    if twice := [names[c] for c, role in roles.items() if [*roles.values()].count(role) > 1]:
        raise InputError(f"{table.subject} has the columns {listed(map(repr, twice))}. Keep one.")
    known = {
        role: _values(table, column, role, texts[column], options.decimal)
        for column, role in roles.items()
        if _role(role)
    }
    found: dict[str, Security] = {}
    spelt = {tuple(name.split()): name for name in assets}  # a no-break space looks like any other
    for row, text in enumerate(texts[key]):
        asset = text if text in assets else spelt.get(tuple(text.split()), text)
        stated = {role: cells[row] for role, cells in known.items() if cells[row] is not None}
        security = Security(**stated, cells={name: texts[c][row] for c, name in names.items()})
        if not asset:
            table.note(f"skipped rows without a name in the column {table.name(key)!r}.")
        elif found.setdefault(asset, security) != security:
            raise InputError(f"{table.place(row, key)}: {asset!r} is listed twice. Keep one row.")
    if len(assets) and not any(name in assets for name in found):
        raise InputError(
            f"{table.subject} names none of the data's assets ({listed(assets, 3)}). Give it a "
            "column 'asset' with the names as the data has them."
        )
    others = tuple(name for name in names.values() if not _role(name))
    return Securities(found, tuple(names.values()), others, table.origin, tuple(table.notes))


def _role(header: str) -> str | None:
    return "currency" if meaning(header) == "currency" else _KNOWN.get(squash(header))


def _text(cell: object, assets: Collection[str]) -> str:
    """Return a cell's text, or "" for a dash or "n/a". NAT is a ticker, and NA North America."""
    text = clean_name(cell.date() if isinstance(cell, pd.Timestamp) else cell)
    return "" if is_gap(text) and text != "NA" and text not in assets else text


def _fill(table: Table, lines: list[Line], assets: Collection[str]) -> None:
    """Fill the table from its header on, without titles and footnotes."""

    def is_row(line: Line) -> bool:
        filled = [clean_name(cell) for cell in line.cells if cell != ""]
        return len(filled) > 1 or filled[0] in assets

    rows = [line for line in lines if is_row(line)]
    if len(rows) < 2:
        raise InputError(
            f"{table.origin} needs a header, such as asset,currency,sector, and a row for each "
            "asset."
        )
    top = _header_row([list(map(clean_name, line.cells)) for line in rows], assets)
    header = [clean_name(cell) for cell in rows[top].cells]
    if header[0] in assets and not any(_role(x) or meaning(x) == "ticker" for x in header):
        raise InputError(f"{table.origin} has no header. Add one, such as asset,currency,sector.")
    body = [line for line in rows[top + 1 :] if line.cells != rows[top].cells]
    cells = np.full((len(body), len(header)), "", dtype=object)
    for at, line in enumerate(body):
        if any(cell != "" for cell in line.cells[len(header) :]):
            raise InputError(
                f"{table.origin}, line {line.number} has more cells than the header. Put quotes "
                "around cells that contain the separator."
            )
        cells[at, : len(line.cells)] = line.cells[: len(header)]
    table.header, table.columns = [header], list(cells.T)
    table.lines = np.array([line.number for line in body])


def _header_row(rows: list[list[str]], assets: Collection[str]) -> int:
    """Find the row with most known headers above the first of ``assets``, or else the first row.

    Rows of other assets may lie between the two, with such words as "fund" among their cells.
    """
    found = ((at, c) for at, row in enumerate(rows) for c, x in enumerate(row) if x in assets)
    first, key = next(found, (0, 0))

    def merit(at: int) -> tuple[int, bool]:
        heads_assets = any(meaning(cell) == "ticker" for cell in rows[at][key : key + 1])
        return heads_assets + sum(bool(_role(cell)) for cell in rows[at]), heads_assets

    return max((at for at in reversed(range(first)) if merit(at)[0]), key=merit, default=0)


def _values(
    table: Table, column: int, role: str, texts: list[str], decimal: str | None
) -> list[Any]:
    """Read one of the known columns, with None for an empty cell."""
    if role == "issuer":
        return [text or None for text in texts]
    if role == "type":
        types = {squash(kind): kind for kind in SecurityType}
        return [types.get(squash(text)) for text in texts]
    values: list[Any]
    if role == "currency":
        values, wanted = list(map(currency_code, texts)), "a code such as USD, or GBp for pence"
    else:
        numbers, signs = read_numbers(table, [column], decimal)
        free = role.endswith("bps")
        values = [x if x > 0 or (free and x == 0) else None for x in numbers[:, 0].tolist()]
        values = [None] * len(values) if signs[0] else values
        wanted = f"a plain number, {'0 or more' if free else 'above 0'}"
    for row, (text, value) in enumerate(zip(texts, values, strict=True)):
        if value is None and not is_gap(text):
            raise InputError(f"{table.place(row, column)}: {text!r} is no {role}. Write {wanted}.")
    return values
