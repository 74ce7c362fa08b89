"""What the frontiers delivered out of sample: a committee's questions, and the figures behind."""

from dataclasses import replace
from typing import Any

import pandas as pd

from portopt._vocabulary import Origin
from portopt._wording import listed
from portopt.reports import _derived as derived
from portopt.reports import _format as f
from portopt.reports._charts import _delivered as charts
from portopt.reports._charts._style import model_colour
from portopt.reports._document import Block, Card, Cell, Chart, Figure, Section, Switch, Table
from portopt.reports._views import _shared as shared
from portopt.reports._views import _strategies as strategies
from portopt.reports._views._shared import RUN
from portopt.results import Frontiers, main_level


class Delivered:
    """``lead`` is the row of the frontier with the best record, at the main confidence."""

    def __init__(self, result: Frontiers) -> None:
        assert result.delivered is not None and result.delivered_summary is not None
        assert result.delivered_yardsticks is not None
        self.context, self.rows = result.context, result.delivered
        self.totals, self.yardsticks = result.delivered_summary, result.delivered_yardsticks
        self.levels = list(self.totals["confidence"].unique())
        self.level = main_level(self.levels)
        self.ranked = self._ranked(self.level)
        self.lead = self.ranked.iloc[0]
        self.relative = all(derived.origin(x.best) == Origin.BENCHMARK for x in result)
        self.excess = "active" if self.relative else "excess"

    def _ranked(self, level: float) -> pd.DataFrame:
        return _at(self.totals, level).sort_values("return_per_var", ascending=False, kind="stable")

    def _points(self, model: str, level: float) -> pd.DataFrame:
        return _at(self.rows[self.rows["model"] == model], level)

    @property
    def span(self) -> str:
        return " to ".join(f.day(self.context.settings[end]) for end in ("start", "end"))

    def headline(self) -> str:
        name, share = self.lead["model"], self.lead["share_delivered"]
        if not f.known(share):
            return f"Out of sample, the frontier of {name} promised no {self.excess} return."
        part = f.percent(share, 0) if share > 0 else "none"
        return (
            f"The frontier of {name} delivered {part} of the {self.excess} return that it promised."
        )

    def sentences(self) -> list[str]:
        return list(filter(None, [self._chosen(), self._risk(), self._reward(), self._best()]))

    def _chosen(self) -> str:
        row = self._points(self.lead["model"], self.level).iloc[-1]
        interval = _interval(row["delivered_low"], row["delivered_high"], " (95% interval {})")
        return (
            f"That is over all its points, from {self.span}. Its chosen portfolio promised "
            f"{_rate(row['promised_return'])} a year and delivered "
            f"{_rate(row['delivered_return'])}{interval}."
        )

    def _risk(self) -> str:
        if not f.known(multiple := self.lead["var_multiple"]):
            return ""
        more = f"{f.percent(abs(multiple - 1), 0)} {'above' if multiple >= 1 else 'below'}"
        return f"Realised {f.level(self.level)} VaR was {more} the forecast, over all its points."

    def _reward(self) -> str:
        lead = self.lead
        if not lead["promised_gain"] > 0:
            return ""
        interval = _interval(lead["gain_low"], lead["gain_high"], " ({})")
        return (
            f"{_paid(lead)[0]}: going from minimum VaR to maximum return promised to add "
            f"{_rate(lead['promised_gain'])} a year, and added {_rate(lead['delivered_gain'])}"
            f"{interval}."
        )

    def _best(self) -> str:
        if len(others := self.ranked.iloc[1:]) == 0:
            return ""
        if not self.lead["return_per_var"] > 0:
            return "No frontier earned an excess return, so none was best."
        close = list(others.loc[others["could_be_best"], "model"])
        lead = f"but its lead over {listed(close)} could be chance"
        if len(close) in (0, len(others)):
            lead = "but that lead could be chance" if close else "by more than chance"
        return (
            f"Of the {len(self.ranked)} frontiers, it earned the most per unit of realised VaR, "
            f"{lead}."
        )

    def cards(self) -> list[Card]:
        lead, (_, verdict) = self.lead, _paid(self.lead)
        cards = [
            Card(
                "Promise delivered",
                f.percent(lead["share_delivered"], 0),
                f"of {self.excess} return",
            ),
            Card("Realised VaR", f"{f.number(lead['var_multiple'])}x", "the forecast VaR"),
            Card("Did more risk pay?", verdict.text, "from minimum VaR to maximum return"),
        ]
        if len(self.ranked) > 1:
            sure = "could be chance" if self.ranked["could_be_best"].sum() > 1 else "beyond chance"
            cards.append(Card("Best out of sample", lead["model"], f"its lead: {sure}"))
        return cards

    def table(self, model: str, level: float) -> Table:
        points, beside = self._points(model, level), _at(self.yardsticks, level)
        rows = pd.concat([points, beside])
        columns: dict[str, list[Any]] = {
            "Point": [*map(charts.point_name, points["point"]), *beside["model"].str.capitalize()],
            "Promised": f.percents(rows["promised_return"], 1),
            "Delivered": f.percents(rows["delivered_return"], 1),
            "95% interval": [*map(_interval, rows["delivered_low"], rows["delivered_high"])],
            "Promised VaR": f.percents(rows["promised_var"]),
            "Delivered VaR": f.percents(rows["delivered_var"]),
            "Turnover": f.percents(rows["turnover"], 0),
        }
        caption = "Point 0 is minimum VaR, 1 maximum return. Returns are yearly means, after costs."
        title = f"Promised and delivered: {model} at {f.level(level)}, {self.span}"
        return Table(title, columns, "delivered delivered_yardsticks", caption, extra=["Turnover"])

    def comparison(self, level: float) -> Table:
        rows = self._ranked(level)
        columns: dict[str, list[Any]] = {
            strategies.noun(self.context).capitalize(): [
                shared.model_cell(model, self.context) for model in rows["model"]
            ],
            "Delivered": f.percents(rows["share_delivered"], 0),
            "VaR / forecast": [*map(f.number, rows["var_multiple"])],
            "Risk paid": [_paid(row)[1] for _, row in rows.iterrows()],
            "Return per VaR": [f.number(x, 4) for x in rows["return_per_var"]],
            "Could be best": ["yes" if x else Cell("no", "quiet") for x in rows["could_be_best"]],
        }
        caption = (
            "Each figure is over all of a frontier's points. Delivered is the share of the "
            "promised excess return that was earned. Could be best means that the gap to the first "
            "could be chance."
        )
        title = f"The frontiers out of sample at {f.level(level)}"
        return Table(title, columns, "delivered_summary", caption)

    def tables(self) -> list[Table]:
        """Return the lead's points, and the comparison if there is one."""
        points = self.table(self.lead["model"], self.level)
        return [points, self.comparison(self.level)] if len(self.ranked) > 1 else [points]

    def figure(self, model: str, level: float) -> Figure:
        colour, beside = model_colour(model, self.context), _at(self.yardsticks, level)
        return charts.against_promise(self._points(model, level), beside, colour, self._axis(level))

    def _axis(self, level: float) -> str:
        var = "relative VaR" if self.relative else "VaR"
        return f"{f.level(level)} {var}, % of value over 1 {f.period(self.context)}"

    def section(self) -> Section:
        runs = list(zip(self.totals["model"], self.totals["confidence"], strict=True))
        caption = (
            "A thin line joins each portfolio's promised return and VaR to those it delivered. "
            "The bars are 95% intervals, by a block bootstrap."
        )
        # A page has controls only where there is something to choose.
        by, keys = (RUN, runs) if len(runs) > 1 else ((), [()])
        figures = {key: self.figure(*run) for key, run in zip(keys, runs, strict=True)}
        tables = {run: replace(self.table(*run), title="Point by point") for run in runs}
        blocks: list[Block] = [
            Chart("Promised against delivered", caption, figures, by),
            Switch(tables, RUN) if by else tables[runs[0]],
        ]
        if compared := [level for level in self.levels if len(_at(self.totals, level)) > 1]:
            together = {
                (x,): charts.side_by_side(
                    _at(self.rows, x), _at(self.yardsticks, x), self.context, self._axis(x)
                )
                for x in compared
            }
            caption = "Higher and further left is better. The table says which gaps are chance."
            blocks.append(Chart("Every delivered frontier", caption, together, ("confidence",)))
            blocks += shared.by_level({level: self.comparison(level) for level in compared})
        intro = f"Each point was walked forward from {self.span}, each day on earlier data alone."
        return Section("As delivered", blocks, intro)


def _at(table: pd.DataFrame, level: float) -> pd.DataFrame:
    return table[table["confidence"] == level]


def _rate(value: float) -> str:
    return f.percent(value, 1)


def _interval(low: float, high: float, form: str = "{}") -> str:
    return form.format(f"{_rate(low)} to {_rate(high)}") if f.known(low) else ""


def _paid(row: pd.Series) -> tuple[str, Cell]:
    """Say whether maximum return earned more than minimum VaR, as a clause and as a cell."""
    if not row["promised_gain"] > 0:
        return "", Cell(f.MISSING, "quiet")
    if row["gain_low"] > 0:
        return "Taking more risk paid", Cell("yes", "good")
    if row["delivered_gain"] > 0:
        return "Taking more risk paid, but that could be chance", Cell("unproven", "quiet")
    return "Taking more risk did not pay", Cell("no", "warn")
