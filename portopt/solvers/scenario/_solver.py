"""Optimises the true sample quantile of a scenario forecast."""

from functools import cached_property

import numpy as np

from estimators._base import Array, tail_count
from portopt._errors import NumericalError
from portopt.mandate._constraints import Constraints
from portopt.risk._forecast import ParametricForecast, ScenarioForecast
from portopt.solvers._problem import Goal, Solver
from portopt.solvers.parametric._quadratic import checked_weights
from portopt.solvers.parametric._solver import ParametricSolver
from portopt.solvers.scenario import _linear
from portopt.solvers.scenario._local_search import Scenarios
from portopt.solvers.scenario._search import Effort, QuantileSearch
from portopt.solvers.scenario._simplex import LP

THOROUGH = Effort(kicks=1000, work=4e9)
NEIGHBOURLY = Effort(kicks=25, work=4e7)
BRIEF = Effort(kicks=12, work=5e6)


class ScenarioSolver(Solver):
    """Searches thoroughly from cold, and briefly from ``start``, yesterday's weights."""

    forecast: ScenarioForecast

    def __init__(
        self, forecast: ScenarioForecast, goal: Goal, seed: list[int], start: Array | None
    ) -> None:
        super().__init__(forecast, goal)
        self.losses = (forecast.centre if goal.from_mean else 0.0) - forecast.scenarios
        self.p = 1 - goal.confidence
        self.k = tail_count(len(self.losses), self.p)
        self.seed, self.start = seed, start
        # With no scenario to set aside, VaR is the worst loss.
        self.convex = self.k == 0 and forecast.fresh is None

    @cached_property
    def search(self) -> QuantileSearch:
        return QuantileSearch(self.losses.T, self.k, np.random.default_rng(self.seed))

    @cached_property
    def elliptical(self) -> ParametricSolver:
        """The same problem for a normal distribution with the scenarios' covariance."""
        covariance = np.atleast_2d(np.cov(self.forecast.scenarios[:10_000], rowvar=False))
        # The ridge keeps a singular sample on the fast path; a start need not be exact.
        covariance += (1e-8 * covariance.trace() or 1e-12) * np.eye(len(covariance))
        return ParametricSolver(ParametricForecast(self.forecast.mean, covariance), self.goal)

    def excess(self, limits: Constraints) -> Array:
        return limits.gain(self.forecast.mean - self.goal.risk_free)

    def starts(self, limits: Constraints, ratio: bool) -> list[Array]:
        if self.start is not None and self.k < 50:
            return [self.start]
        # With many scenarios in the tail, steps are short, so the start must be close already.
        central = self.elliptical.max_ratio(limits) if ratio else self.elliptical.min_var(limits)
        if self.start is not None:
            return [central, self.start]
        excess = self.excess(limits) if ratio else None
        return [_linear.min_shortfall(self.losses, self.p, limits, excess), central]

    def min_var(self, limits: Constraints) -> Array:
        return self._run(self.search.for_var(limits), limits, self.starts(limits, ratio=False))

    def near(self, limits: Constraints, neighbours: list[Array]) -> Array:
        return self._run(self.search.for_var(limits), limits, neighbours, NEIGHBOURLY)

    def max_ratio(self, limits: Constraints) -> Array:
        family = self.search.for_ratio(limits, self.excess(limits), None)
        weights = self._run(family, limits, self.starts(limits, ratio=True))
        if self.forecast.fresh is not None and self.optimised_var(weights) <= 0 < self.var(weights):
            # The search stops once VaR is negative, and fresh draws can disagree by a little.
            safest = self.min_var(limits)
            if self.var(safest) <= 0 < self.excess(limits) @ limits.lift(safest):
                return safest
        return weights

    def capped_ratio(self, limits: Constraints, cap: float, safe: Array) -> Array:
        richest = self.max_return(limits, cap, safe)
        if self.excess(limits) @ limits.lift(richest) <= 0:
            return richest
        family = self.search.for_ratio(limits, self.excess(limits), self._own_cap(cap, safe))
        return self._run(family, limits, [richest])

    def max_return(self, limits: Constraints, cap: float, safe: Array) -> Array:
        weights = self._max_return(limits, cap, safe)
        translated = self.forecast.fresh is not None or self.forecast.bandwidth is not None
        if translated and self.var(weights) < cap:
            # The cap was translated at ``safe``; it translates better near the answer.
            weights = self._max_return(limits, cap, weights)
        return weights

    def _max_return(self, limits: Constraints, cap: float, safe: Array) -> Array:
        gain = limits.gain(self.forecast.mean)
        family = self.search.for_return(limits, gain, self._own_cap(cap, safe))
        return self._run(family, limits, [safe] if self.start is None else [safe, self.start])

    def min_cvar(self, limits: Constraints) -> Array:
        return _linear.min_shortfall(self.losses, self.p, limits)

    def max_omega(self, limits: Constraints) -> Array:
        losses = -self.forecast.scenarios
        return _linear.max_omega(losses, self.goal.risk_free, limits, self.excess(limits))

    def optimised_var(self, weights: Array) -> float:
        """Return the VaR that the search sees, which is not always the one reported."""
        return -float(np.partition(self.losses @ -weights, self.k)[self.k])

    def _own_cap(self, cap: float, safe: Array) -> float:
        """Translate a cap on the reported VaR into one on the optimised VaR."""
        reported, optimised = self.var(safe), self.optimised_var(safe)
        if min(reported, optimised) > 0:
            return cap * optimised / reported
        return cap + optimised - reported

    def _run(
        self,
        family: tuple[LP, Scenarios],
        limits: Constraints,
        starts: list[Array],
        effort: Effort | None = None,
    ) -> Array:
        effort = effort or (THOROUGH if self.start is None else BRIEF)
        # Larger problems get more work, but far less than in proportion.
        growth = max(1.0, limits.assets / 30, (self.k / 50) ** 0.5) ** 0.75
        x = self.search.run(family, starts, Effort(effort.kicks, effort.work * growth))
        if x is None:
            raise NumericalError(
                "The VaR search broke down. Look for extreme returns with `portopt inspect`, and "
                "for limits in the mandate that leave almost no room."
            )
        return checked_weights(x, limits)
