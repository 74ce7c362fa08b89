"""An account against a ledger that is kept in plain money."""

import numpy as np
import pytest

from portopt.account._account import Account, Order
from portopt.account._costs import CostModel
from portopt.account._inventory import Inventory


@pytest.mark.parametrize("seed", range(5))
def test_prices_flows_and_fills_move_it_as_they_move_money(seed):
    random = np.random.default_rng(seed)
    worth, cash = random.uniform(1e4, 1e5, 4), 2e4
    account = Account.holding(worth, cash)
    for _ in range(20):
        returns, flow = random.normal(0, 0.03, 4), random.uniform(-1e3, 5e3)
        worth, cash = worth * (1 + returns), cash + flow
        account = account.after_returns(returns).after_flow(flow)
        np.testing.assert_allclose(account.worth, worth)
        assert account.value == pytest.approx(worth.sum() + cash)

        target, value = random.dirichlet(np.ones(5)), (worth.sum() + cash) * 0.999
        account = account.after_order(Order(account.position(), target[:4]), 0.001)
        worth, cash = target[:4] * value, target[4] * value


def test_an_order_that_waits_is_for_the_units_of_its_own_day():
    account, target = Account(np.array([1.0, 0.0]), 100.0), np.array([0.5, 0.5])
    account, due = account.with_order(Order(account.position(), target), lag=1)
    assert not due
    account = account.after_returns(np.array([0.0, 1.0]))
    assert account.weights.tolist() == [1, 0]
    assert account.position().weights == pytest.approx([1 / 3, 2 / 3])
    account, (order,) = account.with_order(Order(None, account.position().weights), lag=1)
    assert account.after_order(order, 0.0).weights == pytest.approx([1 / 3, 2 / 3])


@pytest.mark.parametrize("buffer", [0.0, 0.05])
def test_trades_that_are_tried_and_trades_that_are_filled_leave_the_same(buffer):
    units, prices = np.array([100.0, 40.0, 0.0]), np.array([10.0, 25.0, 4.0])
    account = Account.holding(units * prices, 500.0, buffer)._replace(units=units, prices=prices)
    trades, costs = np.array([-100.0, 10.0, 200.0]), CostModel(np.full(3, 0.01))
    tried = Inventory.count(account, costs, np.ones(3)).after(trades)
    filled = account.after_fills(trades, 20.5)
    assert tried.costs.tolist() == pytest.approx([10, 2.5, 8])
    assert tried.cash == pytest.approx(500 + 1000 - 250 - 800 - 20.5) == filled.cash
    assert tried.units.tolist() == [0, 50, 200] == filled.units.tolist()
    assert filled.worth == pytest.approx([0, 1250, 800])
    assert filled.value == pytest.approx(2500 - 20.5)
