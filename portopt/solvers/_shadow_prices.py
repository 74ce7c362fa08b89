"""What each binding rule costs in the objective."""

from collections.abc import Collection

from portopt._vocabulary import ObjectiveName, Status
from portopt.mandate import Kind
from portopt.solvers._optimiser import Optimiser
from portopt.solvers._solver import RISKS, Solution


def shadow_prices(choice: Optimiser, solution: Solution, keys: Collection[str]) -> dict[str, float]:
    """Loosen each rule of ``keys`` by a hair, solve again, and return the gain for each unit.

    Where rules overlap, a solver's multipliers are not unique and can promise a gain that
    loosening one rule would not bring. A second solve gives the true slope. It needs a solver
    that is exact, so the result is empty for a search, and for objectives that report no figure.
    """
    solver, objective, rulebook = choice.solver, choice.goal.objective, choice.rulebook
    exact = solver.convex_set and (solver.convex or objective == ObjectiveName.MIN_CVAR)
    # A point of the frontier moves with the rules, so its VaR is no measure of a gain.
    moves = choice.goal.point is not None
    unreported = moves or objective in (ObjectiveName.MAX_OMEGA, ObjectiveName.RISK_PARITY)
    if solution.status != Status.OPTIMAL or not exact or unreported:
        return {}
    sign = -1.0 if objective in RISKS else 1.0
    reached, prices = choice.measure(solution.weights, objective), {}
    for rule in rulebook.rules:
        if rule.key in keys and rule.kind in (Kind.LINEAR, Kind.VAR):
            found = Optimiser(solver, rulebook.with_rule(rule.loosened()), choice.position).solve()
            if found.status == Status.OPTIMAL:
                gain = sign * (choice.measure(found.weights, objective) - reached)
                prices[rule.key] = gain / rule.step if gain > 1e-12 * abs(reached) else 0.0
    return prices
