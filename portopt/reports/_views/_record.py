"""The charts and tables of a daily record, be it a backtest's, a book's or another system's."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from portopt._wording import counted
from portopt.reports import _format as f
from portopt.reports._charts import _record as charts
from portopt.reports._document import Block, Cell, Chart, Switch, Table
from portopt.reports._views._shared import RUN, lookback
from portopt.results import Context

#: Each run's rows and colour, by its values of the controls.
Runs = Mapping[tuple[Any, ...], tuple[pd.DataFrame, str]]


def record_charts(
    runs: Runs,
    by: tuple[str, ...],
    context: Context,
    stressed: Mapping[tuple[Any, ...], pd.Series] | None = None,
) -> list[Block]:
    period, days = f.period(context), lookback(context)
    charged = {
        key: charts.capital(daily, colour, (stressed or {}).get(key))
        for key, (daily, colour) in runs.items()
        if daily["capital"].notna().any()
    }
    blocks: list[Block] = [
        Chart(
            "Returns against VaR",
            "VaR is drawn below zero, as the loss it forecasts. A return beneath it is an "
            "exception.",
            {key: charts.returns_against_var(*run, period) for key, run in runs.items()},
            by,
        ),
    ]
    if any(daily["zone"].notna().any() for daily, _ in runs.values()):
        caption = (
            f"The Basel zone, from the exceptions in the {days} {period}s before each forecast."
        )
        lights = {key: charts.traffic_light(*run, days, period) for key, run in runs.items()}
        blocks.append(Chart("Traffic light", caption, lights, by, half=bool(charged)))
    if charged:
        caption = "The Basel charge, which applies at 99% only. Exceptions raise its multiplier."
        blocks.append(Chart("Capital", caption, charged, by, half=True))
    return blocks


def worst_table(worst: pd.DataFrame, context: Context, source: str = "worst_days") -> Table:
    def judged(flags: pd.Series) -> list[Cell]:
        return [
            Cell(f.MISSING, "quiet")
            if not f.known(x)
            else Cell("EXCEEDED", "bad")
            if x
            else Cell("within", "good")
            for x in flags
        ]

    columns: dict[str, list[Any]] = {
        "Date": [f.day(x) for x in worst["date"]],
        "Return": f.percents(worst["return"]),
    }
    caption = ""
    if "outcome" in worst and not worst["outcome"].equals(worst["return"]):
        columns["Relative return"] = f.percents(worst["outcome"])
        caption = "Ranked by the return relative to what VaR is measured from: benchmark or mean."
    columns["Model VaR" if "model" in worst else "VaR"] = f.percents(worst["var"])
    columns["Outcome"] = judged(worst["exception"])
    if "calibrated_var" in worst and worst["calibrated_var"].notna().any():
        columns["Calibrated VaR"] = f.percents(worst["calibrated_var"])
        columns["Calibrated outcome"] = judged(worst["calibrated_exception"])
    if "expected_shortfall" in worst:
        columns["Expected shortfall"] = f.percents(worst["expected_shortfall"])
    return Table(f"The worst {f.period(context)}s", columns, source, caption)


def worst_by_run(worst: pd.DataFrame, context: Context) -> Switch:
    groups = worst.groupby(list(RUN), sort=False)
    return Switch({key: worst_table(rows, context) for key, rows in groups}, RUN)


def regulatory_cautions(figures: Mapping[str, Any], name: str) -> list[str]:
    """Say which supervisory rules the VaR called ``name`` trips."""
    tripped = []
    if figures["zone"] in ("yellow", "red"):
        recent = counted(int(figures["recent_exceptions"]), "exception")
        tripped.append(f"ends in the {figures['zone']} zone ({recent} in the look-back)")
    if f.known(passed := figures["frtb_desk_pass"]) and not passed:
        tripped.append("fails the FRTB desk test")
    if f.known(report := figures["ucits_report"]) and report:
        tripped.append("has more exceptions than a UCITS fund may leave unreported")
    # A fund with a reference portfolio is held to the relative limit, and not to the absolute one.
    limit, days = (
        "the relative limit, twice the reference's,",
        figures.get("relative_limit_breaches"),
    )
    if not f.known(days):
        limit, days = "the fund limit (UCITS, 20 days)", figures["fund_limit_breaches"]
    if f.known(days) and days:
        tripped.append(f"was above {limit} on {counted(int(days), 'day')}")
    return [f"{name} {f.joined(tripped)}."] if tripped else []
