import numpy as np
import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import read_market, read_returns, read_risk_free
from portopt.data.market._calendar import on_calendar


@pytest.fixture
def ragged():
    """Crypto beside stocks, with a late listing, a delisting, holidays and stray gaps."""
    rng = np.random.default_rng(3)
    dates = pd.date_range("2023-01-02", periods=60, name="date")
    values = 100 * np.exp(rng.normal(0, 0.01, (60, 7)).cumsum(axis=0))
    frame = pd.DataFrame(values, dates, ["coin", *"ABCDEF"])
    frame.iloc[dates.day_of_week >= 5, 1:] = np.nan
    frame.iloc[14, 1:] = np.nan
    frame.iloc[:22, 1] = frame.iloc[38:, 2] = frame.iloc[[8, 9, 30], 3] = np.nan
    frame.iloc[49:, 0] = np.nan
    return frame


def test_folding_loses_no_move(ragged):
    market = read_market(ragged)
    assert (market.returns.index.day_of_week < 5).all()
    assert ragged.index[14] not in market.returns.index
    whole = ragged.ffill().iloc[-1] / ragged.bfill().iloc[0]
    np.testing.assert_allclose((1 + market.returns).prod(), whole)
    assert sum(note.startswith("Folded") for note in market.notes) == 2


def test_later_rows_never_change_earlier_returns(ragged):
    full = read_market(ragged)
    for stop in range(3, len(ragged), 2):
        early = read_market(ragged.iloc[:stop]).returns
        expected = full.until(ragged.index[stop - 1]).returns
        pd.testing.assert_frame_equal(early.reindex(columns=ragged.columns), expected)


def test_returns_fold_like_prices(ragged):
    returns = ragged.ffill().pct_change().where(ragged.notna())
    pd.testing.assert_frame_equal(read_market(returns).returns, read_market(ragged).returns)


def test_selection_comes_before_alignment(ragged):
    assert len(read_market(ragged, assets=["coin"]).returns) == 48


def test_gaps_and_listings_are_nan(walk):
    walk.iloc[:10, 0] = walk.iloc[20:22, 1] = np.nan
    returns = read_market(walk).returns
    assert returns["A"].first_valid_index() == walk.index[11]
    expected = [np.nan, np.nan, walk["B"].iloc[22] / walk["B"].iloc[19] - 1]
    np.testing.assert_allclose(returns.loc[walk.index[20:23], "B"], expected)


@pytest.mark.parametrize(
    ("rule", "periods"),
    [("W-FRI", 52), ("2W-FRI", 26), ("SME", 24), ("BME", 12), ("QE", 4), ("2QE", 2), ("YE", 1)],
)
def test_frequencies(walk, rule, periods):
    walk.index = pd.date_range("1900-01-01", periods=len(walk), freq=rule)
    market = read_market(walk)
    assert (market.periods_per_year, market.warnings) == (periods, ())


def test_months_stamped_differently_share_a_row(walk):
    sources = [
        walk[name].set_axis(pd.date_range("1990-01-01", periods=300, freq=rule))
        for name, rule in (("A", "ME"), ("B", "BME"))
    ]
    np.testing.assert_allclose(read_market(sources).returns, walk[["A", "B"]].pct_change()[1:])


def test_odd_spacing_is_refused_and_a_coarser_asset_flagged(walk):
    with pytest.raises(InputError, match=r"21 days apart.*--periods-per-year"):
        read_market(walk.iloc[::15])
    warnings = read_market([walk["A"], walk["B"].iloc[::5]]).warnings
    assert ("frequency", "B") in [(warning.kind, warning.asset) for warning in warnings]


def test_until_and_select(walk):
    walk.iloc[:10, 0] = np.nan
    walk.iloc[200:, 1] /= 4
    market = read_market(walk)
    early = market.until("2022-03-05")
    assert early.returns.index[-1] == early.prices.index[-1] == pd.Timestamp("2022-03-04")
    assert market.warnings and not early.warnings
    one = market.select(["A"])
    pd.testing.assert_frame_equal(one.prices, walk[["A"]].dropna(), check_freq=False)
    assert one.returns.notna().all().all() and not one.warnings
    assert len(read_market(walk.to_numpy()).until(5).returns) == 5
    for date, message in (("soon", "YYYY"), ("01/02/2022", "YYYY"), ("1999-01-01", "before")):
        with pytest.raises(InputError, match=message):
            market.until(date)
    with pytest.raises(InputError, match="no asset 'Z'"):
        market.select(["Z"])


