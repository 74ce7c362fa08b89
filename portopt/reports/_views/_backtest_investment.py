"""How a backtest's strategies invested, and how they kept their limits."""

from typing import Any

import pandas as pd

from portopt.reports import _format as f
from portopt.reports._document import Block, Cell, Switch, Table
from portopt.reports._views import _shared as shared
from portopt.reports._views._shared import RUN
from portopt.reports._views._strategies import noun
from portopt.results import Backtest

_MOST_ASSETS = 12
_COMPARED = {
    "Return per VaR": "return_per_var",
    "Realised VaR": "realised_var",
    "Net return a year": "net_annual_return",
    "Active return per VaR": "active_return_per_var",
    "Realised relative VaR": "realised_active_var",
}
_ACTIVE = "Active return is a mean, so it is not the gap between the compounded returns."
_HELD = {True: Cell("held", "good"), False: Cell("BROKEN", "bad")}


class InvestmentTables:
    """The tables of the runs at one confidence, beside the benchmark and equal weight."""

    def __init__(self, result: Backtest, confidence: float) -> None:
        self.result, self.confidence, self.at = result, confidence, f"at {f.level(confidence)}"
        self.period, self.heading = f.period(result.context), noun(result.context).capitalize()
        self.runs = result.summary[result.summary["confidence"] == confidence].to_dict("records")
        gaps = result._evaluation.differences
        self.gaps = gaps[gaps["confidence"] == confidence]
        yardsticks = result.performance[result.performance["confidence"].isna()]
        self.rows = [*self.runs, *map(self._at_this_level, yardsticks.to_dict("records"))]
        self.names = [shared.model_cell(run["model"], result.context) for run in self.runs]
        self.names += map(Cell, yardsticks["model"])

    def _at_this_level(self, yardstick: dict[str, Any]) -> dict[str, Any]:
        """Equal weight and a benchmark have one row for all confidences; fill in this one's VaR."""
        own = self.gaps[self.gaps["against"] == yardstick["model"]]
        return yardstick | dict(zip(own["figure"], own["against_value"], strict=True))

    def shares(self, key: str, digits: int | None = 2) -> list[str]:
        return f.percents((row.get(key) for row in self.rows), digits)

    def numbers(self, key: str, digits: int = 2) -> list[str]:
        return [f.number(row.get(key), digits) for row in self.rows]

    def results(self) -> Table:
        columns: dict[str, list[Any]] = {
            self.heading: self.names,
            "Gross return": self.shares("annual_return"),
            "Net return": self.shares("net_annual_return"),
            "Volatility": self.shares("net_annual_volatility"),
            "Gross Sharpe": self.numbers("sharpe"),
            "Sharpe": self.numbers("net_sharpe"),
            "Max drawdown": self.shares("net_max_drawdown"),
            "Turnover": self.shares("annual_turnover", 0),
            "Costs": self.shares("annual_cost"),
        }
        caption = "Yearly figures, except the drawdown; after costs unless marked gross."
        if not any(row["annual_cost"] for row in self.rows):
            caption = "Yearly figures, except the drawdown. No trading costs were charged."
        extra = ["Gross Sharpe", "Costs"]
        return Table(f"Investment results {self.at}", columns, "performance", caption, extra=extra)

    def promises(self) -> Table:
        rows = self.result.performance[self.result.performance["confidence"] == self.confidence]
        columns: dict[str, list[Any]] = {
            self.heading: self.names[: len(rows)],
            "Promised": f.percents(rows["promised_return"]),
            "Delivered": f.percents(rows["delivered_return"]),
        }
        caption = "Yearly means of the expected return and of the net return, without compounding."
        return Table(f"Promised and delivered return {self.at}", columns, "performance", caption)

    def for_risk(self) -> Table:
        columns: dict[str, list[Any]] = {
            self.heading: self.names,
            "Realised VaR": self.shares("realised_var", None),
            "Return per VaR": self.numbers("return_per_var", 4),
        }
        caption = (
            f"After costs. Realised VaR is the loss exceeded on {1 - self.confidence:.2%} of "
            f"{self.period}s. The return is the mean excess return for one {self.period}."
        )
        if "tracking_error" in self.rows[0]:
            columns |= self._active()
            caption += f" Active return and tracking error are yearly. {_ACTIVE}"
        return Table(f"Risk-adjusted return {self.at}", columns, "performance differences", caption)

    def _active(self) -> dict[str, list[Any]]:
        return {
            "Active return": self.shares("active_return"),
            "Tracking error": self.shares("tracking_error"),
            "Information ratio": self.numbers("information_ratio"),
            "Relative VaR": self.shares("realised_active_var", None),
        }

    def against_benchmark(self) -> list[Table]:
        if "tracking_error" not in self.rows[0]:
            return []
        columns = {self.heading: self.names, **self._active()}
        columns = {name: cells[: len(self.runs)] for name, cells in columns.items()}
        title = f"Against the benchmark: yearly results, and realised VaR {self.at}"
        return [Table(title, columns, "performance", _ACTIVE)]

    def limits(self) -> list[Table]:
        runs = [run for run in self.runs if f.known(run["cap"]) or run["breach_days"]]
        if not runs:
            return []
        columns: dict[str, list[Any]] = {
            self.heading: [shared.model_cell(run["model"], self.result.context) for run in runs]
        }
        caption = f"In breach counts the {self.period}s outside the mandate, drift included."
        if any(f.known(run["cap"]) for run in runs):
            columns |= {
                "Cap": f.percents(run["cap"] for run in runs),
                "Verdict": [_HELD.get(run["cap_held"], Cell(f.MISSING, "quiet")) for run in runs],
                "On": [x["cap_series"] if f.known(x["cap"]) else f.MISSING for x in runs],
                "Losses over it": [f.count(run["cap_exceptions"]) for run in runs],
                "Rate": f.percents((run["cap_exception_rate"] for run in runs), 2),
                "Most in 250": [f.count(run["most_cap_exceptions"]) for run in runs],
                "Used": f.percents((run["cap_used"] for run in runs), 0),
            }
            caption = (
                f"A cap is broken if losses exceed it on significantly more than "
                f"{1 - self.confidence:.2%} of {self.period}s. Used is the mean VaR as a share of "
                f"the cap. {caption}"
            )
        columns["In breach"] = [f.count(run["breach_days"]) for run in runs]
        return [Table(f"Limits {self.at}", columns, "summary", caption, extra=["On"])]

    def against_the_others(self, label: str) -> Table:
        """Show one run less each other portfolio, whichever way round the pair is stored."""
        ours, theirs = (self.gaps[self.gaps[side] == label] for side in ("model", "against"))
        turned = theirs.assign(
            against=theirs["model"],
            difference=-theirs["difference"],
            low=-theirs["high"],
            high=-theirs["low"],
        )
        gaps = pd.concat([turned, ours])
        columns: dict[str, list[Any]] = {"Against": list(gaps["against"].unique())}
        for heading, figure in _COMPARED.items():
            if len(rows := gaps[gaps["figure"] == figure]):
                cells = dict(zip(rows["against"], _gap_cells(rows, figure), strict=True))
                columns[heading] = [cells.get(other, f.MISSING) for other in columns["Against"]]
        caption = (
            "This run's figure less the other's, with a 95% block-bootstrap interval. Where that "
            "includes zero, the difference could be chance."
        )
        return Table("Is the difference more than chance?", columns, "differences", caption)


