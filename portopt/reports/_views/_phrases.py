"""How a portfolio's aim, risk and return are put into words."""

from collections.abc import Mapping

from portopt._vocabulary import FRONTIER_POINT, ObjectiveName, Origin, Status
from portopt._wording import counted
from portopt.reports import _derived as derived
from portopt.reports import _format as f
from portopt.reports._document import Card
from portopt.results import Allocation

_GOALS: Mapping[str | None, str] = {
    ObjectiveName.MAX_RATIO: "the highest excess return per unit of VaR",
    ObjectiveName.MIN_VAR: "the least VaR",
    ObjectiveName.MAX_RETURN: "the highest expected return under the cap on risk",
    ObjectiveName.MIN_CVAR: "the least expected shortfall",
    ObjectiveName.MAX_OMEGA: "the highest Omega ratio",
    ObjectiveName.RISK_PARITY: "risk contributions as near to their budgets as the rules allow",
}


def hurdle(portfolio: Allocation) -> str:
    return (
        "the benchmark" if derived.origin(portfolio) == Origin.BENCHMARK else "the risk-free rate"
    )


def name_of_var(portfolio: Allocation) -> str:
    relative = "Relative" if derived.origin(portfolio) == Origin.BENCHMARK else "Model"
    return f"{relative} VaR, {f.level(portfolio.confidence)}"


def aim(portfolio: Allocation) -> str | None:
    """Return the objective that was solved, which may be the fallback of the one asked for."""
    return (
        ObjectiveName.MIN_VAR
        if portfolio.status == Status.NO_EXCESS_RETURN
        else portfolio.objective
    )


def weighs_costs(portfolio: Allocation) -> bool:
    """Tell whether risk was minimised with a cost penalty, and so is not the least possible."""
    risks = ObjectiveName.MIN_VAR, ObjectiveName.MIN_CVAR, ObjectiveName.RISK_PARITY, FRONTIER_POINT
    return portfolio._cost_penalty and aim(portfolio) in risks


def goal(portfolio: Allocation) -> str:
    costs = ", allowing for the cost of trading" if weighs_costs(portfolio) else ""
    if portfolio.objective == FRONTIER_POINT:
        share = f.percent(derived.option(portfolio, "frontier_point"), 0)
        return f"the least VaR at {share} of the way up the frontier{costs}"
    return _GOALS[aim(portfolio)] + costs


def span(portfolio: Allocation) -> str:
    return counted(portfolio.horizon, f.period(portfolio.context))


def amount(portfolio: Allocation, fraction: float) -> str:
    if portfolio.value is None:
        return f.percent(fraction)
    return f"{f.percent(fraction)} ({f.money(fraction * portfolio.value, portfolio.value)})"


def outside_buffer(portfolio: Allocation) -> str:
    """Say what the weights are shares of, where that is not the whole fund."""
    mandate = derived.option(portfolio, "mandate") or {}
    if portfolio.value is None or not mandate.get("cash_buffer"):
        return ""
    invested = f.money(portfolio.value, portfolio.value)
    return f"Weights and VaR are shares of the {invested} outside the cash buffer."


def expected_return(portfolio: Allocation) -> str:
    costs = "After costs, the" if portfolio.cost else "The"
    return (
        f"{costs} expected return is {f.percent(portfolio.expected_return)} over "
        f"{span(portfolio)}, or {f.percent(derived.yearly_return(portfolio), 1)} a year."
    )


def return_card(portfolio: Allocation) -> Card:
    detail = f"a year; {f.percent(portfolio.expected_return)} over {span(portfolio)}"
    label = "Expected net return" if portfolio.cost else "Expected return"
    return Card(label, f.percent(derived.yearly_return(portfolio), 1), detail)


def fund_verdicts(result: Allocation) -> list[tuple[str, str, bool, str]]:
    """Return each VaR's name and 20-day figure, whether it is within the limit, and the limit."""
    if (fund := result.fund_limit) is None:
        return []
    limit = f"the fund limit of {f.percent(fund['limit'])}"
    if fund["relative"]:
        limit += ", from twice the reference's daily VaR"
    else:
        limit += " (UCITS)" if result.confidence == 0.99 else ", the UCITS limit rescaled from 99%"
    return [
        (name, f.percent(fund[f"{prefix}var_20_day"]), fund[f"{prefix}within"], limit)
        for prefix, name in (("", "model"), ("calibrated_", "calibrated"))
        if fund[f"{prefix}within"] is not None
    ]
