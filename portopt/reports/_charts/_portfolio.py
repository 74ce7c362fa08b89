"""What portfolios hold, and where their risk comes from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from portopt.reports._charts import _style as s
from portopt.reports._derived import CASH, cash_of
from portopt.reports._document import Figure

_MOST_BARS = 15
_CASH_COLOUR = "#eef1f4"


def _bars(table: pd.DataFrame, colours: Sequence[str], title: str, digits: int) -> Figure:
    """Draw a bar for each column and asset, the largest first, and the smallest assets as one."""
    size = table.abs().max(axis=1).to_numpy()
    order = np.argsort(-size, kind="stable")
    shown = table.iloc[order[: max(np.count_nonzero(size > 1e-6 * size.max()), 1)]]
    names, values = list(shown.index), shown.to_numpy(dtype=np.float64)
    if len(names) > _MOST_BARS + 1:
        names = [*names[:_MOST_BARS], f"{len(names) - _MOST_BARS} others"]
        values = np.vstack([values[:_MOST_BARS], values[_MOST_BARS:].sum(axis=0)])
    traces = [
        {"type": "bar", "orientation": "h", "name": name, "x": column, "y": np.arange(len(names))}
        | {"marker": {"color": colour}}
        | s.hovering(map(s.literal, names), f"%{{hovertext}}<br>{name}: %{{x:.{digits}%}}")
        for name, column, colour in zip(table.columns, values.T, colours, strict=False)
    ]
    height = 120 + 28 * max(len(names), 2)
    return s.figure(traces, s.percent_axis(title), s.name_axis(names), height=height, bargap=0.3)


def weights(target: pd.Series, colour: str, current: pd.Series | None = None) -> Figure:
    table = pd.DataFrame(
        {"Weight": target} if current is None else {"Target": target, "Held now": current}
    )
    return _bars(table.fillna(0.0), [colour, s.FAINT], "Weight, % of value", 2)


def contributions(shares: pd.DataFrame, colour: str, span: str) -> Figure:
    table = shares[["var", "expected_shortfall"]].set_axis(["VaR", "Expected shortfall"], axis=1)
    return _bars(table.fillna(0.0), [colour, s.FAINT], f"% of value over {span}", 4)


def scenario_parts(parts: pd.Series) -> Figure:
    chart = _bars(parts.to_frame("Part of the return"), [s.LOSS], "% of value", 2)
    return _coloured_by_sign(chart)


def scenario_returns(names: Sequence[str], returns: Sequence[float]) -> Figure:
    bar = {"type": "bar", "orientation": "h", "x": s.floats(returns), "y": np.arange(len(names))}
    bar |= {"name": "Return"} | s.hovering(map(s.literal, names), "%{hovertext}<br>%{x:.2%}")
    x, height = s.percent_axis("Return, % of value"), 120 + 24 * max(len(names), 2)
    return _coloured_by_sign(s.figure([bar], x, s.name_axis(names, 26), height=height, bargap=0.3))


def _coloured_by_sign(chart: Figure) -> Figure:
    (bar,), layout = chart["data"], chart["layout"]
    marker = {"color": [s.LOSS if x < 0 else s.GAIN for x in bar["x"]]}
    plain = {
        "showlegend": False,
        "margin": layout["margin"] | {"t": 12},
        "height": layout["height"] - 36,
    }
    return {"data": [bar | {"marker": marker}], "layout": layout | plain}


def composition(
    x: np.ndarray, along: dict[str, Any], names: Sequence[str], held: np.ndarray
) -> Figure:
    """Stack the weights ``held``, shape (points, assets), along the axis ``along``."""
    bands = s.asset_bands(names, held)
    if (cash := cash_of(held)).any():
        bands.append((CASH, _CASH_COLOUR, cash))
    traces = [
        s.line(name, x, column, colour, 0) | {"stackgroup": "weights", "fillcolor": colour}
        for name, (_, colour, column) in zip(
            s.labels([band[0] for band in bands]), bands, strict=True
        )
    ]
    y = s.percent_axis("Weight, % of value", range=[0, 1], hoverformat=".1%")
    return s.figure(traces, along, y, hovermode="x unified")
