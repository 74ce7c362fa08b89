"""One run on a book: a new day, a second run on a stored one, or a restatement."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from portopt._errors import InputError
from portopt._notes import remarks
from portopt._version import __version__
from portopt._wording import counted
from portopt.book import _second_run as second_run
from portopt.book._daily_run import DailyRun, next_row, without_last_day
from portopt.book._expected import Expected
from portopt.book._file import BookPath
from portopt.book._fund import as_given
from portopt.book._open_orders import cost_paid, with_open_orders
from portopt.book._records import Contents
from portopt.book._revisions import (
    Revisions,
    fingerprints,
    packed_returns,
    require_same_currencies,
    revisions,
)
from portopt.book._snapshot import StrategySnapshot
from portopt.book._store import Overtaken, read_book, write_book
from portopt.engine import Rebalance, Tick
from portopt.statement import Check, Outcome, require_no_break
from portopt.strategy import Request, Strategy
from portopt.study import (
    Known,
    Reader,
    Study,
    Trading,
    last_row_warnings,
    study_for_orders,
    trading_for,
)


class Booked(NamedTuple):
    """The book up to a day, and that day in full. An ``outdated`` day's data has changed since."""

    contents: Contents
    changed: bool
    study: Study
    rebalance: Rebalance
    trading: Trading | None
    outdated: bool


