"""The settings that say how to read a source, checked once."""

import codecs
import os
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from portopt._errors import InputError, suggest


@runtime_checkable
class ArrowStream(Protocol):
    """A frame or a series of polars, Arrow, DuckDB or any library that exports as they do."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Source: TypeAlias = str | os.PathLike | pd.DataFrame | pd.Series | ArrowStream

KINDS = ("prices", "returns", "log-returns")


@dataclass(frozen=True)
class ReadOptions:
    """The reading options of `read_returns`. None means "detect it, or ask"."""

    input: str | None = None
    percent: bool | None = None
    assets: tuple[str, ...] | None = None
    field: str | None = None
    sheet: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    bar_minutes: int = 15
    periods_per_year: int | None = None

    def __post_init__(self) -> None:
        if self.input is not None and self.input not in KINDS:
            raise InputError(f"Unknown --input {self.input!r}. {suggest(self.input, KINDS)}")
        if self.percent and self.input == "prices":
            raise InputError("--percent describes returns; leave it out with --input prices.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if not isinstance(self.bar_minutes, int | np.integer) or not 1 <= self.bar_minutes <= 1440:
            raise InputError(
                f"bar_minutes must be a whole number from 1 to 1440, not {self.bar_minutes!r}."
            )
        check_periods(self.periods_per_year)
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.timezone is not None:
            _check_timezone(self.timezone)


def check_periods(periods: object) -> None:
    """Refuse a number of periods a year that no data can have."""
    if periods is not None and (isinstance(periods, bool) or periods not in range(1, 367)):
        raise InputError(
            f"--periods-per-year must be a whole number from 1 to 366, not {periods!r}. It counts "
            "the rows of returns in a year, and intraday bars make one row a day."
        )


def _check_encoding(name: str) -> None:
    try:
        "".encode(codecs.lookup(name).name)
    except LookupError:
        raise InputError(
            f"Unknown --encoding {name!r}. Usual ones are utf-8, utf-16, cp1252 and gbk."
        ) from None


def _check_timezone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        known = sorted(available_timezones())
        raise InputError(f"Unknown --timezone {name!r}. {suggest(name, known)}") from None
