import numpy as np
import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import read_market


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


@pytest.mark.parametrize(("rule", "periods"), [("W-FRI", 52), ("BME", 12), ("QE", 4), ("YE", 1)])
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
    with pytest.raises(InputError, match="21 days apart.*--periods-per-year"):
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
