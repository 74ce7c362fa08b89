"""Read portfolio weights and holdings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import listed
from portopt.data.market._assemble import daily_stamps
from portopt.data.market._market import label
from portopt.data.market._panel import in_order, read_panels
from portopt.data.tables._dates import date_columns
from portopt.data.tables._numbers import holds_numbers, read_numbers
from portopt.data.tables._options import ReadOptions, Source
from portopt.data.tables._sources import open_table
from portopt.data.tables._table import Table
from portopt.data.tables._words import clean_name, meaning, says_percent

_KINDS = {"quantity": "quantities", "value": "values", "weight": "weights"}
_EXACT = 1e-9
DETECT = ReadOptions()


@dataclass(frozen=True, eq=False)
class Holdings:
    """What a portfolio holds now.

    Attributes
    ----------
    kind
        ``"weights"`` (fractions, whose shortfall from 1 is cash), ``"values"`` (money) or
        ``"quantities"`` (shares or units).
    amounts
        The amount of each asset.
    notes
        What was read and decided.
    units
        The quantities, where they are given beside values; NaN for a row without one.
    """

    kind: str
    amounts: pd.Series
    notes: tuple[str, ...] = ()
    units: pd.Series | None = None


def read_weights(
    source: Source | Mapping[str, float], options: ReadOptions = DETECT
) -> pd.Series | pd.DataFrame:
    """Read one portfolio's weights, or a dated table of them.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        Fractions that sum to 1, by asset, or of shape (dates, assets) if the source has
        dates. ``attrs["notes"]`` lists what was decided.
    """
    table = _open(source, options)
    dates = date_columns(table)
    listing = bool(table.find("weight")) and _asset_column(table, dates) is not None
    if listing:
        dates = [column for column in dates if meaning(table.name(column)) == "date"]
    if dates:
        weights = _dated_weights(table, listing, options)
    else:
        table = _upright(table)
        column = _amount_column(table, "weight")
        if meaning(table.name(column)) in ("quantity", "price", "close"):
            raise InputError(
                f"{table.origin} holds {table.name(column)!r}, not weights. "
                "Give the columns asset and weight."
            )
        amounts, signs = _amounts(table, column, options)
        fractions = _normalise(table, amounts.to_numpy()[None], signs, [""])
        weights = pd.Series(fractions[0], index=amounts.index, name="weight")
    weights.attrs["notes"] = list(table.notes)
    return weights


def read_holdings(source: Source | Mapping[str, float], options: ReadOptions = DETECT) -> Holdings:
    """Read current holdings as weights, money values or quantities, as the header says.

    Of several such columns, values are taken first, with any quantities beside them, and weights
    last. Without a header, amounts that sum to at most 1 are weights, and others are refused.
    """
    table = _open(source, options)
    for at in table.find("date"):
        if len(set(table.sample(at))) > 1:
            raise InputError(f"{table.origin} has holdings of several dates. Keep the latest only.")
    column = _amount_column(table, "value", "quantity", "weight")
    amounts, signs = _amounts(table, column, options)
    name, total = table.name(column), float(amounts.sum())
    kind = "weights" if signs else _KINDS.get(meaning(name) or "")
    slack = _rounding(amounts.to_numpy())
    if kind is None and total > 1 + slack:
        raise InputError(
            f"The holdings in {table.origin} sum to {total:g}, and nothing says what they are. "
            "Give a column, or a Series, named 'weight', 'value' or 'quantity'."
        )
    if kind in ("values", "quantities"):
        if total == 0:
            raise InputError(f"The holdings in {table.origin} are all zero. Leave them out.")
        table.note(f"read {name!r} as {kind}.")
        if re.search(r"(?i)000|thousand|million", name):
            raise InputError(f"{table.origin} gives {name!r} in multiples. Give whole amounts.")
        units = None
        if kind == "values" and (counts := table.find("quantity")):
            cells = read_numbers(table, counts[:1], options.decimal)[0]
            units = pd.Series(cells[: len(amounts), 0], amounts.index)
            table.note("the quantities are valued at the data's last prices, where it has them.")
        return Holdings(kind, amounts, tuple(table.notes), units)
    if says_percent(name) and not signs and total < 1 - slack:
        raise InputError(
            f"The weights in {table.origin} are headed {name!r} but sum to {total:g}, which could "
            f"mean {total:g}% or {100 * total:g}%. Write them with percent signs."
        )
    percent = signs or (says_percent(name) and total > 1 + slack)
    if percent or abs(total - 100) <= 100 * _rounding(amounts.to_numpy() / 100):
        amounts, total = amounts / 100, total / 100
        table.note("read the weights as percent.")
    if total > 1 + _rounding(amounts.to_numpy()):
        raise InputError(
            f"The weights in {table.origin} sum to {total:g}, which is more than 1. "
            "Write them as fractions, or with percent signs."
        )
    if total > 1 + _EXACT:
        amounts = amounts / total
        table.note(f"the weights sum to {total:.6g} through rounding, and were scaled to 1.")
    elif total < 1 - _EXACT:
        table.note(f"the weights sum to {total:.6g}; the rest is taken as cash.")
    return Holdings("weights", amounts, tuple(table.notes))


def read_expected_returns(source: Source, options: ReadOptions = DETECT) -> pd.Series:
    """Read a forecast for each asset, as fractions or with percent signs."""
    table = _open(source, options)
    column = _amount_column(table, "return")
    amounts, signs = _amounts(table, column, options, signed=True)
    return amounts / 100 if signs or says_percent(table.name(column)) else amounts


def single_run(table: Table) -> Table:
    """Take the ``model`` and ``confidence`` columns off a backtest's file, if it holds one run."""
    at = [c for c in range(len(table.columns)) if table.name(c) in ("model", "confidence")]
    if not at:
        return table
    runs = dict.fromkeys(zip(*(map(clean_name, table.columns[c]) for c in at), strict=True))
    if len(runs) > 1:
        raise InputError(
            f"{table.origin} holds {len(runs)} runs ({listed(map(' at '.join, runs), 3)}). "
            "Keep the rows of one model and one confidence."
        )
    table.note(f"holds the run {' at '.join(next(iter(runs)))}.")
    kept = [column for column in range(len(table.columns)) if column not in at]
    return replace(
        table,
        header=[[row[column] for column in kept] for row in table.header],
        columns=[table.columns[column] for column in kept],
    )


