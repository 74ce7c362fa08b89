"""Frontiers as they were promised and as they were delivered, on the same axes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from portopt.reports._charts import _style as s
from portopt.reports._document import Figure, Trace
from portopt.results import Context

_HOVER = "%{hovertext}<br>VaR %{x:.4~%}<br>Return %{y:.2%} a year"


def point_name(point: float) -> str:
    return "Chosen" if np.isnan(point) else f"{point:g}"


def against_promise(
    rows: pd.DataFrame, yardsticks: pd.DataFrame, colour: str, var_axis: str
) -> Figure:
    """Draw one frontier twice, and join each promise to its result."""
    ends = [rows[[f"promised_{x}", f"delivered_{x}"]].assign(gap=np.nan) for x in ("var", "return")]
    x, y = (s.floats(frame.to_numpy().ravel()) for frame in ends)
    joins = s.line("Same portfolio", x, y, s.FAINT, 1) | {"hoverinfo": "skip", "showlegend": False}
    traces = [
        joins,
        *_frontier("Promised", rows, "promised", s.GREY, "4px,4px"),
        *_frontier("Delivered", rows, "delivered", colour, intervals=True),
    ]
    return _figure(traces, yardsticks, var_axis)


def side_by_side(
    rows: pd.DataFrame, yardsticks: pd.DataFrame, context: Context, var_axis: str
) -> Figure:
    """Draw every model's delivered frontier."""
    models, traces = list(rows["model"].unique()), []
    for model, name in zip(models, s.labels(models), strict=True):
        style = s.model_colour(model, context), s.model_dash(model, context)
        traces += _frontier(name, rows[rows["model"] == model], "delivered", *style)
    return _figure(traces, yardsticks, var_axis)


def _frontier(
    name: str,
    rows: pd.DataFrame,
    kind: str,
    colour: str,
    dash: str = "solid",
    intervals: bool = False,
) -> list[Trace]:
    traces: list[Trace] = []
    for chosen, part in rows.groupby(rows["point"].isna()):
        x, y = s.floats(part[f"{kind}_var"]), s.floats(part[f"{kind}_return"])
        if chosen:
            trace = s.dots(name, x, y, colour, "star", 14) | {"showlegend": not traces}
        else:
            trace = s.line(name, x, y, colour, 1.8, dash=dash) | {"mode": "lines+markers"}
        if intervals:
            reach = np.nan_to_num(s.floats(part["delivered_high"]) - y).tolist()
            trace["error_y"] = {"array": reach, "color": colour, "thickness": 0.8, "width": 3}
        points = (f"<b>{name}</b>, point: {point_name(x).lower()}" for x in part["point"])
        traces.append(trace | {"legendgroup": name} | s.hovering(points, _HOVER))
    return traces


def _figure(traces: Sequence[Trace], yardsticks: pd.DataFrame, var_axis: str) -> Figure:
    marks = []
    for row, symbol in zip(yardsticks.itertuples(), ("diamond", "square"), strict=False):
        name, x, y = row.model.capitalize(), [row.delivered_var], [row.delivered_return]
        marks.append(s.dots(name, x, y, s.INK, symbol, 10) | s.hovering([name], _HOVER))
    key = s.dots("Chosen portfolio", [None], [None], s.GREY, "star", 11)
    axes = s.percent_axis(var_axis), s.percent_axis("Mean return, % a year")
    return s.figure([*traces, *marks, key], *axes, height=500)
