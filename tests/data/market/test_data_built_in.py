import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import demo_data, read_market, read_risk_free, simulate_market


def test_demo_data_read_without_questions():
    prices, rate = demo_data()
    market = read_market(prices)
    found = read_risk_free(rate, market)
    assert list(market.returns) == ["S&P 500", "NASDAQ", "WTI oil"]
    assert market.warnings == found.warnings == ()
    assert rate["2018-11-30"] == pytest.approx(12 * 0.0018)


def test_simulation_is_seeded_and_labelled():
    returns = simulate_market(3, 50, seed=4)
    pd.testing.assert_frame_equal(returns, simulate_market(3, 50, seed=4))
    assert not returns.equals(simulate_market(3, 50, seed=5))
    market = read_market(returns)
    pd.testing.assert_frame_equal(market.returns, returns)
    assert "simulated" in " ".join(market.notes)
    with pytest.raises(InputError, match="assets must be"):
        simulate_market(0)


def test_simulation_has_the_features_of_a_market():
    returns = simulate_market(4, 30_000)
    assert (returns.kurt() > 2).all()
    assert (returns.mean() > 0).all()
    assert returns["SIM1"].abs().autocorr() > 0.05
    assert returns.corr().min().min() > 0.05
