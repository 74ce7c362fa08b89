"""From an allocation to orders, and the portfolio that those really lead to."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators._base import Array
from portopt._vocabulary import Status
from portopt.api._labelling import limit_rows
from portopt.api._request import Request
from portopt.api._study import Study
from portopt.engine._adjusted import AdjustedForecast
from portopt.engine._limits import risk_limits
from portopt.mandate._limits import at_most
from portopt.mandate._rulebook import Rulebook
from portopt.orders import AT_LAST_PRICES, Account, Orders, Risk, account_of, make_orders
from portopt.results._allocation import Allocation
from portopt.risk._horizon import over_horizon


def account_for(study: Study, request: Request, drifted: Array | None) -> Account | None:
    """Orders start from the holdings given, else from a book's portfolio, else from cash."""
    if study.account is not None or (drifted is None and not (request.value or request.flow)):
        return study.account
    assets, mandate = study.plan.panel.assets, study.plan.strategy.mandate
    return account_of(
        pd.Series(0.0 if drifted is None else drifted, assets),
        study.market,
        value=request.value,
        flow=request.flow,
        cash_buffer=0.0 if mandate is None else mandate.cash_buffer,
    )


def orders_for(
    allocation: Allocation, study: Study, adjusted: AdjustedForecast, account: Account
) -> Orders:
    plan, shown = study.plan, study.plan.shown
    account = replace(
        account,
        assets=account.assets[shown],
        weights=account.weights[shown],
        units=account.units[shown],
        stale=account.stale[shown],
    )
    target, held = allocation._weights, account.weights
    flowing = account.flow or (plan.holdings is not None and plan.holdings.flowing)
    still = allocation.status == Status.HELD and held.any() and not flowing
    if still and np.abs(target - held / held.sum()).max() < 1e-9:
        target = held  # spare cash stays as it is
    return make_orders(
        pd.Series(target, allocation._assets),
        account,
        study.market,
        plan.strategy.mandate,
        risks=_risks(adjusted),
        max_turnover=_turnover_cap(allocation),
    )


def _turnover_cap(allocation: Allocation) -> float | None:
    """The cap applies once something is held, and a forced sale can have raised it."""
    return next((x["limit"] for x in allocation.limits if x["rule"] == "max_turnover"), None)


def _risks(adjusted: AdjustedForecast) -> list[Risk]:
    plan = adjusted.plan

    def over_shown(
        figure: Callable[[Array], float], slopes: Callable[[Array], Array]
    ) -> Callable[[Array], tuple[float, Array]]:
        def risk(shown: Array) -> tuple[float, Array]:
            weights = np.pad(shown, (0, len(plan.panel.assets) - len(shown)))
            return figure(weights), slopes(weights)[plan.shown]

        return risk

    risks = []
    if (cap := plan.goal.max_var) is not None:
        risks.append(("max_var", cap, over_shown(lambda x: adjusted.risk(x).var, adjusted.slopes)))
    if (cap := plan.calibrated_cap) is not None:
        calibrated = over_shown(adjusted.capped_var, adjusted.capped_var_slopes)
        risks.append(("max_calibrated_var", cap, calibrated))
    return risks


def with_orders(
    allocation: Allocation,
    study: Study,
    adjusted: AdjustedForecast,
    account: Account,
    orders: Orders,
) -> Allocation:
    plan, context = study.plan, allocation.context
    weights = orders.weights.reindex(plan.panel.assets, fill_value=0.0).to_numpy()
    scope = adjusted.covering(weights)
    risk = adjusted.risk(weights, scope)
    limits = Rulebook.compile(plan.strategy.mandate, scope.assets.names).limits(
        scope.assets.narrow(weights)
    )
    if (cap := _turnover_cap(allocation)) is not None:
        limits.append(at_most("max_turnover", cap, orders.turnover))
    limits += risk_limits(adjusted, risk, orders.cost / plan.rules.holding_days)
    gain, horizon = risk.expected_return - adjusted.offset, allocation.horizon
    calibrated = None
    if allocation.calibrated_var is not None and risk.calibrated_var is not None:
        calibrated = over_horizon(risk.calibrated_var, gain, horizon)
    return replace(
        allocation,
        orders=orders.table,
        cash_left=orders.cash_left,
        value=account.invested,
        stress=allocation.stress and replace(allocation.stress, value=account.invested),
        flow=account.flow,
        after_trading={
            "weights": study.by_asset(weights, "weight"),
            "turnover": orders.turnover,
            "cost": orders.cost,
            "var": over_horizon(risk.var, 0.0 if plan.goal.from_mean else gain, horizon),
            "calibrated_var": calibrated,
            "limits": limit_rows(limits),
        },
        notes=allocation.notes + orders.notes,
        context=replace(context, warnings=context.warnings + orders.warnings),
        _routine=(*allocation._routine, AT_LAST_PRICES),
    )
