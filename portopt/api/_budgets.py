"""A portfolio's risk against its budgets."""

import numpy as np
import pandas as pd

from estimators import Array, Mask
from portopt._vocabulary import Status
from portopt.engine import Rebalance
from portopt.mandate import Constraints, RiskLimit
from portopt.solvers import RiskParity, risk_shares

#: A smaller difference between a share of risk and its budget is rounding.
_GAP = 1e-6


def against_budgets(rebalance: Rebalance) -> pd.DataFrame | None:
    """Return each group's and asset's budget, its share of risk, and the rules behind a gap."""
    problem, weights = rebalance.problem, rebalance.solution.weights
    rules, goal = problem.rules, problem.goal
    if not isinstance(goal.objective, RiskParity):
        return None
    budgets = rules.budgets
    shares = risk_shares(problem.scope.forecast, weights, goal.confidence, budgets)
    causes, rows = _causes(rebalance, weights), []
    members: list[tuple[str, str, Mask | int]]
    members = [("group", x.name, x.members) for x in rules.groups if x.name in rules.risk_budget]
    members += [("asset", name, at) for at, name in enumerate(rules.names) if at != rules.cash]
    for kind, name, at in members:
        budget, share = budgets[at].sum(), shares[at].sum()
        keys = (key for key, touched in causes.items() if touched[at].any())
        rule = ", ".join(keys) if abs(share - budget) > _GAP else ""
        rows.append((name, kind, budget, share, rule))
    return pd.DataFrame(rows, columns=["name", "kind", "budget", "contribution", "rule"])


def _causes(rebalance: Rebalance, weights: Array) -> dict[str, Mask]:
    """Mark the assets on which each binding rule, and each other cause of a gap, acts directly."""
    problem, n = rebalance.problem, len(weights)
    rules, position, cash = problem.rules, problem.position, problem.rules.cash
    binding = {x.rule for x in rebalance.limits if x.binding or x.breached}
    held = rebalance.day.status == Status.HELD
    mean, causes = problem.scope.forecast.mean, {}
    # As long as there is room for cash, a cap on VaR scales all weights alike.
    scaled = cash is not None and weights[cash] < rules.static.upper[cash] - 1e-7
    for rule in (x for x in rules.rules if x.key in binding):
        own = rule.constrain(Constraints.long_only(n), position, mean)
        touched = own.rows[1:].reshape(-1, n).any(axis=0)
        touched |= (own.lower[:n] > 0) & (weights < own.lower[:n] + 1e-7)
        touched |= (own.upper[:n] < 1) & (weights > own.upper[:n] - 1e-7)
        causes[rule.key] = touched | (
            isinstance(rule, RiskLimit) and not (rule.caps_loss and scaled)
        )
    if problem.frozen is not None:
        causes["not traded"] = ~np.isnan(problem.frozen)
    if problem.has_cost_penalty:
        causes["costs"] = np.ones(n, dtype=bool)
    return {"not rebalanced": np.ones(n, dtype=bool)} if held else causes
