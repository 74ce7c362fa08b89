"""An active-set method for parametric VaR that works on the few weights that move.

Under a mandate, most weights rest at a bound or, because trading costs, at what is held. The
method solves for the others in closed form (``_face``), walks towards that answer until a rule
stops it, and frees resting weights whose prices say that they should move. Every step improves
the objective, so from yesterday's portfolio a few steps are enough.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np
from numpy.typing import NDArray

from estimators._base import Array
from portopt.mandate._constraints import Constraints
from portopt.solvers._greedy import fill
from portopt.solvers.parametric._face import (
    FLAT,
    SMOOTHING,
    Face,
    Step,
    best_ratio,
    least_risk,
    most_gain,
    most_gain_under,
)

_DRIFT, _GAIN, _BUDGET = 0, 1, 2  # the first rows of the table; the mandate's follow
#: Keeps a face's equations solvable when assets duplicate each other. It damps a step, and does
#: not move the point at which steps end.
_RIDGE = 1e-13
#: A step may overshoot a limit by this much, so that rounding alone never stops it.
_SLACK = 1e-12
_FEASIBLE, _PRICED, _OPTIMAL = 1e-10, 1e-10, 1e-7  # tolerances on rules, prices and the last check

Index = NDArray[np.intp]


class ActiveSet:
    """A portfolio that keeps the linear rules, and the face on which it lies.

    Call ``enter`` first. Each other method moves the portfolio to an optimum and returns its
    weights, or None if the check by duality does not confirm them. ``drift`` and ``gain`` are
    coefficients on x, and risk is ``sqrt(w'Sw) / unit - drift @ x``.
    """

    def __init__(self, covariance: Array, unit: float, limits: Constraints, start: Array) -> None:
        self.limits, self._covariance, self._scale = limits, covariance, unit**-2
        n, self._held = limits.assets, limits.held
        self._lower, self._upper = lower, upper = limits.lower[:n], limits.upper[:n]
        rows, ends = limits.one_sided
        self._table = np.concatenate((np.zeros((2, limits.size)), limits.rows[:1], rows))
        self._ends = np.concatenate(((0.0, 0.0, 1.0), ends))
        self._working = [_BUDGET]
        #: Where the cost of trading has its kink, or else the lower bound.
        self._kink = lower if self._held is None else self._held.clip(lower, upper)

        weights = start.clip(lower, upper)
        for rest in (lower, upper) if self._held is None else (self._kink, lower, upper):
            weights = np.where(np.abs(weights - rest) <= _SLACK, rest, weights)
        if abs(missing := 1 - weights.sum()) > _SLACK:
            # The largest holdings make up the difference or, with none, the calmest assets.
            order = np.lexsort((covariance.diagonal(), -weights))
            weights = fill(weights, upper if missing > 0 else lower, order, missing)
        self.weights = weights
        self._free = (weights != lower) & (weights != upper) & (weights != self._kink)
        if not self._free.any():  # the budget needs one weight to solve for
            self._free[np.where(lower < upper, weights, -1.0).argmax()] = True
        #: Whether a free weight is on the buying side of the kink.
        self._buying = (weights >= self._kink) & (self._kink < upper)
        self._fresh: Index | None = None
        self._exposure = covariance.dot(weights) * self._scale

    def fork(self) -> "ActiveSet":
        """Return a copy that moves on its own."""
        twin = copy(self)
        for name in ("weights", "_table", "_working", "_free", "_buying", "_exposure"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def enter(self) -> bool:
        """Move to a portfolio that keeps the rules, and say whether one was found."""
        if abs(self.weights.sum() - 1) > _FEASIBLE or (self._lower > self._upper).any():
            return False
        for _ in range(self._patience):
            broken = self._table.dot(self.limits.lift(self.weights)) > self._ends + _FEASIBLE
            broken[: _BUDGET + 1] = False
            if not broken.any():
                return True
            self._table[_GAIN] = -broken.dot(self._table)
            if self._advance(most_gain, broken) is not None:
                break
        return False

    def most_gain(self, gain: Array) -> Array | None:
        return self._optimum(most_gain, 0.0, gain)

    def least_risk(self, drift: Array) -> Array | None:
        return self._optimum(least_risk, drift, np.zeros(1))

    def most_gain_under(self, drift: Array, gain: Array, cap: float) -> Array | None:
        """Where no portfolio is under ``cap``, this returns the one with the least risk."""

        def unsettled(step: Step, risk: float, gained: float) -> float:
            return step.a * abs(risk - cap) if step.a and step.b else (risk - cap) * step.b

        return self._optimum(partial(most_gain_under, cap), drift, gain, unsettled)

    def best_ratio(self, drift: Array, gain: Array) -> Array | None:
        """If some portfolio gains with no risk, this returns any such."""

        def unsettled(step: Step, risk: float, gained: float) -> float:
            return abs(step.a * risk - step.b * gained)

        return self._optimum(best_ratio, drift, gain, unsettled)

    @property
    def _patience(self) -> int:
        return 200 + 20 * self.limits.assets

    def _optimum(
        self,
        aim: Callable[[Face], Step | None],
        drift: Array | float,
        gain: Array,
        unsettled: Callable[[Step, float, float], float] = lambda step, risk, gained: 0.0,
    ) -> Array | None:
        """``unsettled`` says how far the multipliers of risk and gain are from suiting ``aim``."""
        self._table[_DRIFT], self._table[_GAIN] = drift, gain / (np.abs(gain).max() or 1.0)
        checks = 0
        for _ in range(self._patience):
            try:
                end = self._advance(aim)
            except np.linalg.LinAlgError:
                return None
            if end is None:
                continue
            step, multipliers = end
            if step is None or self._confirmed(step, multipliers, unsettled):
                return self._cleaned()
            if (checks := checks + 1) > 3:  # solving the same face again sheds its rounding
                break
        return None

    def _advance(
        self, aim: Callable[[Face], Step | None], broken: NDArray[np.bool_] | None = None
    ) -> tuple[Step | None, Array] | None:
        """Change the face once. At an optimum, return the last step and the rows' multipliers."""
        at = self._free.nonzero()[0]
        count, working, weights = len(at), self._working, self.weights
        values = self._table.dot(self.limits.lift(weights))
        buying = self._buying[at]
        slopes = self._slopes(at)
        columns = self._covariance.take(at, axis=0)
        moves, face = self._solve(at, columns, slopes, values)
        if (step := aim(face)) is None:
            return None, values
        move = moves.dot((0.0 if step.ray else 1.0, step.a, step.b))
        direction, multipliers = move[:count], move[count:]
        stationary = count == len(working) or (step.ray and not step.a and face.gg <= FLAT)
        if step.ray and not stationary:
            direction = direction / np.abs(direction).max()

        present, kink = weights[at], self._kink[at]
        low = np.where(buying, kink, self._lower[at])
        high = np.where(buying, self._upper[at], kink)
        length, stop = 0.0 if step.ray else 1.0, None
        if not stationary:
            # A weight that has just been freed, with others, may turn out to want to stay.
            edge = np.where(direction > 0, high, low)
            if self._fresh is not None:
                fresh, self._fresh = self._fresh, None
                staying = (edge == present)[at.searchsorted(fresh)]
                if 0 < np.count_nonzero(staying) < len(fresh):
                    self._free[fresh[staying]], self._fresh = False, fresh[~staying]
                    return None
            # Near a riskless portfolio, the weights that matter are tiny themselves.
            slack = _SLACK if step.ray else min(_SLACK, 2e-8 * step.a)
            speeds = np.abs(direction) / (np.abs(edge - present) + slack)
            first = int(speeds.argmax())
            fastest = 0.0 if step.ray else 1.0
            if speeds[first] > fastest:
                fastest, stop = speeds[first], ("weight", first)
                length = (edge[first] - present[first]) / direction[first]
            if len(values) > len(working) + _BUDGET:
                rooms, rates = (self._ends - values).tolist(), slopes.dot(direction).tolist()
                for row in range(_BUDGET + 1, len(rooms)):
                    # A broken row stops the step where it is mended, another where it would break.
                    sign = -1.0 if broken is not None and broken[row] else 1.0
                    room, rate = max(sign * rooms[row], 0.0), sign * rates[row]
                    if rate > fastest * (room + _SLACK) and row not in working:
                        fastest, stop, length = rate / (room + _SLACK), ("row", row), room / rate
        moved = np.minimum(np.maximum(present + length * direction, low), high)
        if stop is not None and stop[0] == "weight":
            moved[first], self._free[at[first]] = edge[first], False
        elif stop is not None:
            working.append(stop[1])
        weights[at] = moved
        self._exposure += ((moved - present) * self._scale).dot(columns)
        if stop is not None or step.partial or self._release(step, multipliers):
            return None
        return step, multipliers

    def _slopes(self, at: Index) -> Array:
        """Return how each row of the table changes with the free weights ``at``."""
        slopes = self._table.take(at, axis=1)
        if self._held is not None:
            trades = self._table.take(at + len(self._held), axis=1)
            slopes += np.where(self._buying[at], trades, -trades)
        return slopes

    def _solve(self, at: Index, columns: Array, slopes: Array, values: Array) -> tuple[Array, Face]:
        """Return the moves to w0 and along u and v, each above its multipliers, and the face."""
        count, working = len(at), self._working
        size = count + len(working)
        system, sides = np.zeros((size, size)), np.zeros((size, 3))
        np.multiply(columns.take(at, axis=1), self._scale, out=system[:count, :count])
        system.ravel()[: count * (size + 1) : size + 1] += _RIDGE
        system[count:, :count] = tight = slopes.take(working, axis=0)
        system[:count, count:] = tight.T
        sides[:count, 0], sides[:count, 1:] = -self._exposure[at], slopes[:_BUDGET].T
        sides[count:, 0] = (self._ends - values).take(working)
        moves = np.linalg.solve(system, sides)
        (saved, _, _), (drifts, dd, dg), (gains, _, gg) = sides.T.dot(moves).tolist()
        if size == 2 * count:  # a vertex
            dd = dg = gg = 0.0
        elif gg < 1e-9:  # this form of it has less rounding
            gg = float(moves[:count, 2].dot(system[:count, :count]).dot(moves[:count, 2]))
        variance = max(float(self.weights.dot(self._exposure)), 0.0)
        drift, gain = values[:_BUDGET].tolist()
        least, risk = (
            max(variance - saved, 0.0) + SMOOTHING,
            math.sqrt(variance + SMOOTHING) - drift,
        )
        return moves, Face(least, drift + drifts, gain + gains, dd, dg, gg, risk, gain)

    def _prices(self, step: Step, multipliers: Array) -> tuple[Array, Array]:
        """Return the Lagrangian's slope as each weight rises, and as it falls; 0 if it cannot."""
        weights, factors = self.weights, np.zeros(len(self._table))
        factors[self._working], factors[_DRIFT], factors[_GAIN] = multipliers, -step.a, -step.b
        slope = factors.dot(self._table)
        rising = slope[: len(weights)] if step.ray else slope[: len(weights)] + self._exposure
        falling = -rising
        if self._held is not None:
            friction = slope[len(weights) :]
            rising = rising + np.copysign(friction, weights - self._held)
            falling += np.copysign(friction, self._held - weights)
        return rising * (weights < self._upper), falling * (weights > self._lower)

    def _release(self, step: Step, multipliers: Array) -> bool:
        """Free the row or the weights that hold the objective back; say whether there are any."""
        tolerance = _PRICED * (step.a + step.b) + 1e-15
        if len(multipliers) > 1:
            worst = 1 + int(multipliers[1:].argmin())
            if multipliers[worst] < -tolerance:
                del self._working[worst]
                return True
        rising, falling = self._prices(step, multipliers)
        prices = np.minimum(rising, falling)
        prices[self._free] = 0.0
        wanted = (prices < -tolerance).nonzero()[0]
        if not len(wanted):
            return False
        most = 1 if step.ray else max(4, np.count_nonzero(self._free) // 2)
        if len(wanted) > most:
            wanted = wanted[prices[wanted].argpartition(most - 1)[:most]]
        weights, kink = self.weights[wanted], self._kink[wanted]
        rises = rising[wanted] < falling[wanted]
        self._free[wanted] = True
        self._buying[wanted] = np.where(rises, weights >= kink, weights > kink)
        self._fresh = wanted if len(wanted) > 1 else None
        return True

    def _confirmed(
        self, step: Step, multipliers: Array, unsettled: Callable[[Step, float, float], float]
    ) -> bool:
        """Check the answer by duality, from the covariance and the rules alone."""
        weights = self.weights
        self._exposure = self._covariance.dot(weights) * self._scale
        values = self._table.dot(self.limits.lift(weights))
        rooms = self._ends - values
        if max(-rooms[_BUDGET:].min(), rooms[_BUDGET]) > 10 * _FEASIBLE:
            return False
        multipliers[1:] = np.maximum(multipliers[1:], 0.0)
        rising, falling = self._prices(step, multipliers)
        # No portfolio is further away than by buying 1 and selling 1.
        gap = (
            abs(multipliers.dot(rooms[self._working]))
            - min(rising.min(), 0)
            - min(falling.min(), 0)
        )
        deviation = math.sqrt(max(weights.dot(self._exposure), 0.0))
        if not step.ray:
            # The prices take ``exposure / a`` for the deviation's gradient. That bounds it from
            # below if a is at least the deviation, and tightly if they are equal.
            gap += abs(step.a - deviation) * (deviation if deviation <= step.a else 1.0)
        gap += max(unsettled(step, deviation - values[_DRIFT], values[_GAIN]), 0.0)
        return bool(gap <= _OPTIMAL * (step.a + step.b))

    def _cleaned(self) -> Array:
        """Return the weights without the dust that smoothing leaves near a riskless portfolio."""
        weights = self.weights
        if weights.dot(self._exposure) < 1e3 * SMOOTHING:
            at = self._free.nonzero()[0]
            values = self._table.dot(self.limits.lift(weights))
            columns = self._covariance.take(at, axis=0)
            moves, _ = self._solve(at, columns, self._slopes(at), values)
            riskless = weights.copy()
            riskless[at] += moves[: len(at), 0]
            if self.limits.violation(riskless) <= _FEASIBLE:
                weights = riskless
        return weights * (weights > 1e-11)
