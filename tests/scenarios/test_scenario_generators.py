import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from estimators._base import Window
from estimators.covariance import EWMACovariance
from scenarios import (
    CopulaScenarios,
    ExternalScenarios,
    FilteredScenarios,
    HistoricalScenarios,
    MonteCarloScenarios,
    as_generator,
)

GENERATORS = [
    FilteredScenarios(),
    FilteredScenarios("gjr"),
    MonteCarloScenarios(draws=2000),
    MonteCarloScenarios(EWMACovariance(), "t", draws=2000),
    CopulaScenarios(draws=2000),
    CopulaScenarios("gaussian", draws=2000),
]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
each_generator = pytest.mark.parametrize("generator", GENERATORS, ids=repr)


def simulate(days=400, assets=3, dof=4.0):
    rng = np.random.default_rng(6)
    normal = rng.normal(size=(days, assets)) + rng.normal(size=(days, 1))
    returns = normal / np.sqrt(rng.chisquare(dof, (days, 1)) / dof) * np.linspace(4, 9, assets)
    return pd.DataFrame(returns / 1000, columns=[f"asset{i}" for i in range(assets)])


def start(generator, returns):
    window = Window.of(returns)
    return generator._start(window, generator._estimate(window, None))


@each_generator
def test_scenarios_are_centred_whatever_the_unit_and_order(generator):
    returns, order = simulate(), [2, 0, 1]
    plain = pickle.loads(pickle.dumps(clone(generator).fit(returns))).scenarios_
    assert_allclose(plain.mean(axis=0), returns.mean())
    changed = clone(generator).fit(100 * returns.iloc[:, order]).scenarios_
    assert_allclose(changed / 100, plain[:, order], atol=1e-5)


@each_generator
def test_cash_stays_cash_and_duplicates_stay_duplicates(generator):
    returns = simulate().assign(cash=1e-4, copy=lambda frame: frame["asset0"])
    scenarios = clone(generator).fit(returns).scenarios_
    assert np.ptp(scenarios[:, 3]) == 0
    assert_allclose(scenarios[:, 4], scenarios[:, 0], atol=1e-12)


@each_generator
@pytest.mark.parametrize("returns", [simulate(300, 1), simulate(20, 30), np.zeros((60, 2))])
def test_one_asset_more_assets_than_days_and_only_cash(generator, returns):
    scenarios = clone(generator).fit(returns).scenarios_
    assert_allclose(scenarios.std(axis=0), np.std(returns, axis=0), rtol=0.6)


@each_generator
def test_no_scenario_loses_more_than_everything(generator):
    stream = start(generator, simulate())
    assert stream.scenarios(np.full(3, -0.999)).min() == -1


@pytest.mark.parametrize("generator", GENERATORS[:4], ids=repr)
def test_advancing_equals_restarting(generator):
    returns = simulate()
    returns.iloc[385:395, 0] = 0.0
    parameters = generator._estimate(Window.of(returns[:380]), None)
    stream, mean = generator._start(Window.of(returns[:380]), parameters), np.zeros(3)
    for end in range(381, 401):
        stream.advance(Window.of(returns[:end]))
    restarted = generator._start(Window.of(returns), parameters)
    assert_allclose(stream.scenarios(mean), restarted.scenarios(mean), atol=1e-12)


@pytest.mark.parametrize("generator", GENERATORS[2:], ids=repr)
def test_fresh_draws_are_independent_and_repeatable(generator):
    stream, mean = start(generator, simulate()), np.zeros(3)
    used, fresh = stream.scenarios(mean), stream.fresh(mean)
    assert not np.isin(fresh.sum(axis=1), used.sum(axis=1)).any()
    assert_allclose(fresh.std(axis=0), used.std(axis=0), rtol=0.1)
    assert_array_equal(start(generator, simulate()).fresh(mean), fresh)
    other = start(clone(generator).set_params(seed=1), simulate())
    assert not np.allclose(other.scenarios(mean), used)


def test_historical_hands_over_the_window_itself():
    stream, window = start(HistoricalScenarios(), simulate()[:-1]), Window.of(simulate())
    stream.advance(window)
    assert stream.scenarios(np.ones(3)) is window.returns
    assert stream.fresh(np.ones(3)) is None


def test_filtered_matches_a_plain_loop_and_follows_a_rolling_window():
    returns = simulate().to_numpy()
    residuals = returns[:-1] - returns[:-1].mean(axis=0)
    variance, z = residuals.var(axis=0), []
    for row in returns - returns[:-1].mean(axis=0):
        z.append(row / np.sqrt(variance))
        variance = 0.9 * variance + 0.1 * row**2
    stream = start(FilteredScenarios(decay=0.9), returns[:-1])
    stream.advance(Window.of(returns[1:]))
    expected = (z[1:] - np.mean(z[1:], axis=0)) * np.sqrt(variance)
    assert_allclose(stream.scenarios(np.zeros(3)), expected)


