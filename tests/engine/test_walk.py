from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt
from estimators._base import Parameters
from portopt.risk._names import MODELS
from portopt.validation._stressed_var import stressed_var
from tests.support import quick, sample_var, simulated_market

MARKET = simulated_market(3, 330)
RETURNS = MARKET.returns
DAYS = RETURNS.index


def backtest(data=RETURNS, model="equal-normal", start=DAYS[300], **options):
    return portopt.run_backtest(data, model=model, start=start, jobs=1, **options)


def weights_of(result):
    return result.weights.iloc[:, 3:].to_numpy()


@pytest.mark.parametrize("name", [*MODELS, "equal-t:mean=arma", "historical:mean=arma"])
@pytest.mark.parametrize("day", [325, 326], ids=["on a refit", "between refits"])
def test_no_model_looks_ahead(name, day):
    other = simulated_market(3, 330, seed=1)
    returns, realized = RETURNS.copy(), MARKET.realized.copy()
    returns.iloc[day:], realized[day:] = 3 * other.returns.iloc[day:], 9 * other.realized[day:]
    rates = pd.Series(0.01, DAYS)
    first = backtest(MARKET, quick(name), DAYS[321], risk_free=rates)
    changed = replace(MARKET, returns=returns, realized=realized)
    second = backtest(
        changed, quick(name), DAYS[321], risk_free=rates.mask(DAYS[day] <= DAYS, 0.05)
    )

    known = first.daily["date"] <= DAYS[day]
    forecasts = ["var", "expected_shortfall", "status", "turnover"]
    assert_frame_equal(first.weights[known], second.weights[known], check_exact=True)
    assert_frame_equal(
        first.daily[known][forecasts], second.daily[known][forecasts], check_exact=True
    )
    assert not first.daily["var"].equals(second.daily["var"])
    assert (first.daily["note"] == "").all()


def test_calibration_capital_and_the_universe_do_not_look_ahead():
    returns = portopt.simulate_market(4, 700)
    returns.iloc[:200, 3] = np.nan
    returns.iloc[597:603, 1] = np.nan
    ended = returns.copy()
    ended.iloc[600:, 1] = np.nan  # the holiday turns out to be a delisting
    ended.iloc[600:] *= -2
    first, second = (backtest(data, "ewma-t", returns.index[100]) for data in (returns, ended))
    known = first.daily["date"] <= returns.index[600]
    columns = ["var", "calibrated_var", "capital", "calibrated_capital", "zone"]
    assert first.daily[known]["calibrated_capital"].notna().sum() > 100
    assert_frame_equal(first.daily[known][columns], second.daily[known][columns], check_exact=True)
    assert_frame_equal(first.weights[known], second.weights[known], check_exact=True)


@pytest.mark.parametrize("window", [None, 120])
@pytest.mark.parametrize("model", ["equal-normal", "ewma-normal", "historical"])
def test_each_day_is_what_its_window_alone_gives(model, window):
    result = backtest(model=model, window=window, confidence=0.95)
    for at, (row, weights) in enumerate(zip(range(300, 330), weights_of(result), strict=True)):
        past, day = RETURNS.iloc[row - (window or row) : row], result.daily.iloc[at]
        earned = past @ weights
        decay = 0.94 ** np.arange(len(past))[::-1]
        expected = {
            "equal-normal": 1.6448536269514722 * earned.std() - earned.mean(),
            "ewma-normal": 1.6448536269514722
            * np.sqrt(np.average((earned - earned.mean()) ** 2, weights=decay))
            - earned.mean(),
            "historical": sample_var(past, weights, 0.95),
        }[model]
        assert day["date"] == DAYS[row]
        assert day["var"] == pytest.approx(expected, rel=1e-9)
        assert day["return"] == pytest.approx(RETURNS.iloc[row] @ weights)
        assert day["exception"] == (-day["return"] > day["var"])


@pytest.mark.parametrize(("rows", "first"), [(1200, 500), (400, 200)])
def test_default_start(rows, first):
    returns = portopt.simulate_market(2, rows)
    assert backtest(returns, start=None).daily["date"].iloc[0] == returns.index[first]


