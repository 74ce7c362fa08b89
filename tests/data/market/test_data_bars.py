"""One asset's open, high, low and close are never taken for four assets, nor the reverse."""

import numpy as np
import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import read_market

DAYS = pd.bdate_range("2024-01-01", periods=90, name="Date")


def make_bars(seed=0):
    ticks = np.random.default_rng(seed).normal(0, 0.002, 90 * 30).cumsum().reshape(90, 30)[:, 5:]
    fields = {"o": ticks[:, 0], "h": ticks.max(axis=1), "l": ticks.min(axis=1), "c": ticks[:, -1]}
    return (100 * np.exp(pd.DataFrame(fields, DAYS))).round(3)


@pytest.fixture
def bars():
    return make_bars()


def only_prices(source, **options):
    return read_market(source, **options).prices.squeeze(axis=1).tolist()


@pytest.mark.parametrize("order", ["ohlc", "cohl", "chlo", "hlc"])
@pytest.mark.parametrize("step", [1, -1])
def test_the_close_is_what_the_next_open_carries_on_from(bars, order, step):
    unknown = bars[list(order)].set_axis(["yksi", "kaksi", "kolme", "neljä"][: len(order)], axis=1)
    assert only_prices(unknown[::step]) == bars["c"].tolist()


def test_letters_need_only_a_few_rows(bars):
    assert only_prices(bars[:12]) == bars["c"][:12].tolist()
    assert only_prices(bars.reset_index()[["c", "l", "h", "Date"]]) == bars["c"].tolist()


def test_where_opens_tell_nothing_a_column_of_changes_or_the_order_does(bars, write):
    bars["o"] = (bars["c"] * np.random.default_rng(1).normal(1, 0.003, 90)).round(3)
    bars["h"], bars["l"] = bars[["o", "c"]].max(axis=1) + 0.4, bars[["o", "c"]].min(axis=1) - 0.4
    closes = bars["c"].tolist()
    bare = bars.assign(v=500).to_csv(header=False, date_format="%Y.%m.%d,00:00").replace('"', "")
    assert only_prices(write(bare)) == closes
    named = bars[list("cohl")].set_axis(["Akhir", "Buka", "Tinggi", "Rendah"], axis=1)
    with pytest.raises(InputError, match="'Akhir', 'Buka' is the close, with --field"):
        read_market(named)
    assert only_prices(named, field="Akhir") == closes
    change = bars["c"].pct_change().fillna(0).map("{:.2%}".format)
    assert only_prices(write(named.assign(Vol="1.5M", Ubah=change)[::-1].to_csv())) == closes


def test_bars_of_several_assets_need_their_field(bars):
    both = bars.add_prefix("A_").join(make_bars(1).add_prefix("B_"))
    with pytest.raises(InputError, match="--field"):
        read_market(both)
    assert read_market(both, field="c").prices["A"].tolist() == bars["c"].tolist()


@pytest.mark.parametrize("own_move", [1, 0.3, 0.02])
@pytest.mark.parametrize("levels", [[1, 1, 1, 1], [1, 2, 3, 4], [1.01, 1, 1, 0.99]])
def test_assets_that_lie_between_each_other_stay_assets(own_move, levels):
    rng = np.random.default_rng(2)
    for _ in range(4):
        moves = rng.normal(0, 0.01, (90, 1)) + rng.normal(0, 0.01 * own_move, (90, 4))
        prices = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)) * levels, DAYS, list("WXYZ"))
        assert list(read_market(prices).returns) == list("WXYZ")


def test_naming_the_columns_makes_them_assets(bars):
    assert list(read_market(bars, assets=list("ohlc")).returns) == list("ohlc")


@pytest.mark.parametrize("ticker", ["PX", "OPEN", "CLOSE", "ADJ"])
@pytest.mark.parametrize("layout", ["{0}.{1}", "{1}_{0}", "two rows", "closes"])
def test_a_ticker_may_be_a_fields_name(bars, write, ticker, layout):
    bars.columns = ["Open", "High", "Low", "Close"]
    table = pd.concat({"AAA": bars, ticker: 2 * bars}, axis=1)
    expected = table.xs("Close", axis=1, level=1)
    if layout == "closes":
        table = expected
    elif layout != "two rows":
        table.columns = [layout.format(*pair) for pair in table.columns]
    found = read_market(write(table.to_csv())).prices
    assert found.to_dict("list") == expected.to_dict("list")


@pytest.mark.parametrize("levels", [[100, 102.5, 105], [100, 101, 102], [100, 102, 104, 40, 300]])
@pytest.mark.parametrize("noise", [0.002, 0.003])
def test_funds_on_one_index_with_noisy_closes_stay_assets(levels, noise):
    rng = np.random.default_rng(3)
    for _ in range(3):
        logs = rng.normal(0, 0.01, (90, 1)).cumsum(axis=0) + rng.normal(0, noise, (90, len(levels)))
        prices = pd.DataFrame(np.exp(logs) * levels, DAYS).add_prefix("F")
        assert list(read_market(prices).returns) == list(prices)


def test_h_l_and_c_are_tickers_too(bars):
    stocks = pd.DataFrame({"H": 1.03 * bars["c"], "L": 0.97 * bars["c"], "C": bars["c"]})
    assert list(read_market(stocks).returns) == list("HLC")
    assert only_prices(bars[:12].rename(columns=str.upper)) == bars["c"][:12].tolist()


@pytest.mark.parametrize("others", [["GOOGL", "BRK.B"], ["VOD.L", "0700.HK"]])
def test_the_ticker_close_beside_long_tickers(walk, others):
    names = ["CLOSE", *others]
    assert list(read_market(walk.set_axis(names, axis=1)).returns) == names
