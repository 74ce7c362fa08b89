import numpy as np
import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import read_market, read_risk_free


@pytest.fixture
def market(prices):
    return read_market(prices)


def series(values, start="2024-01-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values)))


@pytest.mark.parametrize(
    ("spec", "annual"),
    [
        (None, 0),
        (0, 0),
        ("4%", 0.04),
        ("0.04", 0.04),
        (0.04, 0.04),
        ("-0.5%", -0.005),
        ("4,5%", 0.045),
    ],
)
def test_constants(market, spec, annual):
    np.testing.assert_allclose(read_risk_free(spec, market).rates, [annual / 252] * 2)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (4, "--risk-free 4%"),
        ("0.5", "could mean"),
        (0.00016, "daily rate"),
        ("four", "neither"),
        (np.nan, "neither"),
        ("rates.csv", "does not exist"),
        (series([0.4, 0.5]), "attrs"),
        (series([2698.0, 2700.0]), "not prices"),
        (series([0.02], "2030-01-01"), "after the market data"),
        (pd.Series([0.02, 0.03]), "no dates"),
    ],
)
def test_doubtful_rates_are_questioned(market, spec, message):
    with pytest.raises(InputError, match=message):
        read_risk_free(spec, market)


def test_each_row_takes_the_last_known_rate(market):
    rates = pd.Series(
        [0.02, 0.03, 0.05], pd.to_datetime(["2024-01-01", "2024-01-16", "2024-01-17"])
    )
    found = read_risk_free(rates, market)
    np.testing.assert_allclose(found.rates * 252, [0.02, 0.03])
    assert not found.warnings


def test_monthly_data_take_a_twelfth(walk):
    monthly = read_market(walk.resample("ME").last())
    np.testing.assert_allclose(read_risk_free("6%", monthly).rates, 0.005)


def test_unit_is_judged_on_the_whole_series(market, write):
    found = read_risk_free(
        write("DATE,DFF\n2007-01-02,5.25\n2024-01-12,.\n2024-01-13,0.05\n"), market
    )
    np.testing.assert_allclose(found.rates * 252, 0.0005)
    assert found.description == "data.csv, read as percent a year"


def test_suffix_settles_the_unit(market, write):
    path = write("DATE,DFF\n2024-01-12,0.09\n2024-01-13,0.08\n")
    with pytest.raises(InputError, match=r"data.csv:percent"):
        read_risk_free(path, market)
    assert read_risk_free(f"{path}:percent", market).rates[0] * 252 == pytest.approx(0.0008)
    assert read_risk_free(f"{path}:fraction", market).rates[0] * 252 == pytest.approx(0.08)


@pytest.mark.parametrize(
    ("rates", "kind", "first"),
    [
        (series([0.03] * 3, "2024-01-16"), "rate-starts-late", 0),
        (series([0.03] * 3, "2023-06-01"), "rate-ends-early", 0.03),
        (series([0.0002] * 20), "rate-unit", 0.0002),
    ],
)
def test_warnings(market, rates, kind, first):
    found = read_risk_free(rates, market)
    assert [warning.kind for warning in found.warnings] == [kind]
    assert found.rates[0] * 252 == pytest.approx(first)


@pytest.mark.parametrize(
    ("name", "rule", "values", "unit", "annual"),
    [
        ("RF", "B", [0.02] * 20, "daily-percent", 0.0504),
        ("bills", "B", [0.021] * 19 + [0.022], "daily-percent", 0.05292),
        ("RF", "W-FRI", [0.04] * 3, "weekly-percent", 0.0208),
        ("RF", "MS", [1.1, 0.42, 0.42], "monthly-percent", 0.132),
    ],
)
def test_percent_a_day_or_a_month_is_questioned(market, write, name, rule, values, unit, annual):
    rates = pd.Series(values, pd.date_range("2024-01-01", periods=len(values), freq=rule))
    path = write(rates.to_csv(header=[name], index_label="Date"))
    with pytest.raises(InputError, match=f"data.csv:{unit}"):
        read_risk_free(path, market)
    np.testing.assert_allclose(read_risk_free(f"{path}:{unit}", market).rates * 252, annual)


@pytest.mark.parametrize("values", [[0.043] * 20, [0.045] * 19 + [0.05], [0.0431] * 19 + [0.044]])
def test_annual_fractions_are_not(market, values):
    np.testing.assert_allclose(read_risk_free(series(values), market).rates * 252, values[0])


@pytest.mark.parametrize(
    "text",
    [
        'Date,"1 Mo","3 Mo"\n2024-01-12,4.0,4.1\n2024-01-16,4.2,4.3\n',
        "date,series,value\n2024-01-12,1 Mo,4\n2024-01-12,3 Mo,4.1\n2024-01-16,3 Mo,4.3\n",
    ],
)
def test_a_named_column(market, write, text):
    path = write(text)
    for spec in (f"{path}:3 Mo", f"{path}:3 Mo:percent"):
        found = read_risk_free(spec, market)
        np.testing.assert_allclose(found.rates * 252, [0.041, 0.043])
        assert "(3 Mo)" in found.description
    with pytest.raises(InputError, match=r"1 Mo, 3 Mo\. Name one"):
        read_risk_free(path, market)
    with pytest.raises(InputError, match="Did you mean '3 Mo'"):
        read_risk_free(f"{path}:3 Mon", market)


def test_a_header_that_says_annual_is_believed(market):
    rates = series([0.021] * 19 + [0.022]).rename("Annual rate")
    np.testing.assert_allclose(read_risk_free(rates, market).rates * 252, 0.021)


def test_three_close_yields_are_not_one_rates_bars(market, walk):
    level = walk["A"] / 25
    noise = np.random.default_rng(0).normal(0, 0.02, len(level))
    curve = pd.DataFrame({"1 Mo": level - 0.1, "3 Mo": level + noise, "6 Mo": level + 0.1})
    with pytest.raises(InputError, match="1 Mo, 3 Mo, 6 Mo"):
        read_risk_free(curve, market)


def test_a_rate_near_zero_is_not_taken_for_a_fraction_in_silence(market, write):
    def rates(noise):
        values = 0.055 + np.random.default_rng(0).uniform(-noise, noise, 60)
        return write(series(values.round(4)).to_csv(header=["SONIA"], index_label="Date"))

    with pytest.raises(InputError, match="could mean"):
        read_risk_free(rates(0.01), market)
    assert [x.kind for x in read_risk_free(rates(0.002), market).warnings] == ["rate-unit"]
    assert not read_risk_free(f"{rates(0.002)}:fraction", market).warnings
    assert not read_risk_free(rates(0.0002), market).warnings
