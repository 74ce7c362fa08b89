import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import portopt
from estimators._base import Window
from portopt.risk._forecast import ParametricForecast, ScenarioForecast
from portopt.risk._revision import RISK_AVERSION, revise
from portopt.risk._views import check_views, read_views
from tests.support import random_returns

ASSETS = ("SPY", "TLT", "IEF", "GLD")
VOLATILITY = np.array([0.16, 0.14, 0.07, 0.18])
CORRELATION = np.array(
    [[1, -0.3, -0.25, 0.05], [-0.3, 1, 0.9, 0.2], [-0.25, 0.9, 1, 0.25], [0.05, 0.2, 0.25, 1]]
)
FORECAST = ParametricForecast(
    np.array([0.08, 0.03, 0.02, 0.04]) / 252, CORRELATION * np.outer(VOLATILITY, VOLATILITY) / 252
)


def view(assets, annual_return=0.02, confidence=0.5):
    return {"assets": assets, "annual_return": annual_return, "confidence": confidence}


def annual_means(*views, forecast=FORECAST, **options):
    return 252 * revise(forecast, ASSETS, views=read_views(views), **options)[0].mean


def test_means_agree_with_pyportfolioopt():
    # PyPortfolioOpt 1.6.0: market_implied_prior_returns, then bl_returns with omega="idzorek".
    implied = [0.05111, 0.0242525, 0.02291375, 0.02988875]
    posterior = [0.05282715970643606, 0.03704501840836863, 0.027762230603628694, 0.0501219739289142]
    market = {"equilibrium": np.array([0.55, 0.15, 0.25, 0.05]), "rate": 0.02 / 252}
    views = (
        view({"TLT": 1, "IEF": -1}, 0.02, 0.5),
        view({"SPY": 1}, 0.09, 0.25),
        view({"GLD": 1, "SPY": -0.5, "TLT": -0.5}, 0.01, 0.8),
    )
    assert_allclose(annual_means(**market), implied, rtol=1e-12)
    assert_allclose(annual_means(*views, **market), posterior, rtol=1e-9)


@pytest.mark.parametrize("confidence", [0, 0.3, 1])
def test_a_lone_view_moves_its_portfolio_that_share_of_the_way_and_others_by_beta(confidence):
    pick, before = np.array([0, 1, -1, 0]), 252 * FORECAST.mean
    betas = FORECAST.covariance @ pick / (pick @ FORECAST.covariance @ pick)
    after = annual_means(view({"TLT": 1, "IEF": -1}, 0.05, confidence))
    assert_allclose(after, before + betas * confidence * (0.05 - 0.01), rtol=1e-9)


def test_annual_views_follow_the_length_of_the_year():
    monthly = annual_means(view("GLD", 0.12, 1), periods_per_year=12) / 252
    assert monthly[3] == pytest.approx(0.01)


def test_the_benchmark_is_the_tangency_portfolio_of_its_equilibrium_means():
    weights = np.array([0.4, 0.3, 0.2, 0.1])
    excess = revise(FORECAST, ASSETS, equilibrium=weights, rate=1e-4)[0].mean - 1e-4
    assert_allclose(np.linalg.solve(FORECAST.covariance, excess), RISK_AVERSION * weights)


@pytest.mark.parametrize(
    "name", ["historical", "filtered", "monte-carlo:draws=256", "copula:draws=256", "ewma-t"]
)
def test_a_revised_forecast_is_the_one_made_with_those_expected_returns(name):
    window = Window(random_returns(np.random.default_rng(0), 300, 4), ASSETS)

    def forecast(model):
        return model._start(window, model._estimate(window, None)).forecast()

    plain = forecast(portopt.make_model(name))
    revised, _ = revise(plain, ASSETS, views=read_views([view("SPY", -0.3, 1)]))
    assert revised.mean[0] == pytest.approx(-0.3 / 252)
    told = forecast(portopt.make_model(name).set_params(mean=revised.mean))
    weights = np.array([0.4, 0.3, 0.2, 0.1])
    assert revised.risk(weights, 0.95) == pytest.approx(told.risk(weights, 0.95), rel=1e-12)
    assert_allclose(revised.centre, told.centre, atol=1e-16)
    assert_allclose(revised.covariance, plain.covariance, rtol=1e-10)
    assert (revised.risk(weights, 0.95) == plain.risk(weights, 0.95)) == (name == "historical")


def test_scenarios_have_their_sample_covariance_and_never_lose_more_than_all():
    rows = np.array([[-1.0, -0.999], [0.5, 0.2], [0.2, 0.5]])
    forecast = ScenarioForecast(np.zeros(2), rows, floor=-1.0)
    assert_allclose(forecast.covariance, np.cov(rows.T))
    assert_allclose(forecast.covariance_with(np.eye(2)), np.cov(rows.T))
    assert_array_equal(forecast.with_mean(np.array([0.01, -0.01])).scenarios[0], -1.0)