@dataclass(frozen=True)
class Keeper:
    """Carries out one `allocate` on a book.

    It is handed the call's data (``reader``), its options (``request``) and today's strategy. What
    the book holds decides which assets a study must cover, and missed days run on the strategy that
    was stored, so the keeper binds its studies itself.
    """

    reader: Reader
    request: Request
    label: str
    strategy: Strategy
    tick: Tick | None
    flows_shown: Sequence[float] = ()

    def keep(self, path: BookPath) -> Booked:
        """Run on the book at ``path``, and store what that adds."""
        while True:
            stored = read_book(path, missing_ok=True)
            booked = self._run(stored, self._study(stored, self.label, self.strategy))
            with suppress(Overtaken):
                backup = write_book(path, stored, booked.contents) if booked.changed else None
                break
        if backup is None:
            return booked
        moved = f"The book is now in the current format. Its old form is kept as {backup.name}."
        return booked._replace(study=replace(booked.study, notes=(*booked.study.notes, moved)))

    def _run(self, stored: Contents, study: Study) -> Booked:
        panel = study.plan.panel
        if panel.dates is None:
            raise InputError("A book records dates, and the data has none. Add a date column.")
        require_same_currencies(stored.returns, study.market)
        if not self.flows_shown and (shown := second_run.flows_shown(stored, study)):
            keeper = replace(self, flows_shown=shown)
            return keeper._run(stored, keeper._study(stored, self.label, self.strategy))
        warnings = last_row_warnings(study.plan.inputs.series, self.request)
        as_of, seen = panel.label(panel.rows - 1), packed_returns(study.series)
        revised, contents = revisions(stored.returns, seen), stored
        if stored.entries and stored.entries[-1].as_of >= as_of:
            revised = second_run.with_corrected_rate(revised, stored.entries[-1], study)
            reason = self._reason_to_restate(stored, study, revised)
            if reason is None and self.request.restate:
                warnings.append(f"--restate has no effect: nothing behind {as_of} has changed.")
            if reason is None:
                return self._again(stored, study, revised, warnings)
            contents = without_last_day(stored, reason)
            warnings.append(f"The forecast of {as_of} is restated. Discard any earlier orders.")
            study = self._study(contents, self.label, self.strategy)
        else:
            warnings += revised.warnings
            if (
                self.request.restate and study.plan.fund is None
            ):  # otherwise it accepts the holdings
                warnings.append(f"--restate has no effect: the book has no forecast of {as_of}.")
        study, (contents, rebalance) = self._advanced(contents, study, revised, warnings)
        booked = self._booked(
            replace(contents, returns=seen), study.warned(*warnings), rebalance, False
        )
        return booked._replace(changed=True)

    def _study(self, contents: Contents, label: str, strategy: Strategy) -> Study:
        known = Known()
        if contents.entries:
            last = contents.entries[-1]
            ordered = contents.entries[-max(last.snapshot.options["lag"], 1) :]
            days = [(last.assets, last.day.held), *((x.assets, x.day.target) for x in ordered)]
            held = (compress(names, day.weights > 0) for names, day in days)
            owned = list(dict.fromkeys(chain(*held)))
            watched = list(last.fund.weights) if last.fund else ()
            offered = {x.as_of: x.snapshot.assets for x in contents.entries if not x.reconstructed}
            known = Known(last.snapshot.assets, owned, watched, offered)
        known = replace(known, flows_shown=self.flows_shown)
        study = study_for_orders(self.reader, self.request, label, strategy, known)
        return with_open_orders(study, contents.entries, self.request.restate)

    def _daily_run(self, study: Study) -> DailyRun:
        settings = {**study.context.settings, "periods_per_year": study.market.periods_per_year}
        return DailyRun(
            study.plan, StrategySnapshot.of(study.plan, study.offered), settings, self.tick
        )

    def _as_stored(self, contents: Contents, study: Study) -> Study | None:
        """Return the study of the last entry's own strategy, with what was known on its day.

        That is None if the data no longer allows it.
        """
        last, panel, today = contents.entries[-1], study.plan.panel, study.plan.strategy
        # A dated series holds each day's rate; a constant is today's alone.
        new_rate = not np.ptp(panel.rates) and panel.rates[-1] != last.risk_free
        snapshot = StrategySnapshot.of(study.plan, study.offered)
        if last.snapshot == snapshot and not new_rate:
            return study
        if last.snapshot.lost_inputs(snapshot):
            return None
        with suppress(InputError):
            then = last.snapshot.restored(today)
            if new_rate:
                yearly = 100 * last.risk_free * panel.periods_per_year
                then = replace(then, risk_free=f"{yearly!r}%")
            found = self._study(contents, last.snapshot.label, then)
            if found.plan.panel.index[-1] == panel.index[-1]:
                return found
        return None

    def _advanced(
        self, contents: Contents, study: Study, revised: Revisions, warnings: list[str]
    ) -> tuple[Study, tuple[Contents, Rebalance]]:
        """Catch up on the days that were missed, and then forecast the next."""
        if not contents.entries and self.request.start is None:
            opened, rebalance = self._daily_run(study).open()
            return study, (replace(opened, superseded=contents.superseded), rebalance)
        known, texts, routine = len(contents.entries), [], list(revised.warnings)
        if contents.entries:
            last, costs = contents.entries[-1], study.plan.inputs.rules.costs
            if (old := last.version) != __version__:
                routine.append(f"The model is fitted afresh, as portopt {old} made its last fit.")
            if last.snapshot.fit is None and not costs.free:
                texts.append(
                    f"Costs are now spread over holding_days, {costs.holding_days:g}. "
                    "Set it to 1 for the trading of portopt 0.1.0."
                )
            contents, study = self._caught_up(contents, study, revised, warnings)
        elif (first := study.first_forecast(self.request.start)) < (end := study.plan.panel.rows):
            contents = self._daily_run(study).extend(contents, range(first, end))[0]
        run, end = self._daily_run(study), study.plan.panel.rows
        if contents.entries and (changed := run.changes_from(contents.entries[-1])):
            texts.append(f"Changed from this day on: {', '.join(changed)}.")
        if missed := len(contents.entries) - known:
            routine.append(f"This run caught up on {counted(missed, 'day')}.")
        notes = remarks(*routine, routine=True) + remarks(*texts)
        return study, run.extend(contents, range(end, end + 1), notes)

    def _caught_up(
        self, contents: Contents, study: Study, revised: Revisions, warnings: list[str]
    ) -> tuple[Contents, Study]:
        """Score the last entry, and fill in the missed days without hindsight.

        They run on the strategy and the inputs last stored, since today's were not known then.
        """
        last, then = contents.entries[-1], self._as_stored(contents, study)
        run = self._daily_run(then or study)
        contents = run.scored(contents, revised)
        if np.isnan(contents.entries[-1].scored_day.outcome):
            warnings.append(f"The VaR of {last.as_of} is not judged: its benchmark is not given.")
        rows = range(next_row(contents, run.plan.panel), run.plan.panel.rows)
        if not rows:
            return contents, study
        if then is not None and last.snapshot.identities(run.plan.strategy)[0] == run.snapshot.fit:
            run = replace(run, settings=last.settings)
        else:
            warnings.append(
                f"The strategy of {last.as_of} cannot be rebuilt from the book and the data, so "
                f"today's is used for {counted(len(rows), 'missed day')}."
            )
        contents = run.extend(contents, rows)[0]
        # It may have bought what today's strategy does not offer.
        return contents, self._study(contents, self.label, self.strategy)

    def _reason_to_restate(self, stored: Contents, study: Study, revised: Revisions) -> str | None:
        """Return None unless the day is to be redone and would come out otherwise."""
        last, panel = stored.entries[-1], study.plan.panel
        if not self.request.restate:
            return None
        if (as_of := panel.label(panel.rows - 1)) != last.as_of:
            raise InputError(
                f"--restate redoes the book's latest day, {last.as_of}, but the data ends on "
                f"{as_of}. Earlier days stay as they are; give data up to the latest."
            )
        reasons = list(revised.changes)
        if changed := self._daily_run(study).changes_from(last):
            reasons.append(f"Changed: {', '.join(changed)}.")
        if not reasons and second_run.has_other_holdings(study, last):
            reasons.append("Other holdings were given.")
        return " ".join(reasons) or None

    def _again(
        self, stored: Contents, study: Study, revised: Revisions, warnings: list[str]
    ) -> Booked:
        """Answer with a day that is stored already."""
        panel, last = study.plan.panel, stored.entries[-1].as_of
        as_of, contents = panel.label(panel.rows - 1), stored
        entries = tuple(entry for entry in stored.entries if entry.as_of <= as_of)
        if not entries or entries[-1].as_of != as_of or entries[-1].reconstructed:
            raise InputError(
                f"The data ends on {as_of}, but the book already runs to {last}. Update the data, "
                "or read the record with `portopt history`."
            )
        warnings += revised.warnings
        current = not revised.changes
        if as_of < last:
            warnings.append(f"This is the stored forecast of {as_of}; the book runs to {last}.")
            entries = (*entries[:-1], replace(entries[-1], score=None, revised=None))
            contents = replace(stored, entries=entries, checkpoint="")
            study = self._study(contents, self.label, self.strategy)
            # The book remembers the data of its last day only, and of the others a fingerprint.
            (seen,) = fingerprints(study.plan.inputs.series, range(panel.rows, panel.rows + 1))
            current = seen == entries[-1].fingerprint
        if changed := self._daily_run(study).changes_from(entries[-1]):
            warnings.append(
                f"The forecast of {as_of} is already stored and stays as it is. The change of "
                f"{', '.join(changed)} takes effect with the next day of data, or with --restate."
            )
        if not current:
            remedy = "Redo the day with --restate." if as_of == last else "Run without --book."
            warnings.append(
                f"The portfolio of {as_of} was chosen on data that has changed since, so there are "
                f"no orders. {remedy}"
            )
        today, study = study, self._as_stored(contents, study) or study
        rebalance = self._daily_run(study).restored(contents)
        if current and second_run.has_other_holdings(study, entries[-1]):
            warnings.append(second_run.check_other_holdings(rebalance, as_of))
        booked = self._booked(contents, study.warned(*warnings), rebalance, not current)
        if booked.trading is not None and as_of == last:
            second_run.refuse_restricted(booked.trading, study, today)
        return booked if as_of == last else booked._replace(changed=False)

    def _booked(
        self, contents: Contents, study: Study, rebalance: Rebalance, outdated: bool
    ) -> Booked:
        """Make the last entry's orders and keep the holdings, unless its data is ``outdated``."""
        *earlier, entry = contents.entries
        plan, changed = study.plan, False
        trading = None if outdated else trading_for(rebalance, study)
        if trading is not None and plan.fund is not None:
            shown, unexplained = self.flows_shown, None
            if expected := Expected.after(earlier, study):
                unexplained = expected.unexplained(shown)
                checks = self._accepted(expected.checks(shown))
                trading = trading._replace(checks=(*checks, *trading.checks))
            paid = cost_paid(earlier, plan.fund, plan.panel)
            fund = as_given(
                trading, rebalance, paid=paid, flows_shown=shown, unexplained=unexplained
            )
            if changed := fund is not None and fund != entry.fund:
                contents = replace(contents, entries=(*earlier, replace(entry, fund=fund)))
        study = replace(study, context=replace(study.context, settings=entry.settings))
        return Booked(contents, changed, study, rebalance, trading, outdated)

    def _accepted(self, checks: list[Check]) -> list[Check]:
        """The book's own record may be what is wrong, so ``restate`` overrules it."""
        if not self.request.restate:
            require_no_break(checks)
        return [
            x._replace(outcome=Outcome.DOUBT) if x.outcome == Outcome.BREAK else x for x in checks
        ]
