import numpy as np
import pandas as pd
import pytest
from scipy import stats

import portopt
from portopt.risk._lag import mean_lag
from portopt.validation._stressed_var import stressed_var
from tests.support import dated, sample_var

NOISE = np.random.default_rng(0).normal(0, 0.01, (800, 3))
RETURNS = dated(NOISE)
PLAIN = {"model": "equal-normal", "calibrate": False, "input": "returns"}
LAST_DAYS = PLAIN | {"start": RETURNS.index[-20], "jobs": 1}


def text(result):
    return " ".join(str(result).split())


def test_both_vars_are_judged_by_the_fund_limit():
    shaken = RETURNS.iloc[-560:, :1].copy()
    shaken.iloc[-10:] = 0.05 * (-1) ** np.arange(10)[:, None]
    found = portopt.measure_risk(shaken, horizon=20, **PLAIN | {"calibrate": True})
    fund = found.fund_limit
    assert (fund["within"], fund["calibrated_within"]) == (True, False)
    assert fund["calibrated_var_20_day"] == found.calibrated_var > 0.2
    assert f"20-day calibrated VaR of {found.calibrated_var:.2%} is above" in text(found)


@pytest.mark.parametrize("origin", ["zero", "mean"])
def test_one_horizon_has_one_figure(origin):
    falling = 1.7 * RETURNS[["A0"]] - 0.002
    daily, long = (
        portopt.measure_risk(falling, horizon=days, var_from=origin, **PLAIN) for days in (1, 20)
    )
    assert daily.fund_limit == long.fund_limit
    assert long.fund_limit["var_20_day"] == long.var
    assert long.fund_limit["within"] == (long.var <= 0.2) == (origin == "mean")


@pytest.mark.parametrize("share", [0.49, 0.51])
@pytest.mark.parametrize("drift", [-0.002, 0.002])
def test_the_relative_limit_compares_daily_vars(share, drift):
    reference = {"A0": share, "cash": 1 - share}
    found = portopt.measure_risk(RETURNS + drift, {"A0": 1}, reference=reference, **PLAIN)
    assert found.fund_limit["within"] == (share > 0.5)


@pytest.mark.parametrize(("confidence", "limit"), [(0.95, 0.1414), (0.9, None)])
def test_the_ucits_limit_is_rescaled(confidence, limit):
    # A normal VaR gets the same verdict at every level.
    for size, days in ((1.8, 0), (2.1, 20)):
        returns = size * (RETURNS[["A0"]] - NOISE[:, 0].mean())
        fund = portopt.measure_risk(returns, confidence=confidence, **PLAIN).fund_limit
        walked = portopt.run_backtest(returns, confidence=confidence, **LAST_DAYS)
        breaches = walked.summary["fund_limit_breaches"].item()
        if limit is None:
            assert (fund, breaches) == (None, None)
        else:
            assert fund["limit"] == pytest.approx(limit, abs=1e-4)
            assert (fund["within"], breaches) == (not days, days)
            assert f"rescaled to {limit:.2%}" in str(walked.notes)


def test_an_active_var_is_not_set_against_a_total_one():
    options = {"weights": {"A0": 1}, "reference": {"A1": 0.2, "cash": 0.8}, "benchmark": "A0"}
    total = portopt.run_backtest(RETURNS, **options, **LAST_DAYS)
    assert total.summary["relative_limit_breaches"].item() == 20
    active = portopt.run_backtest(RETURNS, var_from="benchmark", **options, **LAST_DAYS)
    today = portopt.measure_risk(RETURNS, var_from="benchmark", **options, **PLAIN)
    assert active.summary["relative_limit_breaches"].item() is today.fund_limit is None
    assert all("--var-from zero to judge it" in str(x.notes) for x in (active, today))


