"""Tell cash and money funds from securities by what a row calls them."""

import re
import unicodedata

from portopt.data.tables._cells import CURRENCY_CODES

_CASH = (
    "cash|barmittel|bargeld|barbestand|kasse|liquiditat|liquidites?|especes|tresorerie|efectivo"
    "|liquidez|caixa|contanti|liquidita|kontanter|likvider|наличные|现金|現金|현금"
    "|pending activity|net (?:other|current) assets|other (?:net )?assets|receivables|payables"
    "|accrued (?:dividends?|interest|income)|verrechnungskonto"
)
_QUALIFIERS = (
    "and|or|in|at|on|of|the|less|net|total|other|free|available|settled|unsettled|uninvested"
    "|core|base|bank|hand|account|balances?|positions?|equivalents?|investments?|funds?|deposits?"
    "|collateral|margin|currency|liabilities|derivatives|futures|money|market|sweep"
)
_CURRENCY_NAMES = {
    r"(?:u ?s |united states )?dollars?": "USD",
    "euros?": "EUR",
    "(?:british |uk )?pounds?(?: sterling)?|sterling": "GBP",
    "(?:japanese )?yen": "JPY",
    "swiss francs?": "CHF",
    "canadian dollars?": "CAD",
    "australian dollars?": "AUD",
    "hong kong dollars?": "HKD",
} | {code.casefold(): code.upper() for code in CURRENCY_CODES}
_CURRENCY = "|".join(_CURRENCY_NAMES)
_BESIDE = f"(?:{_CASH}|{_QUALIFIERS}|{_CURRENCY})"
# Every word must belong, since "Cash Converters" and "US Cash Cows" are securities.
_CASH_ROW = re.compile(rf"(?:{_BESIDE} )*(?:{_CASH})(?: {_BESIDE})*|{_CURRENCY}")
_CASH_HEADING = re.compile(r"cash (?:[&+(/-]|and )", re.IGNORECASE)
_MONEY_FUND = re.compile(
    r"\b(?:money (?:market|mkt)|mmf|cash reserves?|geldmarkt\w*|monetaire|monetario"
    # These words are in companies' names too, so they must end the name or say what they are.
    r"|(?:sweep|cash management)$"
    r"|(?:money|liquidity|cash|sweep|cash management|deposit) (?:fund|account|program|trust))\b"
)
# In the US, five letters that end in XX are the ticker of a money fund.
_MONEY_FUND_TICKER = re.compile(r"[A-Z]{3}XX\**")
_LONGEST = 12  # words; longer text is a sentence, not a name


def is_cash(text: str) -> bool:
    """Whether this is a name for cash, such as "Cash & equivalents" or "US dollar"."""
    words = _words(text)
    return words.count(" ") < _LONGEST and bool(
        _CASH_ROW.fullmatch(words) or _CASH_HEADING.match(text)
    )


def is_money_fund(text: str) -> bool:
    """Whether this is the name or the ticker of a money-market fund."""
    return is_dollar_fund(text) or bool(_MONEY_FUND.search(_words(text)))


def is_dollar_fund(text: str) -> bool:
    """Whether this is the ticker of a US money fund, whose units are worth a dollar."""
    return bool(_MONEY_FUND_TICKER.fullmatch(text))


def currency_named(text: str) -> str | None:
    """Return the code of the currency that a name for cash mentions."""
    if found := re.search(rf"\b(?:{_CURRENCY})\b", _words(text)):
        return next(code for name, code in _CURRENCY_NAMES.items() if re.fullmatch(name, found[0]))
    return None


def _words(text: str) -> str:
    """Return the words of ``text`` in lower case, without Latin accents or punctuation."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.casefold()))
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", bare)))
