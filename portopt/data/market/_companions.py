"""Find the closes and the volumes that a table has beside the series of returns."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from portopt._errors import InputError
from portopt.data.market._headers import name_columns
from portopt.data.market._quotes import PriceKind, price_kind
from portopt.data.tables._options import ReadOptions
from portopt.data.tables._table import Table
from portopt.data.tables._words import SERIES, bare_name, meaning

_VOLUME = re.compile(r"(px)?vol(ume|umen|ym)?|wolumen|объем|成交量|出来高")
_DERIVED = ("total return", "adjusted", "return", "log return")


def companion_fields(fields: Iterable[str], taken: str) -> dict[str, str]:
    """Choose the field of "volumes", and that of "closes" if the one ``taken`` is derived."""
    fields = [field for field in fields if field != taken]
    traded = [field for field in fields if price_kind(field) is PriceKind.TRADED]
    traded.sort(key=lambda field: SERIES.index(meaning(field) or ""))
    found = {
        "closes": traded if meaning(taken) in _DERIVED else [],
        "volumes": [field for field in fields if _VOLUME.fullmatch(bare_name(field))],
    }
    return {role: names[0] for role, names in found.items() if names}


def companion_columns(
    table: Table,
    values: list[int],
    keys: list[int],
    names: dict[int, str],
    field: str,
    options: ReadOptions,
) -> dict[str, dict[int, int]]:
    """For "closes" and "volumes", map each column in ``names`` to that of the same asset."""
    if not field:
        return {}
    cells = dict.fromkeys(row[column] for row in table.header for column in values)
    # A cell that is no field by itself may join one to a ticker, as AAPL.Close does.
    parts = [part for cell in cells if not meaning(cell) for part in re.findall(r"[^\W_]+", cell)]
    found, own = {}, {name: column for column, name in names.items()}
    for role, word in companion_fields([*cells, *parts], field).items():
        with suppress(InputError):
            quiet, asked = replace(table, decisions=[]), replace(options, field=word)
            beside = name_columns(quiet, values, keys, asked)[0]
            found[role] = {own[name]: column for column, name in beside.items() if name in own}
    return found
