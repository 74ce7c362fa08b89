"""Risk against its budgets, and by factor. Each comes as a list of one table or none."""

from portopt._vocabulary import Origin
from portopt.reports import _derived as derived
from portopt.reports import _format as f
from portopt.reports._document import Table
from portopt.results import Allocation

#: A smaller gap would not show in the table.
_SHOWN = 5e-5


def budgets(result: Allocation, most: int) -> list[Table]:
    if (rows := result.risk_budget) is None:
        return []
    rows = rows.assign(gap=rows["contribution"] - rows["budget"])
    rows = rows.assign(size=rows["gap"].abs().round(6))
    rows = rows.sort_values(["kind", "size", "budget"], ascending=False, kind="stable")
    named = zip(rows["name"], rows["kind"], strict=True)
    columns = {
        "Name": [name if kind == "asset" else f"{name} (group)" for name, kind in named],
        "Budget": f.percents(rows["budget"], 2),
        "Contribution": f.percents(rows["contribution"], 2),
    }
    caption = "Shares of total risk, measured from the mean."
    if rows["size"].max() >= _SHOWN:
        columns |= {"Gap": f.percents(rows["gap"].round(4) + 0.0, 2, "+"), "Cause": [*rows["rule"]]}
        caption += " A gap with no cause named makes up for the others' gaps."
    table = Table("Risk budgets", columns, "risk_budget", caption, prose=["Cause"])
    return [table.head(most, "rows")]


def factors(result: Allocation, most: int) -> list[Table]:
    if result.factors is None:
        return []
    common, specific = result.factors.iloc[:-1], result.factors["var"].iloc[-1]
    common = common.sort_values("var", key=abs, ascending=False, kind="stable")
    shown, rest = common.iloc[:most], common["var"].iloc[most:]
    others = {f"{len(rest)} more": rest.sum()} if len(rest) else {}
    parts = [*shown["var"], *others.values(), specific]
    columns = {
        "Factor": [*shown["factor"], *others, "specific"],
        "Exposure": [f.number(x, 3) for x in shown["exposure"]] + [""] * (len(others) + 1),
        "Component VaR": f.percents(parts),
    }
    caption = "Exposure is the portfolio's beta. Specific VaR is net of the expected return."
    if derived.origin(result) == Origin.BENCHMARK:
        caption += " These exposures are net of the benchmark's; those in the limits are not."
    return [Table("VaR by factor", columns, "factors", caption)]
