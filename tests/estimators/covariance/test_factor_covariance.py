import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import portopt
from estimators._base import Window
from estimators.covariance import FactorCovariance, RobustCovariance, _factor
from estimators.covariance._matrix import FactorMatrix, LinearMap
from estimators.covariance._sample import to_correlation
from portopt.risk._factors import factor_risk
from portopt.risk._forecast import ParametricForecast
from tests.support import dated

RANDOM = np.random.default_rng(0)
FACTORS = dated(RANDOM.normal(3e-4, 0.01, (400, 2)), ["market", "value"])
BETAS = RANDOM.normal([1, 0], 0.4, (30, 2))
RETURNS = dated(FACTORS.to_numpy() @ BETAS.T + RANDOM.normal(2e-4, 0.008, (400, 30)))


def regression(returns, factors):
    ages = np.arange(len(returns))[::-1]
    roots = np.sqrt(sum(0.5 ** (ages / h) / (0.5 ** (ages / h)).sum() for h in (60, 240)))[:, None]
    x = np.column_stack([np.ones(len(returns)), factors])
    return np.linalg.lstsq(x * roots, returns * roots)[0][1:].T


def test_given_factors_have_the_betas_of_a_weighted_regression_every_day():
    model, window = FactorCovariance(FACTORS), Window.of(RETURNS[:380])
    state = model._start(window, model._estimate(window, None, False, None))
    for row in range(381, 401):
        state.advance(Window.of(RETURNS[:row]))
    assert_allclose(state.matrix.betas, regression(RETURNS, FACTORS), atol=1e-12)
    model.fit(RETURNS)
    assert model.factor_names_ == ("market", "value")
    assert_allclose(model.betas_, state.matrix.betas, atol=1e-12)
    assert_allclose(model.factor_covariance_, RobustCovariance(30, 0).fit(FACTORS).covariance_)
    assert np.sqrt(model.specific_variances_.mean()) == pytest.approx(0.008, rel=0.05)


def test_daily_factors_are_compounded_over_weekly_returns():
    weekly, factors = ((1 + x).resample("W-FRI").prod()[1:-1] - 1 for x in (RETURNS, FACTORS))
    betas = FactorCovariance(FACTORS).fit(weekly).betas_
    assert_allclose(betas, regression(weekly, factors), atol=1e-12)


@pytest.mark.parametrize("days", [400, 25])
@pytest.mark.parametrize("large", [300, 0])
def test_statistical_factors_are_the_robust_correlations_components(days, large, monkeypatch):
    monkeypatch.setattr(_factor, "_LARGE", large)
    robust = RobustCovariance(shrinkage=0).fit(RETURNS[:days]).covariance_
    values, vectors = np.linalg.eigh(to_correlation(robust))
    expected = vectors[:, -2:] * values[-2:] @ vectors[:, -2:].T
    np.fill_diagonal(expected, 1)
    model = FactorCovariance(2).fit(RETURNS[:days])
    assert_allclose(to_correlation(model.covariance_), expected, atol=1e-12)
    assert_allclose(model.covariance_.diagonal(), robust.diagonal())
    assert model.betas_[:, 0].mean() == pytest.approx(1, abs=0.15)


def test_more_factors_than_the_data_allows_are_noted():
    assert "only 2 of the 5" in FactorCovariance(5).fit(RETURNS.iloc[:, :2]).notes_[0]


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        (FACTORS[:-1], "no return on 2021-07-13"),
        (FACTORS[1:], "no return on 2020-01-01"),
        (100 * FACTORS, "as a fraction"),
        ((1 + FACTORS).cumprod(), "looks like prices"),
        (FACTORS.mask(FACTORS > 0.025), "is nan on"),
        (FACTORS.assign(RF=1e-4), "risk-free"),
        (FACTORS.assign(both=FACTORS.sum(axis=1)), "'both' is constant, or a combination"),
        (FACTORS.reset_index(drop=True), "DatetimeIndex"),
        (pd.concat([FACTORS, FACTORS[:1]]), "two rows"),
    ],
)
def test_bad_factors_are_named(factors, message):
    model = portopt.ParametricModel(FactorCovariance(factors))
    with pytest.raises(portopt.InputError, match=message):
        portopt.allocate(RETURNS, model=model, input="returns", calibrate=False)


def test_given_factors_do_not_look_ahead():
    def weights(factors):
        model = portopt.ParametricModel(FactorCovariance(factors), refit=4)
        options = {"start": RETURNS.index[385], "input": "returns", "points": 2, "jobs": 1}
        return portopt.run_backtest(RETURNS, model=model, **options).weights.iloc[:, 3:]

    changed = FACTORS.copy()
    changed.iloc[391:] *= -3
    first, second = weights(FACTORS), weights(changed)
    assert_frame_equal(first[:7], second[:7], check_exact=True)
    assert not first[:8].equals(second[:8])


@pytest.mark.parametrize("relative", [0, 1])
@pytest.mark.parametrize("from_mean", [True, False])
def test_var_by_factor_follows_eulers_rule_and_adds_up(from_mean, relative):
    model, weights = FactorCovariance(FACTORS).fit(RETURNS), RANDOM.dirichlet(np.ones(30))
    parts = model.betas_, model.factor_covariance_, model.specific_variances_
    benchmark, mean = np.full((1, 30), relative / 30), RETURNS.mean().to_numpy()
    to, active = LinearMap(np.arange(30), -np.ones((30, 1)), benchmark), weights - benchmark[0]
    forecast = ParametricForecast(to(mean), FactorMatrix(("a", "b"), *parts).mapped(to), 5.0)
    split, q = factor_risk(forecast, weights, 0.99, from_mean, 4), forecast.multipliers(0.99)[0]

    def var(exposures):
        variance = exposures @ parts[1] @ exposures + parts[2] @ active**2
        return 2 * q * np.sqrt(variance) - (0 if from_mean else 4 * mean @ active)

    exposures = active @ model.betas_
    assert_allclose(split.exposures, exposures)
    assert split.var.sum() + split.specific == pytest.approx(var(exposures), rel=1e-12)
    slopes = [
        (var(exposures * (1 + h)) - var(exposures * (1 - h))) / 2e-5 for h in 1e-5 * np.eye(2)
    ]
    assert_allclose(split.var, slopes, rtol=1e-5)
