"""Open one source of dated series, or several, as panels."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt.data.market._panel import Columns, read_panels
from portopt.data.tables._options import ReadOptions, Source
from portopt.data.tables._sources import open_table
from portopt.data.tables._words import clean_name


def open_panels(source: object, options: ReadOptions) -> list[Columns]:
    """Read a source, a list of them, or a mapping from the name of a series to one."""
    return [
        panel
        for name, item in _named_sources(source)
        for panel in read_panels(open_table(item, options), options, name)
    ]


def _named_sources(source: object) -> list[tuple[str | None, Source]]:
    named: list[tuple[str | None, Source]]
    if isinstance(source, Mapping):
        named = [(clean_name(name), _as_source(item)) for name, item in source.items()]
    elif isinstance(source, Sequence) and not isinstance(source, str | bytes):
        if source and not isinstance(source[0], Source):
            return [(None, _as_source(source))]
        named = [(None, item) for item in source]
    else:
        named = [(None, _as_source(source))]
    if not named:
        raise InputError("No data were given. Name at least one file or frame.")
    return named


def _as_source(item: object) -> Source:
    if not isinstance(item, np.ndarray | list | tuple):
        return item
    try:
        values = np.asarray(item, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The array is not a table of numbers: {error}.") from None
    if values.ndim not in (1, 2):
        raise InputError(f"The array has shape {values.shape}. Give it as (dates, assets).")
    return pd.DataFrame(values)
