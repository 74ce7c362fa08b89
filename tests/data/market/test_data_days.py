"""Daily stamps that were converted to another zone still join on the exchanges' own days."""

import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import read_market


def in_utc(prices, zones, hour=0):
    local = prices.set_axis(prices.index + pd.Timedelta(hours=hour))
    columns = zip(prices, zones, strict=False)
    return [local[name].tz_localize(zone).tz_convert("UTC") for name, zone in columns]


def joined(series):
    return pd.concat(series, axis=1, sort=True)


def assert_same(source, prices, **options):
    found = read_market(source, **options)
    assert found.prices.to_dict() == prices[list(found.prices)].to_dict()
    assert not found.warnings


@pytest.mark.parametrize("rule", ["B", "W-MON", "MS"])
def test_european_midnights(walk, write, rule):
    walk = walk.set_axis(pd.date_range("2000-01-01", periods=300, freq=rule)).round(4)
    series = in_utc(walk, ["Europe/London", "Europe/Berlin", "America/New_York"])
    for source in (series, write(joined(series).to_csv()), joined(series).tz_localize(None)):
        assert_same(source, walk)


def test_asian_midnights_could_be_sunday_closes_and_need_the_zone(walk):
    series = in_utc(walk, ["Asia/Tokyo", "Europe/Berlin", "America/New_York"])
    for source in (series, joined(series)):
        with pytest.raises(InputError, match=r"times of A .*--timezone"):
            read_market(source)
        assert_same(source, walk, timezone="Asia/Tokyo")
    assert [warning.kind for warning in read_market(series[0]).warnings] == ["timezone"]


@pytest.mark.parametrize("rule", ["B", "D"])
def test_closing_times_keep_their_day(walk, rule):
    walk = walk.set_axis(pd.date_range("2022-01-01", periods=300, freq=rule))
    series = in_utc(walk, ["Europe/London", "America/New_York"], hour=16)
    assert_same(joined(series), walk, periods_per_year=365 if rule == "D" else None)


@pytest.mark.parametrize("special", ["2022-03-12", "2022-03-13"])
def test_a_special_weekend_session_does_not_hide_midnights(walk, special):
    walk = walk.rename(index={pd.Timestamp("2022-03-14"): pd.Timestamp(special)})
    assert_same(in_utc(walk, ["Europe/London", "Europe/Berlin"]), walk)


def test_midnights_of_a_week_from_sunday_to_thursday(walk):
    walk = walk.set_axis(walk.index - pd.Timedelta(days=1))
    assert_same(in_utc(walk, ["UTC", "Asia/Jerusalem"]), walk)


def test_late_snapshots_from_sunday_to_friday_keep_their_day(walk):
    days = pd.date_range("2022-01-02", periods=350)
    walk = walk.set_axis(days[days.day_of_week != 5])
    assert_same([walk["A"], *in_utc(walk[["B"]], ["UTC"], hour=23)], walk)


def test_a_new_york_close_at_each_months_end_is_not_moved_to_the_next_month(walk):
    walk = walk.set_axis(pd.date_range("2000-01-01", periods=300, freq="ME"))
    series = [walk["A"], *in_utc(walk[["B"]], ["America/New_York"], hour=16)]
    with pytest.raises(InputError, match="--timezone"):
        read_market(series)
    found = read_market(series, timezone="America/New_York")
    assert found.prices.to_dict() == walk[["A", "B"]].to_dict()
