import numpy as np
import pandas as pd
import pytest

import portopt
from tests.support import quick, sample_var

RETURNS = portopt.simulate_market(4, 340)
START = RETURNS.index[320]
MIX = pd.Series({"SIM1": 0.5, "SIM2": 0.3, "SIM4": 0.2})
INDEX = (100 * (1 + RETURNS[MIX.index] @ MIX).cumprod()).rename("index")
RELATIVE = {"var_from": "benchmark", "calibrate": False}


@pytest.mark.parametrize(
    "model", ["equal-t", "robust-t", "shrunk-t", "dcc-t", "historical", "filtered", "monte-carlo"]
)
def test_least_relative_var_recovers_a_benchmark_that_can_be_held(model):
    options = {"model": quick(model), "objective": "min-var", **RELATIVE}
    chosen = portopt.allocate(RETURNS, benchmark=MIX, **options)
    assert chosen.var == pytest.approx(0, abs=1e-7)
    assert chosen.benchmark["active_weights"].abs().max() < 1e-4


def test_a_benchmark_may_be_a_column_weights_or_prices(tmp_path):
    options = {"model": "equal-normal", "objective": "min-var", **RELATIVE}
    assert portopt.allocate(RETURNS, benchmark="SIM2", **options).weights["SIM2"] > 1 - 1e-6
    INDEX.to_csv(tmp_path / "index.csv")
    tracker = portopt.allocate(RETURNS, benchmark=tmp_path / "index.csv", value=1e6, **options)
    assert list(tracker.weights.index) == list(RETURNS)
    assert tracker.weights[MIX.index].to_numpy() == pytest.approx(MIX.to_numpy(), abs=1e-3)


def test_relative_figures_follow_their_definitions():
    weights = pd.Series([0.1, 0.2, 0.3, 0.4], RETURNS.columns)
    active = RETURNS @ weights - RETURNS[MIX.index] @ MIX
    measured = portopt.measure_risk(RETURNS, weights, model="historical", benchmark=MIX, **RELATIVE)
    assert measured.var == pytest.approx(sample_var(active.to_frame(), [1], 0.99))
    assert measured.expected_return == pytest.approx((RETURNS @ weights).mean())
    assert measured.ratio == pytest.approx(active.mean() / measured.var)
    assert measured.benchmark["tracking_error"] == pytest.approx(active.std() * 252**0.5)
    assert measured.benchmark["active_return"] == pytest.approx(active.mean() * 252)


@pytest.mark.parametrize("objective", ["max-ratio", "max-return", "min-cvar", "max-omega"])
@pytest.mark.parametrize("model", ["ewma-t", "historical"])
def test_every_objective_and_cap_works_on_the_active_return(model, objective):
    options = {"model": model, "objective": objective, "max_calibrated_var": 0.004}
    result = portopt.run_backtest(
        RETURNS, benchmark=MIX, var_from="benchmark", start=RETURNS.index[-4], **options
    )
    daily = result.daily
    assert (daily["breaches"] == 0).all()
    active = daily["return"].to_numpy() - RETURNS[MIX.index][-4:] @ MIX
    assert daily["outcome"].to_numpy() == pytest.approx(active.to_numpy())
    assert "benchmark" in set(result.performance["model"])


def test_a_benchmark_that_is_only_compared_with_never_sways_the_choice():
    options = {"model": "equal-t", "assets": ["SIM1", "SIM2", "SIM3"], "points": 2}
    plain, compared = (
        portopt.efficient_frontier(RETURNS, benchmark=x, **options) for x in (None, "SIM4")
    )
    assert compared.best.var == plain.best.var
    assert compared.benchmark["expected_return"].item() == pytest.approx(RETURNS["SIM4"].mean())


def test_a_benchmark_with_missing_days():
    gappy = portopt.allocate(RETURNS, benchmark=INDEX.drop(INDEX.index[[100, 200]]))
    assert any("no price on 2 days" in text for text in gappy.context.warnings)
    for benchmark, cause in (
        (INDEX[:300], "no price after"),
        (INDEX[315:], "too late for --start"),
        ("SIM9", "neither a column of the data nor a file"),
        (None, "needs a benchmark"),
    ):
        with pytest.raises(portopt.InputError, match=cause):
            portopt.run_backtest(RETURNS, benchmark=benchmark, start=START, **RELATIVE)


@pytest.mark.parametrize("model", ["equal-t", "historical"])
def test_a_lone_view_moves_its_mean_by_its_confidence(model):
    views = [{"assets": {"SIM1": 1, "SIM2": -1}, "annual_return": 0.2, "confidence": 0.25}]
    chosen = portopt.allocate(RETURNS, model=model, views=views)
    before, after = (chosen.means[x]["SIM1"] - chosen.means[x]["SIM2"] for x in ("before", "after"))
    assert chosen.means["before"].to_numpy() == pytest.approx(RETURNS.mean().to_numpy())
    assert after == pytest.approx(before + 0.25 * (0.2 / 252 - before))
    assert chosen.expected_return == pytest.approx(chosen.means["after"] @ chosen.weights)
    with pytest.raises(portopt.InputError, match="SIM9"):
        portopt.allocate(RETURNS, views=[views[0] | {"assets": {"SIM9": 1}}])


