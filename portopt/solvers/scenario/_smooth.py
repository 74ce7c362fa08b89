"""Optimises a VaR that has a gradient: a fitted tail's, or the smoothed quantile."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from estimators._base import Array, FitError
from portopt._errors import NumericalError
from portopt.mandate._constraints import Constraints
from portopt.risk._forecast import ScenarioForecast
from portopt.risk._rules import smoothed_var
from portopt.solvers._problem import Goal
from portopt.solvers.parametric._quadratic import checked_weights, project
from portopt.solvers.scenario._solver import ScenarioSolver

#: A value and its gradient in x.
Function = Callable[[Array], tuple[float, Array]]

_SAMPLED = 3000  # random portfolios that a cold search on a fitted tail looks at
_MOVING = 40  # assets whose weights one descent may change


class SmoothSolver(ScenarioSolver):
    """Sequential quadratic programming from several starts."""

    def __init__(
        self, forecast: ScenarioForecast, goal: Goal, seed: list[int], start: Array | None
    ) -> None:
        super().__init__(forecast, goal, seed, start)
        self.convex = False

    def optimised_var(self, weights: Array) -> float:
        return self._var(weights)[0]

    def min_var(self, limits: Constraints) -> Array:
        return self.near(limits, self._candidates(limits, ratio=False))

    def near(self, limits: Constraints, neighbours: list[Array]) -> Array:
        return self._best(self._scaled_var(limits, neighbours[0]), limits, neighbours)

    def max_ratio(self, limits: Constraints) -> Array:
        starts = self._candidates(limits, ratio=True)
        return self._best(self._angle(limits, starts[0]), limits, starts)

    def capped_ratio(self, limits: Constraints, cap: float, safe: Array) -> Array:
        richest = self.max_return(limits, cap, safe)
        if self.excess(limits) @ limits.lift(richest) <= 0:
            return richest
        room = self._room(limits, cap, safe)
        return self._best(self._angle(limits, richest), limits, [richest], room)

    def _max_return(self, limits: Constraints, cap: float, safe: Array) -> Array:
        loss = -limits.gain(self.forecast.mean)
        loss /= np.abs(loss).max() or 1.0
        starts = [safe] if self.start is None else [safe, self.start]
        return self._best(
            lambda x: (float(loss @ x), loss), limits, starts, self._room(limits, cap, safe)
        )

    def _var(self, weights: Array) -> tuple[float, Array]:
        losses = self.losses @ weights
        if self.forecast.bandwidth is None:
            var, slope = self.forecast.rule._var(losses, self.p)
        else:
            var, slope = smoothed_var(losses, self.p, self.forecast.bandwidth)
        return var, slope @ self.losses

    def _scale(self, typical: Array) -> float:
        """The size of a typical VaR, kept away from zero."""
        return max(float((self.losses @ typical).std()), 1e-3 * np.abs(self.losses).mean(), 1e-12)

    def _scaled_var(self, limits: Constraints, typical: Array) -> Function:
        scale = self._scale(typical)

        def scaled(x: Array) -> tuple[float, Array]:
            var, gradient = self._var(x[: limits.assets])
            return var / scale, limits.pad(gradient / scale)

        return scaled

    def _room(self, limits: Constraints, cap: float, safe: Array) -> Function:
        """What is left under the cap, which must not be negative."""
        scaled, limit = self._scaled_var(limits, safe), self._own_cap(cap, safe) / self._scale(safe)

        def room(x: Array) -> tuple[float, Array]:
            var, gradient = scaled(x)
            return limit - var, -gradient

        return room

    def _angle(self, limits: Constraints, typical: Array) -> Function:
        """The angle of (excess return, VaR): it falls as the ratio rises, and has no poles."""
        scaled, excess = self._scaled_var(limits, typical), self.excess(limits)
        excess = excess / max(excess @ limits.lift(typical), 1e-3 * excess.max())

        def angle(x: Array) -> tuple[float, Array]:
            (var, gradient), gain = scaled(x), excess @ x
            slope = (gain * gradient - var * excess) / (var * var + gain * gain + 1e-300)
            turn = math.atan2(var, gain)
            # A portfolio that neither loses nor beats the rate ranks last, not first.
            return turn if gain > 0 else turn % math.tau, slope

        return angle

    def _candidates(self, limits: Constraints, ratio: bool) -> list[Array]:
        elliptical = self.elliptical
        starts = [elliptical.max_ratio(limits) if ratio else elliptical.min_var(limits)]
        if self.start is not None:
            return [*starts, self.start]
        starts += self.starts(limits, ratio)[:1]
        if self.forecast.bandwidth is not None:  # smoothing leaves few local optima
            return starts
        quantile = ScenarioSolver(self.forecast, self.goal, self.seed, None)
        starts.append(quantile.max_ratio(limits) if ratio else quantile.min_var(limits))
        starts.append(elliptical.min_variance(limits))
        random = np.random.default_rng(self.seed)
        draws = random.dirichlet(np.full(limits.assets, 0.5), _SAMPLED)
        share = random.random((_SAMPLED, 1)) ** 2
        anchors = np.array(starts)[random.integers(len(starts), size=_SAMPLED)]
        mixed = share * draws + (1 - share) * anchors
        cost = self._angle(limits, starts[0]) if ratio else self._scaled_var(limits, starts[0])
        values = np.full(_SAMPLED, np.inf)
        for row, weights in enumerate(mixed):
            with suppress(FitError):  # a portfolio whose tail has no fit is no candidate
                values[row] = cost(limits.lift(weights))[0]
        return starts + list(mixed[np.argsort(values)[:12]])

    def _best(
        self, cost: Function, limits: Constraints, starts: list[Array], room: Function | None = None
    ) -> Array:
        descent = _Descent(cost, limits, room)
        for start in starts:
            if (feasible := project(start, limits)) is not None:
                descent.run(limits.lift(feasible), steps=100 if self.start is None else 25)
        for _ in range(10 if self.start is None else 0):
            # A restart forgets the curvature learnt at a kink, and lets other assets move.
            before = descent.value
            if descent.x is not None:
                descent.run(descent.x, steps=100)
            if not descent.value < before - 1e-9:
                break
        if descent.x is None:
            raise descent.failure or NumericalError(
                "No start met the constraints. Loosen the mandate's tightest limit."
            )
        return checked_weights(descent.x, limits)


class _Descent:
    """Keeps the best feasible point evaluated, since SLSQP need not end on it at a kink."""

    def __init__(self, cost: Function, limits: Constraints, room: Function | None) -> None:
        self._cost, self._limits, self._room = cost, limits, room
        self.x: Array | None = None
        self.value = np.inf
        self.failure: FitError | None = None

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        try:
            value, gradient = self._cost(x)
        except FitError as error:
            self.failure = error
            return 1e3, np.zeros_like(x)  # the line search backs away
        weights = x[: self._limits.assets]
        if (
            value < self.value
            and abs(weights.sum() - 1) < 1e-9
            and self._limits.violation(weights) < 1e-9
            and (self._room is None or self._left(x)[0] > -1e-9)
        ):
            self.x, self.value = x, value
        return value, gradient

    def _left(self, x: Array) -> tuple[float, Array]:
        assert self._room is not None
        try:
            return self._room(x)
        except FitError as error:
            self.failure = error
            return -1e3, np.zeros_like(x)

    def run(self, start: Array, steps: int) -> None:
        limits, n = self._limits, self._limits.assets
        gradient = self._evaluate(start)[1][:n]
        appeal = np.where(start[:n] > limits.lower[:n] + 1e-9, -1e9 * start[:n], gradient)
        held = int((start[:n] > limits.lower[:n] + 1e-9).sum())
        moving = np.sort(np.argsort(appeal)[: min(max(_MOVING, held + 10), 2 * _MOVING)])
        if limits.held is not None:
            moving = np.concatenate((moving, n + moving))

        def whole(part: Array) -> Array:
            x = start.copy()
            x[moving] = part
            return x

        def cost(part: Array) -> tuple[float, Array]:
            value, slope = self._evaluate(whole(part))
            return value, slope[moving]

        def linear(kind: str, rows: Array, bounds: Array) -> dict:
            slope = -rows[:, moving]
            return {"type": kind, "fun": lambda y: bounds - rows @ whole(y), "jac": lambda _: slope}

        rows, bounds = limits.inequalities
        rules = [linear("eq", limits.rows[:1], np.ones(1))]
        if (involved := rows[:, moving].any(axis=1)).any():
            rules.append(linear("ineq", rows[involved], bounds[involved]))
        if self._room is not None:
            rules.append(
                {
                    "type": "ineq",
                    "fun": lambda y: self._left(whole(y))[0],
                    "jac": lambda y: self._left(whole(y))[1][moving],
                }
            )
        minimize(
            cost,
            start[moving],
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(moving),
            constraints=rules,
            options={"maxiter": steps, "ftol": 1e-9 if steps > 25 else 1e-6},
        )
