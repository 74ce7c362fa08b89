"""Advances a book's contents by the days that it has not seen, or takes its last day back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import takewhile
from typing import Any

from estimators import Array
from portopt._errors import InputError
from portopt._notes import Note, NoteKind, note, remarks
from portopt._version import __version__
from portopt._vocabulary import Status
from portopt.book._checkpoint import dump_checkpoint, load_checkpoint, rewound
from portopt.book._fund import carried, fund_return, with_same_close_return
from portopt.book._records import Contents, Detail, Entry, FundRecord, Score, Superseded
from portopt.book._revisions import Revisions, fingerprints
from portopt.book._rows import forecast_row
from portopt.book._snapshot import StrategySnapshot
from portopt.engine import (
    TURNED_OFF,
    Checkpoint,
    Past,
    Plan,
    Rebalance,
    Run,
    Tick,
    WeightsOn,
    earned,
    restore,
    today,
    walk,
    warm_up,
    why_missing,
)
from portopt.inputs import Panel

#: A strategy's own value that differs from the stated one by this share is worth a note.
_OTHER_SIZE = 0.01


def next_row(contents: Contents, panel: Panel) -> int:
    """Return the first row that the book has not forecast."""
    last = contents.entries[-1].as_of
    forecast = int(panel.index.searchsorted(last, side="right"))
    if forecast == 0:
        raise InputError(
            f"The data begins on {panel.label(0)}, after the book's last day, {last}. Give data "
            "that covers that day, so that none is skipped."
        )
    return forecast + 1


@dataclass(frozen=True)
class DailyRun:
    """One plan's part in a book. ``settings`` are stored for display."""

    plan: Plan
    snapshot: StrategySnapshot
    settings: Mapping[str, Any]
    tick: Tick | None

    def changes_from(self, entry: Entry) -> list[str]:
        """Name what differs from the day of ``entry``, for a person to read."""
        shown = [key for key, value in self.settings.items() if entry.settings.get(key) != value]
        strategy = self.plan.strategy
        hidden = entry.snapshot.identities(strategy) != self.snapshot.identities(strategy)
        names = ["model" if key == "specification" else key for key in shown]
        names += entry.snapshot.lost_inputs(self.snapshot)
        return list(dict.fromkeys(names or ["model"] * hidden))

    def scored(self, contents: Contents, revised: Revisions) -> Contents:
        """Score the last entry, and score again those whose day's data has changed."""
        weights_on = self._weights_on(contents)
        entries = [self._rescored(entry, revised, weights_on) for entry in contents.entries]
        last, row = entries[-1], next_row(contents, self.plan.panel) - 1
        if last.score is None:
            score = self._score(last, row, earned(self.plan.panel, row, weights_on))
            entries[-1] = replace(with_same_close_return(last, self.plan.panel, row), score=score)
        return replace(contents, entries=tuple(entries))

    def open(self) -> tuple[Contents, Rebalance]:
        """Begin a book with the day after the data, calibrated on the recent past."""
        outcomes, notes = warm_up(self.plan, self.tick)
        run = today(self.plan, outcomes)
        notes = notes if run.last.adjusted.is_calibrated else ()
        return self._with_run(Contents(warm_up=outcomes), run, [None], notes)

    def extend(
        self, contents: Contents, rows: range, notes: tuple[Note, ...] = ()
    ) -> tuple[Contents, Rebalance]:
        """Forecast ``rows``, which follow the last entry. The ``notes`` go with a live day."""
        past, funds = Past(), [contents.entries[-1].fund if contents.entries else None]
        if contents.entries:
            last = contents.entries[-1]
            target = last.over(self.plan.panel.assets, last.day.target.weights)
            checkpoint = self._checkpoint(contents, target)
            past = Past(checkpoint, contents.outcomes, self._weights_on(contents), target)

        def watch(rebalance: Rebalance) -> None:
            funds.append(carried(funds[-1], rebalance))

        (run,) = walk([self.plan], rows, past, tick=self.tick, watch=watch)
        return self._with_run(contents, run, funds[1:], notes)

    def restored(self, contents: Contents) -> Rebalance:
        """Return the last entry's rebalance, for a second run on its day."""
        entry, assets, fit = contents.entries[-1], self.plan.panel.assets, None
        assert entry.detail is not None
        target, held = (x._replace(weights=entry.over(assets, x.weights)) for x in entry.day[:2])
        day = entry.day._replace(target=target, held=held)
        before = None if entry.detail.held is None else entry.over(assets, entry.detail.held)
        same_fit = entry.version == __version__ and entry.snapshot.fit == self.snapshot.fit
        if contents.checkpoint and same_fit:
            fit = load_checkpoint(contents.checkpoint, target.weights, self.plan.panel).fit
        found = restore(self.plan, day, fit, Past(outcomes=contents.outcomes), before)
        found = found.completed(entry.over(assets, entry.detail.contributions))
        return found if entry.detail.limits is None else found._replace(limits=entry.detail.limits)

    def _checkpoint(self, contents: Contents, target: Array) -> Checkpoint:
        last = contents.entries[-1]
        checkpoint = load_checkpoint(contents.checkpoint, target, self.plan.panel)
        fit, trading = last.snapshot.identities(self.plan.strategy)
        assert checkpoint.simulator is not None
        if trading != self.snapshot.trading or self._missed_a_trade(contents):
            # New rules apply at once, and a trade that is owed is made up.
            checkpoint = replace(checkpoint, simulator=replace(checkpoint.simulator, period=None))
        if fit != self.snapshot.fit or last.version != __version__:
            checkpoint = replace(checkpoint, fit=None, reference_fit=None)
        return checkpoint

    def _missed_a_trade(self, contents: Contents) -> bool:
        """Whether the strategy traded on a day without a run, so that the real fund did not."""
        missed = takewhile(lambda entry: entry.reconstructed, reversed(contents.entries))
        return self.plan.fund is not None and any(x.day.status != Status.HELD for x in missed)

    def _weights_on(self, contents: Contents) -> WeightsOn:
        panel, by_day = self.plan.panel, {entry.as_of: entry for entry in contents.entries}
        # The last is also under the day before the one that it is for, in case its own has gone.
        by_day[panel.label(next_row(contents, panel) - 2)] = contents.entries[-1]

        def weights_on(row: int) -> Array | None:
            entry = by_day.get(panel.label(row - 1)) if row > 0 else None
            return entry.over(panel.assets, entry.day.held.weights) if entry else None

        return weights_on

    def _score(self, entry: Entry, row: int, returned: float) -> Score:
        panel, benchmark = self.plan.panel, entry.score.benchmark if entry.score else None
        if self.plan.inputs.benchmark is not None and entry.snapshot.has_benchmark_of(
            self.snapshot
        ):
            benchmark = self.plan.inputs.benchmark_return(row)
        return Score(panel.label(row), returned, benchmark, fund_return(entry.fund, panel, row))

    def _rescored(self, entry: Entry, revised: Revisions, weights_on: WeightsOn) -> Entry:
        if entry.score is None or (day := entry.score.date) not in revised.days:
            return entry
        row = int(self.plan.panel.index.searchsorted(day))
        weights = weights_on(row)
        if weights is None or weights.sum() < entry.day.held.weights.sum() - 1e-9:
            return entry  # the data no longer covers that portfolio
        score = self._score(entry, row, earned(self.plan.panel, row, weights_on))
        known = entry.score.earned if entry.revised is None else entry.revised
        if abs(score.earned - known) < 1e-7 and not revised.days[day]:
            return entry
        return entry.corrected(score, replaces=revised.days[day])

    def _with_run(
        self, contents: Contents, run: Run, funds: list[FundRecord | None], notes: tuple[Note, ...]
    ) -> tuple[Contents, Rebalance]:
        panel = self.plan.panel
        entries = []
        for row, day, fund, fingerprint in zip(
            run.rows, run.days, funds, fingerprints(self.plan.inputs.series, run.rows), strict=True
        ):
            entry = Entry(
                as_of=panel.label(row - 1),
                snapshot=self.snapshot,
                settings=self.settings,
                assets=panel.assets,
                day=day,
                risk_free=float(panel.rates[row - 1]),
                reconstructed=row < panel.rows,
                version=__version__,
                fingerprint=fingerprint,
                fund=fund,
            )
            score = self._score(entry, row, day.earned) if entry.reconstructed else None
            entries.append(replace(entry, score=score))
        last = run.last
        if run.rows[-1] == panel.rows:
            notes = (
                *last.day.remarks,
                *notes,
                *self._uncalibrated(last, contents),
                *self._size(last),
            )
            last = last._replace(day=last.day._replace(notes=notes, unpriced="")).completed()
            start = last.problem.start
            held = None if start is None else start.position.weights
            detail = Detail(held, last.shares, last.limits)
            entries[-1] = replace(entries[-1], day=last.day, detail=detail)
        contents = replace(
            contents,
            entries=(*contents.entries, *entries),
            checkpoint=dump_checkpoint(run.checkpoint, panel.assets),
            previous_checkpoint=contents.checkpoint,
        )
        return contents, last

    def _size(self, rebalance: Rebalance) -> tuple[Note, ...]:
        """Say so if the day was chosen for another size of fund than the call states."""
        start, stated = rebalance.problem.start, self.plan.value
        if not (self.plan.size_matters and stated and start and start.account.invested):
            return ()
        if abs(start.account.invested / stated - 1) < _OTHER_SIZE:
            return ()
        return (note(NoteKind.GROWN_VALUE, start.account.invested, stated),)

    def _uncalibrated(self, rebalance: Rebalance, contents: Contents) -> tuple[Note, ...]:
        if not self.plan.strategy.calibrate:
            return remarks(TURNED_OFF)
        if rebalance.adjusted.is_calibrated:
            return ()
        return remarks(why_missing(self.plan.goal.confidence, len(contents.outcomes)))


def without_last_day(contents: Contents, reason: str) -> Contents:
    """Set the last forecast aside, with the score that the same run gave to the one before."""
    *earlier, last = contents.entries
    moment = datetime.now(UTC).isoformat(timespec="seconds")
    superseded = (*contents.superseded, Superseded(last.as_of, moment, reason, forecast_row(last)))
    if not earlier:
        return Contents(superseded=superseded)
    earlier[-1] = replace(earlier[-1], score=None, revised=None)
    # Format 1 kept no state from before its last day.
    traded = last.day.status != Status.HELD or bool(last.day.events)
    checkpoint = contents.previous_checkpoint or rewound(contents.checkpoint, traded)
    return replace(contents, entries=tuple(earlier), checkpoint=checkpoint, superseded=superseded)
