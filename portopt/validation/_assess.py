"""Every figure and test of one VaR series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators import Array, Mask
from portopt._errors import InputError
from portopt.results import FEW_EXCEPTIONS
from portopt.risk import absolute_limit
from portopt.validation import _clustering, _coverage
from portopt.validation._base import (
    Outcome,
    carried_forward,
    check_lookback,
    exceptions_of,
    first_known,
    is_level,
    pinball,
    realised_var,
    series,
    tail_probability,
    unavailable,
)
from portopt.validation._capital import (
    AVERAGED_DAYS,
    YEAR,
    ZONES,
    Capital,
    capital,
    capital_obstacle,
    exceptions_before,
    traffic_light,
    zones,
)
from portopt.validation._shortfall import acerbi_szekely
from portopt.validation._supervision import DESK_NEEDS_BOTH, is_desk_level, supervisory_figures

TEST_MEANINGS = {
    "kupiec": "Rejects if there are too many or too few exceptions for the confidence level.",
    "binomial": "Judges the number of exceptions exactly, so it holds on a short record too.",
    "independence": "Rejects if an exception changes the chance of another on the next day.",
    "conditional_coverage": "Rejects if exceptions are wrong in number or come on successive days.",
    "time_until_first_failure": "Rejects if the first exception came implausibly early or late.",
    "duration": "Rejects if exceptions come in clusters, or more evenly than chance would have it.",
    "dynamic_quantile": (
        "Rejects if exceptions are wrong in number, or could be foreseen from the last four days "
        "or from the VaR itself."
    ),
    "acerbi_szekely": (
        "Rejects if losses beyond VaR are larger or more frequent than expected shortfall implies."
    ),
}

NO_STRESSED_VAR = "No stressed VaR was given, so there is no Basel 2.5 capital."


@dataclass(frozen=True, slots=True)
class Assessment:
    """How a VaR series fared against the returns that followed.

    Attributes
    ----------
    figures : dict
        Plain values, None where one does not apply. Losses and capital are fractions of value.

        ``observations``, ``exceptions``, ``expected_exceptions``, ``exception_rate``
            An exception is a loss strictly above that day's VaR, or a day whose VaR is missing.
            The figures on the size of VaR and of losses leave the latter out.
        ``mean_var``, ``realised_quantile``, ``mean_absolute_error``, ``pinball_loss``
            The quantile is of all the losses, and the error is between loss and VaR.
        ``predicted_shortfall``, ``realised_shortfall``
            Mean expected shortfall and mean loss on the days of exceptions.
        ``predicted_excess_loss``, ``realised_excess_loss``
            The same, less VaR.
        ``recent_exceptions``, ``zone``, ``frtb_multiplier``
            From the look-back that ends with the last day: where the model stands now.
        ``share_green``, ``share_yellow``, ``share_red``
            Shares of days, each judged by the look-back before it.
        ``capital``, ``mean_capital``, ``max_capital``, ``mean_stressed_capital``
            The first is the last day's, and the last is the Basel 2.5 total.
        ``frtb_desk_pass``, ``ucits_report``
            From the last 250 days: False above 12 exceptions at 99% or 30 at 97.5%, but never
            True, which takes both; and whether there are more than 4 at 99%.
        ``fund_limit_breaches``
            Days on which sqrt(20) times VaR is above 20%, rescaled from 99% to any level from 95%.
    tests : dict of str to Outcome
        Keyed like `TEST_MEANINGS`. The p-values of ``duration``, ``dynamic_quantile`` and
        ``acerbi_szekely`` come from 499 simulations, so none is below 0.002.
    capital : Capital or None
        Day by day, for every row given; only for daily data at 99%.
    notes : tuple of str
        Why a figure is None, and what limits the others.
    """

    figures: dict[str, Any]
    tests: dict[str, Outcome]
    capital: Capital | None
    notes: tuple[str, ...]


def assess(
    returns: Any,
    var: Any,
    confidence: float,
    *,
    expected_shortfall: Any | None = None,
    stressed_var: Any | None = None,
    lookback: int = YEAR,
    daily: bool = True,
    seed: int = 0,
) -> Assessment:
    """Test a series of VaR forecasts, and work out its zone and capital.

    Parameters
    ----------
    returns : array_like, shape (T,)
        Realised returns as fractions, oldest first. The last may be NaN, for a day to come.
    var : array_like, shape (T,)
        The forecast for each of those days, positive for a loss. It may start with NaN; a later
        NaN is an exception.
    confidence : float
        Such as 0.99.
    expected_shortfall, stressed_var : array_like, shape (T,), optional
        Like ``var``. Days without an expected shortfall are left out of its test.
    lookback : int
        The days over which exceptions are counted for the zone and for capital; both need 250.
    daily : bool
        Whether a row is a day. The regulatory figures apply only then.
    seed : int
        Seeds the simulated p-values.
    """
    p = tail_probability(confidence)
    check_lookback(lookback)
    returns = series(returns, "returns", pending=True)
    var = series(var, "var", returns.size, gaps=True)
    if np.isnan(returns + var).all():
        raise InputError("No day has both a VaR and a return, so there is nothing to assess.")
    obstacle = capital_obstacle(p, daily, lookback)
    charge = (
        None if obstacle else capital(returns, var, lookback=lookback, stressed_var=stressed_var)
    )
    judged = ~np.isnan(returns + carried_forward(var))
    shortfall = None
    if expected_shortfall is not None:
        shortfall = series(expected_shortfall, "expected_shortfall", var.size, gaps=True)[judged]
    returns, var = returns[judged], var[judged]
    hits, known = exceptions_of(returns, var), ~np.isnan(var)
    figures = {
        **_counts(hits, p),
        **_accuracy(returns[known], var[known], p),
        **_beyond_var(returns, var, shortfall),
        **_standing(hits, p, lookback),
        **_capital_figures(charge),
        **supervisory_figures(hits, var, p, lookback, daily),
    }
    notes = [
        *_sample_notes(hits, known, judged.size, p, lookback),
        *_shortfall_notes(var, shortfall),
        *_rule_notes(figures, obstacle, p, daily, stressed_var is not None),
    ]
    return Assessment(figures, _tests(returns, var, shortfall, p, seed), charge, tuple(notes))


def _tests(
    returns: Array, var: Array, shortfall: Array | None, p: float, seed: int
) -> dict[str, Outcome]:
    hits = exceptions_of(returns, var)
    counted = _coverage.as_series(hits)
    # A stream each, so that no p-value depends on which other tests could run.
    streams = np.random.default_rng(seed).spawn(3)
    return {
        "kupiec": _coverage.kupiec(*counted, p),
        "binomial": _coverage.binomial(hits, p),
        "independence": _coverage.independence(*counted),
        "conditional_coverage": _coverage.conditional_coverage(*counted, p),
        "time_until_first_failure": _coverage.time_until_first_failure(hits, p),
        "duration": _clustering.duration(hits, streams[0]),
        "dynamic_quantile": _clustering.dynamic_quantile(hits, carried_forward(var), p, streams[1]),
        "acerbi_szekely": (
            unavailable("No expected shortfall was given.")
            if shortfall is None
            else acerbi_szekely(returns, var, shortfall, p, streams[2])
        ),
    }


def _counts(hits: Mask, p: float) -> dict[str, Any]:
    days, exceptions = hits.size, int(hits.sum())
    return {
        "observations": days,
        "exceptions": exceptions,
        "expected_exceptions": round(p * days, 9),
        "exception_rate": exceptions / days,
    }


def _accuracy(returns: Array, var: Array, p: float) -> dict[str, Any]:
    return {
        "mean_var": float(var.mean()),
        "realised_quantile": realised_var(returns, p),
        "mean_absolute_error": float(np.abs(returns + var).mean()),
        "pinball_loss": float(pinball(returns, var, p).mean()),
    }


def _beyond_var(returns: Array, var: Array, shortfall: Array | None) -> dict[str, float | None]:
    def mean(values: Array | None, less: Array | float) -> float | None:
        beyond = np.empty(0) if values is None else (values - less)[-returns > var]
        return None if np.isnan(beyond).all() else float(np.nanmean(beyond))

    return {
        "predicted_shortfall": mean(shortfall, 0.0),
        "realised_shortfall": mean(-returns, 0.0),
        "predicted_excess_loss": mean(shortfall, var),
        "realised_excess_loss": mean(-returns, var),
    }


def _standing(hits: Mask, p: float, lookback: int) -> dict[str, Any]:
    recent = int(hits[-lookback:].sum())
    history = zones(exceptions_before(hits, lookback), lookback, p)
    return {
        "recent_exceptions": recent,
        "zone": traffic_light(recent, lookback, p),
        **{
            f"share_{zone}": None if lookback < YEAR else float(np.mean(history == zone))
            for zone in ZONES
        },
    }


def _capital_figures(charge: Capital | None) -> dict[str, float | None]:
    def known(values: Array | None) -> Array:
        return np.empty(0) if values is None else values[first_known(values) :]

    plain = known(None if charge is None else charge.capital)
    total = known(None if charge is None else charge.stressed_capital)
    return {
        "capital": float(plain[-1]) if plain.size else None,
        "mean_capital": float(plain.mean()) if plain.size else None,
        "max_capital": float(plain.max()) if plain.size else None,
        "mean_stressed_capital": float(total.mean()) if total.size else None,
    }


def _sample_notes(hits: Mask, known: Mask, rows: int, p: float, lookback: int) -> list[str]:
    days, notes = hits.size, []
    if days < rows:
        notes.append(
            f"Days before the first VaR or with no return are not judged: {rows - days} of {rows}."
        )
    if missing := np.count_nonzero(~known):
        notes.append(
            f"Days with a return and no VaR count as exceptions, as in the Basel rules: "
            f"{missing:,} of {days:,}. Capital on those days rests on the last VaR known."
        )
    if round(p * days, 9) < FEW_EXCEPTIONS:
        notes.append(
            f"The expected number of exceptions is only {p * days:.2g}, so passing a test is "
            "weak evidence."
        )
    if days < lookback and lookback >= YEAR:
        notes.append(
            f"The record covers {days} of the look-back's {lookback} days, so the zone and the "
            "other rules on exceptions are lenient."
        )
    if not hits.any():
        notes.append("There are no exceptions, so no losses beyond VaR to measure.")
    return notes


def _shortfall_notes(var: Array, shortfall: Array | None) -> list[str]:
    if shortfall is None:
        return ["No expected shortfall was given, so none is tested."]
    if unusable := np.count_nonzero(~(shortfall > 0.0) | np.isnan(var)):
        return [
            "The Acerbi-Szekely test leaves out days without a VaR, or whose expected shortfall is "
            f"missing or not above zero: {unusable} of {var.size}."
        ]
    return []


def _rule_notes(
    figures: dict[str, Any], obstacle: str | None, p: float, daily: bool, stressed: bool
) -> list[str]:
    notes = []
    if obstacle:
        notes.append(obstacle)
    elif figures["capital"] is None:
        notes.append(f"Capital needs {AVERAGED_DAYS} days of VaR.")
    elif not stressed:
        notes.append(NO_STRESSED_VAR)
    elif figures["mean_stressed_capital"] is None:
        notes.append(f"Basel 2.5 capital needs {AVERAGED_DAYS} days of stressed VaR.")
    if not daily:
        notes.append("The FRTB and fund rules apply to daily data only.")
    elif not is_level(p, 0.01):
        notes.append(
            "The FRTB multiplier, the UCITS report of exceptions and SEC rule 18f-4 apply at 99% "
            "only, and the FRTB desk test at 99% and 97.5%."
        )
        limit = absolute_limit(1 - p)
        notes.append(
            "The UCITS limit on VaR applies from 95% up."
            if limit is None
            else f"The UCITS limit on 20-day VaR, 20% at 99%, is rescaled to {limit:.2%}."
        )
    if daily and is_desk_level(p):
        notes.append(DESK_NEEDS_BOTH)
    return notes
