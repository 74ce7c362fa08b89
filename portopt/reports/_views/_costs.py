"""A backtest's trading costs, by kind."""

from typing import Any

from portopt.reports import _format as f
from portopt.reports._document import Table
from portopt.reports._views._strategies import noun
from portopt.results import Backtest

_KINDS = {"Spread": "spread", "Tax": "tax", "Impact": "impact", "Fees": "fee"}


def by_kind(result: Backtest, confidence: float) -> list[Table]:
    """Return nothing where the costs are all of ``cost_bps``, which other tables show."""
    rows = result.costs[result.costs["confidence"].fillna(confidence) == confidence]
    sized = rows["first_value"].notna().any()
    if not (sized or rows["annual_tax_cost"].any()):
        return []
    columns: dict[str, list[Any]] = {noun(result.context).capitalize(): list(rows["model"])}
    columns |= {name: f.percents(rows[f"annual_{kind}_cost"], 2) for name, kind in _KINDS.items()}
    columns["Total"] = f.percents(rows["annual_cost"], 2)
    columns["Turnover"] = f.percents(rows["annual_turnover"], 0)
    columns["Bps"] = [f.number(x, 0) for x in 1e4 * rows["annual_cost"] / rows["annual_turnover"]]
    caption = (
        "Costs a year, as a share of the fund. Spread is from cost_bps, and fees from min_fee. Bps "
        "is the total cost in basis points of the value traded."
    )
    if rows["max_volume_share"].notna().any():
        columns["Volume"] = f.percents(rows["max_volume_share"], 1)
        caption += " Volume is the largest trade, as a share of usual daily volume."
    if sized:
        columns["Last value"] = [f.number(x, 0) for x in rows["last_value"]]
        caption += f" The fund starts at {f.number(rows['first_value'].max(), 0)}."
    return [
        Table(
            f"Trading costs at {f.level(confidence)}",
            columns,
            "costs",
            caption,
            extra=["Last value"],
        )
    ]
