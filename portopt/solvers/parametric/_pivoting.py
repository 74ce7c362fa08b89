"""Block pivoting, for portfolios with hundreds of holdings.

The active-set method pins one weight in a step, which takes a hundred steps a day at that size.
Block pivoting (the primal-dual active-set method) goes to a face's optimum whatever it breaks, pins
every weight that left its range, and frees many others at once. That usually finds the optimal
face in a dozen steps, but it can cycle. So it only supplies a start: the active-set method takes
over from its answer or, if it has none, from where it began.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from estimators import Array, Index
from portopt.solvers.parametric._active_set import (
    BUDGET,
    FEASIBLE,
    PRICED,
    ActiveSet,
    Aim,
    Misfit,
)
from portopt.solvers.parametric._face import Step

#: With fewer holdings than this, single steps are as quick.
_HOLDINGS = 100
_STEPS = 40
#: At least so many weights may be freed in a step.
_BATCH = 64


class PivotingSet(ActiveSet):
    """An active set that tries block pivoting once for each problem, when it holds many assets."""

    _untried = False

    def _optimum(self, aim: Aim, misfit: Misfit | None = None) -> Array | None:
        self._untried = True
        return super()._optimum(aim, misfit)

    def _advance(self, aim: Aim, broken: Sequence[int] = ()) -> tuple[Step, Array] | None:
        if self._untried and np.count_nonzero(self.weights) > _HOLDINGS:
            self._untried, found = False, False
            before = self.weights.copy(), self._working.copy()
            with suppress(np.linalg.LinAlgError):
                found = self._pivot(aim)
            if not found:
                self.weights, self._working = before
                self._measure()
        return super()._advance(aim, broken)

    def _pivot(self, aim: Aim) -> bool:
        """Say whether an optimal face was reached. If not, the weights may break any rule."""
        free, n = np.array(self._free), len(self.weights)
        if len(free) < _BATCH:
            free = self._with_best_trades(free)
        for _ in range(_STEPS):
            count, working = len(free), self._working
            if count <= len(working):
                return False
            assets, slopes = free % n, self._slopes.take(free, axis=1)
            block, times_rows = self._covariance.block(assets)
            moves, face = self._solve(block, slopes)
            step = aim(face)
            if step.ray or step.partial:
                return False
            move = moves.dot((-1.0, step.a, step.b))
            factors = np.zeros(len(self._table))
            factors[:BUDGET], factors[working] = (1.0, -step.a, -step.b), move[count:]
            tolerance = PRICED * (step.a + step.b) + 1e-15

            # Rules and prices are judged at the face's optimum, before any weight is pinned.
            present, change = self.weights[assets], move[:count]
            self._exposure += times_rows(change * self._scale)
            over = self._values + slopes.dot(change) - self._ends
            rows = [
                row
                for row in range(BUDGET + 1, len(over))
                if (factors[row] >= -tolerance if row in working else over[row] > FEASIBLE)
            ]
            prices = np.multiply(*self._prices(factors))
            prices.reshape(-1, n)[:, assets] = 0.0
            wanted = self._cheapest(prices, np.flatnonzero(prices < -tolerance), max(count, _BATCH))

            target = present + change
            moved = np.minimum(np.maximum(target, self._low.take(free)), self._high.take(free))
            self.weights[assets] = moved
            self._values += slopes.dot(moved - present)
            kept = free[moved == target]
            if len(kept) < count:
                self._exposure += times_rows((moved - target) * self._scale)
            if len(kept) == count and not len(wanted) and rows == sorted(working[1:]):
                self._free, self._fresh = free.tolist(), 0
                return True
            free, self._working = np.concatenate((kept, wanted)), [BUDGET, *rows]
        return False

    def _with_best_trades(self, free: Index) -> Index:
        """Add the weights that are best to raise and to lower, so that the budget has a price."""
        deviation, (_, drift, gain) = self._deviation, self._values[:BUDGET]
        reward = max(deviation - drift, 0.0) / gain if gain > 0 else 0.0
        factors = np.zeros(len(self._table))
        factors[:BUDGET] = 1 / deviation, -1.0, -reward
        slopes, ways = self._prices(factors)
        n = len(self.weights)
        for way in (1, -1):
            ways.reshape(-1, n)[:, free % n] = 0.0
            best = self._cheapest(slopes * way, np.flatnonzero(ways == way), _BATCH // 2)
            free = np.concatenate((free, best))
        return free

    def _cheapest(self, prices: Array, among: Index, most: int) -> Index:
        """Return up to ``most`` of the stretches ``among``, no two of them of one asset."""
        if len(among) > most:
            among = among[np.argpartition(prices[among], most)[:most]]
        return among[np.unique(among % len(self.weights), return_index=True)[1]]
