"""Exact solutions for parametric VaR, which is convex."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from estimators import Array
from estimators.covariance import DenseMatrix
from portopt._vocabulary import ObjectiveName
from portopt.mandate import Constraints
from portopt.risk import ParametricForecast
from portopt.solvers._greedy import greedy
from portopt.solvers._solver import RISKS, Goal, Solver
from portopt.solvers.parametric._active_set import ActiveSet
from portopt.solvers.parametric._impact import Convex, minimise
from portopt.solvers.parametric._pivoting import PivotingSet
from portopt.solvers.parametric._quadratic import Quadratic, checked_weights
from portopt.solvers.parametric._support import on_support

if TYPE_CHECKING:
    from portopt.solvers.parametric._conic import ConicProblems

#: DAQP starts from cold. That is quicker than a warm start up to this many assets or, with no
#: rules, up to this many holdings among that many assets.
_FEW, _MANY = 60, 250


class ParametricSolver(Solver):
    """Each method is tried if those before do not apply, or are not confirmed by duality.

    Without rules, a closed form on the assets of ``start``, yesterday's weights, usually does.
    DAQP takes small quadratic programs. The active-set method takes trading, caps on VaR, riskless
    portfolios and many assets, warm from the holdings or from ``start``. cvxpy takes what is left.
    ``q`` replaces VaR's multiplier. A ``warm`` start is nearer the answer than the holdings.
    """

    convex = True
    forecast: ParametricForecast

    def __init__(
        self,
        forecast: ParametricForecast,
        goal: Goal,
        start: Array | None = None,
        *,
        q: float | None = None,
        warm: bool = False,
    ) -> None:
        super().__init__(forecast, goal)
        self.start, self._warm = start, warm
        self._q = forecast.multipliers(goal.confidence)[0] if q is None else q
        self._drift = 0 * forecast.mean if goal.from_mean else forecast.mean
        #: Where each kind of problem last ended, and under None the first feasible portfolio.
        self._points: dict[str | None, ActiveSet] = {}
        #: The last answer that came with its VaR.
        self._measured: tuple[Array | None, float] = None, 0.0

    def var(self, weights: Array) -> float:
        if weights is self._measured[0]:
            return self._measured[1]
        variance = weights.dot(self.forecast.matrix.product(weights))
        return self._q * math.sqrt(max(variance, 0.0)) - float(self._drift.dot(weights))

    def any_feasible(self, limits: Constraints) -> Array | None:
        if limits.held is None and len(limits.rows) == 1:
            return None  # a sort gives the highest return
        return self._by_active_set(None, limits, lambda point: point.weights)

    def highest(self, limits: Constraints, gain: Array) -> Array | None:
        if (x := greedy(limits, gain)) is not None:
            return x
        weights = self._by_active_set("highest", limits, lambda point: point.most_gain(gain))
        return super().highest(limits, gain) if weights is None else limits.lift(weights)

    def min_var(self, limits: Constraints) -> Array:
        if (weights := self._as_yesterday(limits, None)) is not None:
            return weights
        drift = (limits.pad(self._drift) - limits.cost_penalty) / self._unit
        if self._is_plain(limits):
            problem = Quadratic(self._hessian, limits.rows[0], *limits.inequalities)
            if (x := problem.solve_norm(-drift)) is not None:
                return checked_weights(x, limits)
        weights = self._by_active_set(
            ObjectiveName.MIN_VAR, limits, lambda point: point.least_risk(drift)
        )
        return self._conic.min_risk(limits) if weights is None else weights

    def line(self, limits: Constraints, targets: Array) -> list[Array]:
        if len(targets) == 1 and (x := self._as_yesterday(limits, None, targets[0])) is not None:
            return [x]
        whole = isinstance(self.forecast.matrix, DenseMatrix)
        if (limits.constrained or not whole) and not self._is_plain(limits):
            return super().line(limits, targets)
        # Each target fixes the mean, so only the variance is left to minimise.
        (rows, bounds), gain = limits.inequalities, self.forecast.mean - targets[0]
        scale = np.abs(gain).max()
        rows, bounds = np.vstack((rows, -gain / scale)), np.append(bounds, 0.0)
        problem = Quadratic(self._hessian, limits.rows[0], rows, bounds)
        x, solved = problem.sweep((targets[0] - targets) / scale)
        # A target that does not bind has a riskless or duplicate portfolio above it.
        solved &= x @ gain - (targets - targets[0]) < 1e-9 * scale
        weights = np.where(x > 1e-11, x, 0.0)
        weights[solved] /= weights[solved].sum(axis=1, keepdims=True)
        for at in np.flatnonzero(~solved):
            weights[at] = self.min_var(limits.with_floor(self.forecast.mean, targets[at]))
        return list(weights)

    def max_ratio(self, limits: Constraints) -> Array:
        if (weights := self._as_yesterday(limits, self.goal.risk_free)) is not None:
            return weights
        excess = limits.gain(self.forecast.mean - self.goal.risk_free)
        drift = limits.pad(self._drift)
        if self._is_plain(limits):
            # The excess return is a constant on the feasible set. At a zero rate, nothing remains.
            cone, linear = limits.cone, drift if self.goal.from_mean else excess - drift
            scaled = excess / max(excess.tolist())
            problem = Quadratic(self._hessian, scaled, cone, np.zeros(len(cone)))
            if (y := problem.solve_norm(linear / self._unit)) is not None:
                return checked_weights(y, limits)
        weights = self._by_active_set(
            ObjectiveName.MAX_RATIO,
            limits,
            lambda point: point.best_ratio(drift / self._unit, excess),
        )
        return self._conic.max_ratio(limits, excess) if weights is None else weights

    def try_max_return(self, limits: Constraints, cap: float) -> Array | None:
        return self._under(limits, limits.gain(self.forecast.mean), cap)

    def max_return(self, limits: Constraints, cap: float, safe: Array) -> Array:
        return self._most(limits, limits.gain(self.forecast.mean), cap, safe)

    def min_cvar(self, limits: Constraints) -> Array:
        return self._shortfall.min_var(limits)

    def max_omega(self, limits: Constraints) -> Array:
        # For an elliptical distribution, Omega rises with the Sharpe ratio.
        return self._centred.max_ratio(limits)

    def min_variance(self, limits: Constraints) -> Array:
        return self._centred.min_var(limits)

    def capped(
        self, limits: Constraints, objective: ObjectiveName, cap: float, safe: Array
    ) -> Array:
        # The cap binds, so the deviation is (cap + drift @ w) / q, which is linear.
        drift = limits.pad(self._drift)
        if objective != ObjectiveName.MAX_OMEGA:
            beyond = (
                self._shortfall._q / self._q - 1 if objective == ObjectiveName.MIN_CVAR else 0.0
            )
            return self._most(limits, -beyond * drift - limits.cost_penalty, cap, safe)
        excess, best = limits.gain(self.forecast.mean - self.goal.risk_free), 0.0
        for _ in range(50):  # Dinkelbach's method for a ratio of two linear functions
            x = limits.lift(safe)
            ratio = excess.dot(x) / max(cap + drift.dot(x), 1e-300)
            if ratio <= best * (1 + 1e-12):
                break
            best, safe = ratio, self._most(limits, excess - ratio * drift, cap, safe)
        return safe

    def with_impact(
        self, limits: Constraints, objective: ObjectiveName, cap: float | None, start: Array
    ) -> Array | None:
        mean, unit, rules, per = self.forecast.mean, self._unit, [], None
        gain = limits.gain(mean - self.goal.risk_free)
        scale = float(np.abs(gain).max()) or 1.0
        risk = Convex(-limits.pad(self._drift), self._q)
        if cap is not None:
            rules.append(risk._replace(constant=-cap).row(unit))
        if limits.floor is not None:
            total, floor = limits.floor
            rules.append(Convex(-limits.gain(total), 0.0, 1.0, floor).row(scale))
        if objective in RISKS:
            q = self._q if objective == ObjectiveName.MIN_VAR else self._shortfall._q
            aim = Convex(risk.linear + limits.cost_penalty, q, limits.penalty_rate).row(unit)
        else:
            aim = Convex(-gain, impact=1.0).row(scale)
            if objective != ObjectiveName.MAX_RETURN:
                centred = objective == ObjectiveName.MAX_OMEGA
                per = (Convex(0 * gain, self._q) if centred else risk).row(unit)
        return minimise(self.forecast.matrix, limits, start, aim, rules, per)

    def _as_yesterday(
        self, limits: Constraints, rate: float | None, target: float | None = None
    ) -> Array | None:
        # Yesterday's point of the frontier holds other assets than its minimum-VaR end.
        if (
            self.start is None
            or limits.constrained
            or (self.goal.objective.point and target is None)
        ):
            return None
        mean, slope = self.forecast.mean, 0.0 if self.goal.from_mean else 1 / self._q
        found = on_support(mean, self.forecast.matrix, slope, rate, self.start, target)
        if found is None:
            return None
        weights, deviation = found
        self._measured = weights, self._q * deviation - float(self._drift.dot(weights))
        return weights

    def _most(self, limits: Constraints, gain: Array, cap: float, safe: Array) -> Array:
        weights = self._under(limits, gain, cap)
        if weights is None:
            return self._conic.max_return(limits, gain, max(cap, self.var(safe)))
        return weights

    def _under(self, limits: Constraints, gain: Array, cap: float) -> Array | None:
        drift, scaled = limits.pad(self._drift / self._unit), cap / self._unit
        return self._by_active_set(
            ObjectiveName.MAX_RETURN,
            limits,
            lambda point: point.most_gain_under(drift, gain, scaled),
        )

    def _by_active_set(
        self, kind: str | None, limits: Constraints, solve: Callable[[ActiveSet], Array | None]
    ) -> Array | None:
        """Run the active-set method from where the problem of ``kind`` last ended."""
        with suppress(np.linalg.LinAlgError):
            point = self._point(self._points.pop(kind, None), limits)
            if point is not None and (weights := solve(point)) is not None:
                self._points[kind] = point
                return weights
        return None

    def _point(self, last: ActiveSet | None, limits: Constraints) -> ActiveSet | None:
        """Return a feasible portfolio near ``last`` or, without that, near the holdings."""
        first = self._points.get(None)
        if last is not None and last.limits.same_rules(limits):
            return last
        if last is None and first is not None and first.limits.same_rules(limits):
            return first.fork()
        start = None if self._warm else limits.held
        start = start if last is None else last.weights
        start = self.start if start is None else start
        start = np.zeros(limits.assets) if start is None else start
        method = PivotingSet if limits.assets > _MANY else ActiveSet
        point = method(self.forecast, self._deviation, limits, start)
        return point if point.enter() else None

    def _is_plain(self, limits: Constraints) -> bool:
        if limits.assets <= _FEW:
            return limits.held is None
        sparse = self.start is None or np.count_nonzero(self.start) <= _FEW
        return bool(sparse) and limits.assets <= _MANY and not limits.constrained

    @cached_property
    def _deviation(self) -> float:
        """A typical asset's. Tolerances are absolute, so the solvers measure risk in these."""
        variances = self.forecast.matrix.diagonal().tolist()
        return math.sqrt(sum(variances) / len(variances)) or 1.0

    @property
    def _unit(self) -> float:
        return self._q * self._deviation

    @property
    def _hessian(self) -> Array:
        return self.forecast.covariance * self._deviation**-2

    @cached_property
    def _shortfall(self) -> "ParametricSolver":
        """Expected shortfall has the form of VaR, with a larger multiplier."""
        k = self.forecast.multipliers(self.goal.confidence)[1]
        return ParametricSolver(self.forecast, self.goal, self.start, q=k)

    @cached_property
    def _centred(self) -> "ParametricSolver":
        return ParametricSolver(self.forecast, replace(self.goal, from_mean=True), self.start)

    @cached_property
    def _conic(self) -> "ConicProblems":
        from portopt.solvers.parametric._conic import ConicProblems

        return ConicProblems(self.forecast.matrix, self._drift, self._q)
