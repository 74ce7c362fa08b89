"""Compiles a mandate into constraints, keeping each rule's wording for when they conflict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from estimators._base import Array
from portopt._errors import InfeasibleError, InputError, suggest
from portopt.mandate._constraints import Constraints
from portopt.mandate._limits import TOLERANCE, Limit, allowance, at_least, at_most

if TYPE_CHECKING:
    from portopt.mandate._mandate import Mandate

#: The daily return that a manager who minimises risk would give up for a unit less of daily VaR
#: or shortfall. Markets pay about 0.01; such a manager minds risk several times as much.
PRICE_OF_RISK = 0.05


def percent(fraction: float) -> str:
    return f"{100 * fraction + 0.0:.4g}%"


@dataclass(frozen=True)
class Rule:
    """``subject`` is at least or at most ``limit``.

    The subject is ``row @ weights`` or, where ``each``, every weight that ``row`` marks.
    """

    key: str
    subject: str
    row: Array
    limit: float
    at_least: bool
    each: bool = False
    is_weight: bool = True

    @cached_property
    def scale(self) -> float:
        """The largest coefficient, by which the row is divided for the solvers."""
        return float(np.abs(self.row).max()) or 1.0

    def worst(self, weights: Array) -> int:
        """Return the marked asset that is nearest to its bound, or furthest beyond it."""
        return int(np.where(self.row, -weights if self.at_least else weights, -np.inf).argmax())

    def show(self, number: float) -> str:
        return percent(number) if self.is_weight else f"{number:.4g}"

    def __str__(self) -> str:
        side = "at least" if self.at_least else "at most"
        return f"{self.subject} {side} {self.show(self.limit)} ({self.key})"


@dataclass(frozen=True)
class Rulebook:
    """A mandate as it applies to one list of assets.

    Attributes
    ----------
    costs : ndarray, shape (N,)
        What trading one unit of each asset costs.
    exit_cost : float
        The same for assets that are not on the list.
    waived : tuple of str
        Describes the minimum weights of assets that are not on the list.
    """

    names: tuple[str, ...]
    costs: Array
    rules: tuple[Rule, ...] = ()
    max_turnover: float | None = None
    exit_cost: float = 0.0
    holding_days: float = 1.0
    max_assets: int | None = None
    min_position: float = 0.0
    waived: tuple[str, ...] = ()

    @classmethod
    def compile(cls, mandate: "Mandate | None", assets: Sequence[str]) -> "Rulebook":
        """Names that are not among ``assets`` are passed over; ``check_names`` vets them."""
        if mandate is None:
            return cls(tuple(assets), np.zeros(len(assets)))
        waived = tuple(
            f"{name} at least {percent(bounds.min)} (assets.{name}.min), as it is not eligible"
            for name, bounds in mandate.assets.items()
            if bounds.min and name not in assets
        )
        own = {name: x.cost_bps for name, x in mandate.assets.items() if x.cost_bps is not None}
        return cls(
            tuple(assets),
            np.array([own.get(name, mandate.cost_bps) for name in assets]) / 1e4,
            tuple(_rules(mandate, assets)),
            mandate.max_turnover,
            mandate.cost_bps / 1e4,
            mandate.holding_days,
            mandate.max_assets,
            mandate.min_position or 0.0,
            waived,
        )

    @property
    def assets(self) -> int:
        return len(self.names)

    @cached_property
    def daily_costs(self) -> Array | None:
        """``costs`` spread over ``holding_days``, or None if trading is free."""
        return self.costs / self.holding_days if self.costs.any() else None

    @property
    def penalty_rate(self) -> float:
        """How much risk a unit of daily cost counts as, for objectives that minimise risk."""
        # One day's cost would outweigh any change in risk, and the portfolio would never move.
        return 0.0 if self.holding_days == 1 else 1 / PRICE_OF_RISK

    def refuse_waivers(self) -> None:
        if self.waived:
            raise InfeasibleError(
                f"No portfolio has {self.waived[0]}: it has too little history or no recent price. "
                "Drop the rule, lower --min-history, or update the data."
            )

    @cached_property
    def static(self) -> Constraints:
        """The constraints that do not depend on what is held."""
        limits = Constraints.long_only(self.assets)
        if not (self.rules or self.max_assets or self.min_position):
            return limits
        lower, upper = limits.lower, limits.upper
        for rule in self.rules:
            low, high = (rule.limit, np.inf) if rule.at_least else (-np.inf, rule.limit)
            if rule.each:
                lower = np.where(rule.row, np.maximum(lower, low), lower)
                upper = np.where(rule.row, np.minimum(upper, high), upper)
            else:
                limits = limits.with_rows(
                    rule.row / rule.scale, low / rule.scale, high / rule.scale
                )
        limits = limits.with_bounds(lower, upper)
        return replace(limits, max_assets=self.max_assets, min_position=self.min_position)

    def constraints(
        self, held: Array | None, sold: float = 0.0, fixed: Array | None = None
    ) -> Constraints:
        """Return the constraints on one day's portfolio.

        Parameters
        ----------
        held : ndarray, shape (N,), optional
            The weights before trading, as shares of the value after money has come in or gone out.
        sold : float
            The share that was held in assets which are not on the list.
        fixed : ndarray, shape (N,), optional
            NaN for a free asset; otherwise its weight, which overrides its own bounds.
        """
        limits = self.static
        if fixed is not None:
            free = np.isnan(fixed)
            limits = limits.with_bounds(
                np.where(free, limits.lower, fixed), np.where(free, limits.upper, fixed)
            )
        if held is None or (self.max_turnover is None and self.daily_costs is None):
            return limits
        most = None
        if self.max_turnover is not None:
            most = max(self.max_turnover + flow(held, sold) - sold, _forced(held, fixed))
        sunk = sold * self.exit_cost / self.holding_days
        return limits.with_trading(held, most, self.daily_costs, sunk)

    def turnover(
        self, weights: Array, held: Array, sold: float = 0.0, fixed: Array | None = None
    ) -> Limit | None:
        """Judge the trading beyond the flow. A forced sale raises the limit to what it takes."""
        if self.max_turnover is None:
            return None
        beyond = sold - flow(held, sold)
        limit = max(self.max_turnover, _forced(held, fixed) + beyond)
        return at_most("max_turnover", limit, max(np.abs(weights - held).sum() + beyond, 0.0))

    def limits(self, weights: Array) -> list[Limit]:
        """Judge ``weights`` (N,) by every rule that depends on nothing else."""
        found, values = [], self._values(weights).tolist() if self.rules else []
        for rule, value in zip(self.rules, values, strict=True):
            subject = self.names[rule.worst(weights)] if rule.each else rule.subject
            judge = at_least if rule.at_least else at_most
            found.append(judge(rule.key, rule.limit, value, subject))
        return found + self._holdings(weights)

    def breached(self, weights: Array) -> tuple[str, ...]:
        """Return the keys of those ``limits`` that are breached."""
        keys = []
        if self.rules:
            _, signs, most = self._table
            over = (signs * self._values(weights) > most).nonzero()[0]
            keys = [self.rules[at].key for at in over.tolist()]
        return (*keys, *(limit.rule for limit in self._holdings(weights) if limit.breached))

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """The rules' rows, and the signs and limits that make a cap of each."""
        signs = np.array([-1.0 if rule.at_least else 1.0 for rule in self.rules])
        most = signs * [rule.limit for rule in self.rules]
        most += [allowance(rule.limit) for rule in self.rules]
        return np.array([rule.row for rule in self.rules]), signs, most

    @cached_property
    def _blanket(self) -> list[tuple[int, Rule]]:
        """The rules that bound several assets one by one, with their positions."""
        return [
            (at, rule) for at, rule in enumerate(self.rules) if rule.each and rule.row.sum() > 1
        ]

    def _values(self, weights: Array) -> Array:
        values = self._table[0].dot(weights)
        for at, rule in self._blanket:
            values[at] = weights[rule.worst(weights)]
        return values

    def _holdings(self, weights: Array) -> list[Limit]:
        found = []
        if self.max_assets is not None:
            count = int(np.count_nonzero(weights > TOLERANCE))
            found.append(at_most("max_assets", self.max_assets, count, "assets held"))
        if self.min_position and weights.max() > TOLERANCE:
            at = int(np.where(weights > TOLERANCE, weights, np.inf).argmin())
            found.append(at_least("min_position", self.min_position, weights[at], self.names[at]))
        return found


