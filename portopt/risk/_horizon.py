"""One-day risk over longer horizons, and the funds' regulatory limit that rests on it."""

import math
from typing import Any

from scipy.special import ndtri

#: UCITS and SEC rule 18f-4 limit 99% VaR over this many days to this share of the fund.
FUND_DAYS, FUND_LIMIT = 20, 0.20
NO_RELATIVE_LIMIT = (
    "The limit of twice the reference portfolio's VaR is on a total return, so it is not judged "
    "with --var-from benchmark. Run with --var-from zero to judge it."
)


def over_horizon(risk: Any, gain: Any, days: int) -> Any:
    """Scale a one-day VaR: the part beyond the mean ``gain`` by sqrt(days), the mean by days."""
    return risk if days == 1 else math.sqrt(days) * (risk + gain) - days * gain


def daily_cap(cap: float, days: int) -> float:
    """Return the one-day loss that corresponds to a cap over ``days``, leaving the mean aside."""
    return cap / math.sqrt(days)


def absolute_limit(confidence: float) -> float | None:
    """Return the limit on 20-day VaR, rescaled as UCITS allows; None below its floor of 95%."""
    if confidence < 0.95 - 1e-12:
        return None
    return FUND_LIMIT * float(ndtri(round(confidence, 12)) / ndtri(0.99))


def fund_limit(
    confidence: float,
    model: tuple[float, float],
    calibrated: tuple[float | None, float],
    reference_var: float | None,
) -> dict[str, Any] | None:
    """Judge both VaRs by the absolute limit, or by twice a reference portfolio's daily VaR.

    Each is given as its daily figure and the mean that is part of it. Both sides of the relative
    limit are scaled to 20 days alike, so its verdict is that of the daily figures.
    """
    if (limit := absolute_limit(confidence)) is None:
        return None
    if reference_var is not None:
        limit = over_horizon(2 * max(reference_var, 0.0), model[1], FUND_DAYS)

    def judged(var: float | None, gain: float) -> tuple[float | None, bool | None]:
        if var is None:
            return None, None
        scaled = over_horizon(var, gain, FUND_DAYS)
        return min(scaled, 1.0), bool(scaled <= limit)

    (var, within), (calibrated_var, calibrated_within) = judged(*model), judged(*calibrated)
    return {
        "var_20_day": var,
        "limit": limit,
        "within": within,
        "calibrated_var_20_day": calibrated_var,
        "calibrated_within": calibrated_within,
        "relative": reference_var is not None,
    }
