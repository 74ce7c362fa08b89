"""Exchange rates: publishers' files, directions, crosses, and what is known on a day."""

import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import read_fx

DAY = pd.Timestamp("2024-01-16")


def dated(header, *cells):
    return f"Date,{header}\n2024-01-15,{cells[0]}\n2024-01-16,{cells[-1]}\n"


@pytest.mark.parametrize(
    ("name", "text", "currency", "base"),
    [
        *(
            ("rates.csv", dated(header, 1.25), "EUR", "USD")
            for header in ("EURUSD", "eur/usd", "EURUSD=X", "EURUSD Curncy", "USD per EUR")
        ),
        ("rates.csv", dated("DEXUSEU", 1.25, "."), "EUR", "USD"),
        ("rates.csv", dated("DEXSZUS", 1.25), "USD", "CHF"),
        ("rates.csv", dated("DEXCHUS", 1.25), "USD", "CNY"),
        ("rates.csv", dated("Dollar (EXR.D.USD.EUR.SP00.A)", 1.25), "EUR", "USD"),
        ("rates.csv", "Datum;EURUSD\n15.01.2024;1,25\n16.01.2024;1,25", "EUR", "USD"),
        ("rates.csv", dated("USD,DKK,CYP,", "1.25,7.46,N/A,"), "EUR", "USD"),
        ("eurofxref.csv", "Date, USD, JPY, \n16 January 2024, 1.25, 160.1, \n", "EUR", "USD"),
        ("CHF=X.csv", dated("Open,Close,Adj Close,Volume", "1.2,1.25,1.25,0"), "USD", "CHF"),
        ("GBPUSD.csv", dated("Rate", 1.25), "GBP", "USD"),
    ],
)
def test_a_name_gives_the_direction(write, name, text, currency, base):
    fx = read_fx(write(text, name))
    assert fx.rate(currency, base, DAY).value == 1.25
    assert fx.rate(base, currency, DAY).value == 0.8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (dated("USD,JPY", "1.25,160"), "'USD' does not show which"),
        (dated("EXRATE", 1.25), "'EXRATE' does not show which"),
        (dated("EURUSD", 1.25, 0), "line 3.*not a possible exchange rate"),
        ("EURUSD\n1.2\n1.3", "no dated rates"),
    ],
)
def test_doubtful_rates_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_fx(write(text))


def test_crosses_and_hundredths(write):
    fx = read_fx(write(dated("EURUSD,EURGBP,USDZAR", "1.25,0.8,20")))
    assert fx.rate("GBp", "USD", DAY).value == pytest.approx(0.01 * 1.25 / 0.8)
    assert fx.rate("ZAc", "GBP", DAY).value == pytest.approx(0.01 / 20 / 1.25 * 0.8)
    assert fx.rate("ILA", "ILS", DAY) == (0.01, None)
    with pytest.raises(InputError, match="no exchange rate for JPYEUR"):
        fx.rate("JPY", "EUR", DAY)


def test_a_day_has_the_last_rate_known_in_any_file(write):
    later = write("Date,USDEUR\n2024-01-18,0.5\n", "later.csv")
    fx = read_fx([write(dated("EURUSD", 1.2, 1.25)), later])
    assert fx.rate("EUR", "USD", pd.Timestamp("2024-01-17")) == (1.25, DAY)
    assert fx.rate("EUR", "USD", pd.Timestamp("2024-01-18")).value == 2
    with pytest.raises(InputError, match="EURUSD on 2024-01-14: the rates begin on 2024-01-15"):
        fx.rate("EUR", "USD", pd.Timestamp("2024-01-14"))


def test_a_pair_that_is_named_the_wrong_way_round_shows_beside_another(write):
    with pytest.raises(InputError, match="disagree on EURUSD"):
        read_fx(write(dated("EURUSD,USDEUR", "1.25,1.25"))).rate("EUR", "USD", DAY)


def test_the_publishers_agree(reference_data):
    folder, day = reference_data / "fx", pd.Timestamp("2019-08-15")
    ecb = read_fx(folder / "eurofxref-hist.zip")
    others = read_fx(sorted(folder.glob("*.csv")))
    for code in ("USD", "GBP", "JPY", "CHF"):
        expected = ecb.rate(code, "EUR", day).value
        assert others.rate(code, "EUR", day).value == pytest.approx(expected, rel=0.01)
