"""Arrange a wide, long or one-asset table as dates by assets."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import counted, listed
from portopt.data.market._companions import companion_columns, companion_fields
from portopt.data.market._headers import choose_field, name_columns, note_field
from portopt.data.market._market import label
from portopt.data.market._quotes import PriceKind, price_kind
from portopt.data.market._roles import clock_column, is_series, label_column, paired_dates
from portopt.data.money._currencies import currency_code, currency_mark
from portopt.data.tables._dates import Stamps, date_columns, main_date_column, read_dates
from portopt.data.tables._limits import check_size
from portopt.data.tables._numbers import blank_missing_codes, read_leniently, read_numbers
from portopt.data.tables._options import ReadOptions
from portopt.data.tables._table import Table
from portopt.data.tables._words import clean_name, meaning

_HEADER_UNIT = re.compile(r"(?:^|[(\[])(.{1,3})[)\]]?$")


@dataclass(frozen=True)
class Columns:
    """Values as written, in the order of the source, where a date may still repeat.

    ``place(row, asset)`` says where a value came from. ``offered`` lists every asset in the
    source, and ``names`` those that were read. ``currencies`` has those that the source marks.
    ``kinds`` says what each series is, and ``companions`` has any "closes" and "volumes" beside it.
    """

    table: Table
    stamps: Stamps | None
    names: list[str]
    values: np.ndarray
    place: Callable[[int, int], str]
    offered: list[str]
    field: str = ""
    percent_signs: bool = False
    currencies: Mapping[str, str] | None = None
    kinds: Mapping[str, PriceKind] | None = None
    companions: Mapping[str, "Columns"] | None = None


def read_panels(table: Table, options: ReadOptions, name: str | None = None) -> list[Columns]:
    """Return the table's series: one panel for each column of dates that has its own values.

    ``name`` replaces the name of a lone asset.
    """
    dates = date_columns(table)
    key = main_date_column(table, dates) if dates else None
    clock = clock_column(table, dates)
    rest = [c for c in range(len(table.columns)) if c not in dates and c != clock]
    labels = None if key is None else label_column(table, rest, key)
    values = [c for c in rest if c != labels and is_series(table, c, key)]
    if not values:
        raise InputError(f"There is no column of numbers in {table.origin}.")
    if key is not None and labels is not None:
        stamps = read_dates(table, key, options.dayfirst, clock)
        return [_long_panel(table, stamps, key, labels, values, options, name)]

    own_dates = paired_dates(table, dates, values)
    keys = own_dates or ([] if key is None else [key])
    names, field = name_columns(table, values, keys, options)
    beside = companion_columns(table, values, keys, names, field, options)
    names = _complete_names(table, names, name)
    used = {*values, *keys}
    unused = [c for c in rest + dates if c not in used and table.sample(c, 1)]
    if unused:
        left = listed(repr(table.name(column) or column + 1) for column in unused)
        table.note(f"left out the column {left}, which holds no prices or returns.")
    if not own_dates:
        return [_wide_panel(table, key, clock, names, field, beside, options)]
    ends = [*own_dates[1:], len(table.columns)]
    return [
        _wide_panel(table, at, None, block, field, beside, options)
        for at, end in zip(own_dates, ends, strict=True)
        for block in [{c: n for c, n in names.items() if at < c < end}]
    ]


def _complete_names(table: Table, names: dict[int, str], name: str | None) -> dict[int, str]:
    if len(names) == 1:
        ((column, found),) = names.items()
        return {column: name or found or clean_name(table.stem) or table.name(column) or "asset"}
    if name is not None:
        raise InputError(f"{name!r} names one asset, but {table.origin} holds {len(names)}.")
    for column, found in names.items():
        if not found:
            raise InputError(
                f"In {table.origin}, column {column + 1} has numbers but no name. "
                "Name it in the header or remove it."
            )
    return names


def _wide_panel(
    table: Table,
    key: int | None,
    clock: int | None,
    names: dict[int, str],
    field: str,
    beside: dict[str, dict[int, int]],
    options: ReadOptions,
) -> Columns:
    wanted = None if options.assets is None else set(options.assets)
    columns = [c for c, name in names.items() if wanted is None or name in wanted]
    check_size(len(table.lines), len(columns), table.origin)
    values, signs = read_numbers(table, columns, options.decimal)
    blank_missing_codes(table, values)
    if signs.any() and (bare := ~signs & (np.abs(values) > 0).any(axis=0)).any():
        raise InputError(
            f"In {table.origin}, {names[columns[signs.argmax()]]!r} has percent signs and "
            f"{names[columns[bare.argmax()]]!r} has none. Write them alike, or use --assets."
        )
    stamps, rows = None, np.arange(len(values))
    if key is not None:
        stamps = read_dates(table, key, options.dayfirst, clock)
        rows = dated_rows(table, stamps, key, rows, values)
        if len(rows) < len(values):
            stamps, values = stamps.take(rows), values[rows]
    panel = Columns(
        table,
        stamps,
        [names[column] for column in columns],
        values,
        lambda row, asset: table.place(rows[row], columns[asset]),
        list(names.values()),
        field,
        bool(signs.any()),
        _currencies(table, {names[c]: (c, -1) for c in columns}),
        # Assets of one table can differ in the best field that they have.
        {names[c]: price_kind(field and table.name(c), field) for c in columns},
    )
    companions = {}
    for role, found in beside.items():
        if own := [column for column in columns if column in found]:
            cells = read_leniently(table, [found[c] for c in own], options.decimal, rows)
            companions[role] = replace(panel, names=[names[c] for c in own], values=cells)
    return replace(panel, companions=companions)


def _currencies(table: Table, cells: dict[str, tuple[int, int]]) -> dict[str, str]:
    """Return the currency in a cell of each asset, its column's header or a currency column."""
    stated = [c for c, cells in enumerate(table.columns) if cells.dtype == object]
    stated = [c for c in stated if meaning(table.name(c)) == "currency"]
    found = {}
    for name, (column, row) in cells.items():
        values = table.columns[column]
        texts = [table.columns[c][row] for c in stated]
        codes = [currency_code(clean_name(text)) for text in texts]
        if values.dtype == object:
            texts.append(values[row] or next(filter(None, values), ""))
        for line in table.header:
            texts += _HEADER_UNIT.findall(line[column]) if line[column] != name else []
        texts += re.findall(r"[(\[](.{1,3})[)\]]$", name)
        if mark := next(filter(None, [*codes, *map(currency_mark, texts)]), None):
            found[name] = mark
    return found