def _gap_cells(gaps: pd.DataFrame, figure: str) -> list[Cell]:
    is_risk = figure in ("realised_var", "realised_active_var")
    digits = f.column_digits(gaps["value"]) if is_risk else 2

    def text(value: float) -> str:
        if figure.endswith("per_var"):
            return f.number(value, 4, "+")
        return f.percent(value, digits, "+")

    cells = []
    for gap in gaps.itertuples():
        interval = f" ({text(gap.low)} to {text(gap.high)})" if f.known(gap.low) else ""
        better = (gap.difference < 0) == is_risk
        if gap.could_be_chance:
            cells.append(Cell(f"{text(gap.difference)}{interval} chance", "quiet"))
        elif better:
            cells.append(Cell(f"{text(gap.difference)}{interval} better", "good"))
        else:
            cells.append(Cell(f"{text(gap.difference)}{interval} worse", "warn"))
    return cells


def active_weights(result: Backtest) -> list[Block]:
    tables = {}
    for key, rows in result._evaluation.active_weights.groupby(list(RUN), sort=False):
        size = rows["active_weight"].abs() + rows["mean_active_weight"].abs()
        shown = rows.loc[size.nlargest(min(max((size >= 5e-4).sum(), 1), _MOST_ASSETS)).index]
        columns: dict[str, list[Any]] = {
            "Asset": [str(asset) for asset in shown["asset"]],
            "Last weight": f.percents(shown["weight"], 1),
            "Benchmark": f.percents(shown["benchmark_weight"], 1),
            "Active": f.percents(shown["active_weight"], 1, "+"),
            "Mean active": f.percents(shown["mean_active_weight"], 1, "+"),
        }
        caption = f"The {len(shown)} largest of {len(rows):,}." if len(shown) < len(rows) else ""
        tables[key] = Table("Active weights", columns, "active_weights", caption)
    return [Switch(tables, RUN)] if tables else []
