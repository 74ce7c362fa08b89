"""Phrases, cells and sections that several reports have."""

from collections.abc import Iterable, Mapping
from typing import Any

from portopt._vocabulary import Objective, Origin, Status
from portopt._wording import counted
from portopt.reports import _format as f
from portopt.reports._charts._style import model_colour
from portopt.reports._document import (
    Block,
    Card,
    Cell,
    Control,
    Prose,
    Section,
    Switch,
    Table,
    Tone,
)
from portopt.results._allocation import Allocation
from portopt.results._base import Context, Result
from portopt.results._inspection import Inspection

SIGNIFICANCE = 0.05
#: With fewer exceptions than this expected, the tests miss most wrong models.
FEW = 5
#: The rows of one table that the short text has room for, and a page.
SCREEN_ROWS, PAGE_ROWS = 18, 50
ZONE_TONES: Mapping[str, Tone] = {"green": "good", "yellow": "warn", "red": "bad"}
#: What a solver leaves in an asset that it does not want.
DUST = 5e-7
_GOALS: Mapping[str | None, str] = {
    Objective.MAX_RATIO: "the highest excess return per unit of VaR",
    Objective.MIN_VAR: "the least VaR",
    Objective.MAX_RETURN: "the highest expected return under the VaR cap",
    Objective.MIN_CVAR: "the least expected shortfall",
    Objective.MAX_OMEGA: "the highest Omega ratio",
}
STATUSES: Mapping[str, str] = {
    Status.BEST_FOUND: "a search found the portfolio, and a better one may exist",
    Status.NO_EXCESS_RETURN: (
        "nothing is expected to beat the risk-free rate, so the aim became the least VaR"
    ),
    Status.UNBOUNDED_RATIO: (
        "a portfolio beats the risk-free rate with no VaR, so the ratio ranks nothing"
    ),
}
_TEST_NAMES = {
    "kupiec": "Kupiec",
    "time_until_first_failure": "First failure",
    "acerbi_szekely": "Acerbi-Szekely",
}


def name_of_test(key: str) -> str:
    return _TEST_NAMES.get(key, key.replace("_", " ").capitalize())


def outcome(p_value: Any) -> Cell:
    if not f.known(p_value):
        return Cell(f.MISSING, "quiet")
    passed = p_value >= SIGNIFICANCE
    return Cell(f"{f.p_value(p_value)} {'pass' if passed else 'FAIL'}", "good" if passed else "bad")


def zone(name: Any) -> Cell:
    return Cell(name, ZONE_TONES[name]) if f.known(name) else Cell(f.MISSING, "quiet")


def model_cell(model: str, context: Context) -> Cell:
    return Cell(model, colour=model_colour(model, context))


def hurdle(portfolio: Allocation) -> str:
    return "the benchmark" if f.origin(portfolio) == Origin.BENCHMARK else "the risk-free rate"


def name_of_var(portfolio: Allocation) -> str:
    relative = "Relative" if f.origin(portfolio) == Origin.BENCHMARK else "Model"
    return f"{relative} VaR, {f.level(portfolio.confidence)}"


def aim(portfolio: Allocation) -> str | None:
    """Return the objective that was solved, which may be the fallback of the one asked for."""
    return Objective.MIN_VAR if portfolio.status == Status.NO_EXCESS_RETURN else portfolio.objective


def weighs_costs(portfolio: Allocation) -> bool:
    """Tell whether the least risk was sought with a charge for trading, and so is not the least."""
    mandate = f.option(portfolio, "mandate") or {}
    costly = any(x.get("cost_bps") for x in (mandate, *mandate.get("assets", {}).values()))
    seeks_least = aim(portfolio) in (Objective.MIN_VAR, Objective.MIN_CVAR)
    return costly and seeks_least and mandate.get("holding_days") != 1


def goal(portfolio: Allocation) -> str:
    costs = ", allowing for the cost of trading" if weighs_costs(portfolio) else ""
    return _GOALS[aim(portfolio)] + costs


def span(portfolio: Allocation) -> str:
    return counted(portfolio.horizon, f.period(portfolio.context))


def amount(portfolio: Allocation, fraction: float) -> str:
    if portfolio.value is None:
        return f.percent(fraction)
    return f"{f.percent(fraction)} ({f.money(fraction * portfolio.value, portfolio.value)})"


def a_year(portfolio: Allocation) -> str:
    costs = " after costs" if portfolio.cost else ""
    return f"{f.percent(f.yearly_return(portfolio), 1)} a year{costs}"


def return_card(portfolio: Allocation) -> Card:
    detail = f"a year; {f.percent(portfolio.expected_return)} over {span(portfolio)}"
    return Card("Expected return", f.percent(f.yearly_return(portfolio), 1), detail)


def lookback(context: Context) -> int:
    return int(context.settings.get("lookback", 250))


def main_level(levels: Iterable[float]) -> float:
    """Regulators ask for 99%, so a report leads with it where it has it."""
    levels = list(levels)
    return 0.99 if 0.99 in levels else levels[0]


def run_controls(runs: Iterable[tuple[str, float]], model: str, level: float) -> dict[str, Control]:
    models, levels = zip(*runs, strict=True)
    return {
        "model": Control("Model", {name: name for name in models}, model),
        "confidence": Control("Confidence", {x: f.level(x) for x in levels}, level),
    }


def by_level(tables: Mapping[float, Table | None]) -> list[Block]:
    """Show one confidence's table at a time, where all of them would bury the main ones."""
    present = {(level,): table for level, table in tables.items() if table is not None}
    return [Switch(present, ("confidence",))] if present else []


def failures(failed: Mapping[str, str]) -> list[str]:
    return [f"{run} failed and is left out: {why}" for run, why in failed.items()]


def leading_warnings(result: Result) -> list[str]:
    """Return the warnings for the top of a page: those about the run, then the data's in short."""
    warnings = result.context.warnings
    about_data = [x for x in warnings if x in getattr(result, "_data_warnings", warnings)]
    others = f.capped((x for x in warnings if x not in about_data), 6, "see the notes below")
    if len(about_data) > 2:
        about_data = [f"{len(about_data):,} warnings are listed below. The last: {about_data[-1]}"]
    return [*others, *about_data]


def small_print(result: Result) -> Section:
    context = result.context
    notes = [text for kind, text in result._remarks() if kind in ("failure", "note")]
    # None is an option that was not set, or one in which the strategies differ.
    settings = {name: x for name, x in context.settings.items() if x is not None}
    settings["version"] = context.version
    blocks: list[Block] = [
        Prose(title, f.capped(items, 40, "notes.csv has them all"))
        for title, items in (
            # An inspection has a section for them.
            ("Warnings", () if isinstance(result, Inspection) else context.warnings),
            ("Notes and fallbacks", notes),
            ("How the data was read", context.data_notes),
        )
        if items
    ]
    values = [
        ", ".join(f.capped(map(str, x), 40, "see settings.csv"))
        if name == "assets"
        else f.setting(x)
        for name, x in settings.items()
    ]
    columns = {"Setting": list(settings), "Value": values}
    return Section(
        "Notes and settings", [*blocks, Table("Settings", columns, "settings", prose=["Value"])]
    )
