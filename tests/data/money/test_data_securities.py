"""The securities table, in any spelling."""

import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import SecurityType, read_securities

TABLE = pd.DataFrame(
    {
        "Name": ["Müller, Inc", "Bund 2030", "Other"],
        "Symbol": ["0700", "NA", "ZZZ"],
        "Currency": ["GBX", "eur", ""],
        "Multiplier": [None, 0.01, None],
        "Type": ["Stock", "Government", "Covered bond"],
        "Date added": ["1957-03-04", "2017-07-26", ""],
        "CUSIP": ["000123", "000124", "000125"],
    }
)


@pytest.mark.parametrize(
    "spelling",
    [{}, {"sep": ";", "decimal": ",", "encoding": "cp1252"}, {"sep": "\t", "encoding": "utf-16"}],
)
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_every_spelling_gives_the_same_table(tmp_path, suffix, spelling):
    path = tmp_path / f"securities.{suffix}"
    if suffix == "csv":
        TABLE.to_csv(path, index=False, **spelling)
    elif suffix == "xlsx":
        TABLE.to_excel(path, index=False, startrow=2, engine="xlsxwriter")
    else:
        TABLE.to_parquet(path)
    found = read_securities(path, assets=["0700", "NA"])
    assert [(x.currency, x.multiplier, x.type) for x in found.values()] == [
        ("GBp", 1, SecurityType.ORDINARY),
        ("EUR", 0.01, SecurityType.GOVERNMENT),
        (None, 1, SecurityType.COVERED_BOND),
    ]
    assert found.other_columns == ("Name", "Date added", "CUSIP")
    assert found.column("cusip") == {"0700": "000123", "NA": "000124", "ZZZ": "000125"}
    assert found["0700"].cells["Name"] == "Müller, Inc"


def test_a_table_of_text_under_a_title(write):
    text = "Security master;as of 2024\n\nPapir;Valuta;Sektor\nA;NOK;Olje, gass\nB;;\nKilde: børsen"
    found = read_securities(write(text), assets=["A", "B"])
    assert (list(found), found.column("Sektor")) == (["A", "B"], {"A": "Olje, gass"})


def test_a_ticker_that_is_spelt_like_a_gap(write):
    text = "asset,currency,issuer\nA,EUR,null\nNAT,USD,n/a\nNAN,USD,"
    found = read_securities(write(text), assets=["A", "NAT", "NAN"])
    assert {x: row.issuer for x, row in found.items()} == dict.fromkeys(["A", "NAT", "NAN"])


@pytest.mark.parametrize("title", ["", "Fund,Sample\n\n"])
@pytest.mark.parametrize("kind", ["fund", "stock", "Currency"])
def test_the_row_of_another_asset_is_never_the_header(write, title, kind):
    found = read_securities(write(f"{title}asset,ccy,class\nX,USD,{kind}\nA,GBp,x"), assets=["A"])
    assert {name: row.currency for name, row in found.items()} == {"X": "USD", "A": "GBp"}


def test_a_name_matches_whichever_space_it_has(write):
    found = read_securities(write("asset,lot\nA,1\nLong\xa0Bond,1000"), assets=["A", "Long Bond"])
    assert found["Long Bond"].lot == 1000


def test_mappings_and_frames():
    rows = {"A": {"currency": "USD", "lot": 100, "cost_bps": 0}, 7203: {"issuer": "Toyota"}}
    for source in (rows, pd.DataFrame(rows).T):
        found = read_securities(source)
        assert (found["A"].lot, found["A"].cost_bps, found["A"].issuer) == (100, 0, None)
        assert (found["7203"].issuer, found["7203"].currency) == ("Toyota", None)
    assert read_securities({"A": "ZAc"})["A"].currency == "ZAc"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,currency\nA,USS", "line 2.*'USS' is no currency"),
        ("asset,multiplier\nA,0", "'0' is no multiplier"),
        ("asset,cost_bps\nA,0.1%", "is no cost_bps"),
        ("asset,currency\nA,USD\nA,EUR", "'A' is listed twice"),
        ("asset,currency,ccy\nA,USD,EUR", "Keep one"),
        ("asset,currency\nX,USD", "none of the data's assets"),
        ("A,USD\nB,EUR", "no header"),
        ("asset,name\nA,Alpha, Inc", "more cells than the header"),
    ],
)
def test_faults_are_named(write, text, message):
    with pytest.raises(InputError, match=message):
        read_securities(write(text), assets=["A", "B"])
