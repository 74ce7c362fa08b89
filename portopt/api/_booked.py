"""`allocate` with a book: a new day, a second run on a stored one, or a restatement."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from portopt._errors import InputError
from portopt._version import __version__
from portopt._wording import counted
from portopt.api._guards import last_row_warnings
from portopt.api._markets import Known
from portopt.api._next_day import described
from portopt.api._progress import progress_bar
from portopt.api._reader import Reader
from portopt.api._request import Request
from portopt.api._study import Study, study_of
from portopt.api._trading import account_for, orders_for, with_orders
from portopt.book._daily_run import DailyRun, next_row, without_last_day
from portopt.book._fund import as_given, discrepancies
from portopt.book._history import history_of
from portopt.book._records import Contents, Entry
from portopt.book._revisions import Revisions, fingerprints, packed_returns, revisions
from portopt.book._rows import load_checkpoint
from portopt.book._snapshot import StrategySnapshot
from portopt.book._store import Overtaken, read_book, write_book
from portopt.engine._calibration import MEMORY
from portopt.engine._ledger import traded
from portopt.engine._limits import limits
from portopt.engine._parallel import one_thread
from portopt.engine._walk import Past, Tick, revisit
from portopt.results._allocation import Allocation
from portopt.strategy._strategy import Strategy


def allocate_in_book(
    reader: Reader, request: Request, label: str, strategy: Strategy
) -> Allocation:
    with one_thread(), progress_bar(request.progress, "Catching up", MEMORY) as tick:
        keeper = _Keeper(reader, request, label, strategy, tick)
        while True:
            stored = read_book(request.book, missing_ok=True)
            contents, allocation = keeper.run(stored)
            with suppress(Overtaken):
                backup = None if contents is stored else write_book(request.book, stored, contents)
                break
    if backup is None:
        return allocation
    note = f"The book is now in the current format. Its old form is kept as {backup.name}."
    return replace(allocation, notes=(*allocation.notes, note))


@dataclass(frozen=True)
class _Keeper:
    """Works out what a run adds to a book, and what it answers. It writes nothing."""

    reader: Reader
    request: Request
    label: str
    strategy: Strategy
    tick: Tick | None

    def run(self, stored: Contents) -> tuple[Contents, Allocation]:
        study = self._study(stored, self.label, self.strategy)
        panel = study.plan.panel
        if panel.dates is None:
            raise InputError("A book records dates, and the data has none. Add a date column.")
        warnings = last_row_warnings(panel, self.request)
        as_of, seen = panel.label(panel.rows - 1), packed_returns(study.market)
        revised, contents = revisions(stored.returns, seen), stored
        if stored.entries and stored.entries[-1].as_of >= as_of:
            revised = _with_corrected_rate(revised, stored.entries[-1], study)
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
            if self.request.restate:
                warnings.append(f"--restate has no effect: the book has no forecast of {as_of}.")
        contents, study = self._advanced(contents, study, revised, warnings)
        return self._presented(replace(contents, returns=seen), study, warnings, current=True)

    def _study(self, contents: Contents, label: str, strategy: Strategy) -> Study:
        known = Known()
        if contents.entries:
            last = contents.entries[-1]
            owned = [name for name, x in zip(last.assets, last.day.weights, strict=True) if x > 0]
            known = Known(last.snapshot.assets, owned, list(last.fund.weights) if last.fund else ())
        return study_of(self.reader, self.request, label, strategy, known)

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
                then = replace(
                    then, risk_free=f"{100 * last.risk_free * panel.periods_per_year!r}%"
                )
            found = self._study(contents, last.snapshot.label, then)
            if found.plan.panel.index[-1] == panel.index[-1]:
                return found
        return None

    def _advanced(
        self, contents: Contents, study: Study, revised: Revisions, warnings: list[str]
    ) -> tuple[Contents, Study]:
        """Catch up on the days that were missed, and then forecast the next."""
        if not contents.entries and self.request.start is None:
            opened = self._daily_run(study).open()
            return replace(opened, superseded=contents.superseded), study
        known, notes, routine = len(contents.entries), [], list(revised.warnings)
        if contents.entries:
            if (version := contents.entries[-1].version) != __version__:
                routine.append(
                    f"The model is fitted afresh, as portopt {version} made its last fit."
                )
            if contents.entries[-1].snapshot.fit is None and study.plan.costs is not None:
                notes.append(
                    f"Costs are now spread over holding_days, {study.plan.rules.holding_days:g}. "
                    "Set it to 1 for the trading of portopt 0.1.0."
                )
            contents, study = self._caught_up(contents, study, revised, warnings)
        elif (first := study.first_forecast(self.request.start)) < study.plan.panel.rows:
            contents = self._daily_run(study).extend(contents, range(first, study.plan.panel.rows))
        run, end = self._daily_run(study), study.plan.panel.rows
        if contents.entries and (changed := run.changes_from(contents.entries[-1])):
            notes.append(f"Changed from this day on: {', '.join(changed)}.")
        if missed := len(contents.entries) - known:
            routine.append(f"This run caught up on {counted(missed, 'day')}.")
        return run.extend(contents, range(end, end + 1), (*routine, *notes), (*routine,)), study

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
        contents = run.extend(contents, rows)
        if then is not study:  # it may have bought what today's strategy does not offer
            study = self._study(contents, self.label, self.strategy)
        return contents, study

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
        if not reasons and _other_holdings(study, last):
            reasons.append("Other holdings were given.")
        return " ".join(reasons) or None

    def _again(
        self, stored: Contents, study: Study, revised: Revisions, warnings: list[str]
    ) -> tuple[Contents, Allocation]:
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
            (seen,) = fingerprints(study.plan.panel, range(panel.rows, panel.rows + 1))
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
        study = self._as_stored(contents, study) or study
        if current and _other_holdings(study, entries[-1]):
            warnings.append(_from_other_holdings(study, entries[-1]))
        updated, allocation = self._presented(contents, study, warnings, current)
        return updated if as_of == last else stored, allocation

    def _presented(
        self, contents: Contents, study: Study, warnings: list[str], current: bool
    ) -> tuple[Contents, Allocation]:
        """Label the last entry and, if its data is ``current``, make orders and keep the holdings.

        A first run and a second both come through here, so they give the same answer.
        """
        entry, plan, request = contents.entries[-1], study.plan, self.request
        assets, detail = plan.panel.assets, entry.detail
        assert detail is not None
        day = entry.day._replace(weights=entry.over(assets, entry.day.weights))
        held = None if detail.held is None else entry.over(assets, detail.held)
        same_fit = entry.version == __version__ and entry.snapshot.fit == plan.strategy.fit_identity
        fit = None
        if contents.checkpoint and same_fit:
            fit = load_checkpoint(contents.checkpoint, day.weights).fit
        decision = revisit(plan, fit, Past(outcomes=contents.outcomes), held)
        adjusted, found = decision.adjusted, detail.limits
        if found is None:
            chosen = decision.scope.assets.narrow(day.weights)
            found = limits(decision, chosen, day.risk, day.daily_cost)
        if study.account is not None and current:
            warnings += discrepancies(
                contents.entries[:-1], study.account, study.market, plan.panel
            )
        study = replace(study, context=replace(study.context, settings=entry.settings))
        shares = entry.over(assets, detail.contributions)
        allocation = described(
            study.warned(*warnings), adjusted, day, shares, found, request.horizon, detail.routine
        )
        allocation = replace(
            allocation, model=entry.snapshot.label, risk_free=entry.risk_free, _outdated=not current
        )
        if current and (account := account_for(study, request, held)) is not None:
            orders = orders_for(allocation, study, adjusted, account)
            allocation = with_orders(allocation, study, adjusted, account, orders)
            if study.account is not None:
                fund = as_given(account, orders, adjusted)
                if fund is not None and fund != entry.fund:
                    contents = contents.with_last(replace(entry, fund=fund))
        return contents, replace(allocation, history=history_of(contents, request.lookback))


def _with_corrected_rate(revised: Revisions, last: Entry, study: Study) -> Revisions:
    """A dated series of rates is data too, unlike a constant one, which is a setting."""
    panel = study.plan.panel
    same_day = last.as_of == panel.label(panel.rows - 1)
    if same_day and np.ptp(panel.rates) and abs(panel.rates[-1] - last.risk_free) > 1e-12:
        return replace(revised, changes=(*revised.changes, "The day's risk-free rate changed."))
    return revised


def _other_holdings(study: Study, entry: Entry) -> bool:
    """Whether today's holdings are not those from which the stored portfolio was chosen."""
    if study.account is None:
        return False
    if entry.detail is None or entry.detail.held is None:
        return True
    then = entry.over(study.account.assets, entry.detail.held)
    return bool(np.abs(study.account.weights - then).sum() >= 1e-9)


def _from_other_holdings(study: Study, entry: Entry) -> str:
    """Return a warning, or refuse orders that would break the turnover cap."""
    assert study.account is not None
    target = entry.over(study.account.assets, entry.day.weights)
    turnover, cap = (
        traded(study.plan, target, study.account.weights)[0],
        study.plan.rules.max_turnover,
    )
    finding = (
        f"The portfolio of {entry.as_of} is already stored, and was chosen from other holdings. "
        f"Reaching it from these turns over {turnover:.1%}"
    )
    if cap is not None and turnover > cap + 1e-8:
        raise InputError(
            f"{finding}, above the cap of {cap:.1%}. To choose it from these, add --restate."
        )
    return f"{finding}. To choose it from these, add --restate."
