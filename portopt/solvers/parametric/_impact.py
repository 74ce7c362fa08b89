"""Parametric problems with market impact, by sequential quadratic programming on DAQP.

Impact is a trade to the power 3/2, whose curvature is infinite at no trade. So each step takes the
secant of its slope, up to the trade that would be best for that asset alone at the present
multipliers. Those same trades give the duality gap, by which the answer is confirmed.
"""

import math
from typing import NamedTuple

import daqp
import numpy as np

from estimators import Array, Index, Mask
from estimators.covariance import CovarianceMatrix, as_matrix, outer
from portopt.mandate import Constraints
from portopt.solvers.parametric._quadratic import EQUALITY

_STEPS, _FEASIBLE, _OPTIMAL = 40, 1e-11, 1e-9
#: Keeps a step's Hessian definite. It damps the step, and does not move the point where steps end.
_RIDGE = 1e-7


class Convex(NamedTuple):
    """``deviation * sqrt(w'Sw) + linear @ x + impact * (the trades' impact) + constant``."""

    linear: Array
    deviation: float = 0.0
    impact: float = 0.0
    constant: float = 0.0

    def row(self, unit: float) -> Array:
        return np.concatenate((self.linear, self[1:])) / unit


def minimise(
    matrix: CovarianceMatrix,
    limits: Constraints,
    start: Array,
    objective: Array,
    rules: list[Array],
    per: Array | None = None,
) -> Array | None:
    """Return the weights with the least ``objective``, or None if they are not confirmed.

    Functions are rows of `Convex`, scaled to about 1, and ``rules`` must not exceed 0. With ``per``
    the objective is divided by it, as long as that gives a negative number.
    """
    held, impact, n = limits.held, limits.impact, limits.assets
    assert held is not None and impact is not None
    rows, ends = limits.one_sided
    linear = np.column_stack((rows, np.zeros((len(ends), 2)), -ends))
    # A row for each function. Its columns are the weights, the trades' sizes, and then the
    # deviation (-3), the impact (-2) and the constant, as in `Convex`.
    table = np.vstack((objective, *rules, linear))
    low, high = limits.lower[:n] - held, limits.upper[:n] - held
    trades = np.minimum(np.maximum(start - held, low), high)
    factors, budget = np.eye(1, len(table))[0], None
    for _ in range(_STEPS):
        weights, sizes = held + trades, np.abs(trades)
        exposure, roots = matrix.product(weights), np.sqrt(sizes)
        deviation = math.sqrt(max(weights.dot(exposure), 0.0) + 1e-20)
        exposure = exposure / deviation
        point = np.concatenate((weights, sizes, (deviation, impact.dot(sizes * roots), 1.0)))
        if per is not None:
            if (risk := per.dot(point)) <= 0:
                return None
            table[0] = objective + max(-objective.dot(point) / risk, 0.0) * per
        values, first = table.dot(point), budget is None
        if first and rules:
            factors[1] = _multiplier(table[:2, :n] + table[:2, -3:-2] * exposure, weights)
        lagrangian = factors.dot(table)
        slopes = lagrangian[:n] + lagrangian[-3] * exposure
        rates, steepness = lagrangian[n:-3], lagrangian[-2] * impact
        slopes += -slopes.dot(weights) if budget is None else budget

        # The trade at which each asset's marginal impact uses up what trading it gains.
        ideal = (np.maximum(np.abs(slopes) - rates, 0.0) / (1.5 * steepness + 1e-100)) ** 2
        ideal = np.minimum(np.maximum(np.copysign(ideal, -slopes), low), high)
        ideal_sizes = np.abs(ideal)
        ideal_roots = np.sqrt(ideal_sizes)
        gap = slopes.dot(trades - ideal) + rates.dot(sizes - ideal_sizes)
        gap += steepness.dot(sizes * roots - ideal_sizes * ideal_roots)
        missing = 1 - weights.sum()
        feasible = abs(missing) <= _FEASIBLE and values[1:].max(initial=0.0) <= _FEASIBLE
        if feasible and gap - factors[1:].dot(values[1:]) <= _OPTIMAL:
            return np.where(weights > 1e-11, weights, 0.0)

        # A trade keeps its side for a step, on which its cost is smooth.
        sides = np.copysign(1.0, np.where(trades, trades, np.where(ideal, ideal, -slopes)))
        curvature = 1.5 * steepness / (roots + ideal_roots * (ideal * sides > 0) + 1e-6) + _RIDGE
        gradients = table[:, :n] + table[:, n:-3] * sides
        gradients += table[:, -3:-1].dot((exposure, 1.5 * impact * roots * sides))
        floor = np.where(sides > 0, np.maximum(low, 0.0), low)
        ceiling = np.where(sides > 0, high, np.minimum(high, 0.0))
        hessian = _Hessian(matrix, lagrangian[-3] / deviation, exposure, curvature)
        step = _Step(hessian, gradients, values, missing, floor - trades, ceiling - trades)
        moving = (ideal != trades) | ((trades > floor) & (trades < ceiling))
        found = step.solve(moving) or step.solve(low < high)
        if found is None and first and rules:  # the guess was too low to pick the right sides
            factors[1] = 4 * factors[1] + 1
            budget = -factors.dot(table[:, :n] + table[:, -3:-2] * exposure).dot(weights)
            continue
        if found is None:
            return None
        change, budget, factors[1:] = found
        trades = trades + change
        for edge in (floor, ceiling):
            np.copyto(trades, edge, where=np.abs(trades - edge) <= 1e-13)
        trades = np.minimum(np.maximum(trades, floor), ceiling)
    return None


def _multiplier(slopes: Array, weights: Array) -> float:
    """Guess a rule's multiplier, by regressing the objective's slopes on its own."""
    objective, rule = slopes - slopes.dot(weights)[:, None]
    return max(-(weights * rule).dot(objective) / ((weights * rule).dot(rule) + 1e-12), 0.0)


class _Hessian(NamedTuple):
    """The Lagrangian's: ``scale * (matrix - outer(exposure)) + diag(curvature)``."""

    matrix: CovarianceMatrix
    scale: float
    exposure: Array
    curvature: Array

    def among(self, at: Index) -> Array:
        block = as_matrix(self.matrix.block(at)[0]).dense()
        block = self.scale * (block - outer(self.exposure[at]))
        block.ravel()[:: len(at) + 1] += self.curvature[at]
        return block


class _Step(NamedTuple):
    """A step's quadratic program: the rules to first order, and how far each weight may move."""

    hessian: _Hessian
    gradients: Array
    values: Array
    missing: float
    lower: Array
    upper: Array

    def solve(self, moving: Mask) -> tuple[Array, float, Array] | None:
        """Return the change of the ``moving`` weights, and the multipliers of budget and rules."""
        at = moving.nonzero()[0]
        if not (count := len(at)):
            return None
        hessian, rows = self.hessian.among(at), self.gradients.take(at, axis=1)
        objective, rows[0] = rows[0].copy(), 1.0  # the budget takes the objective's row
        upper = np.concatenate((self.upper[at], -self.values))
        lower = np.concatenate((self.lower[at], np.full(len(rows), -np.inf)))
        sense = np.zeros(len(upper), dtype=np.intc)
        upper[count], lower[count], sense[count] = self.missing, self.missing, EQUALITY
        x, _, flag, info = daqp.solve(
            hessian, objective, rows, upper, lower, sense, primal_tol=1e-12, cycle_tol=1000
        )
        if flag != 1:
            return None
        change = np.zeros(len(moving))
        change[at] = x
        return change, info["lam"][count], np.maximum(info["lam"][count + 1 :], 0.0)
