"""One run's daily record through time."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from portopt.reports._charts import _style as s
from portopt.reports._document import Figure

_ZONES = {"green": "#e7f4ea", "yellow": "#fdf3d0", "red": "#fbe3e1"}


def _series(daily: pd.DataFrame, colour: str) -> Iterator[tuple[str, str, str]]:
    """Yield the column prefix, name and colour of each VaR that the record has."""
    if "calibrated_var" not in daily:
        yield "", "VaR", colour
        return
    yield "", "Model VaR", colour
    if daily["calibrated_var"].notna().any():
        yield "calibrated_", "Calibrated VaR", s.INK


def _is_relative(daily: pd.DataFrame) -> bool:
    """Tell whether VaR was judged against the return over a benchmark's."""
    if "benchmark_return" not in daily or daily["benchmark_return"].isna().all():
        return False
    active = s.floats(daily["return"] - daily["benchmark_return"])
    return np.allclose(s.floats(daily["outcome"]), active, rtol=0, atol=1e-12, equal_nan=True)


def returns_against_var(daily: pd.DataFrame, colour: str, period: str) -> Figure:
    relative = _is_relative(daily)
    title, column = ("Active return", "outcome") if relative else ("Return", "return")
    dates, returns = daily["date"].to_numpy(), s.floats(daily[column])
    traces, marks = [s.line(title, dates, returns, s.FAINT, 0.8)], []
    if len(daily) < 100:
        traces = [s.dots(title, dates, returns, s.GREY, size=5)]

    def origin(prefix: str) -> np.ndarray:
        """A VaR from the mean is drawn from there, so that what lies beneath it exceeded it."""
        return np.nan_to_num(returns - s.floats(daily.get(f"{prefix}outcome", returns)))

    def mark(name: str, flags: str, *style: Any) -> None:
        hit = s.floats(daily[flags]) == 1
        dots = s.dots(f"{name} ({hit.sum():,})", dates[hit], returns[hit], *style)
        marks.append(dots | {"hoverinfo": "skip"})

    for prefix, name, ink in _series(daily, colour):
        floor = origin(prefix) - s.floats(daily[f"{prefix}var"])
        traces.append(s.line(name, dates, floor, ink, 1 if prefix else 1.7))
        style = (s.INK, "circle-open", 10) if prefix else (s.RED, "x", 6)
        mark(f"{name} exceeded", f"{prefix}exception", *style)
    if "upper_bound" in daily:
        ceiling = origin("") + s.floats(daily["upper_bound"])
        traces.append(s.line("Mirror image", dates, ceiling, colour, 1))
        mark("Gains beyond it", "upper_exception", s.GREY, "cross", 7)
    if "cap" in daily and daily["cap"].notna().any():
        traces.append(s.line("Cap", dates, -s.floats(daily["cap"]), s.RED, 1.5, dash="dash"))
    y = s.percent_axis(f"{title}, % of value a {period}")
    return s.figure(traces + marks, s.time_axis(dates), y, hovermode="x unified", height=400)


def traffic_light(daily: pd.DataFrame, colour: str, lookback: int, period: str) -> Figure:
    dates, traces, floors, top = daily["date"].to_numpy(), [], dict[str, float](), 1.0
    for prefix, name, ink in _series(daily, colour):
        made = daily[f"{prefix}zone"].notna().to_numpy()
        hits = np.nan_to_num(s.floats(daily[f"{prefix}exception"])[made])
        before = np.concatenate([[0.0], np.cumsum(hits)])[:-1]
        counts = np.full(len(daily), np.nan)
        counts[made] = before - before[np.maximum(np.arange(len(before)) - lookback, 0)]
        traces.append(s.line(name, dates, counts, ink, 1.2 if prefix else 2, shape="hv"))
        # Counts move by one, so the lowest seen in a zone is where that zone begins.
        for zone, least in (
            pd.Series(counts).groupby(daily[f"{prefix}zone"].to_numpy()).min().items()
        ):
            floors[zone] = min(floors.get(zone, least), float(least))
        top = max(top, float(np.nanmax(counts)))
    edges = [*sorted(floors.items(), key=lambda pair: pair[1]), ("", top + 1)]
    bands = [(zone, low - 0.5, high - 0.5) for (zone, low), (_, high) in pairwise(edges)]
    y = s.axis(
        f"Exceptions in {lookback} {period}s",
        "d",
        range=[-0.5, top + 0.5],
        showgrid=False,
        zeroline=False,
    )
    return s.figure(
        traces,
        s.time_axis(dates),
        y | ({"dtick": 1} if top < 8 else {}),
        hovermode="x unified",
        height=320,
        **_zone_bands(bands),
    )


def _zone_bands(bands: list[tuple[str, float, float]]) -> dict[str, Any]:
    across = {
        "type": "rect",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "layer": "below",
        "line": {"width": 0},
    }
    beside = {
        "xref": "paper",
        "x": 1,
        "xanchor": "left",
        "showarrow": False,
        "font": {"size": 11, "color": s.GREY},
    }
    return {
        "shapes": [
            across | {"y0": low, "y1": high, "fillcolor": _ZONES[zone]} for zone, low, high in bands
        ],
        "annotations": [
            beside | {"y": (low + high) / 2, "text": zone} for zone, low, high in bands
        ],
        "margin": s.MARGIN | {"r": 44},
    }


