"""A proximal bundle method for a VaR that is smooth between its kinks.

Each portfolio tried leaves a cut: the plane that touches VaR there. The next one minimises the
highest cut plus the distance from the best portfolio so far. Cuts from both sides of a kink steer
along it, where a line search would stall, and distance is measured by the covariance, which is
close to VaR's own curvature.

A VaR may be valid in part of the feasible set only. Each step then keeps to the tangent plane of
that region's boundary, and is corrected where the boundary curves away from it.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import daqp
import numpy as np

from estimators import Array, FitError, Index
from estimators.tails import Measure
from portopt._vocabulary import ObjectiveName
from portopt.mandate import Constraints
from portopt.solvers.parametric._quadratic import EQUALITY

_MOVING = 40  # assets whose weights one descent may change, unless more are held
_CUTS = 30  # how many are remembered
#: VaR can fall as a tail's shape rises to 1, where it has no fit. A descent stops short of that
#: edge, or rounding could put its answer beyond it.
_HEAVIEST = 0.99
#: Steps aim at this slack inside VaR's region, and are taken if they have the smaller one, which
#: rounding cannot use up.
_AIMED_SLACK, _LEAST_SLACK = 1e-4, 1e-6
_CORRECTIONS, _ENTERING_STEPS = 3, 30


class Point(NamedTuple):
    """``value`` is what is minimised; it is infinite outside VaR's region, and for a ratio with no
    excess return."""

    weights: Array
    var: float
    slope: Array
    value: float
    xi: float
    slack: float = np.inf
    slack_slope: Array | None = None

    @property
    def outside(self) -> bool:
        return self.slack < _LEAST_SLACK

    def rank(self) -> float:
        return self.value


class Descent:
    """One objective for ``var``, which gives VaR and its gradient and is positively homogeneous.

    ``excess`` is the excess return of each variable in x. A ``cap`` on VaR comes with ``safe``,
    a feasible portfolio under it. ``slack`` is positive where VaR is valid, and gives its gradient.
    """

    def __init__(
        self,
        var: Callable[[Array], Measure],
        covariance: Array,
        objective: ObjectiveName,
        limits: Constraints,
        excess: Array,
        cap: float | None,
        safe: Array | None,
        slack: Callable[[Array], tuple[float, Array]] | None = None,
    ) -> None:
        self._slack = slack
        self._var, self._covariance, self._objective = var, covariance, objective
        self._limits, self._excess, self._cap = limits, excess, np.inf if cap is None else cap
        self._safe = None if safe is None else self.point(safe)

    def point(self, weights: Array) -> Point:
        (var, slope, xi), x = self._var(weights), self._limits.lift(weights)
        excess = self._excess.dot(x)
        if self._objective == ObjectiveName.MIN_VAR:
            value = var + self._limits.cost_penalty.dot(x)
        elif self._objective == ObjectiveName.MAX_RETURN:
            value = -excess
        else:
            value = var / excess if excess > 0 else np.inf
        if self._slack is None:
            return Point(weights, var, slope, value, xi)
        point = Point(weights, var, slope, value, xi, *self._slack(weights))
        return point._replace(value=np.inf) if point.outside else point

    def enter(self, point: Point) -> Point:
        """Move into VaR's region by damped Newton steps; the answer may still be outside it."""
        if point.slack_slope is None or not point.outside:
            return point
        free, share = np.zeros(len(self._excess)), 1.0
        # The assets that may move are those that add most slack.
        program = _Step(
            self._covariance, self._limits, point._replace(slope=-point.slack_slope), free
        )
        for _ in range(_ENTERING_STEPS):
            rise = share * (_AIMED_SLACK - point.slack)
            found = program.solve(point, point.slope[None], free, 0.0, np.inf, 1.0, rise)
            trial = point if found is None else self.point(found[0])
            if trial.slack > point.slack:
                point, share = trial, min(2 * share, 1.0)
            else:
                share /= 4
            if not point.outside or share < 1e-3:
                break
        return point

    def under_cap(self, point: Point) -> Point:
        """Move towards the safe portfolio until VaR meets the cap; once, if VaR is convex."""
        safe = self._safe
        for overshoot in (1.0, 1.5, 3.0):
            if safe is None or point.var <= self._cap + 1e-14:
                return point
            if safe.var >= self._cap:
                break
            share = min(overshoot * (point.var - self._cap) / (point.var - safe.var), 1.0)
            point = self.point(point.weights + share * (safe.weights - point.weights))
        return point if point.var <= self._cap + 1e-14 or safe is None else safe

    def run(self, best: Point, steps: int, tolerance: float, reach: float = 1.0) -> Point:
        """Descend until the cuts promise less than ``tolerance``, in the portfolio's deviations."""
        program = _Step(self._covariance, self._limits, best, self._cost(best, 1.0)[0])
        cuts = [best.slope]
        for _ in range(steps):
            if self._objective == ObjectiveName.MAX_RATIO and best.var <= 0:
                break  # the ratio is unbounded
            cost, var_cost, unit = self._cost(best, program.unit)
            planes = np.array(cuts[-_CUTS:])
            step = partial(program.solve, best, planes, cost, var_cost, self._cap, reach)
            found = step(min(_AIMED_SLACK - best.slack, 0.0))
            if found is not None and found[1] < tolerance:
                break
            trial = None
            if found is not None:
                with suppress(FitError):
                    trial = self.under_cap(tried := self._corrected(best, found[0], step))
            if not (found and trial) or trial.outside or trial.xi > max(_HEAVIEST, best.xi):
                reach /= 5
                continue
            cuts.append(tried.slope)
            if trial.value >= best.value:
                reach *= 0.7
                continue
            if best.value - trial.value > 0.5 * found[1] * unit:
                reach = min(2 * reach, 1e3)
            best = trial
        return best

    def _corrected(
        self, centre: Point, weights: Array, step: Callable[[float], tuple[Array, float] | None]
    ) -> Point:
        """If a step left VaR's region, take it again with the slack that it lacked added."""
        tried = self.point(weights)
        for _ in range(_CORRECTIONS):
            if centre.slack_slope is None or not tried.outside:
                break
            planned = float(centre.slack_slope.dot(tried.weights - centre.weights))
            if (found := step(planned + _AIMED_SLACK - tried.slack)) is None:
                break
            tried = self.point(found[0])
        return tried

    def _cost(self, at: Point, deviation: float) -> tuple[Array, float, float]:
        """Return the value near ``at`` as ``unit * (cost @ x + var_cost * VaR / deviation)``."""
        if self._objective == ObjectiveName.MIN_VAR:
            return self._limits.cost_penalty / deviation, 1.0, deviation
        if self._objective == ObjectiveName.MAX_RATIO:
            excess = self._excess.dot(self._limits.lift(at.weights))
            return self._excess * (-at.value / deviation), 1.0, deviation / excess
        # Along a frontier, return is bought at about the assets' spread for each unit of risk.
        spread = np.ptp(self._excess[: self._limits.assets]) or 1e-4
        unit = spread * deviation / math.sqrt(self._covariance.diagonal().max())
        return self._excess / -unit, 0.0, unit


