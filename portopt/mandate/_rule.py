"""What every rule can do: measure a portfolio, word itself, and give its constraints."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto
from typing import ClassVar, NamedTuple, Self

from estimators import Array
from portopt._wording import percent
from portopt.account import Position
from portopt.mandate._constraints import Constraints

#: A rule is breached when it is missed by more than this; less is a solver's rounding.
TOLERANCE = 1e-8


class Kind(IntEnum):
    """What it takes to keep a rule. A solver refuses a kind that it does not know."""

    LINEAR = auto()
    CARDINALITY = auto()
    VAR = auto()
    CALIBRATED_VAR = auto()
    CONCENTRATION = auto()


#: The kinds that call for a choice among assets or issuers, and so are not convex.
DISCRETE = frozenset({Kind.CARDINALITY, Kind.CONCENTRATION})


class Portfolio(NamedTuple):
    """Weights, and those of their daily figures that are known. A rule on another is passed over.

    ``least_turnover`` is what forced sales take, and ``expected_return`` is net of costs.
    The VaRs are over the days of their caps, and ``held`` are the weights before trading.
    ``participation`` is the share of its asset's usual daily volume that each trade takes.
    """

    weights: Array
    turnover: float | None = None
    least_turnover: float = 0.0
    var: float | None = None
    calibrated_var: float | None = None
    expected_return: float | None = None
    participation: Array | None = None
    held: Array | None = None
    #: What orders leave in cash, where that is not among the weights; by default the rest of 1.
    cash: float | None = None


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
        ``min`` or ``max``, and ``fraction``, ``count`` or ``exposure``.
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
    """By the mandate's ``key``, what is called ``name`` is at most or ``at_least`` ``limit``."""

    limit: float
    key: str
    name: str
    at_least: bool = False
    #: What messages call the limit.
    limit_name: str = field(default="its limit", kw_only=True)

    kind: ClassVar[Kind]
    unit: ClassVar[str] = "fraction"
    #: Whether its constraints depend on neither the position nor the forecast.
    static: ClassVar[bool] = True

    @abstractmethod
    def value(self, portfolio: Portfolio) -> float | None:
        """Measure ``portfolio``, or return None if the rule does not apply to it."""

    @abstractmethod
    def constrain(
        self, limits: Constraints, position: Position | None, mean: Array | None
    ) -> Constraints:
        """Add the rule to ``limits``, for trading from ``position`` with these expected returns."""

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
