"""From a day's rebalance to its orders, and the portfolio that those really lead to."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators import Array
from portopt._events import EventKind
from portopt._vocabulary import Status
from portopt.account import Position
from portopt.data import Holdings
from portopt.engine import BENCHMARK_COLUMN, Rebalance, Risk
from portopt.inputs import Subset
from portopt.mandate import Limit, MaxCalibratedVar, MaxTurnover, MaxVar
from portopt.orders import Measure, Orders, check_orders, check_rules, make_orders, with_quotes
from portopt.risk import over_horizon
from portopt.statement import Check, position_of
from portopt.study._study import Study


class Trading(NamedTuple):
    """The ``position`` before the ``orders``, and the portfolio after, over the panel's assets."""

    position: Position
    orders: Orders
    weights: Array
    risk: Risk
    limits: list[Limit]
    checks: tuple[Check, ...]


def trading_for(rebalance: Rebalance, study: Study) -> Trading | None:
    """Orders start from the holdings given, else from a book's portfolio, else from cash."""
    problem, adjusted, value, flow = rebalance.problem, rebalance.adjusted, study.value, study.flow
    plan, position = adjusted.plan, adjusted.position
    is_cash = plan.panel.is_cash
    if plan.position is None and (position is not None or value or flow):
        buffer = getattr(plan.strategy.mandate, "cash_buffer", 0.0)
        shares = pd.Series(0.0 if position is None else position.weights, plan.panel.assets)
        held = Holdings("weights", shares[~is_cash] * (1 - buffer))
        position = position_of(held, study.market, value, flow, buffer)
        position = position.with_cash(is_cash) if is_cash.any() else position
    if position is None:
        return None
    position = plan.sized(position, adjusted.row)
    shown = Subset(plan.panel, (np.array(plan.panel.assets) != BENCHMARK_COLUMN) & ~is_cash)
    rules = adjusted.rules_for(shown)
    if problem.position is None:  # the cap applies once something is held
        rules = rules.without(MaxTurnover)
    own = position.without_cash().among(shown.mask, plan.rules.costs)

    def whole(weights: Array, cost: float = 0.0) -> Array:
        """Cash gets no order: it is what the orders leave."""
        return shown.widen(weights) + is_cash * max(1 - weights.sum() - cost, 0.0)

    def measure(
        figure: Callable[[Array], float], slopes: Callable[[Array], Array], has_mean: bool = True
    ) -> Measure:
        def at(weights: Array) -> tuple[float, Array]:
            assets, forecast = adjusted.covering(weights := whole(weights))
            mean = has_mean * assets.widen(forecast.mean)
            gradient = over_horizon(slopes(weights), mean, plan.cap_days)
            value = over_horizon(figure(weights), float(mean.dot(weights)), plan.cap_days)
            return value, shown.narrow(gradient) - gradient.dot(is_cash)

        return at

    risks = {
        MaxVar.key: measure(
            lambda weights: adjusted.risk(weights).var, adjusted.slopes, not plan.goal.from_mean
        ),
        MaxCalibratedVar.key: measure(adjusted.capped_var, adjusted.capped_var_slopes),
    }
    target = position.weights if _is_no_trade(rebalance, position) else rebalance.day.weights
    # Where max_turnover gave way, it also gives what rounding to lots adds.
    gave_way = any(event.kind == EventKind.GAVE_WAY for event in rebalance.day.events)
    least = 2.0 if gave_way else problem.least_turnover
    orders = make_orders(shown.narrow(target), own, rules, risks, least)

    weights = whole(orders.weights, orders.cost)
    scope = adjusted.covering(weights)
    risk = adjusted.risk(whole(orders.weights), scope)  # before costs, as the search measures it
    # What the orders leave unsold may lie outside the assets that the day chose from.
    before = problem.position and position.among(scope.assets.mask, plan.rules.costs)
    traded = replace(problem, scope=scope, position=before)
    after = traded.portfolio(scope.assets.narrow(weights), risk, orders.turnover, orders.cost)
    after = after._replace(
        least_turnover=orders.turnover if gave_way else problem.least_turnover,
        held=scope.assets.narrow(position.weights),
    )
    limits = adjusted.rules_for(scope.assets).limits(after)
    announced = {*orders.broken, *(limit.rule for limit in rebalance.limits if limit.breached)}
    assert position.valuation is not None
    orders = with_quotes(orders, position.valuation, study.market)
    checks = *check_orders(orders.table, own), *check_rules(limits, announced)
    return Trading(position, orders, weights, risk, limits, checks)


def _is_no_trade(rebalance: Rebalance, position: Position) -> bool:
    """Whether the day's portfolio is what is held, so that spare cash too stays as it is."""
    problem = rebalance.problem
    if rebalance.day.status != Status.HELD or problem.position is None or problem.no_trade is None:
        return False
    moved = np.abs(rebalance.solution.weights - problem.no_trade).max() >= 1e-9
    return not (moved or position.flowing or problem.position.must_sell)
