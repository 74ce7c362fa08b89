from functools import partial

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats

from estimators._base import FitError, Window
from estimators.covariance import BEKKCovariance, DCCCovariance, _forms, _likelihood
from estimators.covariance._likelihood import Likelihood
from estimators.covariance._recursion import Recursion
from estimators.covariance._sample import pack, pairs, to_correlation

CORRELATION = np.array([[1.0, 0.6, 0.3], [0.6, 1.0, 0.2], [0.3, 0.2, 1.0]])


def shocks(days, assets, dof):
    rng = np.random.default_rng(4)
    return rng.normal(size=(days, assets)) * np.sqrt((dof - 2) / rng.chisquare(dof, (days, 1)))


def simulate_bekk(a, b, days, dof=7.0):
    gap = np.sqrt(1 - a**2 - b**2)
    h, returns = CORRELATION, shocks(days, 3, dof)
    for row in returns:
        row[:] = np.linalg.cholesky(h) @ row
        h = CORRELATION * np.outer(gap, gap) + np.outer(a * row, a * row) + np.outer(b, b) * h
    return 0.01 * returns


def plain_likelihood(u, coefficients, dof, correlation):
    """The log-likelihood and the next day's matrix, written as the definition reads."""
    h, total = u.T @ u / len(u), 0.0
    for row in u:
        covariance = to_correlation(h) if correlation else h
        if dof is None:
            total += stats.multivariate_normal.logpdf(row, cov=covariance)
        else:
            total += stats.multivariate_t.logpdf(row, shape=covariance * (dof - 2) / dof, df=dof)
        h = coefficients[0] + coefficients[1] * np.outer(row, row) + coefficients[2] * h
    return total, h


@pytest.mark.parametrize(
    ("assets", "dof", "correlation"),
    [(1, None, False), (3, 6.0, False), (10, None, False), (3, 6.0, True)],
)
def test_the_compiled_likelihood_and_the_filter_match_a_plain_loop(assets, dof, correlation):
    u = shocks(150, assets, 8)
    likelihood = Likelihood(u, np.arange(assets)[None], correlation)
    a, b = np.linspace(0.2, 0.3, assets), np.linspace(0.95, 0.9, assets)
    coefficients = _forms.targeted(likelihood.target, _forms.start_at(a, b))[0]
    expected, forecast = plain_likelihood(u, coefficients, dof, correlation)
    assert likelihood(coefficients, dof)[0] == pytest.approx(expected, rel=1e-9)
    assert_allclose(Recursion(coefficients[0], a, b, u).matrix, forecast)


@pytest.mark.parametrize("dof", [None, 6.0])
@pytest.mark.parametrize("correlation", [False, True])
@pytest.mark.parametrize("form", ["diagonal", "targeted", "scalar", "composite"])
def test_gradients_match_finite_differences(form, correlation, dof):
    u = shocks(300, 3, 8) @ np.linalg.cholesky(CORRELATION).T
    groups = pairs(CORRELATION) if form == "composite" else np.arange(3)[None]
    likelihood = Likelihood(u, groups, correlation)
    k = 3 if form in ("diagonal", "targeted") else 1
    x = _forms.start_at(np.linspace(0.2, 0.3, k), np.linspace(0.95, 0.9, k))
    build = partial(_forms.targeted, likelihood.target)
    if form == "diagonal":
        build = partial(_forms.diagonal, np.linalg.cholesky(likelihood.target))
        x = np.append(x, pack(0.2 * CORRELATION))
    coefficients, pullback = build(x)
    _, gradient, by_dof = likelihood(coefficients, dof)
    numeric = [
        (likelihood(build(x + step)[0], dof)[0] - likelihood(build(x - step)[0], dof)[0]) / 2e-6
        for step in 1e-6 * np.eye(len(x))
    ]
    assert_allclose(pullback(gradient), numeric, rtol=1e-5, atol=1e-5)
    if dof:
        change = likelihood(coefficients, dof + 1e-5)[0] - likelihood(coefficients, dof - 1e-5)[0]
        assert by_dof == pytest.approx(change / 2e-5, rel=1e-5)


@pytest.mark.parametrize("form", ["diagonal", "targeted", "scalar", "composite"])
def test_bekk_recovers_its_parameters(form):
    a, b = np.array([0.2, 0.28, 0.35]), np.array([0.97, 0.94, 0.9])
    if form in ("scalar", "composite"):
        a, b = np.full(3, 0.28), np.full(3, 0.94)
    fitted = BEKKCovariance(form).fit(simulate_bekk(a, b, 5000), distribution="t")
    assert_allclose(fitted.a_, a, atol=0.03)
    assert_allclose(fitted.b_, b, atol=0.02)
    assert fitted.dof_ == pytest.approx(7, abs=0.8)
    assert fitted.notes_ == (f"BEKK was fitted in its {form} form.",)


