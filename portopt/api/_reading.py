"""Reads a call's market data under its options."""

from collections.abc import Sequence
from typing import Any

from portopt._errors import InputError, suggest
from portopt.api._options import READING, Options
from portopt.data import MarketData, read_market


def chosen_assets(options: Options) -> Sequence[str] | None:
    """Return ``assets``, which may be given as one text with commas."""
    if isinstance(options.assets, str):
        return [name.strip() for name in options.assets.split(",")]
    return options.assets


def read_data(data: Any, options: Options, assets: Sequence[str] | None) -> MarketData:
    reading = options.reading or {}
    for key in reading:
        if key not in READING:
            raise InputError(f"Unknown reading option {key!r}. {suggest(key, READING)}")
    market = read_market(
        data, input=options.input, percent=options.percent, assets=assets, **reading
    )
    return market if options.as_of is None else market.until(options.as_of)