def test_a_view_on_cash_moves_cash_alone():
    risky = np.array([1.0, 1, 1, 0])
    forecast = replace(FORECAST, matrix=FORECAST.covariance * np.outer(risky, risky))
    after = annual_means(view("GLD", 0.02, 0.5), view("SPY", 0.08, 0.5), forecast=forecast)
    assert_allclose(after, [0.08, 0.03, 0.02, 0.03])


@pytest.mark.parametrize("scenarios", [False, True])
def test_a_view_on_bills_does_not_act_through_the_rounding_of_their_price(scenarios):
    returns = np.random.default_rng(0).normal(4e-4, 0.01, (300, 4))
    bills = (100 * (1 + 0.02 / 252) ** np.arange(301)).round(2)
    returns[:, 3] = bills[1:] / bills[:-1] - 1
    returns[:, 2] = returns[:, 3] + returns[:, 2] / 1e4  # a second bill fund, which does follow
    mean = returns.mean(axis=0)
    forecast = (
        ScenarioForecast(mean, returns)
        if scenarios
        else ParametricForecast(mean, np.cov(returns.T))
    )
    revised, (note,) = revise(forecast, ASSETS, views=read_views([view("GLD", 0.04, 1)]))
    assert_array_equal(revised.mean[:2], mean[:2])
    assert_allclose(252 * revised.mean[2:], 0.04, atol=1e-4)
    assert "almost no risk" in note


def test_numbers_may_be_quoted():
    assert read_views([view({"A": "1"}, "0.02", "0.5")]) == read_views([view("A")])


def test_a_view_on_an_asset_outside_the_universe_is_passed_over_with_a_note():
    views = read_views([view("SPY", 0.1), view({"NEW": 1, "SPY": -1})])
    revised, (note,) = revise(FORECAST, ASSETS, views=views)
    assert_array_equal(252 * revised.mean, annual_means(view("SPY", 0.1)))
    assert note.startswith("View 2 (NEW - SPY returns 2% a year) is passed over: NEW")
    with pytest.raises(portopt.InputError, match=r"View 1 names 'SPI'.*Did you mean 'SPY'"):
        check_views(read_views([view("SPI")]), ASSETS)


def test_certain_views_may_repeat_but_not_contradict_each_other():
    views = [view("GLD", 0.1, 1), view("TLT", 0.05, 1), view("IEF", 0.02, 1)]
    gap = {"TLT": 1, "IEF": -1}
    assert_allclose(annual_means(*views, view(gap, 0.03, 1))[1:], [0.05, 0.02, 0.1])
    assert_allclose(annual_means(*views, view(gap, 0.01, 0.99))[1:], [0.05, 0.02, 0.1])
    with pytest.raises(portopt.InputError, match=r"other: view 2 .*view 3 .*view 4 \(TLT - IEF"):
        read_views([*views, view(gap, 0.01, 1)])


def test_a_file_a_list_and_the_stored_form_give_equal_views(tmp_path):
    path = tmp_path / "views.toml"
    path.write_text(
        '[[view]]\nassets = { TLT = 1, IEF = -1 }\nannual_return = "7%"\nconfidence = "50%"\n'
        '[[view]]\nassets = "BTC"\nannual_return = "133.3%"\nconfidence = 1\n',
        encoding="utf-8-sig",
    )
    views = read_views(path)
    assert views[:1] == read_views([view({"IEF": -1, "TLT": 1}, 0.07)])
    assert views[1].annual_return == 1.333
    assert read_views(json.loads(json.dumps([each.as_dict() for each in views]))) == views
    assert read_views(views) == views
    assert read_views(None) == read_views([]) == ()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (view("A", confidence=50), "View 1's confidence is 50, but must lie between 0 and 1"),
        (view("A", confidence=-0.1), "between 0 and 1"),
        (view("A", confidence=True), "must be a number"),
        (view("A", float("nan")), "must be a number"),
        (view("A", "much%"), "must be a number"),
        (view("A", 5), "Write 0.05 for 5%"),
        (view("A", "5"), "Write 0.05 for 5%"),
        (view({"A": 0}), "holds no asset"),
        (view(["A", "B"]), "weights by name"),
        (view({"BRK": {"B": 1}}), "in quotes"),
        ({**view("A"), "confidance": 1}, "Did you mean 'confidence'"),
        ({"assets": "A", "confidence": 1}, "has no annual_return"),
        ("A", "must be a table"),
    ],
)
def test_a_bad_view_is_named(table, message):
    with pytest.raises(portopt.InputError, match=message):
        read_views([table])


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "Cannot read"), ("", "no view"), ("[[views]]", "Unknown key"), ("a =", "valid TOML")],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    path = tmp_path / "views.toml"
    if text is not None:
        path.write_text(text)
    with pytest.raises(portopt.InputError, match=message) as error:
        read_views(path)
    assert "views.toml" in str(error.value)
