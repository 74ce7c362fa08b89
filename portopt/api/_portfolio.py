"""Labels one day's figures as an `Allocation`, over the horizon that was asked for."""

import math
from collections.abc import Sequence
from typing import Any

from estimators._base import Array
from portopt.engine._strategy import Day
from portopt.results._allocation import Allocation
from portopt.results._base import Context
from portopt.solvers._problem import ZERO
from portopt.validation._assess import FUND_DAYS, FUND_LIMIT


def over_horizon(risk: Any, gain: Any, days: int) -> Any:
    """Scale a one-day VaR: the part beyond the mean ``gain`` by sqrt(days), the mean by days."""
    return risk if days == 1 else math.sqrt(days) * (risk + gain) - days * gain


def label_day(
    day: Day,
    shares: Array,
    assets: Sequence[str],
    context: Context,
    *,
    confidence: float,
    risk_free: float,
    calibrated_var: float | None = None,
    horizon: int = 1,
    notes: Sequence[str] = (),
    **fields: Any,
) -> Allocation:
    """``shares`` (N, 3) are the contributions to the day's VaR, shortfall and return."""
    settings, gain = context.settings, day.expected_return
    counted = settings["var_from"] == "zero"  # whether the mean is part of the risk figures
    optimised = settings["objective"] is not None
    fund_limit = None
    if confidence == 0.99 and context.periods_per_year == 252:
        fund_limit = _fund_limit(day)
    if calibrated_var is not None:
        calibrated_var = over_horizon(calibrated_var, gain, horizon)
    return Allocation(
        confidence=confidence,
        objective=settings["objective"],
        expected_return=horizon * gain - day.cost,
        var=over_horizon(day.var, counted * gain, horizon),
        expected_shortfall=over_horizon(day.expected_shortfall, counted * gain, horizon),
        calibrated_var=calibrated_var,
        ratio=(gain - day.cost - risk_free) / day.var if day.var > ZERO else None,
        status=day.status if optimised else None,
        bound=day.bound,
        notes=tuple(dict.fromkeys(filter(None, (day.event, *day.notes, *notes)))),
        horizon=horizon,
        risk_free=risk_free,
        turnover=day.turnover,
        cost=day.cost,
        fund_limit=fund_limit,
        context=context,
        _assets=tuple(assets),
        _weights=day.weights,
        _contributions=shares[:, :2]
        if horizon == 1
        else over_horizon(shares[:, :2], counted * shares[:, 2:], horizon),
        **fields,
    )


def _fund_limit(day: Day) -> dict[str, Any]:
    """The UCITS and SEC 18f-4 limit, with VaR scaled as the backtest's count of breaches is."""
    scale = math.sqrt(FUND_DAYS)
    limit = FUND_LIMIT if day.reference_var is None else 2 * scale * day.reference_var
    return {"var_20_day": scale * day.var, "limit": limit, "within": bool(scale * day.var <= limit)}
