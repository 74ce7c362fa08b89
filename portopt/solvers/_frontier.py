"""Traces an efficient frontier: the least VaR for each expected return."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimators import Array, FitError
from portopt._errors import InfeasibleError, NotFoundError
from portopt._vocabulary import Status
from portopt.solvers._optimiser import Optimiser
from portopt.solvers._solver import CAP_SLACK, ZERO, Solution, best_found


def trace(optimiser: Optimiser, count: int, chosen: Array) -> list[Solution]:
    """Return up to ``count`` portfolios by rising return, none dominated by another.

    They run from the minimum-VaR portfolio to the highest return that the mandate and the VaR
    cap allow. ``chosen`` is the objective's own portfolio, from which a search may start.
    """
    least_risky, top = optimiser.min_var(), optimiser.max_return().weights
    low, high = optimiser.earns(least_risky.weights), optimiser.earns(top)
    if count == 1 or high - low <= ZERO:
        return [least_risky]
    targets = np.linspace(low, high, count)
    solver = optimiser.solver
    if optimiser.limits.impact is not None:  # a floor on return is not linear, so caps step instead
        points = [least_risky]
        for level in np.linspace(solver.var(least_risky.weights), solver.var(top), count)[1:]:
            point = optimiser.with_cap(level).max_return(points[-1].weights)
            if optimiser.earns(point.weights) > optimiser.earns(points[-1].weights) + ZERO:
                points.append(replace(point, bound=None))
        return points
    if not (solver.convex and solver.convex_set):
        # The very top is a single point, which rounding could put out of reach.
        return _Sweep(optimiser, least_risky, [chosen, top]).run(
            np.minimum(targets, high - 1e-11 * (high - low))
        )
    targets[-1] -= 1e-7 * (high - low)
    line = solver.line(optimiser.limits, targets[1:])
    # Unless several portfolios tie for the highest return, the end is known exactly.
    if solver.var(top) <= (var := solver.var(line[-1])) + 1e-5 * abs(var):
        line[-1] = top
    return [least_risky, *(Solution(weights, Status.OPTIMAL) for weights in line)]


class _Point(NamedTuple):
    earned: float
    var: float
    weights: Array


class _Sweep:
    """A frontier that is not convex, whose points seed their neighbours."""

    def __init__(self, optimiser: Optimiser, least_risky: Solution, seeds: list[Array]) -> None:
        self._optimiser, self._min_var = optimiser, least_risky
        self._found = [self._point(weights) for weights in (least_risky.weights, *seeds)]

    def _point(self, weights: Array) -> _Point:
        return _Point(self._optimiser.earns(weights), self._optimiser.solver.var(weights), weights)

    def _best(self, target: float) -> _Point | None:
        enough = [point for point in self._found if point.earned >= target - ZERO]
        return min(enough, key=lambda point: (round(point.var, 13), -point.earned), default=None)

    def _search(self, target: float) -> None:
        below = [point for point in self._found if point.earned < target - ZERO]
        nearest = max(below, key=lambda point: (round(point.earned, 13), -point.var), default=None)
        starts = [point.weights for point in (self._best(target), nearest) if point is not None]
        solver = self._optimiser.solver
        limits = self._optimiser.limits.with_floor(solver.forecast.mean, target)
        # A tail without a fit, or a search without a find, leaves a gap that the caller reports.
        with suppress(FitError, InfeasibleError, NotFoundError):
            self._found.append(self._point(solver.near(limits, starts)))

    def _efficient(self, targets: list[float]) -> list[_Point]:
        cap = np.inf if self._optimiser.cap is None else self._optimiser.cap + CAP_SLACK
        points: list[_Point] = []
        for point in filter(None, map(self._best, sorted(targets))):
            if (not points or point.earned > points[-1].earned + ZERO) and point.var <= cap:
                points.append(point)
        return points

    def run(self, grid: Array) -> list[Solution]:
        targets = grid.tolist()
        for target in (*targets[1:], *targets[-2::-1]):
            self._search(target)
        # Where the frontier jumps, several targets share a portfolio. Spend them on other gaps.
        points = self._efficient(targets)
        for _ in grid:
            if len(points) >= len(grid) or len(points) < 2:
                break
            marks = sorted({*targets, *(point.earned for point in points)})
            ends = {point.earned for point in points}
            low, high = max(
                (gap for gap in pairwise(marks) if gap[0] in ends), key=lambda gap: gap[1] - gap[0]
            )
            targets.append((low + high) / 2)
            self._search(targets[-1])
            points = self._efficient(targets)
        return [self._solution(point.weights) for point in points[: len(grid)]]

    def _solution(self, weights: Array) -> Solution:
        if np.array_equal(weights, self._min_var.weights):
            return self._min_var
        # Time for proofs goes to the minimum-VaR and the chosen portfolio only.
        return best_found(weights)