def flow(held: Array, sold: float) -> float:
    """Return the share of the portfolio that must be invested or raised."""
    return abs(1 - sum(held.tolist()) - sold)


def unmoved(held: Array, fixed: Array | None) -> Array:
    """Return the full portfolio that keeps the free assets of ``held`` in their proportions."""
    pinned = np.zeros(len(held)) if fixed is None else np.nan_to_num(fixed)
    free = np.ones(len(held)) if fixed is None else np.isnan(fixed) * 1.0
    shares = held * free if held.dot(free) > 0 else free
    return pinned + shares * ((1 - pinned.sum()) / (shares.sum() or 1.0))


def _forced(held: Array, fixed: Array | None) -> float:
    """Return the least trading that makes a full portfolio of ``held``. No cap forbids it."""
    if fixed is None:
        return flow(held, 0.0)
    return float(np.abs(unmoved(held, fixed) - held).sum())


def _rules(mandate: "Mandate", assets: Sequence[str]) -> Iterator[Rule]:
    def marks(names: Sequence[str]) -> Array:
        marked = set(names)
        return np.array([asset in marked for asset in assets], dtype=np.float64)

    for side, is_floor in (("min", True), ("max", False)):
        own = {name: getattr(bounds, side) for name, bounds in mandate.assets.items()}
        own = {name: limit for name, limit in own.items() if limit is not None and name in assets}
        if (limit := getattr(mandate, f"{side}_weight")) is not None and len(own) < len(assets):
            others = 1 - marks(list(own))
            subject = f"each of {int(others.sum())} assets"
            yield Rule(f"{side}_weight", subject, others, limit, is_floor, each=True)
        for name, limit in own.items():
            yield Rule(f"assets.{name}.{side}", name, marks([name]), limit, is_floor, each=True)
        for name, group in mandate.groups.items():
            if (limit := getattr(group, side)) is not None:
                row = marks(group.assets)
                yield Rule(f"groups.{name}.{side}", f"group {name}", row, limit, is_floor)
        for name, exposure in mandate.exposures.items():
            if (limit := getattr(exposure, side)) is not None:
                row = np.array([exposure.loadings.get(asset, 0.0) for asset in assets])
                yield Rule(f"exposures.{name}.{side}", name, row, limit, is_floor, is_weight=False)


def check_names(mandate: "Mandate", assets: Sequence[str]) -> None:
    """Refuse a mandate that names an asset which the data does not have."""
    places = {
        "assets": mandate.assets,
        **{f"groups.{name}": group.assets for name, group in mandate.groups.items()},
        **{f"exposures.{name}": rule.loadings for name, rule in mandate.exposures.items()},
    }
    for place, names in places.items():
        for name in names:
            if name not in assets:
                raise InputError(
                    f"The mandate names {name!r} under {place}, but the assets in use do not "
                    f"include it. {suggest(name, assets)}"
                )
