"""Compares today's holdings with what the book's last orders should have left."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import pandas as pd

from portopt._wording import listed
from portopt.account import Account
from portopt.book._open_orders import growth_since
from portopt.book._records import Entry, StatementRecord
from portopt.inputs import Panel
from portopt.statement import Check, Outcome
from portopt.study import Study

#: Weights that are further than this from those expected are not explained by rounding.
_WEIGHT_SLACK = 0.01
#: Income and fees move the value by less than this share of it, and fills by less than the second
#: share of what was traded.
_VALUE_SLACK, _FILL_SLACK = 0.005, 0.01
#: A price or a count of units that changes by a larger log factor may have been split.
_SMALLEST_SPLIT = 0.17
#: A flow that comes again in the same amount may be a regular one, up to this share of the fund.
_REGULAR_FLOW = 0.02
_ACCEPT = "If all is as it should be, add --restate to accept the holdings."


@dataclass(frozen=True, eq=False)
class Expected:
    """What ``entry``, which has holdings, leads the book to expect of today's ``fund``."""

    entry: Entry
    fund: Account
    panel: Panel
    #: Whether today's holdings give the fund's value themselves, as weights do not.
    in_money: bool

    @classmethod
    def after(cls, entries: Sequence[Entry], study: Study) -> "Expected | None":
        """Return what follows from the last live run among ``entries``, if it had holdings."""
        last = next((entry for entry in reversed(entries) if not entry.reconstructed), None)
        if last is None or last.statement is None or not (study.plan.fund and study.valuation):
            return None
        return cls(last, study.plan.fund, study.plan.panel, study.valuation.in_money)

    @property
    def _then(self) -> StatementRecord:
        assert self.entry.statement is not None
        return self.entry.statement

    @property
    def _value_then(self) -> float:
        assert self._then.value is not None
        return self._then.value

    @cached_property
    def _assets(self) -> pd.DataFrame:
        """By asset: the units and weights before the orders, after them and now, and the prices."""
        then, fund, panel = self._then, self.fund, self.panel
        assert self.entry.fund is not None
        now = {"units": fund.units, "weight": fund.weights, "price": fund.prices}
        now["growth"] = growth_since(self.entry, panel)
        stored = {
            "units_before": then.units,
            "units_after": then.expected_units,
            "weight_before": self.entry.fund.weights,
            "weight_after": then.expected_weights,
            "price_before": then.prices,
        }
        names = list(dict.fromkeys((*panel.assets, *then.expected_weights)))
        columns = {key: pd.Series(x, panel.assets) for key, x in now.items()} | stored
        absent = {"growth": 1.0, "price": np.nan, "price_before": np.nan}
        table = pd.DataFrame(
            {
                key: pd.Series(x, dtype=float).reindex(names, fill_value=absent.get(key, 0.0))
                for key, x in columns.items()
            }
        )
        # A split, or a dividend, changes the price by more than the return.
        table["rescaled"] = table["price_before"] * table["growth"] / table["price"]
        split = np.abs(np.log(table["rescaled"])) > _SMALLEST_SPLIT
        due = table["units_after"] * table["rescaled"]
        table["split_booked"] = split & ((table["units"] - due).abs() <= 1 + 0.02 * due)
        return table.drop(np.array(panel.assets)[panel.is_cash])

    @cached_property
    def _in_money(self) -> bool:
        return self._then.value is not None and self.in_money

    @cached_property
    def _worth_after(self) -> pd.Series:
        weights, buffer = self._assets["weight_after"], self.entry.snapshot.cash_buffer
        account = Account(weights.to_numpy(), self._value_then, cash_buffer=buffer)
        return pd.Series(account.worth, weights.index)

    @cached_property
    def _cash_left(self) -> float:
        stored = self._then.cash_left  # which release 0.2.0 did not keep
        return self._value_then - self._worth_after.sum() if stored is None else stored

    @cached_property
    def _gap(self) -> float:
        """The fund before today's flow, less what the orders left as it has moved since."""
        left = Account.holding(self._worth_after.to_numpy(), self._cash_left)
        expected = left.after_returns(self._assets["growth"].to_numpy() - 1).value
        assert self.fund.value is not None and expected is not None
        return self.fund.value - self.fund.flow - expected

    @cached_property
    def _slack(self) -> float:
        """Orders may have been filled at any price since, or not at all."""
        assets, then = self._assets, self._then
        traded = (
            self._worth_after - assets["weight_before"] * (self._value_then - then.flow)
        ).abs()
        moves = (assets["growth"] - 1).abs()
        # A value without units may be of the day before.
        dated = self._worth_after * assets["units"].isna()
        return _VALUE_SLACK * self._value_then + traded @ (moves + _FILL_SLACK) + dated @ moves

    @property
    def _flows(self) -> list[float]:
        """The flows that were given on the entry's day, in order."""
        return [*self._then.flows_shown, *filter(None, [self._then.flow])]

    @property
    def _repeats_flow(self) -> bool:
        return self.fund.flow in self._flows

    def flows_shown(self) -> list[float]:
        """Return the flows given on the entry's day that holdings of that same day now show."""
        if not self._in_money:
            return []
        flows = self._flows
        assert self.fund.value is not None
        unchanged = self._value_then - self._then.flow - self.fund.value + self.fund.flow
        if self._then.flow and abs(unchanged) < 0.01:
            return flows[:-1]
        # The gap is what is missing of the latest flows.
        gaps = [abs(self._gap + sum(flows[count:])) for count in range(len(flows) + 1)]
        return flows[: int(np.argmin(gaps))] if min(gaps) <= self._slack else []

    def unexplained(self, shown: Sequence[float]) -> float | None:
        """Return the value that came or went without a flow, beside those ``shown`` today."""
        if not self._in_money:
            return None
        gap = self._gap - sum(shown)
        if self._repeats_flow and abs(gap + self.fund.flow) <= self._slack:
            return 0.0  # it is given again because it has yet to be paid
        if gap < 0:  # negative cash is how holdings state a redemption
            gap = min(gap - min(self.fund.cash or 0.0, 0.0), 0.0)
        return gap if abs(gap) > self._slack else 0.0

    def checks(self, shown: Sequence[float]) -> list[Check]:
        value = self.unexplained(shown)
        found = [*self._splits(), *self._sizes()]
        return found if value is None else [*found, *self._flow(value), self._value(value)]

    def _sizes(self) -> Iterator[Check]:
        assets, found = self._assets, []
        grown = assets["weight_after"] * assets["growth"]
        shares = assets.assign(
            now=assets["weight"] / assets["weight"].sum(), due=grown / grown.sum()
        )
        for x in shares.itertuples():
            if np.isfinite(x.units + x.units_after):
                differ = abs(x.units - x.units_after) > 1e-6 * max(x.units_after, 1.0)
                if differ and not x.split_booked:
                    found.append(
                        f"{x.Index} is {x.units:,.10g} units against {x.units_after:,.10g}"
                    )
            elif abs(x.now - x.due) > _WEIGHT_SLACK:
                found.append(f"{x.Index} is {x.now:.1%} against {x.due:.1%}")
        due = f"those of {self.entry.as_of} plus that day's orders"
        if not found:
            yield Check("book units", Outcome.AGREES, f"The holdings are {due}.")
            return
        detail = (
            f"The holdings differ from {due}: {listed(found, 6)}. Look for a trade that was not "
            "done, or a split. Today's orders start from the holdings as given."
        )
        yield Check("book units", Outcome.DOUBT, detail)

    def _splits(self) -> Iterator[Check]:
        """A split changes the units, and the price against its returns, by one factor."""
        if not self._in_money:
            return
        as_of, assets = self.entry.as_of, self._assets
        held = assets[(assets["units"] > 0) & (assets["units_after"] > 0) & (assets["price"] > 0)]
        for x in held.itertuples():
            more, rescaled = x.units / x.units_after, x.rescaled
            moved = x.units * x.price - self._worth_after[x.Index] * x.growth
            # A trade is paid for, and a corrected price is seldom off by a simple ratio.
            unpaid = abs(self._gap - moved) < abs(moved) / 2
            if abs(np.log(rescaled)) > _SMALLEST_SPLIT:
                same = x.units in (x.units_before, x.units_after) or abs(np.log(more)) < 0.05
                if same and not x.split_booked and _is_split_ratio(rescaled):
                    detail = (
                        f"The price of {as_of} has been rescaled, but not the units held: "
                        f"{x.Index} by {rescaled:.3g} to 1. Book the split in the holdings. "
                        f"{_ACCEPT}"
                    )
                    yield Check("book splits", Outcome.BREAK, detail)
            elif abs(np.log(more)) > _SMALLEST_SPLIT and x.units != x.units_before:
                opposite = abs(np.log(more * x.growth)) < abs(np.log(more)) / 2.5
                if opposite and (unpaid or _is_split_ratio(more)):
                    detail = (
                        f"{x.Index} has {more:.3g} times the units that the orders of {as_of} "
                        f"left, and a return of {x.growth - 1:+.1%} since, so its price is "
                        f"unadjusted for a split. Give prices that are adjusted for it. {_ACCEPT}"
                    )
                    yield Check("book splits", Outcome.BREAK, detail)

    def _flow(self, unexplained: float) -> Iterator[Check]:
        flow, as_of = self.fund.flow, self.entry.as_of
        remedy = "Leave out --flow or, if it is another flow, enter it in the holdings' cash."
        if unexplained and abs(unexplained - flow) <= min(self._slack, abs(flow) / 4):
            detail = (
                f"The holdings have changed by {unexplained:+,.0f} since {as_of}, so they show the "
                f"flow of {flow:+,.2f} already. {remedy}"
            )
            yield Check("book flow", Outcome.BREAK, detail)
        if self._repeats_flow and abs(self._gap) < abs(self._gap + flow):
            large = abs(flow) > _REGULAR_FLOW * self._value_then
            detail = f"A flow of {flow:+,.2f} was taken on {as_of} already. {remedy}"
            yield Check("book flow", Outcome.BREAK if large else Outcome.DOUBT, detail)

    def _value(self, unexplained: float) -> Check:
        left = f"what the orders of {self.entry.as_of} left"
        if not unexplained:
            return Check(
                "book value", Outcome.AGREES, f"The fund is worth {left}, at today's prices."
            )
        if unexplained < 0:
            detail = (
                f"The fund is {-unexplained:,.0f} below {left}, and no flow explains it. Look for "
                "a missing row, a dividend that is not yet paid, or a redemption not entered."
            )
        else:
            in_cash = (self.fund.cash or 0.0) - self._cash_left > unexplained / 2
            detail = (
                f"The {'cash' if in_cash else 'fund'} is {unexplained:,.0f} above {left}, and is "
                "invested as a subscription. If it is owed, as for a redemption, add a row "
                "'Redemptions payable' to the holdings, and run again."
            )
        return Check("book value", Outcome.DOUBT, detail)


def _is_split_ratio(ratio: float) -> bool:
    """Whether this is the ratio of a usual split, such as 3 for 2 or 1 for 10."""
    ratio = max(ratio, 1 / ratio)
    return abs(Fraction(ratio).limit_denominator(4) / ratio - 1) < 0.003
