"""Statistics that show how far one series of returns is from independent and normal."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from estimators._base import Array, FitError
from estimators.tails._base import TailEstimator
from estimators.tails._choice import log_rule
from estimators.tails._fits import as_sample, is_flat
from estimators.tails._index import hill_curve, pickands
from estimators.tails._threshold import GPDTail, HillTail

_LAGS = 10
_WORST_DAYS = 10
_SIGMAS = (2, 3, 4, 5)
# Fewer days than this support no test and no fitted distribution.
_LEAST_DAYS = 20
_DOF_RANGE = (1.0, 200.0)
_POINTS = 150


def describe(returns: Any) -> dict[str, Any]:
    """Summarise the distribution, the serial dependence and the loss tail of one series.

    Parameters
    ----------
    returns : array_like, shape (T,)
        Finite returns, oldest first, in any unit. Levels come back in that unit.

    Returns
    -------
    dict
        JSON-safe values. One that the series is too short, constant or tied to give is None.

        ``mean``, ``std``, ``min``, ``max``, ``skewness``, ``excess_kurtosis``
            ``std`` divides by T - 1; the last two are plain moment ratios.
        ``jarque_bera``, ``ljung_box``, ``squared_ljung_box``
            ``statistic`` and chi-squared ``p_value``; Ljung-Box is over 10 lags. Clustered
            volatility alone makes ``ljung_box`` reject too often.
        ``t_fit``
            ``dof`` (1 to 200), ``location`` and ``scale`` of Student's t, by likelihood.
        ``kolmogorov_smirnov``
            Against that t. The p-value is optimistic (too high), because the t was fitted to
            the same data: a rejection is firm, and a pass is not.
        ``autocorrelation``, ``squared_autocorrelation``
            Lags 1 to 10, of the returns and of their squared deviations from the mean.
        ``worst_days``
            The 10 lowest returns in time order: ``row``, ``return``, ``rows_since_previous``.
        ``tail_counts``
            Days more than 2, 3, 4 and 5 ``sigmas`` below the mean: ``observed`` and
            ``expected_normal``.
        ``k``, ``hill_xi``, ``pickands_xi``
            The shape of the loss tail at the default k. 1 or more means an infinite mean.
    """
    sample = as_sample(returns, "Returns")
    days = sample.size
    z = _standardised(sample)
    testable = z if days >= _LEAST_DAYS else None
    t_fit = _fit_t(sample)
    plain = None if testable is None else _autocorrelation(testable)
    squared = None if testable is None else _autocorrelation(testable**2)
    return {
        "mean": float(sample.mean()) if days else None,
        "std": None if days < 2 else 0.0 if z is None else float(sample.std(ddof=1)),
        "skewness": None if z is None else float(np.mean(z**3)),
        "excess_kurtosis": None if z is None else float(np.mean(z**4) - 3.0),
        "min": float(sample.min()) if days else None,
        "max": float(sample.max()) if days else None,
        "jarque_bera": None if testable is None else _jarque_bera(testable),
        "t_fit": t_fit,
        "kolmogorov_smirnov": None if t_fit is None else _kolmogorov_smirnov(sample, t_fit),
        "autocorrelation": None if plain is None else plain.tolist(),
        "squared_autocorrelation": None if squared is None else squared.tolist(),
        "ljung_box": None if plain is None else _ljung_box(plain, days),
        "squared_ljung_box": None if squared is None else _ljung_box(squared, days),
        "worst_days": None if z is None else _worst_days(sample),
        "tail_counts": None if z is None else _tail_counts(sample),
        **_tail_index(-sample, varies=z is not None),
    }


def tail_curves(returns: Any) -> dict[str, dict[str, list[float]]]:
    """Return the points of the Hill, tail and QQ plots, about 150 each with the extremes kept.

    Parameters
    ----------
    returns : array_like, shape (T,)
        Finite returns, in any unit.

    Returns
    -------
    dict
        The lists of one plot have the same length, but that of a curve which the series cannot
        support is empty.

        ``hill``: ``k``, ``xi``
            Hill's estimate, for k up to half the days with a loss.
        ``tail``: ``loss``, ``empirical``, ``hill``, ``gpd``, ``normal``
            The probability of a loss at least so large, at each loss from the worst down to
            the default threshold, which is where the fitted tails apply.
        ``qq``: ``observed``, ``normal``, ``t``
            Rising returns, and the same quantiles of the fitted distributions.
    """
    sample = np.sort(as_sample(returns, "Returns"))
    if _standardised(sample) is None:
        sample = sample[:0]
    k, xi = hill_curve(-sample)
    kept = _thinned(k.size // 2, _POINTS)
    return {
        "hill": {"k": k[kept].tolist(), "xi": xi[kept].tolist()},
        "tail": _tail_plot(sample),
        "qq": _qq_plot(sample),
    }


def _standardised(sample: Array) -> Array | None:
    if sample.size < 2 or is_flat(sample.min(), sample.max()):
        return None
    return (sample - sample.mean()) / sample.std()


def _chi_squared(statistic: float, dof: int) -> dict[str, float]:
    return {"statistic": float(statistic), "p_value": float(special.chdtrc(dof, statistic))}


def _jarque_bera(z: Array) -> dict[str, float]:
    return _chi_squared(z.size / 6 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3.0) ** 2 / 4), 2)


def _autocorrelation(series: Array) -> Array | None:
    z = _standardised(series)
    if z is None:
        return None
    return np.array([z[lag:] @ z[:-lag] for lag in range(1, _LAGS + 1)]) / z.size


def _ljung_box(autocorrelation: Array, days: int) -> dict[str, float]:
    terms = autocorrelation**2 / (days - np.arange(1, _LAGS + 1))
    return _chi_squared(days * (days + 2) * terms.sum(), _LAGS)


def _fit_t(sample: Array) -> dict[str, float] | None:
    """Fit Student's t with an exact gradient, many times faster than ``scipy.stats.t.fit``."""
    from scipy.optimize import minimize

    if sample.size < _LEAST_DAYS or _standardised(sample) is None:
        return None
    # With half the days on one value, the likelihood rises without limit as the scale falls.
    if 2 * np.unique(sample, return_counts=True)[1].max() >= sample.size:
        return None
    centre = float(np.median(sample))
    spread = float(np.median(np.abs(sample - centre)))
    found = minimize(
        _t_cost,
        [0.0, 0.3, math.log(4.0)],
        args=((sample - centre) / spread,),
        jac=True,
        method="SLSQP",
        bounds=[(None, None), (-20.0, 20.0), tuple(np.log(_DOF_RANGE))],
        options={"ftol": 1e-12},
    )
    if not found.success:
        return None
    location, log_scale, log_dof = found.x.tolist()
    return {
        "dof": min(math.exp(log_dof), _DOF_RANGE[1]),
        "location": centre + spread * location,
        "scale": spread * math.exp(log_scale),
    }


