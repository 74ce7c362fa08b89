"""The options that the public calls share: their checks, and their defaults from a mandate."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ParamSpec, TypeVar

from portopt._errors import InputError, suggest

P = ParamSpec("P")
R = TypeVar("R")

READING = ("field", "sheet", "dayfirst", "decimal", "encoding", "timezone", "bar_minutes")
_OF_ONE_CALL = ("book", "start", "end", "points", "jobs", "scheduler", "lookback", "max_age")
_OF_THE_COMMAND_LINE = ("json", "out")
_OPPOSITES = {"no_calibrate": "calibrate", "no_percent": "percent", "monthfirst": "dayfirst"}


@dataclass(frozen=True)
class Options:
    """Every shared option as the user gave it. ``allocate`` describes them."""

    model: Any = None
    confidence: Any = 0.99
    objective: str = "max-ratio"
    min_return: Any = None
    max_var: Any = None
    var_from: str = "zero"
    risk_free: Any = None
    expected_returns: Any = None
    window: Any = None
    min_history: Any = 500
    as_of: Any = None
    mandate: Any = None
    holdings: Any = None
    weights: Any = None
    reference: Any = None
    value: Any = None
    horizon: Any = 1
    rebalance: str = "daily"
    exact: Any = None
    calibrate: bool = True
    seed: Any = 0
    input: str | None = None
    percent: bool | None = None
    assets: Any = None
    reading: Mapping[str, Any] | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """Pick the shared options out of a call's arguments."""
        return cls(**{name: arguments[name] for name in _SHARED if name in arguments})


_SHARED = tuple(field.name for field in fields(Options))


def run_table(mandate: Any) -> dict[str, Any]:
    """Return a mandate's ``[run]`` table under the names of the Python arguments."""
    known = {*_SHARED, *READING, *_OF_ONE_CALL, *_OF_THE_COMMAND_LINE} - {"mandate", "reading"}
    table = {}
    for key, value in mandate.run.items():
        name = key.replace("-", "_")
        if name not in known and name not in _OPPOSITES:
            raise InputError(f"Unknown mandate key 'run.{key}'. {suggest(name, sorted(known))}")
        if name in (*_OPPOSITES, *_OPPOSITES.values(), "json") and not isinstance(value, bool):
            raise InputError(f"Mandate key 'run.{key}' is true or false; got {value!r}.")
        table[_OPPOSITES.get(name, name)] = not value if name in _OPPOSITES else value
    return table


def with_mandate_defaults(call: Callable[P, R]) -> Callable[P, R]:
    """Fill the arguments that a caller leaves out from the mandate's ``[run]`` table."""
    accepted = inspect.signature(call).parameters

    @functools.wraps(call)
    def filled(*args: Any, **given: Any) -> R:
        if given.get("mandate") is not None:
            from portopt.mandate._mandate import Mandate

            given["mandate"] = Mandate._of(given["mandate"])
            table = run_table(given["mandate"])
            reading = {name: table[name] for name in READING if name in table}
            given["reading"] = reading | dict(given.get("reading") or {})
            positional = list(accepted)[: len(args)]
            usable = [name for name in table if name in accepted and name not in positional]
            given = {name: table[name] for name in usable} | given
        return call(*args, **given)

    return filled


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def listed(given: Any) -> list[Any]:
    """Return one value, or several, as a list."""
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    return list(given) if several else [given]


def number(name: str, given: Any) -> float:
    """Read a finite number, or text such as ``"2%"``."""
    try:
        text = str(given).strip()
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{flag(name)} takes a number; got {given!r}.")
    return value


def positive(name: str, given: Any) -> float | None:
    if given is not None and number(name, given) <= 0:
        raise InputError(f"{flag(name)} must be above zero; got {given!r}.")
    return None if given is None else number(name, given)


def whole(name: str, given: Any, least: int, most: float = math.inf) -> int:
    value = number(name, given)
    if not value.is_integer() or not least <= value <= most:
        allowed = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{flag(name)} takes a whole number, {allowed}; got {given!r}.")
    return int(value)


def daily_fraction(name: str, given: Any) -> float | None:
    if given is not None and abs(number(name, given)) >= 1:
        raise InputError(
            f"{flag(name)} is a fraction a day, so {given} would be "
            f"{100 * number(name, given):g}%. Write 2% or 0.02."
        )
    return None if given is None else number(name, given)


def one_of(name: str, given: Any, known: tuple[str, ...]) -> str:
    if given not in known:
        raise InputError(f"Unknown {flag(name)} {given!r}. {suggest(given, known)}")
    return given


def confidences(given: Any) -> list[float]:
    """Read one confidence or several; 0.99, 99 and ``"99%"`` are the same."""
    levels = []
    for item in listed(given):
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
