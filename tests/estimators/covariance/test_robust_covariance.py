import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import portopt
from estimators._base import Window
from estimators.covariance import EqualCovariance, RobustCovariance, ShrunkCovariance
from estimators.covariance._dense import row_blocks
from estimators.covariance._sample import is_singular
from tests.support import random_returns

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def by_definition(returns, fitted_rows, shrinkage):
    """The covariance and the standardised returns, one day at a time, as the manual states them."""
    sample = returns[:fitted_rows]
    live = np.array([(returns[max(t - 4, 0) : t + 1] != returns[t]).any(axis=0) | (t < 4)
                     for t in range(len(returns))])  # fmt: skip
    residuals = returns - sample.mean(axis=0)
    level = np.average(residuals[:fitted_rows] ** 2, axis=0, weights=live[:fitted_rows])
    raw, clipped, z = np.array([level, level]), np.array([level, level]), []
    decay = 0.5 ** (1 / np.array([[30], [120]]))
    for row, moves in zip(residuals, live, strict=True):
        z.append(row / np.sqrt(clipped.mean(axis=0)))
        counted = np.minimum(row**2, 4.2**2 * raw.mean(axis=0))
        clipped = np.where(moves, decay * clipped + (1 - decay) * counted, clipped)
        raw = np.where(moves, decay * raw + (1 - decay) * row**2, raw)
    bounded, age = np.clip(z, -4.2, 4.2), np.arange(len(returns))[::-1]
    products = bounded[:, :, None] * bounded[:, None, :]
    moments = sum(np.average(products, axis=0, weights=0.5 ** (age / h)) for h in (60, 240))
    correlation = moments / np.sqrt(np.outer(moments.diagonal(), moments.diagonal()))
    loadings = correlation.sum(axis=1) / np.sqrt(correlation.sum())
    correlation = (1 - shrinkage) * correlation + shrinkage * np.outer(loadings, loadings)
    np.fill_diagonal(correlation, 1)
    volatility = np.sqrt(clipped.mean(axis=0))
    return correlation * np.outer(volatility, volatility), np.array(z)


def awkward_returns():
    returns = random_returns(np.random.default_rng(0), 300, 4)
    returns[[100, 280], 0] = 0.5  # jumps
    returns[50:90, 1] = returns[240:270, 2] = returns[290:, 3] = 0  # halts
    return returns


@pytest.mark.parametrize("fitted_rows", [300, 250])
def test_it_follows_its_definition_in_a_window_and_day_by_day(fitted_rows):
    returns, model = awkward_returns(), RobustCovariance(shrinkage=0.3)
    window = Window.of(returns[:fitted_rows])
    state = model._start(window, model._estimate(window, None, False, None))
    for rows in range(fitted_rows + 1, 301):
        state.advance(Window.of(returns[:rows]))
    assert_allclose(state.covariance, by_definition(returns, fitted_rows, 0.3)[0], rtol=1e-10)


def test_its_volatilities_serve_filtered_and_its_covariance_monte_carlo():
    returns = awkward_returns()
    covariance, z = by_definition(returns, 300, 0.0)
    filtered = portopt.make_model("filtered:volatility=robust").scenarios.fit(returns)
    expected = (z - z.mean(axis=0)) * np.sqrt(covariance.diagonal()) + returns.mean(axis=0)
    assert_allclose(filtered.scenarios_, expected, atol=1e-12)
    simulated = portopt.make_model("monte-carlo:covariance=robust,shrinkage=0,draws=8192")
    drawn = np.cov(simulated.scenarios.fit(returns).scenarios_.T)
    assert_allclose(drawn, covariance, rtol=0.02)


def test_a_bad_tick_counts_for_little_and_a_lasting_change_in_full():
    calm = np.random.default_rng(1).normal(0, 0.01, (1500, 1))
    tick, storm = calm.copy(), calm.copy()
    tick[-1] = 0.5
    storm[-30:] = 0.1 * (-1.0) ** np.arange(30)[:, None]
    before, ticked, stormy = (
        RobustCovariance().fit(returns).covariance_.item() for returns in (calm, tick, storm)
    )
    assert ticked < 1.4 * before
    learnt = 1 - (0.5 + 0.5 ** (1 / 4)) / 2
    assert stormy == pytest.approx(learnt * 0.01 + (1 - learnt) * before, rel=0.1)


def test_with_many_assets_its_minimum_variance_portfolio_is_safer_than_the_samples():
    random = np.random.default_rng(2)
    betas, own = random.uniform(0.5, 1.5, 200), random.uniform(0.01, 0.03, 200)
    truth = 1e-4 * np.outer(betas, betas) + np.diag(own**2)
    returns = random.normal(0, 0.01, (260, 1)) * betas + random.normal(0, own, (260, 200))

    def true_variance(estimator):
        weights = np.linalg.solve(estimator.fit(returns).covariance_, np.ones(200))
        return weights @ truth @ weights / weights.sum() ** 2

    assert true_variance(RobustCovariance()) < 0.5 * true_variance(EqualCovariance())
    assert true_variance(RobustCovariance()) < 0.5 * true_variance(RobustCovariance(shrinkage=0))
    assert RobustCovariance().fit(returns[:, :5]).shrinkage_ < 0.03


@pytest.mark.parametrize(
    "model",
    [EqualCovariance(), ShrunkCovariance(), RobustCovariance(), RobustCovariance(shrinkage=0)],
    ids=repr,
)
@pytest.mark.parametrize("columns", [[0, 1, 2], [0, 1, 1], [0, 0]])
def test_a_model_knows_when_it_is_singular(model, columns):
    window = Window.of(awkward_returns()[:, columns])
    state = model._start(window, model._estimate(window, None, False, None))
    deviations = np.sqrt(state.covariance.diagonal())
    least = np.linalg.eigvalsh(state.covariance / np.outer(deviations, deviations))[0]
    assert state.singular == is_singular(state.covariance) == (least < 1e-7)


def test_a_perfect_hedge_keeps_its_correlation_nearly():
    returns = awkward_returns()[:, :1] * [1, -1]
    covariance = RobustCovariance().fit(returns).covariance_
    assert_array_equal(covariance, covariance.T)
    assert covariance[0, 1] / covariance[0, 0] == pytest.approx(-1, abs=0.01)


def test_the_robust_models_take_the_prior_mean_unless_told_otherwise():
    assert portopt.make_model("robust-t:prior_years=10").mean.prior_years == 10
    assert portopt.make_model("robust-normal:mean=sample").mean == "sample"


def test_matrices_too_large_for_one_block_move_on_correctly():
    returns = random_returns(np.random.default_rng(3), 43, 200)
    assert len(row_blocks(200)) > 1
    expected = {
        EqualCovariance(): np.cov(returns.T),
        RobustCovariance(shrinkage=0.3): by_definition(returns, 40, 0.3)[0],
    }
    for model, covariance in expected.items():
        window = Window.of(returns[:40])
        state = model._start(window, model._estimate(window, None, False, None))
        for rows in (41, 42, 43):
            state.advance(Window.of(returns[:rows]))
        assert_allclose(state.covariance, covariance, atol=1e-16)
