"""Tests and capital for any system's VaR series."""

from typing import Any

import numpy as np
import pandas as pd

from estimators import Array
from portopt._errors import InputError
from portopt._notes import data_warnings, remarks
from portopt.data import as_pandas, calendar_warnings, is_daily, read_var_series
from portopt.data import periods_per_year as frequency_of
from portopt.results import Context, Validation
from portopt.strategy import check
from portopt.validation import assess, both_tails, describe_tests, flagged, judge_days, long_year

#: A share of VaRs with one sign that settles the convention; cash-like funds do have both.
_SETTLED = 0.95


def validate_var(
    data: Any,
    var: Any = None,
    *,
    confidence: float | str | None = None,
    sign: str | None = None,
    lookback: int = 250,
    two_sided: bool = False,
    periods_per_year: int | None = None,
    seed: int = 0,
    percent: bool | None = None,
    reading: dict[str, Any] | None = None,
) -> Validation:
    """Test a series of one-day VaR forecasts, and work out its zone and capital.

    Once the series has begun, a day with a return and no VaR counts as an exception.

    Parameters
    ----------
    data : path, DataFrame or Series
        A table with the columns ``date``, ``return``, ``var`` and optionally
        ``expected_shortfall``, where each row's VaR was the forecast for that row's return. Or
        just the returns, with ``var`` given apart.
    var : Series, optional
        The forecasts, matched to the returns by date.
    confidence : float or str, optional
        The level that the VaR claims. By default the one that the table states, or else 99%.
    sign : {"positive", "negative"}, optional
        How the series writes a VaR that is a loss. Detected where nearly all rows agree.
    lookback : int
        Days over which exceptions are counted for the zone and for capital.
    two_sided : bool
        Also count the gains beyond VaR's mirror image about zero, and test each tail and both.
    periods_per_year : int, optional
        Rows in a year, such as 365 for a market that never closes. By default from the dates.
    seed : int
        Seeds the simulated p-values.
    percent, reading
        As in `allocate`.
    """
    lookback = check.whole("lookback", lookback, 1)
    if var is not None:
        try:
            data = pd.DataFrame({"return": as_pandas(data), "var": as_pandas(var)})
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The returns and the VaR cannot be matched ({error}). Give two Series with the "
                "same kind of index."
            ) from None
    table = read_var_series(data, percent=percent, **(reading or {}))
    level = _level(confidence, table.attrs["confidence"])
    returns, forecast = table["return"].to_numpy(), table["var"].to_numpy()
    sign, how_read = _convention(forecast, sign)
    forecast = forecast if sign == "positive" else -forecast
    shortfall = None
    if "expected_shortfall" in table:
        shortfall = table["expected_shortfall"].to_numpy()
        # Some systems sign the two columns differently; shortfall is the one that lies beyond.
        shortfall = shortfall if np.nanmedian(shortfall + forecast * 0.5) > 0 else -shortfall
    periods, warnings = frequency_of(table[["return"]], periods_per_year)
    warnings += calendar_warnings(table.index, periods, stated=periods_per_year is not None)
    assessment = assess(
        returns,
        forecast,
        level,
        expected_shortfall=shortfall,
        lookback=lookback,
        daily=is_daily(periods),
        seed=check.whole("seed", seed, 0),
    )
    figures: dict[str, Any] = assessment.figures | {"missing_days": int(np.isnan(forecast).sum())}
    tests, tails = assessment.tests, None
    judged = judge_days(returns, forecast, level, lookback, is_daily(periods), gaps_count=True)
    settings = {"confidence": level, "sign": sign, "lookback": lookback, "seed": seed}
    if two_sided:
        both = both_tails(returns, forecast, forecast, 1 - level)
        figures, tests, tails = figures | both.figures, tests | both.tests, both.sentence
        judged |= {"upper_bound": forecast, "upper_exception": flagged(returns, forecast)}
        settings["two_sided"] = True
    scope = "Full FRTB capital is out of scope." if figures["capital"] is not None else None
    said = filter(None, (tails, *assessment.notes, long_year(periods), scope))
    # Where every VaR has one sign, how it was read leaves the reader nothing to check.
    notes = *remarks(how_read, routine=not (forecast < 0).any()), *remarks(*said, routine=True)
    return Validation(
        confidence=level,
        observations=figures["observations"],
        exceptions=figures["exceptions"],
        zone=figures["zone"],
        capital=figures["capital"],
        tests=describe_tests(tests),
        figures=figures,
        daily=pd.DataFrame({"date": table.index, "return": returns, "var": forecast, **judged}),
        notes=notes,
        _tails=tails,
        context=Context(
            settings, tuple(table.attrs.get("notes", ())), data_warnings(warnings), periods
        ),
    )


def _level(confidence: Any, stated: float | None) -> float:
    level, *others = check.confidences((stated or 0.99) if confidence is None else confidence)
    if others:
        raise InputError("A VaR series has one --confidence. Give only that one.")
    if stated not in (None, level):
        raise InputError(
            f"The table says that its VaR is at {stated:g}, but --confidence is {level:g}. "
            "Leave --confidence out, or correct the table."
        )
    return level


def _convention(var: Array, sign: str | None) -> tuple[str, str]:
    if sign is not None:
        check.one_of("sign", sign, ("positive", "negative"))
        return sign, f"A VaR that is a loss is read as {sign}, as --sign says."
    above, below = int((var > 0).sum()), int((var < 0).sum())
    if max(above, below) < _SETTLED * (above + below) or not above + below:
        raise InputError(
            f"The var column has {above:,} positive and {below:,} negative values, so its sign "
            "convention is ambiguous. Say how it writes a loss: --sign positive or --sign negative."
        )
    sign = "positive" if above > below else "negative"
    count = f"{max(above, below):,} of {np.count_nonzero(~np.isnan(var)):,}"
    return sign, f"A VaR that is a loss is read as {sign}, the sign of {count} rows."
