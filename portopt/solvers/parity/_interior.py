"""Minimises ``risk + cost penalty - level * budgets @ log(w)`` under linear rules.

The method is Mehrotra's primal-dual interior-point method. A logarithm is a barrier whose weight
does not vanish, so it needs no more than a bound does. The level is an unknown of the same Newton
steps, which costs one solve where a bisection would take dozens.
"""

import math
from collections.abc import Callable

import numpy as np

from estimators import Array
from portopt.mandate import Constraints
from portopt.solvers.parity._risks import Risk

#: A figure of the weights that rises with the level and should be zero, and its gradient.
Gap = Callable[[Array], tuple[float, Array]]

_MOST_STEPS = 100
_BARRIER, _GAP, _STEP = 1e-13, 1e-10, 1e-6  # what is left of each at the end
#: Below this barrier, nothing but the gap moves the level.
_SETTLED = 1e-8
#: The level starts at 1. To stray by this factor is taken to show that none closes the gap.
_FURTHEST = 1e7


class InteriorPoint:
    """x holds the risk's variables v, then t: the absolute trades, and the risk's absolute kinks.

    Each inequality has a slack and a multiplier. They come in the order: lower bounds, of which
    the logarithms are the first, upper bounds, ``t >= kinks``, ``t >= -kinks``, and the rows.
    Unless ``whole``, the weights need not sum to 1.
    """

    def __init__(self, risk: Risk, budgets: Array, limits: Constraints, whole: bool) -> None:
        n, size = limits.assets, len(risk.start)
        self._risk, self._budgets, self._n, self._size = risk, budgets, n, size
        self._held = np.empty(0) if limits.held is None else limits.held
        trades, kinks = len(self._held), len(self._held) + len(risk.kinks)
        places = np.append(np.arange(n), size + np.arange(trades))
        floored = limits.lower > 0
        self._low, self._high = np.append(np.arange(n), places[floored]), places
        rows, ends = limits.one_sided
        # A rule that no whole portfolio can break must not bind while the weights' sum is free.
        needed = (rows[:, :n].max(axis=1) > ends) | rows[:, n:].any(axis=1)
        rows, ends = rows[needed], ends[needed]
        if whole:
            rows = np.vstack((rows, limits.rows[0], -limits.rows[0]))
            ends = np.append(ends, (1.0, -1.0))
        self._rows = np.zeros((len(rows), size + kinks))
        self._rows[:, places] = rows
        self._places, self._penalty = places, limits.cost_penalty
        self._impact = 0.0 if limits.impact is None else limits.penalty_rate * limits.impact
        self._trades = slice(size, size + trades)
        offsets = np.append(self._held, np.zeros(len(risk.kinks)))
        parts = np.zeros(n), -limits.lower[floored], limits.upper, offsets, -offsets, ends
        self._constant = np.concatenate(parts)
        edges = np.cumsum([0, len(self._low), len(self._high), kinks, kinks, len(ends)]).tolist()
        self._parts = list(map(slice, edges, edges[1:]))
        # The size of each slack, by which one barrier weight suits them all.
        of_kinks = np.append(np.full(trades, 1 / n), np.ones(len(risk.kinks)))
        bounds = np.full(edges[2], 1 / n)
        self._sizes = np.concatenate((bounds, of_kinks, of_kinks, np.full(len(ends), 0.3)))

    def solve(self, gap: Gap | None) -> Array | None:
        """Return v at the level that closes ``gap``, or None if none is found.

        Where many levels close it, or without one, the level is that nearest to the risk itself,
        as it is where no rule binds.
        """
        n, size, budgets = self._n, self._size, self._budgets
        v = self._risk.start
        kinks = self._kinks(v)
        kinks[: len(self._held)] -= self._held
        x = np.append(v, np.abs(kinks) + 0.3 * self._sizes[self._parts[2]])
        slack = np.maximum(self._apply(x) + self._constant, 0.3 * self._sizes)
        slack[:n] = v[:n]
        logs = np.append(budgets, np.zeros(len(slack) - n))
        barred = (logs == 0) / np.count_nonzero(logs == 0)
        level, moved = 1.0, math.inf
        dual = (logs + 0.3 / n * (logs == 0)) / slack
        for _ in range(_MOST_STEPS):
            weights, products = x[:n], slack * dual
            barrier = float(products.dot(barred))
            missed = self._apply(x) + self._constant - slack
            value, slope = (0.0, np.zeros(n)) if gap is None else gap(weights)
            worst = max(0.1 * abs(value), np.abs(missed).max())
            if barrier <= _BARRIER * level and worst <= _GAP and moved <= _STEP:
                return x[:size]
            per_risk = self._risk.per_risk(x[:size])
            newton = self._newton(
                slack, dual, 0.75 * per_risk * self._impact / np.sqrt(x[self._trades])
            )
            unmet = self._adjoint(dual) - self._gradient(x, per_risk)
            wanted = level * logs - products

            # The predictor shows how far the barrier can fall, and the other the level's effect.
            sides = np.array((wanted, level * logs))
            dx, ds, dz = newton(sides, np.outer((1, 0), unmet), np.outer((1, 0), missed))
            reach = _reach(slack, dual, ds[0], dz[0])
            left = ((slack + reach * ds[0]) * (dual + reach * dz[0])).dot(barred)
            share = min(max((left / barrier) ** 3, (1 - reach) ** 2, 1e-3), 1.0)
            # The barrier must last until the level is found, which is hard to move without it.
            floor = level * max(0.1 * _BARRIER, 1e-2 / n * min(abs(value), 1.0) ** 2)
            share = max(share, min(floor / barrier, 10.0))
            wanted += (logs == 0) * (share * barrier - reach * ds[0] * dz[0])
            step = newton(wanted, unmet, max(1 - share, 0.7) * missed)

            damping = math.sqrt(max(n * share * barrier / level, _BARRIER))
            rate, risk = max(slope.dot(dx[1, :n]), 0.0) + damping, self._total_risk(x)
            change = 0.0
            if gap is None or barrier > _SETTLED * level:  # where the gap lets it, follow the risk
                elasticity = (self._total_risk(x + 1e-6 * dx[1]) / risk - 1) / 1e-6
                change = (damping / rate) ** 2 * (risk - level) / max(risk, level)
                change /= min(max(1 - elasticity, 0.3), 1.0)
            change = min(max(change - (value + slope.dot(step[0][:n])) / rate, -0.7), 2.0)
            dx, ds, dz = (a + change * b[1] for a, b in zip(step, (dx, ds, dz), strict=True))
            length = min(0.99 * _reach(slack, dual, ds, dz, 2.0), 1.0)
            x, slack, dual = x + length * dx, slack + length * ds, dual + length * dz
            level *= 1 + length * change
            moved = np.abs(dx[:n]).max()
            if not 1 / _FURTHEST < level < _FURTHEST:
                break
        return None

    def _total_risk(self, x: Array) -> float:
        """Return the sum of the contributions to the risk, which by Euler's theorem is the risk."""
        v, risk = x[: self._size], self._risk
        return v.dot(risk.gradient(v)) + risk.kink_cost * np.abs(risk.kinks.dot(v)).sum()

    def _gradient(self, x: Array, rate: float) -> Array:
        risk, v = self._risk, x[: self._size]
        gradient = np.append(risk.gradient(v), np.full(len(x) - len(v), risk.kink_cost))
        gradient[self._trades] = 1.5 * rate * self._impact * np.sqrt(x[self._trades])
        gradient[self._places] += rate * self._penalty
        return gradient

    def _kinks(self, v: Array) -> Array:
        own = v.dot(self._risk.kinks.T)
        return np.concatenate((v[..., : len(self._held)], own), axis=-1)

    def _kinks_adjoint(self, values: Array) -> Array:
        trades = len(self._held)
        result = values[..., trades:].dot(self._risk.kinks)
        result[..., :trades] += values[..., :trades]
        return result

    def _apply(self, x: Array) -> Array:
        """Return the part of the slacks that is linear in x."""
        t, kinks = x[..., self._size :], self._kinks(x[..., : self._size])
        parts = x[..., self._low], -x[..., self._high], t - kinks, t + kinks, -x.dot(self._rows.T)
        return np.concatenate(parts, axis=-1)

    def _adjoint(self, values: Array) -> Array:
        low, high, above, below, rows = (values[..., part] for part in self._parts)
        result = np.concatenate((self._kinks_adjoint(below - above), above + below), axis=-1)
        result[..., : self._n] += low[..., : self._n]
        result[..., self._low[self._n :]] += low[..., self._n :]
        result[..., self._high] -= high
        return result - rows.dot(self._rows)

    def _newton(
        self, slack: Array, dual: Array, of_impact: Array
    ) -> Callable[[Array, Array, Array], tuple[Array, Array, Array]]:
        """Factor the Newton equations: t is eliminated, and the few rows are solved for last."""
        size, rows, of_rows, trades = self._size, self._rows, self._parts[-1], len(self._held)
        stiffness = dual / slack
        low, high, above, below, _ = (stiffness[part] for part in self._parts)
        diagonal = np.bincount(self._low, low, rows.shape[1]).astype(float)
        diagonal[self._high] += high
        diagonal[self._trades] += of_impact
        own, both = diagonal[size:], above + below
        total = both + own
        coupling, curvature = (below - above) / total, (4 * above * below + own * both) / total
        diagonal[:trades] += curvature[:trades]
        inverse = self._risk.inverse(diagonal[:size], curvature[trades:])

        def without_rows(sides: Array) -> Array:
            of_t = sides[..., size:]
            v = inverse(sides[..., :size] - self._kinks_adjoint(coupling * of_t))
            return np.concatenate((v, of_t / total - coupling * self._kinks(v)), axis=-1)

        moves = without_rows(rows) if len(rows) else rows
        schur = rows.dot(moves.T)
        # Rows that repeat each other, as the two sides of an equality do, need the ridge.
        schur += np.diag(1 / stiffness[of_rows] + 1e-14 * schur.diagonal())

        def step(wanted: Array, unmet: Array, missed: Array) -> tuple[Array, Array, Array]:
            pushes = (wanted - dual * missed) / slack
            excess = pushes[..., of_rows] / stiffness[of_rows]
            pushes[..., of_rows] = 0.0
            dx = without_rows(unmet + self._adjoint(pushes))
            prices = np.linalg.solve(schur, (excess + dx.dot(rows.T)).T).T
            dx -= prices.dot(moves)
            ds = self._apply(dx) + missed
            dz = (wanted - dual * ds) / slack
            dz[..., of_rows] = prices
            ds[..., of_rows] = (wanted[..., of_rows] - slack[of_rows] * prices) / dual[of_rows]
            return dx, ds, dz

        return step


def _reach(slack: Array, dual: Array, ds: Array, dz: Array, most: float = 1.0) -> float:
    """Return the longest step, up to ``most``, that leaves no slack or multiplier negative."""
    return 1 / max(1 / most, -(ds / slack).min(), -(dz / dual).min())
