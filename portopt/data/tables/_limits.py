"""Sizes past which input is refused at once, instead of exhausting memory later."""

from portopt._errors import InputError

MAX_ASSETS = 20_000
MAX_COLUMNS = 6 * MAX_ASSETS  # open, high, low, close, adjusted close and volume of each
MAX_ROWS = 20_000_000
MAX_CELLS = 250_000_000
MAX_BYTES = 2 * 2**30


def check_size(rows: int, assets: int, what: str) -> None:
    """Refuse a panel of ``rows`` by ``assets`` that is past a limit."""
    if assets > MAX_ASSETS:
        raise InputError(
            f"{what} has {assets:,} assets; the limit is {MAX_ASSETS:,}. "
            "Assets go in columns and dates in rows; choose some with --assets."
        )
    check_table(rows, assets, what)


def check_table(rows: int, columns: int, what: str) -> None:
    """Refuse a raw table of ``rows`` by ``columns`` that is past a limit."""
    for count, limit, unit in (
        (columns, MAX_COLUMNS, "columns"),
        (rows, MAX_ROWS, "rows"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{what} has {count:,} {unit}; the limit is {limit:,}. "
                "Use fewer assets or a shorter period."
            )


def check_bytes(size: int, what: str) -> None:
    """Refuse a file that unpacks to ``size`` bytes, if that is past the limit."""
    if size > MAX_BYTES:
        raise InputError(
            f"{what} unpacks to more than the limit of {MAX_BYTES / 2**30:g} GiB. "
            "Use fewer assets or a shorter period."
        )