def test_equilibrium_means_make_the_benchmark_the_best_portfolio():
    options = {"model": "equal-normal:mean=equilibrium", "var_from": "mean", "risk_free": "2%"}
    chosen = portopt.allocate(RETURNS, benchmark=MIX, **options)
    assert np.abs(chosen.benchmark["active_weights"]).max() < 1e-6
    with pytest.raises(portopt.InputError, match="Add --benchmark"):
        portopt.allocate(RETURNS, **options)


def test_strategies_with_different_series_as_benchmarks_do_not_share_a_forecast():
    strategies = {
        x: {"benchmark": (1 + RETURNS[x]).cumprod().rename("b")} for x in ("SIM1", "SIM2")
    }
    options = {"objective": "min-var", "expected_returns": dict.fromkeys(RETURNS, 1e-4), **RELATIVE}
    for frontier in portopt.efficient_frontier(RETURNS, strategies=strategies, points=1, **options):
        assert frontier.best.weights[frontier.model] > 0.99


def test_a_benchmark_that_is_held_exactly_has_no_exceptions():
    options = {"model": "equal-t", "objective": "min-var", "start": START, **RELATIVE}
    assert portopt.run_backtest(RETURNS, benchmark=MIX, **options).daily["exception"].sum() == 0


def test_cash_counts_in_a_portfolio_a_benchmark_and_a_reference():
    whole, part = {"SIM1": 1}, {"SIM1": 0.4, "cash": 0.6}

    def var(weights, **options):
        options = {"model": "historical", "calibrate": False} | options
        return portopt.measure_risk(RETURNS, weights, **options)

    alone = var(whole).var
    change = var(part, holdings=whole)
    assert (change.var, change.turnover) == pytest.approx((0.4 * alone, 0.6))
    assert var(whole, benchmark=part, **RELATIVE).var == pytest.approx(0.6 * alone)
    shorted = sample_var(-RETURNS[["SIM1"]], [0.6], 0.99)
    assert var(part, benchmark=whole, **RELATIVE).var == pytest.approx(shorted)
    fund = var(whole, reference=part).fund_limit
    assert fund["var_20_day"] - fund["limit"] == pytest.approx(0.2 * 20**0.5 * alone)
    daily = portopt.run_backtest(RETURNS, weights=part, model="equal-t", rebalance="monthly").daily
    first = daily[daily["date"].dt.to_period("M") == daily["date"][0].to_period("M")]
    grown = (1 + RETURNS["SIM1"][first["date"]]).prod()
    assert (1 + first["return"]).prod() == pytest.approx(0.4 * grown + 0.6)


def test_a_benchmark_at_month_ends_is_not_late_on_rows_stamped_by_their_first_day():
    prices = (1 + RETURNS.set_axis(pd.date_range("1990-01-01", periods=340, freq="MS"))).cumprod()
    index = prices["SIM1"].resample("ME").last().rename("index").to_frame()
    found = portopt.measure_risk(prices, {"SIM1": 1}, benchmark=index, **RELATIVE)
    assert found.benchmark["tracking_error"] == pytest.approx(0, abs=1e-6)
    assert "with its calendar period" in " ".join(found.context.data_notes)


@pytest.mark.parametrize("in_data", [" ", "\xa0"])
@pytest.mark.parametrize("in_rules", [" ", "\xa0"])
def test_names_match_whichever_space_they_have(tmp_path, in_data, in_rules):
    name, written = f"Long{in_data}Bond", f"Long{in_rules}Bond"
    (tmp_path / "fund.toml").write_text(
        f'[assets."{written}"]\nmin = 0.9\n[run]\ncalibrate = false\nbenchmark = "{written}"\n'
        f'assets = ["SIM2", "{written}"]',
        encoding="cp1252",
    )
    views = [{"assets": written, "annual_return": -0.5, "confidence": 1}]
    data = RETURNS.rename(columns={"SIM1": name})
    chosen = portopt.allocate(data, mandate=tmp_path / "fund.toml", views=views)
    assert chosen.weights[name] >= 0.9 - 1e-9


def test_names_match_with_accents_as_separate_characters():
    data, rules = RETURNS.rename(columns={"SIM1": "Nestl\xe9"}), {"Nestle\u0301": {"min": 0.9}}
    chosen = portopt.allocate(data, mandate={"assets": rules}, calibrate=False)
    assert chosen.weights["Nestl\xe9"] >= 0.9 - 1e-9
