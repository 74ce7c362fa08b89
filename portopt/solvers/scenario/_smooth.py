"""Optimises a VaR that has a gradient: a fitted tail's, or the smoothed quantile."""

from contextlib import suppress
from typing import cast

import numpy as np

from estimators import Array, FitError
from estimators.tails import CornishFisherTail, Measure, TailEstimator
from portopt._errors import NumericalError
from portopt._vocabulary import ObjectiveName
from portopt.mandate import Constraints
from portopt.risk import smoothed_var
from portopt.solvers.parametric._quadratic import checked_weights, project
from portopt.solvers.scenario._bundle import Descent, Point
from portopt.solvers.scenario._search import Effort
from portopt.solvers.scenario._solver import ScenarioSolver

_SAMPLED = 1000  # random portfolios that a cold search on a fitted tail looks at
_HURRIED_STEPS, _WARM_STEPS, _COLD_STEPS = 6, 24, 60
#: A descent ends when it can promise less than this many of the portfolio's deviations.
_ROUGH, _FINE = 2e-4, 1e-10
#: The lengths of the first steps of restarts. A long one can leap out of a shallow basin.
_REACHES = (1.0, 30.0, 0.1, 5.0)
_NOWHERE_MONOTONE = (
    "The search found no portfolio for this objective with so little skew and kurtosis that "
    "the Cornish-Fisher polynomial is monotone. Use cornish-fisher:filter=true, or evt-gpd."
)


class SmoothSolver(ScenarioSolver):
    """Descends from several starts or, in a walk-forward, from the better of two."""

    @property
    def exact_quantile(self) -> bool:
        return False

    def optimised_var(self, weights: Array) -> float:
        var = self._var(weights).value
        if self._has_region and (slack := self._slack(weights)[0]) < 0:
            # Worse than a total loss, so that a choice of assets prefers any portfolio inside.
            return 1.0 - slack
        return var

    @property
    def _has_region(self) -> bool:
        return isinstance(self.forecast.rule, CornishFisherTail)

    def starts(self, limits: Constraints, objective: ObjectiveName) -> list[Array]:
        ratio, elliptical = objective == ObjectiveName.MAX_RATIO, self.elliptical
        if self.start is not None:
            return [self.start, self._central(limits, objective)]
        starts = super().starts(limits, objective)
        if self.hurried or self.forecast.bandwidth is not None:  # smoothing leaves few local optima
            return starts
        quantile = ScenarioSolver(self.forecast, self.goal, self.seed, None)
        starts.append(quantile.max_ratio(limits) if ratio else quantile.min_var(limits))
        starts.append(elliptical.min_variance(limits))
        random = np.random.default_rng(self.seed)
        draws = random.dirichlet(np.full(limits.assets, 0.5), _SAMPLED)
        share = random.random((_SAMPLED, 1)) ** 2
        anchors = np.array(starts)[random.integers(len(starts), size=_SAMPLED)]
        mixed = share * draws + (1 - share) * anchors
        descent, values = self._descent(objective, limits), np.full(_SAMPLED, np.inf)
        for row, weights in enumerate(mixed):
            with suppress(FitError):  # a portfolio whose tail has no fit is no candidate
                values[row] = descent.point(weights).value
        return starts + list(mixed[np.argsort(values)[:12]])

    def _optimise(
        self,
        objective: ObjectiveName,
        limits: Constraints,
        starts: list[Array],
        cap: float | None = None,
        safe: Array | None = None,
        effort: Effort | None = None,
    ) -> Array:
        descent = self._descent(objective, limits, cap, safe)
        points: list[Point] = []
        failure = None
        for start in starts:
            try:
                if (feasible := project(start, limits)) is not None:
                    points.append(descent.under_cap(descent.enter(descent.point(feasible))))
            except FitError as error:
                failure = error
        if any(point.outside for point in points):
            failure = FitError(_NOWHERE_MONOTONE)
        points = [point for point in points if point.value < np.inf]
        if not points:
            if safe is not None:
                return safe
            raise failure or NumericalError(
                "No start met the constraints. Loosen the mandate's tightest limit."
            )
        if self.start is not None:
            steps = _HURRIED_STEPS if self.hurried else _WARM_STEPS
            best = descent.run(min(points, key=Point.rank), steps, _ROUGH)
        else:
            best = min(
                (descent.run(point, _COLD_STEPS, _ROUGH) for point in points), key=Point.rank
            )
            for _ in range(5 if effort is None and objective not in self._answers else 1):
                # A restart forgets the cuts made at other kinks, and lets other assets move.
                before = best.value
                for reach in _REACHES:
                    best = descent.run(best, _COLD_STEPS, _FINE, reach)
                if best.value >= before - 1e-5 * abs(before):
                    break
        return checked_weights(best.weights, limits)

    def _descent(
        self,
        objective: ObjectiveName,
        limits: Constraints,
        cap: float | None = None,
        safe: Array | None = None,
    ) -> Descent:
        covariance, excess = self.elliptical.forecast.covariance, self.excess(limits)
        slack = self._slack if self._has_region else None
        return Descent(self._var, covariance, objective, limits, excess, cap, safe, slack)

    def _slack(self, weights: Array) -> tuple[float, Array]:
        rule = cast(CornishFisherTail, self.forecast.rule)
        least, slope = rule._least_slope(self.losses.dot(weights), self.p)
        return least, slope.dot(self.losses)

    def _var(self, weights: Array) -> Measure:
        # Few assets are held, and a fitted tail reads few scenarios.
        held = weights.nonzero()[0]
        losses = weights[held].dot(self.losses.T[held])
        rule, bandwidth = self.forecast.rule, self.forecast.bandwidth
        if bandwidth is not None:
            var, slope = smoothed_var(losses, self.p, bandwidth)
            return Measure(var, slope.dot(self.losses), 0.0)
        var, slope, xi = cast(TailEstimator, rule)._evaluate(losses, self.p, shortfall=False)
        read = slice(None) if slope.all() else (slope != 0).nonzero()[0]
        return Measure(var, slope[read].dot(self.losses[read]), xi)
