"""Equal, EWMA, shrunk, single-index and user-supplied covariances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.covariance import LedoitWolf

from estimators._base import Window
from estimators.covariance import (
    EqualCovariance,
    EWMACovariance,
    ExternalCovariance,
    ShrunkCovariance,
    SingleIndexCovariance,
    as_covariance,
)
from estimators.covariance._ewma import forecast_distances
from estimators.covariance._moments import smooth


def student(days, assets, dof=5.0):
    rng = np.random.default_rng(2)
    normal = rng.normal(size=(days, assets)) + rng.normal(size=(days, 1))
    return 0.01 * normal / np.sqrt(rng.chisquare(dof, (days, 1)) / dof)


@pytest.fixture
def frame():
    return pd.DataFrame(student(200, 3), pd.bdate_range("2020-01-01", periods=200), list("abc"))


def test_equal_and_ewma_follow_their_definitions():
    returns = student(40, 3)
    residuals, weights = returns - returns.mean(axis=0), 0.9 ** np.arange(40)[::-1]
    assert_allclose(EqualCovariance().fit(returns).covariance_, np.cov(returns.T))
    expected = residuals.T * weights @ residuals / weights.sum()
    assert_allclose(EWMACovariance(0.9).fit(returns).covariance_, expected)


@pytest.mark.parametrize("model", [EqualCovariance(), EWMACovariance()], ids=repr)
def test_a_rolling_window_forgets_a_bad_tick_and_a_halted_asset(model):
    returns = student(300, 3)
    returns[5, 0], returns[100:200, 1] = 1e6, 0.0
    window = Window.of(returns[:30])
    parameters = model._estimate(window, None, False, None)
    state = model._start(window, parameters)
    for day in range(1, 270):
        window = Window.of(returns[day : 30 + day])
        state.advance(window)
        assert_allclose(state.covariance, model._start(window, parameters).covariance, rtol=1e-8)


@pytest.mark.parametrize("model", [EqualCovariance(), ShrunkCovariance(), SingleIndexCovariance()])
@pytest.mark.parametrize("shape", [(2500, 4), (600, 150)])
def test_degrees_of_freedom_are_recovered(model, shape):
    assert model.fit(student(*shape), distribution="t").dof_ == pytest.approx(5, abs=0.9)


def test_degrees_of_freedom_maximise_the_multivariate_likelihood():
    returns = student(800, 3)
    dof = EqualCovariance().fit(returns, distribution="t").dof_

    def likelihood(v):
        shape = np.cov(returns.T, ddof=0) * (v - 2) / v
        return stats.multivariate_t(returns.mean(axis=0), shape, v).logpdf(returns).sum()

    assert likelihood(dof) > max(likelihood(dof - 0.01), likelihood(dof + 0.01))


def test_a_bound_on_the_degrees_of_freedom_is_noted():
    thin = np.random.default_rng(0).uniform(size=(500, 2))
    assert "upper bound" in EqualCovariance().fit(thin, distribution="t").notes_[0]
    assert "lower bound" in EqualCovariance().fit(student(500, 2, 1), distribution="t").notes_[0]


@pytest.mark.parametrize("decay", [0.6, 0.94, 0.999])
def test_blocked_recursions_match_plain_loops(decay):
    z = np.random.default_rng(0).normal(size=(150, 2))
    forecast, distances, variances = z.T @ z / 150, [], []
    for row in z:
        distances.append(row @ np.linalg.solve(forecast, row))
        variances.append(forecast.diagonal())
        forecast = decay * forecast + (1 - decay) * np.outer(row, row)
    assert_allclose(forecast_distances(z, decay), distances, rtol=1e-6)
    assert_allclose(smooth(z**2, decay, variances[0]), variances)


@pytest.mark.parametrize("assets", [5, 20])
def test_decay_and_degrees_of_freedom_are_recovered_from_an_ewma_process(assets):
    rng = np.random.default_rng(3)
    shocks = rng.normal(size=(2500, assets)) * np.sqrt(8 / rng.chisquare(10, (2500, 1)))
    variance, returns = np.ones(assets), np.empty_like(shocks)
    for t, shock in enumerate(shocks):
        returns[t] = shock * np.sqrt(variance)
        variance = 0.97 * variance + 0.03 * returns[t] ** 2 + 1e-4
    fitted = EWMACovariance("fit").fit(returns, distribution="t")
    assert fitted.decay_ == pytest.approx(0.97, abs=0.01)
    assert fitted.dof_ == pytest.approx(10, abs=1.5)


@pytest.mark.parametrize("shape", [(200, 5), (20, 40), (50, 1)])
def test_shrunk_equals_scikit_learn(shape):
    ours, theirs = ShrunkCovariance().fit(student(*shape)), LedoitWolf().fit(student(*shape))
    assert_allclose(ours.covariance_, theirs.covariance_)
    assert ours.shrinkage_ == pytest.approx(theirs.shrinkage_)


def test_single_index_regresses_on_the_index_matched_by_date(frame):
    market = frame.mean(axis=1)
    beta = np.polyfit(market, frame, 1)[0]
    expected = np.outer(beta, beta) * market.var()
    np.fill_diagonal(expected, frame.var())
    for index in None, market[::-1]:
        fitted = SingleIndexCovariance(index).fit(frame)
        assert_allclose(fitted.beta_, beta)
        assert_allclose(fitted.covariance_, expected)
    assert_allclose(SingleIndexCovariance("b").fit(frame).covariance_[1], frame.cov()["b"])
    with pytest.raises(ValueError, match="no return on 2020-01-01"):
        SingleIndexCovariance(market[1:]).fit(frame)
    with pytest.raises(ValueError, match="by date"):
        SingleIndexCovariance(market).fit(frame.to_numpy())


def test_a_users_matrix_is_matched_by_name(frame):
    given = frame.cov().loc[list("cab"), list("bca")]
    assert_allclose(
        ExternalCovariance(given).fit(frame[["b", "a"]]).covariance_, frame.cov().iloc[1::-1, 1::-1]
    )
    with pytest.raises(ValueError, match="lacks c"):
        ExternalCovariance(given.drop(columns="c")).fit(frame)


def test_a_users_estimator_or_function_sees_each_window(frame):
    theirs = LedoitWolf()
    for source, expected in [
        (theirs, LedoitWolf().fit(frame).covariance_),
        (pd.DataFrame.cov, frame.cov()),
    ]:
        model, window = as_covariance(source), Window.of(frame[:-1])
        state = model._start(window, model._estimate(window, None, True, None))
        state.advance(Window.of(frame))
        assert_allclose(state.covariance, expected)
        assert as_covariance(model) is model
    assert not hasattr(theirs, "covariance_")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.eye(3), "shape"),
        ([[1, np.nan], [np.nan, 1]], "NaN"),
        ([[1, 0.5], [0.2, 1]], "symmetric"),
        ([[1, 2e-5], [2e-5, 1e-10]], "semidefinite"),
        ([[1, 0], [0, -1]], "semidefinite"),
        ("ewma", "numbers"),
        (LedoitWolf, "not its class"),
    ],
)
def test_a_bad_matrix_is_refused(source, message):
    with pytest.raises(ValueError, match=message):
        ExternalCovariance(source).fit(student(20, 2))


def test_a_singular_matrix_is_accepted():
    fitted = ExternalCovariance(np.diag([1e-4, 0.0])).fit(student(200, 2), distribution="t")
    assert_array_equal(fitted.covariance_, np.diag([1e-4, 0.0]))
