"""A column is known by its values as well as its name."""

import numpy as np
import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import read_market
from portopt.data.market._panel import read_panels
from portopt.data.tables._cells import _GAPS, CURRENCY_CODES
from portopt.data.tables._options import ReadOptions
from portopt.data.tables._sources import open_table
from portopt.data.tables._words import _MEANINGS, _MONTHS, meaning

WORDS = sorted(
    {
        word.upper()
        for word in (*_MEANINGS, *_MONTHS, *_GAPS, *CURRENCY_CODES, "index", "row", "obs")
        if word.isascii() and word.isalpha() and len(word) <= 5
    }
)


def assets(path):
    (panel,) = read_panels(open_table(path, ReadOptions()), ReadOptions())
    return panel.names


def test_every_short_word_can_be_a_ticker(write, walk):
    prices = walk[:14]
    forms = [prices.round(2), (90 * prices).astype(int), prices.pct_change()[1:].round(5)]
    bodies = [form.to_csv(header=False) for form in forms]
    for at, word in enumerate(WORDS):
        # Each form for the words that bear on a column's role, and one in turn for the rest.
        decisive = meaning(word) in ("date", "time", "close", "price")
        for form in range(3) if decisive else [at % 3]:
            names = np.roll(["AAA", word, "BBB"], form + at // 3).tolist()
            header = ",".join(["DATE" if form else "Date", *names])
            assert assets(write(f"{header}\n{bodies[form]}")) == names


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("YEAR", lambda days: days.year),
        ("DAY", lambda days: days.day),
        ("WEEK", lambda days: days.isocalendar().week),
        ("MONTH", lambda days: 100 * days.year + days.month),
        ("TIME", lambda days: 0),
        ("ORA", lambda days: np.resize([173000, 172958, 173004], len(days))),
        ("HOUR", lambda days: "17:30"),
    ],
)
def test_parts_of_the_date_are_no_assets(write, walk, name, part):
    assert assets(write(walk.assign(**{name: part(walk.index)}).to_csv())) == ["A", "B", "C"]


def test_a_closing_time_with_a_point_is_no_asset(write, walk):
    with pytest.raises(InputError, match="is not a date"):
        assets(write(walk.assign(TIME=np.resize(["17.30", "17.35"], len(walk))).to_csv()))


@pytest.mark.parametrize(
    "beside",
    [
        lambda walk: {"PE": walk.A / 7, "SPX": walk.B},
        lambda walk: {"SMA": walk.A.rolling(20).mean(), "SPX": walk.B},
        lambda walk: {"SIZE": np.resize([900, 200, 5000], len(walk)), "SPX": walk.B},
    ],
)
def test_a_price_beside_figures_in_capitals_is_one_asset(write, walk, beside):
    table = pd.DataFrame({"PRICE": walk.A, **beside(walk)}).rename_axis("DATE")
    np.testing.assert_allclose(read_market(write(table.to_csv())).prices["data"], walk.A)


BARS = """Date,Open,High,Low,Close,Volume
2024-01-02,100,102,99,101,4791173
2024-01-03,{}
2024-01-04,102,104,101,103,5765348
"""


@pytest.mark.parametrize("separator", [",", ";", " "])
def test_a_row_may_leave_off_its_volume_but_no_price(write, separator):
    def read(row):
        return read_market(write(BARS.format(row).replace(",", separator)))

    assert read("101,103,100,102").prices["data"].tolist() == [101, 102, 103]
    for row in ("103,100,102,4800000", "101,103,100", "101,103,100,1"):
        with pytest.raises(InputError, match="line 3 has"):
            read(row)


@pytest.mark.parametrize(
    "months",
    [
        "jan feb mar apr maj jun jul aug sep okt nov dec",
        "jan feb mar apr mai juni juli aug sep okt nov des",
    ],
)
def test_nordic_months(write, months):
    rows = [f"{month} 28, 2022;10{at % 3},25" for at, month in enumerate(months.split())]
    index = read_market(write("\n".join(["Dato;Indeks", *rows]))).prices.index
    assert index.month.tolist() == list(range(1, 13))
