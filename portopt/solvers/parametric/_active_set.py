"""An active-set method for parametric VaR that works on the few weights that move.

Under a mandate, most weights rest at a bound or, because trading costs, at what is held. The
method solves for the others in closed form (``_face``), walks towards that answer until a rule
stops it, and frees resting weights whose prices say that they should move. Every step improves
the objective, so from yesterday's portfolio a few steps are enough.

With trading, a weight's range is two stretches: one of sales, up to what is held, and one of
purchases. Costs and rules are linear on each, and a free weight keeps to one. Few weights are
free, so they are handled in lists, which are quicker than arrays at that size.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from estimators import Array, Index
from estimators.covariance import FactorMatrix, as_matrix
from portopt.mandate import Constraints
from portopt.risk import ParametricForecast
from portopt.solvers._greedy import fill
from portopt.solvers.parametric._equations import RIDGE, solve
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
from portopt.solvers.parametric._pairs import best_exchange, steepest

#: The first rows of the table, before the mandate's. The exposure is covariance times weights.
_EXPOSURE, _DRIFT, _GAIN, BUDGET = range(4)
_HEAD = np.array([0.0, 0.0, 0.0, 1.0])
#: A step may overshoot a limit by this much, so that rounding alone never stops it.
_SLACK = 1e-12
FEASIBLE, PRICED, _OPTIMAL = 1e-10, 1e-10, 1e-7  # tolerances on rules, prices and the last check

Aim = Callable[[Face], Step]
#: Given the last step, the risk and the gain, says how far they are from suiting an aim.
Misfit = Callable[[Step, float, float], float]


class ActiveSet:
    """A portfolio that keeps the linear rules, and the face on which it lies.

    Call ``enter`` first. Each other method moves the portfolio to an optimum and returns its
    weights, or None if the check by duality does not confirm them. Rounding can also make any of
    them raise ``LinAlgError``. ``drift`` and ``gain`` are coefficients on x, and risk is
    ``sqrt(w'Sw) / unit - drift @ x``.
    """

    def __init__(
        self, forecast: ParametricForecast, unit: float, limits: Constraints, start: Array
    ) -> None:
        self.limits, self._covariance, self._scale = limits, forecast.matrix, unit**-2
        n, (rows, ends) = limits.assets, limits.one_sided
        self._table = np.concatenate((np.zeros((BUDGET, limits.size)), limits.rows[:1], rows))
        self._ends = np.concatenate((_HEAD, ends))
        self._working = [BUDGET]
        self._most_steps = 200 + 20 * n

        lower, upper = limits.lower[:n], limits.upper[:n]
        rests: tuple[Array, ...] = (lower, upper)
        if limits.held is not None:
            rests = (lower, np.minimum(np.maximum(limits.held, lower), upper), upper)
        edges = np.array(rests)
        #: The ends of the stretches, shape (1 or 2, N). A stretch goes by its flat index.
        self._low, self._high = edges[:-1], edges[1:]
        self.weights = weights = edges[1].copy() if start is limits.held else _rested(start, edges)
        missing = 1 - sum(weights.tolist())
        if abs(missing) > _SLACK:
            # The largest holdings make up the difference or, with none, the calmest assets.
            order = np.lexsort((forecast.matrix.diagonal(), -weights))
            self.weights = weights = fill(weights, upper if missing > 0 else lower, order, missing)
            missing = 1 - weights.sum()
        self._bounded = abs(missing) <= FEASIBLE and not np.count_nonzero(lower > upper)
        inside = (weights > self._low) & (weights < self._high)
        self._free: list[int] = inside.ravel().nonzero()[0].tolist()
        if not self._free:  # the budget needs one weight to solve for
            touched = (weights == self._low) != (weights == self._high)
            self._free = [int((touched * (1 + weights)).argmax())]
        #: How many of the free weights were freed by the last step.
        self._fresh = 0
        self._capped = False

    def fork(self) -> "ActiveSet":
        """Return a copy that moves on its own."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin.weights, twin._table = self.weights.copy(), self._table.copy()
        twin._working, twin._free = self._working.copy(), self._free.copy()
        return twin

    def enter(self) -> bool:
        """Move to a portfolio that keeps the rules, and say whether one was found."""
        if not self._bounded or len(self._table) == BUDGET + 1:
            return self._bounded
        broken: list[int] = []
        self._values = self._table.dot(self.limits.lift(self.weights))
        for _ in range(self._most_steps):
            over = (self._values > self._ends + FEASIBLE).tolist()
            still = [row for row in range(BUDGET + 1, len(over)) if over[row]]
            if not still:
                return True
            if still != broken:
                broken = still
                self._set_objective(0.0, -self._table[broken].sum(axis=0))
            if self._advance(most_gain, broken) is not None:
                break
        return False

    def most_gain(self, gain: Array) -> Array | None:
        self._set_objective(0.0, gain)
        return self._optimum(most_gain)

    def least_risk(self, drift: Array) -> Array | None:
        self._set_objective(drift, np.zeros(1))
        return self._optimum(least_risk)

    def most_gain_under(self, drift: Array, gain: Array, cap: float) -> Array | None:
        """Where no portfolio is under ``cap``, this returns the one with the least risk."""

        def misfit(step: Step, risk: float, gained: float) -> float:
            return step.a * abs(risk - cap) if step.a and step.b else (risk - cap) * step.b

        self._capped = True
        self._set_objective(drift, gain)
        if len(self._free) > 1 or abs(self._deviation - self._values[_DRIFT] - cap) > 1e-11:
            return self._optimum(partial(most_gain_under, cap), misfit)
        # From holdings that are just at the cap, steps have no length and can go round in circles.
        # A cap that is a hair lower gives them some; a trade of that size is then no trade.
        before = self.weights.copy()
        found = self._optimum(partial(most_gain_under, cap - 1e-10), misfit)
        return before if found is not None and np.abs(found - before).max() < 1e-7 else found

    def best_ratio(self, drift: Array, gain: Array) -> Array | None:
        """If some portfolio gains with no risk, this returns any such."""

        def misfit(step: Step, risk: float, gained: float) -> float:
            return abs(step.a * risk - step.b * gained)

        self._set_objective(drift, gain)
        return self._optimum(best_ratio, misfit)

    def _optimum(self, aim: Aim, misfit: Misfit | None = None) -> Array | None:
        checks = 0
        for _ in range(self._most_steps):
            if (end := self._advance(aim)) is None:
                continue
            if self._confirmed(*end, misfit):
                return self._cleaned()
            if (checks := checks + 1) > 3:  # solving the same face again sheds its rounding
                break
        return None

    def _set_objective(self, drift: Array | float, gain: Array) -> None:
        """Enter an objective in the table, and work out the table's slopes on each stretch."""
        table, n = self._table, len(self.weights)
        table[_DRIFT], table[_GAIN] = drift, gain / (np.abs(gain).max() or 1.0)
        slopes = table.copy()
        if self.limits.held is not None:
            slopes[:, :n] -= table[:, n:]
            slopes[:, n:] += table[:, :n]
        self._slopes, self._exposure = slopes, slopes[_EXPOSURE].reshape(-1, n)
        self._measure()

    def _measure(self) -> None:
        self._values = self._table.dot(self.limits.lift(self.weights))
        self._exposure[:] = self._covariance.product(self.weights) * self._scale

    @property
    def _deviation(self) -> float:
        return math.sqrt(max(self.weights.dot(self._exposure[0]), 0.0) + SMOOTHING)

    def _advance(self, aim: Aim, broken: Sequence[int] = ()) -> tuple[Step, Array] | None:
        """Change the face once. At an optimum, return the last step and the Lagrangian's factors
        on the table's rows."""
        free, working, n = self._free, self._working, len(self.weights)
        count, stretches = len(free), np.array(free)
        assets, slopes = stretches % n, self._slopes.take(stretches, axis=1)
        block, times_rows = self._covariance.block(assets)
        moves, face = self._solve(block, slopes)
        step = aim(face)
        move = moves.dot((0.0 if step.ray else -1.0, step.a, step.b))
        if count > len(working) and (step.a or (step.b and face.gg > FLAT)):
            stopped = self._travel(step, move[:count], assets, slopes, times_rows, broken)
            if stopped or step.partial:
                return None
        factors = np.zeros(len(self._table))
        factors[:BUDGET] = 0.0 if step.ray else 1.0, -step.a, -step.b
        factors.put(working, move[count:])
        return None if self._release(step, factors) else (step, factors)

    def _solve(self, block: Array | FactorMatrix, slopes: Array) -> tuple[Array, Face]:
        """Return the face, and the moves from w0, along u and along v above their multipliers."""
        count, working = slopes.shape[1], self._working
        size = count + len(working)
        tight, sides = slopes.take(working, axis=0), np.zeros((3, size))
        sides[:, :count] = slopes[:BUDGET]
        sides[0, count:] = (self._values - self._ends).take(working)
        moves = solve(block, self._scale, tight, sides)
        (saved, _, _), (drifts, dd, dg), (gains, _, gg) = sides.dot(moves).tolist()
        if size == 2 * count:  # a vertex
            dd = dg = gg = 0.0
        elif 0 < abs(gg) < 1e-9:  # this form of it has less rounding
            v = moves[:count, 2]
            gg = float(v.dot(as_matrix(block).product(v) * self._scale + RIDGE * v))
        variance = max(float(self.weights.dot(self._exposure[0])), 0.0)
        _, drift, gain, *_ = self._values.tolist()
        least = max(variance - saved, 0.0) + SMOOTHING
        risk = math.sqrt(variance + SMOOTHING) - drift
        return moves, Face(least, drift - drifts, gain - gains, dd, dg, gg, risk, gain)

    def _travel(
        self,
        step: Step,
        direction: Array,
        assets: Index,
        slopes: Array,
        times_rows: Callable[[Array], Array],
        broken: Sequence[int],
    ) -> bool:
        """Move the free weights along ``direction``, and say whether a rule cut the step short."""
        free, present = self._free, self.weights[assets]
        low, high = self._low.take(free), self._high.take(free)
        rates = direction.tolist()
        edges = [
            up if rate > 0 else down
            for rate, down, up in zip(rates, low.tolist(), high.tolist(), strict=True)
        ]
        rooms = [edge - weight for edge, weight in zip(edges, present.tolist(), strict=True)]
        # Of several weights freed together, some may turn out to want to stay.
        fresh, self._fresh = self._fresh, 0
        staying = [at for at in range(len(free) - fresh, len(free)) if not rooms[at]]
        if 0 < len(staying) < fresh:
            for at in reversed(staying):
                del free[at]
            self._fresh = fresh - len(staying)
            return True

        # Near a riskless portfolio, the weights that matter are tiny themselves.
        slack = _SLACK if step.ray else min(_SLACK, 2e-8 * step.a)
        length, fastest = (0.0, 0.0) if step.ray else (1.0, 1.0)
        weight = row = None
        for at, rate in enumerate(rates):
            if (speed := abs(rate) / (abs(rooms[at]) + slack)) > fastest:
                fastest, weight, length = speed, at, rooms[at] / rate
        if len(self._table) > BUDGET + len(self._working):
            rates, rooms = slopes.dot(direction).tolist(), (self._ends - self._values).tolist()
            unmet = set(broken)
            for at in range(BUDGET + 1, len(rates)):
                # A broken row stops the step where it is met, another where it would break.
                rate, room = (-rates[at], -rooms[at]) if at in unmet else (rates[at], rooms[at])
                room = max(room, 0.0)
                if rate > fastest * (room + _SLACK) and at not in self._working:
                    fastest, row, length = rate / (room + _SLACK), at, room / rate

        moved = np.minimum(np.maximum(present + length * direction, low), high)
        if row is not None:
            self._working.append(row)
        elif weight is not None:
            moved[weight] = edges[weight]
            del free[weight]
        self.weights[assets], change = moved, moved - present
        self._values += slopes.dot(change)
        self._exposure += times_rows(change * self._scale)
        return row is not None or weight is not None

    def _prices(self, factors: Array) -> tuple[Array, Array]:
        """Return the Lagrangian's slope on each stretch, and the way in which a weight can enter
        it: 1 by rising, -1 by falling, or 0."""
        ways = np.subtract(self.weights == self._low, self.weights == self._high, dtype=np.float64)
        return factors.dot(self._slopes), ways.ravel()

    def _release(self, step: Step, factors: Array) -> bool:
        """Free the row or the weights that hold the objective back; say whether there are any."""
        free, working, n = self._free, self._working, len(self.weights)
        tolerance, self._fresh = PRICED * (step.a + step.b) + 1e-15, 0
        if len(working) > 1 and factors[worst := min(working[1:], key=factors.item)] < -tolerance:
            working.remove(worst)
            return True
        slopes, ways = self._prices(factors)
        if len(free) == 1 and ways[free[0]]:
            # Every weight rests, so nothing fixes the budget's price. Either it pays to trade the
            # best weight to raise against the best to lower, or a price between theirs suits all.
            pair, up, down = steepest(slopes, ways)
            if down - up <= 2 * tolerance:
                factors[BUDGET] -= min(max(0.0, down), up)
                return False
            if self._capped:
                risk = self._slopes[_EXPOSURE] / self._deviation - self._slopes[_DRIFT]
                pair = best_exchange(pair, risk, self._slopes[_GAIN], ways)
            free[:] = pair
            return True
        prices = slopes * ways
        wanted = (prices < -tolerance).nonzero()[0]
        taken = {stretch % n for stretch in free}
        # Doubling the free weights reaches a large face in few steps.
        for stretch in wanted[prices[wanted].argsort()[: 1 if step.ray else len(free)]].tolist():
            if stretch % n not in taken:
                taken.add(stretch % n)
                free.append(stretch)
                self._fresh += 1
        return self._fresh > 0

    def _confirmed(self, step: Step, factors: Array, misfit: Misfit | None) -> bool:
        """Check the answer by duality, from the covariance and the rules alone."""
        self._measure()
        _, drift, gain, total, *_ = self._values.tolist()
        gap = 0.0
        if len(factors) > BUDGET + 1:
            rooms, multipliers = (self._ends - self._values)[BUDGET + 1 :], factors[BUDGET + 1 :]
            if min(rooms.tolist()) < -10 * FEASIBLE:
                return False
            gap = abs(np.maximum(multipliers, 0.0, out=multipliers).dot(rooms))
        slopes, ways = self._prices(factors)
        # No portfolio is further away than by buying 1 and selling 1.
        gap += 2 * max(-(slopes * ways).min(), 0.0)
        gap += 2 * max(0.0 if ways[at] else abs(slopes.item(at)) for at in self._free)
        deviation = math.sqrt(max(self.weights.dot(self._exposure[0]), 0.0))
        if not step.ray:
            # The prices take ``exposure / a`` for the deviation's gradient. That bounds it from
            # below if a is at least the deviation, and tightly if they are equal.
            gap += abs(step.a - deviation) * (deviation if deviation <= step.a else 1.0)
        if misfit is not None:
            gap += max(misfit(step, deviation - drift, gain), 0.0)
        return abs(total - 1) <= FEASIBLE and gap <= _OPTIMAL * (step.a + step.b)

    def _cleaned(self) -> Array:
        """Return the weights without the dust that smoothing leaves near a riskless portfolio."""
        weights = self.weights
        if weights.dot(self._exposure[0]) < 1e3 * SMOOTHING:
            assets = np.array(self._free) % len(weights)
            block, _ = self._covariance.block(assets)
            moves, _ = self._solve(block, self._slopes.take(self._free, axis=1))
            riskless = weights.copy()
            riskless[assets] -= moves[: len(assets), 0]
            if max(-riskless.min(), self.limits.violation(riskless)) <= FEASIBLE:
                weights = riskless
        return weights * (weights > 1e-11)


def _rested(start: Array, edges: Array) -> Array:
    """Bring ``start`` within the bounds, and onto any edge that it misses only by rounding."""
    weights = np.minimum(np.maximum(start, edges[0]), edges[-1])
    for edge in edges:
        np.copyto(weights, edge, where=np.abs(weights - edge) <= _SLACK)
    return weights
