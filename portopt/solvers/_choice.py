"""Chooses the portfolio for an objective, and says what is known of its optimality."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from estimators._base import Array
from portopt._errors import InfeasibleError, InputError, NotFoundError
from portopt._notes import NoteKind, note
from portopt._vocabulary import Objective, Status
from portopt._wording import listed, percent
from portopt.mandate._constraints import Constraints
from portopt.mandate._rulebook import Rulebook
from portopt.mandate._rules import MaxVar
from portopt.position._position import Position
from portopt.risk._forecast import ScenarioForecast, measure
from portopt.risk._rules import Empirical
from portopt.solvers._infeasible import cap_error, cap_remedy, explain
from portopt.solvers._problem import CONVEX_OBJECTIVES, RISKS, ZERO, Solution, Solver
from portopt.solvers._tangents import descend
from portopt.solvers.parametric._quadratic import checked_weights
from portopt.solvers.parity._parity import Parity

_UNPROVEN = note(NoteKind.UNPROVEN)


class Choice:
    """One day's decision. Creating it raises ``InfeasibleError`` if the rules conflict.

    ``limits`` replaces the constraints that the rulebook would give for trading from ``position``.
    """

    def __init__(
        self,
        solver: Solver,
        rulebook: Rulebook,
        position: Position | None = None,
        *,
        limits: Constraints | None = None,
    ) -> None:
        self.solver, self.goal, mean = solver, solver.goal, solver.forecast.mean
        self.rulebook, self.position, self.cap = rulebook, position, rulebook.limit(MaxVar)
        if not rulebook.kinds <= solver.kinds:
            raise _unknown(listed(x.key for x in rulebook.rules if x.kind not in solver.kinds))
        #: The expected returns that a floor is on.
        self.total_mean = mean + self.goal.offset if self.goal.offset else mean
        if limits is None:
            limits = rulebook.constraints(position, self.total_mean)
        self.limits, self.gain = limits, limits.gain(mean)
        self._penalty_rate = 0.0 if limits.cost is None else rulebook.costs.penalty_rate
        self._optima: dict[Objective, tuple[Array, bool]] = {}
        self._highest: Array | None = None
        #: Solvers prove their answers for linear costs only.
        self._proves = limits.impact is None
        #: The return of some feasible portfolio, which often spares the search for the highest.
        self._reachable = max(mean.tolist())
        if limits.constrained:
            some = solver.any_feasible(limits)
            self._reachable = self.gain.dot(self.highest) if some is None else self.earns(some)

    @property
    def highest(self) -> Array:
        """A feasible x with the highest expected return."""
        if self._highest is None:
            self._highest = self.solver.highest(self.limits, self.gain)
        if self._highest is None:
            raise explain(self.rulebook, self.position, self.total_mean)
        return self._highest

    def earns(self, weights: Array) -> float:
        """Return the expected return of ``weights``, net of the daily share of costs."""
        return float(self.gain.dot(self.limits.lift(weights))) - self.limits.impact_of(weights)

    def solve(self) -> Solution:
        return self.under(self.cap)

    def under(self, cap: float | None) -> Solution:
        """Return the objective's choice with ``cap`` in place of the rulebook's cap on VaR."""
        objective = self.goal.objective
        if self.goal.point:
            return self._on_frontier(self.goal.point, cap)
        if objective == Objective.MAX_RETURN:
            return self.max_return(cap)
        if objective in RISKS:
            return self._least_risk(objective, cap)
        if objective == Objective.RISK_PARITY:
            return self._risk_parity(cap)
        if objective not in (Objective.MAX_RATIO, Objective.MAX_OMEGA):
            raise _unknown(f"--objective {objective}")
        if self.limits.cash is None:
            return self._best_ratio(cap)
        found = self._diluted(cap)
        if found.status == Status.NO_EXCESS_RETURN:
            return found
        return replace(found, bound=None, notes=(*found.notes, note(NoteKind.LEAST_CASH)))

    def _diluted(self, cap: float | None) -> Solution:
        """Return the best ratio with the least cash, and more cash only as far as ``cap`` needs.

        Cash lowers the excess return and the risk alike, so a ratio alone cannot say how much.
        """
        if (found := self._fully_invested) is not None and self._within(cap, found.weights):
            return found
        safe = None
        if found is not None and cap is not None and not self.solver.convex:
            safe = self._pull_under(found.weights, cap, self.min_var(cap).weights)
            if self.goal.objective == Objective.MAX_OMEGA and self._beats_rate(self.earns(safe)):
                return Solution(safe, Status.BEST_FOUND, None, (note(NoteKind.PULLED),))
        top = self.max_return(cap, safe)  # at the cap, the highest return is the highest ratio
        return top if self._beats_rate(self.earns(top.weights)) else self._no_excess(cap)

    @cached_property
    def _fully_invested(self) -> Solution | None:
        """The best ratio with the least cash and no cap on VaR, if that beats the rate."""
        limits, cash = self.limits, self.limits.cash
        if (x := self.solver.highest(limits, -1.0 * (np.arange(limits.size) == cash))) is None:
            raise explain(self.rulebook, self.position, self.total_mean)
        upper = limits.upper.copy()
        # Where other rules set the least, rounding must not leave them without a portfolio.
        upper[cash] = (
            x[cash] + 1e-10 if x[cash] > limits.lower[cash] + 1e-10 else limits.lower[cash]
        )
        choice = Choice(
            self.solver, self.rulebook, self.position, limits=replace(limits, upper=upper)
        )
        found = choice._best_ratio(None)
        return found if self._beats_rate(self.earns(found.weights)) else None

    def _best_ratio(self, cap: float | None) -> Solution:
        objective = self.goal.objective
        if not (self._beats_rate(self._reachable) or self._beats_rate(self.gain.dot(self.highest))):
            return self._no_excess(cap)
        found = self._max_ratio(cap) if objective == Objective.MAX_RATIO else self._max_omega(cap)
        if self.limits.impact is None or self._beats_rate(self.earns(found.weights)):
            return found
        return self._no_excess(cap)

    def min_var(self, cap: float | None = None) -> Solution:
        """Return the minimum-VaR portfolio, whatever it costs; raise if it is over ``cap``."""
        if not self._within(cap, self._min_var.weights):
            least = self._min_var, self.solver.var(self._min_var.weights)
            raise cap_error(cap or 0.0, *least, self._has_rules, self.remedy)
        return self._min_var

    def max_return(self, cap: float | None, safe: Array | None = None) -> Solution:
        """Return the highest-return portfolio under ``cap``. ``safe`` is one that is under it."""
        solver, objective = self.solver, Objective.MAX_RETURN
        if cap is None:
            weights = checked_weights(self.highest, self.limits)
            return self._judge(weights, solver.convex_set, objective, None)
        if self.limits.impact is not None and (held := self.limits.held) is not None:
            # Impact keeps trades small, so the holdings are a better start than a linear answer.
            found = solver.with_impact(self.limits, objective, cap, held)
            if found is not None:
                return Solution(found, Status.OPTIMAL, self.earns(found))
        found = solver.try_max_return(self.limits, cap)
        if found is not None and self._within(cap, found):
            return self._judge(found, solver.is_optimal(objective, found), objective, cap)
        safe = self.min_var(cap).weights if safe is None else safe
        if self.limits.cash is not None and not solver.convex and solver.convex_set:
            # VaR has no slope at a portfolio of cash alone, so a search must start elsewhere.
            risky = self._pull_under(checked_weights(self.highest, self.limits), cap, safe)
            safe = max(safe, risky, key=self.earns)
        found = solver.max_return(self.limits, cap, safe)
        weights, optimal = self._settle(found, objective, cap, safe)
        return self._judge(max(weights, safe, key=self.earns), optimal, objective, cap)

    def measure(self, weights: Array, objective: Objective) -> float:
        """Return the figure that ``objective`` optimises; for Omega, one that rises with it."""
        if objective == Objective.MAX_RETURN:
            return self.earns(weights)
        if objective == Objective.MAX_RATIO:
            return (self.earns(weights) - self.goal.risk_free) / self.solver.var(weights)
        if objective == Objective.MAX_OMEGA:
            return (self.earns(weights) - self.goal.risk_free) / max(self._downside(weights), ZERO)
        if objective == Objective.MIN_VAR:
            risk = self.solver.var(weights)
        else:
            goal = self.goal
            risk = measure(self.solver.forecast, weights, goal.confidence, goal.from_mean)[1]
        if not self._penalty_rate:
            return risk
        limits = self.penalised
        penalty = float(limits.cost_penalty.dot(limits.lift(weights))) - limits.idle_penalty
        return risk + penalty + self._penalty_rate * limits.impact_of(weights)

    def _downside(self, weights: Array) -> float:
        forecast = self.solver.forecast
        if isinstance(forecast, ScenarioForecast):
            return float(np.maximum(self.goal.risk_free - forecast.scenarios @ weights, 0).mean())
        return math.sqrt(max(weights.dot(forecast.matrix.product(weights)), 0.0))

    @cached_property
    def penalised(self) -> Constraints:
        """The constraints for minimising risk as an objective, where costs count against it."""
        rate = self._penalty_rate
        return replace(self.limits, penalty_rate=rate) if rate else self.limits

    def _limits_for(self, objective: Objective, penalised: bool = True) -> Constraints:
        return self.penalised if penalised and objective in RISKS else self.limits

    def _figure(self, weights: Array, objective: Objective, penalised: bool) -> float:
        """Return the objective's figure, or the bare VaR where costs do not count."""
        return self.measure(weights, objective) if penalised else self.solver.var(weights)

    @cached_property
    def _min_var(self) -> Solution:
        weights = self.solver.min_var(self.limits)
        optimal = self.solver.is_optimal(Objective.MIN_VAR, weights)
        return self._judge(weights, optimal, Objective.MIN_VAR, None, penalised=False)

    def _free(self, objective: Objective) -> tuple[Array, bool]:
        """Return the objective's portfolio with no cap on VaR, and whether it is optimal."""
        if objective not in self._optima:
            weights = self.solver.optimum(objective, self._limits_for(objective))
            self._optima[objective] = weights, self.solver.is_optimal(objective, weights)
        return self._optima[objective]

    def _least_risk(self, objective: Objective, cap: float | None) -> Solution:
        penalised = bool(self._penalty_rate)
        if objective == Objective.MIN_VAR and not penalised:
            return self.min_var(cap)
        weights, optimal = self._free(objective)
        if cap is None or self._within(cap, weights):
            found = self._judge(weights, optimal, objective, cap)
        else:
            found = self._capped(self.penalised, objective, cap, self.min_var(cap).weights)
        penalty = note(NoteKind.COST_PENALTY, self._penalty_rate)
        return replace(found, notes=(*found.notes, penalty)) if penalised else found

    def _on_frontier(self, share: float, cap: float | None) -> Solution:
        """Return the least VaR at that share of the way from its own return to the highest."""
        top = self.max_return(cap)
        if share == 1:
            return replace(top, bound=None)
        lowest, solver = self._least_risk(Objective.MIN_VAR, cap), self.solver
        low, high = self.earns(lowest.weights), self.earns(top.weights)
        if high - low <= ZERO:
            return lowest
        target = low + share * (high - low)
        if solver.convex and solver.convex_set and self.limits.held is None:
            (weights,) = solver.line(self.limits, np.array([target]))
            return Solution(weights, Status.OPTIMAL, solver.var(weights))
        limits = self.limits.with_floor(solver.forecast.mean, target)
        try:
            choice = Choice(solver, self.rulebook, self.position, limits=limits)
            found = choice._least_risk(Objective.MIN_VAR, cap)
        except (InfeasibleError, NotFoundError):  # a search may miss what the top shows to exist
            return Solution(top.weights, Status.BEST_FOUND, None, (_UNPROVEN,))
        if found.status == Status.OPTIMAL and not lowest.status == top.status == Status.OPTIMAL:
            return Solution(found.weights, Status.BEST_FOUND, None, (_UNPROVEN,))
        return found

    @cached_property
    def _parity(self) -> Parity:
        return Parity(self.solver, self.penalised, self.rulebook)

    def _risk_parity(self, cap: float | None) -> Solution:
        weights, notes = self._parity.invested
        if cap is not None and not self._within(cap, weights):
            if (found := self._parity.under(cap)) is not None and self._within(cap, found):
                weights, notes = found, ()
            else:
                weights = self._pull_under(weights, cap, self.min_var(cap).weights)
                notes = (note(NoteKind.PULLED),)
        if source := self._other_sample():
            notes += (note(NoteKind.OTHER_SAMPLE, source),)
        status = Status.BEST_FOUND if notes else Status.OPTIMAL
        if self._penalty_rate:
            notes += (note(NoteKind.COST_PENALTY, self._penalty_rate),)
        return Solution(weights, status, None, notes)

    def _max_ratio(self, cap: float | None) -> Solution:
        objective = Objective.MAX_RATIO
        weights, optimal = self._free(objective)
        var = self.solver.var(weights)
        if var <= ZERO:
            safe = weights if self._within(cap, weights) else self.min_var(cap).weights
            found = self.max_return(min(0.0, cap or 0.0), safe)
            notes = note(NoteKind.UNBOUNDED), *found.notes
            return Solution(found.weights, Status.UNBOUNDED_RATIO, None, notes)
        if cap is not None and var > cap:
            if self.solver.convex:  # then the ratio rises all the way to the cap
                top = self.max_return(cap)
                weights, optimal = top.weights, top.status == Status.OPTIMAL
            else:
                safe = self.min_var(cap).weights
                capped = self.solver.capped_ratio(self.limits, cap, safe)
                weights, optimal = self._settle(capped, objective, cap, safe)
            if not self._beats_rate(self.earns(weights)):
                return self._no_excess(cap)
        return self._judge(weights, optimal, objective, cap)

    def _max_omega(self, cap: float | None) -> Solution:
        weights, optimal = self._free(Objective.MAX_OMEGA)
        if cap is None or self._within(cap, weights):
            return self._judge(weights, optimal, Objective.MAX_OMEGA, cap)
        top = self.max_return(cap).weights
        if not self._beats_rate(self.earns(top)):
            return self._no_excess(cap)
        return self._capped(self.limits, Objective.MAX_OMEGA, cap, top)

    def _capped(
        self, limits: Constraints, objective: Objective, cap: float, safe: Array
    ) -> Solution:
        found = self.solver.capped(limits, objective, cap, safe)
        if found is None:
            weights = self._pull_under(self._free(objective)[0], cap, safe)
            if self._feels_impact(weights, penalised=True):
                weights = self._with_impact(weights, objective, cap, penalised=True)[0]
            return Solution(weights, Status.BEST_FOUND, None, (note(NoteKind.PULLED),))
        return self._judge(*self._settle(found, objective, cap, safe), objective, cap)

    def _no_excess(self, cap: float | None) -> Solution:
        """Answer for a ratio whose numerator is nowhere positive after costs."""
        if self.limits.cost is not None:
            gross = Choice(
                self.solver,
                self.rulebook,
                limits=replace(self.limits, cost=None, tilt=None, impact=None, floor=None),
            )
            if self._beats_rate(gross.earns(gross.max_return(cap).weights)):
                # As costs rise to this point, the ratio's optimum tends to this very portfolio.
                notes = (note(NoteKind.ONLY_BEFORE_COSTS),)
                return Solution(self.max_return(cap).weights, Status.BEST_FOUND, None, notes)
        found = self._least_risk(Objective.MIN_VAR, cap)
        why = note(NoteKind.NO_EXCESS)
        return replace(found, status=Status.NO_EXCESS_RETURN, notes=(why, *found.notes))

    def _judge(
        self,
        weights: Array,
        optimal: bool,
        objective: Objective,
        cap: float | None,
        *,
        penalised: bool = True,
    ) -> Solution:
        """Give a solver's answer its status and bound, trying for a proof if one was asked for."""
        if self._feels_impact(weights, penalised):
            weights, optimal = self._with_impact(weights, objective, cap, penalised)
            if not optimal:
                return Solution(weights, Status.BEST_FOUND, None, (note(NoteKind.BY_TANGENTS),))
        bounded = objective not in CONVEX_OBJECTIVES
        if not bounded and (source := self._other_sample()):
            return Solution(
                weights, Status.BEST_FOUND, None, (note(NoteKind.OTHER_SAMPLE, source),)
            )
        if optimal:
            figure = self._figure(weights, objective, penalised) if bounded else None
            return Solution(weights, Status.OPTIMAL, figure)
        if self.goal.exact is None or not self._proves:
            return Solution(weights, Status.BEST_FOUND, None, (_UNPROVEN,))
        limits = self._limits_for(objective, penalised)
        proof = self.solver.prove(limits, objective, cap, weights)
        if proof is None:
            return Solution(weights, Status.BEST_FOUND, None, (_UNPROVEN, note(NoteKind.NO_PROOF)))
        bound = None if proof.bound is None or not bounded else proof.bound - limits.idle_penalty
        if proof.proven:
            return Solution(proof.weights, Status.OPTIMAL, bound)
        unproven = note(NoteKind.PROOF_TIMED_OUT, self.goal.exact)
        if bound is not None and (reached := self._figure(proof.weights, objective, penalised)):
            unproven = note(NoteKind.PROOF_GAP, self.goal.exact, abs(bound / reached - 1))
        return Solution(proof.weights, Status.BEST_FOUND, bound, (_UNPROVEN, unproven))

    def _feels_impact(self, weights: Array, penalised: bool) -> bool:
        """Whether impact may move an answer that was found without it."""
        if penalised and self.limits.impact_of(weights) > 0:
            return True
        return self.limits.under_floor(weights)

    def _with_impact(
        self, weights: Array, objective: Objective, cap: float | None, penalised: bool
    ) -> tuple[Array, bool]:
        """Go on from an answer that leaves impact out, and say whether the new one is optimal."""
        limits = self._limits_for(objective, penalised)
        if (found := self.solver.with_impact(limits, objective, cap, weights)) is not None:
            return found, True
        if limits.under_floor(weights):
            weights = self._by_tangents(weights, Objective.MAX_RETURN, cap, True)
            if limits.under_floor(weights):
                earned = percent(self.earns(weights) + self.goal.offset)
                raise NotFoundError(
                    f"The highest return found after market impact is {earned} a day, which is "
                    "under min_return. Lower it, or spread costs over more holding_days."
                )
        return self._by_tangents(weights, objective, cap, penalised), False

    def _by_tangents(
        self, start: Array, objective: Objective, cap: float | None, penalised: bool
    ) -> Array:
        limits = self.limits
        if objective == Objective.MAX_RETURN:
            limits = replace(limits, floor=None)

        def solve(linear: Constraints, near: Array) -> Array:
            choice = Choice(self.solver, self.rulebook, self.position, limits=linear)
            choice._proves = False
            if objective == Objective.MAX_RETURN:
                return choice.max_return(cap, near).weights
            if objective not in RISKS:
                return choice.under(cap).weights
            return (choice._least_risk(objective, cap) if penalised else choice.min_var()).weights

        def loss(weights: Array) -> float:
            if limits.under_floor(weights) or not self._within(cap, weights):
                return math.inf
            if objective in RISKS:
                return self._figure(weights, objective, penalised)
            excess = self.earns(weights) - self.goal.risk_free
            if objective == Objective.MAX_RETURN or excess <= 0:
                return -excess
            if objective == Objective.MAX_RATIO:
                return -excess / max(self.solver.var(weights), ZERO)
            return -self.measure(weights, objective)

        return descend(limits, start, solve, loss, convex_set=self.solver.convex_set)

    def _other_sample(self) -> str:
        """Name what the reported figures are read from, if not from the optimised scenarios."""
        forecast = self.solver.forecast
        if not isinstance(forecast, ScenarioForecast) or self.limits.assets == 1:
            return ""
        if not isinstance(forecast.rule, Empirical):
            return "the fitted tail"
        return "" if forecast.fresh is None else "fresh draws"

    def _beats_rate(self, earned: float) -> bool:
        return earned - self.goal.risk_free > ZERO

    def _within(self, cap: float | None, weights: Array) -> bool:
        return cap is None or self.solver.var(weights) <= cap + 1e-10

    def _settle(
        self, found: Array, objective: Objective, cap: float, safe: Array
    ) -> tuple[Array, bool]:
        """Bring a solver's answer under the cap, and say whether it is still optimal."""
        optimal = self.solver.is_optimal(objective, found)
        weights = self._pull_under(found, cap, safe)
        return weights, optimal and bool(np.abs(weights - found).max() <= 1e-6)

    def _pull_under(self, weights: Array, cap: float, safe: Array) -> Array:
        """Move towards ``safe`` until the reported VaR meets the cap; the other rules stay met."""
        if self._within(cap, weights):
            return weights
        return self.solver.pulled_under(cap, weights, safe, 40) if self.solver.convex_set else safe

    @property
    def remedy(self) -> str:
        return cap_remedy(self.rulebook, self.position, self._has_rules)

    @property
    def _has_rules(self) -> bool:
        return self.limits.constrained or not self.solver.convex_set


def _unknown(what: str) -> InputError:
    return InputError(f"This model's solver does not know {what}. Drop it, or use another model.")
