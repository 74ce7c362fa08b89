"""Where a backtest's return came from."""

from typing import Any

import pandas as pd

from portopt.reports import _format as f
from portopt.reports._derived import DUST
from portopt.reports._document import Block, Switch, Table
from portopt.reports._views._shared import RUN
from portopt.results import Backtest

_MOST_ROWS = 15
_CAPTION = "Over the whole backtest, as a share of the starting value. They add up to its return."


def blocks(result: Backtest) -> list[Block]:
    tables = [("asset", "attribution", result.attribution)]
    for _, rows in result.group_attribution.groupby("grouping", sort=False):
        tables.append(("group", "group_attribution", rows))
    return [
        Switch(
            {run: _table(own, kind, source) for run, own in rows.groupby(list(RUN), sort=False)},
            RUN,
            half=len(tables) > 1,
        )
        for kind, source, rows in tables
    ]


def _table(rows: pd.DataFrame, kind: str, source: str) -> Table:
    parts, costs = rows.iloc[:-1], rows["contribution"].iloc[-1]
    parts = parts[(parts["mean_weight"] > DUST) | (parts["contribution"].abs() > DUST)]
    shown = parts.loc[parts["contribution"].abs().nlargest(_MOST_ROWS).index]
    shown = shown.sort_values("contribution", ascending=False, kind="stable")
    lines: list[Any] = shown[[kind, "mean_weight", "contribution"]].to_numpy().tolist()
    if len(rest := parts.drop(shown.index)):
        lines.append((f"{len(rest):,} more", rest["mean_weight"].sum(), rest["contribution"].sum()))
    lines += [("Costs", None, costs), ("Net return", None, rows["contribution"].sum())]
    names, weights, contributions = zip(*lines, strict=True)
    columns = {
        kind.capitalize(): [str(name) for name in names],
        "Mean weight": [f.percent(x, 1) if f.known(x) else "" for x in weights],
        "Contribution": f.percents(contributions, 2, "+"),
    }
    return Table(f"Contributions to return, by {kind}", columns, source, _CAPTION)
