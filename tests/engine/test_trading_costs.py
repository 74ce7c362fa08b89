"""Tax, fees, impact and the limit on volume, in backtests and in orders."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt

RETURNS = portopt.simulate_market(4, 320, seed=3)
NAMES, DAYS = list(RETURNS.columns), RETURNS.index
PRICES = 50 * (1 + RETURNS).cumprod()
TRADED = 0 * RETURNS + np.random.default_rng(0).lognormal(0, 0.3, (320, 4)) * [1e6, 3e6, 1e7, 3e7]
MARKET = portopt.MarketData(RETURNS, closes=PRICES, volumes=TRADED / PRICES)
COSTS = {"cost_bps": 4, "buy_tax_bps": 10, "min_fee": 30, "impact": 0.7, "max_volume_share": 0.1}
USUAL = TRADED.iloc[-20:].median().to_numpy()


def backtest(market=MARKET, start=300, **options):
    defaults = {"model": "ewma-normal", "confidence": 0.95, "mandate": COSTS, "value": 1e7}
    return portopt.run_backtest(market, start=DAYS[start], jobs=1, **(defaults | options))


def allocate(mandate, held=(2.5e6,) * 4, **options):
    holdings = pd.DataFrame({"asset": NAMES, "value": held})
    options = {"model": "equal-normal", "objective": "min-var", "calibrate": False} | options
    return portopt.allocate(MARKET, mandate=mandate, holdings=holdings, **options)


def formula(money, row):
    """Return the cost by kind of trades in money, made before ``row``."""
    volume = TRADED.iloc[row - 20 : row].median().to_numpy()
    volatility = np.sqrt((RETURNS.iloc[row - 60 : row] ** 2).mean()).to_numpy()
    size = np.abs(money)
    kinds = [4e-4 * size, 1e-3 * money.clip(0), 0.7 * volatility * size * np.sqrt(size / volume)]
    return np.array([*kinds, np.where(size > 0.1, (30 - sum(kinds)).clip(0), 0)])


def test_the_cost_charged_is_the_formula_on_a_fund_that_grows():
    result = backtest(objective="min-var")
    daily, weights = result.daily, result.weights[NAMES].to_numpy()
    values = 1e7 * np.cumprod(np.append(1, 1 + daily["net_return"]))[:-1]
    assert daily["value"].to_numpy() == pytest.approx(values)
    kinds = daily[["spread_cost", "tax_cost", "impact_cost", "fee_cost"]]
    for at in range(1, len(daily)):
        held = weights[at - 1] * (1 + RETURNS.to_numpy()[299 + at])
        expected = formula(values[at] * (weights[at] - held / held.sum()), 300 + at).sum(axis=1)
        assert values[at] * kinds.iloc[at].to_numpy() == pytest.approx(expected, abs=1e-6)
    assert (kinds.sum() > 0).all()
    assert kinds.sum(axis=1).to_numpy() == pytest.approx(daily["cost"])
    assert result.tables()["costs"]["annual_cost"].to_numpy() == pytest.approx(
        result.performance["annual_cost"]
    )


def test_a_larger_fund_pays_more_and_trades_more_slowly():
    small, large = (backtest(value=x, mandate=COSTS | {"min_fee": 0}).costs for x in (1e5, 1e9))
    assert (large["annual_turnover"] < small["annual_turnover"]).all()
    rates = [x["annual_cost"] / x["annual_turnover"] for x in (small, large)]
    assert (rates[1] > rates[0]).all()
    assert large["max_volume_share"].to_numpy() == pytest.approx(0.1)


@pytest.mark.parametrize("lag", [0, 1])
def test_volumes_do_not_look_ahead(lag):
    volumes = MARKET.volumes.copy()
    volumes.iloc[308:] *= np.where(TRADED.iloc[288] > TRADED.iloc[308], 100, 0.01)
    first, second = (
        backtest(x, lag=lag, value=1e8) for x in (MARKET, replace(MARKET, volumes=volumes))
    )
    assert_frame_equal(first.daily[: 9 + lag], second.daily[: 9 + lag], check_exact=True)
    assert_frame_equal(first.weights[: 9 + lag], second.weights[: 9 + lag], check_exact=True)
    assert first.daily["cost"][9 + lag] != second.daily["cost"][9 + lag]


@pytest.mark.parametrize(
    ("model", "objective", "rules"),
    [
        ("historical", "max-ratio", {}),
        ("historical", "max-omega", {"max_var": 0.03}),
        ("smoothed", "min-var", {}),
        ("ewma-t", "max-return", {"max_calibrated_var": 0.015, "cash": {"max": 1}}),
        ("equal-t", "min-cvar", {"max_assets": 3}),
        ("equal-t", "risk-parity", {}),
    ],
)
def test_every_kind_of_solver_keeps_the_limit_on_volume(model, objective, rules):
    daily = backtest(start=315, model=model, objective=objective, mandate=COSTS | rules).daily
    assert daily["volume_share"].max() <= 0.1 + 1e-7
    assert not daily["status"].isin(["held"]).any()


def test_an_assets_own_entry_wins_then_the_securities_table():
    table = pd.DataFrame({"asset": NAMES[:2], "cost_bps": [2, 3], "buy_tax_bps": [20, 30]})
    mandate = {"cost_bps": 7, "buy_tax_bps": 70, "min_weight": 0.2, "max_weight": 0.3}
    mandate["assets"] = {NAMES[0]: {"cost_bps": 1, "buy_tax_bps": 10}}
    options = {"securities": table, "value": 1e6, "calibrate": False}
    orders = portopt.allocate(MARKET, mandate=mandate, **options).orders[:-1]
    rates = 1e4 * orders["order_cost"] / orders["order_value"]
    assert rates.to_numpy() == pytest.approx([11, 33, 77, 77])


def test_a_missing_size_or_volume_is_named():
    with pytest.raises(portopt.InputError, match=r"size is needed for min_fee.*--value"):
        backtest(value=None)
    volumes = MARKET.volumes.assign(**{NAMES[1]: np.nan})
    with pytest.raises(portopt.InputError, match=f"max_volume_share, and {NAMES[1]} had none"):
        backtest(replace(MARKET, volumes=volumes))


def test_measuring_risk_needs_neither():
    weights = dict.fromkeys(NAMES, 0.25)
    assert portopt.measure_risk(RETURNS, holdings=weights, mandate=COSTS).var > 0


@pytest.mark.parametrize("flow", [None, -2e6, 1.5e6])
def test_orders_pay_the_formula_and_keep_within_the_volume(flow):
    result = allocate(COSTS, flow=flow)
    orders = result.orders[:-1]
    money = orders["order_value"].to_numpy()
    assert money.any() and (np.abs(money) <= 0.1 * USUAL).all()
    assert orders["order_cost"].to_numpy() == pytest.approx(formula(money, 320).sum(axis=0))
    assert 0 <= result.cash_left < 1e3
    days = (2.5e6 + money) / (0.1 * USUAL)
    assert orders["days_to_sell"].to_numpy() == pytest.approx(days, abs=1e-3)


def test_a_redemption_beyond_the_volume_is_a_breach_with_its_days():
    result = allocate(COSTS, flow=-8e6)
    days = next(x for x in range(1, 99) if np.minimum(x * 0.1 * USUAL, 2.5e6).sum() >= 8e6)
    assert [x["rule"] for x in result.limits if x["breached"]] == ["max_volume_share"]
    assert f"takes {days} days" in " ".join(result.context.warnings)
    assert "redemption cannot be raised" in " ".join(result.context.warnings)
    assert (result.orders["order_value"][:-1].abs() <= 0.1 * USUAL).all()


def test_a_cut_beyond_the_volume_is_a_breach_with_its_days():
    result = allocate(COSTS | {"assets": {NAMES[0]: {"max": 0.2}}})
    days = int(np.ceil(5e5 / (0.1 * USUAL[0])))
    assert result.status == "breach"
    assert f"meeting the rules takes {days} days" in " ".join(result.notes)
    assert result.orders["order_value"][0] == pytest.approx(-0.1 * USUAL[0], rel=2e-3)


def test_given_weights_may_leave_out_what_cannot_be_sold_in_a_day():
    result = allocate({"max_volume_share": 0.1}, weights={"SIM3": 0.5, "SIM4": 0.5})
    sold = -result.orders.set_index("asset")["order_value"]["SIM1"]
    assert sold == pytest.approx(0.1 * USUAL[0], rel=1e-3)


def test_a_redemption_beyond_the_volume_is_begun_around_what_may_not_be_sold():
    result = allocate({"max_volume_share": 0.1, "no_sell": ["SIM4"]}, flow=-4e6)
    assert -result.orders["order_value"][:4].to_numpy() == pytest.approx(
        [*0.1 * USUAL[:3], 0], rel=1e-3
    )
    assert "cannot be raised in one day" in " ".join(result.context.warnings)


def test_no_order_is_worth_less_than_its_fee():
    weights = dict(zip(NAMES, [0.251, 0.249, 0.3, 0.2], strict=True))
    orders = allocate({"min_fee": 150, "lot": 0}, (2.5e4,) * 4, weights=weights).orders[:4]
    sent = orders["order_value"].abs()
    assert sent[sent > 0].min() >= 150 - 1e-6


def test_orders_keep_a_binding_cap_with_cash_that_earns_and_pays_costs():
    rules = {"cash": {}, "cost_bps": 50, "max_var": 0.005, "lot": 0}
    result = allocate(
        rules, objective="max-return", risk_free="10%", expected_returns=dict.fromkeys(NAMES, 0.003)
    )
    assert result.var == pytest.approx(0.005)
    assert not any(limit["breached"] for limit in result.after_trading["limits"])
