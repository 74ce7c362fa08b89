"""Real downloads, against the figures published with them."""

import pytest

from portopt.data import read_market, read_risk_free


@pytest.mark.parametrize(
    ("name", "count", "first", "last"),
    [
        ("investing_en_SP500", 599, ("2018-02-14", 2698.63), ("2020-07-01", 3115.86)),
        ("investing_pt_ibovespa", 61, ("2021-02-01", 117518), ("2021-04-30", 118894)),
        ("nasdaq_dollar_AAPL", 599, ("2017-10-11", 156.55), ("2020-02-28", 273.36)),
        ("yahoo_null_rows_BOVA11", 245, ("2018-09-26", 75.849998), ("2019-09-26", 101.43)),
        (
            "yfinance_multi_price_ticker_header",
            412,
            ("2014-10-01", 38.880177),
            ("2016-05-19", 44.687473),
        ),
        ("fred_dot_gaps_DEXUSEU", 580, ("1999-01-04", 1.1812), ("2001-04-19", 0.8909)),
    ],
)
def test_exports(reference_data, name, count, first, last):
    prices = read_market(reference_data / "exports" / f"{name}.csv").prices
    series = prices.get("MSFT", prices.iloc[:, 0]).dropna()
    assert len(series) == count
    for at, (date, price) in ((0, first), (-1, last)):
        assert (str(series.index[at].date()), series.iloc[at]) == (date, pytest.approx(price))


def test_french_industries(reference_data):
    returns = read_market(reference_data / "exports/french_5_industry_daily.csv.gz").returns
    assert returns.shape == (25_901, 5)
    assert returns.loc["1926-07-01", "Cnsmr"] == pytest.approx(-0.0008)


def test_yfinance_bars(reference_data):
    market = read_market(reference_data / "exports/yfinance_single_15min_AAPL.csv")
    assert "209 bars" in " ".join(market.notes)
    assert market.prices["AAPL"].iloc[-1] == pytest.approx(211.4211)


@pytest.mark.parametrize(
    "name", ["treasury_etfs.csv", "multi_asset_etfs.csv", "dow30_log_returns.csv.gz"]
)
def test_clean_markets_raise_no_warning(reference_data, name):
    assert read_market(reference_data / "markets" / name).warnings == ()


def test_bad_ticks_and_splits_are_found(reference_data):
    dirty = read_market(reference_data / "markets/eurostoxx50_dirty.csv.gz")
    assert sum(warning.kind == "spike" for warning in dirty.warnings) > 24
    bars = read_market(sorted((reference_data / "intraday").iterdir()))
    assert [(w.kind, w.asset, w.date) for w in bars.warnings] == [
        ("split", "AAPL", "2020-08-31"),
        ("split", "TSLA", "2020-08-31"),
        ("split", "TSLA", "2022-08-25"),
    ]


@pytest.mark.parametrize(("name", "last"), [("eonia", -0.00505), ("fed_funds", 0.0433)])
def test_rates(reference_data, name, last):
    market = read_market(reference_data / "markets/treasury_etfs.csv")
    found = read_risk_free(reference_data / "rates" / f"{name}.csv", market)
    assert found.rates[-1] * 252 == pytest.approx(last)
    assert [warning.kind for warning in found.warnings] == ["rate-ends-early"]
