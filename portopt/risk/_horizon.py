"""One-day risk over longer horizons, and the funds' regulatory limit that rests on it."""

import math
from typing import Any

#: UCITS and SEC rule 18f-4 limit 99% VaR over this many days to this share of the fund.
FUND_DAYS, FUND_LIMIT = 20, 0.20


def over_horizon(risk: Any, gain: Any, days: int) -> Any:
    """Scale a one-day VaR: the part beyond the mean ``gain`` by sqrt(days), the mean by days."""
    return risk if days == 1 else math.sqrt(days) * (risk + gain) - days * gain


def fund_limit(var: float, reference_var: float | None) -> dict[str, Any]:
    """Judge a daily 99% VaR by the absolute limit, or by twice a reference portfolio's VaR."""
    scale = math.sqrt(FUND_DAYS)
    limit = FUND_LIMIT if reference_var is None else 2 * scale * reference_var
    return {"var_20_day": scale * var, "limit": limit, "within": bool(scale * var <= limit)}
