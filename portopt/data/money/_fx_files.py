"""Read exchange rates as the ECB, FRED and Yahoo publish them, or under the names of pairs."""

import re

import numpy as np

from portopt._errors import InputError
from portopt._wording import listed
from portopt.data.market._days import by_trading_day
from portopt.data.market._open import open_panels
from portopt.data.market._panel import Columns, drop_empty
from portopt.data.money._currencies import CODES
from portopt.data.money._exchange import ExchangeRates, Pair
from portopt.data.tables._options import ReadOptions

# FRED names a series by two countries. Its CH is China, and SZ Switzerland.
_FRED = {
    "US": "USD",
    "EU": "EUR",
    "UK": "GBP",
    "JP": "JPY",
    "SZ": "CHF",
    "CH": "CNY",
    "CA": "CAD",
    "AL": "AUD",
    "NZ": "NZD",
    "SD": "SEK",
    "NO": "NOK",
    "DN": "DKK",
    "HK": "HKD",
    "SI": "SGD",
    "MX": "MXN",
    "BZ": "BRL",
    "IN": "INR",
    "KO": "KRW",
    "SF": "ZAR",
    "TA": "TWD",
    "TH": "THB",
    "MA": "MYR",
    "SL": "LKR",
}
_CURRENCY, _QUOTE = "(?P<currency>[A-Z]{3})", "(?P<quote>[A-Z]{3})"
_NAMES = (
    r"^DEX(?P<quote>[A-Z]{2})(?P<currency>[A-Z]{2})\b",
    rf"\bEXR\.D\.{_QUOTE}\.{_CURRENCY}\.",  # the ECB's data portal
    rf"^{_QUOTE}[ _]PER[ _]{_CURRENCY}$",
    rf"^{_CURRENCY}[/_. -]?{_QUOTE}(?![A-Z])",
    rf"^{_QUOTE}=X",  # Yahoo leaves out the dollar
)
_KRONER_FOR_A_EURO = 7.46038  # Denmark's central rate, which it keeps within 2.25%


def read_fx(source: object, options: ReadOptions | None = None) -> ExchangeRates:
    """Read rates from a file or a frame, a list of them, or a mapping from a pair's name to one."""
    if isinstance(source, ExchangeRates):
        return source
    options = options or ReadOptions()
    pairs, notes = [], []
    for found in open_panels(source, options):
        panel, origin = drop_empty(found), found.table.origin
        if panel.stamps is None or not panel.names:
            raise InputError(f"{panel.table.subject} has no dated rates. Give a date on each row.")
        if (bad := panel.values <= 0).any():
            row, at = np.argwhere(bad)[0]
            raise InputError(
                f"{panel.place(row, at)}: {panel.values[row, at]:g} is not a possible exchange "
                "rate. Correct it or leave it empty."
            )
        index, panel, _ = by_trading_day(panel, options.timezone)
        days, ecb, read = index.to_numpy().astype("M8[D]"), _is_ecb(panel), []
        for name, values in zip(panel.names, panel.values.T, strict=True):
            currency, quote = ("EUR", name) if ecb and name in CODES else _pair(name, panel)
            known = ~np.isnan(values)
            pairs.append(Pair(currency, quote, days[known], values[known], origin))
            read.append(f"{name} as {quote} for one {currency}")
        notes.append(f"{panel.table.subject}: read {listed(read, 3)}.")
    return ExchangeRates(tuple(pairs), tuple(notes))


def _is_ecb(panel: Columns) -> bool:
    """Whether bare codes are units for a euro, by the file's name or by the Danish peg."""
    if "EUR" in panel.names:
        return False
    if re.search(r"(?i)eurofxref|(?<![a-z])ecb(?![a-z])", panel.table.stem):
        return True
    if not {"USD", "DKK"} <= set(panel.names):
        return False
    kroner = np.nanmedian(panel.values[:, panel.names.index("DKK")])
    return bool(abs(kroner / _KRONER_FOR_A_EURO - 1) < 0.0225)


def _pair(name: str, panel: Columns) -> tuple[str, str]:
    """Return the currency that a series prices, and the one in which it does so."""
    for text in (name, panel.table.stem) if len(panel.names) == 1 else (name,):
        for found in filter(None, (re.search(pattern, text.upper()) for pattern in _NAMES)):
            parts = found.groupdict().get("currency", "USD"), found["quote"]
            currency, quote = (_FRED.get(part, part) for part in parts)
            contradicted = name in CODES and name != quote
            if {currency, quote} <= CODES and currency != quote and not contradicted:
                return currency, quote
    raise InputError(
        f"In {panel.table.origin}, the name {name!r} does not show which currency is priced in "
        "which. Name the column after its pair: EURUSD is dollars for one euro, and USDJPY yen "
        "for one dollar."
    )
