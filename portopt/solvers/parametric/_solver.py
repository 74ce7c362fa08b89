"""Exact solutions for parametric VaR, which is convex."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from estimators._base import Array
from portopt._vocabulary import Objective
from portopt.mandate._constraints import Constraints
from portopt.risk._forecast import ParametricForecast
from portopt.solvers._highs import maximise
from portopt.solvers._problem import ZERO, Goal, Solver
from portopt.solvers.parametric._quadratic import Quadratic, checked_weights

if TYPE_CHECKING:
    from portopt.solvers.parametric._conic import ConicProblems


class ParametricSolver(Solver):
    """A few quadratic programs settle each problem; cvxpy takes those with riskless portfolios."""

    convex = True
    forecast: ParametricForecast

    def __init__(
        self,
        forecast: ParametricForecast,
        goal: Goal,
        start: Array | None = None,
        *,
        q: float | None = None,
    ) -> None:
        super().__init__(forecast, goal)
        self._q = forecast.multipliers(goal.confidence)[0] if q is None else q
        self._drift = 0 * forecast.mean if goal.from_mean else forecast.mean
        variance = sum(forecast.covariance.diagonal().tolist()) / len(forecast.mean) or 1.0
        self._hessian = forecast.covariance * (1 / variance)
        self._unit = self._q * math.sqrt(variance)

    def var(self, weights: Array) -> float:
        variance = weights.dot(self.forecast.covariance.dot(weights))
        return self._q * math.sqrt(max(variance, 0.0)) - float(self._drift.dot(weights))

    def min_var(self, limits: Constraints) -> Array:
        problem = Quadratic(self._hessian_for(limits), limits.rows[0], *limits.inequalities)
        x = problem.solve_norm((limits.toll - limits.pad(self._drift)) / self._unit)
        return self._conic.min_risk(limits) if x is None else checked_weights(x, limits)

    def line(self, limits: Constraints, targets: Array) -> list[Array]:
        if limits.cost is not None:
            return super().line(limits, targets)
        # Without costs each target fixes the mean, so only the variance is left to minimise.
        (rows, bounds), gain = limits.inequalities, limits.gain(self.forecast.mean - targets[0])
        scale = np.abs(gain).max()
        rows, bounds = np.vstack((rows, -gain / scale)), np.append(bounds, 0.0)
        problem = Quadratic(self._hessian_for(limits), limits.rows[0], rows, bounds)
        x, solved = problem.sweep((targets[0] - targets) / scale)
        # A target that does not bind has a riskless or duplicate portfolio above it.
        solved &= x @ gain - (targets - targets[0]) < 1e-9 * scale
        weights = np.where(x > 1e-11, x, 0.0)[:, : limits.assets]
        weights[solved] /= weights[solved].sum(axis=1, keepdims=True)
        for at in np.flatnonzero(~solved):
            weights[at] = self.min_var(limits.with_floor(self.forecast.mean, targets[at]))
        return list(weights)

    def max_ratio(self, limits: Constraints) -> Array:
        excess = limits.gain(self.forecast.mean - self.goal.risk_free)
        cone, drift = limits.cone, limits.pad(self._drift)
        # The excess return is a constant on the feasible set. At a zero rate, nothing remains.
        linear = drift if self.goal.from_mean else excess - drift
        problem = Quadratic(
            self._hessian_for(limits), excess / max(excess.tolist()), cone, np.zeros(len(cone))
        )
        y = problem.solve_norm(linear / self._unit)
        return self._conic.max_ratio(limits, excess) if y is None else checked_weights(y, limits)

    def max_return(self, limits: Constraints, cap: float, safe: Array) -> Array:
        from scipy.optimize import brentq

        mean = self.forecast.mean
        gain = limits.gain(mean)
        top = np.asarray(maximise(limits, gain))
        richest = checked_weights(top, limits)
        if self.var(richest) <= cap:
            return richest
        if safe.dot(self._hessian.dot(safe)) < 1e-12:  # riskless, where the fast path stops
            return self._conic.max_return(limits, gain, max(cap, self.var(safe)))
        low, high = gain @ limits.lift(safe), gain @ top
        if self.var(safe) >= cap or high - low <= ZERO:
            return safe
        found = {0.0: safe, 1.0: richest}

        def at(share: float) -> Array:
            if share not in found:
                found[share] = self.min_var(limits.with_floor(mean, low + share * (high - low)))
            return found[share]

        # The least VaR is convex in the required return, so it crosses the cap once.
        return at(brentq(lambda share: self.var(at(share)) - cap, 0.0, 1.0, xtol=1e-13))

    def min_cvar(self, limits: Constraints) -> Array:
        return self._shortfall().min_var(limits)

    def capped(
        self, limits: Constraints, objective: Objective, cap: float, safe: Array
    ) -> Array | None:
        if objective == Objective.MAX_OMEGA:
            return safe if limits.cost is None else None
        solver = self._shortfall() if objective == Objective.MIN_CVAR else self
        return solver._conic.min_risk(limits, (self._q, cap))

    def _shortfall(self) -> "ParametricSolver":
        """Expected shortfall has the form of VaR, with a larger multiplier."""
        k = self.forecast.multipliers(self.goal.confidence)[1]
        return ParametricSolver(self.forecast, self.goal, q=k)

    def max_omega(self, limits: Constraints) -> Array:
        # For an elliptical distribution, Omega rises with the Sharpe ratio.
        return self._centred().max_ratio(limits)

    def min_variance(self, limits: Constraints) -> Array:
        return self._centred().min_var(limits)

    def _centred(self) -> "ParametricSolver":
        return ParametricSolver(self.forecast, replace(self.goal, from_mean=True))

    def _hessian_for(self, limits: Constraints) -> Array:
        if limits.held is None:
            return self._hessian
        return np.pad(self._hessian, (0, limits.assets))

    @cached_property
    def _conic(self) -> "ConicProblems":
        from portopt.solvers.parametric._conic import ConicProblems

        return ConicProblems(self.forecast.covariance, self._drift, self._q)
