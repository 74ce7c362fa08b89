"""How the state of the walk-forward is spelt in a book: its fits, and its whole account."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import compress
from typing import Any

import numpy as np

from estimators import Array, Parameters
from portopt._events import EventKind
from portopt.account import Account, Order, Position
from portopt.book._rows import event_of
from portopt.engine import Checkpoint, Fit, SimulatorState
from portopt.inputs import Panel


def dump_checkpoint(checkpoint: Checkpoint, assets: Sequence[str]) -> str:
    state = checkpoint.simulator
    assert state is not None
    return json.dumps(
        {
            "fit": _dump_fit(checkpoint.fit),
            "reference_fit": _dump_fit(checkpoint.reference_fit),
            "account": _dump_account(state.account, assets),
            "period": state.period,
            "days": state.days,
            "stated_value": state.stated_value,
        }
    )


def load_checkpoint(text: str, target: Array, panel: Panel) -> Checkpoint:
    """Read a checkpoint over the assets now in use.

    Up to release 0.3.0 no account was stored. It held the last ``target`` or, with a lag, what is
    under ``fills``, and it had no value.
    """
    stored = json.loads(text)
    if "account" in stored:
        account = _load_account(stored["account"], panel)
    elif "fills" in stored:
        orders = [
            {"before": before and before[0], "uninvested": before and before[1]}
            | {"after": after, "volatility": volatility}
            for before, after, volatility in stored["fills"]["open"]
        ]
        account = _load_account({"weights": stored["fills"]["held"], "open_orders": orders}, panel)
    else:
        account = Account(target, cash_asset=panel.cash)
    state = SimulatorState(account, stored["period"], stored["days"], stored.get("stated_value"))
    return Checkpoint(_load_fit(stored["fit"]), _load_fit(stored.get("reference_fit")), state)


def rewound(text: str, rebalance_due: bool) -> str:
    """Return a checkpoint of format 1 as of the day before. That day is then fitted afresh."""
    stored = json.loads(text)
    period = None if rebalance_due else stored["period"]
    return json.dumps({"fit": None, "period": period, "days": stored["days"] - 1})


def _dump_account(account: Account, assets: Sequence[str]) -> dict[str, Any]:
    def named(weights: Array) -> dict[str, float]:
        return {name: x for name, x in zip(assets, weights.tolist(), strict=True) if x}

    orders = [
        {
            "before": order.before and named(order.before.weights),
            "uninvested": order.before and order.before.uninvested,
            "after": named(order.after),
            "cash_kept": order.cash_kept,
            "volatility": order.volatility,
            "assets": None if order.assets is None else list(compress(assets, order.assets)),
        }
        for order in account.open_orders
    ]
    return {"weights": named(account.weights), "value": account.value, "open_orders": orders}


def _load_account(stored: Mapping[str, Any], panel: Panel) -> Account:
    def aligned(weights: Mapping[str, float]) -> Array:
        return np.array([weights.get(name, 0.0) for name in panel.assets])

    def order_of(own: Mapping[str, Any]) -> Order:
        before, assets = own["before"], own.get("assets")
        return Order(
            None
            if before is None
            else Position(aligned(before), own["uninvested"], False, panel.cash),
            aligned(own["after"]),
            own.get("cash_kept", 0.0),
            own["volatility"],
            None if assets is None else np.isin(panel.assets, assets),
        )

    orders = tuple(map(order_of, stored["open_orders"]))
    return Account(aligned(stored["weights"]), stored.get("value"), orders, panel.cash)


def _dump_fit(fit: Fit | None) -> dict[str, Any] | None:
    if fit is None:
        return None
    learnt = fit.parameters and asdict(fit.parameters) | {"values": fit.parameters.values.tolist()}
    return {"assets": fit.assets, "parameters": learnt, "age": fit.age, "failure": fit.failure}


def _load_fit(stored: Mapping[str, Any] | None) -> Fit | None:
    if stored is None:
        return None
    learnt, failure = stored["parameters"], stored["failure"] or None
    parameters = learnt and Parameters(
        np.array(learnt["values"], dtype=np.float64), learnt["dof"], tuple(learnt["notes"])
    )
    if isinstance(failure, str):  # format 1
        failure = [EventKind.UNTYPED, "", failure]
    event = None if failure is None else event_of(failure)
    return Fit(tuple(stored["assets"]), parameters, stored["age"], event)
