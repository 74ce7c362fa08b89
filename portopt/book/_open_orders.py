"""Which of a book's earlier orders today's holdings show, so that none is sent twice."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import listed
from portopt.book._records import Entry
from portopt.engine._panel import Panel
from portopt.engine._plan import Plan
from portopt.orders._table import CASH
from portopt.position._position import Position, drift

#: Without units, a change of weight under this cannot be told from a day's drift.
_WEIGHT_SLACK = 0.01


def _share_filled(entry: Entry, position: Position, panel: Panel) -> pd.DataFrame:
    """Return the ``size`` of each order of ``entry``, and the share that ``position`` shows."""
    assert entry.detail is not None
    statement = (entry.fund and entry.fund.statement) or {}

    def stored(key: str, default: float) -> np.ndarray:
        return np.array([statement.get(key, {}).get(x, default) for x in panel.assets], dtype=float)

    held, after = entry.detail.held, entry.over(panel.assets, entry.day.chosen.weights)
    before = 0 * after if held is None else entry.over(panel.assets, held)
    if statement:
        after = stored("expected_weights", 0.0)
    size, now = np.abs(after - before), position.before_flow() / (1 - position.cash_buffer)
    if np.abs(now - before).max() < 1e-9:  # the same statement again
        ordered, filled = size > 1e-6, 0 * size
    else:
        for returns in panel.returns[panel.index.searchsorted(entry.as_of, side="right") :]:
            before, after = drift(before, returns), drift(after, returns)
        ordered = (size > _WEIGHT_SLACK) & (held is not None)
        filled = (now - before) / np.where(ordered, after - before, np.nan)
    if statement and position.units is not None:
        units = stored("units", 0.0)
        trades = stored("expected_units", 0.0) - units
        counted = ~np.isnan(trades + position.units)
        ordered = np.where(counted, np.abs(trades) > 1e-9 * np.maximum(units, 1.0), ordered)
        shown = (position.units - units) / np.where(ordered, trades, np.nan)
        filled = np.where(counted, shown, filled)
    table = pd.DataFrame({"size": size, "filled": np.clip(filled, 0.0, 1.0)}, panel.assets)
    return table[ordered].drop(CASH, errors="ignore")


def _last_run(entries: Sequence[Entry], panel: Panel) -> Entry | None:
    today = panel.label(panel.rows - 1)
    return next((x for x in reversed(entries) if x.detail and x.as_of < today), None)


def cost_paid(entries: Sequence[Entry], position: Position, panel: Panel) -> float:
    """Return the estimated cost of the last run's orders, as far as ``position`` shows them."""
    last = _last_run(entries, panel)
    if last is None or last.fund is None or not (cost := (last.fund.statement or {}).get("cost")):
        return 0.0
    orders = _share_filled(last, position, panel)
    return cost * float(np.average(orders["filled"], weights=orders["size"]) if len(orders) else 1)


def check_filled(entries: Sequence[Entry], plan: Plan) -> None:
    """Refuse holdings that lack the last run's orders, which may be open or not yet booked."""
    last = _last_run(entries, plan.panel)
    if plan.position is None or last is None or not last.snapshot.options["lag"]:
        return
    orders = _share_filled(last, plan.position, plan.panel)
    if len(missing := orders.index[orders["filled"] < 0.5]):
        raise InputError(
            f"The holdings do not show the orders of {last.as_of} in {listed(missing, 6)}, and "
            "today's would repeat them. Give holdings from after those fills. If the orders were "
            "cancelled or never sent, add --orders-cancelled."
        )
