import numpy as np
import pandas as pd
import pytest

from portopt import Mandate, MarketData
from portopt.data import Holdings
from portopt.mandate._compile import compile_mandate
from portopt.orders._orders import make_orders
from portopt.orders._table import CASH_ROW
from portopt.statement._valuation import value_holdings
from tests.orders.funds import Fund, market_at, quantities, random_fund, trades_of

PRICES = {"A": 30, "B": 70, "C": 110}
MARKET = market_at(PRICES)
HALVES = pd.Series({"A": 0.5, "B": 0.5})
THIRDS = {"A": 7700, "B": 3300, "C": 2100}  # 231,000 of each


def sent(*fund):
    return trades_of(Fund(PRICES, *fund).orders()).tolist()


def valued(weights, market, **money):
    return value_holdings(Holdings("weights", pd.Series(weights, list(PRICES))), market, **money)


def towards(target, valuation, **rules):
    rulebook = compile_mandate(Mandate(**rules), list(PRICES))
    return make_orders(np.array(target), valuation.account, rulebook, {})


@pytest.mark.parametrize(
    "holdings",
    [
        quantities({"C": 50, "A": 100}),
        Holdings("values", pd.Series({"C": 5500.0, "A": 3000.0})),
        Holdings("weights", pd.Series({"C": 0.55, "A": 0.3})),
    ],
)
def test_orders_worked_by_hand(holdings):
    orders = towards([0.5, 0.5, 0], value_holdings(holdings, MARKET, value=10_000))
    table = orders.table.set_index("asset")
    assert table.index.tolist() == ["A", "B", "C", CASH_ROW]
    assert table["current_weight"].tolist() == pytest.approx([0.3, 0, 0.55, 0.15])
    assert table["trade_value"].tolist() == pytest.approx([2000, 5000, -5500, -1480])
    assert table["target_units"].tolist()[:3] == [167, 71, 0]
    assert table["trade_units"].tolist()[:3] == [67, 71, -50]
    assert table["trade_units"].dtype == "Int64"
    assert table["order_value"].tolist()[:3] == pytest.approx([2010, 4970, -5500])
    assert table["weight_after"].tolist() == pytest.approx([0.501, 0.497, 0, 0.002])
    assert orders.cash_left == table.loc[CASH_ROW, "target_value"] == pytest.approx(20)
    assert orders.turnover == pytest.approx(1.248 - 0.15)
    assert not orders.warnings


def test_the_first_columns_are_the_released_ones():
    table = Fund(PRICES, THIRDS, 0, HALVES, {}).orders().table
    measures, stages = ("weight", "value", "units"), ("current", "target", "trade")
    released = ["asset", "price", *(f"{a}_{b}" for b in measures for a in stages)]
    assert table.columns.tolist()[:11] == released


def test_a_small_trim_does_not_sell_the_only_unit():
    rules = {"max_turnover": 0.05, "assets": {"B": {"min": 0.3}}}
    target = {"A": 0.625, "B": 0.375}
    orders = Fund({"A": 50, "B": 40_000}, {"A": 1200, "B": 1}, 0, target, rules).orders()
    assert trades_of(orders).tolist() == [0, 0]
    assert not orders.broken
    assert "differ from the target's by 5%" in str(orders.notes[-1])


def test_what_is_held_needs_no_orders():
    units = {"A": 100.5, "B": 7.25}
    held = Fund(PRICES, units, 40, {}, {}).held
    rules = {"max_weight": 0.5, "cost_bps": 10, "lot": 0}
    orders = Fund(PRICES, units, 40, dict(zip(PRICES, held, strict=True)), rules).orders()
    assert not trades_of(orders).any()
    assert (orders.cash_left, orders.turnover, orders.cost) == pytest.approx((40, 0, 0))


def test_costs_call_for_no_order_in_a_position_that_stays_at_its_cap():
    rules = {"lot": 0, "cost_bps": 100, "assets": {"C": {"max": 1 / 3}}}
    orders = Fund(PRICES, THIRDS, 0, {"B": 2 / 3, "C": 1 / 3}, rules).orders()
    assert trades_of(orders).tolist() == [-7700, pytest.approx(3300 * 0.99 / 1.01), 0]
    assert (orders.cash_left, orders.broken) == (0, ())


