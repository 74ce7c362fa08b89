import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.signal import lfilter

import portopt
from estimators import mean as _mean
from estimators._base import Refusal, Window
from estimators.arma import ARMAMean
from estimators.mean import PriorMean
from tests.support import dated, random_returns

RETURNS = random_returns(np.random.default_rng(0), 300, 4)


@pytest.mark.parametrize("rolling", [True, False])
def test_the_running_mean_is_the_window_mean(rolling):
    mean_of = portopt.SampleMean()._start()
    for row in range(50, 300):
        rows = RETURNS[max(row - 100, 0) if rolling else 0 : row]
        np.testing.assert_allclose(mean_of(Window.of(rows)), rows.mean(axis=0), atol=1e-16)


def test_ewma_mean_matches_pandas():
    expected = dated(RETURNS).ewm(alpha=0.03).mean().iloc[-1]
    np.testing.assert_allclose(portopt.EWMAMean(0.97).fit(RETURNS).location_, expected)


def test_shrinking_gets_closer_to_the_truth_and_spares_cash():
    random = np.random.default_rng(1)
    truth = random.normal(4e-4, 2e-4, 40)
    returns = np.column_stack([random.normal(truth, 0.015, (500, 40)), np.full(500, 1e-4)])
    shrunk = portopt.ShrunkMean().fit(returns).location_
    assert np.abs(shrunk[:40] - truth).mean() < 0.5 * np.abs(returns.mean(0)[:40] - truth).mean()
    assert shrunk[40] == pytest.approx(1e-4)


def test_the_prior_mean_follows_its_formula_and_spares_cash():
    returns = np.column_stack([RETURNS[:120], np.full(120, 1e-4)])
    assert np.linalg.eigvalsh(np.corrcoef(RETURNS[:120].T))[0] > 0.5  # no mix is hedged
    prior = (0.03 + 0.25 * np.sqrt(12) * RETURNS[:120].std(axis=0, ddof=1)) / 12
    expected = (10 * RETURNS[:120].mean(axis=0) + 25 * prior) / 35
    fitted = portopt.make_model("historical:mean=prior").mean.fit(
        returns, risk_free=0.03, periods_per_year=12
    )
    np.testing.assert_allclose(fitted.location_, [*expected, 1e-4])
    sample = portopt.make_model("ewma-t:mean=prior,prior_years=0").mean.fit(returns)
    np.testing.assert_allclose(sample.location_, returns.mean(axis=0))


@pytest.mark.parametrize("rolling", [True, False])
def test_the_running_prior_mean_is_that_of_each_window(rolling, monkeypatch):
    monkeypatch.setattr(_mean, "_premium_shares", lambda returns: np.ones(4))
    returns = RETURNS.copy()
    returns[120:, 0] = returns[:80, 1] = 1e-4  # one asset comes to rest, and one starts to move
    mean_of = PriorMean()._start()
    for row in range(50, 300):
        window = Window.of(returns[max(row - 100, 0) if rolling else 0 : row])
        np.testing.assert_allclose(mean_of(window), PriorMean().fit(window).location_, atol=1e-15)


@pytest.mark.parametrize("days", [300, 8])
def test_the_prior_pays_nothing_for_a_hedged_pair(days):
    others = random_returns(np.random.default_rng(2), days, 10)
    returns = np.column_stack([others, -2 * others[:, 0]])
    excess = PriorMean(1e12).fit(returns, risk_free=0.0252).location_ - 1e-4
    assert 2 * excess[0] + excess[-1] == pytest.approx(0, abs=1e-12)
    variances, mixes = np.linalg.eigh(np.corrcoef(returns.T))
    kept = sum(min(1, 2 * v) * mix.sum() * mix for v, mix in zip(variances, mixes.T, strict=True))
    expected = 0.25 / np.sqrt(252) * kept * returns.std(axis=0, ddof=1)
    np.testing.assert_allclose(excess, expected, atol=1e-12)


@pytest.mark.parametrize("days", [400, 220])
def test_the_prior_of_many_assets_is_close_to_its_formula(days, monkeypatch):
    returns = random_returns(np.random.default_rng(4), days, 300)
    returns[:, 1] = -returns[:, 0]
    found = _mean._premium_shares(returns)
    monkeypatch.setattr(_mean, "_LANCZOS_STEPS", 300)
    np.testing.assert_allclose(found, _mean._premium_shares(returns), atol=5e-3)


def test_arma_matches_least_squares_and_keeps_to_ar_where_that_fits():
    noise = np.random.default_rng(3).normal(0, 0.01, 2020)
    series = lfilter([1, -0.4], [1, -0.8], noise), lfilter([1], [1, 0.3], noise), 0 * noise
    returns = np.column_stack(series) + 1e-4
    y, mean_of = returns - returns[:2000].mean(axis=0), ARMAMean()._start()
    for row in range(2000, 2020):
        forecast = mean_of(Window.of(returns[:row]))
    phi, theta = mean_of.phi, mean_of.theta
    best = least_squares(lambda x: lfilter([1, -x[0]], [1, -x[1]], 100 * y[:2000, 0]), [0.5, 0]).x
    np.testing.assert_allclose([phi[0], theta[0]], best, atol=0.026)
    slope = np.linalg.lstsq(y[:1999, 1:2], y[1:2000, 1])[0].item()
    assert (phi[1], theta[1]) == (pytest.approx(slope), 0)
    for at in range(2):
        error = lfilter([1, -phi[at]], [1, -theta[at]], y[:, at])[-1]
        assert forecast[at] == pytest.approx(returns[-1, at] - error)
    assert forecast[2] == 1e-4


@pytest.mark.parametrize("years", [-1, "many", float("inf"), True])
def test_a_bad_prior_is_refused(years):
    with pytest.raises(Refusal, match="prior_years"):
        PriorMean(years).fit(RETURNS)


class Forgetful:
    def fit(self, X):
        return self


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (portopt.ParametricModel(mean=Forgetful()), "Forgetful.fit must set .* location_"),
        (portopt.ParametricModel(Forgetful()), "Forgetful.fit must set .* covariance_"),
        (portopt.ScenarioModel(Forgetful()), "Forgetful.fit must set .* scenarios_"),
        (portopt.ParametricModel(mean=Forgetful), "not its class"),
        (portopt.ParametricModel(mean=lambda past: ["up"] * 4), "only numbers"),
    ],
)
def test_a_part_that_gives_no_estimate_is_named(model, message):
    with pytest.raises(portopt.InputError, match=message):
        portopt.allocate(dated(RETURNS), model=model, input="returns", calibrate=False)
