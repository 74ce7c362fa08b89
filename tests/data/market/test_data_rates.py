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
