"""Read a series of realised returns and the VaR that was forecast for each."""

import re

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import counted, listed
from portopt.data.market._days import by_day
from portopt.data.market._market import label
from portopt.data.market._panel import Columns, dated_rows
from portopt.data.portfolios._listing import single_run
from portopt.data.tables._dates import date_columns, main_date_column, read_dates
from portopt.data.tables._numbers import blank_missing_codes, read_numbers
from portopt.data.tables._options import ReadOptions, Source
from portopt.data.tables._sources import open_table
from portopt.data.tables._table import Table
from portopt.data.tables._words import says_percent, squash

_NAMES = {
    "return": r"(portfolio|daily|reali[sz]ed|actual)?(returns?|ret|rtn|pn?l|rendite|rendement)",
    "var": r"(portfolio|daily|forecast|model)?(var|valueatrisk)(forecast)?",
    "expected_shortfall": r"es|cvar|expectedshortfall|shortfall",
}
# VaR is 1.5 to 6 times the mean absolute return, and a unit mistake is a factor of 100.
_PLAUSIBLE_RATIO = (0.1, 60)


def read_var_series(
    source: Source,
    *,
    percent: bool | None = None,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read the columns ``date``, ``return``, ``var`` and perhaps ``expected_shortfall``.

    The options are those of `read_returns`.

    Returns
    -------
    pandas.DataFrame
        Fractions of portfolio value by date, with signs as in the source, for every row that has
        a return from the first VaR on; ``var`` is NaN where a forecast is missing. ``attrs`` has
        the ``notes`` on what was decided, and the ``confidence`` if the source states one.
    """
    options = ReadOptions(
        percent=percent, sheet=sheet, dayfirst=dayfirst, decimal=decimal, encoding=encoding
    )
    whole = open_table(source, options)
    table = single_run(whole)
    found = _find_columns(table)
    headers = [whole.name(column) for column in range(len(whole.columns))]
    ours = {"model", "calibrated_var"} <= set(headers)
    if ours and "outcome" in headers:
        # A backtest judges VaR against the return less the origin that VaR was measured from.
        found["return"] = [table.name(c) for c in range(len(table.columns))].index("outcome")
    names, columns = list(found), list(found.values())
    values, signs = read_numbers(table, columns, decimal)
    blank_missing_codes(table, values)
    if keys := date_columns(table):
        key = main_date_column(table, keys)
        stamps = read_dates(table, key, dayfirst)
        rows = dated_rows(table, stamps, key, np.arange(len(values)), values)
        panel = Columns(
            table,
            stamps.take(rows),
            names,
            values[rows],
            lambda row, at: table.place(rows[row], columns[at]),
            names,
        )
        dates, panel = by_day(panel)
        frame = pd.DataFrame(panel.values, dates, names)
    else:
        table.note("there are no dates, so the rows are taken as daily and oldest first.")
        frame = pd.DataFrame(values, columns=names)
    frame = _rows_to_test(frame, table)
    # A backtest's own file is in fractions, even where a cash-like portfolio has a VaR near zero.
    if not ours:
        frame = _in_fractions(frame, table, dict(zip(names, signs, strict=True)), found, percent)
    frame.attrs["notes"] = table.notes
    frame.attrs["confidence"] = _stated_confidence(whole, table.name(found["var"]))
    return frame


def _stated_confidence(table: Table, header: str) -> float | None:
    """Return the level in a ``confidence`` column, or in a header such as ``VaR 97.5%``."""
    cells = [
        table.columns[c][0] for c in range(len(table.columns)) if table.name(c) == "confidence"
    ]
    stated = re.search(
        r"(?<![\d.])(0\.9\d*|9\d(\.\d+)?)(?![\d.])", str(cells[0]) if cells else header
    )
    if stated is None:
        return None
    level = float(stated[0])
    return round(level / 100 if level > 1 else level, 12)


def _find_columns(table: Table) -> dict[str, int]:
    headers = [table.name(column) for column in range(len(table.columns))]
    words = [squash(re.sub(r"\(.*?\)", "", header)) for header in headers]
    found = {}
    for name, pattern in _NAMES.items():
        exact = [c for c, word in enumerate(words) if word == squash(name)]
        loose = [c for c, w in enumerate(words) if re.fullmatch(rf"[\dd]*({pattern})[\dd]*", w)]
        matches = exact or loose
        if len(matches) > 1:
            raise InputError(
                f"{table.origin} has several columns for {name}: "
                f"{listed(repr(headers[c]) for c in matches)}. Keep the one to test."
            )
        if matches:
            found[name] = matches[0]
            if not exact:
                table.note(f"took the column {headers[matches[0]]!r} as {name}.")
        elif name != "expected_shortfall":
            raise InputError(
                f"{table.origin} has no column {name!r}, only {listed(map(repr, headers), 12)}. "
                "Name the columns date, return and var."
            )
    return found


def _rows_to_test(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Drop days without a return, and those before the first VaR. Later lapses are evidence."""
    has_return, has_var = frame["return"].notna(), frame["var"].notna()
    if not (has_return & has_var).any():
        raise InputError(f"No row of {table.origin} has both a return and a VaR.")
    begun = has_var.cummax()
    for dropped, why in (
        (~begun, "before the first VaR"),
        (begun & ~has_return, "without a return"),
    ):
        if dropped.any():
            days = listed(map(label, frame.index[dropped]), 3)
            table.note(f"dropped {counted(int(dropped.sum()), 'row')} {why}: {days}.")
    frame = frame[begun & has_return]
    if "expected_shortfall" not in frame:
        return frame
    forecast = frame["var"].notna()
    if (gaps := frame["expected_shortfall"].isna() & forecast).any():
        table.note(
            f"left out the expected shortfall, missing on {counted(int(gaps.sum()), 'row')}."
        )
        return frame.drop(columns="expected_shortfall")
    return frame.assign(expected_shortfall=frame["expected_shortfall"].where(forecast))


def _in_fractions(
    frame: pd.DataFrame,
    table: Table,
    signs: dict[str, bool],
    columns: dict[str, int],
    percent: bool | None,
) -> pd.DataFrame:
    bare = [name for name in frame if not signs[name]]
    if percent is False and not bare:
        raise InputError(f"{table.origin} has percent signs. Leave out --no-percent.")
    if bare == list(frame) and percent is None:
        percent = _in_percent(frame, table, table.name(columns["return"]))
    scales = pd.Series({name: 100 if signs[name] or percent else 1 for name in frame})
    frame = frame / scales
    if (scales == 100).any():
        table.note(f"read {listed(scales.index[scales == 100])} as percent.")
    _check_same_unit(frame, table)
    if (largest := frame["var"].abs().median()) > 1 or frame["return"].min() < -1:
        raise InputError(
            f"In {table.origin}, VaR is typically {largest:.0%} and the worst return is "
            f"{frame['return'].min():.0%}. Divide money amounts by the portfolio's value, "
            "or check --percent."
        )
    return frame


def _check_same_unit(frame: pd.DataFrame, table: Table) -> None:
    sizes = frame.abs().mean()
    for name, other in (("var", "return"), ("expected_shortfall", "var")):
        if name not in sizes or not sizes[name] or not sizes[other] or len(frame) < 5:
            continue
        if not _PLAUSIBLE_RATIO[0] < sizes[name] / sizes[other] < _PLAUSIBLE_RATIO[1]:
            raise InputError(
                f"In {table.origin}, {name} averages {sizes[name]:.3g} in size and {other} "
                f"{sizes[other]:.3g}, so they are not in one unit. Give both as fractions of "
                "portfolio value, or both in percent."
            )


def _in_percent(frame: pd.DataFrame, table: Table, header: str) -> bool:
    _check_same_unit(frame, table)
    typical = float(frame["var"].abs().median())
    labelled, profits = says_percent(header), re.search("(?i)p[n&/]?l", header)
    if typical > 25 or (typical > 0.15 and profits and not labelled):
        raise InputError(
            f"In {table.origin}, VaR is typically {typical:,.6g}, which looks like money. Divide "
            "the columns by the portfolio's value, or give --percent if they are percent."
        )
    if typical > 0.5 or (typical > 0.15 and (labelled or frame["return"].min() < -1)):
        return True
    if typical > 0.15 or labelled:
        raise InputError(
            f"In {table.origin}, VaR is typically {typical:.3g}, which could mean {typical:.3g}% "
            f"or {100 * typical:.3g}%. Say which with --percent or --no-percent."
        )
    return False
