"""Several VaR series ranked by coverage, accuracy and capital."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt.validation._assess import capital_obstacle
from portopt.validation._base import (
    Array,
    check_lookback,
    first_known,
    pinball,
    series,
    tail_probability,
)
from portopt.validation._capital import AVERAGED_DAYS, YEAR, capital
from portopt.validation._coverage import conditional_coverage, kupiec
from portopt.validation._differences import confidence_set_p_values, diebold_mariano
from portopt.validation._verdict import SIGNIFICANCE, recommend, verdict

_COLUMNS = (
    "days",
    "exception_rate",
    "kupiec_p",
    "conditional_coverage_p",
    "passes_coverage",
    "coverage_rank",
    "pinball_loss",
    "pinball_rank",
    "pinball_dm_p",
    "in_confidence_set",
    "confidence_set_p",
    "mean_capital",
    "capital_rank",
    "capital_dm_p",
    "best_lower_capital_share",
)


@dataclass(frozen=True, slots=True)
class Comparison:
    """Runs side by side, on the days that all of them forecast.

    Attributes
    ----------
    table : DataFrame
        A row for each run that has a VaR, in the order given. Rank 1 is best, ties share a rank,
        and NaN marks what does not apply. Loss and capital are in the unit of the returns.

        ``days``, ``exception_rate``, ``kupiec_p``, ``conditional_coverage_p``
            Of the shared days.
        ``passes_coverage``, ``coverage_rank``
            Whether neither test rejects at 5%, and the rank by the lower of the two p-values.
        ``pinball_loss``, ``pinball_rank``, ``pinball_dm_p``
            The Diebold-Mariano p-value is against the lowest loss, and NaN for that run.
        ``in_confidence_set``, ``confidence_set_p``
            The 90% model confidence set on pinball loss. Under 30 days it excludes no run.
        ``mean_capital``, ``capital_rank``, ``capital_dm_p``, ``best_lower_capital_share``
            The last two are against the run with the lowest mean, which may fail coverage. Every
            run's count of exceptions starts on the first shared day, so that a later start is
            no advantage; the mean can differ from that of the run's whole record.
    recommended : str or None
        Of the runs that pass coverage, and are in the confidence set if any of them is, the one
        with the least capital, or without capital the least pinball loss. None if no run passes
        or less than one exception is expected.
    verdict : tuple of str
        The findings in plain sentences, the conclusion first.
    """

    table: pd.DataFrame
    recommended: str | None
    verdict: tuple[str, ...]


def compare(
    runs: Mapping[str, tuple[Any, Any]],
    confidence: float,
    *,
    lookback: int = YEAR,
    daily: bool = True,
    seed: int = 0,
) -> Comparison:
    """Rank runs over the same days at one confidence, and recommend one that holds.

    Parameters
    ----------
    runs : mapping of str to (returns, var)
        Arrays of one shape (T,). VaR is positive for a loss and may start with NaN.
    confidence, lookback, daily
        As in `assess`.
    seed : int
        Seeds the bootstrap of the model confidence set.
    """
    p = tail_probability(confidence)
    check_lookback(lookback)
    labels, returns, var, notes = _shared_days(runs)
    index = pd.Index(labels, name="label")
    if not labels:
        return Comparison(pd.DataFrame(index=index, columns=list(_COLUMNS)), None, tuple(notes))

    losses = pinball(returns, var, p)
    set_p = confidence_set_p_values(losses, seed)
    columns = {
        **_coverage(returns, var, p),
        "pinball_loss": losses.mean(axis=1),
        "pinball_rank": _rank(losses.mean(axis=1)),
        "pinball_dm_p": _against_best(losses),
        "in_confidence_set": ~(set_p < 0.1),
        "confidence_set_p": set_p,
    }
    obstacle = capital_obstacle(p, daily, lookback)
    if obstacle is None and returns.shape[1] < AVERAGED_DAYS:
        obstacle = f"Capital needs {AVERAGED_DAYS} days of VaR."
    if obstacle is None:
        columns |= _capital(returns, var, lookback)
    else:
        notes.append(obstacle)
    if not np.allclose(returns, returns[0], rtol=1e-9, atol=0.0):
        notes.append(
            "The runs hold different portfolios, so a lower pinball loss or capital can come from "
            "a safer portfolio as well as from a better forecast."
        )
    table = pd.DataFrame(columns, index=index).reindex(columns=list(_COLUMNS))
    recommended = recommend(table, p)
    return Comparison(table, recommended, (*verdict(table, recommended, p), *notes))


def _shared_days(runs: Mapping[str, tuple[Any, Any]]) -> tuple[list[str], Array, Array, list[str]]:
    """Return the runs that have a VaR, their (runs, days) returns and VaR, and notes."""
    if not runs:
        raise InputError("There are no runs to compare.")
    days = np.size(next(iter(runs.values()))[0])
    labels, returns, var, notes = [], [], [], []
    for label, run in runs.items():
        realised = series(run[0], f"The return of {label}", days)
        forecast = series(run[1], f"The VaR of {label}", days, late=True)
        if first_known(forecast) == days:
            notes.append(f"{label} has no VaR on any day and is left out.")
            continue
        labels.append(label)
        returns.append(realised)
        var.append(forecast)
    start = max(map(first_known, var), default=0)
    if start:
        notes.append(f"The first {start:,} days are left out, as not every run has a VaR for them.")
    shape = (len(labels), days)
    return labels, np.reshape(returns, shape)[:, start:], np.reshape(var, shape)[:, start:], notes


def _coverage(returns: Array, var: Array, p: float) -> dict[str, Any]:
    runs = list(zip(returns, var, strict=True))
    rate = np.array([kupiec(*run, p).p_value for run in runs], dtype=float)
    joint = np.array([conditional_coverage(*run, p).p_value for run in runs], dtype=float)
    lower = np.fmin(rate, joint)
    return {
        "days": returns.shape[1],
        "exception_rate": (-returns > var).mean(axis=1),
        "kupiec_p": rate,
        "conditional_coverage_p": joint,
        "passes_coverage": lower >= SIGNIFICANCE,
        "coverage_rank": _rank(-lower),
    }


def _capital(returns: Array, var: Array, lookback: int) -> dict[str, Any]:
    charges = np.array(
        [capital(*run, lookback=lookback).capital for run in zip(returns, var, strict=True)]
    )[:, AVERAGED_DAYS - 1 :]
    means = charges.mean(axis=1)
    share = (charges[means.argmin()] < charges).mean(axis=1)
    share[means.argmin()] = np.nan
    return {
        "mean_capital": means,
        "capital_rank": _rank(means),
        "capital_dm_p": _against_best(charges),
        "best_lower_capital_share": share,
    }


def _against_best(values: Array) -> Array:
    best = values.mean(axis=1).argmin()
    p_values = np.array([diebold_mariano(row, values[best]).p_value for row in values], dtype=float)
    p_values[best] = np.nan
    return p_values


def _rank(values: Array) -> np.ndarray:
    return 1 + (values < values[:, None]).sum(axis=1)
