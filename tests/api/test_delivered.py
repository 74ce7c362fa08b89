"""Points of the frontier as strategies, and what they promised and delivered."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import portopt

START, WINDOW = 130, 120
WALK = {"model": "equal-normal", "window": WINDOW, "calibrate": False, "jobs": 1}


@pytest.fixture(scope="module")
def returns():
    random = np.random.default_rng(3)
    values = random.normal([2e-4, 5e-4, 9e-4], [0.004, 0.009, 0.015], (250, 3))
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=250), list("ABC"))


def frontier_point(past, share):
    """Return the weights, their expected return and their VaR, by a general solver."""
    mean, covariance = past.mean(axis=0), np.cov(past.T)

    def var(weights):
        return norm.ppf(0.99) * np.sqrt(weights @ covariance @ weights) - mean @ weights

    def least(*more):
        rules = [{"type": "eq", "fun": lambda x: x.sum() - 1}, *more]
        options = {"bounds": [(0, 1)] * 3, "constraints": rules, "tol": 1e-14}
        return minimize(lambda x: 100 * var(x), np.full(3, 1 / 3), **options).x

    target = (1 - share) * (mean @ least()) + share * mean.max()
    weights = least({"type": "eq", "fun": lambda x: 1e3 * (mean @ x - target)})
    return weights, mean @ weights, var(weights)


def test_a_point_matches_an_independent_walk(returns):
    values, promised, earned = returns.to_numpy(), [], []
    for row in range(START, len(values)):
        past = values[row - WINDOW : row]
        if row == START or returns.index[row].month != returns.index[row - 1].month:
            weights = frontier_point(past, 0.5)[0]
        gain = past.mean(axis=0) @ weights
        promised.append((gain, norm.ppf(0.99) * (past @ weights).std(ddof=1) - gain))
        earned.append(weights @ values[row])
        weights = weights * (1 + values[row]) / (1 + earned[-1])
    options = {"start": returns.index[START], "rebalance": "monthly", **WALK}
    table = portopt.efficient_frontier(returns, delivered=True, **options).delivered
    row = table.set_index("point").loc[0.5]
    gain, var = np.mean(promised, axis=0)
    expected = [252 * gain, var, 252 * np.mean(earned), -np.sort(earned)[1]]
    names = ["promised_return", "promised_var", "delivered_return", "delivered_var"]
    assert row[names].tolist() == pytest.approx(expected, rel=1e-4)
    assert row["delivered_low"] < row["delivered_return"] < row["delivered_high"]


def test_each_row_is_that_strategy_backtested_alone(returns):
    mandate = {"cost_bps": 10, "max_weight": 0.7, "cash": {"max": 0.5}}
    options = {"start": returns.index[-40], "rebalance": "weekly", "lag": 1, **WALK}
    options |= {"mandate": mandate, "risk_free": 0.02}
    table = portopt.efficient_frontier(returns, delivered=True, **options).delivered
    assert table["point"].fillna(-1).tolist() == [0, 0.25, 0.5, 0.75, 1, -1]
    for row in table.itertuples():
        point = None if np.isnan(row.point) else row.point
        alone = portopt.run_backtest(returns, frontier_point=point, **options).daily
        means = alone[["expected_return", "net_return", "turnover"]].mean() * 252
        ours = [row.promised_return, row.delivered_return, row.turnover, row.promised_var]
        assert ours == pytest.approx([*means, alone["var"].mean()], rel=1e-12)


@pytest.mark.parametrize(("lag", "when"), [(0, "the same close"), (1, "the next close")])
def test_the_report_says_when_orders_are_filled(returns, tmp_path, lag, when):
    options = {"start": returns.index[-40], "rebalance": "monthly", "lag": lag, **WALK}
    portopt.efficient_frontier(returns, delivered=True, **options).save(tmp_path)
    assert f"filled at {when}" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("model", ["ewma-t", "historical"])
@pytest.mark.parametrize("rules", [{}, {"max_assets": 2}, {"cash": {}, "max_var": 0.015}])
def test_a_point_is_that_share_of_the_way_up(returns, model, rules):
    options = {"model": model, "mandate": {"max_weight": 0.8, **rules}, "calibrate": False}
    low, point, high = (portopt.allocate(returns, frontier_point=x, **options) for x in (0, 0.3, 1))
    target = 0.7 * low.expected_return + 0.3 * high.expected_return
    assert point.expected_return >= target - 1e-10
    assert low.var < point.var < high.var
    assert "30% of the way" in str(point)
    if model == "ewma-t":
        assert point.expected_return == pytest.approx(target)


def test_a_calibrated_cap_ends_the_frontier(returns):
    options = {"mandate": {"cash": {}, "max_calibrated_var": 0.004}}
    half, top = (portopt.allocate(returns, frontier_point=x, **options) for x in (0.5, 1))
    assert half.expected_return == pytest.approx(top.expected_return / 2, rel=0.03)


def test_a_backtest_sets_the_promise_beside_the_result(returns):
    result = portopt.run_backtest(returns, weights={"A": 0.5, "B": 0.5}, start="2020-09-01", **WALK)
    expected = returns[["A", "B"]].mean(axis=1).rolling(WINDOW).mean().shift()["2020-09-01":]
    np.testing.assert_allclose(result.daily["expected_return"], expected)
    assert result.performance["promised_return"].iloc[0] == pytest.approx(252 * expected.mean())


def test_the_report_names_the_better_frontier_only_beyond_chance(returns):
    good, bad = {"assets": ["A", "B"]}, {"assets": ["a", "b"]}
    strategies = {"good": good, "bad": bad, "twin": good}
    options = {"strategies": strategies, "rebalance": "never", "start": returns.index[START]}
    data = (returns + np.array([0, 0.004, 0])).join(returns.rename(columns=str.lower) - 0.02)
    result = portopt.efficient_frontier(data, delivered=True, **options, **WALK)
    assert result.delivered_summary["could_be_best"].tolist() == [True, False, True]
    text = " ".join(str(result).split())
    assert "lead over twin could be chance" in text
    assert "Taking more risk paid:" in text
    assert "--delivered" in str(portopt.efficient_frontier(returns, **WALK))


def test_an_implausible_return_is_questioned(returns):
    hedged = returns.assign(D=4e-4 - returns["B"] + 0.01 * returns["C"])
    for model in ("equal-t", "historical"):
        found = portopt.allocate(hedged, model=model, calibrate=False)
        assert any("is implausible" in warning for warning in found.context.warnings)
    modest = portopt.allocate(returns - returns.mean() + 2e-4, calibrate=False)
    assert not any("is implausible" in warning for warning in modest.context.warnings)


def test_an_allocation_says_what_its_record_promised(returns):
    data = pd.concat([returns] * 3).set_axis(pd.bdate_range("2020-01-01", periods=750))
    daily = portopt.run_backtest(data, model="equal-t", calibrate=False).daily
    promised, delivered = daily[["expected_return", "net_return"]].mean() * 252
    words = f"promised {promised:.1%} a year and delivered {delivered:.1%}"
    assert any(words in note for note in portopt.allocate(data).notes)


@pytest.mark.parametrize("point", [-0.1, 1.5])
def test_a_point_off_the_frontier_is_refused(point):
    with pytest.raises(portopt.InputError, match="runs from 0"):
        portopt.Strategy(frontier_point=point)


def test_a_point_under_a_binding_rule_has_no_shadow_price(returns):
    options = {"mandate": {"max_weight": 0.4}, "calibrate": False}
    result = portopt.allocate(returns, frontier_point=0.5, **options)
    assert [(x["binding"], x["shadow_price"]) for x in result.limits] == [(True, None)]
    assert "max_weight" in result.to_html()
