"""Work out from a header which column holds which asset's series."""

import re
from collections import Counter

import numpy as np

from portopt._errors import InputError, suggest
from portopt._wording import listed
from portopt.data.market._bars import close_of_bars
from portopt.data.tables._cells import CURRENCY, is_date, is_gap
from portopt.data.tables._numbers import glance
from portopt.data.tables._options import ReadOptions
from portopt.data.tables._table import Table
from portopt.data.tables._words import FIELDS, SERIES, UNMISTAKABLE, bare_name, meaning, squash

_RANKS = (*SERIES, "value", "rate")
_JOINT = re.compile(r"', '|[ ._:|-]+")
_LISTED_TICKER = re.compile(r"(\^?[A-Z]{1,5}|\d{4,6})([.=-][A-Z]{1,3})?")  # BRK.B, 0700.HK
_UNIT = re.compile(rf"[(\[]?(in )?({CURRENCY.pattern}|%|percent|points|units?)[)\]]?", re.I)


def name_columns(
    table: Table, values: list[int], keys: list[int], options: ReadOptions
) -> tuple[dict[int, str], str]:
    """Return the asset in each column to read ("" if unnamed), and the field that was taken.

    ``values`` are the columns of numbers and ``keys`` the columns of dates.
    """
    field = options.field
    found = _names_and_fields(table, values, keys, field) if table.header else None
    if found is None:
        if field is not None and table.header:
            known = [table.name(column) for column in values]
            raise InputError(f"{table.origin} has no --field {field!r}. {suggest(field, known)}")
        close = close_of_bars(table, values, keys[0], options) if len(keys) == 1 else None
        if close is not None:
            return {close: ""}, table.name(close)
        return _plain_names(table, values, keys), ""

    names, fields = found
    groups: dict[str, dict[int, str]] = {}
    for column in fields:
        groups.setdefault(names[column], {})[column] = fields[column]
    chosen = {choose_field(table, group, field): name for name, group in groups.items()}
    taken = list(dict.fromkeys(fields[column] for column in chosen))
    note_field(table, taken, list(dict.fromkeys(fields.values())))
    return chosen, taken[0]


def _names_and_fields(
    table: Table, values: list[int], keys: list[int], field: str | None
) -> tuple[dict[int, str], dict[int, str]] | None:
    """Return each column's asset and field, if the header speaks of fields at all."""
    joined = _split_joined(table.header[-1], values, field)
    # PX.Close is a field, unless it stands beside AAPL.Close.
    several = joined is not None and len(set(joined[0].values())) > 1
    whole = field is not None and squash(field) in map(squash, table.header[-1])
    if several and not whole and not all(meaning(table.header[-1][c]) for c in values):
        return joined
    key = keys[0] if keys else 0
    rows = [row for row in table.header if _are_fields([row[c] for c in values], row[key], field)]
    if not rows or (field is None and _are_assets(table, values)):
        return joined
    # A row of tickers can have a few such words too, so the row with most is that of the fields.
    counts = [sum(meaning(row[c]) in FIELDS for c in values) for row in rows]
    asked = [row for row in rows if field and squash(field) in map(squash, row)]
    rows = [row for row, count in zip(rows, counts, strict=True) if 2 * count > max(counts)]
    fields = {c: (asked or rows)[-1][c] for c in values}
    others = [row for row in table.header if row not in rows and row not in asked]
    return _names_over_fields(others, fields, keys), fields


