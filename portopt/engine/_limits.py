"""How a portfolio stands against each of a plan's rules. Weights cover a decision's assets."""

from estimators._base import Array
from portopt.engine._adjusted import AdjustedForecast
from portopt.engine._day import Day, Risk
from portopt.engine._decision import Decision
from portopt.engine._ledger import traded
from portopt.mandate._limits import Limit, at_least, at_most
from portopt.solvers._problem import Solution

#: A search stops within this share of the cap on calibrated VaR.
_AT_THE_CAP = 0.01


def limits(decision: Decision, weights: Array, risk: Risk, daily_cost: float) -> list[Limit]:
    return [*decision.rules.limits(weights), *_of_the_day(decision, weights, risk, daily_cost)]


def priced_limits(decision: Decision, day: Day) -> list[Limit]:
    """Return the day's limits, each with its shadow price where the solver knows that."""
    weights = decision.scope.assets.narrow(day.weights)
    found = limits(decision, weights, day.risk, day.daily_cost)
    if decision.choice is None or not any(limit.binding for limit in found):
        return found
    prices = decision.choice.shadow_prices(Solution(weights, day.status, day.bound))
    return [x._replace(shadow_price=prices.get(x.rule)) if x.binding else x for x in found]


def breaches(decision: Decision, weights: Array, risk: Risk, daily_cost: float) -> tuple[str, ...]:
    """Return the keys of the ``limits`` that are breached, at less cost."""
    others = _of_the_day(decision, weights, risk, daily_cost)
    return (*decision.rules.breached(weights), *(x.rule for x in others if x.breached))


def _of_the_day(decision: Decision, weights: Array, risk: Risk, daily_cost: float) -> list[Limit]:
    """Judge the rules that depend on the forecast, the holdings or the assets on offer."""
    plan, rules, found = decision.adjusted.plan, decision.rules, []
    if rules.waived and (mandate := plan.strategy.mandate) is not None:
        found += [
            at_least(f"assets.{name}.min", own.min, 0.0, name)
            for name, own in mandate.assets.items()
            if own.min and name not in rules.names
        ]
    if (held := decision.held) is not None and rules.max_turnover is not None:
        if plan.given is None:
            found += filter(None, [rules.turnover(weights, held, decision.sold, decision.fixed)])
        else:  # what they leave out is sold by choice, and has no exemption
            turnover = traded(plan, decision.scope.assets.widen(weights), decision.adjusted.held)[0]
            found.append(at_most("max_turnover", rules.max_turnover, turnover))
    return found + risk_limits(decision.adjusted, risk, daily_cost)


def risk_limits(adjusted: AdjustedForecast, risk: Risk, daily_cost: float) -> list[Limit]:
    """Judge a portfolio by the caps on VaR and the floor on expected return."""
    plan, found = adjusted.plan, []
    if (cap := plan.goal.max_var) is not None:
        found.append(at_most("max_var", cap, risk.var, close=1e-4 * abs(cap)))
    if (cap := plan.calibrated_cap) is not None:
        value = adjusted.multiple * risk.volatility
        found.append(at_most("max_calibrated_var", cap, value, close=_AT_THE_CAP * abs(cap)))
    if (floor := plan.goal.min_return) is not None:
        found.append(at_least("min_return", floor, risk.expected_return - daily_cost, close=1e-9))
    return found