def _t_cost(theta: Array, sample: Array) -> tuple[float, Array]:
    """Return the mean negative log density at (location, ln scale, ln dof), and its gradient."""
    scale, dof = math.exp(theta[1]), math.exp(theta[2])
    z = (sample - theta[0]) / scale
    pull = (dof + 1.0) * z / (dof + z * z)
    logs, stretch = np.log1p(z * z / dof).mean(), pull @ z / z.size
    cost = theta[1] + theta[2] / 2 + special.betaln(dof / 2, 0.5) + (dof + 1.0) / 2 * logs
    digammas = special.digamma(dof / 2) - special.digamma((dof + 1.0) / 2)
    slope = (1.0 - stretch + dof * (digammas + logs)) / 2
    return cost, np.array([-pull.mean() / scale, 1.0 - stretch, slope])


def _kolmogorov_smirnov(sample: Array, t_fit: dict[str, float]) -> dict[str, float]:
    days = sample.size
    fitted = special.stdtr(t_fit["dof"], (np.sort(sample) - t_fit["location"]) / t_fit["scale"])
    distance = float(np.abs(fitted - (np.arange(days) + 0.5) / days).max() + 0.5 / days)
    # Stephens' correction makes the limiting distribution serve for short series too.
    root = math.sqrt(days)
    p_value = special.kolmogorov((root + 0.12 + 0.11 / root) * distance)
    return {"statistic": distance, "p_value": float(p_value)}


