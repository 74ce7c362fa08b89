"""Which of a book's earlier orders today's holdings show, so that none is sent twice."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators import Array
from portopt._errors import InputError
from portopt._wording import listed
from portopt.account import Account
from portopt.book._records import Entry
from portopt.inputs import Panel
from portopt.study import Study

#: Without units, a change of weight under this cannot be told from a day's drift.
_WEIGHT_SLACK = 0.01


def _by_asset(values: Mapping[str, float | None], panel: Panel) -> Array:
    return np.array([values.get(name, 0.0) for name in panel.assets], dtype=float)


def _share_filled(entry: Entry, fund: Account, panel: Panel) -> pd.DataFrame:
    """Return the ``size`` of each order of ``entry``, and the share that ``fund`` shows."""
    assert entry.detail is not None
    statement = entry.statement
    held, after = entry.detail.held, entry.over(panel.assets, entry.day.target.weights)
    before = 0 * after if held is None else entry.over(panel.assets, held)
    if statement:
        after = _by_asset(statement.expected_weights, panel)
    size, now = np.abs(after - before), fund.weights_before_flow
    if np.abs(now - before).max() < 1e-9:  # the same statement again
        ordered, filled = size > 1e-6, 0 * size
    else:
        growth = growth_since(entry, panel)
        before, after = (Account(x).after_returns(growth - 1).weights for x in (before, after))
        ordered = (size > _WEIGHT_SLACK) & (held is not None)
        filled = (now - before) / np.where(ordered, after - before, np.nan)
    if statement and fund.units is not None:
        units = _by_asset(statement.units, panel)
        trades = _by_asset(statement.expected_units, panel) - units
        counted = ~np.isnan(trades + fund.units)
        ordered = np.where(counted, np.abs(trades) > 1e-9 * np.maximum(units, 1.0), ordered)
        shown = (fund.units - units) / np.where(ordered, trades, np.nan)
        filled = np.where(counted, shown, filled)
    table = pd.DataFrame({"size": size, "filled": np.clip(filled, 0.0, 1.0)}, panel.assets)
    return table[ordered & ~panel.is_cash]


def growth_since(entry: Entry, panel: Panel) -> Array:
    """Return the factor by which each asset has grown since the close of ``entry``."""
    return np.prod(1 + panel.returns[panel.index.searchsorted(entry.as_of, side="right") :], axis=0)


def _last_run(entries: Sequence[Entry], panel: Panel) -> Entry | None:
    today = panel.label(panel.rows - 1)
    return next((x for x in reversed(entries) if x.detail and x.as_of < today), None)


def cost_paid(entries: Sequence[Entry], fund: Account, panel: Panel) -> float:
    """Return the estimated cost of the last run's orders, as far as ``fund`` shows them."""
    last = _last_run(entries, panel)
    if last is None or last.statement is None or not (cost := last.statement.cost):
        return 0.0
    orders = _share_filled(last, fund, panel)
    return cost * float(np.average(orders["filled"], weights=orders["size"]) if len(orders) else 1)


def with_open_orders(study: Study, entries: Sequence[Entry], accept: bool) -> Study:
    """Add to the holdings the orders that are still open, and refuse if any may be repeated.

    A statement shows the orders whose fill has passed, which with a lag of 1 are all of them.
    With ``accept``, holdings that show something else are taken to be complete.
    """
    fund, panel = study.plan.fund, study.plan.panel
    if fund is None or panel.dates is None or (last := _last_run(entries, panel)) is None:
        return study
    if waiting := [x for x in entries if _is_open(x, panel)]:
        if (completed := _completed(fund, last, waiting, panel)) is not None:
            return replace(study, plan=replace(study.plan, fund=completed))
        finding = (
            f"The orders of {listed(x.as_of for x in waiting)} are still open, and the holdings "
            "do not show, in units, that only those are missing"
        )
        remedy = "Add to the holdings what is still to be filled, and run with --restate."
    else:
        orders = _share_filled(last, fund, panel)
        if not last.snapshot.options["lag"] or (orders["filled"] >= 0.5).all():
            return study
        missing = listed(orders.index[orders["filled"] < 0.5], 6)
        finding = f"The holdings do not show the orders of {last.as_of} in {missing}"
        remedy = "Give holdings from after the fills, or add --restate if the orders are cancelled."
    if not accept:
        raise InputError(f"No orders were made. {finding}, so today's could repeat them. {remedy}")
    return study.warned(f"{finding}. Today's orders start from the holdings as given.")


def _is_open(entry: Entry, panel: Panel) -> bool:
    """Whether an earlier run made orders whose fill comes after the data's last close."""
    if entry.detail is None or (lag := entry.snapshot.options["lag"]) < 2:
        return False
    if not panel.label(max(panel.rows - lag, 0)) <= entry.as_of < panel.label(panel.rows - 1):
        return False
    if entry.statement is not None:
        return bool(entry.statement.orders)
    return entry.detail.held is None or entry.day.target.turnover > 0


def _completed(
    fund: Account, last: Entry, waiting: Sequence[Entry], panel: Panel
) -> Account | None:
    """Return the account once the ``waiting`` orders are filled; None if that is not known."""
    statements = [x.statement for x in (last, *waiting) if x.statement]
    if len(statements) <= len(waiting) or fund.units is None or fund.prices is None:
        return None
    latest, *ordered = statements
    expected = _by_asset(latest.expected_units, panel)
    trades = np.sum([_by_asset(x.orders, panel) for x in ordered], axis=0)

    def gives_expected(units: Array) -> bool:
        alike = np.isclose(units, expected, rtol=1e-6, atol=1e-6)
        return bool((alike | (np.isnan(units + expected) & (trades == 0))).all())

    if gives_expected(fund.units):  # they were filled early, or are booked already
        return fund
    if not gives_expected(fund.units + trades) or np.isnan(fund.prices[trades != 0]).any():
        return None
    return fund.after_fills(trades, sum(x.cost * (x.value or 0.0) for x in ordered))
