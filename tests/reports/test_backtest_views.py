"""What a backtest's and a validation's reports say first, for each kind of run."""

import numpy as np
import pytest

import portopt
from portopt import reports
from portopt.reports._views._record import regulatory_cautions
from portopt.reports._views._strategies import differences_in_words
from portopt.results._base import Context

MARKET = portopt.simulate_market(3, 620, seed=5)
FIRST, SECOND, _ = MARKET.columns
OPTIONS = {"model": "ewma-normal", "start": MARKET.index[300], "points": 3, "jobs": 1}


def short_text(result, capsys):
    reports.show(result)
    return capsys.readouterr().out


def traces(result):
    return {trace.name: np.asarray(trace.y) for trace in result.plot().data}


@pytest.fixture(scope="module")
def capped():
    strategies = {
        "free": {},
        "fixed": {"weights": {FIRST: 0.6, SECOND: 0.4}},
        "limited": {"objective": "max-return", "max_calibrated_var": "1%"},
    }
    market = MARKET.assign(cash=1e-5)
    strategies["free"]["assets"] = list(MARKET.columns)
    return portopt.run_backtest(market, strategies=strategies, mandate={"cost_bps": 5}, **OPTIONS)


@pytest.fixture(scope="module")
def relative():
    return portopt.run_backtest(
        MARKET,
        weights={FIRST: 0.6, SECOND: 0.4},
        benchmark=FIRST,
        var_from="benchmark",
        two_sided=True,
        calibrate=False,
        **OPTIONS,
    )


def test_a_capped_run_opens_with_its_limit_and_its_cost_on_one_screen(capped, capsys):
    printed = short_text(capped, capsys)
    days = capped.daily.query("model == 'limited'")
    passed, text = (days["return"] < -0.01), " ".join(printed.split())
    assert printed.splitlines()[2].startswith("The limit ")
    assert f"limited lost more than its 1% cap on {passed.mean():.2%} of days" in text
    assert f"That is {passed.sum()} of 320 days" in text
    yearly = np.prod(1 + days["net_return"]) ** (252 / 320) - 1
    assert f"What it cost: its net return a year was {yearly:.2%}" in text
    assert "max-calibrated-var 1%" in text
    assert len(printed.splitlines()) <= 50
    assert len(printed) < len(repr(capped)) / 2


def test_the_cap_is_drawn_and_the_page_has_the_comparisons(capped):
    assert (traces(capped)["Cap"] == -0.01).all()
    page = capped.to_html()
    for title in ("How the strategies differ", "Limits at 99%", "more than chance?"):
        assert title in page


def test_what_most_strategies_share_is_said_once():
    usual = {"objective": "max-ratio", "window": 250, "mandate": {"cost_bps": 5.0}}
    strategies = {
        "a": usual,
        "b": usual | {"objective": "min-var", "window": None},
        "c": usual | {"mandate": {"cost_bps": 5.0, "max_weight": 0.25}},
        "d": usual | {"objective": None, "weights": {"X": 0.6, "Y": 0.4}},
        "e": usual,
    }
    assert differences_in_words(Context({"strategies": strategies})).items == [
        "Unless stated: objective max-ratio; window 250",
        "a: no change",
        "b: objective min-var; window none",
        "c: max-weight 25%",
        "d: weights X 60%, Y 40%",
        "e: no change",
    ]
    models = {"a": {"model": "ewma-t"}, "b": {"model": "equal-t"}}
    assert not differences_in_words(Context({"strategies": models})).items


def test_relative_var_is_drawn_against_the_active_return(relative):
    drawn, daily = traces(relative), relative.daily
    active = 0.4 * (MARKET[SECOND] - MARKET[FIRST])[300:]
    np.testing.assert_allclose(drawn["Active return"], active, atol=1e-12)
    assert (drawn["Active return"] < drawn["Model VaR"]).sum() == daily["exception"].sum()
    assert (drawn["Active return"] > drawn["Mirror image"]).sum() == daily["upper_exception"].sum()


def test_under_relative_var_the_worst_days_are_those_furthest_behind(relative):
    active = 0.4 * (MARKET[SECOND] - MARKET[FIRST])[300:]
    assert list(relative.tables()["worst_days"]["date"]) == list(active.nsmallest(10).index)


def test_the_short_text_has_the_benchmark_and_both_tails(relative, capsys):
    text, row = " ".join(short_text(relative, capsys).split()), relative.summary.iloc[0]
    assert f"{row['tracking_error']:.2%} {row['information_ratio']:.2f}" in text
    assert f"losses {row['exceptions']}, gains {row['upper_exceptions']}" in text
    assert "with VaR relative to the benchmark" in text
    assert "Active weights" in relative.to_html()


def test_the_sign_of_var_is_mentioned_only_where_the_rows_disagree(relative, capsys):
    series = relative.daily[["date", "return", "var"]].copy()
    assert "read as positive" not in short_text(portopt.validate_var(series), capsys)
    series.loc[0, "var"] *= -1
    assert "read as positive" in short_text(portopt.validate_var(series), capsys)


def test_a_var_from_the_mean_is_drawn_from_there():
    result = portopt.run_backtest(MARKET + 0.005, var_from="mean", calibrate=False, **OPTIONS)
    drawn, daily = traces(result), result.daily
    assert ((drawn["Return"] < drawn["Model VaR"]) == daily["exception"]).all()
    assert daily["exception"].sum() > (-daily["return"] > daily["var"]).sum()


def test_the_relative_limit_replaces_the_absolute_one():
    held = {FIRST: 1.0}
    result = portopt.run_backtest(
        6 * MARKET.clip(-0.1),
        weights=held,
        reference=held,
        percent=False,
        calibrate=False,
        **OPTIONS,
    )
    figures, page = result.summary.iloc[0].to_dict(), result.to_html()
    assert figures["fund_limit_breaches"] > figures["relative_limit_breaches"] == 0
    assert "Days over relative limit" in page
    assert "fund limit" not in page
    (caution,) = regulatory_cautions(figures | {"relative_limit_breaches": 3}, "It")
    assert "relative limit, twice the reference's, on 3 days" in caution
