"""The one place that is asked what was known on a day.

Every input that can change is a table with a row for each day to forecast, in which row t holds
what was known at the close before t. A constant is such a table with one row repeated.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators import Array, Mask
from portopt._errors import InputError
from portopt._wording import listed
from portopt.account import Liquidity
from portopt.data import Securities
from portopt.inputs._panel import MIN_ROWS, Panel
from portopt.inputs._universe import Subset, Universe
from portopt.inputs._volumes import Volumes
from portopt.mandate import Rulebook, compile_mandate
from portopt.risk import View

if TYPE_CHECKING:
    from portopt.mandate.schema import Mandate

#: A window of under a year says little of a 99% VaR.
_YOUNG_ROWS = 250
#: The rulebooks that are kept: the day's, and those of what is held and of what orders lead to.
_KEPT_RULEBOOKS = 3


def every_day(weights: Array, panel: Panel) -> Array:
    """Return a constant as a dated input."""
    return np.broadcast_to(weights, (panel.rows + 1, len(weights)))


class Benchmark(NamedTuple):
    """What a strategy is compared with.

    Attributes
    ----------
    weights : ndarray, shape (T + 1, S)
        Over `Inputs.series`. A benchmark that is only a price series has all its weight in that.
    is_origin : bool
        Whether VaR is of the return in excess of the benchmark's.
    implies_means : bool
        Whether the expected returns are those at which it is optimal.
    """

    name: str
    weights: Array
    is_origin: bool = False
    implies_means: bool = False

    @property
    def sways_choice(self) -> bool:
        """Otherwise it is only compared with, and the model need not cover it."""
        return self.is_origin or self.implies_means

    @property
    def members(self) -> Mask:
        return self.weights.max(axis=0) > 0


@dataclass(frozen=True, eq=False)
class Inputs:
    """All of a strategy's inputs, for all days. Whatever decides a day sees them only through `on`.

    Attributes
    ----------
    panel : Panel
        The N assets. Weights, accounts and rules cover these.
    series : Panel
        The S series that a model can cover: the assets and then, if the benchmark is only a price
        series, that. Otherwise it is ``panel`` itself.
    limits : mapping
        The keys of a mandate that options set in its place.
    fixed_weights : ndarray, shape (T + 1, N), optional
        The weights to hold in place of optimising; NaN before the first. What they leave of 1 is
        cash that earns nothing, and likewise for the reference and the benchmark.
    reference : ndarray, shape (T + 1, S), optional
        The portfolio whose VaR limits the fund's.
    volumes : Volumes, optional
        Given if the mandate needs them.
    """

    panel: Panel
    series: Panel
    mandate: "Mandate | None" = None
    limits: Mapping[str, float | None] = field(default_factory=dict)
    securities: Securities | None = None
    views: Sequence[View] = ()
    fixed_weights: Array | None = None
    benchmark: Benchmark | None = None
    reference: Array | None = None
    volumes: Volumes | None = None
    _rulebooks: dict[bytes, Rulebook] = field(default_factory=dict, init=False)

    def on(self, row: int) -> "DayInputs":
        return DayInputs(self, row)

    @cached_property
    def rules(self) -> Rulebook:
        """The mandate over all the assets, as yet without any day's market."""
        return compile_mandate(self.mandate, self.panel.assets, self.limits, self.securities)

    def _rules_for(self, assets: Subset) -> Rulebook:
        if assets.key not in self._rulebooks:
            if len(self._rulebooks) == _KEPT_RULEBOOKS:
                del self._rulebooks[next(iter(self._rulebooks))]
            rules = compile_mandate(self.mandate, assets.names, self.limits, self.securities)
            self._rulebooks[assets.key] = rules
        return self._rulebooks[assets.key]

    @cached_property
    def all_assets(self) -> Subset:
        return Subset(self.panel, np.ones(len(self.panel.assets), dtype=bool))

    def over_series(self, values: Any) -> Any:
        """Extend values of the assets, in the last axis, with none for any other series."""
        if self.series is self.panel:
            return values
        return np.concatenate((values, np.zeros_like(values[..., :1])), axis=-1)

    @cached_property
    def offered(self) -> Mask:
        """Whether each asset may be chosen on each row, shape (T + 1, N)."""
        eligible = self.panel.eligible | self.panel.is_cash
        return eligible if self.fixed_weights is None else eligible | (self.fixed_weights > 0)

    @cached_property
    def modelled(self) -> Mask:
        """The series that the model covers on each row, shape (T + 1, S).

        All share one window, so a fixed weight in a very young asset is left to a cautious proxy.
        """
        panel, covered = self.panel, self.offered & ~self.panel.is_cash
        if self.fixed_weights is not None and not panel.complete:
            young = np.arange(panel.rows + 1)[:, None] - panel.first < _YOUNG_ROWS
            young &= ~panel.eligible & panel.eligible.any(axis=1, keepdims=True)
            covered = covered & ~young
        covered = self.over_series(covered)
        if self.benchmark is not None and self.benchmark.sways_choice:
            covered = covered | (self.benchmark.weights > 0)
        return covered

    @cached_property
    def modelled_key(self) -> list[Any]:
        """Equal, on the same market data, for inputs that show a model the same series each day."""
        covered = np.packbits(self.modelled[MIN_ROWS:]).tobytes().hex()
        beyond_assets = self.series.returns[:, len(self.panel.assets) :].tobytes().hex()
        return [self.series.assets, covered, beyond_assets]

    @property
    def benchmark_weights(self) -> Array | None:
        """The benchmark over the assets, shape (T + 1, N); None if it is only a price series."""
        if self.benchmark is None or self.series is not self.panel:
            return None
        return self.benchmark.weights

    def benchmark_return(self, row: int) -> float:
        """Return an outcome, which is no input to that row; NaN for the day to come."""
        if self.benchmark is None or row == self.panel.rows:
            return np.nan
        return float(self.benchmark.weights[row].dot(self.series.returns[row]))

    def first_row(self) -> int:
        """Return the default first row to forecast: once all that is measured has some history."""
        panel, fixed = self.series, self.fixed_weights
        needed = [] if self.reference is None else [self.reference.any(axis=0)]
        if self.benchmark is not None:
            needed.append(self.benchmark.members)
        if fixed is not None and (fixed == fixed[-1]).all():
            needed.append(self.over_series(fixed[-1] > 0))
        listed = max((int(panel.first[members].max()) for members in needed), default=0)
        start = listed + panel.default_start(panel.rows - listed)
        return start if fixed is None else max(start, int(np.isnan(fixed[:, 0]).sum()))