def test_a_short_lookback_has_no_zone_or_capital(tmp_path):
    returns = pd.Series(np.where(np.arange(300) // 12 == 10, -0.03, 0.0), RETURNS.index[:300])
    var = pd.Series(0.02, returns.index)
    assert portopt.validate_var(returns, var).zone == "red"
    short = portopt.validate_var(returns, var, lookback=60)
    figures = "zone", "capital", "frtb_multiplier", "share_green"
    assert {short.figures[name] for name in figures} == {None}
    book = tmp_path / "book.db"
    for as_of in RETURNS.index[[-3, -1]]:
        today = portopt.allocate(RETURNS, book=book, as_of=as_of, lookback=60, **PLAIN)
    walked = portopt.run_backtest(RETURNS, lookback=60, **LAST_DAYS)
    for result in (short, walked, today.history):
        assert result.daily[["zone", "capital"]].isna().all(axis=None)
        assert "A look-back of 60 has no zone or capital" in str(result.notes)
    for result in (short, walked, today.history, today):
        assert "None" not in text(result)
        assert "green" not in text(result)


@pytest.mark.parametrize("weights", [{"A0": 0.5, "A1": 0.5}, {"A1": 1.0}])
def test_stressed_var_does_not_take_an_unlisted_asset_for_cash(weights):
    returns = RETURNS[["A0", "A1"]].copy()
    returns.iloc[100:103, 0] = -0.1
    returns.iloc[:300, 1] = np.nan
    found = portopt.run_backtest(returns, weights={"A0": 0.0} | weights, **LAST_DAYS)
    recent = NOISE[-251:-1].std(axis=0)
    multiple = recent[1] / recent[0] * (1 + np.sqrt(2 / 250))
    expected = 0.1 * (weights.get("A0", 0) + weights["A1"] * multiple)
    assert found.stress["stressed_var"].iloc[-1] == pytest.approx(expected)
    assert "proxy for A1 before" in str(found.notes)


def test_stressed_var_with_several_listings_matches_filling_them_in():
    first, weights = np.array([380, 0, 200]), np.array([0.3, 0.5, 0.2])
    returns = NOISE[:420] * np.where(np.arange(420) // 40 % 5 == 1, 3, 1)[:, None]
    returns[np.arange(420)[:, None] < first] = 0
    recent, filled = returns[150:400], returns[:400] @ weights
    own = {at: returns[first[at] : 400, at] for at in (0, 2)}
    risk = {at: weights[at] * x.std() * (1 + np.sqrt(2 / len(x))) for at, x in own.items()}
    filled[:200] *= 1 + (risk[0] + risk[2]) / (0.5 * recent[:, 1]).std()
    filled[200:380] *= 1 + risk[0] / (recent[:, 1:] @ weights[1:]).std()
    worst = max(sample_var(filled[at : at + 250, None], [1], 0.99) for at in range(151))
    returns[400:] = -0.5  # which the day must not see
    assert stressed_var(returns, range(400, 401), weights[None], first) == pytest.approx([worst])


@pytest.mark.parametrize(
    ("model", "lag"),
    [
        ("ewma-normal", 1 / 0.06),
        ("filtered:decay=0.97", 1 / 0.03),
        ("evt-gpd:filter=true", 1 / 0.06),
        ("monte-carlo:covariance=ewma", 1 / 0.06),
        ("robust-t", stats.geom.mean(1 - 0.5 ** (1 / np.array([30, 120]))).mean()),
        ("dcc-t", np.nan),
        ("ewma-t:decay=fit", np.nan),
        ("filtered:volatility=garch", np.nan),
        ("shrunk-t", None),
        ("historical", None),
    ],
)
def test_the_mean_lag_of_each_model(model, lag):
    assert mean_lag(portopt.make_model(model), 5000) == pytest.approx(lag, nan_ok=True)


@pytest.mark.parametrize(
    ("model", "words"),
    [("ewma-normal", "mean lag of 17"), ("ewma-normal:decay=fit", "fitted weights")],
)
def test_a_short_mean_lag_is_a_short_history(model, words):
    today = portopt.measure_risk(RETURNS[["A0"]], **PLAIN | {"model": model})
    walked = portopt.run_backtest(RETURNS[["A0"]], **LAST_DAYS | {"model": model})
    for result in (today, walked):
        assert any(words in x and "UCITS limits ask for a year" in x for x in result.notes)
    slow = portopt.measure_risk(RETURNS[["A0"]], **PLAIN | {"model": "ewma-normal:decay=0.995"})
    assert "UCITS" not in str(slow.notes)
