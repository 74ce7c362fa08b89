import numpy as np
import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import read_market


def make_bars(zone="America/New_York", opening="09:30", minutes=15, count=9):
    """Four days across a change of the clocks in New York."""
    days = ["2024-03-07", "2024-03-08", "2024-03-11", "2024-03-12"]
    each = [
        pd.date_range(f"{d} {opening}", periods=count, freq=f"{minutes}min", tz=zone) for d in days
    ]
    index = each[0].append(each[1:])
    moves = np.random.default_rng(0).normal(0, 0.002, (len(index), 2))
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), index, ["A", "B"])


def outer_sums(bars):
    moves = bars.pct_change()
    return np.array([day.T @ day for _, day in moves.groupby(moves.index.date)])[1:]


def test_daily_returns_and_realised_covariance():
    bars = make_bars()
    market = read_market(bars)
    np.testing.assert_allclose(market.returns, bars.iloc[8::9].pct_change()[1:])
    np.testing.assert_allclose(market.realized, outer_sums(bars))
    np.testing.assert_array_equal(market.select(["B"]).realized, market.realized[:, 1:, 1:])
    assert market.until("2024-03-11").realized.shape == (2, 2, 2)


def test_fine_bars_are_sampled_on_the_grid():
    bars = make_bars(minutes=5, count=10)
    on_grid = bars[bars.index.minute % 15 == 0]
    np.testing.assert_allclose(read_market(bars).realized, outer_sums(on_grid))


def test_missing_bars_short_days_and_absent_assets():
    bars = make_bars().drop(make_bars().index[14:18])
    bars.iloc[11, 0] = np.nan
    bars.iloc[14:23, 1] = np.nan
    market = read_market(bars)
    np.testing.assert_allclose(market.realized, outer_sums(bars.ffill()), atol=1e-18)
    assert market.returns["B"].isna().tolist() == [False, True, False]


def test_files_in_different_zones_share_one_grid(tmp_path):
    bars = make_bars()
    bars["A"].rename("Close").to_csv(tmp_path / "A.csv")
    bars["B"].rename("Close").tz_convert("UTC").to_csv(tmp_path / "B.csv")
    market = read_market([tmp_path / "A.csv", tmp_path / "B.csv"])
    np.testing.assert_allclose(market.realized, outer_sums(bars))


def test_long_table_with_date_and_time_apart(tmp_path):
    bars = make_bars()
    long = bars.tz_localize(None).stack().rename_axis(["at", "ticker"]).reset_index(name="close")
    stamps = long.pop("at").dt
    long.assign(date=stamps.date, time=stamps.time).to_csv(tmp_path / "bars.csv", index=False)
    np.testing.assert_allclose(read_market(tmp_path / "bars.csv").realized, outer_sums(bars))


@pytest.mark.parametrize("naive", [False, True])
def test_sessions_across_midnight_need_the_zone(naive):
    bars = make_bars("Australia/Sydney", "10:00")
    utc = bars.tz_convert(None if naive else "UTC")
    assert "timezone" in [warning.kind for warning in read_market(utc).warnings]
    market = read_market(utc, timezone="Australia/Sydney")
    np.testing.assert_allclose(market.realized, outer_sums(bars))
    assert not market.warnings


def test_unfinished_last_day_is_flagged():
    assert [warning.kind for warning in read_market(make_bars()[:-5]).warnings] == ["short-day"]


def test_bars_do_not_mix_with_daily_prices(walk):
    with pytest.raises(InputError, match="intraday bars"):
        read_market([make_bars(), walk])
