"""The tables that judge a backtest's VaR. Each model's calibrated VaR has a row under its own."""

from collections.abc import Mapping
from typing import Any

from portopt._wording import counted
from portopt.reports import _format as f
from portopt.reports._document import Cell, Prose, Table
from portopt.reports._views import _shared as shared
from portopt.reports._views._backtest_investment import InvestmentTables
from portopt.reports._views._strategies import noun
from portopt.results import SIGNIFICANCE, Backtest

_PREFIX = "calibrated_"
_TWO_SIDED = ("lower_tail", "upper_tail", "both_tails", "symmetry")
_CALIBRATED = Cell("calibrated", "sub")


def series_of(run: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Split a row of the summary into the figures of the model VaR and of the calibrated one."""
    series = {"model": dict(run)}
    if f.known(run.get(f"{_PREFIX}observations")):
        series["calibrated"] = {
            name.removeprefix(_PREFIX): x for name, x in run.items() if name.startswith(_PREFIX)
        }
    return series


def fails_coverage(figures: Mapping[str, Any]) -> bool:
    p_values = figures["kupiec_p"], figures["conditional_coverage_p"]
    return any(f.known(p) and p < SIGNIFICANCE for p in p_values)


class LevelTables:
    """The tables of the runs at one confidence."""

    def __init__(self, result: Backtest, confidence: float) -> None:
        self.result, self.confidence, self.at = result, confidence, f"at {f.level(confidence)}"
        self.period, self.heading = f.period(result.context), noun(result.context).capitalize()
        self.runs = result.summary[result.summary["confidence"] == confidence].to_dict("records")
        self.names, self.rows = [], []
        for run in self.runs:
            for series, figures in series_of(run).items():
                self.names.append(self._name(run["model"], series))
                self.rows.append(figures)

    def _name(self, model: str, series: str) -> Cell:
        return shared.model_cell(model, self.result.context) if series == "model" else _CALIBRATED

    def _column(self, key: str) -> list[Any]:
        return [row.get(key) for row in self.rows]

    def _shares(self, keys: Mapping[str, str]) -> dict[str, list[Any]]:
        """Format the columns ``keys``, by heading, leaving out those that no run has."""
        columns = {name: self._column(key) for name, key in keys.items()}
        return {name: f.percents(x) for name, x in columns.items() if any(map(f.known, x))}

    def coverage(self) -> Table:
        columns: dict[str, list[Any]] = {
            self.heading: self.names,
            "Exceptions": [
                f"{f.count(x['exceptions'])}/{f.count(x['observations'])}" for x in self.rows
            ],
            "Rate": f.percents(self._column("exception_rate"), 2),
            "Kupiec": [*map(shared.outcome, self._column("kupiec_p"))],
            "Conditional coverage": [*map(shared.outcome, self._column("conditional_coverage_p"))],
            "Zone": [*map(shared.zone, self._column("zone"))],
            **self._shares({"Mean VaR": "mean_var", "Mean capital": "mean_capital"}),
        }
        caption = (
            f"{1 - self.confidence:.2%} of {self.period}s should be exceptions. A test fails where "
            "its p-value is below 0.05. The zone is the latest."
        )
        if len(self.rows) > len(self.runs):
            caption += (
                f" Calibrated VaR starts later. The verdict uses only the {self.period}s that the "
                "rows have in common."
            )
        extra = ["Mean VaR"] if "Mean capital" in columns else []
        return Table(
            f"Model and calibrated VaR {self.at}"
            if len(self.rows) > len(self.runs)
            else f"Model VaR {self.at}",
            columns,
            "summary",
            caption,
            extra=extra,
        )

    def tests(self) -> Table:
        columns = {self.heading: self.names} | {
            shared.name_of_test(test): [*map(shared.outcome, self._column(f"{test}_p"))]
            for test in self.result.tests["test"].unique()
            if test not in _TWO_SIDED
        }
        return Table(f"p-values {self.at}", columns, "tests")

    def accuracy(self) -> Table:
        keys = {
            "Mean VaR": "mean_var",
            "Realised quantile": "realised_quantile",
            "Mean absolute error": "mean_absolute_error",
            "Pinball loss": "pinball_loss",
            "Shortfall predicted": "predicted_shortfall",
            "Shortfall realised": "realised_shortfall",
        }
        caption = "Shares of value. The shortfalls are means over the exceptions."
        return Table(
            f"Accuracy {self.at}",
            {self.heading: self.names, **self._shares(keys)},
            "summary",
            caption,
        )

    def capital(self) -> list[Table]:
        keys = {
            "Last day": "capital",
            "Mean": "mean_capital",
            "Highest": "max_capital",
            "Mean with stressed VaR": "mean_stressed_capital",
        }
        if not (columns := self._shares(keys)):
            return []
        if (value := self.result.context.settings.get("value")) is not None:
            columns[f"Last day, on {f.money(value, value)}"] = [
                f.money(x, value) for x in self._column("capital_money")
            ]
        for name in ("yellow", "red"):
            columns[f"Days in {name}"] = f.percents(self._column(f"share_{name}"), 0)
        columns["FRTB desk test"] = [*map(_passed, self._column("frtb_desk_pass"))]
        # A fund is held to one of the two limits: the relative one, if it has a reference.
        relative = [x if f.known(x) else None for x in self._column("relative_limit_breaches")]
        pairs = zip(self._column("fund_limit_breaches"), relative, strict=True)
        absolute = [days if instead is None else None for days, instead in pairs]
        for name, days in (("fund", absolute), ("relative", relative)):
            if any(map(f.known, days)):
                columns[f"Days over {name} limit"] = [*map(f.count, days)]
        caption = (
            "Capital is a share of value. Too low a VaR needs less, so read it with the tests. "
            "Passing the desk test takes runs at both 99% and 97.5%."
        )
        return [
            Table(
                f"Capital and supervisory rules {self.at}",
                {self.heading: self.names, **columns},
                "summary",
                caption,
            )
        ]

    def ranking(self) -> Table | None:
        rows = self.result.comparison[self.result.comparison["confidence"] == self.confidence]
        if len(rows) < 2:
            return None

        def ranked(name: str, key: str) -> list[str]:
            pairs = zip(f.percents(rows[key]), rows[f"{name}_rank"], strict=True)
            return [f"{text} (#{f.count(rank)})" for text, rank in pairs]

        columns: dict[str, list[Any]] = {
            self.heading: [*map(self._name, rows["model"], rows["series"])],
            "Exception rate": f.percents(rows["exception_rate"], 2),
            "Coverage": [
                Cell("pass, but understates", "warn") if passes and understates else _passed(passes)
                for passes, understates in rows[["passes_coverage", "understates"]].to_numpy()
            ],
            "Coverage rank": [f"#{f.count(rank)}" for rank in rows["coverage_rank"]],
            "Pinball loss": ranked("pinball", "pinball_loss"),
            "p against lowest loss": [*map(f.p_value, rows["pinball_dm_p"])],
            "In confidence set": ["yes" if x else "no" for x in rows["in_confidence_set"]],
            "Accuracy rank": [f"#{f.count(rank)}" for rank in rows["accuracy_rank"]],
        }
        if rows["mean_capital"].notna().any():
            columns["Mean capital"] = ranked("capital", "mean_capital")
            columns["p against least capital"] = [*map(f.p_value, rows["capital_dm_p"])]
        caption = (
            f"On the {counted(int(rows['days'].iloc[0]), self.period)} that all rows share. The "
            "p-values are Diebold-Mariano's, and the model confidence set is at 90%. Accuracy is "
            "pinball loss, taken per unit of risk if the portfolios' risks differ widely."
        )
        return Table(f"Ranking {self.at}", columns, "comparison", caption)

    def two_sided(self) -> list[Table]:
        if "two_sided_finding" not in self.runs[0]:
            return []
        columns: dict[str, list[Any]] = {
            self.heading: [self._name(run["model"], "model") for run in self.runs],
            "Losses": [f.count(run["lower_exceptions"]) for run in self.runs],
            "Gains": [f.count(run["upper_exceptions"]) for run in self.runs],
            **{
                shared.name_of_test(test): [shared.outcome(run[f"{test}_p"]) for run in self.runs]
                for test in _TWO_SIDED
            },
            "Band": [run["two_sided_finding"] for run in self.runs],
        }
        caption = (
            "Returns beyond the model VaR and its mirror image; "
            f"{self.runs[0]['expected_exceptions']:,.1f} of each are expected."
        )
        extra = ["Lower tail", "Upper tail"]
        return [Table(f"Both tails {self.at}", columns, "summary", caption, extra=extra)]

    def at_a_glance(self) -> Table:
        """One row for each run, with what the short text has room for."""
        earned = InvestmentTables(self.result, self.confidence)
        columns: dict[str, list[Any]] = {self.heading: earned.names}
        for series, heading in (("model", "Model VaR"), ("calibrated", "Calibrated")):
            figures = [series_of(run).get(series) for run in self.runs]
            if any(figures):
                columns[heading] = [*map(_rate, figures), *[""] * (len(earned.rows) - len(figures))]
        columns |= {
            "Net return": earned.shares("net_annual_return", 1),
            "Max drawdown": earned.shares("net_max_drawdown", 1),
            "Realised VaR": earned.shares("realised_var", None),
            "Return / VaR": earned.numbers("return_per_var", 3),
            "Traded": earned.shares("annual_turnover", 0),
        }
        level = f.level(self.confidence)
        title = f"How often each {level} VaR was exceeded, and yearly results after costs"
        later = f"Calibrated VaR starts later, so its rate is of fewer {self.period}s."
        return Table(title, columns, "summary", later if "Calibrated" in columns else "")


def _rate(figures: Mapping[str, Any] | None) -> Cell:
    if figures is None:
        return Cell(f.MISSING, "quiet")
    rate = f"{figures['exception_rate']:.2%}"
    if fails_coverage(figures):
        return Cell(f"{rate} FAIL", "bad")
    return Cell(f"{rate} pass", "good") if figures["expected_exceptions"] >= 1 else Cell(rate)


def _passed(flag: Any) -> Cell:
    if not f.known(flag):
        return Cell(f.MISSING, "quiet")
    return Cell("pass", "good") if flag else Cell("FAIL", "bad")


def guide_to_tests(result: Backtest) -> list[Table | Prose]:
    """Say what each test means, and why any could not run."""
    tests = result.tests.drop_duplicates("test")
    columns = {
        "Test": [*map(shared.name_of_test, tests["test"])],
        "Meaning": list(tests["meaning"]),
    }
    untested = result.tests.dropna(subset="reason").drop_duplicates(["series", "test", "reason"])
    reasons = [
        f"{shared.name_of_test(x.test)}, of {x.series} VaR: {x.reason}"
        for x in untested.itertuples()
    ]
    guide = Table("What each test means", columns, "tests", prose=["Meaning"])
    return [guide, Prose("Why some show n/a", reasons)] if reasons else [guide]