def test_each_asset_has_its_own_lot_and_cost_and_the_buffer_stays():
    own = {"A": {"lot": 100, "cost_bps": 50}, "B": {"lot": 0.1}}
    rules = {"assets": own, "cash_buffer": 0.1, "cost_bps": 10}
    orders = Fund(PRICES, {}, 10_000, {"A": 0.35, "B": 0.3, "C": 0.35}, rules).orders()
    assert trades_of(orders).tolist() == [100, 38.5, 29]
    assert orders.table["order_cost"].tolist()[:3] == pytest.approx([15, 2.695, 3.19])
    assert orders.cash_left == pytest.approx(10_000 - 3000 - 2695 - 3190 - 20.885)


def test_an_odd_lot_is_sold_only_with_the_whole_position():
    assert sent({"C": 250.5}, 0, {"A": 1}, {"lot": 100}) == [900, 0, -250.5]
    assert sent({"C": 250.5}, 0, {"A": 0.8, "C": 0.2}, {"lot": 100}) == [700, 0, -200]


def test_a_position_below_min_trade_stays_unless_the_rules_count_it():
    fund = {"A": 1000, "C": 1}, 0, {"A": 1}
    assert sent(*fund, {"min_trade": 500}) == [0, 0, 0]
    notes = Fund(PRICES, *fund, {"min_trade": 500}).orders().notes
    assert "C, but what is held is too small" in str(notes[-1])
    assert sent(*fund, {"min_trade": 500, "max_assets": 1}) == [0, 0, -1]


@pytest.mark.parametrize("flow", [69_300, -69_300])
def test_a_flow_is_no_turnover_and_moves_the_fund_towards_its_target(flow):
    worth = np.array([231_000 + flow, 231_000, 231_000])
    target = dict(zip(PRICES, worth / worth.sum(), strict=True))
    orders = Fund(PRICES, THIRDS, flow, target, {"max_turnover": 0}).orders()
    assert trades_of(orders).tolist() == [flow / 30, 0, 0]
    assert (orders.turnover, orders.cash_left) == pytest.approx((0, 0))
    assert not orders.warnings


def test_the_turnover_cap_can_be_replaced():
    fund = {"A": 100}, 0, {"A": 0.98, "B": 0.02}, {"max_turnover": 0.04}
    assert sent(*fund) == [-2, 0, 0]
    assert sent(*fund[:3], {}) == [-3, 1, 0]


def test_a_rule_that_no_units_can_keep_is_named():
    rules = {"assets": {"B": {"min": 0.4, "max": 0.45}}}
    orders = Fund({"A": 1, "B": 250}, {}, 1000, {"A": 0.56, "B": 0.44}, rules).orders()
    assert orders.broken == ("assets.B.max",)
    assert "B is 50%, above its limit of 45%" in orders.warnings[0]


def test_rounding_does_not_deepen_the_targets_own_breach():
    fund = {"A": 1, "B": 100}, {}, 1000, {"A": 0.32, "B": 0.68}
    assert Fund(*fund, {}).orders().weights[1] == pytest.approx(0.7)
    orders = Fund(*fund, {"max_weight": 0.5}).orders()
    assert (orders.weights[1], orders.broken) == (pytest.approx(0.6), ())


def test_rounding_keeps_a_cap_on_var_that_binds():
    fund = Fund({"A": 1, "B": 100}, {}, 1000, {"A": 0.32, "B": 0.68}, {}, (), np.diag([0, 1e-4]))
    fund.rules["max_var"] = 2.33 * 0.01 * 0.68
    assert trades_of(fund.orders()).tolist() == [320, 6]


def test_a_group_fixed_at_one_weight_is_met_as_nearly_as_lots_allow():
    rules = {"groups": {"g": {"assets": ["A", "B"], "min": 0.6, "max": 0.6}}}
    orders = Fund(PRICES, {}, 1e6 + 1, {"A": 0.3, "B": 0.3, "C": 0.4}, rules).orders()
    assert orders.table["order_value"][:2].sum() == pytest.approx(600_000)
    assert "group g is just below its limit of 60%" in orders.warnings[0]


