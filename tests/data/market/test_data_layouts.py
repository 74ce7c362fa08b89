"""Tables in vendors' layouts give the same prices as a clean one, or a clear refusal."""

import re

import numpy as np
import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import read_market

ROWS = "2024-01-12,1200.5,50\n2024-01-15,1210.25,51.5\n2024-01-16,1190,51.25\n"
CLEAN = "Date,AAA,NA\n" + ROWS

LAYOUTS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,\n",
    "blank first line": " \n" + CLEAN.replace(",", "\t"),
    "date and time apart": "Date Time AAA NA\n"
    + re.sub(r"(-\d\d) ", r"\1 16:00 ", ROWS.replace(",", " ")),
    "volume beside prices": "Date,AAA,NA,NA Volume\n" + ROWS.replace("\n", ",900\n"),
    "unnamed dates": ",AAA,NA\n" + ROWS,
    "R row labels": "AAA,NA\n" + ROWS,
    "titles and footers": "Fund report,,\nRun on,2024-02-01\n\n"
    + CLEAN
    + "Total,3600,152\n(c) 2024",
    "title that is a date": "2024-02-01\n" + CLEAN,
    "groups and units": ",Stocks,\nDate,AAA,NA\n,USD,EUR\n" + ROWS,
    "units beside the date": ",AAA,NA\nDate,USD,EUR\n" + ROWS,
    "repeated header": CLEAN.replace("2024-01-16", "\nPage 2\nDate,AAA,NA\n2024-01-16"),
    "repeated row": CLEAN + "2024-01-15,1210.25,51.5\n",
    "second table": CLEAN + "\nVolumes\nDate,AAA,NA\n2024-01-12,7,8\n",
    "row counter and remarks": """
        ,Date,AAA,NA,Remark
        0,2024-01-12,1200.5,50,ok
        1,2024-01-15,1210.25,51.5,
        2,2024-01-16,1190,51.25,late""",
    "signs and newest first": """
        Date, AAA, NA
        01/16/2024, "$1,190.00", 51.25 EUR
        01/15/2024, "$1,210.25", €51.5
        01/12/2024, "$1,200.50", 50""",
    "swiss": """
        Datum;AAA;NA
        12.01.2024;1'200.50;50
        15.01.2024;1'210.25;51.5
        16.01.2024;1'190.00;51.25""",
    "long": """
        exchange,Symbol,date,open,close,adj_close,volume
        X,AAA,2024-01-12,1,2,1200.5,20240101
        X,AAA,2024-01-15,1,2,1210.25,20240101
        X,AAA,2024-01-16,1,2,1190,20240101
        Y,NA,2024-01-12,1,2,50,20240101
        Y,NA,2024-01-15,1,2,51.5,20240101
        Y,NA,2024-01-16,1,2,51.25,20240101""",
    "long with unknown names": """
        when,what,px
        2024-01-12,AAA,1200.5
        2024-01-12,NA,50
        2024-01-15,AAA,1210.25
        2024-01-15,NA,51.5
        2024-01-16,AAA,1190
        2024-01-16,NA,51.25""",
    "fields over tickers": """
        Price,Adj Close,Adj Close,Close,Close
        Ticker,AAA,NA,AAA,NA
        Date,,,,
        2024-01-12,1200.5,50,1,1
        2024-01-15,1210.25,51.5,1,1
        2024-01-16,1190,51.25,1,1""",
    "tickers over fields": """
        Start Date,1/12/2024
        End Date,1/16/2024

        ,AAA,,NA,
        ,Last Price,Total Return Index (Gross),Last Price,Total Return Index (Gross)
        Dates,PX_LAST,TOT_RETURN_INDEX_GROSS_DVDS,PX_LAST,TOT_RETURN_INDEX_GROSS_DVDS
        1/11/2024,#N/A N/A,#N/A N/A,#N/A N/A,#N/A N/A
        1/12/2024,1,1200.5,1,50
        1/15/2024,1,1210.25,1,51.5
        1/16/2024,1,1190,1,51.25""",
    "dates beside each asset": """
        AAA,,,NA,
        Date,PX_LAST,,Date,PX_LAST
        2024-01-12,1200.5,,2024-01-16,51.25
        2024-01-15,1210.25,,2024-01-15,51.5
        2024-01-16,1190,,2024-01-12,50
        ,,,2024-01-11,#N/A N/A""",
    "blank row in the header": "Start,2024-01-01,\n,,\n,AAA,NA\n,,\nDates,PX_LAST,PX_LAST\n" + ROWS,
    "undated first row": ",AAA,NA\nDates,PX_LAST,PX_LAST\n,1188.5,\n" + ROWS,
    "long with sections": """
        Scheme Code;Scheme Name;Net Asset Value;Sale Price;Date

        Open Ended Schemes

        First House
        901;AAA;1200.5;;12-Jan-2024
        901;AAA;1210.25;;15-Jan-2024
        901;AAA;1190;;16-Jan-2024

        Second House
        902;NA;50;;12-Jan-2024
        902;NA;51.5;;15-Jan-2024
        902;NA;51.25;;16-Jan-2024""",
    "joined names": """
        Index,AAA.Close,AAA.Adjusted,NA.Close,NA.Adjusted
        2024-01-12,1,1200.5,1,50
        2024-01-15,1,1210.25,1,51.5
        2024-01-16,1,1190,1,51.25""",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_gives_the_clean_prices(write, prices, layout):
    pd.testing.assert_frame_equal(read_market(write(LAYOUTS[layout])).prices, prices)


