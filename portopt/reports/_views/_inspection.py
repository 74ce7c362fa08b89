"""What was read, what looks wrong with it, and how heavy its tails are."""

from collections.abc import Mapping
from typing import Any

from portopt._wording import counted
from portopt.reports import _derived as derived
from portopt.reports import _format as f
from portopt.reports._charts import _style as style
from portopt.reports._charts import _tails as charts
from portopt.reports._document import (
    Block,
    Body,
    Card,
    Chart,
    Control,
    Figure,
    Prose,
    Section,
    Summary,
    Switch,
    Table,
)
from portopt.reports._views._shared import PAGE_ROWS, SCREEN_ROWS, outcome
from portopt.results import SIGNIFICANCE, Inspection

_BY = ("asset",)
_MOST_OF_A_KIND = 10
_CHARTS = {
    "returns": ("Returns", ""),
    "hill": ("Hill plot", "Trust the estimate where the line is level. Higher is heavier."),
    "tail": ("Fitted tails over the data", "The chance is on a logarithmic scale."),
    "normal": ("QQ plot against the normal", "Points under the line at the left are fat tails."),
    "t": ("QQ plot against the fitted t", "The nearer the line, the better the fit."),
    "lags": ("Autocorrelation", "In squared returns, it means that volatility clusters."),
}


def _part(figures: Mapping[str, Any], key: str, name: str = "p_value") -> Any:
    return None if figures[key] is None else figures[key][name]


def _rejected(result: Inspection, test: str) -> int:
    values = (_part(figures, test) for figures in result.assets.values())
    return sum(p is not None and p < SIGNIFICANCE for p in values)


def summary(result: Inspection) -> Summary:
    names, rows, period = list(result.assets), result.returns.index, f.period(result.context)
    faults, tested = (
        len(result.warnings),
        sum(x["jarque_bera"] is not None for x in result.assets.values()),
    )
    fat, clustered = _rejected(result, "jarque_bera"), _rejected(result, "squared_ljung_box")
    sentences = ["There are too few varying returns to test their distribution."]
    if tested:
        sentences = [
            f"Returns are not normal for {fat:,} of the {counted(tested, 'asset')} tested, and "
            f"volatility clusters for {clustered:,}."
        ]
    if fat:
        sentences.append("Where tails are fat, a normal model understates VaR at high confidence.")
    tables = _tables(result)
    return Summary(
        title="Data inspection",
        subtitle=f"{f.day(rows[0])} to {f.day(rows[-1])}",
        headline=(
            f"Read {counted(len(names), 'asset')} over {counted(len(rows), period)}, with "
            f"{counted(faults, 'warning') if faults else 'no warnings'}."
        ),
        sentences=sentences,
        cautions=[],
        cards=[
            Card("Assets", f.count(len(names)), f"{counted(len(rows), period)} of returns"),
            Card(
                "Warnings", f.count(faults), "likely faults in the data", "warn" if faults else ""
            ),
            Card("Not normal", f"{fat:,} of {tested:,}", "by Jarque-Bera"),
            Card("Volatility clusters", f"{clustered:,} of {tested:,}", "by Ljung-Box on squares"),
        ],
        blocks=[
            _warnings(result),
            *(table.head(PAGE_ROWS, "assets") for table in tables),
        ],
        notes=[],
        brief=[_warnings(result), tables[0].head(SCREEN_ROWS, "assets")],
    )


def _warnings(result: Inspection) -> Prose:
    """Cap each kind apart, so that a flood of one cannot hide another."""
    kinds: dict[str, list[str]] = {}
    for kind, text in zip(result.warnings["kind"], result.context.warnings, strict=True):
        kinds.setdefault(kind, []).append(text)
    where = "--out and --json list all of this kind"
    return Prose(
        "Warnings", [x for of in kinds.values() for x in f.capped(of, _MOST_OF_A_KIND, where)]
    )


