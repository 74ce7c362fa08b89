"""Whether a mandate's rules were kept, and whether its cap on VaR held."""

from typing import Any

import numpy as np

from portopt.results import SIGNIFICANCE
from portopt.validation._capital import YEAR
from portopt.validation._coverage import too_many_p
from portopt.validation._record import Days

_CAP_FIGURES = (
    "cap",
    "cap_series",
    "cap_days",
    "cap_exceptions",
    "cap_exception_rate",
    "most_cap_exceptions",
    "cap_p",
    "cap_held",
    "cap_used",
)


def cap_figures(days: Days) -> dict[str, Any]:
    """Count the days in breach of a rule, and those whose loss passed the cap on VaR.

    Returns
    -------
    dict
        ``breach_days``, and these, which are None without a cap:

        ``cap``, ``cap_series``
            The last cap, and whether it limits the "model" or the "calibrated" VaR.
        ``cap_days``, ``cap_exceptions``, ``cap_exception_rate``, ``most_cap_exceptions``
            The days with a cap and a return, those whose loss passed it, their share, and the
            most in any 250.
        ``cap_p``, ``cap_held``
            The probability of so many if the cap were the true VaR, and whether that is at least
            5%. A record in which not even one is expected can break the cap, but not prove it.
        ``cap_used``
            The capped VaR's mean as a share of the cap's.
    """
    figures: dict[str, Any] = {"breach_days": int(np.count_nonzero(days.breaches))}
    losses, p = -days.capped_outcomes, 1 - days.confidence
    capped = ~np.isnan(losses + days.cap)
    if not capped.any():
        return figures | dict.fromkeys(_CAP_FIGURES)
    calibrated = np.broadcast_to(days.cap_is_calibrated, capped.shape)
    var = np.where(calibrated, days.calibrated_var, days.var)
    forecast = capped & ~np.isnan(var) & (days.cap > 0)
    hits = (losses > days.cap)[capped]
    chance = too_many_p(hits, p)
    too_short = chance >= SIGNIFICANCE and round(p * hits.size, 9) < 1
    return figures | {
        "cap": float(days.cap[capped][-1]),
        "cap_series": "calibrated" if calibrated[capped][-1] else "model",
        "cap_days": hits.size,
        "cap_exceptions": int(hits.sum()),
        "cap_exception_rate": float(hits.mean()),
        "most_cap_exceptions": int(np.convolve(hits, np.ones(YEAR, dtype=np.int64)).max()),
        "cap_p": chance,
        "cap_held": None if too_short else chance >= SIGNIFICANCE,
        "cap_used": (
            float(var[forecast].sum() / days.cap[forecast].sum()) if forecast.any() else None
        ),
    }