def test_no_purchase_rests_on_the_sale_of_a_stale_holding():
    units = {**THIRDS, "D": 0}
    target = {"A": 0.3, "B": 0.6, "D": 0.1}
    orders = Fund({**PRICES, "D": 10}, units, 0, target, {"lot": 0}, ("C",)).orders()
    # The 23,100 that A raises is shared as the purchases were, 8 to 3.
    expected = [-23_100, 16_800, 0, 6300]
    assert orders.table["order_value"].tolist()[:4] == pytest.approx(expected)
    assert orders.table["trade_value"].tolist()[:4] == pytest.approx(expected)
    assert "no order in C" in orders.warnings[0]


def test_nothing_is_sold_to_buy_a_stale_asset():
    assert sent({"A": 100, "B": 100}, 0, {"A": 0.3, "B": 0.3, "C": 0.4}, {}, ("C",)) == [0, 0, 0]


def test_a_redemption_is_raised_from_what_has_a_price_or_said_to_be_short():
    target = {"C": 1}
    assert sent(THIRDS, -231_000, HALVES, {}, ("C",)) == [-3850, -1650, 0]
    orders = Fund(PRICES, THIRDS, -500_000, target, {}, ("C",)).orders()
    assert trades_of(orders).tolist() == [-7700, -3300, 0]
    assert (orders.cash_left, orders.broken) == (pytest.approx(-38_000), ("cash",))
    assert "cannot be raised without C" in orders.warnings[-1]
    assert "38,000.00" in orders.warnings[-1]


def test_units_inferred_from_a_value_fund_no_more_than_they_are_sure_to_raise():
    orders = towards([1.0, 0, 0], valued(np.array([0, 0, 1.0]), MARKET, value=1090))
    assert trades_of(orders).tolist() == [33, 0, -9]
    assert orders.cash_left == pytest.approx(100)


def test_a_fund_of_cash():
    position = valued(np.zeros(3), MARKET, value=2000, flow=2200)
    assert trades_of(towards([0.5, 0.5, 0], position, max_turnover=0)).tolist() == [70, 30, 0]


@pytest.mark.parametrize(("market", "value"), [(MARKET, None), (MarketData(MARKET.returns), 100)])
def test_without_a_value_or_without_prices_there_are_no_units(market, value):
    orders = towards([0.5, 0.5, 0], valued(np.array([1.0, 0, 0]), market, value=value), lot=100)
    assert orders.table["trade_units"].isna().all()
    assert orders.table["trade_weight"].tolist() == pytest.approx([-0.5, 0.5, 0, 0])
    assert orders.weights.tolist() == pytest.approx([0.5, 0.5, 0])
    assert orders.cash_left == (None if value is None else 0)


def test_the_same_fund_gets_the_same_orders():
    fund = random_fund(np.random.default_rng(0), 100, 1e7)
    pd.testing.assert_frame_equal(fund.orders().table, fund.orders().table, check_exact=True)


def test_a_holding_that_may_not_be_sold_is_named_as_such():
    orders = Fund(PRICES, THIRDS, 0, {"A": 1}, {"no_sell": ["C"]}).orders()
    assert trades_of(orders)[2] == 0
    assert "no C, but no_sell forbids" in str(orders.notes[-1])
    short = Fund(PRICES, THIRDS, -500_000, {"A": 1}, {"no_sell": ["C"]}).orders()
    assert "without C, which no_sell lists" in " ".join(short.warnings)


@pytest.mark.parametrize("seed", range(12))
def test_a_binding_turnover_cap_trims_another_order_and_not_a_full_exit(seed):
    prices = pd.Series([1.5, *np.random.default_rng(seed).uniform(40, 200, 3)], list("ABCD"))
    units = (np.array([1e6, 6e6, 3e6, 0]) / prices).round()
    fund = Fund(prices, units, 0.0, {}, {"max_turnover": 0.4, "min_trade": 5000})
    fund.target[:] = [0.0, fund.held[1] - 0.05, fund.held[2] - 0.15 + fund.held[0], 0.2]
    trades = trades_of(fund.orders())
    assert trades[0] == -units["A"]
    assert not any(broken[0] for broken in fund.worse_than_allowed(trades[None]).values())
