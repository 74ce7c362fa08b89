"""One objective, solved on any chosen set of assets by the forecast's ordinary solver."""

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from estimators import Array, Index, Mask
from portopt._errors import NumericalError
from portopt._vocabulary import ObjectiveName
from portopt.mandate import Constraints
from portopt.risk import Empirical, Forecast, ParametricForecast
from portopt.solvers._cardinality import HoldingRules, swept
from portopt.solvers._greedy import greedy
from portopt.solvers._solver import CAP_SLACK, RISKS, ZERO, Solver
from portopt.solvers.parametric._quadratic import checked_weights
from portopt.solvers.parametric._solver import ParametricSolver

if TYPE_CHECKING:
    from portopt.solvers.scenario._solver import ScenarioSolver

#: Makes the ordinary solver from a forecast, weights to start from, and whether to hurry.
Ordinary = Callable[[Forecast, Array | None, bool], Solver]

RATIOS = (ObjectiveName.MAX_RATIO, ObjectiveName.MAX_OMEGA)


class Tier(IntEnum):
    """Portfolios that miss the mark are ranked too, so that a search can find its way from them."""

    SOUND = 0  # ranked by the objective
    NO_EXCESS = 1  # by the return that a ratio lacks
    OVER_CAP = 2  # by VaR


class Candidate(NamedTuple):
    """Less is better. ``certain`` says that no portfolio of the assets tried is better."""

    tier: Tier
    value: float
    weights: Array
    certain: bool = False

    def rank(self) -> tuple[int, float]:
        return self.tier, self.value

    def beats(self, other: "Candidate") -> bool:
        return self.rank() < (other.tier, other.value - 1e-9 * abs(other.value))


def elliptical(solver: Solver) -> ParametricSolver:
    """Return the solver itself, or that of the normal distribution nearest to its scenarios."""
    if isinstance(solver, ParametricSolver):
        return solver
    return cast("ScenarioSolver", solver).elliptical


