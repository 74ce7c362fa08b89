"""Numbers, dates and names as people read them."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from portopt._wording import listed, period_name
from portopt.reports._derived import cash_of
from portopt.results import Context

MISSING = "n/a"
#: A smaller weight would read 0.0%.
_SHOWN_WEIGHT = 5e-4
# Control characters, lone surrogates, and the marks that reverse the text after them.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def clean(text: object) -> str:
    return _UNSAFE.sub(" ", str(text))


def known(value: Any) -> bool:
    return not pd.isna(value)


def number(value: Any, digits: int = 2, sign: str = "") -> str:
    if not known(value):
        return MISSING
    return f"{value:{sign if round(value, digits) else ''}z,.{digits}f}"


def count(value: Any) -> str:
    return number(value, 0)


def percent(value: Any, digits: int | None = None, sign: str = "") -> str:
    """Without ``digits``, small figures get more of them: a cash fund's VaR is not 0.00%."""
    if not known(value):
        return MISSING
    return number(100 * value, _digits(value) if digits is None else digits, sign) + "%"


def percents(values: Iterable[Any], digits: int | None = None, sign: str = "") -> list[str]:
    """Format a column with one number of decimals, so that its points line up."""
    values = list(values)
    digits = column_digits(values) if digits is None else digits
    return [percent(value, digits, sign) for value in values]


def column_digits(values: Iterable[Any]) -> int:
    """Return the decimals that suit the middle of a column of percentages."""
    sizes = sorted(abs(x) for x in values if known(x) and abs(x) > 1e-12)
    return _digits(sizes[len(sizes) // 2]) if sizes else 2


def _digits(value: float) -> int:
    if not 1e-12 < abs(value) < 0.01:
        return 2
    return min(-math.floor(math.log10(abs(value))), 5)


def money(value: Any, total: float | None, sign: str = "") -> str:
    """Cents matter only where the whole portfolio, ``total``, is small."""
    return number(value, 2 if total is not None and total < 100_000 else 0, sign)


def units(values: Iterable[Any], sign: str = "") -> list[str]:
    """Format a column of units with the decimals that they need: an order must not be rounded."""
    values = list(values)
    written = [f"{x:.8f}".rstrip("0") for x in values if known(x)]
    digits = max((len(text.partition(".")[2]) for text in written), default=0)
    return [number(x, digits, sign) if known(x) else "" for x in values]


def price(value: float) -> str:
    """Use two decimals, or up to four where the quote has them."""
    return number(value, 4).removesuffix("0").removesuffix("0")


def level(confidence: float) -> str:
    return f"{100 * confidence:g}%"


def p_value(value: Any) -> str:
    if known(value) and 0.0495 <= value < 0.05:
        return "<0.050"  # rounded, it would seem to reach the level that it fails
    return "<0.001" if known(value) and value < 0.001 else number(value, 3)


def day(value: Any) -> str:
    """Data without dates has row numbers in their place."""
    if not known(value):
        return MISSING
    text = str(value)
    return f"row {text}" if text.isdigit() else text[:10]


def period(context: Context) -> str:
    return period_name(context.periods_per_year)


def joined(items: Iterable[object], most: int | None = None) -> str:
    """Write "a, b and c". If there are more than ``most``, count the rest."""
    *others, last = map(str, items)
    if most is not None and len(others) >= most:
        return listed([*others, last], most)
    return f"{', '.join(others)} and {last}" if others else last


def capped(items: Iterable[str], most: int, where: str) -> list[str]:
    items = list(items)
    if len(items) <= most + 1:
        return items
    return [*items[:most], f"{len(items) - most:,} more: {where}."]


def holdings(weights: pd.Series, most: int, label: Callable[[Any], str] = str) -> list[str]:
    """Describe the ``most`` largest holdings, then the rest together, then any cash."""
    values = np.nan_to_num(weights.to_numpy(dtype=np.float64))
    order = np.argsort(-values, kind="stable")[: np.count_nonzero(values >= _SHOWN_WEIGHT)]
    named = order if len(order) <= most + 1 else order[:most]
    parts = [f"{label(weights.index[at])} {values[at]:.1%}" for at in named]
    rest = values.sum() - values[named].sum()
    if len(named) < len(order) or rest >= 10 * _SHOWN_WEIGHT:
        parts.append(f"{rest:.1%} in {'other assets' if parts else 'many small holdings'}")
    if (cash := cash_of(values)) >= _SHOWN_WEIGHT:
        parts.append(f"{cash:.1%} in cash")
    return parts


def setting(value: Any) -> str:
    if isinstance(value, Mapping):
        parts = (
            f"{key} = ({setting(x)})" if isinstance(x, Mapping) else f"{key} = {setting(x)}"
            for key, x in value.items()
        )
        return "; ".join(parts) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(setting, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.10g}"
    return "none" if value is None else str(value)
