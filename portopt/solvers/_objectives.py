"""The objectives. Each says how its portfolio follows from the few problems that solvers know."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from estimators import Array
from portopt._errors import InfeasibleError, NotFoundError
from portopt._notes import NoteKind, note
from portopt._vocabulary import FRONTIER_POINT, ObjectiveName, Status
from portopt.risk import RiskMeasure, Risks
from portopt.solvers._solver import ZERO, Criterion, Goal, Solution, Solver, best_found
from portopt.solvers._verdict import UNPROVEN, other_sample
from portopt.solvers.parity._parity import Parity

if TYPE_CHECKING:
    from portopt.solvers._optimiser import Optimiser


class Objective(ABC):
    """How a strategy picks its portfolio.

    The `Optimiser` holds the day's feasible set and its solver. An objective is handed that, and
    asks it for what it needs, such as the least VaR or the highest return.
    """

    #: What results call it.
    name: str | None
    #: Whether it chooses a portfolio that keeps the rules. Otherwise they are only checked.
    optimises = True
    #: Its place on the frontier, from 0 to 1, if that is what it aims at.
    point: float | None = None

    @abstractmethod
    def solve(self, optimiser: "Optimiser") -> Solution: ...


class SolverObjective(Objective):
    """An objective with a figure to optimise, which the solvers know by its ``name``."""

    name: ObjectiveName
    #: Whether less is better, so that costs are added as a penalty. Otherwise they lower return.
    minimises_risk = False
    #: Whether its figure is reported, so that a rule's shadow price can be given in it.
    prices_rules = True

    @abstractmethod
    def risk(self, risks: Risks, goal: Goal) -> RiskMeasure | None:
        """Return the risk that is minimised, or that divides the excess return."""

    @abstractmethod
    def measure(self, criterion: Criterion, weights: Array) -> float: ...

    def _risk_of(self, solver: Solver, weights: Array) -> float:
        risk = self.risk(solver.risks, solver.goal)
        return 0.0 if risk is None else risk.value(weights)


class MaxReturn(SolverObjective):
    """The highest expected return, net of costs, that the limits on risk allow."""

    name = ObjectiveName.MAX_RETURN

    def risk(self, risks: Risks, goal: Goal) -> None:
        return None

    def measure(self, criterion: Criterion, weights: Array) -> float:
        return criterion.earns(weights)

    def solve(self, optimiser: "Optimiser") -> Solution:
        return optimiser.max_return()


class _LeastRisk(SolverObjective):
    """The least of some risk, plus a penalty for the cost of trading."""

    minimises_risk = True

    def measure(self, criterion: Criterion, weights: Array) -> float:
        solver, limits = criterion.solver, criterion.limits
        risk = self._risk_of(solver, weights)
        if not limits.penalty_rate:
            return risk
        penalty = float(limits.cost_penalty.dot(limits.lift(weights))) - limits.idle_penalty
        return risk + penalty + limits.penalty_rate * limits.impact_of(weights)

    def solve(self, optimiser: "Optimiser") -> Solution:
        weights, optimal = optimiser.uncapped(self)
        if optimiser.within_caps(weights):
            found = optimiser.finished(self, weights, optimal)
        else:
            found = optimiser.capped(self, optimiser.min_var().weights)
        return optimiser.noting_penalty(found)


class MinVar(_LeastRisk):
    name = ObjectiveName.MIN_VAR

    def risk(self, risks: Risks, goal: Goal) -> RiskMeasure:
        return risks.var()

    def _risk_of(self, solver: Solver, weights: Array) -> float:
        return solver.var(weights)  # which a solver often has at hand

    def solve(self, optimiser: "Optimiser") -> Solution:
        return super().solve(optimiser) if optimiser.penalty_rate else optimiser.min_var()


class MinShortfall(_LeastRisk):
    name = ObjectiveName.MIN_CVAR

    def risk(self, risks: Risks, goal: Goal) -> RiskMeasure:
        return risks.shortfall()


class _Ratio(SolverObjective):
    """The highest excess return for each unit of some risk."""

    @abstractmethod
    def _best(self, optimiser: "Optimiser") -> Solution:
        """Solve, given that some portfolio beats the risk-free rate."""

    def measure(self, criterion: Criterion, weights: Array) -> float:
        excess = criterion.earns(weights) - criterion.solver.goal.risk_free
        return excess / max(self._risk_of(criterion.solver, weights), ZERO)

    def solve(self, optimiser: "Optimiser") -> Solution:
        if optimiser.limits.cash is None:
            return self._invested(optimiser)
        found = self._diluted(optimiser)
        if found.status == Status.NO_EXCESS_RETURN:
            return found
        return replace(found, bound=None).noted(note(NoteKind.LEAST_CASH))

    def _invested(self, optimiser: "Optimiser") -> Solution:
        if not optimiser.can_beat_rate():
            return _no_excess(optimiser)
        found = self._best(optimiser)
        if optimiser.limits.impact is None or optimiser.beats_rate(found.weights):
            return found
        return _no_excess(optimiser)

    def _diluted(self, optimiser: "Optimiser") -> Solution:
        """Return the best ratio with the least cash, and more cash only as far as a cap needs.

        Cash lowers the excess return and the risk alike, so a ratio alone cannot say how much.
        """
        found = optimiser.remembered("least cash", lambda: self._with_least_cash(optimiser))
        if found is not None and optimiser.within_caps(found.weights):
            return found
        # At a cap, the highest return is the highest ratio, if the cap is on the ratio's own risk.
        # Under a parametric forecast, every risk ranks the portfolios there alike.
        convex, safe = optimiser.solver.convex, None
        own_risk = convex or (self.name == ObjectiveName.MAX_RATIO and optimiser.caps_only_var)
        if found is not None and not convex:
            safe = optimiser.pulled_under(found.weights, optimiser.min_var().weights)
            if not own_risk and optimiser.beats_rate(safe):
                return best_found(safe, optimiser.pulled)
        top = optimiser.max_return(safe)
        if not optimiser.beats_rate(top.weights):
            return _no_excess(optimiser)
        return top if own_risk else best_found(top.weights, *(top.notes or [UNPROVEN]))

    def _with_least_cash(self, optimiser: "Optimiser") -> Solution | None:
        """Return the best ratio with the least cash and no cap, if that beats the rate."""
        found = self._invested(optimiser.without_caps().with_least_cash())
        return found if optimiser.beats_rate(found.weights) else None


class MaxRatio(_Ratio):
    """The highest excess return for each unit of VaR."""

    name = ObjectiveName.MAX_RATIO

    def risk(self, risks: Risks, goal: Goal) -> RiskMeasure:
        return risks.var()

    def _risk_of(self, solver: Solver, weights: Array) -> float:
        return solver.var(weights)

    def _best(self, optimiser: "Optimiser") -> Solution:
        solver, cap = optimiser.solver, optimiser.cap
        weights, optimal = optimiser.uncapped(self)
        if (var := solver.var(weights)) <= ZERO:
            safe = weights if optimiser.within_caps(weights) else optimiser.min_var().weights
            found = optimiser.with_cap(min(0.0, cap or 0.0)).max_return(safe)
            notes = note(NoteKind.UNBOUNDED), *found.notes
            return Solution(found.weights, Status.UNBOUNDED_RATIO, None, notes)
        if cap is not None and var > cap:
            if solver.convex:  # then the ratio rises all the way to the cap
                top = optimiser.max_return()
                weights, optimal = top.weights, top.status == Status.OPTIMAL
            else:
                safe = optimiser.min_var().weights
                capped = solver.capped_ratio(optimiser.limits, cap, safe)
                weights, optimal = optimiser.settled(self, capped, safe)
            if not optimiser.beats_rate(weights):
                return _no_excess(optimiser)
        return optimiser.finished(self, weights, optimal)


class MaxOmega(_Ratio):
    """The highest ratio of gains above the risk-free rate to shortfalls below it."""

    name = ObjectiveName.MAX_OMEGA
    prices_rules = False

    def risk(self, risks: Risks, goal: Goal) -> RiskMeasure:
        return risks.downside(goal.risk_free)

    def _best(self, optimiser: "Optimiser") -> Solution:
        weights, optimal = optimiser.uncapped(self)
        if optimiser.within_caps(weights):
            return optimiser.finished(self, weights, optimal)
        top = optimiser.max_return().weights
        return optimiser.capped(self, top) if optimiser.beats_rate(top) else _no_excess(optimiser)


def _no_excess(optimiser: "Optimiser") -> Solution:
    """Answer for a ratio whose numerator is nowhere positive after costs."""
    if optimiser.limits.cost is not None:
        free = replace(optimiser.limits, cost=None, tilt=None, impact=None, floor=None)
        gross = optimiser.constrained_by(free)
        if gross.beats_rate(gross.max_return().weights):
            # As costs rise to this point, the ratio's optimum tends to this very portfolio.
            return best_found(optimiser.max_return().weights, note(NoteKind.ONLY_BEFORE_COSTS))
    found = MIN_VAR.solve(optimiser)
    why = note(NoteKind.NO_EXCESS)
    return replace(found, status=Status.NO_EXCESS_RETURN, notes=(why, *found.notes))


class RiskParity(Objective):
    """Contributions to risk in the proportions of their budgets."""

    name = ObjectiveName.RISK_PARITY

    def solve(self, optimiser: "Optimiser") -> Solution:
        solver, cap = optimiser.solver, optimiser.cap
        parity = optimiser.remembered(
            "parity", lambda: Parity(solver, optimiser.penalised, optimiser.rulebook)
        )
        weights, notes = parity.invested
        if not optimiser.within_caps(weights):
            over = cap is not None and solver.var(weights) > cap
            found = parity.under(cap) if cap is not None and over else None
            if found is not None and optimiser.within_caps(found):
                weights, notes = found, ()
            else:
                weights = optimiser.pulled_under(weights, optimiser.safest())
                notes = (optimiser.pulled,)
        notes += other_sample(solver.forecast)
        status = Status.BEST_FOUND if notes else Status.OPTIMAL
        return optimiser.noting_penalty(Solution(weights, status, None, notes))


class FrontierPoint(Objective):
    """The least VaR at some share of the way from the lowest efficient return to the highest."""

    name = FRONTIER_POINT
    point: float

    def __init__(self, point: float) -> None:
        self.point = point

    def solve(self, optimiser: "Optimiser") -> Solution:
        if not self.point:
            return MIN_VAR.solve(optimiser)
        top = optimiser.max_return()
        if self.point == 1:
            return replace(top, bound=None)
        lowest, solver, limits = MIN_VAR.solve(optimiser), optimiser.solver, optimiser.limits
        low, high = optimiser.earns(lowest.weights), optimiser.earns(top.weights)
        if high - low <= ZERO:
            return lowest
        target = low + self.point * (high - low)
        if solver.convex and solver.convex_set and limits.held is None:
            (weights,) = solver.line(limits, np.array([target]))
            return Solution(weights, Status.OPTIMAL, solver.var(weights))
        floored = limits.with_floor(solver.forecast.mean, target)
        try:
            found = MIN_VAR.solve(optimiser.constrained_by(floored))
        except (InfeasibleError, NotFoundError):  # a search may miss what the top shows to exist
            return best_found(top.weights, UNPROVEN)
        if found.status == Status.OPTIMAL and not lowest.status == top.status == Status.OPTIMAL:
            return best_found(found.weights, UNPROVEN)
        return found


class FixedWeights(Objective):
    """The user's own ``weights``, which may leave cash. The engine binds them to each day."""

    name = None
    optimises = False

    def __init__(self, weights: Array | None = None) -> None:
        self.weights = weights

    def solve(self, optimiser: "Optimiser | None" = None) -> Solution:
        assert self.weights is not None
        return Solution(self.weights, Status.HELD)


MAX_RETURN, MIN_VAR, MIN_SHORTFALL = MaxReturn(), MinVar(), MinShortfall()
MAX_RATIO, MAX_OMEGA = MaxRatio(), MaxOmega()
_BY_NAME: dict[str | None, Objective] = {
    x.name: x for x in (MAX_RETURN, MIN_VAR, MIN_SHORTFALL, MAX_RATIO, MAX_OMEGA, RiskParity())
}


def objective_named(name: str) -> Objective:
    return _BY_NAME[name]
