"""Each kind of file reads the same in other encodings, separators, decimal marks and date forms."""

import csv
import unicodedata
from dataclasses import replace
from datetime import date

import pytest

from portopt import Mandate
from portopt.data import read_fx, read_holdings, read_market, read_securities

ASSETS = ["Nestlé", "BBB"]
DAYS = [date(2024, 3, 8), date(2024, 3, 11), date(2024, 3, 13)]
TABLES = {
    "prices": [["Date", *ASSETS], *zip(DAYS, [1200.5, 1210.25, 1190], [50, 51.5, 51], strict=True)],
    "rates": [["Date", "EURUSD"], *zip(DAYS, [1.0932, 1.0926, 1.095], strict=True)],
    "statement": [
        ["Date", "Symbol", "Name", "Currency", "Quantity", "Price", "Value"],
        [DAYS[-1], "Nestlé", "Nestlé, SA", "EUR", 5, 1190, 5950],
        [DAYS[-1], "BBB", "Beta; plc", "EUR", 1500, 51.25, 76875],
        [DAYS[-1], "Cash", "", "EUR", "", "", 1462.75],
    ],
    "securities": [
        ["asset", "currency", "multiplier", "lot", "issuer", "Listed"],
        ["Nestlé", "CHF", 1, 1, "Nestlé, SA", DAYS[0]],
        ["BBB", "GBp", 0.01, 1000, "Beta; plc", DAYS[-1]],
    ],
}
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"]
DATES = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%Y/%m/%d 00:00"]
SPELLINGS = [
    *({"encoding": encoding} for encoding in ENCODINGS),
    {"accents": "NFD"},
    *({"separator": separator} for separator in ";\t|"),
    {"marks": ",."},
    *({"separator": separator, "marks": ".,"} for separator in ",;\t"),
    {"separator": ";", "marks": "\xa0,", "encoding": "cp1252", "dates": "%d.%m.%Y"},
    *({"dates": form} for form in [*DATES, "serial"]),
]


def saved(path, rows, encoding="utf-8", accents="NFC", separator=",", marks="", dates="%Y-%m-%d"):
    """``marks`` are the thousands separator and the decimal mark."""

    def spelt(cell):
        if isinstance(cell, date):
            return (cell - date(1899, 12, 30)).days if dates == "serial" else cell.strftime(dates)
        if isinstance(cell, str):
            return unicodedata.normalize(accents, cell)
        return f"{cell:,}".translate(str.maketrans(",.", marks)) if marks else cell

    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator).writerows(map(spelt, row) for row in rows)
    return path


def statement(path):
    return read_holdings(path, assets=ASSETS).statement


def securities(path):
    return {x: replace(row, cells={}) for x, row in read_securities(path, assets=ASSETS).items()}


READERS = {
    "prices": lambda path: read_market(path).prices.to_dict(),
    "rates": lambda path: [
        (x.currency, x.quote, x.days.tolist(), x.values.tolist()) for x in read_fx(path).pairs
    ],
    "statement": statement,
    "securities": securities,
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables(tmp_path, kind):
    plain = READERS[kind](saved(tmp_path / "x.csv", TABLES[kind]))
    for spelling in SPELLINGS:
        assert READERS[kind](saved(tmp_path / "x.csv", TABLES[kind], **spelling)) == plain, spelling


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("limit", ["0.25", '"0.25"', '"25%"', '"25 %"'])
def test_mandates(write, encoding, limit):
    path = write(f'# Société\r\n[assets."Nestlé"]\r\nmax = {limit}\r\n', "fund.toml", encoding)
    assert Mandate.from_toml(path) == Mandate(assets={"Nestlé": {"max": 0.25}})
