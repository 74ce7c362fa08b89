"""The mandate's [cash] table, from the forecast to the orders and the book."""

import numpy as np
import pandas as pd
import pytest

import portopt
from tests.support import dated

RATE = 0.03
QUICK = {"risk_free": RATE, "calibrate": False}


@pytest.fixture(scope="module")
def prices():
    random = np.random.default_rng(5)
    shocks = random.standard_t(6, (900, 4)) * [0.008, 0.01, 0.012, 0.006]
    returns = shocks - shocks.mean(axis=0) + [5e-4, 7e-4, 8e-4, 3e-4]
    index = pd.bdate_range("2015-01-01", periods=900)
    return pd.DataFrame(50 * (1 + returns).cumprod(axis=0), index, list("ABCD"))


@pytest.fixture(scope="module")
def daily_rate(prices):
    return portopt.allocate(prices, **QUICK).risk_free


def test_a_capped_fund_matches_one_with_a_column_of_bills(prices, daily_rate):
    options = {"model": "ewma-t", "objective": "max-return", "max_calibrated_var": 0.006}
    options |= {"risk_free": RATE, "start": prices.index[620], "jobs": 1}
    bills = prices.assign(bills=(1 + daily_rate) ** np.arange(len(prices)))
    ours = portopt.run_backtest(prices, mandate={"cash": {}}, **options)
    theirs = portopt.run_backtest(bills, **options)
    assert ours.weights["cash"].mean() > 0.2
    np.testing.assert_allclose(ours.weights.iloc[:, 3:], theirs.weights.iloc[:, 3:], atol=1e-5)
    np.testing.assert_allclose(ours.daily["return"], theirs.daily["return"], atol=1e-7)
    assert not ours.daily["note"].any()


@pytest.mark.parametrize("model", ["equal-t", "factor-normal", "historical", "evt-gpd"])
@pytest.mark.parametrize("objective", ["max-ratio", "max-omega"])
def test_a_ratio_holds_the_least_cash_that_keeps_the_rules(prices, model, objective):
    def chosen(**mandate):
        options = {"model": model, "objective": objective, "window": 400, **QUICK}
        return portopt.allocate(prices, mandate=mandate, **options)

    free = chosen(cash={"min": 0.1})
    assert free.weights["cash"] == pytest.approx(0.1, abs=1e-8)
    capped = chosen(cash={"min": 0.1}, max_var=free.var / 2)
    assert capped.var == pytest.approx(free.var / 2, rel=1e-3)
    assert capped.weights["cash"] == pytest.approx(0.55, abs=0.05)


def test_blanket_rules_pass_cash_over(prices):
    mandate = {"cash": {}, "max_weight": 0.15, "min_weight": 0.1}
    weights = portopt.allocate(prices, mandate=mandate, **QUICK).weights
    np.testing.assert_allclose(weights, [0.15, 0.15, 0.15, 0.15, 0.4], atol=1e-8)


@pytest.mark.parametrize("model", ["equal-t", "historical"])
def test_limits_on_the_holdings_do_not_count_cash(prices, model):
    mandate = {"cash": {"min": 0.02}, "max_assets": 2, "min_position": 0.2}
    found = portopt.allocate(prices, model=model, window=300, mandate=mandate, **QUICK)
    assert found.weights["cash"] == pytest.approx(0.02)
    assert (found.weights[:-1] > 0).sum() == 2
    assert not any(limit["breached"] for limit in found.limits)


def test_cash_alone_earns_the_rate_known_the_day_before(prices):
    rates = pd.Series(np.linspace(0.05, 0.01, len(prices)), prices.index)
    options = {"objective": "min-var", "mandate": {"cash": {}}, "start": prices.index[-20]}
    daily = portopt.run_backtest(prices, model="equal-t", risk_free=rates, **options).daily
    np.testing.assert_allclose(daily["return"], -daily["var"], rtol=1e-9)
    assert daily["return"].is_monotonic_decreasing
    assert not daily["exception"].any()


def test_only_the_traded_side_has_turnover_and_cost(prices):
    mandate = {"cash": {}, "cost_bps": 10, "max_turnover": 0.3, "holding_days": 1}
    held = pd.Series({"A": 8e5, "cash": 2e5}, name="value")
    found = portopt.allocate(prices, holdings=held, objective="min-var", mandate=mandate, **QUICK)
    assert found.weights[["A", "cash"]].tolist() == pytest.approx([0.5, 0.5])
    assert (found.turnover, found.cost) == pytest.approx((0.3, 0.3 * 10e-4))
    assert list(found.orders["asset"]) == [*"ABCD", "(cash)"]
    assert found.after_trading["weights"]["cash"] == pytest.approx(found.cash_left / 1e6)
    assert found.after_trading["turnover"] == pytest.approx(0.3, abs=2e-4)


def test_a_flow_that_stays_in_cash_excuses_no_sale(prices):
    options = {"objective": "min-var", "mandate": {"cash": {}, "max_turnover": 0.05}, **QUICK}
    found = portopt.allocate(
        prices, holdings=pd.Series({"A": 8e5}, name="value"), flow=200_000, **options
    )
    assert found.weights["A"] == pytest.approx(0.75)
    assert found.turnover == pytest.approx(0.05)


@pytest.mark.parametrize("objective", ["max-ratio", "min-var"])
def test_limits_are_shares_of_net_assets_after_lots_and_costs(prices, objective):
    groups = {
        "risky": {"assets": ["A", "B"], "min": 0.6},
        "safe": {"assets": ["D", "cash"], "min": 0.2},
    }
    mandate = {"cash": {"min": 0.05, "max": 0.15}, "groups": groups, "cost_bps": 30, "lot": 10}
    found = portopt.allocate(prices, value=1e6, objective=objective, mandate=mandate, **QUICK)
    bought = found.orders.set_index("asset")["order_value"]
    assert 50_000 <= found.cash_left <= 150_000
    assert bought[["A", "B"]].sum() >= 600_000
    assert bought["D"] + found.cash_left >= 200_000
    assert not any(limit["breached"] for limit in found.after_trading["limits"])


