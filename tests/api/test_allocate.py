import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import OAS

import portopt
from portopt.risk._names import MODELS
from portopt.strategy._strategy import COMPARED_MODELS
from tests.support import quick, sample_var, simulated_market

MARKET = simulated_market(4, 320)
RETURNS = MARKET.returns


def assert_sound(allocation):
    assert (allocation.weights >= 0).all()
    assert allocation.weights.sum() == pytest.approx(1, abs=1e-12)
    assert allocation.expected_shortfall >= allocation.var - 1e-12
    np.testing.assert_allclose(
        allocation.contributions.sum(), [allocation.var, allocation.expected_shortfall], atol=1e-10
    )


@pytest.mark.parametrize("assets", [None, ["SIM2"]])
@pytest.mark.parametrize("name", MODELS)
def test_every_model_allocates_measures_and_draws_a_frontier(name, assets):
    options = {"model": quick(name), "assets": assets, "horizon": 10, "var_from": "mean"}
    options |= {"horizon": 1, "var_from": "zero"} if len(name) % 2 else {}
    allocation = portopt.allocate(MARKET, **options)
    frontier = portopt.efficient_frontier(MARKET, points=3, **options)
    measured = portopt.measure_risk(MARKET, allocation.weights, **options)
    for result in (allocation, measured, *frontier.points):
        assert_sound(result)
    assert frontier.best.weights.equals(allocation.weights)
    assert measured.var == pytest.approx(allocation.var, rel=1e-7)
    assert frontier.cross_check["var"].item() == pytest.approx(allocation.var)


AWKWARD = {
    "equal means": RETURNS - RETURNS.mean() + 3e-4,
    "one asset": RETURNS[["SIM1"]],
    "idle cash": RETURNS.assign(CASH=0.0),
    "only cash": RETURNS[[]].assign(CASH=0.0),
    "duplicates": RETURNS.assign(TWIN=RETURNS["SIM1"]),
    "more assets than days": portopt.simulate_market(40, 25),
}


@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.parametrize("model", COMPARED_MODELS)
def test_awkward_markets_have_sound_frontiers(model, case):
    frontier = portopt.efficient_frontier(AWKWARD[case], model=model, points=6, input="returns")
    for result in (frontier.best, *frontier.points):
        assert_sound(result)
    gains = [point.expected_return for point in frontier.points]
    assert gains == sorted(gains)
    assert len(gains) == (1 if case in ("equal means", "one asset", "only cash") else 6)
    if case in ("duplicates", "more assets than days") and model.startswith(("equal", "ewma")):
        assert any("shrunk" in note for note in frontier.best.notes)


@pytest.mark.parametrize("model", ["equal-t", "historical", "smoothed"])
def test_when_nothing_beats_the_rate_the_minimum_var_portfolio_is_chosen(model):
    losing = RETURNS - RETURNS.mean() - np.linspace(1e-4, 4e-4, 4)
    chosen = portopt.allocate(losing, model=model)
    assert chosen.status == "no-excess-return"
    assert chosen.weights.equals(portopt.allocate(losing, model=model, objective="min-var").weights)


@pytest.mark.parametrize("model", [*COMPARED_MODELS, "smoothed", "evt-gpd", "filtered"])
def test_cash_above_the_rate_makes_the_ratio_unbounded(model):
    gaining = (RETURNS - RETURNS.mean() + 1e-3).assign(CASH=2e-4)
    chosen = portopt.allocate(gaining, model=model, risk_free="1%")
    assert (chosen.status, chosen.ratio) == ("unbounded-ratio", None)
    assert -2e-5 < chosen.var <= 1e-10
    assert 0.9 < chosen.weights["CASH"] < 1


def test_reported_figures_follow_their_definitions():
    one = portopt.allocate(RETURNS, model="historical", confidence="95%", risk_free="2.52%")
    gain = RETURNS.mean() @ one.weights
    assert one.var == pytest.approx(sample_var(RETURNS, one.weights, 0.95), abs=1e-15)
    assert one.ratio == pytest.approx((gain - 1e-4) / one.var)
    options = {"model": "historical", "confidence": 95, "horizon": 10}
    ten = portopt.measure_risk(RETURNS, one.weights, value=1e6, **options)
    assert ten.var == pytest.approx(np.sqrt(10) * (one.var + gain) - 10 * gain)
    assert ten.money["var"] == pytest.approx(1e6 * ten.var)
    centred = portopt.measure_risk(RETURNS, one.weights, var_from="mean", **options)
    assert centred.var == pytest.approx(np.sqrt(10) * (one.var + gain))


def test_fund_limits():
    alone = portopt.measure_risk(RETURNS, {"SIM1": 1})
    drift = (20 - np.sqrt(20)) * alone.expected_return
    assert alone.fund_limit["var_20_day"] == pytest.approx(np.sqrt(20) * alone.var - drift)
    assert alone.fund_limit["limit"] == 0.2
    options = {"model": "equal-normal", "reference": {"SIM2": 1}}
    other = portopt.measure_risk(RETURNS, {"SIM2": 1}, model="equal-normal")
    relative = portopt.measure_risk(RETURNS, {"SIM1": 1}, **options)
    assert relative.fund_limit["limit"] == pytest.approx(2 * np.sqrt(20) * other.var - drift)