def choose_field(table: Table, fields: dict[int, str], field: str | None) -> int:
    """Return the column of the field asked for, or else of the best one for returns."""
    if field is not None:
        found = [column for column, name in fields.items() if squash(name) == squash(field)]
        if not found:
            hint = suggest(field, fields.values())
            raise InputError(f"{table.origin} has no --field {field!r}. {hint}")
    elif len(fields) == 1 and meaning(next(iter(fields.values()))) != "quote":
        found = list(fields)
    else:
        filled = {c: name for c, name in fields.items() if not all(map(is_gap, table.sample(c)))}
        ranked = ([c for c in filled or fields if _rank(table, c, fields[c]) == k] for k in _RANKS)
        found = next(filter(None, ranked), [])
    if not found:
        raise InputError(
            f"{table.origin} has no column that is clearly a price or a return. "
            f"Choose one of {listed(map(repr, fields.values()), 12)} with --field."
        )
    exact = [column for column in found if fields[column] == field]
    found = exact or found
    twins = [fields[c] for c in found if bare_name(fields[c]) == bare_name(fields[found[0]])]
    if len(twins) > 1:
        raise InputError(
            f"{table.origin} has the columns {listed(map(repr, twins))}, and does not say whose "
            "each is. Name each column after its asset, or choose one with --field."
        )
    return found[0]


def _rank(table: Table, column: int, name: str) -> str | None:
    """Rank "Total Return" and CRSP's RET above the close, since they include dividends."""
    if (squash(name) in ("totalreturn", "totalreturns") or name == "RET") and table.sample(column):
        return "total return"
    return meaning(name)


def note_field(table: Table, taken: list[str], offered: list[str]) -> None:
    """Say which field was read, if there was a choice."""
    left = [name for name in offered if name not in taken]
    if left:
        table.note(
            f"took the column {listed(map(repr, taken))} and left {listed(map(repr, left))}; "
            "--field chooses another."
        )


def _are_fields(names: list[str], corner: str, field: str | None) -> bool:
    """Tell "Open, High, Low, Close" from tickers, among which are OPEN, LOW, NAV and CLOSE.

    ``corner`` is the row's cell above the dates.
    """
    if field is not None and squash(field) in map(squash, names):
        return True
    words = [meaning(name) for name in names]
    # A file that writes its fields in capitals writes DATE so too.
    capitals = all(
        _is_ticker_like(name) or name == "CLOSE" or (not word and _LISTED_TICKER.fullmatch(name))
        for name, word in zip(names, words, strict=True)
    )
    tickers = capitals and None in words and "HIGH" not in names and not corner.isupper()
    if tickers or (len(set(names)) > 1 and meaning(corner) == "ticker" and None in words):
        return False
    if any(word in UNMISTAKABLE for word in words):
        return True
    known = [word for word in words if word in FIELDS]
    if len(names) > 1 and set(map(squash, names)) <= {"low", "mid", "high", "value"}:
        return False  # portfolios sorted by size or style
    if set(known) == {"quote"}:
        return len(known) == len(words) > 2
    return 2 * len(known) > len(words) and (len(names) == 1 or not all(map(_is_ticker_like, names)))


def _are_assets(table: Table, values: list[int]) -> bool:
    """Whether a few words such as PRICE stand among tickers, and each column moves on its own."""
    names = [table.header[-1][column] for column in values]
    known = sum(meaning(name) in FIELDS for name in names)
    if not 0 < 2 * known < len(names) or not all(map(_LISTED_TICKER.fullmatch, names)):
        return False
    rows = np.arange(len(table.lines))[-250:]
    cells = np.column_stack([glance(table, column, rows) for column in values[:9]])
    cells = cells[np.isfinite(cells).all(axis=1)]
    moves = np.diff(np.log(cells), axis=0) if (cells > 0).all() else cells
    if len(moves) < 10 or (sizes := moves.std(axis=0)).max() >= 10 * sizes.min():
        return False  # a volume or a dividend
    # A bid or a ratio follows the price, and a moving average follows its own last move.
    together = np.corrcoef(np.hstack([moves[1:], moves[:-1]]).T) - np.eye(2 * len(sizes))
    return bool(np.abs(together).max() < 0.85)


def _is_ticker_like(name: str) -> bool:
    return name.isupper() and len(name) <= 4 and name not in ("RET", "PRC", "LAST")


def _is_units(cells: list[str]) -> bool:
    return all(not squash(cell) or _UNIT.fullmatch(cell) for cell in cells)