def _open(source: Source | Mapping[str, float], options: ReadOptions) -> Table:
    if isinstance(source, Mapping):
        source = pd.Series(dict(source), dtype=object)
    if isinstance(source, pd.Series) and source.index.dtype.kind in "iu":
        source = source.set_axis(source.index.astype(str))
    if isinstance(source, pd.Series) and not isinstance(source.index, pd.DatetimeIndex):
        source = source.rename_axis("asset") if source.index.nlevels == 1 else source
    return single_run(open_table(source, options, by_asset=True))


def _upright(table: Table) -> Table:
    """Turn one row of weights under their assets' names into a row for each asset."""
    columns = range(len(table.columns))
    if len(table.lines) > 1 or table.find("weight", "ticker") or not table.header:
        return table
    if not all(holds_numbers(table, column) for column in columns):
        return table
    names = np.array(table.header[-1], dtype=object)
    cells = np.array([column[0] for column in table.columns], dtype=object)
    lines = np.repeat(table.lines, len(names))
    return replace(table, header=[["asset", "weight"]], columns=[names, cells], lines=lines)


def _asset_column(table: Table, taken: list[int]) -> int | None:
    text = [c for c in range(len(table.columns)) if c not in taken and not holds_numbers(table, c)]
    return next(iter(table.find("ticker", "name") + text), None)


def _amount_column(table: Table, *meanings: str) -> int:
    names = _asset_column(table, [])
    found = table.find(*meanings)
    numeric = [c for c in range(len(table.columns)) if c != names and holds_numbers(table, c)]
    if not found and len(table.columns) == 2 and names is not None:
        return 1 - names
    if not found and len(numeric) != 1:
        raise InputError(
            f"{table.origin} needs a column 'asset' and a column "
            f"{' or '.join(map(repr, meanings))}, with one row for each asset."
        )
    column = (found or numeric)[0]
    rivals = [c for c in found[1:] if meaning(table.name(c)) == meaning(table.name(column))]
    if rivals:
        raise InputError(
            f"{table.origin} has both {table.name(column)!r} and {table.name(rivals[0])!r}. "
            "Keep only the column to use."
        )
    if len(numeric) > 1:
        table.note(f"took the column {table.name(column)!r}.")
    return column


