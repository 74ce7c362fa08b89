"""Says what is known of an answer's optimality, and tries for a proof if one was asked for."""

from estimators import Array
from portopt._notes import Note, NoteKind, note
from portopt._vocabulary import Status
from portopt.risk import Empirical, Forecast, ScenarioForecast
from portopt.solvers._solver import (
    CONVEX_OBJECTIVES,
    Criterion,
    Solution,
    best_found,
)

UNPROVEN = note(NoteKind.UNPROVEN)


def verdict(criterion: Criterion, weights: Array, optimal: bool, proves: bool) -> Solution:
    """Give a solver's answer its status and bound. A proof may also find better weights."""
    solver, limits, objective, cap = criterion
    seconds, bounded = solver.goal.exact, objective.name not in CONVEX_OBJECTIVES
    if not bounded and (notes := other_sample(solver.forecast)):
        return best_found(weights, *notes)
    if optimal:
        return Solution(weights, Status.OPTIMAL, criterion.measure(weights) if bounded else None)
    # Solvers prove their answers for linear costs only.
    if seconds is None or not proves or limits.impact is not None:
        return best_found(weights, UNPROVEN)
    if (proof := solver.prove(limits, objective.name, cap, weights)) is None:
        return best_found(weights, UNPROVEN, note(NoteKind.NO_PROOF))
    bound = None if proof.bound is None or not bounded else proof.bound - limits.idle_penalty
    if proof.proven:
        return Solution(proof.weights, Status.OPTIMAL, bound)
    why = note(NoteKind.PROOF_TIMED_OUT, seconds)
    if bound is not None and (reached := criterion.measure(proof.weights)):
        why = note(NoteKind.PROOF_GAP, seconds, abs(bound / reached - 1))
    return Solution(proof.weights, Status.BEST_FOUND, bound, (UNPROVEN, why))


def other_sample(forecast: Forecast) -> tuple[Note, ...]:
    """Return a note if the reported figures are not read from the optimised scenarios."""
    if not isinstance(forecast, ScenarioForecast) or len(forecast.mean) == 1:
        return ()
    if not isinstance(forecast.rule, Empirical):
        return (note(NoteKind.OTHER_SAMPLE, "the fitted tail"),)
    return () if forecast.fresh is None else (note(NoteKind.OTHER_SAMPLE, "fresh draws"),)
