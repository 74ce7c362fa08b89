"""Advances the walk-forward by the days that a book has not seen, and keeps the result."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators._base import Array
from portopt._errors import InputError
from portopt._version import __version__
from portopt._wording import counted
from portopt.book._records import Contents, Entry, dump_checkpoint, load_checkpoint
from portopt.book._revisions import Revisions, fingerprints, revisions, snapshot
from portopt.book._store import BookPath, extend_book, read_book
from portopt.data import MarketData
from portopt.engine._calibration import calibrate, why_missing
from portopt.engine._outcome import earned
from portopt.engine._panel import Panel
from portopt.engine._strategy import Plan
from portopt.engine._today import today
from portopt.engine._walk import Checkpoint, Run, walk
from portopt.risk._model import RiskModel

#: A change in one of these makes the stored fit useless.
_FITTED_UNDER = ("model", "window", "min_history", "seed")
#: These may change every day, and do not call for a rebalance.
_DAILY_INPUTS = ("risk_free", "expected_returns", "reference")


@dataclass(frozen=True)
class DailyRun:
    """``start`` is the first row that a new book forecasts; by default, the next day."""

    market: MarketData
    panel: Panel
    model: RiskModel
    plan: Plan
    settings: Mapping[str, Any]
    start: int | None
    tick: Callable[[int], None] | None

    def advance(self, path: BookPath, stored: Contents) -> tuple[Contents, list[str]]:
        """Return the book as of the data's last day, and warnings."""
        as_of = self.panel.label(self.panel.rows - 1)
        seen = snapshot(self.market)
        while True:
            revised = revisions(stored.returns, seen)
            warnings = list(revised.warnings)
            if stored.entries and stored.entries[-1].as_of >= as_of:
                return self._already_stored(stored, as_of, warnings)
            extended = self._extend(stored, revised, seen)
            if extend_book(path, stored, extended):
                return extended, warnings
            stored = read_book(path, missing_ok=False)

    def _already_stored(
        self, stored: Contents, as_of: str, warnings: list[str]
    ) -> tuple[Contents, list[str]]:
        entries = tuple(entry for entry in stored.entries if entry.as_of <= as_of)
        last = stored.entries[-1].as_of
        if not entries or entries[-1].as_of != as_of or entries[-1].reconstructed:
            raise InputError(
                f"The data ends on {as_of}, but the book already runs to {last}. Update the data, "
                "or read the record with `portopt history`."
            )
        if warnings:
            warnings.append(
                f"The portfolio of {as_of} was chosen on the data as it was then. For one from the "
                "data as it is now, run without --book."
            )
        if as_of < last:
            warnings.append(f"This is the stored forecast of {as_of}; the book runs to {last}.")
        if changed := self._changed(entries[-1]):
            warnings.append(
                f"The forecast of {as_of} is already stored and stays as it is. The change of "
                f"{', '.join(changed)} takes effect with the next day of data."
            )
        return replace(stored, entries=entries), warnings

    def _changed(self, entry: Entry) -> list[str]:
        return [key for key, value in self.settings.items() if entry.settings.get(key) != value]

    def _extend(self, stored: Contents, revised: Revisions, seen: bytes) -> Contents:
        panel, level = self.panel, self.plan.goal.confidence
        entries, warm_up, notes = list(stored.entries), stored.warm_up, list(revised.warnings)
        resume, by_day = None, {entry.as_of: entry for entry in entries}

        def weights_on(row: int) -> Array | None:
            entry = by_day.get(panel.label(row - 1)) if row > 0 else None
            return entry.weights_of(panel.assets) if entry else None

        if entries:
            first, resume = self._resume(stored, notes)
            # Under the day that it was for, in case its own last day has left the data.
            by_day[panel.label(first - 2)] = entries[-1]
            outcome = panel.label(first - 1), earned(panel, first - 1, weights_on)
            entries = [self._rescored(entry, revised, weights_on) for entry in entries]
            entries[-1] = replace(entries[-1], outcome=outcome)
        else:
            first = panel.rows if self.start is None else self.start
        if entries or self.start is not None:
            rows = range(first, panel.rows + 1)
            (run,) = walk(
                panel, self.model, self.plan, [level], rows, resume=resume, tick=self.tick
            )
        else:
            answer = today(panel, self.model, self.plan, self.settings["calibrate"], self.tick)
            run, warm_up = answer.run, answer.record
            notes += answer.notes if answer.calibrated_var is not None else ()
        past = np.array([(-x.outcome[1], x.day.volatility) for x in entries if x.outcome])
        record = np.concatenate((warm_up, past.reshape(-1, 2)))
        entries += self._entries(run, run.returns(panel, weights_on), record, notes)
        checkpoint = dump_checkpoint(run.checkpoint)
        return Contents(tuple(entries), warm_up, checkpoint, seen)

    def _rescored(
        self, entry: Entry, revised: Revisions, weights_on: Callable[[int], Array | None]
    ) -> Entry:
        if entry.outcome is None or (day := entry.outcome[0]) not in revised.days:
            return entry
        row = int(self.panel.index.searchsorted(day))
        weights = weights_on(row)
        if weights is None or weights.sum() < 1 - 1e-9:  # the data no longer covers that portfolio
            return entry
        now = earned(self.panel, row, weights_on)
        known = entry.outcome[1] if entry.revised is None else entry.revised
        return entry if abs(now - known) < 1e-7 else entry.corrected(now, revised.days[day])

    def _resume(self, stored: Contents, notes: list[str]) -> tuple[int, Checkpoint]:
        """Return the first new row to forecast, and the state after the row before it."""
        panel, last = self.panel, stored.entries[-1]
        forecast_row = int(panel.index.searchsorted(last.as_of, side="right"))
        if forecast_row == 0:
            raise InputError(
                f"The data begins on {panel.label(0)}, after the book's last day, {last.as_of}. "
                "Give data that covers that day, so that none is skipped."
            )
        weights = last.weights_of(panel.assets)
        checkpoint, changed = load_checkpoint(stored.checkpoint, weights), self._changed(last)
        if changed:
            notes.append(f"Changed from this day on: {', '.join(changed)}.")
        if set(changed) - set(_DAILY_INPUTS):
            # New rules apply at once, not at the next scheduled rebalance.
            checkpoint = replace(checkpoint, position=replace(checkpoint.position, period=None))
        if last.version != __version__:
            notes.append(
                f"The model is fitted afresh, as portopt {last.version} made its last fit."
            )
        if last.version != __version__ or set(changed) & set(_FITTED_UNDER):
            checkpoint = replace(checkpoint, fit=None)
        return forecast_row + 1, checkpoint

    def _entries(self, run: Run, returns: Array, record: Array, notes: list[str]) -> list[Entry]:
        panel, count = self.panel, len(run.days)
        calibrated, missing = (
            np.full(count, np.nan),
            "There is no calibrated VaR: it is turned off.",
        )
        if self.settings["calibrate"]:
            losses = np.append(record[:, 0], -returns)
            volatilities = np.append(record[:, 1], run.column("volatility"))
            calibrated = calibrate(losses, volatilities, run.confidence)[-count:]
            missing = why_missing(run.confidence, len(losses) - 1)
        entries = [
            Entry(
                as_of=panel.label(row - 1),
                settings=self.settings,
                assets=panel.assets,
                day=day,
                calibrated_var=None if math.isnan(var) else var,
                risk_free=float(panel.rates[row - 1]),
                reconstructed=row < panel.rows,
                version=__version__,
                fingerprint=fingerprint,
                outcome=(panel.label(row), result) if row < panel.rows else None,
            )
            for row, day, var, result, fingerprint in zip(
                run.rows,
                run.days,
                calibrated.tolist(),
                returns.tolist(),
                fingerprints(panel, run.rows),
                strict=True,
            )
        ]
        if count > 1:
            notes.append(f"This run caught up on {counted(count - 1, 'day')}.")
        if entries[-1].calibrated_var is None:
            notes.append(missing)
        live = run.days[-1]._replace(notes=(*run.days[-1].notes, *notes))
        entries[-1] = replace(entries[-1], day=live, held=run.held, contributions=run.contributions)
        return entries
