"""The words that vendors put in headers, and what each means."""

import re
import unicodedata
from functools import lru_cache

_CONTROL = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")


def clean_name(cell: object) -> str:
    """Return a header or label cell as an asset name."""
    if cell is None or (isinstance(cell, float) and cell != cell):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    name = unicodedata.normalize("NFC", _CONTROL.sub("", str(cell)))
    name = re.sub(r"[\t\r\n]+", " ", name).strip()
    # Exports put an apostrophe before a name that a spreadsheet would run as a formula.
    return name[1:] if re.match(r"'[=+\-@]", name) else name


def squash(text: str) -> str:
    """Reduce text to its letters and digits, without case or accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if c.isalnum())


# Fields that can be taken as an asset's series, best first.
SERIES = ("total return", "adjusted", "close", "price", "level", "return", "log return")
# No ticker has one of these names, so a single such column marks a table of fields.
UNMISTAKABLE = ("total return", "adjusted", "close", "price")
FIELDS = (*SERIES, "quote", "value", "rate")

_WORDS = {
    "date": """date, dates, day, datetime, timestamp, time stamp, time period, period, month,
        week, year, trade date, trading date, trading day, as of, as of date, observation date,
        price date, nav date, valuation date, effective date, business date, caldt, datadate,
        gmt time, local time, open time, datum, data, fecha, dato, tarih, päivä, jour, séance,
        дата, 日期, 交易日期, 日付, 날짜, 일자""",
    "time": "time, hour, zeit, uhrzeit, heure, hora, ora, tijd, время, 时间, 時刻",
    "ticker": """ticker, tickers, symbol, symbols, asset, assets, ticker symbol, tic, ric,
        instrument, security, stock, fund, code, ts code, symbole, símbolo, ativo, activo, actif,
        titre, titolo, wertpapier, тикер, 代码, 股票代码, 銘柄, 종목""",
    "name": """name, asset name, security name, fund name, company, holding, id, asset id,
        security id, isin, cusip, sedol, permno, wkn, series, variable, nom, nome, nombre, 名称""",
    "total return": """total return index, tot return index gross dvds, total return level,
        tot return index net dvds, tr index, total return price, gross total return index,
        net total return index""",
    "adjusted": """adj close, adjusted close, adjusted, close adj, close adjusted, adj price,
        adjusted price, adjusted closing price, adj close price, adjusted close price, adj nav,
        adjusted nav, cierre ajustado, fechamento ajustado, clôture ajustée, cours ajusté,
        bereinigter schlusskurs, chiusura aggiustata, 調整後終値, 수정종가""",
    "close": """close, closing, close price, closing price, close last, px last, last price,
        px close, price close, settlement price, schluss, schlusskurs, zuletzt, letzter, último,
        dernier, clôture, cierre, fechamento, chiusura, slotkoers, slot, laatste, zamknięcie,
        ostatnio, stängningskurs,  закрытие, 收盘, 收盘价, 收盤價, 終値, 종가""",
    "price": """price, prices, net asset value, nav per share, unit price, kurs, preis, cours,
        prix, precio, preço, prezzo, koers, cotação, valeur liquidative, цена, 价格, 单位净值,
        基準価額, valor da cota, valor cuota, vl quota""",
    "level": "nav, last, settle, mid, px mid, prc, prccd, level, index level, index value",
    "return": """return, returns, ret, rtn, simple return, daily return, daily returns,
        monthly return, total return, total returns, pct change, rendite, rendement, retorno,
        rendimiento, rendimento, 收益率""",
    "log return": "log return, log returns, log ret, ln return, logarithmic return",
    "quote": """open, high, low, volume, vol, change, chg, change percent, bid, ask, vwap,
        adj open, adj high, adj low, adj volume, open price, high price, low price, prev close,
        previous close, px open, px high, px low, px volume, px bid, px ask, dividends, dividend,
        stock splits, capital gains, open interest, open int, turnover, market cap, trades,
        eröffnung, eröffnungskurs, erster, hoch, tief, volumen, umsatz, ouverture, plus haut,
        plus bas, abertura, apertura, máxima, mínima, máximo, mínimo, massimo, minimo, otwarcie,
        wolumen, откр, макс, мин, объём, 开盘, 开盘价, 最高, 最低, 成交量, 始値, 高値, 安値,
        出来高, 시가, 고가, 저가, 거래량""",
    "weight": """weight, weights, weighting, allocation, target weight, portfolio weight,
        weight pct, weight percent, percent, of portfolio, of net assets, of fund,
        gewicht, gewichtung, poids,
        pondération, peso, вес, доля, 权重, 比率, 비중""",
    # A statement's amounts are checked against these, which are too rounded to replace them.
    "stated weight": """percent of nav, pct of nav, of nav, percent of account, pct of account,
        of account, percent of total, pct of total, of total""",
    "value": """value, values, market value, mkt value, current value, position value, amount,
        obs value, wert, marktwert, kurswert, betrag, valeur, montant, valor, valore, importe,
        стоимость, 市值""",
    "holding value": """total value, mkt val, market val, net value, value base, base value,
        holding value, holdings value, valuation, waarde, valorisation, controvalore, marknadsvärde,
        valor de mercado, 評価額""",
    "unit price": "share price, current price, market price, mark price, price per share",
    "quantity": """quantity, quantities, qty, shares, units, number of shares, shares held, stück,
        no of shares, units held, number of units, share quantity, aantal, antal, volym,
        stückzahl, anzahl, quantité, cantidad, quantidade, quantità, количество, 数量""",
    "currency": "currency, ccy, curr, währung, devise, moneda, moeda, valuta, currency primary",
    "exchange rate": """exchange rate, fx, fx rate, fx to base, fx rate to base, wechselkurs,
        devisenkurs""",
    "rate": "rate, rates, yield, risk free, risk free rate, interest rate, zins, taux, tasa, taxa",
    "total": """total, totals, grand total, sum, subtotal, average, mean, summe, gesamt, somme,
        net assets, account value, portfolio value, net liquidation value, gesamtwert,
        totale, totaal, suma, soma, итого, 合计, 合計""",
}
_MEANINGS = {squash(word): key for key, words in _WORDS.items() for word in words.split(",")}


# English, German, French, Spanish, Portuguese, Italian, Dutch, Danish, Norwegian and Swedish.
_MONTH_STARTS = (
    "jan ene gen|feb fev|mar mrz maa mrt|apr avr abr|may mai maj mag mei|jun juin giu|jul juil lug|"
    "aug aou ago|sep set|oct okt out ott|nov|dec des dez dic"
)
_MONTHS = {
    start: month
    for month, starts in enumerate(_MONTH_STARTS.split("|"), 1)
    for start in starts.split()
}


def named_month(text: str) -> int | None:
    """Return the month that a date names. The last name wins: "mardi" comes before the month."""
    month = None
    for word in map(squash, re.findall(r"[^\W\d_]{3,}", text)):
        month = _MONTHS.get(word[:4]) or _MONTHS.get(word[:3]) or month
    return month


def bare_name(name: str) -> str:
    """Take off units, as in "Close (USD)" and "Price EUR", and numbers, as in "Date.1"."""
    unit = r"^\d+\. |\.\d+$| (in )?(USD|EUR|GBP|CHF|JPY)$"
    return squash(re.sub(unit, "", _BRACKETS.sub("", unicodedata.normalize("NFKC", name))))


@lru_cache(maxsize=1 << 15)
def meaning(name: str) -> str | None:
    """Return what a header says its column holds, or None if the word is not known."""
    return _MEANINGS.get(squash(name)) or _MEANINGS.get(bare_name(name))


def says_percent(text: str) -> bool:
    """Whether a header or title gives percent as the unit."""
    return re.search(r"%|per ?cent|prozent|pourcent", text, re.IGNORECASE) is not None
