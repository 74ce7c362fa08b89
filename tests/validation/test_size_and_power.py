"""How often each test rejects, at 5%, forecasts that are right and forecasts that are wrong."""

import numpy as np
import pytest
from scipy import signal, stats

from portopt.validation import TEST_MEANINGS, _base, assess, capital, diebold_mariano
from portopt.validation._shortfall import acerbi_szekely

DAYS = 1000


@pytest.fixture(autouse=True)
def few_replications(monkeypatch):
    """A simulated p-value has the same size with 39 replications as with 499, and less power.

    The size is exact whenever each tail's 2.5% is a whole number of the 39 + 1 ranks.
    """
    monkeypatch.setattr(_base, "REPLICATIONS", 39)


def garch(paths, days=DAYS, dof=5):
    """Returns with clustered volatility and Student t shocks, and their true volatility."""
    shocks = np.random.default_rng(0).standard_t(dof, (days, paths)) * np.sqrt(1 - 2 / dof)
    variance = np.ones((days, paths))
    for day in range(1, days):
        variance[day] = 0.02 + (0.88 + 0.1 * shocks[day - 1] ** 2) * variance[day - 1]
    volatility = 0.01 * np.sqrt(variance)
    return (volatility * shocks).T, volatility.T


def t_measures(p, dof=5):
    """VaR and expected shortfall of Student's t with unit variance."""
    quantile = stats.t.isf(p, dof)
    shortfall = stats.t.pdf(quantile, dof) * (dof + quantile**2) / (dof - 1) / p
    return np.sqrt(1 - 2 / dof) * np.array([quantile, shortfall])


def rejections(returns, volatility, p):
    var, shortfall = t_measures(p)
    rejected = dict.fromkeys(TEST_MEANINGS, 0)
    for seed, (path, scale) in enumerate(zip(returns, volatility, strict=True)):
        found = assess(path, var * scale, 1 - p, expected_shortfall=shortfall * scale, seed=seed)
        for name, outcome in found.tests.items():
            rejected[name] += outcome.p_value is not None and outcome.p_value <= 0.05
    return {name: count / len(returns) for name, count in rejected.items()}


@pytest.mark.parametrize("p", [0.01, 0.05])
def test_right_forecasts_are_seldom_rejected(p):
    rates = rejections(*garch(300), p)
    # Three standard errors above 5%.
    assert max(rates.values()) < 0.088, rates
    for name in ("kupiec", "binomial", "duration", "dynamic_quantile", "acerbi_szekely"):
        assert rates[name] > 0.012, rates


def test_understated_risk_is_rejected():
    returns, volatility = garch(40)
    rates = rejections(returns, 0.7 * volatility, 0.01)
    for name in (
        "kupiec",
        "binomial",
        "conditional_coverage",
        "dynamic_quantile",
        "acerbi_szekely",
    ):
        assert rates[name] > 0.9, rates


def test_the_first_failure_exposes_a_var_that_is_far_too_low():
    returns, volatility = garch(40, days=100)
    assert rejections(returns, 0.1 * volatility, 0.01)["time_until_first_failure"] > 0.4


def test_a_var_that_ignores_spells_of_high_volatility_is_rejected():
    spells = np.where(np.arange(DAYS) % 200 < 25, 2.5, 0.7)
    returns = 0.01 * spells * np.random.default_rng(0).normal(size=(40, DAYS))
    # A loss of 1.476% is the 95% quantile of calm and stormy days together.
    rates = rejections(returns, np.full(returns.shape, 0.01476 / t_measures(0.05)[0]), 0.05)
    assert rates["kupiec"] < 0.15, rates
    for name in ("independence", "conditional_coverage", "duration", "dynamic_quantile"):
        assert rates[name] > 0.7, rates


def shortfall_rejections(returns, volatility, var, shortfall, p):
    generator = np.random.default_rng(1)
    outcomes = [
        acerbi_szekely(path, var * scale, shortfall * scale, p, generator)
        for path, scale in zip(returns, volatility, strict=True)
    ]
    return np.mean([outcome.p_value <= 0.05 for outcome in outcomes])


@pytest.mark.parametrize("dof", [3, 1000])
def test_the_shortfall_test_keeps_its_size_whatever_the_true_tail(dof):
    rate = shortfall_rejections(*garch(1000, dof=dof), *t_measures(0.025, dof), 0.025)
    assert 0.03 < rate < 0.07


def test_the_shortfall_test_sees_larger_losses_at_the_right_rate():
    var, shortfall = t_measures(0.025)
    returns, volatility = garch(100)
    returns[-returns > var * volatility] *= 1.6
    assert shortfall_rejections(returns, volatility, var, shortfall, 0.025) > 0.7


@pytest.mark.parametrize(("persistence", "largest_size"), [(0, 0.08), (0.9, 0.08), (0.98, 0.1)])
def test_diebold_mariano_size_and_power(persistence, largest_size):
    shocks = np.random.default_rng(0).normal(size=(600, 2000))
    differences = signal.lfilter([1 - persistence], [1, -persistence], shocks)[:, 500:]
    # Every mean difference has a standard error of 1 / sqrt(1500).
    for gap, least, most in ((0, 0.025, largest_size), (5 / np.sqrt(1500), 0.8, 1)):
        p_values = [diebold_mariano(row, np.full(1500, gap)).p_value for row in differences]
        assert least < np.mean(np.less(p_values, 0.05)) <= most


def test_diebold_mariano_keeps_its_size_on_capital():
    returns, volatility = garch(800, days=1500)
    charges = [capital(*run).capital[59:] for run in zip(returns, 2.6 * volatility, strict=True)]
    pairs = zip(charges[::2], charges[1::2], strict=True)
    assert 0.015 < np.mean([diebold_mariano(a, b).p_value < 0.05 for a, b in pairs]) < 0.085
