"""The rules that a mandate can state."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from estimators import Array, Index, Mask
from estimators.covariance import FactorMatrix
from portopt._errors import InputError, suggest
from portopt._wording import counted, percent
from portopt.account import Position
from portopt.mandate._constraints import Constraints
from portopt.mandate._rule import TOLERANCE, Kind, LinearRule, Portfolio, Rule

#: The `Rule.step` of a daily return or VaR.
_DAILY_STEP = 1e-8
#: A turnover this small is an error of floating point.
_NOISE = 1e-14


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
    """A limit on ``row @ weights``, such as a group's weight.

    Orders have no cash among their assets, so there ``on_cash`` is its coefficient.
    """

    row: Array
    on_cash: float = 0.0

    @cached_property
    def scale(self) -> float:
        """The largest coefficient, by which the row is divided for the solvers."""
        return float(np.abs(self.row).max()) or 1.0

    @property
    def step(self) -> float:
        return 1e-6 * self.scale

    def value(self, portfolio: Portfolio) -> float:
        weights, cash = portfolio.weights, portfolio.cash
        if not self.on_cash:
            return self.row.dot(weights)
        return self.row.dot(weights) + self.on_cash * (1 - weights.sum() if cash is None else cash)

    def subject(self, portfolio: Portfolio) -> str:
        return self.name

    def constrain(self, limits: Constraints, *_: object) -> Constraints:
        ends = (self.limit, np.inf) if self.at_least else (-np.inf, self.limit)
        row, ends = self.row - self.on_cash, (ends[0] - self.on_cash, ends[1] - self.on_cash)
        return limits.with_rows(limits.pad(row / self.scale), *(end / self.scale for end in ends))

    def coefficients(self, limits: Constraints, mean: Array) -> Array:
        return limits.pad(self.row)


class Exposure(WeightedSum):
    unit = "exposure"


class Waived(WeightedSum):
    """The minimum weight of an asset that is not on offer: reported, but not enforced."""

    static = False

    def constrain(self, limits: Constraints, *_: object) -> Constraints:
        return limits


@dataclass(frozen=True, eq=False)
class MaxTurnover(LinearRule):
    key: str = "max_turnover"
    name: str = "turnover"
    static = False

    def value(self, portfolio: Portfolio) -> float | None:
        return portfolio.turnover

    def applied(self, least_turnover: float) -> Self:
        return replace(self, limit=least_turnover) if least_turnover > self.limit + _NOISE else self

    def constrain(self, limits: Constraints, position: Position | None, _: object) -> Constraints:
        if position is None:
            return limits
        if limits.held is None:
            limits = limits.with_trading(position.weights)
        cap, traded = self.applied(position.least_turnover()).limit, self.coefficients(limits)
        most = cap + position.uncounted() - position.sold
        limits = limits.with_rows(traded, -np.inf, max(most, 0.0))
        if not (side := position.flow_side):
            return limits
        # The trades against the flow are half of all trades, less the net of those with it.
        signed = side * traded[limits.assets :]
        most = 2 * cap - signed.dot(position.weights) - (1 + side) * position.sold
        return limits.with_rows(traded - limits.pad(signed), -np.inf, most)

    def coefficients(self, limits: Constraints, mean: Array | None = None) -> Array:
        return np.append(np.zeros(limits.assets), np.arange(limits.assets) != limits.cash)

    def reach(self, value: float) -> str:
        return f"The least turnover that would do is {percent(value)}."


@dataclass(frozen=True, eq=False)
class MinReturn(LinearRule):
    key: str = "min_return"
    name: str = "expected return"
    at_least: bool = True
    static, near, step = False, 1e-9, _DAILY_STEP

    def value(self, portfolio: Portfolio) -> float | None:
        return portfolio.expected_return

    def constrain(self, limits: Constraints, _: object, mean: Array | None) -> Constraints:
        return limits if mean is None else limits.with_floor(mean, self.limit)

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


@dataclass(frozen=True, eq=False)
class MaxVar(Rule):
    """VaR is not linear, so a solver is handed this cap beside the constraints."""

    key: str = "max_var"
    name: str = "VaR"
    days: int = 1
    kind, static, step = Kind.VAR, False, _DAILY_STEP

    @property
    def near(self) -> float:
        return 1e-4 * abs(self.limit)

    def value(self, portfolio: Portfolio) -> float | None:
        return portfolio.var

    def subject(self, portfolio: Portfolio) -> str:
        return "" if self.days == 1 else f"VaR {self.period}"

    @property
    def period(self) -> str:
        return "a day" if self.days == 1 else f"over {self.days} days"

    def constrain(self, limits: Constraints, *_: object) -> Constraints:
        return limits


@dataclass(frozen=True, eq=False)
class SearchedCap(MaxVar):
    """A cap on another figure than the daily VaR that a solver sees, such as that over 20 days.

    The engine meets it by tightening the solver's cap, and stops within 1% of it.
    """

    kind = Kind.CALIBRATED_VAR

    @property
    def near(self) -> float:
        return 0.01 * abs(self.limit)


@dataclass(frozen=True, eq=False)
class MaxCalibratedVar(SearchedCap):
    key: str = "max_calibrated_var"

    def value(self, portfolio: Portfolio) -> float | None:
        return portfolio.calibrated_var


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorExposure(Exposure):
    """Its ``row`` is empty until `under` fills it."""

    factor: str
    static = False

    def under(self, model: FactorMatrix | None) -> Self:
        table = self.key.rpartition(".")[0]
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
