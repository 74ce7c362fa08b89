"""A market in the base currency equals one whose prices were converted by hand."""

import json

import numpy as np
import pandas as pd
import pytest

import portopt
from portopt._errors import InputError
from portopt.cli._main import main
from portopt.data import PriceKind, read_market
from portopt.strategy._request import Request
from portopt.study._markets import with_others
from portopt.study._reader import Reader, _with_days, with_column
from portopt.study._study import Known

SECURITIES = {"A": "EUR", "B": "GBp", "C": {"currency": "USD", "multiplier": 0.01}}


@pytest.fixture
def rates(walk):
    moves = np.random.default_rng(2).normal(0, 0.006, (len(walk), 2))
    return pd.DataFrame([0.85, 1.1] * np.exp(moves.cumsum(0)), walk.index, ["EURGBP", "EURUSD"])


@pytest.fixture
def money(rates):
    return {"securities": SECURITIES, "base_currency": "EUR", "fx": rates}


def by_hand(prices, rates):
    rates = rates.reindex(prices.index, method="ffill")
    return prices.assign(
        B=prices["B"] / 100 / rates["EURGBP"], C=prices["C"] / 100 / rates["EURUSD"]
    )


@pytest.mark.parametrize("given", ["prices", "returns"])
def test_returns_match_those_of_converted_prices_across_gaps(walk, rates, money, given):
    walk.iloc[[5, 6, 90], 1] = walk.iloc[:40, 2] = np.nan
    rates = rates.drop(rates.index[[7, 90, 91]])
    source = walk if given == "prices" else read_market(walk).returns
    market = read_market(source, **money | {"fx": rates})
    pd.testing.assert_frame_equal(market.returns, read_market(by_hand(walk, rates)).returns)


def test_monthly_returns_begin_at_the_end_of_the_month_before(walk, rates, money):
    months = walk.resample("ME").last().iloc[:-1]
    market = read_market(read_market(months).returns, **money)
    np.testing.assert_allclose(market.returns, read_market(by_hand(months, rates)).returns)


def fields(walk):
    return {
        "Close": walk,
        "Adj Close": walk.mul(np.linspace(0.9, 1, 300), axis=0),
        "Volume": walk // 1,
    }


@pytest.mark.parametrize("layout", ["long", "two header rows", "joined", "a file for each"])
def test_closes_and_volumes_come_beside_the_adjusted_series(walk, rates, money, layout):
    wide = pd.concat(fields(walk), axis=1, names=["Price", "Ticker"])
    source = {
        "long": wide.stack("Ticker", future_stack=True).reset_index().iloc[::-1],
        "two header rows": wide,
        "joined": wide.set_axis([f"{name}.{field}" for field, name in wide], axis=1),
        "a file for each": {name: wide.xs(name, axis=1, level=1) for name in walk},
    }[layout]
    market = read_market(source, assets=["A", "B", "C"], **money)
    np.testing.assert_allclose(market.prices, by_hand(wide["Adj Close"], rates))
    np.testing.assert_allclose(market.unit_values(), by_hand(walk, rates))
    np.testing.assert_allclose(market.volumes, walk // 1)
    day = walk.index[100]
    part = market.until(day).select(["C", "B"])
    quote = part.quote("B")
    assert (quote.price, quote.date, quote.quotation.kind) == (walk.at[day, "B"], day, "traded")
    assert quote.unit_value == pytest.approx(by_hand(walk, rates).at[day, "B"])
    assert part.volumes.iloc[-1].tolist() == (walk.loc[day, ["C", "B"]] // 1).tolist()
    assert part.rate("USD").value == pytest.approx(1 / rates.at[day, "EURUSD"])


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        ("Close", PriceKind.TRADED),
        ("Adj Close", PriceKind.ADJUSTED),
        ("Total Return Index", PriceKind.INDEX),
        ("A", PriceKind.UNKNOWN),
    ],
)
def test_a_price_is_tradable_only_if_its_header_says_so(walk, header, kind):
    market = read_market({"A": walk["A"].rename(header)})
    assert (market.quotation("A").kind, market.closes, market.volumes) == (kind, None, None)