def dated_rows(
    table: Table, stamps: Stamps, key: int, rows: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Return which of ``rows`` have a date, refusing values that have none."""
    undated = np.isnat(stamps.local[rows])
    orphans = undated & ~np.isnan(values).all(axis=1)
    oldest_first = len(rows) > 2 and stamps.local[rows[1]] < stamps.local[rows[-1]]
    if oldest_first and rows[0] == 0 and orphans[0]:
        # Terminals put a quote from before the period there. It would only lengthen the history.
        table.note(f"skipped {table.row_word} {table.lines[0]}, the first, which has no date.")
        orphans[0] = False
    if orphans.any():
        raise InputError(
            f"{table.place(rows[orphans.argmax()], key)} has no date, though the row has values. "
            "Add the date or remove the row."
        )
    return np.flatnonzero(~undated)


def _long_panel(
    table: Table,
    stamps: Stamps,
    key: int,
    labels: int,
    columns: list[int],
    options: ReadOptions,
    name: str | None,
) -> Columns:
    fields = {column: table.name(column) for column in columns}
    column = choose_field(table, fields, options.field)
    note_field(table, [fields[column]], list(fields.values()))
    codes, distinct = pd.factorize(table.columns[labels], use_na_sentinel=False)
    merged, offered = pd.factorize(np.array([clean_name(cell) for cell in distinct], dtype=object))
    codes = merged[codes]
    if "" in offered:
        row = int((offered[codes] == "").argmax())
        raise InputError(f"{table.place(row, labels)} names no asset. Fill it in.")
    if name is not None:
        renamed = _complete_names(table, dict.fromkeys(range(len(offered)), name), name)
        offered = np.array(list(renamed.values()), dtype=object)
    wanted = np.array([options.assets is None or asset in options.assets for asset in offered])
    rows = np.flatnonzero(wanted[codes])
    cells, signs = read_numbers(table, [column], options.decimal, rows)
    blank_missing_codes(table, cells)
    dated = dated_rows(table, stamps, key, rows, cells)
    rows, cells = rows[dated], cells[dated, 0]
    assets = (np.cumsum(wanted) - 1)[codes[rows]]

    # A repeated date and asset gets a row of its own, and is then judged like any duplicate.
    keys = pd.DataFrame({"moment": stamps.moments[rows], "local": stamps.local[rows], "at": assets})
    keys["repeat"] = keys.groupby(["moment", "local", "at"]).cumcount()
    slots = keys.groupby(["moment", "local", "repeat"]).ngroup().to_numpy()
    first = np.unique(slots, return_index=True)[1]
    check_size(len(first), int(wanted.sum()), table.origin)

    def spread(cells: np.ndarray) -> np.ndarray:
        values = np.full((len(first), wanted.sum()), np.nan)
        values[slots, assets] = cells
        return values

    firsts = zip(*np.unique(codes[rows], return_index=True), strict=True)
    if len(offered) > 1:
        table.note(f"read as a long table, with the assets named in {table.name(labels)!r}.")
    panel = Columns(
        table,
        stamps.take(rows[first]),
        offered[wanted].tolist(),
        spread(cells),
        lambda row, asset: table.place(rows[((slots == row) & (assets == asset)).argmax()], column),
        offered.tolist(),
        fields[column],
        bool(signs.any()),
        _currencies(table, {offered[code]: (column, rows[at]) for code, at in firsts}),
        dict.fromkeys(offered[wanted], price_kind(fields[column])),
    )
    companions = {}
    for role, word in companion_fields(fields.values(), fields[column]).items():
        beside = next(c for c in columns if fields[c] == word)
        cells = read_leniently(table, [beside], options.decimal, rows)[:, 0]
        companions[role] = replace(panel, values=spread(cells))
    return replace(panel, companions=companions)


def drop_empty(panel: Columns) -> Columns:
    """Leave out assets that have no values at all."""
    filled = ~np.isnan(panel.values).all(axis=0)
    if filled.all():
        return panel
    names, kept = np.array(panel.names, dtype=object), np.flatnonzero(filled)
    panel.table.note(f"left out {listed(names[~filled])}, which has no values.")
    return replace(
        panel,
        names=names[kept].tolist(),
        values=panel.values[:, kept],
        place=lambda row, asset: panel.place(row, kept[asset]),
    )


def in_order(panel: Columns, stamps: np.ndarray) -> tuple[np.ndarray, Columns]:
    """Sort by ``stamps`` and merge rows that share one. Return the distinct stamps too."""
    if (stamps[1:] > stamps[:-1]).all():
        return stamps, panel
    distinct, first, slots = np.unique(stamps, return_index=True, return_inverse=True)
    values, repeats = panel.values[first], 0
    sources: dict[tuple[int, int], int] = {}
    for row in np.setdiff1d(np.arange(len(stamps)), first):
        slot, new = slots[row], panel.values[row]
        both = ~np.isnan(values[slot]) & ~np.isnan(new)
        if (clash := both & ~np.isclose(values[slot], new, rtol=1e-9, atol=0)).any():
            at = int(clash.argmax())
            raise InputError(
                f"{panel.place(row, at)}: {panel.names[at]} has two values for "
                f"{label(pd.Timestamp(distinct[slot]))}, {values[slot, at]:.10g} and "
                f"{new[at]:.10g}. Remove the wrong one."
            )
        added = np.flatnonzero(np.isnan(values[slot]) & ~np.isnan(new))
        values[slot, added] = new[added]
        sources.update({(int(slot), int(at)): int(row) for at in added})
        repeats += bool(both.any())
    if repeats:
        panel.table.note(f"dropped {counted(repeats, 'row')} repeating a date and its values.")
    if not (np.diff(first) > 0).all():
        panel.table.note("sorted the rows from oldest to newest.")
    return distinct, replace(
        panel,
        stamps=None if panel.stamps is None else panel.stamps.take(first),
        values=values,
        place=lambda row, asset: panel.place(sources.get((row, asset), first[row]), asset),
    )
