"""What a second run on a stored day has to notice: what has changed since the first."""

from dataclasses import replace

import numpy as np

from portopt._errors import InputError
from portopt.book._expected import Expected
from portopt.book._records import Contents, Entry
from portopt.book._revisions import Revisions
from portopt.engine import Rebalance
from portopt.mandate import MaxTurnover, Portfolio, restrictions
from portopt.study import Study, Trading

#: Holdings that differ by small change move the turnover by less than this.
_SMALL_CHANGE = 1e-4


def flows_shown(stored: Contents, study: Study) -> list[float]:
    """Return the flows of earlier runs on this day that the holdings now show."""
    panel = study.plan.panel
    as_of = panel.label(panel.rows - 1)
    today = [entry for entry in stored.entries if entry.as_of == as_of]
    expected = Expected.after(today, study)
    return expected.flows_shown() if expected else []


def with_corrected_rate(revised: Revisions, last: Entry, study: Study) -> Revisions:
    """A dated series of rates is data too, unlike a constant one, which is a setting."""
    panel = study.plan.panel
    same_day = last.as_of == panel.label(panel.rows - 1)
    if same_day and np.ptp(panel.rates) and abs(panel.rates[-1] - last.risk_free) > 1e-12:
        return replace(revised, changes=(*revised.changes, "The day's risk-free rate changed."))
    return revised


def has_other_holdings(study: Study, entry: Entry) -> bool:
    """Whether today's holdings are not those from which the stored portfolio was chosen."""
    if (fund := study.plan.fund) is None:
        return False
    if entry.detail is None or entry.detail.held is None:
        return True
    then = entry.over(study.plan.panel.assets, entry.detail.held)
    return bool(np.abs(fund.weights - then).sum() >= 1e-9)


def check_other_holdings(rebalance: Rebalance, as_of: str) -> str:
    """Return a warning, or refuse orders that would break the turnover cap."""
    problem = rebalance.problem
    turnover = problem.order_for(rebalance.day.target.weights).turnover
    finding = (
        f"The portfolio of {as_of} is already stored, and was chosen from other holdings. "
        f"Reaching it from these turns over {turnover:.1%}"
    )
    if (rule := problem.rules.rule(MaxTurnover)) is not None:
        cap = rule.applied(problem.least_turnover).limit
        if turnover > cap + _SMALL_CHANGE:
            raise InputError(
                f"{finding}, above the cap of {cap:.1%}. To choose it from these, add --restate."
            )
    return f"{finding}. To choose it from these, add --restate."


def refuse_restricted(trading: Trading, stored: Study, today: Study) -> None:
    """A name that is listed during the day must not be traded, though other changes can wait."""
    if (mandate := today.plan.strategy.mandate) is None:
        return
    after = Portfolio(trading.orders.weights, held=trading.start.account.weights)
    for rule in restrictions(mandate.no_buy, mandate.no_sell, stored.plan.panel.assets):
        if (limit := rule.judge(after)) is not None and limit.breached:
            raise InputError(
                f"No orders were made. The stored portfolio would have {limit.subject}, which "
                f"{rule.key} now forbids. To choose it again under today's mandate, add --restate."
            )
