import numpy as np
import pandas as pd
import pytest

import portopt
from tests.support import dated

RETURNS = portopt.simulate_market(3, 330)
START = RETURNS.index[300]


def test_a_users_part_that_fails_on_one_day_keeps_its_last_fit():
    def covariance(past):
        if len(past) == 310:
            raise portopt.FitError("no fit today")
        return past.cov()

    options = {"start": START, "objective": "min-var"}
    result = portopt.run_backtest(RETURNS, model=portopt.ParametricModel(covariance), **options)
    sound = portopt.run_backtest(RETURNS, model="equal-normal", **options).daily["var"]
    assert result.summary["fallback_days"].item() == 1
    assert "the last fit is kept: no fit today" in result.daily["note"][10]
    np.testing.assert_allclose(result.daily["var"], sound.mask(sound.index == 10, sound[9]))


def test_a_fault_in_our_own_code_is_not_blamed_on_the_input(monkeypatch):
    monkeypatch.setattr("portopt.engine._mapping.scale", lambda *_: np.ones(2) @ np.ones(3))
    with pytest.raises(ValueError, match="mismatch") as caught:
        portopt.allocate(RETURNS)
    assert not isinstance(caught.value, portopt.InputError)


def test_an_exception_is_judged_from_the_origin_of_its_var():
    # The mean is 0.4 deviations, so judging from zero would give 2% of exceptions and not 5%.
    returns = dated(np.random.default_rng(0).normal(1.6e-4, 4e-4, (2000, 1)))
    options = {"model": "equal-normal", "confidence": 0.95, "input": "returns", "calibrate": False}
    zero, mean = (
        portopt.run_backtest(returns, var_from=x, objective="min-var", **options).daily
        for x in ("zero", "mean")
    )
    assert mean["exception"].equals(zero["exception"])
    assert 0.04 < mean["exception"].mean() < 0.06


def test_equal_weight_is_charged_the_move_across_a_suspension():
    returns = RETURNS.copy()
    returns.iloc[305:320, 0], returns.iloc[320, 0] = np.nan, -0.6
    result = portopt.run_backtest(returns, model="equal-normal", start=START)
    assert result.equal_weight["return"][20] == pytest.approx(returns.iloc[320, 1:].mean() - 0.2)


def test_a_forced_sale_is_free_of_the_turnover_cap():
    returns = RETURNS.copy()
    returns.iloc[305:, 0] = np.nan
    mandate = {"max_turnover": 0.01, "assets": {"SIM1": {"min": 0.3}}}
    options = {"model": "equal-normal", "objective": "min-var", "start": START}
    result = portopt.run_backtest(returns, mandate=mandate, **options)
    day, sold = result.daily.iloc[11], result.weights["SIM1"][10]
    assert sold > 0.05
    assert (day["status"], day["breaches"]) == ("breach", 1)  # the minimum, not the turnover
    assert day["turnover"] == pytest.approx(2 * sold, rel=0.05)


def test_a_halt_is_not_bought_as_a_riskless_asset():
    returns = portopt.simulate_market(3, 600)
    returns.iloc[330:595, 2] = 0.0
    chosen = portopt.allocate(returns, model="historical", window=250, objective="min-var")
    assert chosen.weights["SIM3"] == 0
    assert any("halt" in note for note in chosen.notes)


@pytest.mark.parametrize("model", ["ewma-t", "historical"])
def test_a_holding_too_young_to_model_is_kept_and_diversifies_nothing(model):
    returns = portopt.simulate_market(4, 420)
    returns.iloc[:-60, 3] = np.nan
    held = pd.Series([0.3, 0.3, 0.2, 0.2], returns.columns)
    options = {"model": model, "mandate": {"max_turnover": 0.0}, "var_from": "mean"}
    chosen = portopt.allocate(returns, holdings=held, objective="min-var", **options)
    assert chosen.weights.to_numpy() == pytest.approx(held.to_numpy())
    assert any("Kept SIM4" in warning for warning in chosen.context.warnings)
    rest = held[:3] / 0.8
    alone = portopt.measure_risk(returns, rest, calibrate=False, **options).var
    young = returns.iloc[-60:]
    ratio = young["SIM4"].std() / (young.iloc[:, :3] @ rest).std() * (1 + (2 / 60) ** 0.5)
    assert chosen.var == pytest.approx((0.8 + 0.2 * ratio) * alone)


def test_a_young_holding_does_not_cut_the_history_of_given_weights():
    returns = portopt.simulate_market(3, 600)
    returns.iloc[:-30, 2] = np.nan
    old, new = {"SIM1": 0.6, "SIM2": 0.4}, {"SIM1": 0.594, "SIM2": 0.396, "SIM3": 0.01}
    change = portopt.measure_risk(returns, new, holdings=old, model="historical", calibrate=False)
    assert 0.99 * change.before.var < change.var < 1.05 * change.before.var
    assert portopt.stress_test(returns, new, shock="SIM1=-10%").scenarios[0]["return"] < -0.05


@pytest.mark.parametrize(
    ("turnover", "left", "status"), [(2, 0.1, "optimal"), (0.2, 0.4, "breach")]
)
def test_a_young_holding_is_cut_only_as_far_as_a_rule_calls_for(turnover, left, status):
    returns = RETURNS.copy()
    returns.iloc[:-60, 2] = np.nan
    mandate = {"max_turnover": turnover, "on_breach": "reduce", "assets": {"SIM3": {"max": 0.1}}}
    held = {"SIM1": 0.25, "SIM2": 0.25, "SIM3": 0.5}
    chosen = portopt.allocate(returns, holdings=held, mandate=mandate, objective="min-var")
    assert (chosen.weights["SIM3"], chosen.status) == (pytest.approx(left, abs=2e-3), status)
    assert chosen.turnover <= turnover + 1e-9


def test_a_holding_without_a_price_gets_no_order_even_where_the_target_must_move_it():
    prices = 100 * (1 + RETURNS).cumprod()
    prices.iloc[-1, 0] = np.nan
    options = {"holdings": {"SIM1": 0.6, "SIM2": 0.4}, "value": 1e6, "objective": "min-var"}
    free = portopt.allocate(prices, **options)
    mandate = {"groups": {"first": {"assets": ["SIM1"], "max": 0.3}}}
    constrained = portopt.allocate(prices, mandate=mandate, **options)
    assert (free.weights["SIM1"], constrained.weights["SIM1"] <= 0.3) == (pytest.approx(0.6), True)
    assert constrained.after_trading["limits"][0]["breached"]
    assert [x.orders["trade_units"][0] for x in (free, constrained)] == [0, 0]
