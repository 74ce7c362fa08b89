"""Find the table of positions in a statement, under the names that the user gives its columns."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from portopt._errors import InputError, suggest
from portopt._wording import listed
from portopt.data.tables._grid import find_table
from portopt.data.tables._numbers import read_numbers
from portopt.data.tables._options import ReadOptions, Source
from portopt.data.tables._sources import open_lines
from portopt.data.tables._table import Line, Table
from portopt.data.tables._words import clean_name, meaning, squash

#: What a column can be named as, and the meanings of the headers that it then replaces. It takes
#: the first of them.
_ROLES = {
    "asset": ("ticker",),
    "quantity": ("quantity",),
    "price": ("price", "close", "level", "unit price"),
    "value": ("value", "holding value"),
    "weight": ("weight", "stated weight"),
    "currency": ("currency",),
    "rate": ("exchange rate",),
}
_KEYS = (*_ROLES, "sheet")
#: The second cell of each header, in a statement whose first cells name its sections.
SECTION_HEADER = "Header"
HOW_TO_NAME = (
    'If the layout is misread, name it, as in --columns "asset=HEADER,quantity=HEADER", with any '
    f"of {listed(_KEYS, 10)}."
)


@dataclass
class Sheet(Table):
    """A table of positions, the lines ``above`` and ``below`` it, and the roles that were named."""

    above: list[Line] = field(default_factory=list)
    below: list[Line] = field(default_factory=list)
    named: tuple[str, ...] = ()


def named_columns(given: Any) -> dict[str, str]:
    """Read a mapping from role to header, or texts such as "asset=Navn,quantity=Antall"."""
    if isinstance(given, Mapping):
        pairs = [(str(role), "=", str(header)) for role, header in given.items()]
    else:
        texts = given if isinstance(given, list | tuple) else [given]
        parts = (x for text in texts for x in re.split(r",(?=\s*\w+\s*=)", str(text)))
        pairs = [part.partition("=") for part in parts]
    columns: dict[str, str] = {}
    for key, equals, header in pairs:
        role = key.strip().casefold()
        if not equals or role in columns:
            raise InputError(f"--columns takes each role once, as in value=HEADER; got {key!r}.")
        if role not in _KEYS:
            raise InputError(f"--columns has no role {key!r}. {suggest(role, _KEYS)}")
        columns[role] = header.strip()
    headers = [header for role, header in columns.items() if header and role != "sheet"]
    if twice := [header for header in headers if headers.count(header) > 1]:
        raise InputError(f"--columns gives {twice[0]!r} two roles. Give each column one.")
    return columns


def open_sheet(source: Source, options: ReadOptions, columns: Mapping[str, str]) -> Sheet:
    """Read the table of positions. An empty header in ``columns`` leaves that role out."""
    options = replace(options, sheet=columns.get("sheet", options.sheet))
    columns = {role: header for role, header in columns.items() if role != "sheet"}
    table, lines = open_lines(source, options, "amounts")
    sheet = Sheet(**vars(table), named=tuple(role for role in columns if columns[role]))
    if lines is None:
        if columns:
            found = _header(sheet, [Line(0, row) for row in sheet.header], columns)
            sheet.header = [_renamed(found.cells, columns)]
    else:
        rows = lines
        if sheet.named:
            header = _header(sheet, lines, columns)
            rows = lines[lines.index(header) :]
        rows = _positions_section(rows, sheet)
        if columns:
            header = _header(sheet, rows, columns)
            cells = _renamed(header.cells, columns)
            rows = [x._replace(cells=cells) if x.cells == header.cells else x for x in rows]
        find_table(rows, sheet, by_asset=True)
        sheet.above = [line for line in lines if line.number < sheet.lines[0]]
        sheet.below = [line for line in lines if line.number > sheet.lines[-1]]
    for role in {"quantity", "value"} & set(sheet.named):
        _add_up(sheet, sheet.find(role), options.decimal)
    return sheet


def _positions_section(lines: list[Line], table: Sheet) -> list[Line]:
    """Of a file whose rows begin with their section and a tag, keep the section of positions."""
    if not lines or lines[0].cells[1:2] != [SECTION_HEADER]:
        return lines
    sections = [list(rows) for _, rows in groupby(lines, key=lambda line: line.cells[0])]
    if table.named:
        return sections[0]
    found = [rows for rows in sections if len(rows) > 1 and _lists_positions(*rows[:2])]
    if len(found) != 1:
        names = listed(repr(rows[0].cells[0]) for rows in found or sections)
        raise InputError(f"{table.origin} does not show which of {names} holds the positions.")
    table.note(f"read the section {found[0][0].cells[0]!r}.")
    return found[0]


def _lists_positions(header: Line, first: Line) -> bool:
    """Whether a section gives tickers and amounts, and no date as one of trades does."""
    words = _meanings(name for name, x in zip(header.cells, first.cells, strict=False) if x != "")
    return "ticker" in words and "date" not in words and bool(words & {"quantity", "value"})


def _meanings(cells: Iterable[object]) -> set[str | None]:
    return {meaning(clean_name(cell)) for cell in cells}


def _places(cells: list[Any], header: str) -> list[int]:
    """Find a header, or each of several that are joined by "+". Return nothing if one is absent."""
    names = list(map(clean_name, cells))
    for parts in ([header], [part.strip() for part in header.split("+")]):
        found = [
            [at for at, name in enumerate(names) if name == part]
            or [at for at, name in enumerate(names) if name and squash(name) == squash(part)]
            for part in parts
        ]
        if all(len(places) == 1 for places in found):
            return [at for (at,) in found]
    return []


def _header(table: Table, lines: list[Line], columns: Mapping[str, str]) -> Line:
    """Return the first line with all the named headers, or if none is named, with known ones."""
    wanted = [header for header in columns.values() if header]

    def score(line: Line) -> tuple[int, bool]:
        named = sum(bool(_places(line.cells, header)) for header in wanted)
        return named, named == len(wanted) > 0 or len(_meanings(line.cells) - {None}) > 1

    best = max(lines, key=score, default=Line(0, []))
    for header in wanted:
        if not _places(best.cells, header):
            hint = suggest(header, filter(None, map(clean_name, best.cells)))
            raise InputError(f"{table.origin} has no column {header!r}, or two of them. {hint}")
    return best


def _renamed(cells: list[Any], columns: Mapping[str, str]) -> list[str]:
    """Head each named column with its role. Its own name stays, in brackets, for the messages."""
    words = {at: _ROLES[role][0] for role, x in columns.items() if x for at in _places(cells, x)}
    replaced = {word for role in columns for word in _ROLES[role]}
    names = list(map(clean_name, cells))
    for at, name in enumerate(names):
        if at in words or meaning(name) in replaced:
            names[at] = f"{words.get(at, 'unused')} [{name.replace('[', '(').replace(']', ')')}]"
    return names


def _add_up(table: Table, columns: list[int], decimal: str | None) -> None:
    """Put the sum of these columns in the first, as for free and pledged units."""
    if len(columns) > 1:
        values = read_numbers(table, columns, decimal)[0]
        empty = np.isnan(values).all(axis=1)
        table.columns[columns[0]] = np.where(empty, np.nan, np.nansum(values, axis=1))
        table.note(f"added up {listed(repr(table.name(column)) for column in columns)}.")
        for column in columns[1:]:
            table.header[-1][column] = f"added {table.header[-1][column]}"
