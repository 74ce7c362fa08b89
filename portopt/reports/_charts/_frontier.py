"""Expected return against VaR."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from portopt._wording import counted
from portopt.reports._charts import _style as s
from portopt.reports._document import Figure
from portopt.reports._format import largest, period
from portopt.results._allocation import Allocation
from portopt.results._frontiers import Frontier, Frontiers

_HOVER = "%{hovertext}<br>VaR %{x:.4~%}, expected return %{y:.4~%}"
_MOST_NAMED = 12


def return_axis(best: Allocation) -> dict[str, Any]:
    return s.percent_axis(f"Expected return, % over {counted(best.horizon, period(best.context))}")


def _described(heading: str, point: Allocation) -> str:
    order = np.argsort(-point._weights, kind="stable")[:8]
    held = largest(((s.label(point._assets[at]), point._weights[at]) for at in order), 6)
    return "<br>".join([f"<b>{heading}</b>", *held])


class FrontierCharts:
    """The charts of the frontiers at one confidence."""

    def __init__(self, result: Frontiers, confidence: float) -> None:
        self.frontiers = [frontier for frontier in result if frontier.confidence == confidence]
        self.assets, self.holdings, self.redrawn, self.cross_check = (
            table[table["confidence"] == confidence]
            for table in (result.assets, result.holdings, result.redrawn, result.cross_check)
        )
        self.lines: dict[str, dict[str, Any]] = {}
        self.stars: dict[str, dict[str, Any]] = {}
        names = s.labels([frontier.model for frontier in self.frontiers])
        for frontier, name in zip(self.frontiers, names, strict=True):
            colour, best = s.model_colour(frontier.model, result.context), frontier.best
            x, y = np.array([(p.var, p.expected_return) for p in frontier.points or [best]]).T
            self.lines[frontier.model] = (
                s.line(name, x, y, colour, 2)
                | {"legendgroup": name}
                | s.hovering((_described(name, p) for p in frontier.points or [best]), _HOVER)
            )
            star = s.dots(
                name, s.floats([best.var]), s.floats([best.expected_return]), colour, "star", 14
            )
            star["marker"]["line"] = {"color": "white", "width": 1}
            self.stars[frontier.model] = (
                star
                | {"legendgroup": name, "showlegend": False}
                | s.hovering([_described(f"{name}, chosen", best)], _HOVER)
            )

    def overview(self, judge: Frontier) -> Figure:
        """Draw every frontier under its own model, and the other marks as ``judge`` sees them."""
        marks = [*self._risk_free(judge), *self._assets(judge), *self._holdings(judge)]
        traces = [*self.lines.values(), *marks, *self.stars.values()]
        return self._figure(traces, judge.best)

    def under(self, judge: Frontier) -> Figure:
        """Draw every frontier at the VaR and return that ``judge`` gives its portfolios."""

        def moved(traces: dict[str, Any], table: pd.DataFrame) -> list[dict[str, Any]]:
            seen = table[table["measured_by"] == judge.model].groupby("model", sort=False)
            return [
                traces[model] | {"x": s.floats(rows["var"]), "y": s.floats(rows["expected_return"])}
                for model, rows in seen
            ]

        own = self.lines[judge.model]
        # Broad and pale, so that the frontiers which coincide with it stay in sight.
        stressed = {judge.model: own | {"line": own["line"] | {"width": 7}, "opacity": 0.4}}
        traces = moved(self.lines | stressed, self.redrawn) + moved(self.stars, self.cross_check)
        return self._figure(traces, judge.best)

    def _figure(self, traces: Sequence[dict[str, Any]], best: Allocation) -> Figure:
        key = s.dots("Chosen portfolio", [None], [None], s.GREY, "star", 11)
        span = counted(best.horizon, period(best.context))
        x = s.percent_axis(f"{100 * best.confidence:g}% VaR, % of value over {span}")
        return s.figure([*traces, key], x, return_axis(best), height=480)

    def _risk_free(self, judge: Frontier) -> list[dict[str, Any]]:
        best = judge.best
        if best.ratio is None:
            return []
        rate, stretch = best.risk_free * best.horizon, 1.0
        if (excess := best.expected_return - rate) > 0:
            # As far as the frontier goes; a steep line would flatten everything else.
            last = (best, *judge.points)[-1]
            stretch = max(min(last.var / best.var, (last.expected_return - rate) / excess), 1.0)
        x, y = s.floats([0, stretch * best.var]), s.floats([rate, rate + stretch * excess])
        return [s.line("Risk-free line", x, y, s.GREY, 1, dash="dash") | {"hoverinfo": "skip"}]

    def _assets(self, judge: Frontier) -> list[dict[str, Any]]:
        rows = self.assets[self.assets["measured_by"] == judge.model]
        if rows.empty:
            return []
        x, y, few = (
            s.floats(rows["var"]),
            s.floats(rows["expected_return"]),
            len(rows) <= _MOST_NAMED,
        )
        trace = s.dots("Assets", x, y, s.GREY if few else s.FAINT, size=7 if few else 5)
        trace |= s.hovering(map(s.literal, rows["asset"]), _HOVER)
        if few:
            trace |= {
                "mode": "markers+text",
                "text": s.texts(s.label(name, 16) for name in rows["asset"]),
                "textposition": [
                    "bottom left" if at > 0.85 * x.max() else "bottom right" for at in x
                ],
                "textfont": {"size": 11, "color": s.GREY},
                "cliponaxis": False,
            }
        return [trace]

    def _holdings(self, judge: Frontier) -> list[dict[str, Any]]:
        rows = self.holdings[self.holdings["measured_by"] == judge.model].dropna()
        if rows.empty:
            return []
        mark = s.dots(
            "Current holdings",
            s.floats(rows["var"]),
            s.floats(rows["expected_return"]),
            s.INK,
            "diamond",
            11,
        )
        return [mark | s.hovering(["Current holdings"], _HOVER)]
