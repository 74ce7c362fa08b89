"""How a portfolio stands against one rule."""

from typing import NamedTuple

#: A rule is breached when it is missed by more than this; less is a solver's rounding.
TOLERANCE = 1e-8
#: A rule binds when the portfolio is this close to it.
_CLOSE = 1e-7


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
    """

    rule: str
    limit: float
    value: float
    breached: bool
    binding: bool
    subject: str = ""
    shadow_price: float | None = None


def at_most(
    rule: str, limit: float, value: float, subject: str = "", *, close: float = _CLOSE
) -> Limit:
    """Judge ``value`` against a cap, which binds from ``close`` below it."""
    return _judged(rule, limit, value, subject, limit - value, close)


def at_least(
    rule: str, limit: float, value: float, subject: str = "", *, close: float = _CLOSE
) -> Limit:
    """Judge ``value`` against a floor, which binds up to ``close`` above it."""
    return _judged(rule, limit, value, subject, value - limit, close)


def allowance(limit: float) -> float:
    """Return by how much ``limit`` may be missed. An exposure can be in any unit."""
    return TOLERANCE * max(1.0, abs(limit))


def _judged(
    rule: str, limit: float, value: float, subject: str, room: float, close: float
) -> Limit:
    breached = bool(room < -allowance(limit))
    binding = not breached and bool(room <= close * max(1.0, abs(limit)))
    return Limit(rule, float(limit), float(value), breached, binding, subject)
