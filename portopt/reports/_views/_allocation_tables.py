"""The tables of one portfolio. Those that may not apply come as a list of one or none."""

from typing import TypeVar

import pandas as pd

from portopt._vocabulary import FRONTIER_POINT, ObjectiveName, Status
from portopt.reports import _derived as derived
from portopt.reports import _format as f
from portopt.reports._derived import DUST, with_cash
from portopt.reports._document import Table
from portopt.reports._views import _phrases as phrases
from portopt.reports._views._phrases import amount, span
from portopt.reports._views._shared import SCREEN_ROWS
from portopt.results import Allocation

ByAsset = TypeVar("ByAsset", pd.Series, pd.DataFrame)


def by_name(values: ByAsset) -> ByAsset:
    """Label by text, as the orders are; the caller's own labels may be numbers or tuples."""
    return values.set_axis([str(name) for name in values.index])


def weights(result: Allocation) -> Table:
    table = with_cash(result.weights).to_frame().join(by_name(result.contributions)).fillna(0.0)
    held = table[table["weight"] > DUST].sort_values("weight", ascending=False, kind="stable")
    columns = {"Asset": list(held.index), "Weight": f.percents(held["weight"], 2)}
    if result.value is not None:
        columns["Value"] = [f.money(x * result.value, result.value) for x in held["weight"]]
    columns["Component VaR"] = f.percents(held["var"])
    columns["Component shortfall"] = f.percents(held["expected_shortfall"])
    unheld = int((result.weights <= DUST).sum())
    caption = f"Not held: {unheld:,} of {len(result.weights):,} assets. " if unheld else ""
    caption += phrases.outside_buffer(result)
    return Table("Weights", columns, "weights contributions", caption.strip())


def _figures(result: Allocation) -> dict[str, float | None]:
    return {
        phrases.name_of_var(result): result.var,
        "Calibrated VaR": result.calibrated_var,
        "Expected shortfall": result.expected_shortfall,
        "Calibrated shortfall": result.calibrated_expected_shortfall,
        "Expected return": result.expected_return,
        "Expected return a year": derived.yearly_return(result),
    }


def risk(result: Allocation) -> Table:
    figures = _figures(result)
    columns = {"Figure": list(figures), "Share of value": [*map(f.percent, figures.values())]}
    if (value := result.value) is not None:
        amounts = [f.money(None if x is None else x * value, value) for x in figures.values()]
        columns[f"Of {f.money(value, value)}"] = amounts
    return Table(f"Risk and return over {span(result)}", columns, "summary", half=True)


def what_if(result: Allocation) -> list[Table]:
    if (before := result.before) is None:
        return []
    figures = pd.DataFrame({"before": _figures(before), "after": _figures(result)}, dtype=float)
    figures = figures.dropna(how="all")
    change = figures["after"] - figures["before"]
    columns = {
        "Figure": list(figures.index),
        "Before": [*map(f.percent, figures["before"])],
        "After": [*map(f.percent, figures["after"])],
        "Change": [f.percent(x, sign="+") for x in change],
    }
    if result.value is not None:
        columns["In money"] = [f.money(x * result.value, result.value, "+") for x in change]
    held = pd.DataFrame({"before": with_cash(before.weights), "after": with_cash(result.weights)})
    held = held.fillna(0.0).assign(change=lambda x: x["after"] - x["before"])
    held = _largest_first(held[held["change"].abs() > DUST], "change")
    moves = {
        "Asset": list(held.index),
        "Before": f.percents(held["before"], 2),
        "After": f.percents(held["after"], 2),
        "Change": f.percents(held["change"], 2, "+"),
    }
    caption = ""
    if result.cost:
        caption = (
            f"The change costs {amount(result, result.cost)}. The expected return after it "
            "spreads that cost over holding_days."
        )
    title = f"Before and after, over {span(result)}"
    tables = [Table(title, columns, "before_summary summary", caption, half=True)]
    if len(held):
        tables.append(Table("Weights that change", moves, "before_weights weights", half=True))
    return tables


