"""What each binding rule costs in the objective."""

from collections.abc import Collection, Sequence

from portopt._vocabulary import Status
from portopt.mandate import Kind, Rule
from portopt.solvers._objectives import MinShortfall, SolverObjective
from portopt.solvers._optimiser import Optimiser
from portopt.solvers._solver import Solution

#: So few rules are simply loosened one by one.
_FEW = 4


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
    reached = optimiser.measure(solution.weights, objective)

    def gain(rules: Sequence[Rule]) -> float | None:
        """Return what it gains to loosen these together; None if that is not proven."""
        loosened = {id(rule): rule.loosened() for rule in rules}
        changed = rulebook.only(loosened.get(id(rule), rule) for rule in rulebook.rules)
        found = Optimiser(solver, changed, optimiser.position).solve()
        if found.status != Status.OPTIMAL:
            return None
        gained = sign * (optimiser.measure(found.weights, objective) - reached)
        return gained if gained > 1e-12 * abs(reached) else 0.0

    def prices(rules: Sequence[Rule]) -> dict[str, float]:
        if len(rules) <= _FEW:
            gains = ((rule, gain([rule])) for rule in rules)
            return {rule.key: x / rule.step for rule, x in gains if x is not None}
        # No more rules have a price than there are assets. Those that gain nothing together gain
        # nothing alone, so halving finds the few among thousands.
        if gain(rules) == 0:
            return {rule.key: 0.0 for rule in rules}
        return prices(rules[: len(rules) // 2]) | prices(rules[len(rules) // 2 :])

    priced = (Kind.LINEAR, Kind.VAR, Kind.CONIC)
    return prices([rule for rule in rulebook.rules if rule.key in keys and rule.kind in priced])