class Task:
    """``whole`` is the ordinary solver for all the assets, which knows no limit on holdings."""

    def __init__(
        self,
        whole: Solver,
        ordinary: Ordinary,
        objective: ObjectiveName,
        limits: Constraints,
        cap: float | None,
    ) -> None:
        self.whole, self.ordinary = whole, ordinary
        self.objective, self.limits, self.cap = objective, limits, cap
        self.rules = HoldingRules(limits)

    @cached_property
    def excess(self) -> Array:
        return self._excess(self.whole, self.limits)

    def judge(self, weights: Array) -> Candidate:
        """Rank a feasible portfolio as it stands."""
        return Candidate(*self._rank(self.whole, self.limits, weights), weights)

    def relaxed(self) -> Candidate:
        """Solve with the linear rules alone."""
        weights, certain = self._optimum(self.whole, self.limits)
        return self.judge(swept(weights))._replace(certain=certain)

    def holding(self, choice: Mask, start: Array | None) -> Candidate | None:
        """Solve with a choice of assets and large issuers; None if it breaks a rule."""
        return self.solve(*self.rules.choosing(self.limits, choice), start)

    def solve(self, at: Index, limits: Constraints, start: Array | None) -> Candidate | None:
        """Solve under ``limits`` on the assets ``at``, or return None if nothing meets them.

        ``start`` (N,) makes the solve brief. It need not be feasible.
        """
        n = len(at)
        lower, upper = limits.lower[:n], limits.upper[:n]
        least, most = lower.sum(), upper.sum()
        if least > 1 + 1e-10 or most < 1 - 1e-10 or (lower > upper).any():
            return None
        if start is not None and isinstance(self.whole, ParametricSolver):
            start = start[at]  # as it is, so that weights which rest on a bound stay there
        elif start is not None:
            start = np.maximum(start[at], lower) + 1e-12
            start /= start.sum()
        solver = self.ordinary(_narrowed(self.whole.forecast, at), start, start is not None)
        if n == 1 or least > 1 - 1e-10 or most < 1 + 1e-10:  # then the bounds leave one portfolio
            found, certain = lower / least if least > 1 - 1e-10 else upper / most, True
            if limits.violation(found) > 1e-9:
                return None
        elif len(limits.rows) > 1 and elliptical(solver).any_feasible(limits) is None:
            return None
        else:
            found, certain = self._optimum(solver, limits)
        weights = np.zeros(self.limits.assets)
        weights[at] = found = swept(found)
        return Candidate(*self._rank(solver, limits, found), weights, certain)

    def _optimum(self, solver: Solver, limits: Constraints) -> tuple[Array, bool]:
        """Return the best-ranked weights under feasible ``limits``, and whether that is certain."""
        objective, cap = self.objective, self.cap
        if objective == ObjectiveName.MAX_RETURN and cap is None:
            return self._max_return(solver, limits), True
        if objective in RATIOS:
            # Any portfolio that beats the rate will do, and the best can take long to find.
            some = elliptical(solver).any_feasible(limits) if len(limits.rows) > 1 else None
            if some is None or not self._beats_rate(solver, limits, some):
                some = self._max_return(solver, limits)
                if not self._beats_rate(solver, limits, some):
                    return some, True
        if cap is not None:
            return self._under(solver, limits, cap)
        weights = solver.optimum(objective, limits)
        return weights, solver.is_optimal(objective, weights)

    def _max_return(self, solver: Solver, limits: Constraints) -> Array:
        excess = self._excess(solver, limits)
        top = greedy(limits, excess)
        top = elliptical(solver).highest(limits, excess) if top is None else top
        if top is None:
            raise NumericalError("The rules leave almost no room. Loosen the tightest.")
        return checked_weights(top, limits)

    def _beats_rate(self, solver: Solver, limits: Constraints, weights: Array) -> bool:
        return bool(self._excess(solver, limits).dot(limits.lift(weights)) > ZERO)

    def _under(self, solver: Solver, limits: Constraints, cap: float) -> tuple[Array, bool]:
        """As ``_optimum``, under a cap. If that is out of reach, return the least VaR found."""
        objective = self.objective
        if not solver.convex:
            direct = cast("ScenarioSolver", solver).towards_cap(objective, limits, cap)
            if direct is not None:
                return direct, False
        free = None if objective == ObjectiveName.MAX_RETURN else solver.optimum(objective, limits)
        if free is not None and solver.within(cap, free):
            return free, solver.is_optimal(objective, free)
        # On a convex frontier the ratio rises all the way to the cap.
        direct_route = solver.convex and objective in (
            ObjectiveName.MAX_RETURN,
            ObjectiveName.MAX_RATIO,
        )
        if direct_route and (top := solver.try_max_return(limits, cap)) is not None:
            return top, True
        safe = solver.min_var(replace(limits, penalty_rate=0.0) if limits.penalty_rate else limits)
        if solver.var(safe) > cap:
            return safe, solver.convex
        if objective == ObjectiveName.MAX_OMEGA:  # it starts from the most return under the cap
            top = solver.max_return(limits, cap, safe)
            safe = top if solver.within(cap, top) else safe
            if not self._beats_rate(solver, limits, safe):
                return safe, solver.convex
        capped: Array | None
        if objective == ObjectiveName.MAX_RETURN:
            capped = solver.max_return(limits, cap, safe)
        elif objective == ObjectiveName.MAX_RATIO:
            capped = solver.capped_ratio(limits, cap, safe)
        else:
            capped = solver.capped(limits, objective, cap, safe)
        if capped is not None and solver.within(cap, capped):
            return capped, solver.convex
        over = free if capped is None else capped
        assert over is not None
        return solver.pulled_under(cap, over, safe, halvings=20), False

    def _rank(self, solver: Solver, limits: Constraints, weights: Array) -> tuple[Tier, float]:
        if self.cap is not None and (var := solver.var(weights)) > self.cap + CAP_SLACK:
            return Tier.OVER_CAP, var
        x = limits.lift(weights)
        if self.objective in RISKS:
            # Selling the assets that a subset leaves out takes its cost penalty too.
            penalty = limits.cost_penalty.dot(x) + limits.penalty_rate * (
                limits.sunk - self.limits.sunk
            )
            return Tier.SOUND, self.risk(solver, weights) + float(penalty)
        excess = float(self._excess(solver, limits).dot(x))
        if self.objective == ObjectiveName.MAX_RETURN:
            return Tier.SOUND, -excess
        if excess <= ZERO:
            return Tier.NO_EXCESS, -excess
        return Tier.SOUND, self.risk(solver, weights) / excess

    def risk(self, solver: Solver, weights: Array) -> float:
        """Return the risk in the objective, as ``solver`` sees it when it optimises.

        Choosing assets by the fresh draws would spoil them as a report.
        """
        if self.objective == ObjectiveName.MAX_OMEGA:
            return solver.downside(weights)
        if isinstance(solver.forecast, ParametricForecast):
            by_shortfall = self.objective == ObjectiveName.MIN_CVAR
            return solver.shortfall(weights) if by_shortfall else solver.var(weights)
        sampled = cast("ScenarioSolver", solver)
        if self.objective == ObjectiveName.MIN_CVAR:
            return Empirical()._shortfall(sampled.losses @ weights, sampled.p)[0]
        return sampled.optimised_var(weights)

    @staticmethod
    def _excess(solver: Solver, limits: Constraints) -> Array:
        return limits.gain(solver.forecast.mean - solver.goal.risk_free)


def _narrowed(forecast: Forecast, at: Index) -> Forecast:
    if len(at) == len(forecast.mean):
        return forecast
    mean = forecast.mean[at]
    if isinstance(forecast, ParametricForecast):
        return replace(forecast, mean=mean, matrix=forecast.matrix.subset(at))
    fresh = None if forecast.fresh is None else forecast.fresh.take(at, axis=1)
    return replace(forecast, mean=mean, scenarios=forecast.scenarios.take(at, axis=1), fresh=fresh)
