"""One asset's returns, and its loss tail beside the fitted ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from portopt.reports._charts import _style as s
from portopt.reports._document import Figure

Curves = Mapping[str, Sequence[float]]
_NORMAL, _STUDENT, _HILL, _PARETO = "#e08a00", "#1f6fb5", "#12917a", "#8e5bc4"
_MOST_POINTS = 200_000


def stretch(returns: pd.DataFrame) -> int:
    """Return how many rows each pair of points must stand for to keep the page light, or 1."""
    rows = 2 * returns.size // _MOST_POINTS
    return rows if rows > 2 else 1


def through_time(returns: pd.DataFrame, name: str, period: str) -> Figure:
    column = returns[name]
    if (rows := stretch(returns)) > 1:
        column = column.dropna()
        values = np.pad(column.to_numpy(), (0, -len(column) % rows), "edge").reshape(-1, rows)
        starts = rows * np.arange(len(values))
        column = column.iloc[np.union1d(starts + values.argmin(1), starts + values.argmax(1))]
    dates = column.index.to_numpy()
    trace = s.line("Return", dates, s.floats(column), _STUDENT, 0.8)
    y = s.percent_axis(f"Return, % a {period}")
    return s.figure([trace], s.time_axis(dates), y, showlegend=False, height=280)


def hill(curve: Curves, k: int | None, xi: float | None) -> Figure:
    traces = [s.line("Hill estimate", s.floats(curve["k"]), s.floats(curve["xi"]), _HILL, 2)]
    if k is not None and xi is not None:
        traces.append(s.dots(f"Default k = {k}", [k], [xi], s.INK, "diamond", 9))
    y = s.axis("Tail shape ξ (no unit)", hoverformat=".3f", rangemode="tozero")
    return s.figure(traces, s.axis("Number of largest losses used, k"), y)


def tail(curve: Curves, period: str) -> Figure:
    losses, observed = s.floats(curve["loss"]), s.floats(curve["empirical"])
    fits = (
        ("hill", "Hill", _HILL, "solid"),
        ("gpd", "GPD", _PARETO, "dash"),
        ("normal", "Normal", _NORMAL, "dot"),
    )
    traces = [s.dots("Observed", losses, observed, s.INK, size=5)] + [
        s.line(name, losses, s.floats(curve[key]), colour, 2, dash=dash)
        for key, name, colour, dash in fits
        if len(curve[key])
    ]
    # The normal tail falls so fast that, left to it, the axis would squash the data into a line.
    span = [float(np.log10(observed.min() / 10)), float(np.log10(observed.max() * 2))]
    y = s.percent_axis("Chance of a loss this large, %", type="log", range=span, dtick=1)
    return s.figure(traces, s.percent_axis(f"Loss, % a {period}"), y)


def quantiles(curve: Curves, key: str, period: str) -> Figure:
    name, colour = ("Normal", _NORMAL) if key == "normal" else ("Student t", _STUDENT)
    fitted, observed = s.floats(curve[key]), s.floats(curve["observed"])
    ends = fitted[[0, -1]]
    traces: list[dict[str, Any]] = [
        s.dots("Returns", fitted, observed, colour, size=5),
        s.line("A perfect fit", ends, ends, s.GREY, 1, dash="dash") | {"hoverinfo": "skip"},
    ]
    x, y = (s.percent_axis(f"{which} quantile, % a {period}") for which in (name, "Observed"))
    return s.figure(traces, x, y)


def autocorrelation(figures: Mapping[str, Any], period: str) -> Figure:
    series = (
        ("autocorrelation", "Returns", s.FAINT),
        ("squared_autocorrelation", "Squared returns", _STUDENT),
    )
    traces = [
        {
            "type": "bar",
            "name": name,
            "x0": 1,
            "y": s.floats(figures[key]),
            "marker": {"color": colour},
        }
        for key, name, colour in series
        if figures[key] is not None
    ]
    y = s.axis("Autocorrelation (no unit)", hoverformat=".3f")
    return s.figure(traces, s.axis(f"Lag, {period}s", dtick=1), y, height=280)
