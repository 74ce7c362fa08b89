"""Know cash, accruals and money funds by what a row calls them, and say what they are worth."""

import re
import unicodedata
from dataclasses import replace

from portopt.data.money._currencies import CODES, currency_mark, possible_codes
from portopt.data.portfolios._statement import Money, Row, RowKind
from portopt.data.tables._cells import CURRENCY_CODES

_CASH = (
    "cash|barmittel|bargeld|barbestand|kasse|liquiditat|liquidites?|especes|tresorerie|efectivo"
    "|liquidez|caixa|contanti|liquidita|kontanter|likvider|наличные|现金|現金|현금"
    "|verrechnungskonto"
)
_PAYABLE = re.compile(r"\b(?:payables?|due to|liabilities|fees?|expenses?|tax|taxes)\b")
_RECEIVABLE = re.compile(r"\b(?:receivables?|due from|assets|net|reclaims?|refunds?|rebates?)\b")
_OWED = (
    r"pending activity|net (?:other|current) assets|other (?:net )?assets|(?:other )?liabilities"
    r"|(?:payables?|receivables?|accrued|due (?:to|from))(?: \w+)*"
    r"|(?:\w+ ){1,3}(?:payables?|receivables?|accruals?)"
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
} | {code.casefold(): code for code in CURRENCY_CODES if code in CODES}
_CURRENCY = "|".join(_CURRENCY_NAMES)
_BESIDE = f"(?:{_CASH}|{_QUALIFIERS}|{_CURRENCY})"
# Every word must belong, since "Cash Converters" and "US Cash Cows" are securities.
_CASH_ROW = re.compile(rf"(?:{_BESIDE} )*(?:{_CASH})(?: {_BESIDE})*|{_CURRENCY}")
_ACCRUAL_ROW = re.compile(rf"(?:{_BESIDE} )*(?:{_OWED})(?: {_BESIDE})*")
_CODE = re.compile(rf"\b(?:{'|'.join(sorted(CODES))})\b")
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
    # Rarer codes such as COP are tickers too, so they count only beside another name for cash.
    words = _words(_CODE.sub("", text)) or _words(text)
    words = _words(text) if is_currency(words) else words
    return words.count(" ") < _LONGEST and bool(
        _CASH_ROW.fullmatch(words) or _CASH_HEADING.match(text)
    )


def is_currency(text: str) -> bool:
    """Whether this is nothing but the name or the code of a currency."""
    return bool(re.fullmatch(_CURRENCY, _words(text)))


def is_accrual(text: str) -> bool:
    """Whether this names money owed by the fund or to it, such as "Redemptions payable"."""
    words = _words(text)
    return words.count(" ") < _LONGEST and bool(_ACCRUAL_ROW.fullmatch(words))


def is_payable(text: str) -> bool:
    """Whether an accrual is owed by the fund, whatever its sign. A net figure is as written."""
    words = _words(text)
    return bool(_PAYABLE.search(words)) and not _RECEIVABLE.search(words)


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
    found = _CODE.search(text)
    return found[0] if found and is_cash(text) else None


def with_balance(row: Row, *, fund: bool = False) -> Row:
    """Say how much money a row of cash or an accrual is. A money ``fund`` has units of its own."""
    named = currency_named(row.name) or currency_mark(row.name)
    if row.value is not None:
        amount, mark, own = row.value, row.value_currency, row.currency or named
    else:
        price = row.price if row.price and row.price > 0 else 1.0
        amount, own = (row.units or 0.0) * price, named or row.currency
        mark = None if price == 1 else row.price_currency
    # Cash whose worth differs from its units has been converted by the statement itself.
    if not fund and row.units and abs(amount / row.units - 1) > 1e-4:
        own = None
    currency = own if mark is None or own in possible_codes(mark) else mark
    amount = -abs(amount) if row.kind is RowKind.ACCRUAL and is_payable(row.name) else amount
    return replace(row, currency=named or row.currency, balance=Money(amount, currency))


def _words(text: str) -> str:
    """Return the words of ``text`` in lower case, without Latin accents or punctuation."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.casefold()))
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", bare)))
