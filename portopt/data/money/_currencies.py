"""Currency codes, their hundredths, and the signs that stand for them."""

import re
import unicodedata

from portopt._errors import InputError
from portopt.data.tables._cells import currency_of

# ISO 4217, with offshore yuan and the former currencies that the ECB's history still has.
_CODES = """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN
    BWP BYN BZD CAD CDF CHF CLP CNH CNY COP CRC CUP CVE CYP CZK DJF DKK DOP DZD EEK EGP ERN ETB EUR
    FJD FKP GBP GEL GHS GIP GMD GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY
    KES KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LTL LVL LYD MAD MDL MGA MKD MMK MNT MOP
    MRU MTL MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR ROL
    RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SIT SKK SLE SOS SRD SSP STN SVC SYP SZL THB TJS TMT
    TND TOP TRL TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV WST XAF XCD XCG XOF XPF YER ZAR ZMW
    ZWG"""
CODES = frozenset(_CODES.split())
_HUNDREDTHS = {"GBp": "GBP", "ZAc": "ZAR", "ILA": "ILS"}
_SPELLINGS = {
    "GBX": "GBp",
    "PENCE": "GBp",
    "P": "GBp",
    "ZAC": "ZAc",
    "ZAX": "ZAc",
    "ILA": "ILA",
    "€": "EUR",
    "£": "GBP",
    "US$": "USD",
    "U$": "USD",
    "C$": "CAD",
    "A$": "AUD",
    "S$": "SGD",
    "HK$": "HKD",
    "NZ$": "NZD",
    "R$": "BRL",
    "円": "JPY",
    "₹": "INR",
    "₩": "KRW",
    "₽": "RUB",
    "₺": "TRY",
    "₪": "ILS",
    "ZŁ": "PLN",
    "FR.": "CHF",
    "RMB": "CNY",
}
#: Signs that several currencies share.
_SHARED = {
    "$": ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN", "ARS", "CLP", "COP"),
    "¥": ("JPY", "CNY", "CNH"),
    "元": ("CNY", "CNH", "TWD"),
    "kr": ("SEK", "NOK", "DKK", "ISK"),
    "Rs": ("INR", "PKR", "LKR"),
}


class CurrencyError(InputError):
    """Amounts in different currencies cannot be brought into one."""


def currency_code(text: str) -> str | None:
    """Return the code that ``text`` is a spelling of. ``GBp`` is pence, and ``gbp`` pounds."""
    if text in _HUNDREDTHS:
        return text
    upper = unicodedata.normalize("NFKC", text).strip().upper()
    return upper if upper in CODES else _SPELLINGS.get(upper)


def currency_mark(text: object) -> str | None:
    """Return the currency in a header or an amount: a code, or else a shared sign such as "$"."""
    if not isinstance(text, str):
        return None
    for word in re.findall(r"[^\W\d_]{3,}", text):
        # Few codes are looked for in running text, where ALL and TOP are words.
        if currency_of(word) == word or word.upper() in ("PENCE", "ZAC", "ILA"):
            return currency_code(word)
    if sign := currency_of(re.sub(r"[^\W\d_]{3,}", "", text)):
        return currency_code(sign) or sign.rstrip(".")
    return None


def possible_codes(mark: str) -> tuple[str, ...]:
    """Return the currencies that a code or a shared sign can mean, the most usual first."""
    return _SHARED.get(mark, (mark,))


def agree(*marks: str) -> bool:
    """Whether these codes and signs can all mean one currency, in one unit."""
    return not marks or bool(set.intersection(*(set(possible_codes(mark)) for mark in marks)))


def major_unit(code: str) -> tuple[str, float]:
    """Return the currency of which ``code`` is a unit, and that unit's size: GBP, 0.01 for GBp."""
    return (_HUNDREDTHS[code], 0.01) if code in _HUNDREDTHS else (code, 1.0)


def hundredth_of(code: str) -> str | None:
    """Return the hundredth in which a currency's stocks are quoted, such as GBp for GBP."""
    return next((minor for minor, major in _HUNDREDTHS.items() if major == code), None)


def base_code(text: object) -> str:
    """Check the currency that a fund counts in."""
    code = currency_code(str(text))
    if code is None or code not in CODES:
        raise InputError(
            f"--base-currency takes the code of a whole currency, such as EUR or GBP; got {text!r}."
        )
    return code
