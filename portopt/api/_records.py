"""Hands a backtest's days over to be judged, and gathers what was said on them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from portopt._events import BY_THE_RULES, UNSOLVED
from portopt._notes import Note, NoteKind, remarks
from portopt.api._plausibility import implausible_return
from portopt.engine import TURNED_OFF, CostRecord, Day, Plan, as_rows, columns_of, why_missing
from portopt.risk import daily_cap, mean_lag
from portopt.study import Study
from portopt.validation import EQUAL_WEIGHT, Record

_KINDS = ("spread_cost", "tax_cost", "impact_cost", "fee_cost")


def record_of(study: Study, rows: range, days: list[Day]) -> Record:
    plan, panel = study.plan, study.plan.panel
    held, fell_back = np.zeros((2, len(days)), dtype=bool)
    for at, day in enumerate(days):
        if day.events:
            kinds = {event.kind for event in day.events}
            held[at], fell_back[at] = bool(kinds & UNSOLVED), bool(kinds - BY_THE_RULES)
    weights, columns = np.array([day.held.weights for day in days]), columns_of(days)
    cap = plan.strategy._limit("max_var") if plan.calibrated_cap is None else plan.calibrated_cap
    benchmark_weights, reference_var = None, None
    if plan.inputs.benchmark is None:
        del columns["benchmark_returns"]
    elif (table := plan.inputs.benchmark_weights) is not None:
        benchmark_weights = table[rows.start : rows.stop]
    if plan.inputs.reference is not None:
        reference_var = np.array([day.reference_var for day in days])
    return Record(
        label=plan.label,
        confidence=plan.goal.confidence,
        dates=panel.index[rows.start : rows.stop],
        **columns,
        cap=np.full(len(days), np.nan if cap is None else daily_cap(cap, plan.cap_days)),
        cap_is_calibrated=plan.calibrated_cap is not None,
        held=held,
        fell_back=fell_back & ~held,
        weights=weights,
        assets=study.labels,
        rates=panel.rates[rows.start - 1 : rows.stop - 1],
        history=panel.returns,
        rows=rows,
        window=min(rows.start, panel.window),
        mean_lag=mean_lag(plan.model, min(rows.start, panel.window)),
        first_rows=panel.first,
        reference_var=reference_var,
        benchmark_weights=benchmark_weights,
    )


def walk_notes(runs: list[tuple[Study, list[Day]]]) -> list[str]:
    """Return what there is to say of the runs."""
    notes = [note for study, days in runs for note in event_notes(study.plan, days)]
    notes += _daily_notes(runs)

    def routine(text: str) -> None:
        notes.extend(remarks(text, routine=True))

    for study, days in runs:
        strategy, first = study.plan.strategy, study.plan.panel.rows - len(days)
        if any(day.unpriced for day in days):
            routine("An asset without a price counts as unchanged until its next price.")
        if strategy.window is not None and first < strategy.window:
            routine(f"The window grows from {first:,} rows until it has {strategy.window:,}.")
        if not strategy.calibrate:
            routine(TURNED_OFF)
        elif days[-1].held.risk.calibrated_var is None:
            why = why_missing(strategy.confidence, len(days) - 1)
            if study.plan.calibrated_cap is not None:
                why += " The cap was therefore on a cautious multiple of recent volatility."
            notes.append(why)
        else:
            routine("Calibrated VaR is empty while it learns: 250 days, or more above 99.6%.")
    return notes


def _daily_notes(runs: list[tuple[Study, list[Day]]]) -> list[Note]:
    """Say each thing once, with the runs that it concerns and on how many days."""
    days_by_label: dict[Note, dict[str, int]] = {}
    for study, days in runs:
        for note, count in Counter(note for day in days for note in day.notes).items():
            counts = days_by_label.setdefault(note, {})
            counts[study.plan.label] = max(counts.get(study.plan.label, 0), count)
    labels, total, notes = {study.plan.label for study, _ in runs}, len(runs[0][1]), []
    for note, counts in days_by_label.items():
        most, alike = max(counts.values()), len(set(counts.values())) == 1
        who = "Every model" if len(counts) == len(labels) > 1 else ", ".join(counts)
        when = "every day" if most == total else f"{most:,} of {total:,} days"
        when = when if alike else f"up to {when}"
        notes.append(Note(f"{who}, on {when}: {note}", note.kind, note.kind != NoteKind.SINGULAR))
    return notes


def event_notes(plan: Plan, days: list[Day]) -> list[str]:
    """Say whether the run's promises were implausible, and on which days it fell back."""
    notes = [f"{plan.label}: {warning}" for warning in implausible_return(plan, days)]
    if not (eventful := [at for at, day in enumerate(days) if day.events]):
        return notes
    first = plan.panel.label(plan.panel.rows - len(days) + eventful[0])
    return [
        *notes,
        f"{plan.label} at {100 * plan.goal.confidence:g}% has a note on {len(eventful):,} of "
        f"{len(days):,} days. The first, on {first}: {days[eventful[0]].events_text}",
    ]


def yearly_costs(daily: pd.DataFrame, equal_weight: pd.DataFrame, year: float) -> pd.DataFrame:
    """Return a row for each run, and one for equal weight."""

    def figures(days: pd.DataFrame) -> dict[str, float]:
        yearly = days[[*_KINDS, "cost", "turnover"]].mean() * year
        return {f"annual_{name}": x for name, x in yearly.items()} | {
            "max_volume_share": days["volume_share"].max(),
            "first_value": days["value"].iloc[0],
            "last_value": days["value"].iloc[-1],
        }

    runs = [
        *daily.groupby(["model", "confidence"], sort=False),
        ((EQUAL_WEIGHT, np.nan), equal_weight),
    ]
    return pd.DataFrame({"model": key[0], "confidence": key[1], **figures(x)} for key, x in runs)


def daily_costs(costs: Sequence[CostRecord]) -> pd.DataFrame:
    return pd.DataFrame(as_rows(costs, len(CostRecord._fields)), columns=CostRecord._fields)