def test_bekk_reports_the_likelihood_of_its_attributes_and_a_warm_start_agrees():
    returns = simulate_bekk(np.full(3, 0.28), np.full(3, 0.94), 500)
    model = BEKKCovariance().fit(returns)
    coefficients = model.intercept_, np.outer(model.a_, model.a_), np.outer(model.b_, model.b_)
    expected, forecast = plain_likelihood(returns - model.location_, coefficients, None, False)
    assert model.loglikelihood_ == pytest.approx(expected, abs=1e-6)
    assert_allclose(model.covariance_, forecast)
    window, earlier = (
        Window.of(returns),
        model._estimate(Window.of(returns[:450]), None, False, None),
    )
    warm = model._estimate(window, earlier, False, None)
    assert_allclose(model._start(window, warm).covariance, forecast, rtol=1e-3)


@pytest.mark.parametrize(
    ("asked", "days", "assets", "form"),
    [
        ("auto", 300, 4, "diagonal"),
        ("auto", 300, 14, "targeted"),
        ("auto", 200, 25, "scalar"),
        ("auto", 100, 45, "composite"),
        ("diagonal", 12, 15, "composite"),
    ],
)
def test_bekk_chooses_its_form_by_size(asked, days, assets, form):
    assert BEKKCovariance(asked).fit(shocks(days, assets, 8)).form_ == form


def test_bekk_warns_of_stale_prices():
    returns = shocks(300, 2, 8)
    returns[50:150, 0] = 0.0
    assert any("equal returns" in note for note in BEKKCovariance().fit(returns).notes_)


def test_bekk_refuses_what_it_cannot_fit(monkeypatch):
    with pytest.raises(ValueError, match="at most 20 assets"):
        BEKKCovariance("diagonal").fit(shocks(200, 21, 8))
    with pytest.raises(FitError, match="at least 10 days"):
        BEKKCovariance().fit(shocks(5, 2, 8))
    monkeypatch.setattr(_likelihood, "_MAX_STEPS", 1)
    with pytest.raises(FitError, match="did not converge"):
        BEKKCovariance().fit(shocks(200, 2, 8))


def test_bekk_reaches_the_published_likelihoods(reference_data):
    returns = pd.read_csv(reference_data / "published/stocks_bonds.csv")
    fitted = BEKKCovariance(demean=False).fit(returns)
    assert -7387.811 <= fitted.loglikelihood_ < -7387.8
    prices = pd.read_csv(reference_data / "markets/treasury_etfs.csv", index_col=0)
    fitted = BEKKCovariance().fit(100 * prices.pct_change().iloc[1:2026])
    # The upper figure is the best fit that is allowed to be non-stationary.
    assert 11527.18 <= fitted.loglikelihood_ < 11534.9
    assert (fitted.a_**2 + fitted.b_**2 < 1).all()


def test_one_asset_reproduces_the_garch_benchmark(reference_data):
    fitted = DCCCovariance().fit(pd.read_csv(reference_data / "published/dem_gbp.csv")["rate"])
    found = np.concatenate([fitted.omega_, fitted.alpha_, fitted.beta_])
    assert_allclose(found, [0.0107613, 0.153134, 0.805974], rtol=1e-4)
    # The benchmark's starting variance moves with mu, and arch's is fixed.
    assert fitted.mu_[0] == pytest.approx(-0.00619041, abs=3e-5)
    assert fitted.loglikelihood_ == pytest.approx(-1106.608, abs=2e-3)


def simulate_dcc(days):
    q, variance, returns = CORRELATION, np.ones(3), shocks(days, 3, 7.0)
    for row in returns:
        z = np.linalg.cholesky(to_correlation(q)) @ row
        row[:] = z * np.sqrt(variance)
        q = 0.03 * CORRELATION + 0.05 * np.outer(z, z) + 0.92 * q
        variance = 0.03 + (0.04 + 0.08 * (row < 0)) * row**2 + 0.89 * variance
    return returns


def test_dcc_recovers_its_parameters():
    fitted = DCCCovariance("gjr").fit(0.01 * simulate_dcc(6000), distribution="t")
    assert_allclose([fitted.a_, fitted.b_], [0.05, 0.92], atol=0.015)
    assert_allclose(fitted.gamma_, 0.08, atol=0.035)
    assert_allclose(fitted.beta_, 0.89, atol=0.03)
    assert fitted.dof_ == pytest.approx(7, abs=0.8)


@pytest.mark.parametrize("margins", ["garch", "gjr", "egarch"])
def test_one_asset_is_archs_univariate_model(margins):
    returns = simulate_dcc(1000)[:, 0]
    kind = "EGARCH" if margins == "egarch" else "GARCH"
    model = arch_model(returns, vol=kind, o=int(margins != "garch"), dist="t")
    theirs = model.fit(disp="off", backcast=returns.var())
    ours = DCCCovariance(margins).fit(returns, distribution="t")
    assert ours.loglikelihood_ == pytest.approx(theirs.loglikelihood, abs=1e-3)
    assert ours.dof_ == pytest.approx(theirs.params["nu"], rel=1e-2)
    assert ours.covariance_[0, 0] == pytest.approx(theirs.forecast().variance.iloc[-1, 0], rel=1e-3)


def test_a_margin_that_cannot_be_fitted_is_named():
    returns = pd.DataFrame(0.01 * simulate_dcc(300), columns=["a", "b", "late"])
    returns.iloc[:280, 2] = 0.0
    fitted = DCCCovariance().fit(returns)
    assert any("could not be fitted to late" in note for note in fitted.notes_)
    assert 0.2 < fitted.covariance_[2, 2] / returns["late"].iloc[280:].var() < 5
