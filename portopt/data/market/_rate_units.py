"""Work out the unit of a series of interest rates, or ask for it."""

import re

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt.data.market._calendar import day_numbers, frequency
from portopt.data.market._panel import Columns
from portopt.data.tables._words import says_percent

#: The spans other than a year that a rate can be for: their noun, and how many make a year.
SPANS = {"daily": ("day", 252), "weekly": ("week", 52), "monthly": ("month", 12)}
_SCALES = ("percent", "fraction")
UNITS = (*_SCALES, *(f"{span}-{scale}" for span in SPANS for scale in _SCALES))
# After a number, as in "plus a spread of 8.5 basis points", the words are not the column's unit.
_BASIS_POINTS = re.compile(r"(?i)(?<![a-z\d])(?<!\d )(bps?|basis.?points?)(?![a-z])")
_ANNUAL = re.compile(r"(?i)annu|yearly|(per|a).year|p\.a\b")
_HIGHEST_PERCENT = 20  # a year; bills have never paid more in dollars


def detect_unit(panel: Columns, dates: pd.DatetimeIndex, values: np.ndarray, named: str) -> str:
    """Return the one of `UNITS` that the rates can be in. ``named`` is how the user gave them."""
    origin, header = panel.table.origin, f"{panel.field} {panel.names[0]}"
    if _BASIS_POINTS.search(header):
        raise InputError(f"{origin} seems to be in basis points. Give the rates in percent.")
    if panel.percent_signs:
        return "percent"
    if 25 < np.median(values) <= 200:
        raise InputError(
            f"The rates in {origin} are typically {np.median(values):g}, which looks like prices "
            f"or basis points, not percent a year. {_how_to_settle(panel, named)}"
        )
    if not _ANNUAL.search(header):
        _question_short_rates(panel, dates, values, named)
    return _annual_unit(panel, dates, values, named)


def _question_short_rates(
    panel: Columns, dates: pd.DatetimeIndex, values: np.ndarray, named: str
) -> None:
    """Ask about a series that could be percent for each row, as factor files give RF."""
    periods, top = frequency(day_numbers(dates)), np.abs(values).max()
    # An annual fraction has four decimals, or else moves by half points as a policy rate does.
    coarse = np.allclose(values, values.round(3), rtol=0, atol=1e-9)
    by_half_points = np.allclose(200 * values, (200 * values).round(), rtol=0, atol=1e-6)
    creeps = periods == 252 and np.ptp(values) > 0 and not by_half_points
    if not (coarse and (creeps or "RF" in (panel.field, panel.names[0]))):
        return
    for span, (noun, in_year) in SPANS.items():
        if in_year == periods and 0 < top <= _HIGHEST_PERCENT / in_year:
            units = (f"{span}-percent", "fraction", "percent")
            raise InputError(
                f"The rates in {panel.table.origin} reach {top:g}, which could mean {top:g}% a "
                f"{noun} ({in_year * top:.3g}% a year), or {100 * top:g}% or {top:g}% a year. "
                f"{_how_to_settle(panel, named, units)}"
            )


def typical_step(dates: pd.DatetimeIndex, values: np.ndarray) -> float:
    """Return a rate's median move between rows at most a week apart; 0 if there are few."""
    steps = np.abs(np.diff(values))[np.diff(day_numbers(dates)) <= 7]
    return float(np.median(steps)) if len(steps) >= 10 else 0.0


def _annual_unit(panel: Columns, dates: pd.DatetimeIndex, values: np.ndarray, named: str) -> str:
    """Tell percent from fractions. Rates near zero make 0.08 a real rate in either."""
    table = panel.table
    top = np.abs(values).max()
    if top >= 1 or values.min() < -0.03:
        return "percent"
    labelled = says_percent(f"{table.title} {panel.field} {panel.names[0]}")
    # Percent is quoted to two or three decimals, and a fraction needs four to show a basis point.
    fine = np.mean(np.abs(values - values.round(3)) > 1e-9) > 0.25
    if labelled and not fine:
        return "percent"
    changes = np.diff(values)
    turns = np.count_nonzero(np.diff(np.sign(changes[changes != 0])))
    # No rate swings to and fro by whole points, or daily by a quarter point unless it is high,
    # so a published file that does is in percent.
    wide = typical_step(dates, values) > max(0.0025, 0.04 * np.median(values))
    jitters = table.stem and turns >= 4 and (wide or np.allclose(values, values.round(2)))
    if top == 0 or (not labelled and not jitters and top <= (0.3 if fine else 0.065)):
        return "fraction"
    raise InputError(
        f"The rates in {table.origin} reach {top:g}, which could mean {top:g}% or "
        f"{100 * top:g}% a year. {_how_to_settle(panel, named)}"
    )


def _how_to_settle(panel: Columns, named: str, units: tuple[str, ...] = _SCALES) -> str:
    if not panel.table.stem:
        return f"Set attrs['unit'] to {' or '.join(map(repr, units))}."
    quote = '"' if " " in named else ""
    return f"Give --risk-free {' or '.join(f'{quote}{named}:{unit}{quote}' for unit in units)}."
