"""A strategy bound to data: all that the engine is told."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from estimators import Array, Mask
from portopt._errors import InputError
from portopt._vocabulary import ObjectiveName, Origin
from portopt._wording import listed
from portopt.account import NO_COSTS, Costs, Liquidity, Position
from portopt.data import Securities
from portopt.inputs import MIN_ROWS, Panel, Subset, Volumes
from portopt.mandate import MaxCalibratedVar, MaxVolumeShare, Rulebook
from portopt.risk import RiskModel
from portopt.solvers import Goal
from portopt.strategy import SHARED_LIMITS, Detail, Strategy, describe, digest

#: The name of the panel's last column, where that holds a benchmark given as a series.
BENCHMARK_COLUMN = "(benchmark)"
#: A window of under a year says little of a 99% VaR.
_YOUNG_ROWS = 250


@dataclass(frozen=True, eq=False)
class Plan:
    """Arrays cover all of the panel's assets.

    Attributes
    ----------
    given : ndarray, shape (T + 1, N), optional
        Weights to hold on each row, in place of optimising. What they leave of 1 is cash that
        earns nothing; likewise for a reference and a benchmark.
    position : Position, optional
        What a real fund holds. It replaces the drifted portfolio on the row beyond the data.
    reference, benchmark : ndarray, shape (N,), optional
        The weights of each.
    size : float, optional
        The money that weights are shares of: on a walk's first row, and on the one beyond the data.
    volumes : Volumes, optional
        Given if the mandate needs them.
    """

    label: str
    strategy: Strategy
    panel: Panel
    model: RiskModel
    given: Array | None = None
    position: Position | None = None
    reference: Array | None = None
    benchmark: Array | None = None
    benchmark_name: str | None = None
    securities: Securities | None = None
    size: float | None = None
    volumes: Volumes | None = None
    _last_rules: dict[bytes, Rulebook] = field(default_factory=dict, init=False)

    @cached_property
    def goal(self) -> Goal:
        strategy, point = self.strategy, self.strategy.frontier_point
        return Goal(
            strategy.confidence,
            ObjectiveName(strategy.objective if point is None else ObjectiveName.MIN_VAR),
            from_mean=strategy.var_from == Origin.MEAN,
            exact=strategy.exact,
            point=point,
        )

    @cached_property
    def calibrated_cap(self) -> float | None:
        return self.rules.limit(MaxCalibratedVar)

    @cached_property
    def cap_days(self) -> int:
        return getattr(self.strategy.mandate, "cap_days", 1)

    @cached_property
    def reduces(self) -> bool:
        """Whether to trade towards rules that cannot be met, and not to hold."""
        stated = getattr(self.strategy.mandate, "on_breach", None)
        if stated is not None:
            return stated == "reduce"
        # Under a limit on volume, a breach that takes two days to mend would be held for good.
        return self.calibrated_cap is not None or self.rules.rule(MaxVolumeShare) is not None

    @cached_property
    def relative_to(self) -> Array | None:
        """The benchmark's weights, if VaR is of the return in excess of its own."""
        return self.benchmark if self.strategy.var_from == Origin.BENCHMARK else None

    @cached_property
    def rules(self) -> Rulebook:
        return self._compile(self.panel.assets)

    def rules_for(self, assets: Subset) -> Rulebook:
        if assets.whole:
            return self.rules
        if assets.key not in self._last_rules:
            self._last_rules.clear()
            self._last_rules[assets.key] = self._compile(assets.names)
        return self._last_rules[assets.key]

    def _compile(self, names: tuple[str, ...]) -> Rulebook:
        stated = {name: self.strategy._limit(name) for name in SHARED_LIMITS}
        return Rulebook.compile(self.strategy.mandate, names, stated, self.securities)

    @cached_property
    def needs_size(self) -> bool:
        return self.volumes is not None or not self.rules.costs.proportional

    @cached_property
    def charges(self) -> bool:
        """Whether a day has any cost or size to record."""
        return self.needs_size or not self.rules.costs.free

    def sized(self, position: Position, row: int, growth: float = 1.0) -> Position:
        """Add the liquidity of ``row``, for a fund that has grown by that factor."""
        if not self.needs_size:
            return position
        size, count = position.invested or (self.size and self.size * growth), len(position.weights)
        if not size:
            assert self.strategy.mandate is not None
            keys = self.strategy.mandate._stated("min_fee", "impact", "max_volume_share")
            raise InputError(
                f"The fund's size is needed for {listed(keys)}. Give it with --value, as in 1e7."
            )
        if self.volumes is None:
            liquidity = Liquidity(size, np.full(count, np.inf), np.zeros(count))
        else:
            liquidity = self.volumes.on(row, size, self.offered[row] | (position.weights > 0))
        return position._replace(liquidity=liquidity)

    def trading(self, position: Position | None, weights: Array) -> tuple[float, float]:
        """Return the turnover and the cost of reaching ``weights``. A first portfolio has none."""
        if position is None:
            return 0.0, 0.0
        if self.panel.cash is not None:
            position = position._replace(is_cash=self.panel.is_cash)
        cash = 0.0 if self.given is None else 1 - float(weights.sum())
        cost = sum(self.costs(position, weights)) if self.charges else 0.0
        return position.turnover(weights, cash), cost

    def costs(self, position: Position | None, weights: Array) -> Costs:
        if position is None:
            return NO_COSTS
        return self.rules.costs.given(position.liquidity).by_kind(position.weights, weights)

    @cached_property
    def shown(self) -> slice:
        """The panel's columns that are assets."""
        return slice(-1 if self.panel.assets[-1] == BENCHMARK_COLUMN else None)

    @cached_property
    def offered(self) -> Mask:
        """Whether each asset may be chosen on each row, shape (T + 1, N)."""
        eligible = self.panel.eligible | self.panel.is_cash
        return eligible if self.given is None else eligible | (self.given > 0)

    @cached_property
    def modelled(self) -> Mask:
        """The assets that the model covers on each row.

        All share one window, so a given asset that is very young is left to a cautious proxy.
        """
        panel, covered = self.panel, self.offered & ~self.panel.is_cash
        if self.given is not None and not panel.complete:
            young = np.arange(panel.rows + 1)[:, None] - panel.first < _YOUNG_ROWS
            young &= ~panel.eligible & panel.eligible.any(axis=1, keepdims=True)
            covered = covered & ~young
        if self.benchmark is not None and self.needs_benchmark:
            covered = covered | (self.benchmark > 0)
        return covered

    @property
    def needs_benchmark(self) -> bool:
        """Whether the choice depends on the benchmark, which is otherwise only compared with."""
        return self.relative_to is not None or self.model._needs_benchmark

    @cached_property
    def forecast_key(self) -> str:
        """Equal for plans whose models make the same forecast every day, and can share it."""
        strategy, panel = self.strategy, self.panel
        inputs = (
            strategy.model,
            strategy.expected_returns,
            strategy.risk_free,
            panel.assets,
            strategy.factors,
        )
        covered = np.packbits(self.modelled[MIN_ROWS:]).tobytes().hex()
        series = panel.returns[:, -1].tobytes().hex() if BENCHMARK_COLUMN in panel.assets else ""
        return digest([strategy.fit_identity, describe(inputs, Detail.OBJECTS), covered, series])

    def benchmark_return(self, row: int) -> float:
        """Return NaN without a benchmark, and for the day to come."""
        if self.benchmark is None or row == self.panel.rows:
            return np.nan
        return float(self.benchmark.dot(self.panel.returns[row]))

    def first_row(self) -> int:
        """Return the default first row to forecast: once all that is measured has some history."""
        needed = [x for x in (self.reference, self.benchmark) if x is not None]
        if self.given is not None and (self.given == self.given[-1]).all():
            needed.append(self.given[-1])
        listed = max((int(self.panel.first[weights > 0].max()) for weights in needed), default=0)
        start = listed + self.panel.default_start(self.panel.rows - listed)
        return start if self.given is None else max(start, int(np.isnan(self.given[:, 0]).sum()))