def _largest_first(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.sort_values(column, key=abs, ascending=False, kind="stable")


def marginal(result: Allocation, held_only: bool = False) -> list[Table]:
    if result.marginal is None or len(result.weights) < 2:
        return []
    rows = (
        by_name(result.marginal).join(by_name(result.contributions)).join(by_name(result.weights))
    )
    rows = rows.sort_values(["weight", "marginal_var"], ascending=[False, True], kind="stable")
    if held_only:
        rows = rows[rows["weight"] > DUST]
    columns = {
        "Asset": list(rows.index),
        "Weight": f.percents(rows["weight"], 2),
        "Component VaR": f.percents(rows["var"]),
        "Marginal VaR": f.percents(rows["marginal_var"] / 100, sign="+"),
        "Incremental VaR": f.percents(rows["incremental_var"], sign="+"),
    }
    caption = (
        "Marginal VaR is what 1% more of the asset, bought with cash, would add. Incremental VaR "
        "is what selling it all for cash would take away."
    )
    return [Table("VaR by asset", columns, "marginal contributions", caption)]


def groups(result: Allocation, most: int = SCREEN_ROWS) -> list[Table]:
    if (rows := result.groups) is None:
        return []
    if len(rows) > most:
        rows = _largest_first(rows, "var")
    columns = {
        "Group": list(rows.index),
        "Weight": f.percents(rows["weight"], 2),
        "Component VaR": f.percents(rows["var"]),
        "Component shortfall": f.percents(rows["expected_shortfall"]),
    }
    overlap = rows["weight"].sum() > result.weights.sum() + DUST
    caption = (
        "Groups overlap, so their components add up to more than the whole." if overlap else ""
    )
    return [Table("Risk by group", columns, "groups", caption).head(most, "groups")]


def currencies(result: Allocation) -> list[Table]:
    if (rows := result.currencies) is None:
        return []
    columns = {
        "Currency": list(rows.index),
        "Weight": f.percents(rows["weight"], 2),
        "Component VaR": f.percents(rows["var"]),
    }
    caption = "By the currency in which each asset is quoted. Nothing is hedged."
    return [Table("Exposure by currency", columns, "currencies", caption)]


def active_weights(result: Allocation) -> list[Table]:
    if result.benchmark is None or result.benchmark["active_weights"] is None:
        return []
    active = by_name(result.benchmark["active_weights"])
    rows = pd.DataFrame({"active": active, "own": by_name(result.weights)}).fillna(0.0)
    rows = _largest_first(rows[rows.abs().max(axis=1) > DUST], "active")
    columns = {
        "Asset": list(rows.index),
        "Portfolio": f.percents(rows["own"], 2),
        "Benchmark": f.percents(rows["own"] - rows["active"], 2),
        "Active weight": f.percents(rows["active"], 2, "+"),
    }
    return [Table("Weights against the benchmark", columns, "active_weights")]


def means(result: Allocation) -> list[Table]:
    if result.means is None:
        return []
    rows = _largest_first(
        by_name(result.means).assign(change=lambda x: x["after"] - x["before"]), "change"
    )
    yearly = derived.yearly(rows, result.context)
    columns = {
        "Asset": list(rows.index),
        "Before views": f.percents(yearly["before"], 1),
        "After views": f.percents(yearly["after"], 1),
        "Change": f.percents(yearly["change"], 1, "+"),
        f"After, a {f.period(result.context)}": f.percents(rows["after"]),
    }
    caption = "A view also moves the assets that move with those that it names."
    return [Table("Expected returns a year", columns, "means", caption)]


def details(result: Allocation) -> Table:
    period = f.period(result.context)
    rows = {
        "Objective": result.objective or "none: the weights were given",
        "Status": result.status,
        "Bound": _bound(result, period),
        "Excess return / VaR": result.ratio and f"{f.number(result.ratio, 4)}, over 1 {period}",
        "Risk-free rate": f"{f.percent(derived.yearly(result.risk_free, result.context))} a year",
    }
    if result.turnover or result.cost:
        rows["Turnover"] = (
            f"{f.percent(result.turnover)}, at a cost of {amount(result, result.cost)}"
        )
    if (benchmark := result.benchmark) is not None:
        rows["Benchmark"] = benchmark["name"]
        costs = ", before costs" if result.cost else ""
        rows["Active return"] = f"{f.percent(benchmark['active_return'], sign='+')} a year{costs}"
        rows["Tracking error"] = f"{f.percent(benchmark['tracking_error'])} a year"
    for name, var, within, limit in phrases.fund_verdicts(result):
        rows[f"20-day {name} VaR"] = f"{var}, {'within' if within else 'ABOVE'} {limit}"
    shown = {name: str(text) for name, text in rows.items() if text}
    columns = {"Item": list(shown), "Value": list(shown.values())}
    return Table("Details", columns, "summary", prose=["Value"], half=True)


def _bound(result: Allocation, period: str) -> str | None:
    if result.bound is None:
        return "none proven" if result.status == Status.BEST_FOUND else None
    aim = phrases.aim(result)
    if aim in (ObjectiveName.MIN_VAR, ObjectiveName.MIN_CVAR, FRONTIER_POINT):
        rival = "portfolio with this return" if aim == FRONTIER_POINT else "portfolio"
        figure = "shortfall" if aim == ObjectiveName.MIN_CVAR else "VaR"
        costs = ", with the cost penalty," if phrases.weighs_costs(result) else ""
        return f"no {rival} has a 1-{period} {figure}{costs} below {f.percent(result.bound)}"
    if aim == ObjectiveName.MAX_RETURN:
        return f"no portfolio expects more than {f.percent(result.bound)} a {period}"
    return f"no portfolio has a ratio above {f.number(result.bound, 4)}"
