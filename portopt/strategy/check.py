"""Checks of single options. Each takes the option's name, for its message, and the value."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from portopt._errors import InputError, suggest
from portopt._numbers import read_number

Word = TypeVar("Word", bound=str)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_list(value: Any) -> list[Any]:
    """Return one value, or several, as a list."""
    several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return list(value) if several else [value]


def number(name: str, value: Any) -> float:
    """Read a finite number, or text such as ``"2%"``."""
    try:
        read = read_number(str(value))
    except ValueError:
        read = math.nan
    if not math.isfinite(read):
        raise InputError(f"{flag(name)} takes a number; got {value!r}.")
    return read


def positive(name: str, value: Any) -> float:
    if (read := number(name, value)) <= 0:
        raise InputError(f"{flag(name)} must be above zero; got {value!r}.")
    return read


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    read = number(name, value)
    if not read.is_integer() or not least <= read <= most:
        allowed = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{flag(name)} takes a whole number, {allowed}; got {value!r}.")
    return int(read)


def daily_fraction(name: str, value: Any) -> float:
    if abs(read := number(name, value)) >= 1:
        raise InputError(
            f"{flag(name)} is a fraction a day, so {value} would be {100 * read:g}%. "
            "Write 2% or 0.02."
        )
    return read


def one_of(name: str, value: Any, known: Iterable[Word]) -> Word:
    for word in known:
        if isinstance(value, str) and word == value:
            return word
    raise InputError(f"Unknown {flag(name)} {value!r}. {suggest(value, known)}")


def money(name: str, value: Any) -> float:
    if "%" in str(value):
        raise InputError(f"{flag(name)} is an amount of money, not a share; got {value!r}.")
    return number(name, value)


def path(name: str, value: Any) -> Any:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{flag(name)} takes the path of a file; got {value!r}.")
    return value


def switch(name: str, value: Any) -> bool:
    if isinstance(value, str):
        raise InputError(f"{name} is true or false; got {value!r}.")
    return bool(value)


def names(name: str, value: Any) -> tuple[str, ...]:
    """Read a list of names, or one text with commas between them."""
    if isinstance(value, str):
        return tuple(part.strip() for part in value.split(","))
    return tuple(map(str, as_list(value)))


def confidences(value: Any) -> list[float]:
    """Read one confidence or several; 0.99, 99 and ``"99%"`` are the same."""
    levels = []
    for item in as_list(value):
        level = number("confidence", item)
        level = round(level / 100 if level > 1 and "%" not in str(item) else level, 12)
        if not 0.5 < level < 1:
            raise InputError(
                f"--confidence must lie between 50% and 100%, as in 0.99 or 99%; got {item!r}."
            )
        levels.append(level)
    if not levels:
        raise InputError("--confidence is empty. Give one, such as 0.99.")
    return list(dict.fromkeys(levels))