@pytest.mark.parametrize(
    ("layout", "said"),
    [
        ("titles and footers", "skipped 2 lines below the data"),
        ("second table", "only the first table"),
        ("repeated row", "dropped 1 row"),
        ("undated first row", "skipped line 3"),
        ("row counter and remarks", "'Remark'"),
        ("long", "took the column 'adj_close'"),
        ("decimal comma", "decimal comma"),
    ],
)
def test_decisions_are_noted(write, layout, said):
    assert said in " ".join(read_market(write(LAYOUTS[layout])).notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("51.5", "abc"), r"data.csv, line 3, column 'NA': 'abc' is not a number"),
        (CLEAN.replace("51.5", "inf"), "line 3, column 'NA' is infinite"),
        (CLEAN.replace("51.5", "1e-320"), "not a possible price"),
        (CLEAN.replace("51.5", "0"), "line 3, column 'NA': the price 0 is not positive"),
        (CLEAN.replace("51.5", "-3"), "line 3, column 'NA': the price -3 is not positive"),
        (CLEAN.replace("1210.25", "1,210.25"), "line 3 has 4 cells"),
        (CLEAN[:-9], "line 4 has 2 cells"),
        (CLEAN.replace("2024-01-12", "2024-01-1x"), "line 2.*not a date"),
        (CLEAN.replace("2024-01-15", "2024-02-30"), "line 3.*not a date"),
        (CLEAN.replace("2024-01-16", "16 Jxn"), "line 4.*not a date"),
        (CLEAN.replace("2024-01-15", ""), "line 3.*has no date"),
        (CLEAN.replace("2024-01-16", ""), "line 4.*has no date"),
        (CLEAN + "2024-01-15,1210.25,52\n", "NA has two values for 2024-01-15"),
        (CLEAN.replace("NA", "AAA"), "more than one column called 'AAA'"),
        ("Date,Close (A),Close (B)\n" + ROWS, "does not say whose"),
        (ROWS, "no header"),
        ("Date,AAA\n", "no rows of numbers"),
        ("Date,AAA\n2024-01-12,5\n", "too little history"),
        ("ticker,2024-01-12,2024-01-15,2024-01-16\nA,1,2,3\n", "Transpose"),
        ("Date,Open,High,Low\n2024-01-12,1,2,3\n2024-01-15,1,2,3\n", "--field"),
        ("<!DOCTYPE html><p>Sign in</p>", "web page"),
    ],
)
def test_faults_are_named(write, text, message):
    with pytest.raises(InputError, match=message):
        read_market(write(text))


@pytest.mark.parametrize("gap", ["", "null", ".", "-", "#N/A N/A", "-99.99", "n/a", "NaN"])
def test_gap_marks(write, gap):
    returns = read_market(write(CLEAN.replace("51.5", gap))).returns
    np.testing.assert_allclose(returns["NA"], [np.nan, 51.25 / 50 - 1])


@pytest.mark.parametrize(
    "names",
    [
        ["LOW", "OPEN"],
        ["NAV", "LOW"],
        ["DAY", "TIME"],
        ["Stock", "Bond"],
        ["Value", "Growth"],
        ["7203", "0700"],
        ["<b>Café</b>", "S&P 500"],
    ],
)
@pytest.mark.parametrize("separator", [",", ";"])
def test_names_that_resemble_something_else_stay_assets(write, names, separator):
    text = f"Date,{','.join(names)}\n{ROWS}".replace(",", separator)
    assert list(read_market(write(text)).returns) == names


def test_protective_apostrophe_comes_off(write):
    assert list(read_market(write("Date,'=A,'B\n" + ROWS)).returns) == ["=A", "'B"]


