"""What every rule can do: measure a portfolio, word itself, and bind solvers and orders."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto
from typing import ClassVar, NamedTuple, Protocol, Self

from estimators import Array, Index
from estimators.covariance import FactorMatrix
from portopt._wording import percent
from portopt.account import Liquidity, Position
from portopt.mandate._constraints import Constraints
from portopt.risk import Risks

#: A rule is breached when it is missed by more than this; less is a solver's rounding.
TOLERANCE = 1e-8
#: The `Rule.step` of a daily return or VaR.
DAILY_STEP = 1e-8


class Kind(IntEnum):
    """What it takes to keep a rule. A solver refuses a kind that it does not know."""

    #: Bounds and rows, which every solver takes.
    LINEAR = auto()
    #: A choice of the assets to hold, and of the issuers that may be large.
    CARDINALITY = auto()
    CONCENTRATION = auto()
    #: A cap on the model's one-day VaR, for which every solver has a fast path.
    VAR = auto()
    #: A cap that the engine meets by searching for the right cap on that VaR.
    SEARCHED = auto()
    #: Any other limit on risk. The conic solver takes its cvxpy form.
    CONIC = auto()


#: The kinds that call for a choice among assets or issuers, and so are not convex.
DISCRETE = frozenset({Kind.CARDINALITY, Kind.CONCENTRATION})


class Portfolio(NamedTuple):
    """What rules judge: weights, and what else is known. A rule on the rest is passed over.

    Attributes
    ----------
    turnover, least_turnover : float
        What reaching the weights takes, and what forced sales alone would take.
    held : ndarray, optional
        The weights before trading.
    expected_return : float, optional
        For one day, net of costs.
    risks : Risks, optional
        The day's measures of risk.
    """

    weights: Array
    turnover: float | None = None
    least_turnover: float = 0.0
    held: Array | None = None
    expected_return: float | None = None
    risks: Risks | None = None


class DayMarket(NamedTuple):
    """What some rules and costs need to know of the day, over the assets that they cover."""

    liquidity: Liquidity | None = None
    factors: FactorMatrix | None = None


class OrderLimits(Protocol):
    """The shapes in which the search for orders can keep a rule. Each rule picks its own."""

    #: The weights that the orders aim at.
    target: Array

    def on_each_weight(self, rule: "Rule", at: Index) -> None: ...
    def on_each_holding(self, rule: "Rule") -> None: ...
    def on_sum(self, rule: "Rule", row: Array) -> None: ...
    def on_turnover(self, rule: "Rule") -> None: ...
    def on_count(self, rule: "Rule") -> None: ...
    def on_risk(self, rule: "Rule") -> None: ...

    def net_of_costs(self) -> "OrderLimits":
        """Return the same, for caps that must also hold of what is left once costs are paid."""


class Limit(NamedTuple):
    """One rule, and the portfolio's value under it.

    Attributes
    ----------
    rule : str
        The mandate's key, such as ``groups.bonds.max``.
    binding : bool
        Whether the value is at the limit. A breached rule does not bind.
    subject : str
        What the value is of: a group, an exposure, or the asset that stands worst.
    shadow_price : float, optional
        What the objective gains for each unit by which a binding rule is loosened.
    side, unit : str
        ``min`` or ``max``, and ``fraction``, ``count``, ``number`` or ``exposure``.
    """

    rule: str
    limit: float
    value: float
    breached: bool
    binding: bool
    subject: str
    shadow_price: float | None
    side: str
    unit: str


def allowance(limit: float) -> float:
    """Return by how much ``limit`` may be missed. An exposure can be in any unit."""
    return TOLERANCE * max(1.0, abs(limit))


def show(number: float, unit: str) -> str:
    return percent(number) if unit == "fraction" else f"{number:.4g}"


@dataclass(frozen=True, eq=False)
class Rule(ABC):
    """One limit of a mandate, over one list of assets.

    A rule is the only place that knows its formula. It measures a portfolio (`value`), adds itself
    to a solver's constraints (`constrain`), and tells the search for orders how to keep it
    (`limit_orders`). The table of limits, breaches, shadow prices and messages all follow.

    Under the mandate's ``key``, what is called ``name`` is at most ``limit``, or ``at_least`` that.
    """

    limit: float
    key: str
    name: str
    at_least: bool = False
    #: What messages call the limit.
    limit_name: str = field(default="its limit", kw_only=True)

    unit: ClassVar[str] = "fraction"
    #: Whether its constraints depend on neither the position nor the forecast.
    static: ClassVar[bool] = True

    @property
    @abstractmethod
    def kind(self) -> Kind: ...

    @abstractmethod
    def value(self, portfolio: Portfolio) -> float | None:
        """Measure ``portfolio``, or return None if the rule does not apply to it."""

    @abstractmethod
    def constrain(
        self, limits: Constraints, position: Position | None, mean: Array | None
    ) -> Constraints:
        """Add the rule to ``limits``, for trading from ``position`` with these expected returns."""

    @abstractmethod
    def limit_orders(self, orders: OrderLimits) -> None:
        """Have the ``orders`` keep the rule."""

    def for_day(self, market: DayMarket) -> Self:
        """Return the rule with what it needs of the day's market."""
        return self

    def subject(self, portfolio: Portfolio) -> str:
        """Name what `value` is of, where the key does not say."""
        return ""

    def applied(self, least_turnover: float) -> Self:
        """Return the rule as it applies where forced sales take that much turnover."""
        return self

    @property
    def sign(self) -> int:
        """The factor that turns the rule into a cap."""
        return -1 if self.at_least else 1

    @property
    def near(self) -> float:
        """The rule binds when the portfolio is this close to it."""
        return 1e-7 * max(1.0, abs(self.limit))

    @property
    def step(self) -> float:
        """By how much the rule is loosened to find its shadow price."""
        return 1e-6

    def loosened(self) -> Self:
        return replace(self, limit=self.limit + self.sign * self.step)

    def judge(self, portfolio: Portfolio) -> Limit | None:
        value = self.value(portfolio)
        if value is None or math.isnan(value):
            return None
        limit, value = float(self.applied(portfolio.least_turnover).limit), float(value)
        room = self.sign * (limit - value)
        breached = room < -allowance(limit)
        binding, side = not breached and room <= self.near, "min" if self.at_least else "max"
        subject = self.subject(portfolio)
        return Limit(self.key, limit, value, breached, binding, subject, None, side, self.unit)

    def show(self, number: float) -> str:
        return show(number, self.unit)

    def __str__(self) -> str:
        side = "at least" if self.at_least else "at most"
        return f"{self.name} {side} {self.show(self.limit)} ({self.key})"


@dataclass(frozen=True, eq=False)
class LinearRule(Rule):
    """A rule that is linear in the weights and the trades, which every solver therefore keeps."""

    kind = Kind.LINEAR

    @abstractmethod
    def coefficients(self, limits: Constraints, mean: Array) -> Array:
        """Return c such that ``c @ x`` rises with `value`."""

    def reach(self, value: float) -> str:
        """Say that the other rules let no portfolio come nearer than ``value``."""
        word = "most" if self.at_least else "least"
        return f"The {word} reachable for {self.name} is {self.show(value)}."