class _Step:
    """The quadratic program for a change in the moving weights, in their trades, and in VaR."""

    def __init__(self, covariance: Array, limits: Constraints, start: Point, cost: Array) -> None:
        n, weights = limits.assets, start.weights
        self._limits = limits
        floor = 1e-6 * covariance.diagonal().mean()
        self.unit = math.sqrt(max(weights.dot(covariance).dot(weights), floor))
        self._moving = moving = _promising(limits, start, cost)
        count = len(moving)
        self._columns = moving if limits.held is None else np.concatenate((moving, n + moving))
        size = len(self._columns) + 1
        self._metric = 1e-4 * np.eye(size)  # DAQP needs some curvature in every direction
        self._metric[:count, :count] += covariance[np.ix_(moving, moving)] / self.unit**2
        rows = limits.rows[:, self._columns]
        if limits.held is not None:
            one = np.eye(count)
            rows = np.vstack((rows, np.block([[one, -one], [-one, -one]])))
        self._rows = np.column_stack((rows, np.zeros(len(rows))))
        self._centre: Point | None = None

    def _recentre(self, centre: Point) -> None:
        """State the bounds and the rules as limits on the change from ``centre``."""
        limits, columns = self._limits, self._columns
        x = limits.lift(centre.weights)
        values = limits.rows.dot(x)
        lower = [(limits.lower - x)[columns], np.full(1, -np.inf), limits.row_lower - values]
        upper = [(limits.upper - x)[columns], np.full(1, np.inf), limits.row_upper - values]
        if limits.held is not None:
            change = (centre.weights - limits.held)[self._moving]
            lower.append(np.full(2 * len(change), -np.inf))
            upper += [np.abs(change) - change, np.abs(change) + change]
        # Staying put must be feasible, whatever rounding did to the centre.
        self._lower = np.minimum(np.concatenate(lower), 0.0)
        self._upper = np.maximum(np.concatenate(upper), 0.0)
        budget = len(columns) + 1
        self._lower[budget] = self._upper[budget] = 1 - values[0]
        self._centre = centre

    def solve(
        self,
        centre: Point,
        cuts: Array,
        cost: Array,
        var_cost: float,
        cap: float,
        reach: float,
        rise: float,
    ) -> tuple[Array, float] | None:
        """Return the next weights and the gain that the cuts promise, or None if DAQP fails.

        Where VaR has a region, the slack must go up by at least ``rise``, to first order.
        """
        if centre is not self._centre:
            self._recentre(centre)
        moving, size = self._moving, len(self._metric)
        planes = np.zeros((len(cuts), size))
        planes[:, : len(moving)], planes[:, -1] = cuts[:, moving] / self.unit, -1.0
        # VaR is not convex, so a cut can pass above the centre. It is then lowered to as far below.
        gaps = np.abs(centre.var - cuts.dot(centre.weights)) / self.unit
        lower = np.concatenate((self._lower, np.full(len(cuts), -np.inf)))
        upper = np.concatenate((self._upper, gaps))
        upper[size - 1] = max(cap - centre.var, 0.0) / self.unit
        if centre.slack_slope is not None:
            boundary = np.zeros(size)
            boundary[: len(moving)] = centre.slack_slope[moving]
            planes = np.vstack((planes, boundary))
            lower, upper = np.append(lower, rise), np.append(upper, np.inf)
        sense = np.zeros(len(upper), dtype=np.intc)
        sense[size] = EQUALITY
        linear = np.append(cost[self._columns], var_cost)
        rows = np.concatenate((self._rows, planes))
        change, _, flag, _ = daqp.solve(
            self._metric, reach * linear, rows, upper, lower, sense, primal_tol=1e-11
        )
        if flag != 1:
            return None
        weights = centre.weights.copy()
        weights[moving] += change[: len(moving)]
        weights[weights < 1e-12] = 0.0
        if abs(weights.sum() - 1) > 1e-9 or self._limits.violation(weights) > 1e-9:
            return None
        return weights, -float(linear.dot(change))


def _promising(limits: Constraints, start: Point, cost: Array) -> Index:
    """Return the assets that may move: the largest holdings, then those that gain most."""
    n, weights = limits.assets, start.weights
    free = (limits.lower[:n] < limits.upper[:n]).nonzero()[0]
    if not len(free):
        return np.arange(1)
    if len(free) <= _MOVING:
        return free
    # By homogeneity, an asset's price is its slope against the portfolio's own.
    gain = cost[:n] if cost[:n].any() else np.zeros(n)
    price = start.slope + gain * (abs(start.var) / (abs(gain.dot(weights)) or 1.0))
    held = (weights > limits.lower[:n] + 1e-9)[free]
    count = int(held.sum())
    largest = free[held][np.argsort(-weights[free[held]])][: 2 * _MOVING]
    cheapest = free[~held][np.argsort(price[free[~held]])][: max(_MOVING - count, 10)]
    return np.sort(np.concatenate((largest, cheapest)))