def _tables(result: Inspection) -> list[Table]:
    names, rows, period = list(result.assets), result.assets.values(), f.period(result.context)

    def column(key: str) -> list[Any]:
        return [row[key] for row in rows]

    def tested(key: str) -> list[Any]:
        return [outcome(_part(row, key)) for row in rows]

    read = {
        "Returns": [*map(f.count, column("observations"))],
        "First": [*map(f.day, column("first"))],
        "Last": [*map(f.day, column("last"))],
        "Missing": [*map(f.count, column("missing"))],
    }
    if any(column("prices")):
        read["Last value"] = [f.number(_part(row, "prices", "last")) for row in rows]
    moments = {
        "Mean": f.percents(column("mean")),
        "Mean a year": f.percents(derived.yearly(style.floats(column("mean")), result.context), 1),
        "Std dev": f.percents(column("std")),
        "Worst": f.percents(column("min")),
        "Best": f.percents(column("max")),
        "Skew": [*map(f.number, column("skewness"))],
        "Excess kurtosis": [f.number(x, 1) for x in column("excess_kurtosis")],
    }
    tails = {
        "Normal": tested("jarque_bera"),
        "Student t": tested("kolmogorov_smirnov"),
        "No serial correlation": tested("ljung_box"),
        "No clustering": tested("squared_ljung_box"),
        "t dof": [f.number(_part(row, "t_fit", "dof"), 1) for row in rows],
        "Hill shape": [*map(f.number, column("hill_xi"))],
        "Pickands shape": [*map(f.number, column("pickands_xi"))],
    }
    tests = (
        "p-values of Jarque-Bera, Kolmogorov-Smirnov (lenient, as the t was fitted) and "
        "Ljung-Box. A "
        "FAIL describes the returns, and is no fault in the data. A larger shape is a heavier tail."
    )
    return [
        Table("What was read", {"Asset": names, **read}, "statistics"),
        Table(f"Returns over 1 {period}", {"Asset": names, **moments}, "statistics"),
        Table(
            "Distribution and tails",
            {"Asset": names, **tails},
            "statistics",
            tests,
            extra=["No serial correlation", "Pickands shape"],
        ),
    ]


def body(result: Inspection) -> Body:
    names = list(result.assets)
    sections = [
        Section("Warnings", [_warnings(result)] if len(result.warnings) else []),
        Section("One asset", [*_charts(result), *_extremes(result)]),
        Section("All assets", _tables(result)),
    ]
    return Body(
        sections, {"asset": Control("Asset", {name: name for name in names}, _first(result))}
    )


def _first(result: Inspection) -> str:
    """Start with an asset that has a tail to show, which cash does not."""
    return next((name for name, x in result.assets.items() if x["k"]), next(iter(result.assets)))


def chart(result: Inspection) -> Figure:
    name, period = _first(result), f.period(result.context)
    if (tail := result.curves(name)["tail"])["loss"]:
        return style.titled(charts.tail(tail, period), f"The loss tail of {name}")
    return style.titled(charts.through_time(result.returns, name, period), f"Returns of {name}")


def _charts(result: Inspection) -> list[Block]:
    period = f.period(result.context)
    drawn: dict[str, dict[tuple[Any, ...], Figure]] = {key: {} for key in _CHARTS}
    for name, figures in result.assets.items():
        curves = result.curves(name)
        if figures["observations"]:
            drawn["returns"][name,] = charts.through_time(result.returns, name, period)
        if curves["hill"]["k"]:
            drawn["hill"][name,] = charts.hill(curves["hill"], figures["k"], figures["hill_xi"])
        if curves["tail"]["loss"]:
            drawn["tail"][name,] = charts.tail(curves["tail"], period)
        for key in ("normal", "t"):
            if curves["qq"][key]:
                drawn[key][name,] = charts.quantiles(curves["qq"], key, period)
        if figures["autocorrelation"]:
            drawn["lags"][name,] = charts.autocorrelation(figures, period)
    rows = charts.stretch(result.returns)
    thinned = {"returns": f"The lowest and highest of every {rows} {period}s."} if rows > 1 else {}
    return [
        Chart(
            title, thinned.get(key, caption), drawn[key], _BY, half=key not in ("returns", "lags")
        )
        for key, (title, caption) in _CHARTS.items()
        if drawn[key]
    ]


def _extremes(result: Inspection) -> list[Block]:
    worst, counts, period = {}, {}, f.period(result.context)
    for name, figures in result.assets.items():
        if days := figures["worst_days"]:
            columns = {
                "Date": [f.day(x["date"]) for x in days],
                "Return": f.percents(x["return"] for x in days),
                f"{period.capitalize()}s since the one before": [
                    f.count(x["rows_since_previous"]) for x in days
                ],
            }
            worst[name,] = Table(f"The worst {period}s", columns, "worst_days")
        if tails := figures["tail_counts"]:
            columns = {
                "Below the mean by over": [f"{x['sigmas']} standard deviations" for x in tails],
                "Observed": [f.count(x["observed"]) for x in tails],
                "Expected if normal": [f.number(x["expected_normal"], 3) for x in tails],
            }
            counts[name,] = Table("Large losses", columns, "tail_counts")
    return [Switch(tables, _BY, half=True) for tables in (worst, counts) if tables]
