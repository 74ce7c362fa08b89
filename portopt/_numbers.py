"""Reads a number as an option, a mandate or a view writes it."""

from decimal import Decimal


def read_number(text: str, *, exact: bool = False) -> float:
    """Read text such as "0.02" or "2%", or raise ValueError.

    With ``exact``, "1.1%" is the very same number as 0.011, and without it may differ in the last
    bit. Books compare the numbers that they have stored, so no caller can change its choice.
    """
    number = float(digits := text.strip().removesuffix("%"))
    if "%" not in text:
        return number
    return float(Decimal(digits).scaleb(-2)) if exact else number / 100
