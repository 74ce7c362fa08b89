"""Linear constraints as cvxpy states them, and conic programs on Clarabel."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from estimators import Array
from portopt.mandate import Constraints


def feasible_set(x: cp.Variable, limits: Constraints, total: Any = 1.0) -> list[cp.Constraint]:
    """Require that x, which is not negative, is ``total`` times one that keeps ``limits``."""
    n, (rows, ends) = limits.assets, limits.one_sided
    weights, lower, upper = x[:n], limits.lower[:n], limits.upper[:n]
    rules = [cp.sum(weights) == total]
    if lower.any():
        rules.append(weights[lower > 0] >= total * lower[lower > 0])
    if upper.min() < 1:
        rules.append(weights[upper < 1] <= total * upper[upper < 1])
    if len(ends):
        rules.append(rows @ x <= total * ends)
    if limits.held is not None:
        change = weights - total * limits.held
        rules += [change <= x[n:], -change <= x[n:]]
    return rules


def solved(problem: cp.Problem, x: cp.Variable, finest: float = 1e-11) -> Array | None:
    """Return x at the optimum, or None. The problem's status then says whether it is infeasible."""
    for tolerance in (each for each in (1e-11, 1e-9, 1e-7) if each >= finest):
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                problem.solve(
                    cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance
                )
        except cp.SolverError:
            continue
        if problem.status == cp.INFEASIBLE:
            break
        if problem.status == cp.OPTIMAL and x.value is not None:
            # An interior-point method leaves dust on the assets that it does not hold.
            return np.where(x.value > 1e-8 * x.value.max(), x.value, 0.0)
    return None