@pytest.mark.parametrize(("rebalance", "period"), [("weekly", "W"), ("monthly", "M")])
def test_weights_drift_between_rebalances_and_trades_are_charged(rebalance, period):
    options = {"objective": "min-var", "mandate": {"cost_bps": 1}, "start": DAYS[200]}
    result = backtest(model="ewma-normal", rebalance=rebalance, **options)
    daily, weights = result.daily, weights_of(result)
    between = daily["date"].dt.to_period(period).duplicated().to_numpy()
    grown = weights[:-1] * (1 + RETURNS.iloc[200:-1].to_numpy())
    drifted = grown / grown.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(weights[1:][between[1:]], drifted[between[1:]])
    np.testing.assert_allclose(
        daily["turnover"][1:], np.abs(weights[1:] - drifted).sum(1), atol=1e-12
    )
    np.testing.assert_allclose(
        daily["net_return"], (1 - 1e-4 * daily["turnover"]) * (1 + daily["return"]) - 1, atol=1e-15
    )
    assert ((daily["status"] == "held") == between).all()
    last = dict(zip(RETURNS.columns, weights[-1], strict=True))
    measured = portopt.measure_risk(RETURNS.iloc[:-1], last, model="ewma-normal")
    assert daily["var"].iloc[-1] == pytest.approx(measured.var)


def test_a_day_without_a_feasible_portfolio_is_held_with_its_reason():
    free = backtest(model="ewma-normal", objective="min-var", start=DAYS[100]).daily["var"]
    cap = free.median()
    result = backtest(model="ewma-normal", objective="min-var", start=DAYS[100], max_var=cap)
    held = result.daily["status"] == "held"
    assert (held == (free > cap + 1e-10)).all()
    assert result.daily["note"][held].str.contains("VaR cap").all()
    assert (result.daily["turnover"][held] < 1e-12).all()
    assert result.summary["held_days"].item() == held.sum()
    with pytest.raises(portopt.InfeasibleError):
        backtest(mandate={"max_weight": 0.2})


class Flaky(portopt.EqualCovariance):
    def _estimate(self, window, previous, student, dof):
        if len(window.returns) in (300, 320):
            raise portopt.FitError("no convergence")
        return Parameters(np.ones(1))


def test_failed_fits_fall_back_on_the_record():
    result = backtest(model=portopt.ParametricModel(Flaky(), refit=10))
    notes = result.daily["note"]
    assert notes[:10].str.contains("equal-normal is used instead: no convergence").all()
    assert (notes[10:20] == "").all()
    assert notes[20:].str.contains("the last fit is kept").all()
    assert result.summary["fallback_days"].item() == 20
    with pytest.raises(portopt.InputError, match="no convergence"):
        portopt.allocate(RETURNS.iloc[:300], model=portopt.ParametricModel(Flaky()))


def test_a_tail_with_too_few_blocks_falls_back_to_the_quantile():
    result = backtest(model="evt-gev:block=32")
    assert result.daily["note"].str.contains("sample quantile is used").tolist() == (
        [True] * 20 + [False] * 10
    )
    assert np.isfinite(weights_of(result)).all()


def test_assets_join_with_enough_history_and_leave_when_their_prices_end():
    returns = portopt.simulate_market(3, 400)
    returns.iloc[:150, 1] = np.nan
    returns.iloc[330:, 2] = np.nan
    mandate = {"min_weight": 0.1, "max_turnover": 0.25}
    result = backtest(returns, start=returns.index[100], min_history=60, mandate=mandate)
    weights = pd.DataFrame(weights_of(result), range(100, 400))
    assert (weights.loc[:209, 1] == 0).all() and (weights.loc[210:, 1] > 0).all()
    assert (weights.loc[:335, 2] > 0).all() and (weights.loc[336:, 2] == 0).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    assert any("The window starts on" in note for note in result.notes)


