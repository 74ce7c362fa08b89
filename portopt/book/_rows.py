"""How the book's values are spelt in its file. A column that format 1 lacks reads as None."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from estimators import Array, Parameters
from portopt._events import Event, EventKind
from portopt._notes import remarks
from portopt._vocabulary import Status
from portopt.account import Position
from portopt.book._records import Detail, Entry, FundRecord, Score
from portopt.book._snapshot import StrategySnapshot
from portopt.engine import Checkpoint, Day, Fills, Fit, LedgerState, OpenOrder, Risk, Target
from portopt.mandate import Limit

_PLAIN = ("turnover", "cost", "daily_cost", "bound", "hurdle", "centre", "reference_var")


def forecast_row(entry: Entry) -> dict[str, Any]:
    """Return the row of ``forecasts``, with its settings and its strategy as their documents."""
    day = entry.day
    detail = _dump_detail(entry.detail, day) | _dump_target(day)
    return {
        "as_of": entry.as_of,
        "settings": json.dumps(entry.settings),
        "strategy": json.dumps(asdict(entry.snapshot)),
        "weights": json.dumps(dict(zip(entry.assets, day.weights.tolist(), strict=True))),
        **day.risk._asdict(),
        **{name: getattr(day, name) for name in _PLAIN},
        "status": str(day.status),
        "notes": json.dumps(list(map(str, day.remarks))),
        "event": day.events_text,
        "events": json.dumps(day.events),
        "breaches": json.dumps(day.breaches),
        "detail": json.dumps(detail) if detail else None,
        "risk_free": entry.risk_free,
        "reconstructed": entry.reconstructed,
        "version": entry.version,
        "fingerprint": entry.fingerprint,
    }


def entry_of(
    row: Mapping[str, Any], settings: Mapping[str, Any], snapshot: StrategySnapshot
) -> Entry:
    weights, figures = json.loads(row["weights"]), {name: row.get(name) for name in _PLAIN}
    detail = None if row["detail"] is None else json.loads(row["detail"])
    routine = detail.get("routine", ()) if detail else ()
    notes = (remarks(text, routine=text in routine)[0] for text in json.loads(row["notes"]))
    day = Day(
        np.array(list(weights.values())),
        Risk(*(row.get(name) for name in Risk._fields)),  # type: ignore[arg-type]
        status=Status(row["status"]),
        origin=snapshot.options["var_from"],
        notes=tuple(notes),
        events=tuple(map(_event, json.loads(row["events"]))),
        breaches=tuple(json.loads(row["breaches"])),
        **figures,  # type: ignore[arg-type]
    )
    if detail and "target" in detail:
        day = _with_target(day, detail)
    return Entry(
        row["as_of"],
        snapshot,
        settings,
        tuple(weights),
        day,
        row["risk_free"],
        bool(row["reconstructed"]),
        row["version"],
        row["fingerprint"],
        _load_detail(detail) if detail and "held" in detail else None,
        score=None if row["date"] is None else score_of(row["date"], row),
    )


def score_of(date: str, row: Mapping[str, Any]) -> Score:
    return Score(date, row["return"], row.get("benchmark_return"), row.get("fund_return"))


def holdings_row(as_of: str, fund: FundRecord) -> dict[str, Any]:
    statement = None if fund.statement is None else json.dumps(fund.statement)
    texts = {"weights": json.dumps(fund.weights), "statement": statement}
    return {"as_of": as_of, **asdict(fund), **texts}


def fund_of(row: Mapping[str, Any]) -> FundRecord:
    statement = None if row["statement"] is None else json.loads(row["statement"])
    figures = row["var"], row["calibrated_var"], row["centre"]
    return FundRecord(json.loads(row["weights"]), *figures, statement)


def _event(stored: list[str]) -> Event:
    return Event(EventKind(stored[0]), *stored[1:])


def _dump_target(day: Day) -> dict[str, Any]:
    if (target := day.target) is None:
        return {}
    figures = target._asdict() | {"weights": target.weights.tolist(), "risk": target.risk._asdict()}
    return {"target": figures, "ordered_volatility": day.ordered_volatility}


def _with_target(day: Day, detail: Mapping[str, Any]) -> Day:
    stored = detail["target"]
    figures = stored | {"weights": np.array(stored["weights"]), "risk": Risk(**stored["risk"])}
    return day._replace(target=Target(**figures), ordered_volatility=detail["ordered_volatility"])


def _dump_detail(detail: Detail | None, day: Day) -> dict[str, Any]:
    if detail is None:
        return {}
    held = None if detail.held is None else detail.held.tolist()
    arrays = {"held": held, "contributions": detail.contributions.tolist()}
    routine = [str(note) for note in day.notes if note.routine]
    return arrays | {"limits": detail.limits, "routine": routine}


def _load_detail(stored: Mapping[str, Any]) -> Detail:
    limits = stored.get("limits")
    return Detail(
        None if stored["held"] is None else np.array(stored["held"]),
        np.array(stored["contributions"]),
        None if limits is None else [_limit(limit) for limit in limits],
    )


def _limit(stored: list[Any]) -> Limit:
    """Release 0.2.0 stored no side or unit, but its few keys show them."""
    key = stored[0]
    side = "min" if key.startswith("min_") or key.endswith(".min") else "max"
    unit = {"max_assets": "count", "exposures": "exposure"}.get(key.split(".")[0], "fraction")
    return Limit._make([*stored, side, unit][: len(Limit._fields)])


def dump_checkpoint(checkpoint: Checkpoint, assets: Sequence[str]) -> str:
    ledger = checkpoint.ledger
    assert ledger is not None
    fits = {"fit": _dump_fit(checkpoint.fit), "reference_fit": _dump_fit(checkpoint.reference_fit)}
    fills = {} if ledger.fills is None else {"fills": _dump_fills(ledger.fills, assets)}
    return json.dumps(fits | fills | {"period": ledger.period, "days": ledger.days})


def load_checkpoint(text: str, weights: Array, assets: Sequence[str]) -> Checkpoint:
    """``weights`` are the last entry's target, over the ``assets`` now in use."""
    state = json.loads(text)
    fills = _load_fills(state["fills"], assets) if "fills" in state else None
    ledger = LedgerState(weights, state["period"], state["days"], fills)
    return Checkpoint(_load_fit(state["fit"]), _load_fit(state.get("reference_fit")), ledger)


def _dump_fills(fills: Fills, assets: Sequence[str]) -> dict[str, Any]:
    def named(weights: Array) -> dict[str, float]:
        return {name: x for name, x in zip(assets, weights.tolist(), strict=True) if x}

    orders = [
        [before and [named(before.weights), before.idle], named(after), volatility]
        for before, after, volatility in fills.open
    ]
    return {"held": named(fills.held), "open": orders}


def _load_fills(stored: Mapping[str, Any], assets: Sequence[str]) -> Fills:
    def aligned(weights: Mapping[str, float]) -> Array:
        return np.array([weights.get(name, 0.0) for name in assets])

    orders = (
        OpenOrder(before and Position(aligned(before[0]), before[1]), aligned(after), volatility)
        for before, after, volatility in stored["open"]
    )
    return Fills(aligned(stored["held"]), tuple(orders))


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
    event = None if failure is None else _event(failure)
    return Fit(tuple(stored["assets"]), parameters, stored["age"], event)