def _worst_days(sample: Array) -> list[dict[str, float | None]]:
    rows = np.sort(np.argsort(sample, kind="stable")[:_WORST_DAYS]).tolist()
    gaps = [None, *np.diff(rows).tolist()]
    return [
        {"row": row, "return": float(sample[row]), "rows_since_previous": gap}
        for row, gap in zip(rows, gaps, strict=True)
    ]


def _tail_counts(sample: Array) -> list[dict[str, float]]:
    below = (sample.mean() - sample) / sample.std(ddof=1)
    return [
        {
            "sigmas": sigmas,
            "observed": int(np.count_nonzero(below > sigmas)),
            "expected_normal": float(sample.size * special.ndtr(-sigmas)),
        }
        for sigmas in _SIGMAS
    ]


def _unless_unfit(estimate: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return estimate(*arguments)
    except FitError:
        return None


def _tail_index(losses: Array, varies: bool) -> dict[str, float | None]:
    k = _unless_unfit(log_rule, losses.size) if varies else None
    if k is None:
        return {"k": None, "hill_xi": None, "pickands_xi": None}
    # From the curve, not from HillTail, so that an infinite mean is shown and not refused.
    curve = hill_curve(losses)[1]
    return {
        "k": k,
        "hill_xi": float(curve[k - 1]) if k <= curve.size else None,
        "pickands_xi": _unless_unfit(pickands, losses, k),
    }


def _thinned(count: int, points: int) -> NDArray[np.intp]:
    """Return up to ``points`` of ``count`` positions: all the first ones, then ever fewer."""
    if count <= points:
        return np.arange(count)
    return np.arange(points) + np.rint(np.geomspace(1, count - points + 1, points)).astype(int) - 1


def _tail_plot(rising: Array) -> dict[str, list[float]]:
    k = _unless_unfit(log_rule, rising.size)
    if k is None:
        return {name: [] for name in ("loss", "empirical", "hill", "gpd", "normal")}
    losses = -rising
    shown = losses[: k + 1]
    return {
        "loss": shown.tolist(),
        "empirical": (np.searchsorted(rising, -shown, side="right") / losses.size).tolist(),
        "hill": _exceedance(HillTail(k), losses, shown),
        "gpd": _exceedance(GPDTail(k), losses, shown),
        "normal": special.ndtr((losses.mean() - shown) / losses.std(ddof=1)).tolist(),
    }


def _exceedance(tail: TailEstimator, losses: Array, shown: Array) -> list[float]:
    if _unless_unfit(tail.fit, losses) is None or tail.scale_ == 0.0:
        return []
    # The generalised Pareto survival function, in a form that holds at xi = 0.
    survival = special.inv_boxcox((tail.location_ - shown) / tail.scale_, -tail.xi_)
    return (tail.k_ / losses.size * survival).tolist()


def _qq_plot(rising: Array) -> dict[str, list[float]]:
    days = rising.size
    if days == 0:
        return {"observed": [], "normal": [], "t": []}
    lower = _thinned((days + 1) // 2, _POINTS // 2)
    kept = np.union1d(lower, days - 1 - lower)
    levels = (kept + 0.5) / days
    fit = _fit_t(rising)
    t = [] if fit is None else fit["location"] + fit["scale"] * special.stdtrit(fit["dof"], levels)
    return {
        "observed": rising[kept].tolist(),
        "normal": (rising.mean() + rising.std(ddof=1) * special.ndtri(levels)).tolist(),
        "t": list(map(float, t)),
    }
