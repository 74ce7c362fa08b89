"""Moves holdings that would otherwise stay fixed, where the rules leave no other way."""

from dataclasses import replace

import numpy as np

from portopt._errors import InfeasibleError, NotFoundError
from portopt.engine._decision import Decision
from portopt.engine._limits import limits
from portopt.solvers._problem import Solution

_TRIMMED = "A holding that the model cannot cover is cut, as far as the rules call for."
_WAITING = "The rules can be met only by trading an asset that has no price today, so not yet."
_HALVINGS = 10


def best_with_trimming(decision: Decision) -> tuple[Decision, Solution] | None:
    """Keep as much of those holdings as the rules allow; None if no cut meets the rules."""
    low, high, found = _least_share(decision), 1.0, None
    share = low
    for _ in range(_HALVINGS if low < 1 else 0):
        trial = _trimmed(decision, share)
        try:
            found, low = (trial, _noted(trial.best())), share
        except (InfeasibleError, NotFoundError):
            if found is None:
                return None
            high = share
        share = (low + high) / 2
    return found


def best_once_priced(decision: Decision) -> tuple[Decision, Solution] | None:
    """Return a target that moves the assets which have missed a price or two, as on a holiday.

    That serves better than an error, although orders for those must wait for a price.
    """
    if decision.fixed is None:
        return None
    adjusted = decision.adjusted
    waiting = adjusted.plan.offered[adjusted.row][decision.scope.assets.mask]
    trial = replace(decision, fixed=np.where(waiting, np.nan, decision.fixed), choice=None)
    try:
        found = trial.best()
    except (InfeasibleError, NotFoundError):
        return None
    return trial, replace(found, notes=(*found.notes, _WAITING))


def nearest_with_trimming(decision: Decision) -> tuple[Decision, Solution]:
    """Return the portfolio nearest to the rules, with those holdings cut if that is nearer."""
    options = [(decision, decision.nearest())]
    if (share := _least_share(decision)) < 1:
        trial = _trimmed(decision, share)
        options.append((trial, _noted(trial.nearest())))
    return min(options, key=_distance) if len(options) > 1 else options[0]


def _least_share(decision: Decision) -> float:
    """Return how little of those holdings the turnover cap allows to be kept."""
    if decision.fixed is None or not (weight := decision.fixed[decision.sellable].sum()):
        return 1.0
    cap = decision.rules.max_turnover
    return 0.0 if cap is None else max(1 - cap / (2 * float(weight)), 0.0)


def _trimmed(decision: Decision, share: float) -> Decision:
    assert decision.fixed is not None
    fixed = np.where(decision.sellable, share * decision.fixed, decision.fixed)
    return replace(decision, fixed=fixed, choice=None)


def _noted(solution: Solution) -> Solution:
    return replace(solution, notes=(*solution.notes, _TRIMMED))


def _distance(option: tuple[Decision, Solution]) -> float:
    """Add up the breaches, each as a share of its limit. Rounding must not tip a tie."""
    decision, solution = option
    risk = decision.adjusted.risk(decision.scope.assets.widen(solution.weights), decision.scope)
    breached = [x for x in limits(decision, solution.weights, risk, 0.0) if x.breached]
    return round(sum(abs(x.value - x.limit) / max(abs(x.limit), 0.01) for x in breached), 6)