def test_users_own_parts_plug_in_by_name():
    weights = pd.Series([0.4, 0.3, 0.2, 0.1], RETURNS.columns)
    z = 2.3263478740408408

    def var(model, **options):
        return portopt.measure_risk(RETURNS, weights[::-1], model=model, **options).var

    gain, fitted = RETURNS.mean() @ weights, OAS().fit(RETURNS).covariance_
    assert var(portopt.ParametricModel(OAS())) == pytest.approx(
        z * np.sqrt(weights @ fitted @ weights) - gain
    )
    implied = 4 * RETURNS.cov().iloc[[2, 0, 3, 1], [1, 3, 0, 2]]
    views = {"SIM4": 4e-4, "SIM3": 3e-4, "SIM2": 2e-4, "SIM1": 1e-4, "OTHER": 0}
    assert var(portopt.ParametricModel(implied), expected_returns=views) == pytest.approx(
        2 * z * (RETURNS @ weights).std() - 2e-4
    )
    assert var(portopt.ScenarioModel(lambda past: 2 * past.iloc[:, ::-1])) == pytest.approx(
        2 * sample_var(RETURNS, weights, 0.99)
    )
    with pytest.raises(portopt.InputError, match="No expected return is given for"):
        var("equal-t", expected_returns={"SIM1": 0})
    with pytest.raises(portopt.InputError, match="look annual"):
        var("equal-t", expected_returns=dict.fromkeys(RETURNS.columns, 0.07))


def test_an_index_need_not_be_among_the_assets():
    assets, model = ["SIM1", "SIM2"], "single-index-normal:index=SIM4"
    chosen = portopt.allocate(RETURNS, model=model, assets=assets, objective="min-var")
    beta = RETURNS.cov()["SIM4"][assets] / RETURNS["SIM4"].var()
    covariance = np.outer(beta, beta) * RETURNS["SIM4"].var()
    np.fill_diagonal(covariance, RETURNS[assets].var())
    w = chosen.weights
    assert chosen.var == pytest.approx(
        2.326348 * np.sqrt(w @ covariance @ w) - chosen.expected_return
    )


def test_results_are_frozen_strict_json_and_pickle():
    results = [
        portopt.allocate(RETURNS),
        portopt.efficient_frontier(RETURNS, model="equal-t", points=3),
        portopt.run_backtest(RETURNS, model="equal-t", points=3),
        portopt.inspect_data(RETURNS),
    ]
    for result in results:
        restored = pickle.loads(pickle.dumps(result))
        assert json.loads(restored.to_json(), parse_constant=pytest.fail) == result.to_dict()
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.context = None
    weights = results[0].weights
    weights.iloc[0] = 9
    assert results[0].weights.sum() == pytest.approx(1)


def test_stale_data_warns_or_on_request_fails():
    last = RETURNS.index[-1]
    assert not portopt.allocate(RETURNS, as_of=last + pd.Timedelta(days=3)).context.warnings
    late = last + pd.Timedelta(days=9)
    assert "9 days old" in portopt.allocate(RETURNS, as_of=late).context.warnings[0]
    with pytest.raises(portopt.InputError, match="stale"):
        portopt.allocate(RETURNS, as_of=late, max_age=5)


def test_column_labels_that_are_not_text_come_back_as_they_went_in():
    returns = RETURNS.set_axis([10, 20, 30, 40], axis=1)
    allocation = portopt.allocate(returns, mandate={"assets": {20: {"min": 0.3}}}, value=1e6)
    assert allocation.weights[20] >= 0.3 - 1e-9
    assert (returns @ allocation.weights).mean() == pytest.approx(allocation.expected_return)
    backtest = portopt.run_backtest(returns, model="equal-t", points=3)
    assert (
        list(backtest.weights.columns[3:]) == list(backtest.frontiers[0].weights) == list(returns)
    )
    assert all("40" in result.to_html() and repr(result) for result in (allocation, backtest))


def test_views_do_not_move_historical_var_from_the_mean():
    options = {"model": "historical", "var_from": "mean"}
    plain, bearish = (
        portopt.measure_risk(RETURNS, {"SIM1": 1}, expected_returns=views, **options)
        for views in (None, {"SIM1": -0.003})
    )
    assert bearish.var == pytest.approx(plain.var)


def test_a_cap_with_nothing_to_gain_under_it():
    least = portopt.allocate(RETURNS, objective="min-var")
    rate = f"{100 * 252 * (least.expected_return + RETURNS.mean().max()) / 2}%"
    for objective in ("max-ratio", "max-omega"):
        chosen = portopt.allocate(
            RETURNS, objective=objective, max_var=1.0001 * least.var, risk_free=rate
        )
        assert chosen.status == "no-excess-return"
    level = RETURNS - RETURNS.mean() + 3e-4
    mandate = {"max_weight": 0.6}
    cap = 1.01 * portopt.allocate(level, objective="min-var", mandate=mandate).var
    assert portopt.allocate(level, objective="max-return", mandate=mandate, max_var=cap).var <= cap


def test_an_option_cannot_loosen_the_mandate():
    cap = 1.1 * portopt.allocate(RETURNS, objective="min-var").var
    chosen = portopt.allocate(
        RETURNS, objective="max-return", max_var=0.5, mandate={"max_var": cap}
    )
    assert chosen.var == pytest.approx(cap)


def test_weights_as_pandas_saves_them(tmp_path):
    pd.Series({"SIM1": 0.25, "SIM2": 0.75}).to_csv(tmp_path / "weights.csv")
    assert portopt.measure_risk(RETURNS, tmp_path / "weights.csv").weights.tolist() == [0.25, 0.75]


def test_python_paths_may_start_at_home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    returns = portopt.simulate_market(3, 100)
    portopt.allocate(returns, book="~/fund.db", value=1e6, calibrate=False).save("~/today")
    assert (tmp_path / "today/orders.csv").exists()
    portopt.read_history("~/fund.db").save("~/today")
    assert not (tmp_path / "today/orders.csv").exists()
