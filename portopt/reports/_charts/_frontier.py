"""Expected return against VaR. Returns are drawn by the year."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from portopt._vocabulary import Origin
from portopt._wording import counted
from portopt.reports import _derived as derived
from portopt.reports import _format as f
from portopt.reports._charts import _style as s
from portopt.reports._charts._naming import with_names
from portopt.reports._document import Figure, Trace
from portopt.results import Allocation, Frontier, Frontiers

#: Among more assets than this, only those of which the frontier holds ``_HELD`` are named.
_MOST_NAMED, _HELD = 40, 0.005


def return_axis() -> dict[str, Any]:
    return s.percent_axis("Expected return, % a year")


def yearly_returns(portfolios: Iterable[Allocation]) -> np.ndarray:
    return s.floats([derived.yearly_return(portfolio) for portfolio in portfolios])


def _described(heading: str, point: Allocation) -> str:
    return "<br>".join([f"<b>{heading}</b>", *f.holdings(point.weights, 6, s.label)])


class FrontierCharts:
    """The charts of the frontiers at one confidence."""

    def __init__(self, result: Frontiers, confidence: float) -> None:
        self.frontiers = {x.model: x for x in result if x.confidence == confidence}
        self.names = dict(zip(self.frontiers, s.labels(list(self.frontiers)), strict=True))
        self.result, self.confidence, self.context = result, confidence, result.context
        self.horizon = result[0].best.horizon
        self.span = counted(self.horizon, f.period(self.context))
        # Once for each frontier, though every judge's charts show them.
        self.hover = {
            model: s.texts(_described(self.names[model], p) for p in x.points or [x.best])
            for model, x in self.frontiers.items()
        }

    def overview(self, judge: Frontier) -> Figure:
        """Draw every frontier under its own model, and the other marks as ``judge`` sees them."""
        lines, marks = [], []
        for model, frontier in self.frontiers.items():
            points, best = frontier.points or [frontier.best], frontier.best
            x = s.floats([point.var for point in points])
            lines.append(self._line(model, x, yearly_returns(points), judge))
            marks.append(self._star(model, s.floats([best.var]), yearly_returns([best])))
        marks += self._portfolio("Current holdings", self.result.holdings, judge, "diamond")
        marks += self._portfolio("Benchmark", self.result.benchmark, judge, "square")
        lines += self._risk_free(judge)
        return self._figure([*lines, *self._assets(judge, lines, marks), *marks])

    def under(self, judge: Frontier) -> Figure:
        """Draw every frontier at the VaR and return that ``judge`` gives its portfolios."""
        points, chosen = (
            self._seen(x, judge) for x in (self.result.redrawn, self.result.cross_check)
        )
        lines, stars = [], []
        for model in self.frontiers:
            rows = points[points["model"] == model]
            best = chosen[chosen["model"] == model]
            # Given weights have no frontier, but still need their entry in the legend.
            if len(rows := rows if len(rows) else best):
                lines.append(self._line(model, *self._place(rows), judge))
                stars.append(self._star(model, *self._place(best)))
        return self._figure([*lines, *stars])

    def _seen(self, table: pd.DataFrame, judge: Frontier) -> pd.DataFrame:
        return table[
            (table["confidence"] == self.confidence) & (table["measured_by"] == judge.model)
        ]

    def _place(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        gains = s.floats(rows["expected_return"])
        return s.floats(rows["var"]), derived.yearly(gains, self.context, self.horizon)

    def _hovering(self, lines: Iterable[str], yearly: np.ndarray) -> Trace:
        template = (
            "%{hovertext}<br>VaR %{x:.4~%}<br>Expected return %{y:.2%} a year, "
            f"%{{customdata:.4~%}} over {self.span}"
        )
        over_horizon = yearly * self.horizon / self.context.periods_per_year
        return s.hovering(lines, template) | {"customdata": over_horizon}

    def _line(self, model: str, x: np.ndarray, y: np.ndarray, judge: Frontier) -> Trace:
        name, colour = self.names[model], s.model_colour(model, self.context)
        line = s.line(name, x, y, colour, 1.8, dash=s.model_dash(model, self.context))
        if model == judge.model and len(self.frontiers) > 1 and len(x) > 1:
            # Broad and pale, so that the frontiers which coincide with it stay in sight.
            line = s.line(name, x, y, colour, 7) | {"opacity": 0.45}
        return line | {"legendgroup": name} | self._hovering(self.hover[model], y)

    def _star(self, model: str, x: np.ndarray, y: np.ndarray) -> Trace:
        name = self.names[model]
        star = s.dots(name, x, y, s.model_colour(model, self.context), "star", 14)
        star["marker"]["line"] = {"color": "white", "width": 1}
        hover = self._hovering([_described(f"{name}, chosen", self.frontiers[model].best)], y)
        return star | {"legendgroup": name, "showlegend": False} | hover

    def _portfolio(
        self, name: str, table: pd.DataFrame, judge: Frontier, symbol: str
    ) -> list[Trace]:
        if (rows := self._seen(table, judge).dropna()).empty:
            return []
        x, y = self._place(rows)
        return [s.dots(name, x, y, s.INK, symbol, 11) | self._hovering([name], y)]

    def _figure(self, traces: Sequence[Trace]) -> Figure:
        key = s.dots("Chosen portfolio", [None], [None], s.GREY, "star", 11)
        origins = {derived.origin(frontier.best) for frontier in self.frontiers.values()}
        var = "relative VaR" if origins == {Origin.BENCHMARK} else "VaR"
        x = s.percent_axis(f"{f.level(self.confidence)} {var}, % of value over {self.span}")
        return s.figure([*traces, key], x, return_axis(), height=500)

    def _risk_free(self, judge: Frontier) -> list[Trace]:
        best = judge.best
        if best.ratio is None or best.objective is None or derived.origin(best) == Origin.BENCHMARK:
            return []
        last = (best, *judge.points)[-1]
        rate, stretch = derived.yearly(best.risk_free, self.context), 1.0
        excess, most = yearly_returns([best, last]) - rate
        if excess > 0:
            # As far as the frontier goes; a steep line would flatten everything else.
            stretch = max(min(last.var / best.var, most / excess), 1.0)
        x, y = s.floats([0, stretch * best.var]), s.floats([rate, rate + stretch * excess])
        return [s.line("Risk-free line", x, y, s.GREY, 0.8) | {"hoverinfo": "skip"}]

    def _assets(self, judge: Frontier, lines: list[Trace], marks: list[Trace]) -> list[Trace]:
        if (rows := self._seen(self.result.assets, judge)).empty:
            return []
        # The chosen portfolio's assets get their names first, then the rest of the frontier's.
        most = np.max([point._weights for point in (judge.best, *judge.points)], axis=0)
        rank = pd.Series(most + (judge.best._weights > _HELD), judge.best._assets)[rows["asset"]]
        rows = rows.iloc[np.argsort(-rank.to_numpy(), kind="stable")]
        named = len(rows) if len(rows) <= _MOST_NAMED else min((rank > _HELD).sum(), _MOST_NAMED)

        def dots(name: str, rows: pd.DataFrame, colour: str, size: int) -> Trace:
            x, y = self._place(rows)
            hover = self._hovering(map(s.literal, rows["asset"]), y)
            return s.dots(name, x, y, colour, size=size) | hover

        first, rest = rows.iloc[:named], rows.iloc[named:]
        others = [dots("Other assets", rest, s.FAINT, 4)] if len(rest) else []
        trace = dots("Assets held" if others else "Assets", first, s.GREY, 7)
        return [*others, with_names(trace, list(first["asset"]), marks, [*lines, *others])]
