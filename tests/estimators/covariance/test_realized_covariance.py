from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from estimators._base import FitError
from estimators.covariance import RealizedCovariance

CORRELATION = np.array([[1.0, 0.5], [0.5, 1.0]])


def simulate(days, phi=0.95, theta=0.6, noise=0.6):
    """Returns and realised covariances whose log variances are ARMA(1,1)."""
    rng = np.random.default_rng(5)
    errors = noise * rng.normal(size=(days, 2))
    logs = errors.copy()
    for t in range(1, days):
        logs[t] += phi * logs[t - 1] - theta * errors[t - 1]
    scale = 0.01 * np.exp(logs / 2)
    returns = scale * rng.multivariate_normal([0, 0], CORRELATION, days)
    return returns, CORRELATION * scale[:, :, None] * scale[:, None, :]


def test_arma_recovers_its_parameters_and_the_correlation():
    returns, realized = simulate(2500)
    fitted = RealizedCovariance("arma").fit(returns, realized=realized)
    assert_allclose(fitted.coef_, [[0.95, 0.6]] * 2, atol=0.04)
    assert_allclose(fitted.smearing_, np.exp(0.6**2 / 2), rtol=0.02)
    covariance = fitted.covariance_
    assert covariance[0, 1] / np.sqrt(covariance.diagonal().prod()) == pytest.approx(0.5)


def test_har_recovers_an_autoregression():
    returns, realized = simulate(2500, phi=0.7, theta=0.0)
    fitted = RealizedCovariance().fit(returns, realized=realized)
    assert_allclose(fitted.coef_, [[0.7, 0, 0]] * 2, atol=0.06)


def test_the_forecast_is_the_mean_variance_not_the_median():
    returns, realized = simulate(2500, phi=0.0, theta=0.0, noise=1.0)
    fitted = RealizedCovariance().fit(returns, realized=realized)
    assert_allclose(fitted.covariance_.diagonal(), 1e-4 * np.exp(0.5), rtol=0.12)


@pytest.mark.parametrize("forecast", ["har", "arma"])
def test_a_split_and_missing_days_are_noted_and_do_little_harm(forecast):
    returns, realized = simulate(1000)
    clean = RealizedCovariance(forecast).fit(returns, realized=realized).covariance_
    realized[-60, 0, 0], realized[[0, 300, -30]] = 2.0, 0.0
    fitted = RealizedCovariance(forecast).fit(returns, realized=realized, distribution="t")
    assert_allclose(fitted.covariance_, clean, rtol=0.2)
    assert any("missing" in note for note in fitted.notes_)
    assert any("split" in note for note in fitted.notes_)


def test_an_object_may_carry_both_inputs():
    returns, realized = simulate(100)
    together = RealizedCovariance().fit(SimpleNamespace(returns=returns, realized=realized))
    apart = RealizedCovariance().fit(returns, realized=realized)
    assert_array_equal(together.covariance_, apart.covariance_)


def test_unusable_input_is_refused():
    returns, realized = simulate(100)
    with pytest.raises(ValueError, match="intraday bars"):
        RealizedCovariance().fit(returns)
    with pytest.raises(ValueError, match="shape"):
        RealizedCovariance().fit(returns, realized=realized[1:])
    with pytest.raises(FitError, match="fewer than 30 days"):
        RealizedCovariance().fit(returns[:20], realized=realized[:20])
