"""The rules on a portfolio's weights and on its expected return."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from estimators import Array, Index, Mask
from portopt._errors import InputError, suggest
from portopt._wording import counted, percent
from portopt.mandate._constraints import Constraints
from portopt.mandate._rule import (
    DAILY_STEP,
    TOLERANCE,
    DayMarket,
    Kind,
    LinearRule,
    OrderLimits,
    Portfolio,
    Rule,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightBound(LinearRule):
    """A bound on each of the ``assets`` at the positions ``at``."""

    at: Index
    assets: tuple[str, ...]

    def _worst(self, weights: Array) -> int:
        return self.at[(self.sign * weights[self.at]).argmax()]

    def value(self, portfolio: Portfolio) -> float:
        return portfolio.weights[self._worst(portfolio.weights)]

    def subject(self, portfolio: Portfolio) -> str:
        return self.assets[self._worst(portfolio.weights)]

    def constrain(self, limits: Constraints, *_: object) -> Constraints:
        lower, upper = limits.lower.copy(), limits.upper.copy()
        bounds, tighter = (lower, np.maximum) if self.at_least else (upper, np.minimum)
        bounds[self.at] = tighter(bounds[self.at], self.limit)
        return replace(limits, lower=lower, upper=upper)

    def limit_orders(self, orders: OrderLimits) -> None:
        orders.on_each_weight(self, self.at)

    def coefficients(self, limits: Constraints, mean: Array) -> Array:
        return np.bincount(self.at, minlength=limits.size).astype(float)

    def total(self) -> str:
        """Say what the bounds add up to."""
        count, verb = len(self.at), "need" if self.at_least else "can hold only"
        held = f"{count} assets at {percent(self.limit)} {verb} {percent(count * self.limit)}"
        whole = count == len(self.assets)
        return f"{held}; the portfolio must total 100%." if whole else f"{held}."


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedSum(LinearRule):
    """A limit on ``row @ weights``, such as a group's weight."""

    row: Array

    @cached_property
    def scale(self) -> float:
        """The largest coefficient, by which the row is divided for the solvers."""
        return float(np.abs(self.row).max()) or 1.0

    @property
    def step(self) -> float:
        return 1e-6 * self.scale

    def value(self, portfolio: Portfolio) -> float:
        return self.row.dot(portfolio.weights)

    def subject(self, portfolio: Portfolio) -> str:
        return self.name

    def constrain(self, limits: Constraints, *_: object) -> Constraints:
        return with_sums(limits, [self])

    def limit_orders(self, orders: OrderLimits) -> None:
        orders.on_sum(self, self.row)

    def coefficients(self, limits: Constraints, mean: Array) -> Array:
        return limits.pad(self.row)


def with_sums(limits: Constraints, sums: Sequence[WeightedSum]) -> Constraints:
    """Add a row for each rule. Adding them one by one would copy all earlier rows each time."""
    scales = np.array([rule.scale for rule in sums])
    rows = np.array([rule.row for rule in sums]) / scales[:, None]
    ends = np.array([rule.limit for rule in sums]) / scales
    floors = np.array([rule.at_least for rule in sums])
    lower, upper = np.where(floors, ends, -np.inf), np.where(floors, np.inf, ends)
    return limits.with_rows(limits.pad(rows), lower, upper)


class Exposure(WeightedSum):
    unit = "exposure"


class Waived(WeightedSum):
    """The minimum weight of an asset that is not on offer: reported, but not enforced."""

    static = False

    def constrain(self, limits: Constraints, *_: object) -> Constraints:
        return limits

    def limit_orders(self, orders: OrderLimits) -> None:
        """It is not enforced on orders either."""


@dataclass(frozen=True, eq=False)
class MinReturn(LinearRule):
    key: str = "min_return"
    name: str = "expected return"
    at_least: bool = True
    static, near, step = False, 1e-9, DAILY_STEP

    def value(self, portfolio: Portfolio) -> float | None:
        return portfolio.expected_return

    def constrain(self, limits: Constraints, _: object, mean: Array | None) -> Constraints:
        return limits if mean is None else limits.with_floor(mean, self.limit)

    def limit_orders(self, orders: OrderLimits) -> None:
        """Orders do not keep the floor: rounding moves a mean far less than its own error."""

    def coefficients(self, limits: Constraints, mean: Array) -> Array:
        return limits.gain(mean)

    def reach(self, value: float) -> str:
        return f"The highest reachable return is {percent(value)} a day."

    def __str__(self) -> str:
        return f"{self.name} at least {percent(self.limit)} a day ({self.key})"


def _holdings(portfolio: Portfolio, cash: int | None) -> Mask:
    return (portfolio.weights > TOLERANCE) & (np.arange(len(portfolio.weights)) != cash)


@dataclass(frozen=True, eq=False)
class MaxAssets(Rule):
    key: str = "max_assets"
    name: str = "the number of holdings"
    cash: int | None = None
    kind, unit = Kind.CARDINALITY, "count"

    def value(self, portfolio: Portfolio) -> float:
        return int(np.count_nonzero(_holdings(portfolio, self.cash)))

    def subject(self, portfolio: Portfolio) -> str:
        return "assets held"

    def constrain(self, limits: Constraints, *_: object) -> Constraints:
        return replace(limits, max_assets=int(self.limit))

    def limit_orders(self, orders: OrderLimits) -> None:
        orders.on_count(self)

    def __str__(self) -> str:
        return f"at most {counted(int(self.limit), 'asset')} ({self.key})"


@dataclass(frozen=True, eq=False, kw_only=True)
class MinPosition(Rule):
    assets: tuple[str, ...]
    key: str = "min_position"
    name: str = "each holding"
    cash: int | None = None
    at_least: bool = True
    kind = Kind.CARDINALITY

    def value(self, portfolio: Portfolio) -> float | None:
        return min(portfolio.weights[_holdings(portfolio, self.cash)].tolist(), default=None)

    def subject(self, portfolio: Portfolio) -> str:
        return self.assets[(portfolio.weights == self.value(portfolio)).argmax()]

    def constrain(self, limits: Constraints, *_: object) -> Constraints:
        return replace(limits, min_position=self.limit)

    def limit_orders(self, orders: OrderLimits) -> None:
        orders.on_each_holding(self)


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorExposure(Exposure):
    """A limit on the beta to a ``factor``. Its ``row`` is empty until `for_day` fills it."""

    factor: str
    static = False

    def for_day(self, market: DayMarket) -> Self:
        table, model = self.key.rpartition(".")[0], market.factors
        if model is None:
            raise InputError(
                f"Mandate table {table} needs a factor model for its betas. Use --model factor-t "
                "or factor-normal, or give `loadings`."
            )
        if self.factor not in model.names:
            raise InputError(
                f"Mandate table {table} names the factor {self.factor!r}, which the model does not "
                f"have. {suggest(self.factor, model.names)} --factors gives others."
            )
        return replace(self, row=model.betas[:, model.names.index(self.factor)])