def dated(walk, rule):
    return walk.set_axis(pd.date_range("2000-01-01", periods=len(walk), freq=rule))


def kinds(market):
    return [warning.kind for warning in market.warnings]


def test_a_market_that_never_closes_is_told_its_option(walk):
    prices = dated(walk, "D")
    assumed = read_market(prices)
    assert assumed.periods_per_year == 252
    assert "--periods-per-year 365" in str(assumed.warnings[0])
    for source in (prices, assumed, read_returns(prices)):
        stated = read_market(source, periods_per_year=365)
        assert (stated.periods_per_year, stated.daily, stated.warnings) == (365, True, ())
    np.testing.assert_allclose(read_risk_free("5%", stated).rates, 0.05 / 365)
    assert kinds(read_market(walk, periods_per_year=365)) == ["periods-per-year"]


def test_stated_periods_travel_with_the_returns_until_they_are_thinned(walk):
    returns = read_returns(dated(walk, "D"), periods_per_year=365)
    assert read_market(returns[50:]).periods_per_year == 365
    assert read_market(returns[::7]).periods_per_year == 52


def test_stated_periods_serve_odd_spacings_and_rows_without_dates(walk):
    assert read_market(dated(walk, "21D"), periods_per_year=17).periods_per_year == 17
    assert not read_market(walk.to_numpy(), periods_per_year=12).daily


@pytest.mark.parametrize("periods", [0, -252, 252.5, 8760, "365", True, np.nan, 12])
def test_periods_that_the_data_cannot_have_are_refused(walk, periods):
    with pytest.raises(InputError, match="--periods-per-year"):
        read_market(walk, periods_per_year=periods)


@pytest.mark.parametrize(("rule", "days"), [("MS", 17), ("ME", 10), ("W-FRI", 3)])
def test_a_last_period_that_has_only_begun(walk, rule, days):
    prices = dated(walk, rule)
    last = prices.index[-2] + pd.Timedelta(days=days)
    (warning,) = read_market(prices.rename({prices.index[-1]: last})).warnings
    assert (warning.kind, warning.date) == ("short-period", str(last.date()))


@pytest.mark.parametrize("as_returns", [False, True])
@pytest.mark.parametrize(
    ("rows", "series"),
    [
        *(("MS", "ME"), ("ME", "MS"), ("BME", "ME"), ("MS", "daily"), ("ME", "daily")),
        *(("Monday", "Friday"), ("Friday", "Monday"), ("Monday", "daily")),
        *(("Sunday", "Friday"), ("Friday", "Sunday")),
    ],
)
def test_a_series_meets_rows_however_each_stamps_its_period(walk, rows, series, as_returns):
    def stamped(prices, how):
        if how == "daily":
            return prices
        if how.endswith("day"):
            early = pd.Timedelta(days={"Friday": 0, "Monday": 4, "Sunday": 5}[how])
            return prices.resample("W-FRI").last().shift(freq=-early)
        return prices.resample(how).last()

    data = stamped(walk, rows)
    market = read_market(data.pct_change()[1:] if as_returns else data)
    found = on_calendar(read_market(stamped(walk["A"], series)), market)
    # Returns alone do not say when a week that is stamped on its eve began.
    first = int(as_returns and "Sunday" in (rows, series))
    np.testing.assert_allclose(found[first:], market.returns["A"][first:])


def test_rows_that_are_priced_on_the_first_of_the_month_keep_their_dates(walk):
    market, notes = read_market(walk.groupby(walk.index.to_period("M")).head(1)), []
    np.testing.assert_allclose(
        on_calendar(read_market(walk["A"]), market, notes), market.returns["A"]
    )
    assert not notes
