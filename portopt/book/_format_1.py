"""Turns what a book of format 1 stored into today's terms, once, as it is read."""

import json
from collections.abc import Mapping
from typing import Any

from portopt._events import EventKind
from portopt.book._snapshot import StrategySnapshot

#: The options that it stored among its displayed settings, in a form that can be read back.
_OPTIONS = (
    "objective min_return max_var var_from expected_returns reference window min_history rebalance "
    "exact calibrate seed mandate"
)


def snapshot_of(settings: Mapping[str, Any]) -> StrategySnapshot:
    (label,), (confidence,) = settings["model"], settings["confidence"]
    options = {name: settings.get(name) for name in _OPTIONS.split()}
    unstored: dict[str, str | None] = {}
    if isinstance(options["expected_returns"], str):  # the name of a function
        del options["expected_returns"]
        unstored["expected_returns"] = None
    later = dict.fromkeys(("max_calibrated_var", "views", "benchmark", "weights"))
    options |= later | {"model": label, "confidence": confidence}
    assets, periods = settings["assets"], settings["periods_per_year"]
    return StrategySnapshot(label, None, None, options, unstored, assets, periods)


def forecast_of(row: Mapping[str, Any]) -> dict[str, Any]:
    """Fill in the columns that came later."""
    events = json.dumps([[EventKind.UNTYPED, "", row["event"]]] if row["event"] else [])
    figures = {"daily_cost": "cost", "hurdle": "risk_free", "centre": "expected_return"}
    return {
        **row,
        **{x: row[own] for x, own in figures.items()},
        "events": events,
        "breaches": "[]",
    }