@pytest.mark.parametrize("volatility", ["ewma", "garch", "egarch"])
def test_a_stale_stretch_does_not_blow_up_the_next_residual(volatility):
    returns = simulate(800, dof=30)
    returns.iloc[200:600, 0] = 0.0
    fitted = FilteredScenarios(volatility).fit(returns)
    assert np.abs(fitted.scenarios_[:, 0]).max() < 2 * returns["asset0"].abs().max()
    assert "stale" in fitted.notes_[0]


@pytest.mark.parametrize("dof", [None, 5.0])
def test_monte_carlo_var_converges_on_the_closed_form(dof):
    returns, weights = simulate(), np.array([0.5, 0.3, 0.2])
    quantile = stats.t.ppf(0.99, dof) * np.sqrt(1 - 2 / dof) if dof else stats.norm.ppf(0.99)
    exact = quantile * (returns @ weights).std() - returns.mean() @ weights
    for draws, tolerance in [(2000, 0.08), (100_000, 0.006)]:
        generator = MonteCarloScenarios(None, "t" if dof else "normal", dof, draws).fit(returns)
        var = -np.quantile(generator.scenarios_ @ weights, 0.01)
        assert var == pytest.approx(exact, rel=tolerance)


def test_monte_carlo_draws_from_a_users_covariance():
    given = np.diag([1.0, 4.0, 9.0]) * 1e-4
    stream = start(MonteCarloScenarios(given, draws=8192), simulate())
    assert_allclose(np.cov(stream.scenarios(np.zeros(3)).T), given, atol=3e-6)


@pytest.mark.parametrize("copula", ["t", "gaussian"])
def test_the_copula_keeps_rank_correlations_and_each_tail_index(copula):
    returns = simulate(10_000)
    # A heavy lower tail and an exponential upper one, on the same ranks.
    level = returns["asset0"].rank() / 10_001
    lower = -stats.genpareto.isf(np.minimum(2 * level, 1), 0.3)
    returns["asset0"] = 0.003 * np.where(level < 0.5, lower, stats.expon.isf(2 - 2 * level))
    fitted = CopulaScenarios(copula).fit(returns)
    assert_allclose(stats.spearmanr(fitted.scenarios_)[0], returns.corr("spearman"), atol=0.015)
    assert_allclose(fitted.xi_[0], [0.3, 0.0], atol=0.03)
    assert fitted.dof_ == (pytest.approx(4, abs=0.6) if copula == "t" else None)
    assert fitted.scenarios_[:, 0].min() < returns["asset0"].min()
    for sign, xi in zip([-1, 1], fitted.xi_[0], strict=True):
        extremes = np.sort(sign * fitted.scenarios_[:, 0])[-2001:]
        shape = stats.genpareto.fit(100 * (extremes[1:] - extremes[0]), floc=0)[0]
        assert shape == pytest.approx(xi, abs=0.02)


def test_a_tail_without_a_mean_stays_empirical():
    returns = -1e-9 * stats.genpareto.ppf((np.arange(1000) + 0.5) / 1000, 1.8)
    fitted = CopulaScenarios(draws=5000).fit(returns)
    assert "lower tail of 0" in fitted.notes_[0]
    assert np.isnan(fitted.xi_[0, 0])
    assert fitted.scenarios_.min() == pytest.approx(returns.min(), rel=1e-3)


def test_a_tail_without_a_variance_is_noted():
    returns = 1e-4 * stats.genpareto.ppf((np.arange(1000) + 0.5) / 1000, 0.7)
    assert "upper tail of 0 has no finite variance" in CopulaScenarios().fit(returns).notes_[0]


def test_a_users_scenarios_come_from_a_matrix_a_function_or_an_object():
    class Worst:
        def fit(self, X):
            self.scenarios_ = X.nsmallest(5, "asset0")

    returns = simulate()
    for source, expected in [
        (returns.iloc[:9, ::-1].assign(other=0.0), returns[:9]),
        (lambda frame: frame.tail(7), returns.tail(7)),
        (Worst(), returns.nsmallest(5, "asset0")),
    ]:
        generator = as_generator(source)
        stream = start(generator, returns[:-1])
        stream.advance(Window.of(returns))
        assert_array_equal(stream.scenarios(np.ones(3)), expected)
        assert as_generator(generator) is generator


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        (FilteredScenarios("arch"), "volatility"),
        (FilteredScenarios(decay=94), "decay"),
        (MonteCarloScenarios(draws=10**9), "at most 8,333,333"),
        (MonteCarloScenarios(draws=0.5), "draws"),
        (MonteCarloScenarios(seed=-1), "seed"),
        (MonteCarloScenarios(dof=5), "only to Student t"),
        (CopulaScenarios(draws=10**9), "limit"),
        (CopulaScenarios("clayton"), "copula"),
        (CopulaScenarios("gaussian", dof=4), "only to the t copula"),
        (CopulaScenarios(tail=0.5), "tail"),
        (ExternalScenarios(np.zeros((5, 2))), "a column for each"),
        (ExternalScenarios(simulate(9, 2)), "lacks asset2"),
        (ExternalScenarios(np.full((5, 3), np.nan)), "NaN"),
        (ExternalScenarios(np.full((5, 3), -2.0)), "not percent"),
    ],
)
def test_bad_settings_are_named(generator, message):
    with pytest.raises(ValueError, match=message):
        generator.fit(simulate())