def test_a_ceiling_allows_for_the_fractions_of_closed_positions(prices):
    held = pd.Series({"A": 3000.0, "B": 3000.0, "C": 3000.0}, name="value")
    mandate = {"cash": {"max": 0.3}, "max_assets": 1}
    found = portopt.allocate(prices, holdings=held, objective="min-var", mandate=mandate, **QUICK)
    assert 2500 < found.cash_left <= 2700


def test_a_late_price_is_named_and_cash_takes_its_place(prices, daily_rate):
    late = prices.assign(bills=100 * (1 + daily_rate) ** np.arange(len(prices)))
    late.iloc[-1, -1] = np.nan
    options = {
        "holdings": pd.Series({"A": 5e5, "B": 5e5}, name="value"),
        "objective": "max-return",
        **QUICK,
    }
    mandate = {"max_var": 0.002, "on_breach": "reduce"}
    stuck = " ".join(portopt.allocate(late, mandate=mandate, **options).context.warnings)
    assert "bills cannot be traded without a price" in stuck
    assert "[cash]" in stuck
    found = portopt.allocate(late, mandate=mandate | {"cash": {}}, **options)
    assert found.after_trading["var"] <= 0.002 + 1e-8
    assert found.cash_left > 7e5


def test_given_weights_keep_their_cash_at_the_rate(prices, daily_rate):
    held, mandate = {"A": 0.6, "cash": 0.4}, {"cash": {"max": 0.3}}
    plain = portopt.measure_risk(prices, held, **QUICK)
    found = portopt.measure_risk(prices, held, mandate=mandate, **QUICK)
    assert found.var == pytest.approx(plain.var - 0.4 * daily_rate)
    assert [x["rule"] for x in found.limits if x["breached"]] == ["cash.max"]
    shock = portopt.stress_test(prices, held, mandate=mandate, shock={"A": -0.2}).scenarios[0]
    assert shock["return"] == pytest.approx(-0.12)


@pytest.mark.parametrize("mandate", [None, {"cash": {}}])
def test_dated_weights_may_have_a_column_of_cash(prices, daily_rate, mandate):
    table = pd.DataFrame({"A": [0.5, 0, 0.9], "cash": [0.5, 1, 0.1]}, prices.index[-3:])
    daily = portopt.run_backtest(
        prices, weights=table, model="equal-t", mandate=mandate, **QUICK
    ).daily
    earned = table["A"] * prices["A"].pct_change()[-3:] + table["cash"] * daily_rate * bool(mandate)
    np.testing.assert_allclose(daily["return"], earned, atol=1e-15)


def test_a_book_follows_its_backtest_and_survives_a_new_rate(prices, tmp_path):
    options = {"model": "ewma-t", "mandate": {"cash": {}, "max_var": 0.005, "cost_bps": 5}}
    options |= {"calibrate": False, "start": prices.index[-6]}
    book = tmp_path / "b.db"
    for day in prices.index[[-4, -2]]:
        found = portopt.allocate(prices, as_of=day, book=book, risk_free=RATE, value=1e6, **options)
    expected = portopt.run_backtest(prices, risk_free=RATE, **options).weights.iloc[-1, 3:]
    np.testing.assert_allclose(found.weights, expected.astype(float), atol=1e-9)
    last = portopt.allocate(prices, as_of=prices.index[-1], book=book, risk_free=0.02, **options)
    assert not last.context.warnings


@pytest.mark.parametrize(
    ("mandate", "words"),
    [
        ({"cash": {}, "cash_buffer": 0.05}, "min = 0.05"),
        ({"cash": {}, "assets": {"cash": {"max": 0.5}}}, r"to \[cash\]"),
        ({"cash": {"mini": 0.5}}, "cash.mini"),
    ],
)
def test_other_ways_to_say_it_are_refused(mandate, words):
    with pytest.raises(portopt.InputError, match=words):
        portopt.Mandate(**mandate)


def test_a_column_of_that_name_is_refused(prices):
    with pytest.raises(portopt.InputError, match="Rename the column"):
        portopt.allocate(prices.rename(columns={"D": "cash"}), mandate={"cash": {}})


def test_a_ratio_that_more_cash_would_better_says_how_to_get_that():
    """The cap on each weight forces the least cash to hold assets that earn less than cash."""
    moves = np.random.default_rng(0).standard_t(5, (900, 4)) * [0.008, 0.008, 0.008, 0.0006]
    returns = dated(moves - moves.mean(axis=0) + [1.4e-3, 8e-4, -2e-4, 4e-5])
    options = {"model": "equal-t", "mandate": {"max_weight": 0.3, "cash": {"max": 0.4}}}
    options |= {"risk_free": "4%", "calibrate": False, "input": "returns"}
    chosen = portopt.allocate(returns, **options)
    assert chosen.weights["cash"] == pytest.approx(0, abs=1e-8)
    (note,) = [x for x in chosen.notes if "more cash is expected" in x]
    cap = note.split("--max-var ")[1].rstrip(".")
    better = portopt.allocate(returns, objective="max-return", max_var=cap, **options)
    assert better.var <= chosen.var * 1.001
    assert better.expected_return > 1.05 * chosen.expected_return
    assert f"{252 * better.expected_return:.1%}" in note
    (frontier,) = portopt.efficient_frontier(returns, **options)
    assert note in frontier.best.notes
