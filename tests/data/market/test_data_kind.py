"""Prices or returns, simple or log, percent or fractions; and frames that come back."""

import json

import numpy as np
import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import read_market, read_returns


@pytest.fixture
def returns(walk):
    return walk.pct_change().iloc[1:]


@pytest.mark.parametrize(
    "convert",
    [
        lambda p: p,
        lambda p: p / 100,
        lambda p: p.assign(B=p["B"] * 1e-7),
        lambda p: p.pct_change(),
        lambda p: 100 * p.pct_change(),
        lambda p: p.pct_change().iloc[1:].map(lambda r: f"{100 * r!r}%"),
    ],
)
def test_kind_and_unit_are_detected(walk, returns, convert):
    np.testing.assert_allclose(read_market(convert(walk)).returns, returns, atol=1e-14)


@pytest.mark.parametrize("level", [1, 100])
def test_constant_cash_price(walk, level):
    market = read_market(walk.assign(cash=level))
    assert (market.returns["cash"] == 0).all()
    assert not market.warnings


@pytest.mark.parametrize("rate", [0, 0.0001])
def test_constant_cash_return(returns, rate):
    for frame in (returns.assign(cash=rate), returns.assign(cash=rate)[["cash"]]):
        market = read_market(frame)
        assert (market.returns["cash"] == rate).all()
        assert not market.warnings


def test_log_returns_need_a_name_or_the_option(tmp_path, returns):
    logs = np.log1p(returns)
    logs.to_csv(tmp_path / "dow_log_returns.csv")
    logs.to_csv(tmp_path / "catalog_returns.csv")
    np.testing.assert_allclose(read_market(tmp_path / "dow_log_returns.csv").returns, returns)
    np.testing.assert_allclose(read_market(logs, input="log-returns").returns, returns)
    plain = read_market(tmp_path / "catalog_returns.csv")
    np.testing.assert_array_equal(plain.returns, logs)
    assert "--input log-returns" in " ".join(plain.notes)


@pytest.mark.parametrize(
    ("convert", "options", "message"),
    [
        (lambda p, r: 12 * r, {}, "--percent or --no-percent"),
        (lambda p, r: 1 + r, {}, "scatter around 1"),
        (lambda p, r: r.abs(), {}, "--input prices"),
        (lambda p, r: r.cumsum() - r.cumsum().mean(), {}, "cumulative"),
        (lambda p, r: r.assign(A=p["A"]), {}, "'A' looks like prices and 'B' like returns"),
        (lambda p, r: r.mask(r == r.min(), -1.5), {}, "impossible as a fraction"),
        (lambda p, r: 100 * r, {"percent": False}, "not a possible return"),
        (lambda p, r: p, {"input": "returns"}, "does not hold returns"),
        (lambda p, r: p, {"percent": True}, "does not hold returns"),
        (lambda p, r: r, {"input": "prices"}, "not positive"),
        (lambda p, r: p.mask(p > p.quantile(0.7), -1), {}, "price -1 is not positive"),
    ],
)
def test_doubt_is_not_guessed(walk, returns, convert, options, message):
    with pytest.raises(InputError, match=message):
        read_market(convert(walk, returns), **options)


def test_fractions_among_percent_are_pointed_out(returns):
    (warning,) = read_market(returns * [100, 100, 1]).warnings
    assert (warning.kind, warning.asset) == ("units", "C")


def test_own_frame_is_not_converted_twice(returns):
    options = {"input": "log-returns", "percent": True}
    frame = read_returns(100 * np.log1p(returns), **options)
    for part in (frame, frame.iloc[50:90], frame[["B"]]):
        pd.testing.assert_frame_equal(read_market(part).returns, part, check_freq=False)
        np.testing.assert_array_equal(read_market(part, **options).returns, part)


def test_an_answered_question_is_not_asked_again(returns):
    frame = read_returns(12 * returns, percent=False)
    np.testing.assert_array_equal(read_market(frame.iloc[10:]).returns, frame.iloc[10:])


def test_derived_frames_are_judged_afresh(returns):
    frame = read_returns(returns)
    np.testing.assert_allclose(read_market(100 * frame).returns, returns)
    np.testing.assert_allclose(read_market((1 + frame).cumprod()).returns, returns[1:], atol=1e-14)
    np.testing.assert_allclose(read_market(np.log1p(frame), input="log-returns").returns, returns)


def test_warnings_are_logged_and_travel_with_the_frame(tmp_path, returns, caplog):
    frame = read_returns(returns * [100, 100, 1])
    assert [record.name for record in caplog.records] == ["portopt"]
    assert len(json.dumps(frame.attrs)) < 10_000
    frame.to_parquet(tmp_path / "kept.parquet")
    for source in (frame.iloc[:100], pd.read_parquet(tmp_path / "kept.parquet")):
        assert [warning.asset for warning in read_market(source).warnings] == ["C"]
    assert not read_market(frame[["A"]]).warnings
    assert len(caplog.records) == 1


@pytest.mark.parametrize(("scale", "name"), [(1, "A"), (100, "A"), (100, "A log return")])
def test_the_units_that_were_found_read_any_later_row_alike(walk, scale, name):
    returns = scale * walk[["A"]].pct_change()[1:].set_axis([name], axis=1)
    market = read_market(returns)
    for row in (returns[name].abs().argmin(), returns[name].argmin()):
        alone = read_market(returns[row : row + 1], **market._units._asdict())
        assert alone.returns.iloc[0, 0] == market.returns.iloc[row, 0]