def _amounts(
    table: Table, column: int, options: ReadOptions, *, signed: bool = False
) -> tuple[pd.Series, bool]:
    """Return the amount of each asset as written, and whether they have percent signs."""
    labels = _asset_column(table, [column, *date_columns(table)])
    if labels is None:
        raise InputError(f"{table.origin} names no assets. Add a column 'asset'.")
    names = [clean_name(cell) for cell in table.columns[labels]]
    cells, signs = read_numbers(table, [column], options.decimal)
    values = cells[:, 0]
    # Total is also a company, so the row must add up as well.
    last_is_total = len(names) > 1 and (not names[-1] or meaning(names[-1]) == "total")
    adds_up = np.isclose(values[-1], np.nansum(values[:-1]), rtol=0.005)
    halves = bool(names[-1]) and values[-1] in (0.5, 50)
    if last_is_total and adds_up and not halves:
        table.note(f"skipped the total in {table.row_word} {table.lines[-1]}.")
        names, values = names[:-1], values[:-1]
    if len(names) > 1 and not names[0] and values[0] == 0 and not table.header:
        names, values = names[1:], values[1:]  # pandas heads an unnamed Series with ",0"
    seen = set()
    for row, (name, value) in enumerate(zip(names, values, strict=True)):
        if not name:
            raise InputError(f"{table.place(row, labels)} names no asset. Fill it in.")
        if name in seen:
            raise InputError(f"{table.place(row, labels)}: {name!r} is listed twice. Keep one row.")
        if np.isnan(value):
            raise InputError(
                f"{table.place(row, column)}: {name!r} has no amount. Write 0 for none."
            )
        if value < 0 and not signed:
            raise _negative(table.place(row, column), name, value)
        seen.add(name)
    return pd.Series(values, index=pd.Index(names, name="asset")), bool(signs[0])


def _negative(place: str, name: str, value: float) -> InputError:
    return InputError(
        f"{place}: {name!r} is negative, at {value:g}. Portfolios are long-only; remove the short."
    )


def _dated_weights(table: Table, long: bool, options: ReadOptions) -> pd.DataFrame:
    field = table.name(table.find("weight")[0]) if long else None
    panel = read_panels(table, replace(options, field=field))[0]
    dates, panel = in_order(panel, daily_stamps(panel))
    names, values = panel.names, panel.values
    if (values < 0).any():
        row, at = np.argwhere(values < 0)[0]
        raise _negative(panel.place(row, at), names[at], values[row, at])
    if np.isnan(values).any():
        table.note("an asset without a weight on a date holds nothing on it.")
    values = np.nan_to_num(values)
    adds_up = np.allclose(values[:, -1], values[:, :-1].sum(axis=1), rtol=0.005)
    if meaning(names[-1]) == "total" and adds_up and values[0, -1] not in (0.5, 50):
        table.note(f"skipped the column {names[-1]!r}.")
        names, values = names[:-1], values[:, :-1]
    index = pd.DatetimeIndex(dates, name="date")
    places = [f" on {label(date)}" for date in index]
    fractions = _normalise(table, values, panel.percent_signs, places)
    return pd.DataFrame(fractions, index=index, columns=names)


def _rounding(fractions: np.ndarray) -> float:
    """How far from 1 rounding can take the sum: half a last digit for each weight, up to 2%."""
    digits = next(
        (d for d in range(2, 7) if np.allclose(fractions, fractions.round(d), 0, 1e-12)), 6
    )
    return min(0.5 * 10.0**-digits * np.count_nonzero(fractions), 0.02) + 1e-6


def _normalise(table: Table, values: np.ndarray, signs: bool, places: list[str]) -> np.ndarray:
    """Turn rows of weights into fractions that sum to exactly 1."""
    scale = 100 if signs or abs(np.median(values.sum(axis=1)) - 100) <= 2 else 1
    if scale == 100:
        table.note("read the weights as percent.")
    fractions = values / scale
    totals = fractions.sum(axis=1)
    off = np.flatnonzero(np.abs(totals - 1) > _EXACT)
    for row in off:
        # Two weights that sum to 1 still do so when rounded, so 0.5 and 0.49 are a slip.
        if abs(totals[row] - 1) > _rounding(fractions[row]) * (1 if values.shape[1] > 2 else 0.5):
            raise InputError(
                f"The weights in {table.origin}{places[row]} sum to {totals[row] * scale:.6g}, "
                f"not {scale}. Correct them; cash needs a weight and a column in the market data."
            )
    if not len(off):
        return fractions
    worst = totals[np.abs(totals - 1).argmax()]
    table.note(f"the weights sum to {worst:.8g} through rounding, and were scaled to 1.")
    return fractions / totals[:, None]