def test_faults_in_the_volumes_do_not_stop_the_prices(write):
    text = "Date,Close,Vol.\n2024-01-15,10,1.5M\n2024-01-16,11,broken\n2024-01-17,12,300"
    np.testing.assert_equal(read_market(write(text)).volumes["data"].tolist(), [1.5e6, np.nan, 300])


def test_added_columns_and_days_keep_closes_volumes_and_currencies(walk, rates, money):
    wide = pd.concat(fields(walk), axis=1)
    fewer = read_market(wide.drop(walk.index[9]), assets=["B"], **money)
    market = _with_days(fewer, walk.index)
    market = with_column(market, "C", read_market(walk, assets=["C"], **money))
    market = with_column(market, "gone", None)
    expected = by_hand(walk, rates)[["B", "C"]].assign(gone=np.nan)
    expected.iloc[9, 0] = np.nan
    np.testing.assert_allclose(market.unit_values(), expected)
    assert market.volumes.count().tolist() == [299, 0, 0]


def test_later_rates_change_nothing(walk, rates, money):
    day = walk.index[200]
    changed = rates.mul(np.where(rates.index > day, 1.02, 1), axis=0)
    first, second = (read_market(walk, **money | {"fx": x}).until(day) for x in (rates, changed))
    pd.testing.assert_frame_equal(first.returns, second.returns)


def test_old_rates_and_bad_ticks_are_warned_of(walk, rates, money):
    assert read_market(walk, **money).warnings == ()
    rates.iloc[50, 0] *= 10
    rates.iloc[-10:, 1] = np.nan
    tick, old = map(str, read_market(walk, **money).warnings)
    assert "GBPEUR" in tick
    assert "USDEUR is 14 days old" in old


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fx": None}, "no exchange rate for GBPEUR"),
        ({"base_currency": None}, "different currencies.*--base-currency"),
        ({"base_currency": "GBp"}, "whole currency"),
        ({"securities": {"A": "EUR", "B": "GBp"}}, "no row for C"),
        ({"securities": None, "base_currency": None}, "--fx needs"),
    ],
)
def test_what_is_missing_is_named(walk, money, change, message):
    with pytest.raises(InputError, match=message):
        portopt.allocate(walk, **money | change)


def test_pence_beside_pounds_need_no_rates(walk):
    market = read_market(walk, securities={"A": "GBP", "B": "GBp", "C": "GBP"})
    assert market.base_currency == "GBP"
    np.testing.assert_allclose(market.prices, walk / [1, 100, 1])


def test_currencies_that_the_data_mark_are_converted_or_refused(walk, rates):
    marked = walk[["A", "C"]].set_axis(["A (€)", "C ($)"], axis=1)
    with pytest.raises(InputError, match="different currencies"):
        portopt.allocate(marked)
    assert "different currencies" in portopt.inspect_data(marked).warnings["message"][0]
    market = read_market(marked, base_currency="EUR", fx=rates)
    np.testing.assert_allclose(market.prices["C ($)"], walk["C"] / rates["EURUSD"])
    with pytest.raises(InputError, match="as several currencies are"):
        read_market(marked, base_currency="CAD", fx=rates)


def test_a_market_is_converted_once(walk, rates, money):
    market = read_market(walk, **money)
    expected = portopt.allocate(by_hand(walk, rates)).var
    assert portopt.allocate(market, base_currency="EUR").var == pytest.approx(expected)
    with pytest.raises(InputError, match="once"):
        portopt.allocate(market, **money)


