"""A fund's own holdings beside its strategy, through time."""

import numpy as np
import pandas as pd

from portopt.reports._charts import _style as s
from portopt.reports._document import Figure


def against_strategy(daily: pd.DataFrame, colour: str, period: str) -> Figure:
    dates, returns = daily["date"].to_numpy(), s.floats(daily["fund_return"])
    hit = s.floats(daily["fund_exception"]) == 1
    traces = [
        s.dots("Fund's return", dates, returns, s.GREY, size=5 if len(daily) < 100 else 3),
        s.line("Fund's VaR", dates, -s.floats(daily["fund_var"]), s.INK, 1.7),
        s.line("Strategy's VaR", dates, -s.floats(daily["var"]), colour, 1.2),
        s.dots(f"Exceeded ({hit.sum():,})", dates[hit], returns[hit], s.RED, "x", 7)
        | {"hoverinfo": "skip"},
    ]
    y = s.percent_axis(f"Return, % of value a {period}")
    return s.figure(traces, s.time_axis(dates), y, hovermode="x unified")


def growth(daily: pd.DataFrame, colour: str) -> Figure:
    dates = daily["date"].to_numpy()
    traces = [
        s.line(name, dates, np.cumprod(1 + s.floats(daily[column])), ink)
        for name, column, ink in (("Fund", "fund_return", s.INK), ("Strategy", "return", colour))
    ]
    y = s.axis("Value of 1 invested", hoverformat=".4f")
    return s.figure(traces, s.time_axis(dates), y, hovermode="x unified", height=320)


def drift(daily: pd.DataFrame) -> Figure:
    dates = daily["date"].to_numpy()
    trace = s.line("Drift", dates, s.floats(daily["drift"]), s.INK)
    y = s.percent_axis("Gaps in weight, % of value", rangemode="tozero")
    return s.figure([trace], s.time_axis(dates), y, hovermode="x unified", height=320)
