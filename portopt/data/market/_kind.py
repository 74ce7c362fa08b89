"""Decide whether values are prices or returns, and in which unit, or else ask."""

import re
from dataclasses import replace

import numpy as np

from portopt._errors import InputError
from portopt.data.market._market import DataWarning, Units
from portopt.data.market._panel import Columns
from portopt.data.tables._options import ReadOptions
from portopt.data.tables._words import UNMISTAKABLE, meaning, says_percent

_LOG_RETURNS = re.compile(r"(?<![a-z])(log|ln|logarithmic)[\W_]*(ret|rtn|rend)", re.IGNORECASE)
_LOG_PRICES = re.compile(r"(?<![a-z])(log|ln)[\W_]*(price|close)", re.IGNORECASE)
_ASK = "Say what it holds with --input prices, --input returns or --input log-returns."
_ASK_UNIT = "Say which with --percent or --no-percent."

# The median size of a daily move, as a fraction: crypto assets reach about 0.03, while a bond
# fund in percent starts near 0.15.
_SURELY_FRACTION = 0.05
_SURELY_PERCENT = 0.15
_JUDGED_ROWS = 2000


def interpret(
    panel: Columns, options: ReadOptions, periods: int
) -> tuple[Units, Columns, list[DataWarning]]:
    """Return how the values are written, and the panel as prices or simple returns in fractions."""
    kind = options.input or _detect(panel, options)
    if kind == "prices":
        _check_prices(panel)
        panel.table.note("read as prices.")
        return Units(kind, False), panel, []
    _check_not_prices(panel)
    percent = _in_percent(panel, options.percent, periods)
    values = panel.values / 100 if percent else panel.values
    unit = "in percent" if percent else "as fractions"
    if options.input is None and _LOG_RETURNS.search(_description(panel)):
        kind = "log-returns"
        panel.table.note(
            f"read as log returns {unit}, since its name or header says so, and converted to "
            "simple returns; --input returns overrides that."
        )
    elif options.input is None:
        panel.table.note(
            f"read as simple returns {unit}; if they are log returns, give --input log-returns."
        )
    else:
        panel.table.note(f"read as {'simple' if kind == 'returns' else 'log'} returns {unit}.")
    with np.errstate(over="ignore"):
        values = np.expm1(values) if kind == "log-returns" else values
    if (impossible := (values < -1) | np.isinf(values)).any():
        row, at = np.argwhere(impossible)[0]
        raise InputError(
            f"{panel.place(row, at)}: {panel.values[row, at]:g} is not a possible return {unit}. "
            "Correct it, or check --percent and --input."
        )
    guessed = percent and options.percent is None and not panel.percent_signs
    warnings = _unit_warnings(panel) if guessed else []
    return Units(kind, percent), replace(panel, values=values), warnings


def _description(panel: Columns) -> str:
    table = panel.table
    return " ".join([table.stem, table.title, panel.field, *panel.names[:50]])


def _columns(panel: Columns) -> list[np.ndarray]:
    """Return each asset's latest values that are neither gaps nor zero."""
    return [column[np.abs(column) > 0][-_JUDGED_ROWS:] for column in panel.values.T]


def _middle(values: np.ndarray) -> float:
    """The upper median, which is several times quicker than `np.median` on short arrays."""
    half = len(values) // 2
    return float(np.partition(values, half)[half]) if len(values) else 0.0


def _shape(values: np.ndarray) -> str:
    """Classify one series as "price", "return", "drifting" or "either"."""
    positive = values[values > 0]
    negatives = len(values) - len(positive)
    level = _middle(positive)
    step = _middle(np.abs(np.diff(np.log(positive))))
    if not negatives:
        return "price" if level >= 1 or (level >= 0.05 and step < 0.2) else "either"
    if level > 30 or (level >= 0.5 and step < 0.05 and len(positive) >= 5):
        return "price"  # with negative marks for gaps or quotes, which the check of prices names
    if negatives <= max(1, len(values) / 10) and step < 0.2 and len(positive) > 1:
        if level >= 0.5 or (level >= 0.05 and len(values) >= 10):
            return "price"  # with a bad cell, which the check of prices will name
        if len(values) >= 10:
            return "either"
    if len(values) >= 30 and np.abs(values).max() > 0.05 and _persistence(values) > 0.85:
        return "drifting"
    return "return"


def _persistence(values: np.ndarray) -> float:
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred or 1.0))