class DayInputs:
    """What was known at the close before one ``row``, which is the day to forecast.

    Models, rules and solvers are given this and nothing else of the data. It leads back to
    `earlier` days, and never to a later one.

    Attributes
    ----------
    rate : float
        The risk-free rate for the day.
    is_next : bool
        Whether this is the day after the data, for which real orders are made.
    all_trading : bool
        If true, no asset is young, halted or without a price, which spares the checks for those.
    """

    __slots__ = ("_inputs", "_panel", "all_trading", "is_next", "rate", "row")

    def __init__(self, inputs: Inputs, row: int) -> None:
        self._inputs = inputs
        self._panel = panel = inputs.panel
        self.row, self.rate = row, panel.rates.item(row - 1)
        self.is_next, self.all_trading = row == panel.rows, panel.all_trading[row]

    def earlier(self, days: int) -> "DayInputs":
        assert days >= 0, "a day cannot serve a later one"
        return DayInputs(self._inputs, self.row - days) if days else self

    # The assets.

    @property
    def all_assets(self) -> Subset:
        return self._inputs.all_assets

    def assets(self, mask: Mask) -> Subset:
        return Subset(self._panel, mask)

    def named(self, mask: Mask) -> str:
        return self._panel.named(mask)

    @property
    def is_cash(self) -> Mask:
        return self._panel.is_cash

    @property
    def barred(self) -> Mask:
        """The assets that may be held and sold, but are not on offer."""
        return self._panel.barred

    @property
    def eligible(self) -> Mask:
        """The assets on offer that have enough history, and a recent price."""
        return self._panel.eligible[self.row]

    @property
    def offered(self) -> Mask:
        """The assets that may be chosen: the eligible ones, any cash, and any fixed weights."""
        return self._inputs.offered[self.row]

    @property
    def days_without_price(self) -> NDArray[np.int32]:
        return self._panel.days_without_price[self.row]

    @property
    def last_returns(self) -> Array:
        return self._panel.returns[self.row - 1]

    # The series that a model can cover.

    @property
    def periods_per_year(self) -> int:
        return self._panel.periods_per_year

    @property
    def past_returns(self) -> Array:
        """Of each series on all earlier rows, shape (row, S); no move where it had no price."""
        return self._inputs.series.returns[: self.row]

    @property
    def past_priced(self) -> Mask:
        return self._inputs.series.priced[: self.row]

    @property
    def modelled(self) -> Mask:
        return self._inputs.modelled[self.row]

    def over_series(self, values: Any) -> Any:
        return self._inputs.over_series(values)

    def universe(self, mask: Mask) -> Universe:
        """Return the series in ``mask``, or raise if they have too little history in common."""
        return Universe(self._inputs.series, mask, self.row)

    def universe_named(self, names: tuple[str, ...]) -> Universe | None:
        """Return the series that an earlier run modelled, if the data still has them in order."""
        series = self._inputs.series
        mask = np.isin(series.assets, names)
        same = tuple(compress(series.assets, mask)) == names
        enough = same and self.row - series.first[mask].max() >= MIN_ROWS
        return self.universe(mask) if enough else None

    # The manager's inputs.

    @property
    def views(self) -> Sequence[View]:
        return self._inputs.views

    @property
    def fixed_weights(self) -> Array | None:
        table = self._inputs.fixed_weights
        return None if table is None else table[self.row]

    @property
    def reference(self) -> Array | None:
        table = self._inputs.reference
        return None if table is None else table[self.row]

    @property
    def benchmark(self) -> Benchmark | None:
        """The benchmark with the day's weights, shape (S,)."""
        benchmark = self._inputs.benchmark
        return benchmark and benchmark._replace(weights=benchmark.weights[self.row])

    def rules(self, assets: Subset | None = None) -> Rulebook:
        """Return the mandate over ``assets``, by default all. It has yet to be given `for_day`."""
        return (
            self._inputs.rules
            if assets is None or assets.whole
            else self._inputs._rules_for(assets)
        )

    def liquidity(self, invested: float | None, held: Array) -> Liquidity | None:
        """Return how a fund of that size stands to its markets, if a cost or a rule asks."""
        inputs = self._inputs
        if not inputs.rules.needs_liquidity:
            return None
        if not invested:
            assert inputs.mandate is not None
            keys = inputs.mandate._stated("min_fee", "impact", "max_volume_share")
            raise InputError(
                f"The fund's size is needed for {listed(keys)}. Give it with --value, as in 1e7."
            )
        if inputs.volumes is None:
            return Liquidity(invested, np.full(len(held), np.inf), np.zeros(len(held)))
        return inputs.volumes.on(self.row, invested, self.offered | (held > 0))
