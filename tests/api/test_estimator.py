import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import portopt
from portopt import VaROptimizer
from tests.support import sample_var

RETURNS = portopt.simulate_market(4, 600)


@pytest.mark.filterwarnings("ignore:The array is taken as simple returns")
@parametrize_with_checks([VaROptimizer()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("model", ["equal-t", "bekk-normal", "historical"])
def test_it_chooses_what_allocate_chooses(model):
    expected = portopt.allocate(RETURNS, model=model, risk_free=0.01).weights
    fitted = VaROptimizer(model, risk_free=0.01).fit(RETURNS)
    assert fitted.weights_.equals(expected)
    assert pickle.loads(pickle.dumps(fitted)).weights_.equals(expected)
    np.testing.assert_array_equal(clone(fitted).fit(RETURNS.to_numpy()).weights_, expected)


def test_predict_and_score_match_columns_by_name():
    fitted, later = VaROptimizer().fit(RETURNS.iloc[:300]), RETURNS.iloc[300:]
    earned = later @ fitted.weights_
    np.testing.assert_allclose(fitted.predict(later.iloc[:, ::-1]), earned)
    var = sample_var(later, fitted.weights_, 0.99)
    assert fitted.score(later) == pytest.approx(earned.mean() / var)
    assert fitted.set_params(objective="min-var").score(later) == pytest.approx(-var)
    with pytest.raises(ValueError, match="SIM4"):
        fitted.predict(later.iloc[:, :3])


def test_a_grid_search_over_nested_settings_in_a_pipeline():
    model = portopt.ParametricModel(portopt.EWMACovariance(), distribution="t")
    optimiser = VaROptimizer(model, objective="min-var", mandate=portopt.Mandate(max_weight=0.6))
    pipeline = make_pipeline(SimpleImputer().set_output(transform="pandas"), optimiser)
    key = "varoptimizer__model__covariance__decay"
    search = GridSearchCV(pipeline, {key: [0.8, 0.99]}, cv=TimeSeriesSplit(3), error_score="raise")
    search.fit(RETURNS)
    assert len(set(search.cv_results_["mean_test_score"])) == 2
    assert search.best_estimator_[-1].model.covariance.decay == search.best_params_[key]
    assert model.covariance.decay == 0.94


def test_prices_are_read_in_a_frame_and_questioned_in_an_array():
    prices = 100 * (1 + RETURNS).cumprod()
    expected = VaROptimizer().fit(RETURNS.iloc[1:]).weights_
    np.testing.assert_allclose(VaROptimizer().fit(prices).weights_, expected, atol=1e-8)
    with pytest.warns(UserWarning, match="looks like prices"):
        VaROptimizer().fit(prices.to_numpy())


@pytest.mark.parametrize("unit", [1, 100])
def test_predict_reads_single_days_in_the_units_that_fit_found(unit):
    returns = portopt.simulate_market(3, 300)
    fitted = portopt.VaROptimizer(objective="min-var").fit(unit * returns)
    for size in (0.01, 1, 8):
        day = returns.iloc[[7]].abs() * size
        assert fitted.predict(unit * day).item() == pytest.approx((day @ fitted.weights_).item())