def test_every_command_works_in_the_base_currency(walk, rates, money):
    held = {"A": 0.2, "B": 0.3, "C": 0.5}
    converted = by_hand(walk, rates)

    def figures(prices, **more):
        outside = {"assets": ["A", "B"], "var_from": "benchmark", "weights": {"A": 0.5, "B": 0.5}}
        backtest = portopt.run_backtest(prices, weights=held, model="equal-normal", jobs=1, **more)
        period = tuple(walk.index[[20, 60]])
        return [
            portopt.allocate(prices, **more).var,
            portopt.efficient_frontier(prices, model="equal-t", points=2, **more).points[0].var,
            backtest.daily["return"].sum(),
            portopt.stress_test(prices, held, period=period, **more).scenarios[0]["return"],
            portopt.inspect_data(prices, **more).returns["C"].sum(),
            portopt.measure_risk(prices, benchmark="C", **outside, **more).var,
            portopt.measure_risk(prices[["A", "B"]], benchmark=prices["C"], **outside, **more).var,
        ]

    assert figures(walk, **money) == pytest.approx(figures(converted), rel=1e-6)


def test_the_command_line_and_the_mandate_take_the_options(walk, rates, write, capsys, monkeypatch):
    monkeypatch.chdir(write("asset,currency\nA,EUR\nB,GBp\nC,USD", "securities.csv").parent)
    walk.to_csv("prices.csv")
    by_hand(walk, rates).to_csv("euros.csv")
    for pair in rates:
        rates[pair].to_csv(f"{pair}.csv")
    run = 'securities = "securities.csv"\nbase-currency = "eur"\nfx = ["EURGBP.csv", "EURUSD.csv"]'
    write(f"[run]\n{run}", "fund.toml")
    options = "--securities securities.csv --base-currency EUR --fx EURGBP.csv --fx EURUSD.csv"
    for line in (f"prices.csv {options}", "prices.csv --mandate fund.toml"):
        with pytest.raises(SystemExit):
            main(["allocate", *line.split(), "--json"])
        found = json.loads(capsys.readouterr().out)
        assert found["var"] == pytest.approx(portopt.allocate("euros.csv").var, rel=1e-6)


def test_a_market_that_closes_earlier_is_warned_of():
    rng = np.random.default_rng(3)
    halves = rng.normal(0, 0.007, (801, 2))
    same = halves[1:].sum(axis=1)[:, None] + rng.normal(0, 0.006, (800, 3))
    returns = pd.DataFrame(same, pd.bdate_range("2020-01-01", periods=800), ["NY", "LA", "Tokyo"])
    assert "closing-times" not in portopt.inspect_data(returns).warnings["kind"].tolist()
    returns["Tokyo"] += halves[:-1, 1] - halves[1:, 1]
    assert "returns of Tokyo follow" in " ".join(portopt.allocate(returns).context.warnings)


def test_a_euro_fund_of_european_stocks(reference_data):
    files = sorted((reference_data / "europe").glob("*.csv.gz"))
    securities = reference_data / "reference" / "europe_securities.csv"
    fx = reference_data / "fx" / "eurofxref-hist.zip"
    ecb = pd.read_csv(fx, index_col=0, parse_dates=True).sort_index().assign(EUR=1.0)
    ecb["GBp"] = 100 * ecb["GBP"]
    currencies = pd.read_csv(securities, index_col=0)["currency"]
    euros = {}
    for path in files:
        name = path.name.removesuffix(".csv.gz")
        prices = pd.read_csv(path, index_col=0, parse_dates=True, dayfirst=True)["Adj Close"]
        euros[name] = prices / ecb[currencies[name]].reindex(prices.index, method="ffill")
    options = {"objective": "min-var", "mandate": {"max_weight": 0.25}, "calibrate": False}
    expected = portopt.allocate(pd.concat(euros, axis=1, sort=True), **options)
    found = portopt.allocate(files, securities=securities, base_currency="EUR", fx=fx, **options)
    assert len(found.weights) == 13
    pd.testing.assert_series_equal(found.weights, expected.weights, atol=1e-7)
    assert found.var == pytest.approx(expected.var, rel=1e-7)


def test_an_asset_that_a_book_owns_is_not_taken_as_gone_for_want_of_a_rate(walk, rates, money):
    reader = Reader(walk, Request(**money | {"fx": rates[["EURGBP"]]}))
    with pytest.raises(InputError, match="no exchange rate for USDEUR"):
        with_others(reader, reader.market(["A", "B"]), [], Known(owned=["C"]), False)
