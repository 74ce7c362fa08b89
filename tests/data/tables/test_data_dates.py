import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import read_market

DAYS = pd.bdate_range("2024-02-26", "2024-03-15")


def dates_of(texts, **options):
    frame = pd.DataFrame({"Date": list(texts), "A": 100.0})
    return read_market(frame, **options).prices.index.tolist()


@pytest.mark.parametrize(
    "form",
    [
        "%Y%m%d",
        "%Y/%m/%d",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%y",
        "%y-%m-%d",
        "%d-%b-%y",
        "%d%b%Y",
        "%A, %B %d, %Y",
        "%a %d/%m/%Y",
        "%Y. %m. %d.",
        "%m/%d/%Y 4:00 PM",
        "%Y-%m-%dT00:00:00Z",
        "%Y-%m-%d 00:00:00+09:00",
        "%Y-%m-%d 23:00:00-05:00",
        "%d.%m.%Y 00:00:00.000 GMT+0100",
    ],
)
def test_spellings(form):
    assert dates_of(DAYS.strftime(form)) == DAYS.tolist()


@pytest.mark.parametrize(
    "texts",
    [
        ["29 févr. 2024", "1er mars 2024"],
        ["29. Februar 2024", "1. März 2024"],
        ["29 de febrero de 2024", "1 de marzo de 2024"],
        [45351, 45352],
        [1709164800, 1709251200],
        [1709164800000, 1709251200000],
        ["2024-02-29 00:00:00-05:00", "2024-03-01 00:00:00-04:00"],
    ],
)
def test_languages_and_counts(texts):
    assert dates_of(texts) == [pd.Timestamp("2024-02-29"), pd.Timestamp("2024-03-01")]


def test_day_or_month_first_is_asked():
    texts = ["01/02/2024", "02/02/2024"]
    with pytest.raises(InputError, match=r"'01/02/2024'.*--dayfirst or --monthfirst"):
        dates_of(texts)
    assert dates_of(texts, dayfirst=True)[0] == pd.Timestamp("2024-02-01")
    assert dates_of(texts, dayfirst=False)[0] == pd.Timestamp("2024-01-02")


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y"])
def test_first_of_each_month_is_not_twelve_days_of_january(form):
    months = pd.date_range("2015-01-01", periods=60, freq="MS")
    assert dates_of(months.strftime(form)) == months.tolist()


def test_short_years_at_either_end_are_asked():
    with pytest.raises(InputError, match="year first or last"):
        dates_of(f"31/12/{year}" for year in range(15, 23))


def test_mixed_orders_are_refused():
    with pytest.raises(InputError, match="not a date in the form of the others"):
        dates_of(["13/01/2024", "01/14/2024"])


def test_utc_stamps_of_local_midnights_follow_the_timezone():
    texts = ["2024-01-14T23:00:00Z", "2024-01-15T23:00:00Z"]
    assert dates_of(texts, timezone="Europe/Berlin")[0] == pd.Timestamp("2024-01-15")


def test_dates_half_converted_by_a_spreadsheet_are_refused():
    cells = [pd.Timestamp("2024-11-01"), pd.Timestamp("2024-12-01"), "15/01/2024", "16/01/2024"]
    with pytest.raises(InputError, match="swapped day and month"):
        dates_of(cells)


def test_a_date_cut_short_is_not_a_month():
    with pytest.raises(InputError, match="'2024-01' is not a date"):
        dates_of(["2024-01-15", "2024-01", "2024-01-17"])
