"""The figures of a result that are pinned for a release, as plain values."""

import pandas as pd


def statement(units):
    return pd.DataFrame({"asset": list(units), "quantity": list(units.values())})


def after_orders(result):
    """Return the units and the cash that an allocation's orders lead to."""
    orders = result.orders.iloc[:-1]
    units = dict(zip(orders["asset"], orders["target_units"], strict=True))
    return units | {"cash": result.cash_left}


def of_allocation(result):
    after = result.after_trading
    return {
        "status": result.status,
        "weights": result.weights.tolist(),
        "risk": [result.var, result.calibrated_var, result.expected_return],
        "trading": [result.turnover, result.cost, after["turnover"], after["cost"]],
        "limits": [x["value"] for x in (*result.limits, *after["limits"])],
        "breached": [x["rule"] for x in result.limits if x["breached"]],
        "orders": result.orders["order_value"].iloc[:-1].tolist(),
    }


def of_days(daily, weights):
    return {
        "status": daily["status"].value_counts().sort_index().to_dict(),
        "weights": weights.filter(like="SIM").mean().tolist(),
        "sums": [float(daily[x].sum()) for x in ("return", "var", "turnover", "cost", "breaches")],
    }
