"""Moves holdings that would otherwise stay frozen, where the rules leave no other way."""

import numpy as np

from portopt._errors import InfeasibleError, NotFoundError
from portopt._notes import NoteKind
from portopt.engine._problem import Answer, Problem
from portopt.mandate import MaxTurnover

_HALVINGS = 10


def best_with_trimming(problem: Problem) -> Answer | None:
    """Keep as much of those holdings as the rules allow; None if no cut meets the rules."""
    low, high, found = _least_share(problem), 1.0, None
    share = low
    for _ in range(_HALVINGS if low < 1 else 0):
        try:
            found, low = _trimmed(problem, share).best().noted(NoteKind.TRIMMED), share
        except (InfeasibleError, NotFoundError):
            if found is None:
                return None
            high = share
        share = (low + high) / 2
    return found


def best_once_priced(problem: Problem) -> Answer | None:
    """Return a target that moves the assets which have missed a price or two, as on a holiday.

    That serves better than an error, although orders for those must wait for a price.
    """
    if problem.frozen is None:
        return None
    waiting = problem.scope.assets.narrow(problem.adjusted.day.offered)
    trial = problem.with_frozen(np.where(waiting, np.nan, problem.frozen))
    try:
        return trial.best().noted(NoteKind.WAITING)
    except (InfeasibleError, NotFoundError):
        return None


def nearest_with_trimming(problem: Problem) -> Answer:
    """Return the portfolio nearest to the rules, with those holdings cut if that is nearer."""
    found = problem.nearest()
    if (share := _least_share(problem)) == 1:
        return found
    return min(found, _trimmed(problem, share).nearest().noted(NoteKind.TRIMMED), key=_distance)


def _least_share(problem: Problem) -> float:
    """Return how little of those holdings the turnover cap allows to be kept."""
    if problem.frozen is None or not (weight := problem.frozen[problem.trimmable].sum()):
        return 1.0
    cap = problem.rules.limit(MaxTurnover)
    return 0.0 if cap is None else max(1 - cap / (2 * float(weight)), 0.0)


def _trimmed(problem: Problem, share: float) -> Problem:
    assert problem.frozen is not None
    return problem.with_frozen(np.where(problem.trimmable, share * problem.frozen, problem.frozen))


def _distance(answer: Answer) -> float:
    """Add up the breaches, each as a share of its limit. Rounding must not tip a tie."""
    problem, weights = answer.problem, answer.solution.weights
    limits = problem.rules.limits(problem.portfolio(weights))
    depths = (abs(x.value - x.limit) / max(abs(x.limit), 0.01) for x in limits if x.breached)
    return round(sum(depths), 6)
