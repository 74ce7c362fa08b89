import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt
from portopt import Strategy

RETURNS = portopt.simulate_market(4, 360)
START = RETURNS.index[320]
OPTIONS = {
    "ratio": {},
    "safe": {"objective": "min-var", "confidence": 0.95},
    "short": {"window": 100, "model": "historical"},
    "capped": {"rebalance": "monthly", "mandate": {"max_weight": 0.4, "run": {"risk-free": "1%"}}},
    "60/40": {"weights": {"SIM1": 0.6, "SIM3": 0.4}},
}
STRATEGIES = {label: Strategy(**options) for label, options in OPTIONS.items()}


def rows_of(frame, label):
    return frame[frame["model"] == label].drop(columns="model").reset_index(drop=True)


def test_each_strategy_has_the_rows_that_it_has_alone():
    together = portopt.run_backtest(
        RETURNS, strategies=STRATEGIES, start=START, window=200, points=3
    )
    for label, options in OPTIONS.items():
        options = {"model": "equal-t", "window": 200} | options
        alone = portopt.run_backtest(RETURNS, start=START, **options)
        assert_frame_equal(rows_of(together.daily, label), rows_of(alone.daily, options["model"]))
        own = rows_of(alone.weights, options["model"])
        assert_frame_equal(rows_of(together.weights, label)[own.columns], own)
    assert (rows_of(together.weights, "60/40")["SIM2"] == 0).all()
    differences = together.context.settings["strategies"]
    assert (differences["short"]["window"], differences["ratio"]["window"]) == (100, 200)
    assert "seed" not in differences["ratio"]
    assert "60/40" in together.to_html()


def test_frontiers_of_strategies_choose_what_allocate_chooses():
    frontiers = portopt.efficient_frontier(RETURNS, strategies=STRATEGIES, points=3)
    for frontier in frontiers:
        alone = portopt.allocate(RETURNS, strategy=STRATEGIES[frontier.model], calibrate=False)
        assert frontier.best.var == pytest.approx(alone.var)
        assert len(frontier.points) == (1 if frontier.model == "60/40" else 3)
    own = frontiers.cross_check.query("model == measured_by")
    assert sorted(own["var"]) == pytest.approx(sorted(x.best.var for x in frontiers))
    assert "capped" in frontiers.to_html()


def test_a_stated_default_wins_over_the_call_and_a_keyword_over_a_single_strategy():
    strategies = {"stated": Strategy(objective="max-ratio"), "open": Strategy()}
    result = portopt.efficient_frontier(
        RETURNS, strategies=strategies, objective="min-var", points=1
    )
    assert [frontier.best.objective for frontier in result] == ["max-ratio", "min-var"]
    chosen = portopt.allocate(RETURNS, strategy=strategies["stated"], objective="min-var")
    assert chosen.objective == "min-var"


def test_strategies_that_share_a_fit_make_it_once_and_no_others_share():
    days = []

    def scaled(factor):
        def covariance(past):
            days.append(len(past))
            return factor[0] * past.cov()

        return portopt.ParametricModel(covariance)

    one, four = scaled([1]), scaled([4])
    strategies = {"a": Strategy(model=one), "b": Strategy(model=one, objective="min-var")}
    portopt.run_backtest(RETURNS, strategies=strategies, start=START, jobs=1)
    assert days == list(range(320, 360))
    options = {"objective": "min-var", "var_from": "mean", "start": START, "jobs": 1}
    daily = portopt.run_backtest(RETURNS, model={"one": one, "four": four}, **options).daily
    np.testing.assert_allclose(rows_of(daily, "four")["var"], 2 * rows_of(daily, "one")["var"])


def test_strategies_on_other_calendars_run_on_common_days():
    returns = RETURNS.copy()
    returns.iloc[:100, 0] = returns.iloc[330, 0] = np.nan
    strategies = {"all": {}, "one": {"weights": {"SIM1": 1}}}
    daily = portopt.run_backtest(returns, strategies=strategies).daily
    assert rows_of(daily, "all")["date"].equals(rows_of(daily, "one")["date"])
    assert daily["date"].min() == returns.index[230]


def test_one_strategys_failure_does_not_cost_the_others():
    strategies = {"fine": {}, "impossible": {"mandate": {"max_weight": 0.1}}}
    result = portopt.run_backtest(RETURNS, strategies=strategies, start=START)
    assert set(result.daily["model"]) == {"fine"}
    assert "max_weight" in result.failures["impossible at 99%"]


def test_a_file_of_strategies_finds_the_files_beside_it(tmp_path):
    (tmp_path / "fund.toml").write_text("max_weight = 0.3")
    pd.Series({"SIM1": 1.0}, name="weight").rename_axis("asset").to_csv(tmp_path / "w.csv")
    (tmp_path / "s.toml").write_text(
        '[a]\nmandate = "fund.toml"\nno-calibrate = true\n[b]\nweights = "w.csv"\n'
        '[c]\nmax-var = "9%"\nmandate = { max_weight = 0.26 }'
    )
    result = portopt.efficient_frontier(RETURNS, strategies=tmp_path / "s.toml", points=1)
    assert [x.best.weights.max() for x in result] == pytest.approx([0.3, 1, 0.26])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# nothing", "is empty"),
        ("[a]\n[a]", "Each label may stand only once"),
        ('[a]\n["a "]', "label 'a' twice"),
        ("[a]\nwindw = 100", "Strategy 'a': Unknown key 'windw'. Did you mean 'window'"),
        ('[a]\nstart = "2020-01-01"', "holds for a whole run"),
        ('model = "ewma-t"', "outside any strategy"),
        ('[a]\nobjective = "max-return"', "Strategy 'a': --objective max-return needs a cap"),
        ('["equal weight"]', "a row of its own"),
    ],
)
def test_a_bad_file_of_strategies(tmp_path, text, cause):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(portopt.InputError, match=cause):
        portopt.run_backtest(RETURNS, strategies=tmp_path / "s.toml")


def test_a_strategy_brings_the_currencies_of_its_own_mandate():
    prices = (1 + RETURNS).cumprod()
    fx = prices.pop("SIM4").to_frame("EURUSD")
    money = {"securities": dict.fromkeys(prices, "USD"), "base_currency": "EUR", "fx": fx}
    euro, dollar = ({"mandate": {"run": x}} for x in (money, money | {"base_currency": "USD"}))
    found = portopt.run_backtest(prices, strategies={"a": euro}, start=START)
    expected = portopt.run_backtest(prices, strategies={"a": {}}, start=START, **money)
    assert_frame_equal(found.daily, expected.daily)
    with pytest.raises(portopt.InputError, match="different values for --base-currency"):
        portopt.run_backtest(prices, strategies={"a": euro, "b": dollar})


def test_a_rule_that_has_slipped_under_run_is_told_where_to_go():
    with pytest.raises(portopt.InputError, match=r"max_weight under \[run\].*Move it above"):
        portopt.allocate(RETURNS, mandate={"run": {"max_weight": 0.5}})
