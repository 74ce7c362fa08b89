"""Compiles a mandate into constraints, keeping each rule's wording for when they conflict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from estimators._base import Array
from portopt._errors import InfeasibleError, InputError, suggest
from portopt.mandate._constraints import Constraints

if TYPE_CHECKING:
    from portopt.mandate._mandate import Mandate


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

    def show(self, number: float) -> str:
        return percent(number) if self.is_weight else f"{number:.4g}"

    def __str__(self) -> str:
        side = "at least" if self.at_least else "at most"
        return f"{self.subject} {side} {self.show(self.limit)} ({self.key})"


@dataclass(frozen=True)
class Rulebook:
    """A mandate as it applies to one list of assets.

    ``waived`` describes the minimum weights of assets that are not on the list.
    """

    assets: int
    rules: tuple[Rule, ...] = ()
    max_turnover: float | None = None
    cost: float = 0.0
    waived: tuple[str, ...] = ()

    @classmethod
    def compile(cls, mandate: "Mandate | None", assets: Sequence[str]) -> "Rulebook":
        """Names that are not among ``assets`` are passed over; ``check_names`` vets them."""
        if mandate is None:
            return cls(len(assets))
        rules = tuple(_rules(mandate, assets))
        waived = tuple(
            f"{name} at least {percent(bounds.min)} (assets.{name}.min), as it is not eligible"
            for name, bounds in mandate.assets.items()
            if bounds.min and name not in assets
        )
        return cls(len(assets), rules, mandate.max_turnover, mandate.cost_bps / 1e4, waived)

    def refuse_waivers(self) -> None:
        if self.waived:
            raise InfeasibleError(
                f"No portfolio has {self.waived[0]}: it has too little history or no recent price. "
                "Drop the rule, lower --min-history, or update the data."
            )

    @cached_property
    def standing(self) -> Constraints:
        """The constraints that do not depend on what is held."""
        limits = Constraints.long_only(self.assets)
        for rule in self.rules:
            low, high = (rule.limit, np.inf) if rule.at_least else (-np.inf, rule.limit)
            if rule.each:
                lower = np.where(rule.row, np.maximum(limits.lower, low), limits.lower)
                upper = np.where(rule.row, np.minimum(limits.upper, high), limits.upper)
                limits = replace(limits, lower=lower, upper=upper)
            else:
                scale = np.abs(rule.row).max() or 1.0
                limits = limits.with_rows(rule.row / scale, low / scale, high / scale)
        return limits

    def constraints(self, held: Array | None, sold: float = 0.0) -> Constraints:
        """``held`` (N,) are the weights before trading; ``sold`` was held in other assets."""
        if held is None or (self.max_turnover is None and not self.cost):
            return self.standing
        # Selling what has left the universe, and reinvesting it, is never forbidden.
        cap = None if self.max_turnover is None else max(self.max_turnover, 2 * sold)
        return self.standing.with_trading(held, sold, cap, self.cost)


def _rules(mandate: "Mandate", assets: Sequence[str]) -> Iterator[Rule]:
    def marks(names: Sequence[str]) -> Array:
        return np.array([asset in names for asset in assets], dtype=np.float64)

    for side, at_least in (("min", True), ("max", False)):
        own = {name: getattr(bounds, side) for name, bounds in mandate.assets.items()}
        own = {name: limit for name, limit in own.items() if limit is not None and name in assets}
        if (limit := getattr(mandate, f"{side}_weight")) is not None:
            others = 1 - marks(list(own))
            subject = f"each of {int(others.sum())} assets"
            yield Rule(f"{side}_weight", subject, others, limit, at_least, each=True)
        for name, limit in own.items():
            yield Rule(f"assets.{name}.{side}", name, marks([name]), limit, at_least, each=True)
        for name, group in mandate.groups.items():
            if (limit := getattr(group, side)) is not None:
                row = marks(group.assets)
                yield Rule(f"groups.{name}.{side}", f"group {name}", row, limit, at_least)
        for name, exposure in mandate.exposures.items():
            if (limit := getattr(exposure, side)) is not None:
                row = np.array([exposure.loadings.get(asset, 0.0) for asset in assets])
                yield Rule(f"exposures.{name}.{side}", name, row, limit, at_least, is_weight=False)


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