def _names_over_fields(
    rows: list[list[str]], fields: dict[int, str], keys: list[int]
) -> dict[int, str]:
    """Find the header row that names the assets, where a name may span several columns."""
    key = keys[0] if keys else 0
    lowest_first = rows[::-1]
    for row in sorted(lowest_first, key=lambda row: meaning(row[key]) != "ticker"):
        spread, last = {}, ""
        for column, cell in enumerate(row):
            if cell and (column != key or len(keys) > 1 or not keys):
                last = cell
            spread[column] = last
        names = {column: spread[column] for column in fields}
        distinct = set(names.values())
        if "" in distinct or _is_units(list(distinct)) or any(map(is_date, distinct)):
            continue
        if len(distinct) == 1 and keys and row[key] and meaning(row[key]) not in ("ticker", "name"):
            continue
        if len({(names[column], fields[column]) for column in fields}) == len(fields):
            return names
    return dict.fromkeys(fields, "")


def _split_joined(
    row: list[str], values: list[int], field: str | None
) -> tuple[dict[int, str], dict[int, str]] | None:
    """Take apart headers like ``AAPL.Close``, ``Close_AAPL`` and ``('Close', 'AAPL')``."""
    texts = {column: row[column].strip("()'") for column in values}
    for field_first in (False, True):
        pairs = {}
        for column, text in texts.items():
            cuts = [(text[: m.start()], text[m.end() :]) for m in _JOINT.finditer(text)]
            cuts = [cut[::-1] if field_first else cut for cut in cuts]
            cuts = [(name, word) for name, word in cuts if name and _is_field(word, field)]
            if cuts:
                pairs[column] = max(cuts, key=lambda cut: len(cut[1]))
            elif field is None:
                break
        # With --field, the other columns may have words that are not known.
        asked = field is not None and any(squash(w) == squash(field) for _, w in pairs.values())
        if asked or len(pairs) == len(texts):
            break
    else:
        return None
    names = {column: name for column, (name, _) in pairs.items()}
    fields = {column: word for column, (_, word) in pairs.items()}
    repeated = len(set(names.values())) < len(names)
    priced = any(meaning(word) in SERIES for word in fields.values())
    return (names, fields) if field is not None or (repeated and priced) else None


def _is_field(word: str, field: str | None) -> bool:
    return meaning(word) in FIELDS or (field is not None and squash(word) == squash(field))


def _plain_names(table: Table, values: list[int], keys: list[int]) -> dict[int, str]:
    """Choose the header row that names the assets, passing over groups and units."""
    if not table.header:
        if len(values) > 1 and keys:
            raise InputError(f"{table.origin} has no header. Add a first line naming its columns.")
        return {c: str(at) if len(values) > 1 else "" for at, c in enumerate(values)}
    key = keys[0] if keys else 0

    def merit(row: list[str]) -> tuple[int, bool, bool, bool]:
        cells = [row[column] for column in values]
        word = meaning(row[key])
        return len(set(filter(squash, cells))), not _is_units(cells), word == "ticker", bool(word)

    best = max(reversed(table.header), key=merit)
    names = {column: best[column] for column in values}
    volumes = [column for column in values if re.search(r"(?i)(?<![a-z])volume$", names[column])]
    if 0 < len(volumes) < len(values):
        table.note(f"left out the volume in {listed(repr(names.pop(c)) for c in volumes)}.")
    if sum(any(row[column] for column in values[1:]) for row in table.header) > 1:
        table.note(f"took the names from the header row with {listed(names.values(), 3)}.")
    if len(names) > 2 and all(map(is_date, names.values())):
        raise InputError(
            f"{table.origin} has dates along its header. Transpose it, to one row for each date."
        )
    twice = [name for name, count in Counter(names.values()).items() if name and count > 1]
    if twice:
        raise InputError(
            f"{table.origin} has more than one column called {twice[0]!r}. Rename or remove one."
        )
    return names
