"""The colours, axes and escaping that all charts share."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from portopt.reports._document import Figure
from portopt.reports._format import clean
from portopt.results import Context

INK, GREY, FAINT, RED = "#1b2733", "#66727f", "#b4bdc7", "#c0262d"
LOSS, GAIN = "#c9665f", "#5a9e7c"
FONT = "-apple-system, 'Segoe UI', Roboto, 'Liberation Sans', Arial, sans-serif"
# Red is left for exceptions and failures.
_MODELS = (
    "#1f6fb5", "#e08a00", "#12917a", "#8e5bc4", "#49aede", "#c9589b",
    "#8a6a3b", "#7da417", "#31408f", "#d4b000", "#0b5d63", "#f08d7a",
    "#6b2d5c", "#67c3a5", "#a39be0", "#566b1f", "#a8501c", "#7b8da3",
)  # fmt: skip
_ASSETS = (
    "#3d5a80", "#e9b872", "#6fa8a0", "#c97b63", "#98c1d9", "#7d6b91",
    "#b5c689", "#d9a5b3", "#4f7d5c", "#c7b8e0", "#8c7051",
)  # fmt: skip
_DASHES = (
    "solid",
    "8px,4px",
    "2px,3px",
    "10px,3px,2px,3px",
    "16px,4px",
    "4px,4px",
    "2px,2px,2px,7px",
)
MARGIN = {"l": 68, "r": 14, "t": 48, "b": 48}
_LONGEST_LABEL = 30


def _position(model: str, context: Context) -> int:
    """Go by the order in which the models were asked for, which a failed one does not shift."""
    models = list(context.settings.get("model", ()))
    return models.index(model) if model in models else 0


def model_colour(model: str, context: Context) -> str:
    return _MODELS[_position(model, context) % len(_MODELS)]


def model_dash(model: str, context: Context) -> str:
    """Tell lines apart where they overlap, on paper, and for a reader who is colour-blind."""
    return _DASHES[_position(model, context) % len(_DASHES)]


def asset_bands(names: Sequence[str], weights: np.ndarray) -> list[tuple[str, str, np.ndarray]]:
    """Return the name, colour and column of each asset held, pooling the smallest if need be."""
    held = np.flatnonzero(weights.max(axis=0) > 1e-6)
    if len(names) <= len(_ASSETS):
        return [(names[at], _ASSETS[at], weights[:, at]) for at in held.tolist()]
    ranked = held[np.argsort(-weights[:, held].mean(axis=0), kind="stable")]
    shown = len(ranked) if len(ranked) <= len(_ASSETS) else len(_ASSETS) - 1
    bands = [(names[at], _ASSETS[i], weights[:, at]) for i, at in enumerate(ranked[:shown])]
    if rest := list(ranked[shown:]):
        bands.append((f"{len(rest)} others", "#d5dae0", weights[:, rest].sum(axis=1)))
    return bands


def literal(text: object) -> str:
    """Escape what Plotly would read as a tag, an entity, a template field or mathematics."""
    return html.escape(clean(text), quote=False).replace("%{", "&#37;{").replace("$", "&#36;")


def label(name: object, longest: int = _LONGEST_LABEL) -> str:
    """Shorten a name in the middle, because names that are alike tend to differ at the end."""
    text = str(name)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return literal(text)


def labels(names: Sequence[Any], longest: int = _LONGEST_LABEL) -> list[str]:
    """Shorten names, and number them if that leaves two the same."""
    short = [label(name, longest) for name in names]
    if len(set(short)) == len(short):
        return short
    return [f"{at}. {text}" for at, text in enumerate(short, 1)]


def texts(items: Iterable[str]) -> np.ndarray:
    return np.array(list(items), dtype=object)


def floats(values: Any) -> np.ndarray:
    if isinstance(values, pd.Series):
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.asarray(values, dtype=np.float64)


def axis(title: str, tickformat: str = "", **more: Any) -> dict[str, Any]:
    return {
        "title": {"text": title, "standoff": 8, "font": {"size": 12, "color": GREY}},
        "tickformat": tickformat,
        "gridcolor": "#e9edf1",
        "zerolinecolor": FAINT,
        "ticklabelstandoff": 4,
        "automargin": True,
        **more,
    }


def percent_axis(title: str, **more: Any) -> dict[str, Any]:
    return axis(title, ".5~%", **{"hoverformat": ".4~%", **more})


def time_axis(dates: np.ndarray) -> dict[str, Any]:
    if dates.dtype.kind != "M":
        return axis("Row of the data", "d", showgrid=False, zeroline=False)
    dated = dates[~np.isnat(dates)]  # a book's last forecast has no date yet
    days = (dated[-1] - dated[0]) / np.timedelta64(1, "D") if len(dated) else 0
    # Left alone, a short record gets ticks at noon.
    ticks: dict[str, Any] = {"dtick": 86_400_000, "tickformat": "%b %d<br>%Y"} if days < 7 else {}
    if days >= 150:
        edge = np.timedelta64(int(days / 150), "D")
        ticks = {"range": [str(dated[0] - edge)[:10], str(dated[-1] + edge)[:10]]}
    return axis("Date", type="date", hoverformat="%Y-%m-%d", showgrid=False) | ticks


def name_axis(names: Sequence[Any], longest: int = 22) -> dict[str, Any]:
    """Rows go by position, since Plotly would merge or reorder names that look like numbers."""
    return {
        "tickvals": list(range(len(names))),
        "ticktext": labels(names, longest),
        "range": [len(names) - 0.5, -0.5],
        "ticklabelstandoff": 6,
        "showgrid": False,
        "zeroline": False,
        "automargin": True,
        "fixedrange": True,
    }


def line(
    name: str, x: Any, y: Any, colour: str, width: float = 1.5, **style: Any
) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "lines" if len(x) > 1 else "markers",
        "name": name,
        "x": x,
        "y": y,
        "line": {"color": colour, "width": width, **style},
    }


def dots(
    name: str, x: Any, y: Any, colour: str, symbol: str = "circle", size: float = 7
) -> dict[str, Any]:
    marker = {"color": colour, "symbol": symbol, "size": size}
    return {"type": "scatter", "mode": "markers", "name": name, "x": x, "y": y, "marker": marker}


def hovering(lines: Iterable[str], template: str) -> dict[str, Any]:
    """Names reach the hover label as data, so they are never read as part of its template."""
    return {"hovertext": texts(lines), "hovertemplate": f"{template}<extra></extra>"}


def figure(
    traces: Sequence[dict[str, Any]], x: dict[str, Any], y: dict[str, Any], **more: Any
) -> Figure:
    layout = {
        "template": {"layout": {}},
        "height": 360,
        "font": {"family": FONT, "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        # Room enough for most labels, since Plotly draws a chart again to widen a margin.
        "margin": MARGIN,
        "showlegend": True,
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.02,
            "yanchor": "bottom",
            "traceorder": "normal",
        },
        "hovermode": "closest",
        "hoverlabel": {
            "bgcolor": "white",
            "font": {"color": INK},
            "namelength": -1,
            "align": "left",
        },
        "xaxis": x,
        "yaxis": y,
    }
    return {"data": list(traces), "layout": layout | more}


def titled(chart: Figure, title: str) -> Figure:
    """Give a figure the heading that the page would have put above it."""
    layout = chart["layout"]
    heading = {"text": literal(title), "x": 0.01, "y": 0.97, "yanchor": "top", "font": {"size": 15}}
    more = {
        "title": heading,
        "height": layout["height"] + 100,
        "margin": layout["margin"] | {"t": 110 if layout["showlegend"] else 60},
    }
    return chart | {"layout": layout | more}
