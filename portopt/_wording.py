"""Small pieces of wording that messages everywhere share."""

from collections.abc import Iterable

_PERIODS = {52: "week", 26: "fortnight", 12: "month", 4: "quarter", 1: "year"}


def percent(fraction: float) -> str:
    return f"{100 * fraction + 0.0:.4g}%"


def counted(number: int, noun: str) -> str:
    """Write "1 row" or "2 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def period_name(periods_per_year: float) -> str:
    """Name the time that a row of the data covers."""
    return "day" if periods_per_year >= 200 else _PERIODS.get(round(periods_per_year), "period")


def listed(items: Iterable[object], most: int = 5) -> str:
    """Write the first few of ``items``, and how many more there are."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more
