import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

import portopt
from estimators._base import tail_count
from portopt.risk._forecast import ParametricForecast, ScenarioForecast
from portopt.risk._rules import Empirical, smoothed_var

ONE = np.ones(1)


@pytest.mark.parametrize("dof", [None, 3.0, 30.0])
@pytest.mark.parametrize("confidence", [0.95, 0.999])
def test_parametric_figures_match_scipy(dof, confidence):
    law = stats.norm(-0.001, 0.02)
    if dof:
        law = stats.t(dof, -0.001, 0.02 * np.sqrt((dof - 2) / dof))
    var, shortfall = ParametricForecast(0.001 * ONE, np.array([[4e-4]]), dof).risk(ONE, confidence)
    assert var == pytest.approx(law.ppf(confidence), rel=1e-10)
    assert shortfall == pytest.approx(law.expect(lb=var, conditional=True), rel=1e-6)


def test_without_standardising_t_var_is_29_percent_higher_at_five_degrees():
    unit, raw = (ParametricForecast(0 * ONE, np.eye(1), 5.0, flag) for flag in (True, False))
    assert raw.risk(ONE, 0.99)[0] / unit.risk(ONE, 0.99)[0] == pytest.approx(1.291, abs=1e-3)


def test_the_floor_is_guarded():
    assert (1 - 0.9) * 10 < 1
    assert tail_count(10, 1 - 0.9) == 1


def test_sample_figures_worked_by_hand():
    losses = np.array([3.0, 10, -1, 7, 5, 0, 1, 2, -4, 4])
    assert Empirical()._var(losses, 0.25)[0] == 5
    assert Empirical("midpoint")._var(losses, 0.25)[0] == 6
    assert Empirical("interpolated")._var(losses, 0.25)[0] == np.quantile(losses, 0.75)
    assert Empirical()._shortfall(losses, 0.25)[0] == pytest.approx((10 + 7 + 0.5 * 5) / 2.5)
    assert Empirical()._shortfall(losses, 0.01)[0] == 10


def test_a_sample_too_short_for_its_quantile_says_so():
    forecast = ScenarioForecast(0 * ONE, np.zeros((99, 1)))
    assert "evt" in forecast.cautions(0.99)[0]
    assert forecast.cautions(0.95) == ()


def test_smoothed_var_solves_its_equation_and_has_the_right_gradient():
    losses = np.random.default_rng(0).standard_t(4, 200)
    q, gradient = smoothed_var(losses, 0.05, 0.6)
    assert stats.norm.cdf((losses - q) / (0.6 * losses.std())).mean() == pytest.approx(0.05)
    numeric = approx_fprime(losses, lambda x: smoothed_var(x, 0.05, 0.6)[0], 1e-6)
    np.testing.assert_allclose(gradient, numeric, atol=2e-5)


def test_names_build_the_models_that_they_spell():
    model = portopt.make_model("EWMA-t: decay=0.97, dof=5, standardize=false, refit=10")
    assert (model.covariance.decay, model.dof, model.standardize, model.refit) == (
        0.97,
        5,
        False,
        10,
    )
    draws = portopt.make_model(
        "monte-carlo:covariance=ewma-t,decay=0.9,draws=500", seed=3
    ).scenarios
    assert (draws.covariance.decay, draws.distribution, draws.draws, draws.seed) == (
        0.9,
        "t",
        500,
        3,
    )
    assert portopt.make_model("historical:mean=ewma,mean_decay=0.9").mean.decay == 0.9


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("histrical", "Did you mean 'historical'"),
        ("ewma-t:decya=0.9", "Did you mean 'decay'"),
        ("ewma-t:decay", "key=value"),
        ("ewma-t:decay=1.5", "decay"),
        ("ewma-t:decay=abc", "decay"),
        ("ewma-t:dof=2", "above 2"),
        ("equal-normal:dof=5", "belongs to the t"),
        ("equal-t:refit=0", "refit"),
        ("equal-t:mean=median", "Unknown mean"),
        ("evt-gev:block=200", "block"),
        ("evt-hill:filter=yes", "true or false"),
        ("historical:quantile=midpoint", "only measures given weights"),
        ("monte-carlo:draws=1e12", "draws"),
        ("realized-t", "intraday"),
    ],
)
def test_a_bad_model_is_bad_input(name, message):
    with pytest.raises(portopt.InputError, match=message):
        portopt.allocate(portopt.simulate_market(2, 300), model=name)


@pytest.mark.parametrize("held", [0, 5, 400])
def test_few_holdings_among_many_assets_have_their_full_covariances(held):
    random = np.random.default_rng(0)
    covariance = np.cov(random.normal(size=(400, 20)))
    forecast, portfolios = ParametricForecast(np.zeros(400), covariance), np.zeros((2, 400))
    for weights in portfolios:
        weights[random.permutation(400)[:held]] = random.normal(size=held)
    expected = portfolios @ covariance
    np.testing.assert_allclose(forecast.covariance_with(portfolios), expected, atol=1e-12)
    np.testing.assert_allclose(forecast.covariance_with(portfolios[1]), expected[1], atol=1e-12)