def capital(daily: pd.DataFrame, colour: str, stressed: pd.Series | None = None) -> Figure:
    dates = daily["date"].to_numpy()
    traces = [
        s.line(name, dates, s.floats(daily[f"{prefix}capital"]), ink, 1.2 if prefix else 2)
        for prefix, name, ink in _series(daily, colour)
        if daily[f"{prefix}capital"].notna().any()
    ]
    if stressed is not None and stressed.notna().any():
        traces.append(s.line("With stressed VaR", dates, s.floats(stressed), colour, dash="dot"))
    y = s.percent_axis("Capital, % of value", rangemode="tozero")
    return s.figure(traces, s.time_axis(dates), y, hovermode="x unified", height=320)


def _wealth(record: pd.DataFrame) -> np.ndarray:
    return np.cumprod(1 + s.floats(record["net_return"]))


def growth(runs: Mapping[str, tuple[pd.DataFrame, str]], equal_weight: pd.DataFrame) -> Figure:
    dates = equal_weight["date"].to_numpy()
    traces = [
        s.line(name, dates, _wealth(daily), colour)
        for name, (daily, colour) in zip(s.labels(list(runs)), runs.values(), strict=True)
    ]
    traces.append(s.line("Equal weight", dates, _wealth(equal_weight), s.GREY, dash="dot"))
    benchmarks = [
        daily["benchmark_return"] for daily, _ in runs.values() if "benchmark_return" in daily
    ]
    if known := [returns for returns in benchmarks if returns.notna().all()]:
        wealth = np.cumprod(1 + s.floats(known[0]))
        traces.append(s.line("Benchmark", dates, wealth, s.INK, 1))
    y = s.axis("Value of 1 invested, after costs", hoverformat=".4f")
    return s.figure(traces, s.time_axis(dates), y, hovermode="x unified", height=400)


def drawdown(model: str, daily: pd.DataFrame, colour: str, equal_weight: pd.DataFrame) -> Figure:
    def fall(record: pd.DataFrame) -> np.ndarray:
        wealth = _wealth(record)
        return wealth / np.maximum.accumulate(np.maximum(wealth, 1.0)) - 1

    dates = daily["date"].to_numpy()
    filled = {"fill": "tozeroy", "fillcolor": _translucent(colour)}
    traces = [
        s.line(s.label(model), dates, fall(daily), colour, 1.2) | filled,
        s.line("Equal weight", dates, fall(equal_weight), s.GREY, 1, dash="dot"),
    ]
    y = s.percent_axis("Drawdown, %")
    return s.figure(traces, s.time_axis(dates), y, hovermode="x unified", height=300)


def _translucent(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},0.15)"


def exception_rates(summary: pd.DataFrame, colours: list[str], period: str) -> Figure:
    """``summary`` holds the runs of one confidence."""
    expected = 1 - float(summary["confidence"].iloc[0])
    rows, traces = np.arange(len(summary)), list[dict[str, Any]]()
    for prefix, name in (("", "Model VaR"), ("calibrated_", "Calibrated VaR")):
        rates = s.floats(summary.get(f"{prefix}exception_rate", [np.nan]))
        if np.isnan(rates).all():
            continue
        pattern = {"shape": "/" if prefix else "", "solidity": 0.35, "size": 5}
        bar: dict[str, Any] = {"type": "bar", "orientation": "h", "name": name, "legendgroup": name}
        traces += [
            bar
            | {"x": rates, "y": rows, "showlegend": False, "offsetgroup": name}
            | {
                "marker": {
                    "color": colours,
                    "pattern": pattern,
                    "line": {"color": colours, "width": 1},
                }
            }
            | {"texttemplate": "%{x:.2%}", "textposition": "outside", "cliponaxis": False}
            | {"constraintext": "none", "textfont": {"size": 11}}
            | s.hovering(s.labels(list(summary["model"])), f"%{{hovertext}}<br>{name}: %{{x:.2%}}"),
            # The key is grey, since it stands for the bars of every model.
            bar
            | {
                "x": [None],
                "y": [None],
                "offsetgroup": name,
                "marker": {"color": s.GREY, "pattern": pattern},
            },
        ]
    target = s.line(
        f"Expected ({100 * expected:g}%)",
        [expected] * 2,
        [-0.5, len(rows) - 0.5],
        s.INK,
        1,
        dash="dot",
    )
    drawn = summary.filter(["exception_rate", "calibrated_exception_rate"])
    top = max(expected, float(drawn.max().max()))
    x = s.percent_axis(f"Exceptions, % of {period}s", range=[0, 1.22 * top])
    y = s.name_axis(list(summary["model"]))
    return s.figure(
        [*traces, target | {"hoverinfo": "skip"}], x, y, height=120 + 40 * len(rows), bargap=0.25
    )
