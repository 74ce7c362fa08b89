"""What valuing a statement finds: above all, how two records of the same thing compare."""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from typing import NamedTuple

from portopt._errors import InputError
from portopt.account import Account

_MOST_NAMED = 3


class Outcome(StrEnum):
    AGREES = "agrees"
    #: A difference that may be harmless, and draws a warning.
    DOUBT = "doubt"
    #: Evidence of other money or other units, on which no orders are made.
    BREAK = "break"


class Check(NamedTuple):
    """What was compared, how that came out, and a sentence that names any row and remedy."""

    check: str
    outcome: Outcome
    detail: str


class Valuation(NamedTuple):
    """A statement as an ``account``, and what was found in valuing it.

    Attributes
    ----------
    local_prices : mapping
        Each asset's traded price as it is quoted, or NaN.
    foreign_cash : mapping
        The worth, in the base currency, of the cash in each other currency.
    in_money : bool
        Whether the statement itself gives the fund's value, as weights do not.
    priced : frozenset
        The assets for which it gives a price.
    """

    account: Account
    checks: tuple[Check, ...]
    local_prices: Mapping[str, float]
    foreign_cash: Mapping[str, float]
    in_money: bool = False
    priced: frozenset[str] = frozenset()

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_of(self.checks)


def warnings_of(checks: Iterable[Check]) -> tuple[str, ...]:
    return tuple(check.detail for check in checks if check.outcome != Outcome.AGREES)


def require_no_break(checks: Iterable[Check]) -> None:
    """Refuse to make orders while any comparison shows other money or other units."""
    if breaks := [check.detail for check in checks if check.outcome == Outcome.BREAK]:
        more = len(breaks) - _MOST_NAMED
        rest = f" There are {more:,} more such differences." if more > 0 else ""
        raise InputError(f"No orders were made. {' '.join(breaks[:_MOST_NAMED])}{rest}")
