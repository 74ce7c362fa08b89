import numpy as np
import pytest

from portopt.data import read_market, simulate_market


@pytest.mark.parametrize(
    ("rows", "factor", "kind", "text"),
    [
        (slice(100, None), 1 / 2, "split", "2-for-1"),
        (slice(100, None), 1 / 7, "split", "7-for-1"),
        (slice(100, None), 10, "split", "1-for-10"),
        (slice(100, None), 1000, "jump", "change of units"),
        (slice(100, None), 1.37, "jump", "splice"),
        (slice(100, 101), 1.3, "spike", "1 row later"),
        (slice(100, 102), 0.01, "spike", "2 rows later"),
    ],
)
def test_jumps_are_reported_and_left_alone(walk, rows, factor, kind, text):
    walk.iloc[rows, 1] *= factor
    market = read_market(walk)
    (warning,) = market.warnings
    assert warning.kind == kind
    assert str(warning).startswith(f"B on {walk.index[100].date()}: ")
    assert text in str(warning)
    np.testing.assert_array_equal(market.prices, walk)


def test_stale_prices_gaps_and_endings(walk):
    walk.iloc[100:108, 0] = walk.iloc[99, 0]
    walk.iloc[100:110, 1] = walk.iloc[250:, 2] = np.nan
    found = [(w.kind, w.asset, w.date) for w in read_market(walk).warnings]
    day = walk.index.strftime("%Y-%m-%d")
    assert found == [
        ("stale", "A", day[100]),
        ("gap", "B", day[110]),
        ("ends-early", "C", day[249]),
    ]


def test_missing_months_are_reported(walk):
    (warning,) = read_market(walk.drop(walk.index[100:150])).warnings
    assert (warning.kind, warning.asset) == ("gap", None)


def test_crashes_and_cash_funds_are_not_faults(walk):
    walk.iloc[100] *= 0.8
    for row, news in enumerate([0.6, 0.95, 1.06, 0.96], 200):
        walk.iloc[row:, 0] *= news
    walk["bills"] = (100 + 0.001 * np.arange(300)).round(2)
    assert not read_market(walk).warnings
    assert not read_market(simulate_market(50, 1500)).warnings


def test_mixed_currencies(walk, write):
    def marked(*marks):
        return walk.round(2).astype(str).radd(list(marks))

    long = walk.stack().rename_axis(["date", "ticker"]).rename("close").reset_index()
    for source in (
        write(marked("$", "€", "").to_csv()),
        [marked("$", "€", "")[name] for name in "AB"],
        walk.set_axis(["A (USD)", "B (EUR)", "C"], axis=1),
        long.assign(currency=np.where(long["ticker"] == "A", "GBP", "GBp")),
    ):
        assert [warning.kind for warning in read_market(source).warnings] == ["currency"]
    assert not read_market(marked("$", "USD ", "")).warnings
    assert not read_market(marked("$", "€", "$"), assets=["A", "C"]).warnings
    assert not read_market(walk.set_axis(["USD", "EUR", "GBP"], axis=1)).warnings
