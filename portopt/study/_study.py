"""A plan with the data behind it, and what was decided in binding the two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from estimators import Array
from portopt._errors import InputError
from portopt.data import MarketData, parse_day
from portopt.engine import Plan
from portopt.inputs import MIN_ROWS
from portopt.results import Context
from portopt.statement import Valuation
from portopt.strategy import check


@dataclass(frozen=True)
class Known:
    """Assets that must be in the market, as a book or a shock has them.

    Attributes
    ----------
    order : sequence of str
        The order to keep to.
    owned : sequence of str
        Held by the strategy, so they can be sold even if they are no longer on offer.
    watched : sequence of str
        Added if the data has them, such as those that the fund last held.
    offered : mapping
        The assets that were on offer, by the day of each run.
    flows_shown : sequence of float
        Flows that were given earlier in the day, and that the holdings now show.
    """

    order: Sequence[str] = ()
    owned: Sequence[str] = ()
    watched: Sequence[str] = ()
    offered: Mapping[str, Sequence[str]] = field(default_factory=dict)
    flows_shown: Sequence[float] = ()


@dataclass(frozen=True, eq=False)
class Study:
    """One strategy bound to a call's data: the ``plan`` for the engine, and what results add to it.

    Attributes
    ----------
    market, series : MarketData
        What lies behind the plan's `Inputs.panel` and `Inputs.series`.
    offered : tuple of str
        The assets to choose from. The market may have more, which are held or compared with.
    labels : tuple
        The assets that results show, under the caller's own labels.
    value, flow : float or None
        The money that weights are shares of, and the money that comes in or goes out.
    valuation : Valuation, optional
        The holdings as they were given. The plan's fund also counts any orders that are still open.
    """

    plan: Plan
    market: MarketData
    series: MarketData
    offered: tuple[str, ...]
    labels: tuple[Any, ...]
    value: float | None
    flow: float | None
    context: Context
    notes: tuple[str, ...]
    valuation: Valuation | None = None

    def row(self, day: Any, side: str) -> int:
        """Return the first row on or after ``day`` (side "left"), or after it ("right")."""
        panel = self.plan.panel
        key = parse_day(day) if panel.dates is not None else check.whole("start", day, 0)
        return int(panel.index.searchsorted(key, side=side))

    def first_forecast(self, start: Any) -> int:
        """Return the row of ``--start``, which must leave some history before it."""
        first = self.row(start, "left")
        if first < MIN_ROWS:
            raise InputError(
                f"Too little history: --start leaves {first} returns before it, and at least "
                f"{MIN_ROWS} are needed. Start after {self.plan.panel.label(MIN_ROWS - 1)}."
            )
        return first

    def by_asset(self, values: Array, name: str) -> pd.Series:
        """Label values that cover the panel's assets."""
        return pd.Series(values, pd.Index(self.labels, name="asset"), name=name)

    def warned(self, *warnings: str) -> "Study":
        context = replace(self.context, warnings=(*self.context.warnings, *warnings))
        return replace(self, context=context)