def _detect(panel: Columns, options: ReadOptions) -> str:
    origin, columns = panel.table.origin, _columns(panel)
    if panel.percent_signs or options.percent:
        return "returns"
    shapes = [_shape(column) for column in columns]
    sizes = [_middle(np.abs(column)) for column in columns]
    if "return" in shapes:
        # A bill rate among returns in percent is positive and smooth, but no larger than they are.
        ceiling = max(size for size, s in zip(sizes, shapes, strict=True) if s == "return")
        for name, shape, size in zip(panel.names, shapes, sizes, strict=True):
            if shape == "price" and size > ceiling:
                raise InputError(
                    f"In {origin}, {name!r} looks like prices and "
                    f"{panel.names[shapes.index('return')]!r} like returns. Choose columns of one "
                    "kind with --assets or --field, or say what all are with --input."
                )
        return "returns"
    if "price" in shapes:
        moving = [column for column in columns if len(column) and np.ptp(column) > 0]
        if moving and all(map(_is_gross_return, moving)):
            raise InputError(
                f"The values in {origin} scatter around 1, like one plus a return. Subtract 1 "
                "from them, or give --input prices if they are prices."
            )
        if _LOG_PRICES.search(_description(panel)):
            raise InputError(
                f"The name or header of {origin} says log prices. Convert them to prices, or "
                "give --input prices if they already are."
            )
        return "prices"
    if "drifting" in shapes:
        raise InputError(
            f"In {origin}, {panel.names[shapes.index('drifting')]!r} drifts like a cumulative "
            f"return or a rate, and has negative values. {_ASK}"
        )
    if meaning(panel.field) in UNMISTAKABLE[1:] or re.search("(?i)price", panel.table.stem):
        return "prices"
    constant = all(not len(column) or np.ptp(column) == 0 for column in columns)
    if (constant and max(sizes) < 0.01) or re.search("(?i)return", _description(panel)):
        return "returns"
    raise InputError(
        f"The values in {origin} are small and never negative, so they could be prices or "
        f"returns. {_ASK}"
    )


def _is_gross_return(values: np.ndarray) -> bool:
    centred = len(values) >= 20 and abs(_middle(values) - 1) < 0.03
    return centred and values.std() > 0.001 and _persistence(values) < 0.4


def _check_prices(panel: Columns) -> None:
    if (bad := panel.values <= 0).any():
        row, at = np.argwhere(bad)[0]
        raise InputError(
            f"{panel.place(row, at)}: the price {panel.values[row, at]:g} is not positive. "
            "Correct it or leave it empty; if these are returns, give --input returns."
        )
    # Past these bounds the ratio of two prices can overflow.
    if (extreme := (panel.values < 1e-100) | (panel.values > 1e100)).any():
        row, at = np.argwhere(extreme)[0]
        raise InputError(
            f"{panel.place(row, at)}: {panel.values[row, at]:g} is not a possible price. "
            "Correct it or leave it empty."
        )


def _check_not_prices(panel: Columns) -> None:
    for name, column in zip(panel.names, _columns(panel), strict=True):
        if len(column) >= 5 and column.min() > 5 and _shape(column) == "price":
            raise InputError(
                f"In {panel.table.origin}, {name!r} never falls below {column.min():g}, so it "
                "does not hold returns. Use other columns, or --input prices without --percent."
            )


def _in_percent(panel: Columns, percent: bool | None, periods: int) -> bool:
    origin = panel.table.origin
    if panel.percent_signs:
        if percent is False:
            raise InputError(f"{origin} has percent signs. Leave out --no-percent.")
        return True
    if percent is not None:
        return percent
    sizes = np.array([_middle(np.abs(column)) for column in _columns(panel)])
    typical = float(np.quantile(sizes, 0.75, method="higher"))
    stretch = np.sqrt(252 / periods)
    low, high = min(_SURELY_FRACTION * stretch, 0.3), min(_SURELY_PERCENT * stretch, 0.8)
    ruin = panel.values < -1
    # One asset's name, such as "UST 2.5% 2030", says nothing of the table's unit.
    cells = [cell for row in panel.table.header for cell in row[:50] if cell not in panel.names]
    named = all(says_percent(name) and not re.search(r"\d ?%", name) for name in panel.names)
    header = " ".join(cells + panel.names[: int(named)])
    labelled = says_percent(f"{panel.table.stem} {panel.table.title} {panel.field or header}")
    if typical > high or (typical > low and (labelled or ruin.any())):
        return True
    if ruin.any():
        row, at = np.argwhere(ruin)[0]
        raise InputError(
            f"{panel.place(row, at)}: {panel.values[row, at]:g} is impossible as a fraction, yet "
            "the other returns look like fractions. Correct it, or give --percent."
        )
    if typical > low or labelled:
        raise InputError(
            f"A typical return in {origin} is {typical:.3g}, which could mean {typical:.3g}% or "
            f"{100 * typical:.3g}%. {_ASK_UNIT}"
        )
    if sizes.max() > 2 * high:
        raise InputError(
            f"In {origin}, {panel.names[sizes.argmax()]!r} looks like percent and the other "
            f"columns like fractions. Put them in one unit. {_ASK_UNIT}"
        )
    return False


def _unit_warnings(panel: Columns) -> list[DataWarning]:
    """Point at columns that may be fractions in a table that was read as percent."""
    columns = _columns(panel)
    sizes = [_middle(np.abs(column)) for column in columns]
    message = "its returns are far smaller than the others; check that they are in percent too"
    return [
        DataWarning("units", name, None, message)
        for name, column, size in zip(panel.names, columns, sizes, strict=True)
        if 0 < size < max(sizes) / 30 and np.mean(column < 0) > 0.4
    ]