def test_given_weights_fixed_and_dated():
    fixed = backtest(weights={"SIM3": 0.75, "SIM1": 0.25})
    np.testing.assert_allclose(fixed.daily["return"], RETURNS.iloc[300:] @ [0.25, 0, 0.75])
    table = pd.DataFrame({"SIM1": [1.0, 0.5], "SIM2": [0.0, 0.5]}, DAYS[[290, 310]])
    dated = backtest(weights=table, rebalance="monthly")
    assert dated.weights["SIM1"].iloc[[0, 9, 10]].tolist() == [1, 1, 0.5]
    with pytest.raises(portopt.InputError, match="weights begin on"):
        backtest(weights=table, start=DAYS[200])


def test_a_backtest_of_its_own_weights_repeats_it():
    optimised = backtest(model="ewma-t")
    repeated = backtest(model="ewma-t", weights=optimised.weights)
    columns = ["return", "var", "turnover"]
    assert_frame_equal(optimised.daily[columns], repeated.daily[columns])


def test_equal_weight_is_the_mean_return():
    np.testing.assert_allclose(backtest().equal_weight["return"], RETURNS.iloc[300:].mean(axis=1))
    given = backtest(weights=dict.fromkeys(RETURNS.columns, 1 / 3), rebalance="weekly")
    columns = ["return", "turnover"]
    assert_frame_equal(given.equal_weight[columns], given.daily[columns], atol=1e-12)


def test_no_exceptions_at_all():
    result = backtest(
        portopt.simulate_market(2, 400).abs(), start=None, var_from="mean", input="returns"
    )
    assert result.summary[["exceptions", "zone"]].to_numpy().tolist() == [[0, "green"]]
    assert result.summary["kupiec_p"].item() == pytest.approx(0.04496, abs=1e-4)


def test_constant_cash_never_makes_an_exception():
    result = backtest(RETURNS.assign(CASH=1e-4), objective="min-var", window=70)
    assert (result.weights["CASH"] == 1).all()
    assert result.daily["exception"].sum() == 0


def test_stressed_var_matches_trying_every_year():
    returns = portopt.simulate_market(3, 900).to_numpy()
    rows = range(240, 900)
    weights = np.random.default_rng(0).dirichlet(np.ones(3), len(rows))
    stressed = stressed_var(returns, rows, weights)
    assert np.isnan(stressed[:10]).all()
    for at in range(10, len(rows), 41):
        years = np.lib.stride_tricks.sliding_window_view(-returns[: rows[at]] @ weights[at], 250)
        assert stressed[at] == pytest.approx(np.sort(years)[:, -3].max())


def test_weekly_data_annualises_by_52_and_has_no_capital():
    weekly = RETURNS.set_axis(pd.date_range("2010-01-01", periods=330, freq="W-FRI"))
    result = backtest(weekly, start=None)
    assert result.daily["capital"].isna().all()
    assert result.summary["annual_volatility"].item() == pytest.approx(
        result.daily["return"].std() * np.sqrt(52)
    )
    assert any("daily data only" in note for note in result.notes)


def test_a_move_across_a_long_suspension_is_kept():
    returns = RETURNS.copy()
    returns.iloc[305:320, 0] = np.nan
    returns.iloc[320, 0] = -0.5
    result = backtest(returns, mandate={"assets": {"SIM1": {"min": 0.9}}})
    day, weights = result.daily.iloc[20], weights_of(result)
    assert (weights[11:21, 0] == 0).all()
    assert "Waived SIM1 at least 90%" in result.daily["note"][11]
    assert "Sold SIM1" in result.daily["note"][11]
    assert day["return"] == pytest.approx(weights[20] @ returns.iloc[320] - 0.5 * weights[10, 0])
    with pytest.raises(portopt.InfeasibleError, match=r"assets\.SIM1\.min"):
        portopt.allocate(returns.iloc[:315], mandate={"assets": {"SIM1": {"min": 0.9}}})


def test_a_reference_portfolio_never_sways_the_choice():
    returns = RETURNS.assign(CALM=RETURNS["SIM1"] / 100)
    returns.iloc[:200, 3] = np.nan
    options = {"assets": list(RETURNS), "objective": "min-var"}
    plain, referred = (
        backtest(returns, **options),
        backtest(returns, reference={"CALM": 1}, **options),
    )
    np.testing.assert_allclose(weights_of(referred)[:, :3], weights_of(plain), atol=1e-12)
    assert referred.summary["relative_limit_breaches"].item() == 30
