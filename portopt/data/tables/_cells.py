"""What one cell looks like: a gap, a number or a date."""

import re
import unicodedata
from datetime import date

import numpy as np
import pandas as pd

from portopt.data.tables._words import named_month

_GAPS = frozenset(
    {"", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "na", "n/a", "n.a.", "n.a", "nan"}
    | {"null", "none", "nil", "nd", "n/d", "<na>", "nat", "missing", "#na", "#nv", "\\n"}
)
_CODES = (
    "USD|EUR|GBP|GBp|GBX|CHF|JPY|CNY|HKD|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|INR|KRW|SGD"
    "|ZAR|TRY|RUB"
)
CURRENCY_CODES = _CODES.split("|")
CURRENCY = re.compile(rf"(?:US|HK|NZ|[RCASU])?\$|[€£¥₹₩₽₺₪円元]|{_CODES}|zł|kr\.?|Fr\.|Rs\.?")
_NUMBER = {
    mark: re.compile(
        # Groups of two digits before the last are the Indian lakh and crore.
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}}|\d+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "%": None})
_DATE = re.compile(
    r"(?:[^\W\d_]{2,10}\.?,? +)?(?:"
    r"\d{4} ?[-/.年년] ?\d{1,2} ?[-/.月월] ?\d{1,2}"
    r"|\d{1,2}[-/.] ?\d{1,2}[-/.] ?\d{2,4}"
    r"|\d{1,2}(?:st|nd|rd|th|er)?[-/. ]*(?:de )?[^\W\d_]{3,10}[-/., ]*(?:de )?\d{2,4}"
    r"|[^\W\d_]{3,10}[-/. ]+\d{1,2}(?:st|nd|rd|th)?[-/., ]+\d{2,4}"
    r"|\d{4}[-/. ][^\W\d_]{3,10}[-/. ]+\d{1,2}"
    r")(?!\d)"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])(?:$|[ T]\d)"
    r"|(?:19|20)\d\d(?:[-/M]\d\d|[- ]?Q[1-4])$|\d\d?/(?:19|20)\d\d$"
    r"|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]\d\d(?:\d\d)?$"
)


def is_gap(cell: object) -> bool:
    """Whether the cell is empty, or holds a usual mark for "no value"."""
    if isinstance(cell, str):
        text = cell.strip().casefold()
        return text in _GAPS or text.startswith("#n/a")
    if isinstance(cell, float | np.floating):
        return bool(cell != cell)
    return cell is None or cell is pd.NA or cell is pd.NaT


def to_number(text: str, mark: str) -> float | None:
    """Read text that has this decimal mark, or return None. A percent sign is only removed."""
    text = CURRENCY.sub("", unicodedata.normalize("NFKC", text).translate(_SIGNS)).strip()
    if text[:1] == "(" and text[-1:] == ")":
        text = "-" + text[1:-1].strip()
    elif text[-1:] == "-":
        text = "-" + text[:-1].strip()  # as banks write a debit
    if text[:2] in ("- ", "+ "):
        text = text[0] + text[2:]
    if not _NUMBER[mark].fullmatch(text):
        return None
    for group in (" ", "'", "," if mark == "." else "."):
        text = text.replace(group, "")
    return float(text.replace(",", "."))


def currency_of(cell: object) -> str | None:
    """Return the currency's sign or code in a cell such as "$12" or "12 EUR"."""
    found = CURRENCY.search(cell) if isinstance(cell, str) else None
    return found[0] if found else None


def is_number(cell: object) -> bool:
    """Whether the cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return bool(cell) and (to_number(cell, ".") is not None or to_number(cell, ",") is not None)
    return pd.api.types.is_number(cell) and not isinstance(cell, bool) and not is_gap(cell)


def is_date(cell: object) -> bool:
    """Whether the cell is a date, or text in the shape of one."""
    if isinstance(cell, float) and cell.is_integer():
        cell = str(int(cell))
    if isinstance(cell, str):
        found = _DATE.match(cell)
        if found is None or not re.search(r"\d.*[^\W\d_]{3}|[^\W\d_]{3}\W+\d+\D+\d+$", found[0]):
            return found is not None
        return named_month(cell) is not None  # a bond such as "NESN 3 25" has the same shape
    return isinstance(cell, date | np.datetime64) and not pd.isna(cell)
