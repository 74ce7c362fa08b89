"""Labels one day's figures as an `Allocation`, over the horizon that was asked for."""

from collections.abc import Sequence
from dataclasses import replace

from portopt._events import UNSOLVED, EventKind
from portopt._notes import Note, remarks
from portopt._vocabulary import Origin, Status
from portopt._wording import counted
from portopt.api._plausibility import implausible_return
from portopt.engine import Rebalance, obstacles
from portopt.mandate import show
from portopt.orders import blotter_of
from portopt.results import Allocation
from portopt.risk import FUND_DAYS, NO_RELATIVE_LIMIT, fund_limit, over_horizon
from portopt.solvers import ZERO
from portopt.statement import warnings_of
from portopt.study import Study, Trading


def label_day(
    study: Study, rebalance: Rebalance, horizon: int, notes: Sequence[str] = ()
) -> Allocation:
    day, limits, shares = rebalance.day, rebalance.limits, rebalance.shares
    plan, target, origin = study.plan, day.target, study.plan.strategy.var_from
    risk, optimised = target.risk, plan.objective.optimises
    # The mean that is part of each figure, which grows with the horizon and not with its root.
    gain = risk.expected_return - (day.hurdle if origin == Origin.BENCHMARK else 0.0)
    has_mean = origin != Origin.MEAN
    scaled = {
        "var": over_horizon(risk.var, has_mean * gain, horizon),
        "expected_shortfall": over_horizon(risk.expected_shortfall, has_mean * gain, horizon),
    }
    for name in ("calibrated_var", "calibrated_expected_shortfall"):
        figure = getattr(risk, name)
        scaled[name] = None if figure is None else over_horizon(figure, gain, horizon)
    shares = over_horizon(shares[:, :2], shares[:, 2:] if has_mean else 0.0, horizon)
    events = remarks(*day.events, routine=True)  # the warnings have them too
    context, notes = study.context, [*events, *day.remarks, *notes]
    if origin != Origin.BENCHMARK and any(x is not None and x > 1 for x in scaled.values()):
        shares = shares / [max(scaled["var"], 1.0), max(scaled["expected_shortfall"], 1.0)]
        scaled = {name: x and min(x, 1.0) for name, x in scaled.items()}
        warning = (
            "A risk figure came to over 100%, and is cut to that: a long-only portfolio can lose "
            "no more. Scaling by the square root of time is rough over such a horizon."
        )
        context = replace(context, warnings=(*context.warnings, warning))
    elif horizon > FUND_DAYS:
        notes.append(f"Scaling by the square root of time is rough beyond {FUND_DAYS} days.")
    caps = [rule.name for rule in rebalance.problem.rules.risk_limits if rule.caps_loss]
    if caps and horizon != plan.cap_days:
        capped = " and ".join(dict.fromkeys(caps))
        capped = f"daily {capped}" if plan.cap_days == 1 else f"{capped} over {plan.cap_days} days"
        notes.append(
            f"The cap is on {capped}, though the figures are over {counted(horizon, 'day')}."
        )
    regulated = study.market.daily and origin != Origin.BENCHMARK
    if origin == Origin.BENCHMARK and plan.inputs.reference is not None:
        notes.append(NO_RELATIVE_LIMIT)
    both = (risk.var, has_mean * gain), (risk.calibrated_var, gain)
    excess = target.net_expected_return - day.hurdle
    return Allocation(
        as_of=plan.panel.label(plan.panel.rows - 1),
        model=plan.label,
        confidence=plan.goal.confidence,
        objective=plan.objective.name and str(plan.objective.name),
        expected_return=horizon * risk.expected_return
        - min(horizon * target.daily_cost, target.cost),
        **scaled,
        ratio=excess / risk.var if risk.var > ZERO else None,
        status=str(day.status) if optimised else None,
        bound=day.bound,
        notes=tuple(dict.fromkeys(notes)),
        horizon=horizon,
        risk_free=float(plan.panel.rates[-1]),
        turnover=target.turnover,
        cost=target.cost,
        value=study.value,
        fund_limit=fund_limit(plan.goal.confidence, *both, day.reference_var)
        if regulated
        else None,
        limits=[limit._asdict() for limit in limits],
        context=context,
        _cost_penalty=rebalance.problem.has_cost_penalty,
        _assets=plan.panel.assets,
        _labels=study.labels,
        _weights=target.weights,
        _contributions=shares,
    )


def noted(allocation: Allocation, notes: Sequence[Note]) -> Allocation:
    return replace(allocation, notes=(*allocation.notes, *notes))


def with_trading(
    allocation: Allocation, study: Study, trading: Trading, offset: float
) -> Allocation:
    """Add the orders, and the figures of the portfolio that they lead to."""
    valuation, start, orders, risk, limits, checks = trading
    account, weights = start.account, orders.weights
    gain, horizon = risk.expected_return - offset, allocation.horizon
    calibrated, context = None, allocation.context
    if allocation.calibrated_var is not None and risk.calibrated_var is not None:
        calibrated = over_horizon(risk.calibrated_var, gain, horizon)
    return replace(
        noted(allocation, orders.notes),
        orders=orders.table,
        blotter=blotter_of(orders.table, allocation.as_of, study.market.securities),
        reconciliation=[check._asdict() for check in (*valuation.checks, *checks)],
        cash_left=orders.cash_left,
        value=account.invested,
        stress=allocation.stress and replace(allocation.stress, value=account.invested),
        flow=account.flow,
        after_trading={
            "weights": study.by_asset(weights, "weight"),
            "turnover": orders.turnover,
            "cost": orders.cost,
            "var": over_horizon(risk.var, 0.0 if study.plan.goal.from_mean else gain, horizon),
            "calibrated_var": calibrated,
            "limits": [limit._asdict() for limit in limits],
        },
        context=replace(context, warnings=context.warnings + orders.warnings + warnings_of(checks)),
    )


def alerts(study: Study, rebalance: Rebalance) -> list[str]:
    """Return what calls for a person: each fallback, and each rule that the portfolio breaks."""
    plan, day, limits = study.plan, rebalance.day, rebalance.limits
    found = [str(event) for event in day.events if event.kind != EventKind.CUT]
    for limit in (limit for limit in limits if limit.breached):
        value, bound = show(limit.value, limit.unit), show(limit.limit, limit.unit)
        subject = f"{limit.subject} is" if limit.subject else "it is"
        side = "at least" if limit.side == "min" else "at most"
        found.append(f"Breach of {limit.rule}: {subject} {value}, and should be {side} {bound}.")
    unsolved = any(event.kind in UNSOLVED for event in day.events)
    if plan.objective.optimises and (unsolved or any(limit.breached for limit in limits)):
        found += obstacles(rebalance.problem)
    waiting = day.status == Status.HELD and not day.events and plan.objective.optimises
    if waiting and any(limit.breached for limit in limits):
        remedy = ' With on_breach = "reduce", a VaR over its cap is cut at once.'
        found.append(f"A breach waits for the next rebalance.{'' if plan.reduces else remedy}")
    found += implausible_return(plan, [day._replace(held=day.target)])
    # Orders say this themselves.
    unpriced = ~plan.panel.priced[-1] & (day.target.weights > 0)
    if plan.fund is None and study.value is None and unpriced.any():
        found.append(f"The portfolio holds {plan.panel.named(unpriced)} without a latest price.")
    return found