def test_numeric_tickers_keep_their_zeros(write):
    rows = [f"2024-01-{day},{code},{day}.5" for day in (15, 16) for code in ("0700", "0005")]
    market = read_market(write("\n".join(["date,code,close", *rows])))
    assert list(market.returns) == ["0700", "0005"]


def test_one_asset_is_named_by_its_ticker_or_else_its_file(write):
    plain = write("Date,Open,Close\n" + ROWS, "BRK.B.csv")
    tagged = write("<TICKER>,<DATE>,<CLOSE>\nX.US,20240112,5\nX.US,20240115,6\n")
    assert list(read_market([plain, tagged]).returns) == ["BRK.B", "X.US"]
    assert list(read_market({"mine": plain}).returns) == ["mine"]


def test_field_overrides_the_choice(write):
    path = write("Date,Close,Adj Close\n" + ROWS)
    assert read_market(path).prices.iloc[0, 0] == 50
    assert read_market(path, field="close").prices.iloc[0, 0] == 1200.5
    with pytest.raises(InputError, match="Did you mean 'Close'"):
        read_market(path, field="Clos")


@pytest.mark.parametrize("layout", ["clean", "long with unknown names"])
def test_unselected_assets_are_not_checked(write, layout):
    path = write(LAYOUTS[layout].replace("51.5", "broken"))
    assert list(read_market(path, assets=["AAA"]).returns) == ["AAA"]
    with pytest.raises(InputError, match="Did you mean 'AAA'"):
        read_market(path, assets=["AAB"])


def test_files_of_one_asset_join_where_they_agree(write, prices):
    joined = read_market([prices.iloc[:2], prices.iloc[1:]])
    pd.testing.assert_frame_equal(joined.prices, prices)
    with pytest.raises(InputError, match="earlier source"):
        read_market([prices, 2 * prices])


def test_ambiguous_separator_is_asked_unless_another_column_shows_it(write):
    text = 'Date,Close\n2024-01-12,"71,200"\n2024-01-15,"71,900"\n'
    with pytest.raises(InputError, match="--decimal"):
        read_market(write(text))
    assert read_market(write(text), decimal=".").prices.iloc[0, 0] == 71200
    shown = 'Data,Último,Var%\n12.01.2024,118.894,"0,5%"\n15.01.2024,119.001,"0,1%"\n'
    assert read_market(write(shown)).prices.iloc[0, 0] == 118894


def test_mixed_decimal_marks_are_refused(write):
    with pytest.raises(InputError, match=r"'51,5' is not a number.*--decimal"):
        read_market(write(CLEAN.replace(",", ";").replace("51.5", "51,5")))


def test_monthly_percent_returns_in_blocks(write):
    path = write("""
        This file has 2 portfolios. Missing data are indicated by -99.99.

          Value Weighted Returns -- Monthly
        ,Food ,Mines
        192607,   2.96, -99.99
        192608,  -2.64,   1.40
        192609,   0.36,  -3.10

          Annual
        ,Food ,Mines
        1927,  29.47,  -2.46""")
    market = read_market(path)
    assert market.periods_per_year == 12
    assert market.returns.index[-1] == pd.Timestamp("1926-09-30")
    np.testing.assert_allclose(market.returns.iloc[0], [0.0296, np.nan])


def test_a_ticker_that_looks_like_a_gap_in_a_long_table(write, walk):
    wide = walk.assign(D=walk["A"] * 2).set_axis(["NA", "RY", "TD", "BN"], axis=1).round(4)
    long = wide.stack().rename_axis(["date", "ticker"]).rename("close")
    assert read_market(write(long.to_csv())).prices.to_dict() == wide.to_dict()


def test_funds_named_by_codes_of_digits_and_marks(write, prices):
    prices.columns = ["10.000.000/0001-01", "20.000.000/0001-02"]
    long = prices.stack().rename_axis(["DT", "CODIGO"]).rename("VL_QUOTA").reset_index()
    path = write(long.assign(TIPO="FI", VL_TOTAL=1e6).to_csv(sep=";", index=False))
    assert read_market(path).prices.to_dict() == prices.to_dict()


def test_hours_without_minutes(write):
    hours = pd.date_range("2024-01-02", periods=72, freq="h")
    bars = pd.Series(100.0 + np.arange(72), hours.strftime("%Y-%m-%d %I-%p"), name="close")
    market = read_market(write(bars.to_csv(index_label="date")))
    assert market.prices.squeeze().tolist() == [123, 147, 171]
