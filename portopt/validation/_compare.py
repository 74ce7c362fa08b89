"""Several VaR series ranked by coverage, accuracy and capital."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators import Array
from portopt._errors import InputError
from portopt._wording import counted
from portopt.results import SIGNIFICANCE
from portopt.validation._base import check_lookback, first_known, pinball, series, tail_probability
from portopt.validation._capital import AVERAGED_DAYS, YEAR, capital, capital_obstacle
from portopt.validation._coverage import conditional_coverage, kupiec, too_many_p
from portopt.validation._differences import confidence_set_p_values, diebold_mariano
from portopt.validation._performance import LEAST_RISK
from portopt.validation._verdict import Wording, recommend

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
    "passes_own_record",
    "understates",
    "scaled_pinball_loss",
    "accuracy_rank",
    "accuracy_dm_p",
)
# Where one portfolio moves this many times as much as another, pinball loss says which is safer
# and no longer which forecast is better.
_UNLIKE_RISK = 1.5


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
        ``passes_own_record``, ``understates``
            The first is ``passes_coverage`` on all the run's own days. The second says that a
            one-sided test at 5% finds too many exceptions, on those days or on the shared ones.
        ``scaled_pinball_loss``, ``accuracy_rank``, ``accuracy_dm_p``
            Pinball loss over the portfolio's mean absolute deviation. The rank goes by this where
            the portfolios differ much in risk, and else by pinball loss. The p-value is against
            the recommended run.
    recommended : str or None
        The most accurate of the runs that pass coverage, on the shared days and on their own. One
        that understates is the last resort, and capital breaks a tie. None if no run passes or
        less than one exception is expected.
    conclusion : str
    margin : tuple of str
        Whether the recommended run's lead could be chance, if it has a rival.
    findings : tuple of str
        What the conclusion rests on, and its limits.
    """

    table: pd.DataFrame
    recommended: str | None
    conclusion: str
    margin: tuple[str, ...]
    findings: tuple[str, ...]


def compare(
    runs: Mapping[str, tuple[Any, Any]],
    confidence: float,
    *,
    lookback: int = YEAR,
    daily: bool = True,
    seed: int = 0,
    period: str = "day",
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
    period : str
        What the sentences call a row.
    """
    p = tail_probability(confidence)
    check_lookback(lookback)
    labels, returns, var, notes = _shared_days(runs, period)
    index = pd.Index(labels, name="label")
    if not labels:
        empty = pd.DataFrame(index=index, columns=list(_COLUMNS))
        return Comparison(
            empty, None, "Nothing is recommended: no run has a VaR.", (), tuple(notes)
        )

    losses = pinball(returns, var, p)
    set_p = confidence_set_p_values(losses, seed)
    spread = np.abs(returns - returns.mean(axis=1, keepdims=True)).mean(axis=1, keepdims=True)
    scaled = losses / np.maximum(spread, LEAST_RISK)
    unlike = bool(spread.max() > _UNLIKE_RISK * spread.min() + LEAST_RISK)
    judged = scaled if unlike else losses
    columns = {
        **_coverage(returns, var, p),
        **_own_records([runs[label] for label in labels], returns.shape[1], p),
        "scaled_pinball_loss": scaled.mean(axis=1),
        "accuracy_rank": _rank(judged.mean(axis=1)),
        "pinball_loss": losses.mean(axis=1),
        "pinball_rank": _rank(losses.mean(axis=1)),
        "pinball_dm_p": _against(losses, losses.mean(axis=1).argmin()),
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
    if unlike:
        notes.append(
            "The portfolios differ widely in risk, so accuracy is pinball loss per unit of each "
            "one's mean absolute deviation."
        )
    elif not np.allclose(returns, returns[0], rtol=1e-6, atol=1e-9):
        notes.append(
            "The runs hold different portfolios, so a lower pinball loss or capital can come from "
            "a safer portfolio as well as from a better forecast."
        )
    table = pd.DataFrame(columns, index=index).reindex(columns=list(_COLUMNS))
    recommended = recommend(table, pd.Series(judged.mean(axis=1), index), p)
    if recommended is not None:
        table["accuracy_dm_p"] = _against(judged, labels.index(recommended))
    wording = Wording(table, recommended, p, period)
    findings = (*wording.findings(), *notes)
    return Comparison(table, recommended, wording.conclusion(), tuple(wording.margin()), findings)


def _shared_days(
    runs: Mapping[str, tuple[Any, Any]], period: str
) -> tuple[list[str], Array, Array, list[str]]:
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
        notes.append(
            f"The comparison leaves out the first {counted(start, period)}, for which not every "
            "run has a VaR."
        )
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


def _own_records(runs: list[tuple[Any, Any]], shared: int, p: float) -> dict[str, Any]:
    """Look at all of each run's days, so that a late rival does not hide its early failures."""
    passes, understates = [], []
    for run in runs:
        returns, var = np.asarray(run, dtype=np.float64)
        returns, var = returns[~np.isnan(var)], var[~np.isnan(var)]
        hits = -returns > var
        passes.append(_coverage(returns[None], var[None], p)["passes_coverage"][0])
        understates.append(min(too_many_p(hits, p), too_many_p(hits[-shared:], p)) < SIGNIFICANCE)
    return {"passes_own_record": passes, "understates": understates}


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
        "capital_dm_p": _against(charges, means.argmin()),
        "best_lower_capital_share": share,
    }


def _against(values: Array, best: int | np.integer) -> Array:
    p_values = np.array([diebold_mariano(row, values[best]).p_value for row in values], dtype=float)
    p_values[best] = np.nan
    return p_values


def _rank(values: Array) -> np.ndarray:
    return 1 + (values < values[:, None]).sum(axis=1)
