"""What each binding rule costs in the objective."""

from collections.abc import Collection

from portopt._vocabulary import Status
from portopt.mandate import Kind
from portopt.solvers._objectives import MinShortfall, SolverObjective
from portopt.solvers._optimiser import Optimiser
from portopt.solvers._solver import Solution


def shadow_prices(
    optimiser: Optimiser, solution: Solution, keys: Collection[str]
) -> dict[str, float]:
    """Loosen each rule of ``keys`` by a hair, solve again, and return the gain for each unit.

    Where rules overlap, a solver's multipliers are not unique and can promise a gain that
    loosening one rule would not bring. A second solve gives the true slope. It needs a solver
    that is exact, so the result is empty for a search, and for objectives that report no figure.
    """
    solver, objective, rulebook = optimiser.solver, optimiser.goal.objective, optimiser.rulebook
    if not (isinstance(objective, SolverObjective) and objective.prices_rules):
        return {}
    exact = solver.convex_set and (solver.convex or isinstance(objective, MinShortfall))
    if solution.status != Status.OPTIMAL or not exact:
        return {}
    sign = -1.0 if objective.minimises_risk else 1.0
    reached, prices = optimiser.measure(solution.weights, objective), {}
    for rule in rulebook.rules:
        if rule.key in keys and rule.kind in (Kind.LINEAR, Kind.VAR, Kind.CONIC):
            found = Optimiser(
                solver, rulebook.with_rule(rule.loosened()), optimiser.position
            ).solve()
            if found.status == Status.OPTIMAL:
                gain = sign * (optimiser.measure(found.weights, objective) - reached)
                prices[rule.key] = gain / rule.step if gain > 1e-12 * abs(reached) else 0.0
    return prices
