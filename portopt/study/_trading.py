"""From a day's rebalance to the orders to send, and the portfolio that those really lead to."""

from typing import NamedTuple

import numpy as np

from portopt._vocabulary import Status
from portopt.engine import Rebalance, Risk, Start, limits_after, orders_for, weights_before_costs
from portopt.mandate import Limit
from portopt.orders import Orders, check_orders, check_rules, with_quotes
from portopt.statement import Check, Valuation, value_weights
from portopt.study._study import Study


class Trading(NamedTuple):
    """The holdings that the ``orders`` start from, and the risk and limits of what they lead to."""

    valuation: Valuation
    start: Start
    orders: Orders
    risk: Risk
    limits: list[Limit]
    checks: tuple[Check, ...]


def trading_for(rebalance: Rebalance, study: Study) -> Trading | None:
    """Orders start from the holdings given, else from a book's portfolio, else from cash."""
    problem, plan, day = rebalance.problem, rebalance.plan, rebalance.adjusted.day
    valuation, start = study.valuation, problem.start
    if valuation is None:
        if start is None and not (study.value or study.flow):
            return None
        held = (
            np.zeros(len(day.is_cash)) if start is None else start.position.weights * ~day.is_cash
        )
        buffer = getattr(plan.strategy.mandate, "cash_buffer", 0.0)
        valuation = value_weights(held, study.market, study.value, study.flow, buffer)
        start = Start.of(day, valuation.account.with_cash_asset(plan.panel.cash), plan.value)
    assert start is not None
    target = (
        start.account.weights if _is_no_trade(rebalance, start) else rebalance.day.target.weights
    )
    orders = orders_for(problem, target, start, rebalance.day.events)
    orders = with_quotes(orders, valuation, study.market)

    weights, events = orders.weights, rebalance.day.events
    limits = limits_after(problem, weights, orders.turnover, orders.cost, events, start)
    announced = {*orders.broken, *(limit.rule for limit in rebalance.limits if limit.breached)}
    checks = *check_orders(orders.table, start.account), *check_rules(limits, announced)
    risk = rebalance.adjusted.risk(weights_before_costs(weights, day))
    return Trading(valuation, start, orders, risk, limits, checks)


def _is_no_trade(rebalance: Rebalance, start: Start) -> bool:
    """Whether the day's portfolio is what is held, so that spare cash too stays as it is."""
    problem = rebalance.problem
    if rebalance.day.status != Status.HELD or problem.position is None or problem.no_trade is None:
        return False
    moved = np.abs(rebalance.solution.weights - problem.no_trade).max() >= 1e-9
    return not (moved or start.position.urgent or problem.position.must_sell)
