"""From a day's target to orders under the day's rules, on paper and for a real account.

Weights here cover all the assets, since what orders leave unsold may lie outside a problem's scope.
"""

from collections.abc import Sequence
from functools import partial

from estimators import Array
from portopt._events import Event, EventKind
from portopt.account import Liquidity
from portopt.engine._problem import Problem, Start
from portopt.inputs import DayInputs
from portopt.mandate import Limit, MaxTurnover, Portfolio, RiskLimit, Rulebook
from portopt.orders import Measure, Orders, make_orders, without_small_orders


def orders_on_paper(problem: Problem, target: Array, events: Sequence[Event]) -> Array:
    """Return the weights that a simulated account reaches, when orders have a least size."""
    assert problem.start is not None
    account, rules = problem.start.account.as_filled(), _rules(problem, problem.start.liquidity)
    measures = _measures(problem, rules)
    return without_small_orders(target, account, rules, measures, _least_turnover(problem, events))


def orders_for(problem: Problem, target: Array, start: Start, events: Sequence[Event]) -> Orders:
    """Return the orders to send for a real account."""
    rules = _rules(problem, start.liquidity)
    if problem.start is None:  # the cap applies once something is held
        rules = rules.without(MaxTurnover)
    measures = _measures(problem, rules)
    return make_orders(target, start.account, rules, measures, _least_turnover(problem, events))


def limits_after(
    problem: Problem,
    weights: Array,
    turnover: float,
    cost: float,
    events: Sequence[Event],
    start: Start | None = None,
) -> list[Limit]:
    """Judge the portfolio that orders from ``start``, by default the problem's own, lead to."""
    adjusted, start, first = problem.adjusted, start or problem.start, problem.start is None
    assert start is not None
    # Risk is measured as the search for the orders measured it.
    before_costs = weights_before_costs(weights, adjusted.day)
    assets, risks = adjusted.covering(before_costs)
    rules = adjusted.rules_for(assets, None if first else start.liquidity)
    gain = float(risks.forecast.mean.dot(assets.narrow(before_costs))) + adjusted.offset
    after = Portfolio(
        assets.narrow(weights),
        None if first else turnover,
        turnover if _gave_way(events) else problem.least_turnover,
        assets.narrow(start.position.weights),
        gain - rules.costs.daily(cost),
    )
    at_risk = Portfolio(assets.narrow(before_costs), risks=risks)
    judged = (rule.judge(at_risk if isinstance(rule, RiskLimit) else after) for rule in rules.rules)
    return [limit for limit in judged if limit is not None]


def weights_before_costs(weights: Array, day: DayInputs) -> Array:
    """Return ``weights`` with all that the others leave of 1 in the cash asset, if there is one."""
    risky = weights * ~day.is_cash
    return risky + day.is_cash * (1 - risky.sum())


def _rules(problem: Problem, liquidity: Liquidity | None) -> Rulebook:
    return problem.adjusted.rules_for(problem.adjusted.day.all_assets, liquidity)


def _measures(problem: Problem, rules: Rulebook) -> dict[str, Measure]:
    """Return each limit on risk as a function of any weights, for the search to keep it by."""
    adjusted, day = problem.adjusted, problem.adjusted.day

    def measured(key: str, weights: Array) -> tuple[float, Array]:
        assets, risks = adjusted.covering(weights := weights_before_costs(weights, day))
        rule = next(rule for rule in day.rules(assets).risk_limits if rule.key == key)
        gradient = assets.widen(rule.gradient(risks, assets.narrow(weights)))
        # What buys an asset comes out of cash.
        return rule.measure(risks).value(assets.narrow(weights)), gradient - gradient.dot(
            day.is_cash
        )

    return {rule.key: partial(measured, rule.key) for rule in rules.risk_limits}


def _gave_way(events: Sequence[Event]) -> bool:
    return any(event.kind == EventKind.GAVE_WAY for event in events)


def _least_turnover(problem: Problem, events: Sequence[Event]) -> float:
    """Where max_turnover gave way to a cap on risk, it also gives what the orders' sizes add."""
    return 2.0 if _gave_way(events) else problem.least_turnover
