"""Optimises the true sample quantile of a scenario forecast."""

from functools import cached_property

import numpy as np

from estimators import Array, tail_count
from portopt._errors import NumericalError
from portopt._vocabulary import ObjectiveName
from portopt.mandate import Constraints
from portopt.risk import ParametricForecast, ScenarioForecast
from portopt.solvers._solver import CONVEX_OBJECTIVES, Goal, Proof, Solver
from portopt.solvers.parametric._quadratic import checked_weights
from portopt.solvers.parametric._solver import ParametricSolver
from portopt.solvers.scenario import _linear
from portopt.solvers.scenario._exact import prove
from portopt.solvers.scenario._search import Effort, QuantileSearch

THOROUGH = Effort(kicks=1000, work=4e9)
NEIGHBOURLY = Effort(kicks=25, work=4e7)
BRIEF = Effort(kicks=12, work=5e6)
HURRIED = Effort(kicks=2, work=2e6)


class ScenarioSolver(Solver):
    """Searches thoroughly from cold, and briefly from ``start``, yesterday's weights.

    Asked for an objective again, as under another cap, it goes on briefly from its last answer.
    ``hurried`` cuts the search short, for a caller that makes many.
    """

    forecast: ScenarioForecast

    def __init__(
        self,
        forecast: ScenarioForecast,
        goal: Goal,
        seed: list[int],
        start: Array | None,
        hurried: bool = False,
    ) -> None:
        super().__init__(forecast, goal)
        self._centre = forecast.centre if goal.from_mean else np.zeros(len(forecast.mean))
        #: Shape (T, N), stored asset by asset, as portfolios hold few of them.
        self.losses = np.subtract(self._centre[:, None], forecast.scenarios.T, order="C").T
        self.p = 1 - goal.confidence
        self.k = tail_count(len(self.losses), self.p)
        self.seed, self.start, self.hurried = seed, start, hurried
        # With no scenario to set aside, VaR is the worst loss.
        self.convex = self.k == 0 and self.exact_quantile
        self._answers: dict[ObjectiveName, Array] = {}

    @property
    def exact_quantile(self) -> bool:
        """Whether the VaR that is optimised and reported is the quantile of ``losses``."""
        return self.forecast.fresh is None

    @cached_property
    def search(self) -> QuantileSearch:
        return QuantileSearch(self.losses.T, self.k, np.random.default_rng(self.seed))

    @cached_property
    def elliptical(self) -> ParametricSolver:
        """The same problem for a normal distribution with the scenarios' covariance."""
        sample = self.forecast.scenarios[:10_000]
        centre = np.ones(len(sample)).dot(sample) / len(sample)
        covariance = sample.T.dot(sample) / len(sample) - np.outer(centre, centre)
        # The ridge keeps a singular sample on the fast path; a start need not be exact.
        covariance += (1e-8 * np.vdot(sample[:200], sample[:200]) / 200 or 1e-12) * np.eye(
            len(centre)
        )
        forecast = ParametricForecast(self.forecast.mean, covariance)
        return ParametricSolver(forecast, self.goal, self.start)

    def var(self, weights: Array) -> float:
        forecast = self.forecast
        var = forecast.rule._var(forecast._reported @ -weights, self.p)[0]
        return var + float(self._centre @ weights)

    def excess(self, limits: Constraints) -> Array:
        return limits.gain(self.forecast.mean - self.goal.risk_free)

    def starts(self, limits: Constraints, objective: ObjectiveName) -> list[Array]:
        """Return where to look for the least VaR or the best ratio."""
        if self.start is not None and self.k < 50:
            return [self.start]
        # With many scenarios in the tail, steps are short, so the start must be close already.
        central = self._central(limits, objective)
        if self.start is not None:
            return [central, self.start]
        excess = self.excess(limits) if objective == ObjectiveName.MAX_RATIO else None
        return [_linear.min_shortfall(self.losses, self.p, limits, excess), central]

    def _central(self, limits: Constraints, objective: ObjectiveName) -> Array:
        if objective == ObjectiveName.MAX_RATIO:
            return self.elliptical.max_ratio(limits)
        return self.elliptical.min_var(limits)

    def min_var(self, limits: Constraints) -> Array:
        return self._optimise(
            ObjectiveName.MIN_VAR, limits, self.starts(limits, ObjectiveName.MIN_VAR)
        )

    def near(self, limits: Constraints, neighbours: list[Array]) -> Array:
        return self._optimise(ObjectiveName.MIN_VAR, limits, neighbours, effort=NEIGHBOURLY)

    def max_ratio(self, limits: Constraints) -> Array:
        objective = ObjectiveName.MAX_RATIO
        weights = self._optimise(objective, limits, self.starts(limits, objective))
        if self.forecast.fresh is not None and self.optimised_var(weights) <= 0 < self.var(weights):
            # The search stops once VaR is negative, and fresh draws can disagree by a little.
            least_risky = self.min_var(limits)
            if self.var(least_risky) <= 0 < self.excess(limits) @ limits.lift(least_risky):
                return least_risky
        return weights

    def capped_ratio(self, limits: Constraints, cap: float, safe: Array) -> Array:
        top = self.max_return(limits, cap, safe)
        if self.excess(limits) @ limits.lift(top) <= 0:
            return top
        return self._under(ObjectiveName.MAX_RATIO, limits, cap, safe, top)

    def try_max_return(self, limits: Constraints, cap: float) -> Array | None:
        weights = self.towards_cap(ObjectiveName.MAX_RETURN, limits, cap)
        return weights if weights is not None and self.within(cap, weights) else None

    def towards_cap(
        self, objective: ObjectiveName, limits: Constraints, cap: float
    ) -> Array | None:
        """Search with no safe portfolio, paying for VaR above ``cap``; the answer may be above it.

        Return None where that cannot be done: from cold, or for another VaR than the quantile.
        """
        start = self._answers.get(objective, self.start)
        if start is None or not self.exact_quantile or objective in CONVEX_OBJECTIVES:
            return None
        self._answers[objective] = self._optimise(objective, limits, [start], cap)
        return self._answers[objective]

    def max_return(self, limits: Constraints, cap: float, safe: Array) -> Array:
        weights = self._under(ObjectiveName.MAX_RETURN, limits, cap, safe, safe)
        translated = self.forecast.fresh is not None or self.forecast.bandwidth is not None
        if translated and self.var(weights) < cap:
            # The cap was translated at ``safe``; it translates better near the answer.
            weights = self._under(ObjectiveName.MAX_RETURN, limits, cap, safe, weights)
        return weights

    def capped(
        self, limits: Constraints, objective: ObjectiveName, cap: float, safe: Array
    ) -> Array | None:
        if objective != ObjectiveName.MIN_VAR:
            return None
        return self._under(objective, limits, cap, safe, safe)

    def _under(
        self, objective: ObjectiveName, limits: Constraints, cap: float, safe: Array, near: Array
    ) -> Array:
        """Optimise under a cap on the reported VaR, from ``near``, which is under it."""
        last = self._answers.get(objective, self.start)
        starts = [near] if last is None else [near, last]
        found = self._optimise(objective, limits, starts, self._own_cap(cap, near), safe)
        self._answers[objective] = found
        return found

    def prove(
        self, limits: Constraints, objective: ObjectiveName, cap: float | None, weights: Array
    ) -> Proof | None:
        if not self.exact_quantile or objective in CONVEX_OBJECTIVES:
            return None
        return prove(self, limits, objective, cap, weights, self.goal.exact or 0.0)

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

    def _optimise(
        self,
        objective: ObjectiveName,
        limits: Constraints,
        starts: list[Array],
        cap: float | None = None,
        safe: Array | None = None,
        effort: Effort | None = None,
    ) -> Array:
        """``cap`` is on the optimised VaR, and ``safe`` is under it."""
        if effort is None and cap is not None and objective in self._answers:
            effort = NEIGHBOURLY if self.start is None else HURRIED
        effort = effort or (THOROUGH if self.start is None else HURRIED if self.hurried else BRIEF)
        family = self.search.family(objective, limits, self.excess(limits), cap)
        # Larger problems get more work, but far less than in proportion.
        growth = max(1.0, limits.assets / 30, (self.k / 50) ** 0.5) ** 0.75
        x = self.search.run(family, starts, Effort(effort.kicks, effort.work * growth))
        if x is None:
            raise NumericalError(
                "The VaR search broke down. Look for extreme returns with `portopt inspect`, and "
                "for limits in the mandate that leave almost no room."
            )
        return checked_weights(x, limits)
