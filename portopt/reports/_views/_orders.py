"""The orders to send, and the portfolio that they lead to."""

from dataclasses import replace

import numpy as np

from portopt.reports import _format as f
from portopt.reports._charts._style import floats
from portopt.reports._derived import DUST
from portopt.reports._document import Cell, Prose, Table
from portopt.reports._views._phrases import amount, name_of_var, outside_buffer
from portopt.reports._views._shared import SCREEN_ROWS
from portopt.results import Allocation


def tables(result: Allocation) -> list[Table | Prose]:
    return (
        []
        if result.orders is None
        else [_orders(result), *_reached(result), *_checks(result), *_days_to_sell(result)]
    )


def brief(result: Allocation) -> Table | Prose:
    """Return the orders alone, with a sentence in place of the table of what they reach."""
    orders = _orders(result)
    if isinstance(orders, Prose):
        return orders
    if (after := result.after_trading) is not None:
        calibrated = after["calibrated_var"]
        both = "" if calibrated is None else f" ({f.percent(calibrated)} calibrated)"
        # Investing or raising money is no turnover, and 0.00% beside large orders would puzzle.
        traded = after["turnover"] >= 5e-5
        turnover = f", for a turnover of {f.percent(after['turnover'], 2)}" if traded else ""
        caption = (
            f"After these orders VaR is {f.percent(after['var'])}{both}{turnover}. {_cash(result)}"
        )
        if result.flow:
            caption += " Trading for the flow is no turnover, and weights are of the fund after it."
        orders = replace(orders, caption=caption.strip())
    return orders.head(SCREEN_ROWS, "orders", "--verbose shows")


def _cash(result: Allocation) -> str:
    sentences = []
    if result.flow:
        kind = "Subscription" if result.flow > 0 else "Redemption"
        sentences.append(f"{kind}: {f.number(abs(result.flow))}.")
    if result.cash_left is not None:
        sentences.append(f"Cash left: {f.number(result.cash_left)}.")
    return " ".join([*sentences, outside_buffer(result)]).strip()


def _orders(result: Allocation) -> Table | Prose:
    """Return the orders that trade something, the largest first."""
    assert result.orders is not None
    rows = result.orders.iloc[:-1]  # the last is cash
    # An order is in units if they are known, else in money, else in weight.
    units, money = floats(rows["trade_units"]), floats(rows["order_value"])
    moved = floats(rows["weight_after"] - rows["current_weight"])
    size = money if result.value is not None else moved
    trading = np.abs(size) > DUST * (result.value or 1.0)
    order = np.argsort(-np.abs(size), kind="stable")
    kept = order[np.where(np.isnan(units), trading, units != 0)[order]]
    if not len(kept):
        return Prose("Orders", [f"There is nothing to trade. {_cash(result)}".strip()])
    rows = rows.iloc[kept]
    columns = {"Asset": [str(name) for name in rows["asset"]]}
    if rows["trade_units"].notna().any():
        columns["Trade units"] = f.units(rows["trade_units"], "+")
        columns["Price"] = [
            f"{f.price(x)} {code if f.known(code) else ''}".strip() if f.known(x) else ""
            for x, code in zip(rows["local_price"], rows["currency"], strict=True)
        ]
    if result.value is None:
        columns["Trade"] = f.percents(size[kept], 2, "+")
    else:
        columns["Trade value"] = [f.money(x, result.value, "+") for x in size[kept]]
    columns["Held now"] = f.percents(rows["current_weight"], 2)
    columns["After"] = f.percents(rows["weight_after"], 2)
    columns["Target"] = f.percents(rows["target_weight"], 2)
    if "Trade units" in columns:
        columns["Units after"] = f.units(rows["target_units"])
    caption = f"A plus is a purchase, and a minus a sale. {_cash(result)}".strip()
    return Table("Orders", columns, "orders", caption, extra=["Price", "Units after"])


def _days_to_sell(result: Allocation) -> list[Table]:
    assert result.orders is not None
    rows = result.orders[result.orders["days_to_sell"] > 0]
    rows = rows.sort_values("days_to_sell", ascending=False)
    columns = {
        "Asset": [str(name) for name in rows["asset"]],
        "Weight": f.percents(rows["weight_after"], 2),
        "Days": [f.number(x, 2) for x in rows["days_to_sell"]],
    }
    caption = "For each holding after the orders, at max_volume_share of its usual daily volume."
    return [Table("Days to sell", columns, "orders", caption)] if len(rows) else []


def _reached(result: Allocation) -> list[Table]:
    if (after := result.after_trading) is None:
        return []
    names = {
        name_of_var(result): "var",
        "Calibrated VaR": "calibrated_var",
        "Turnover": "turnover",
        "Trading cost": "cost",
    }
    names = {name: key for name, key in names.items() if after[key] is not None}
    columns = {
        "Figure": list(names),
        "Target": [amount(result, getattr(result, key)) for key in names.values()],
        "After orders": [amount(result, after[key]) for key in names.values()],
    }
    caption = "Orders are rounded to tradable sizes, so they end near the target, not on it."
    return [Table("The target, and the portfolio after the orders", columns, "summary", caption)]


def _checks(result: Allocation) -> list[Table]:
    if not (rows := result.reconciliation):
        return []
    columns: dict[str, list[str | Cell]] = {
        "Check": [x["check"].capitalize() for x in rows],
        "Outcome": [
            Cell(str(x["outcome"]), "good" if x["outcome"] == "agrees" else "warn") for x in rows
        ],
        "Finding": [x["detail"] for x in rows],
    }
    return [Table("Reconciliation", columns, "reconciliation", prose=["Outcome", "Finding"])]
