"""What each asset and group added to a backtest's return."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators import Array, Mask
from portopt.engine import Plan, moves_across_gaps
from portopt.mandate import with_rest
from portopt.validation import Record

_COSTS = "(costs)"
_RUN, _FIGURES = ["model", "confidence"], ["mean_weight", "contribution"]

Runs = Sequence[tuple[Plan, Record]]


def by_asset(runs: Runs) -> pd.DataFrame:
    rows: list[tuple[Any, ...]] = []
    for plan, record in runs:
        run, (figures, costs) = (record.label, record.confidence), _contributions(plan, record)
        rows += [(*run, asset, *own) for asset, own in zip(record.assets, figures, strict=True)]
        rows.append((*run, _COSTS, np.nan, costs))
    return pd.DataFrame(rows, columns=[*_RUN, "asset", *_FIGURES])


def by_group(runs: Runs) -> pd.DataFrame:
    rows: list[tuple[Any, ...]] = []
    for plan, record in (run for run in runs if run[0].inputs.rules.groups):
        figures, costs = _contributions(plan, record)
        for grouping, groups in _groupings(plan):
            run = record.label, record.confidence, grouping
            members = with_rest(groups).items()
            rows += [(*run, name, *figures[mask].sum(axis=0)) for name, mask in members]
            rows.append((*run, _COSTS, np.nan, costs))
    return pd.DataFrame(rows, columns=[*_RUN, "grouping", "group", *_FIGURES])


def _contributions(plan: Plan, record: Record) -> tuple[Array, float]:
    """Return each asset's mean weight and contribution, shape (N, 2), and that of the costs.

    Each is the money made on a starting value of 1, so they add up to the compounded net return.
    """
    panel, rows, weights = plan.panel, record.rows, record.weights
    gains = weights * panel.returns[rows.start : rows.stop]
    if not panel.complete:
        on_row = dict(zip(rows, weights, strict=True)).get
        for row, gain in zip(rows, gains, strict=True):
            for asset, move in moves_across_gaps(panel, row, on_row):
                gain[asset] += move
    paid = record.cost * (1 + record.returns)
    value = np.append(1.0, np.cumprod(1 + record.returns - paid)[:-1])
    return np.column_stack((weights.mean(axis=0), value @ gains)), 0.0 - float(value @ paid)


def _groupings(plan: Plan) -> Iterator[tuple[str, dict[str, Mask]]]:
    """Sort the mandate's groups into sets that do not overlap, so that each set adds up."""
    assert plan.strategy.mandate is not None
    left = {group.name: group.members for group in plan.inputs.rules.groups}
    tables = plan.strategy.mandate.groups
    for table in (name for name, own in tables.items() if own.each):
        if names := [x for x in left if x.startswith(f"{table}.") and x not in tables]:
            yield table, {name: left.pop(name) for name in names}
    while left:
        apart: dict[str, Mask] = {}
        for name in list(left):
            if not any((left[name] & members).any() for members in apart.values()):
                apart[name] = left.pop(name)
        yield ", ".join(apart), apart
