"""Reduces each objective to the few problems that a solver knows."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from estimators import Array
from portopt._errors import InfeasibleError, InputError, NotFoundError
from portopt._notes import NoteKind, note
from portopt._vocabulary import ObjectiveName, Status
from portopt._wording import listed
from portopt.account import Position
from portopt.mandate import Constraints, MaxVar, Rulebook
from portopt.solvers._impact import feels_impact, with_impact
from portopt.solvers._infeasible import cap_error, cap_remedy, explain
from portopt.solvers._solver import RISKS, ZERO, Solution, Solver, best_found
from portopt.solvers._verdict import UNPROVEN, Criterion, other_sample, verdict
from portopt.solvers.parametric._quadratic import checked_weights
from portopt.solvers.parity._parity import Parity


class Optimiser:
    """One day's decision. Creating it raises ``InfeasibleError`` if the rules conflict.

    ``limits`` replaces the constraints that the rulebook would give for trading from ``position``.
    Unless it ``proves``, it spends none of the goal's time on a proof.
    """

    def __init__(
        self,
        solver: Solver,
        rulebook: Rulebook,
        position: Position | None = None,
        *,
        limits: Constraints | None = None,
        proves: bool = True,
    ) -> None:
        self.solver, self.goal, mean = solver, solver.goal, solver.forecast.mean
        self.rulebook, self.position, self.cap = rulebook, position, rulebook.limit(MaxVar)
        if not rulebook.kinds <= solver.kinds:
            raise _unknown(listed(x.key for x in rulebook.rules if x.kind not in solver.kinds))
        #: The expected returns that a floor is on.
        self.total_mean = mean + self.goal.offset if self.goal.offset else mean
        if limits is None:
            limits = rulebook.constraints(position, self.total_mean)
        self.limits, self.gain, self._proves = limits, limits.gain(mean), proves
        self._penalty_rate = 0.0 if limits.cost is None else rulebook.costs.penalty_rate
        self._optima: dict[ObjectiveName, tuple[Array, bool]] = {}
        self._highest: Array | None = None
        #: The return of some feasible portfolio, which often spares the search for the highest.
        self._reachable = max(mean.tolist())
        if limits.constrained:
            some = solver.any_feasible(limits)
            self._reachable = self.gain.dot(self.highest) if some is None else self.earns(some)

    def constrained_by(self, limits: Constraints) -> "Optimiser":
        """Return the same decision under other constraints."""
        return Optimiser(
            self.solver, self.rulebook, self.position, limits=limits, proves=self._proves
        )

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
        return self.limits.net_return(self.solver.forecast.mean, weights)

    def solve(self) -> Solution:
        return self.under(self.cap)

    def under(self, cap: float | None) -> Solution:
        """Return the objective's choice with ``cap`` in place of the rulebook's cap on VaR."""
        objective = self.goal.objective
        if self.goal.point:
            return self._on_frontier(self.goal.point, cap)
        if objective == ObjectiveName.MAX_RETURN:
            return self.max_return(cap)
        if objective in RISKS:
            return self._least_risk(objective, cap)
        if objective == ObjectiveName.RISK_PARITY:
            return self._risk_parity(cap)
        if objective not in (ObjectiveName.MAX_RATIO, ObjectiveName.MAX_OMEGA):
            raise _unknown(f"--objective {objective}")
        if self.limits.cash is None:
            return self._best_ratio(cap)
        found = self._diluted(cap)
        if found.status == Status.NO_EXCESS_RETURN:
            return found
        return replace(found, bound=None).noted(note(NoteKind.LEAST_CASH))

    def _diluted(self, cap: float | None) -> Solution:
        """Return the best ratio with the least cash, and more cash only as far as ``cap`` needs.

        Cash lowers the excess return and the risk alike, so a ratio alone cannot say how much.
        """
        found = self._fully_invested
        if found is not None and self.solver.within(cap, found.weights):
            return found
        safe = None
        if found is not None and cap is not None and not self.solver.convex:
            safe = self._pull_under(found.weights, cap, self.min_var(cap).weights)
            if self.goal.objective == ObjectiveName.MAX_OMEGA and self._beats_rate(
                self.earns(safe)
            ):
                return best_found(safe, note(NoteKind.PULLED))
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
        least = limits.lower[cash]
        upper[cash] = x[cash] + 1e-10 if x[cash] > least + 1e-10 else least
        found = self.constrained_by(replace(limits, upper=upper))._best_ratio(None)
        return found if self._beats_rate(self.earns(found.weights)) else None

    def _best_ratio(self, cap: float | None) -> Solution:
        objective = self.goal.objective
        if not (self._beats_rate(self._reachable) or self._beats_rate(self.gain.dot(self.highest))):
            return self._no_excess(cap)
        found = (
            self._max_ratio(cap) if objective == ObjectiveName.MAX_RATIO else self._max_omega(cap)
        )
        if self.limits.impact is None or self._beats_rate(self.earns(found.weights)):
            return found
        return self._no_excess(cap)

    def min_var(self, cap: float | None = None) -> Solution:
        """Return the minimum-VaR portfolio, whatever it costs; raise if it is over ``cap``."""
        if not self.solver.within(cap, self._min_var.weights):
            least = self._min_var, self.solver.var(self._min_var.weights)
            raise cap_error(cap or 0.0, *least, self._has_rules, self.remedy)
        return self._min_var

    def max_return(self, cap: float | None, safe: Array | None = None) -> Solution:
        """Return the highest-return portfolio under ``cap``. ``safe`` is one that is under it."""
        solver, objective = self.solver, ObjectiveName.MAX_RETURN
        criterion = self._criterion(objective, cap)
        if cap is None:
            weights = checked_weights(self.highest, self.limits)
            return self._judge(criterion, weights, solver.convex_set)
        if self.limits.impact is not None and (held := self.limits.held) is not None:
            # Impact keeps trades small, so the holdings are a better start than a linear answer.
            found = solver.with_impact(self.limits, objective, cap, held)
            if found is not None:
                return Solution(found, Status.OPTIMAL, self.earns(found))
        found = solver.try_max_return(self.limits, cap)
        if found is not None and solver.within(cap, found):
            return self._judge(criterion, found, solver.is_optimal(objective, found))
        safe = self.min_var(cap).weights if safe is None else safe
        if self.limits.cash is not None and not solver.convex and solver.convex_set:
            # VaR has no slope at a portfolio of cash alone, so a search must start elsewhere.
            risky = self._pull_under(checked_weights(self.highest, self.limits), cap, safe)
            safe = max(safe, risky, key=self.earns)
        found = solver.max_return(self.limits, cap, safe)
        weights, optimal = self._settle(found, objective, cap, safe)
        return self._judge(criterion, max(weights, safe, key=self.earns), optimal)

    def measure(self, weights: Array, objective: ObjectiveName) -> float:
        return self._criterion(objective).measure(weights)

    @cached_property
    def penalised(self) -> Constraints:
        """The constraints for minimising risk as an objective, where costs count against it."""
        rate = self._penalty_rate
        return replace(self.limits, penalty_rate=rate) if rate else self.limits

    def _criterion(self, objective: ObjectiveName, cap: float | None = None) -> Criterion:
        limits = self.penalised if objective in RISKS else self.limits
        return Criterion(self.solver, limits, objective, cap)

    @cached_property
    def _min_var(self) -> Solution:
        weights = self.solver.min_var(self.limits)
        optimal = self.solver.is_optimal(ObjectiveName.MIN_VAR, weights)
        return self._judge(
            Criterion(self.solver, self.limits, ObjectiveName.MIN_VAR), weights, optimal
        )

    def _uncapped(self, objective: ObjectiveName) -> tuple[Array, bool]:
        """Return the objective's portfolio with no cap on VaR, and whether it is optimal."""
        if objective not in self._optima:
            weights = self.solver.optimum(objective, self._criterion(objective).limits)
            self._optima[objective] = weights, self.solver.is_optimal(objective, weights)
        return self._optima[objective]

    def _least_risk(self, objective: ObjectiveName, cap: float | None) -> Solution:
        if objective == ObjectiveName.MIN_VAR and not self._penalty_rate:
            return self.min_var(cap)
        weights, optimal = self._uncapped(objective)
        if cap is None or self.solver.within(cap, weights):
            found = self._judge(self._criterion(objective, cap), weights, optimal)
        else:
            found = self._capped(objective, cap, self.min_var(cap).weights)
        return self._noting_penalty(found)

    def _noting_penalty(self, found: Solution) -> Solution:
        rate = self._penalty_rate
        return found.noted(note(NoteKind.COST_PENALTY, rate)) if rate else found

    def _on_frontier(self, share: float, cap: float | None) -> Solution:
        """Return the least VaR at that share of the way from its own return to the highest."""
        top = self.max_return(cap)
        if share == 1:
            return replace(top, bound=None)
        lowest, solver = self._least_risk(ObjectiveName.MIN_VAR, cap), self.solver
        low, high = self.earns(lowest.weights), self.earns(top.weights)
        if high - low <= ZERO:
            return lowest
        target = low + share * (high - low)
        if solver.convex and solver.convex_set and self.limits.held is None:
            (weights,) = solver.line(self.limits, np.array([target]))
            return Solution(weights, Status.OPTIMAL, solver.var(weights))
        limits = self.limits.with_floor(solver.forecast.mean, target)
        try:
            found = self.constrained_by(limits)._least_risk(ObjectiveName.MIN_VAR, cap)
        except (InfeasibleError, NotFoundError):  # a search may miss what the top shows to exist
            return best_found(top.weights, UNPROVEN)
        if found.status == Status.OPTIMAL and not lowest.status == top.status == Status.OPTIMAL:
            return best_found(found.weights, UNPROVEN)
        return found

    @cached_property
    def _parity(self) -> Parity:
        return Parity(self.solver, self.penalised, self.rulebook)

    def _risk_parity(self, cap: float | None) -> Solution:
        weights, notes = self._parity.invested
        if cap is not None and not self.solver.within(cap, weights):
            if (found := self._parity.under(cap)) is not None and self.solver.within(cap, found):
                weights, notes = found, ()
            else:
                weights = self._pull_under(weights, cap, self.min_var(cap).weights)
                notes = (note(NoteKind.PULLED),)
        notes += other_sample(self.solver.forecast)
        status = Status.BEST_FOUND if notes else Status.OPTIMAL
        return self._noting_penalty(Solution(weights, status, None, notes))

    def _max_ratio(self, cap: float | None) -> Solution:
        objective = ObjectiveName.MAX_RATIO
        weights, optimal = self._uncapped(objective)
        var = self.solver.var(weights)
        if var <= ZERO:
            safe = weights if self.solver.within(cap, weights) else self.min_var(cap).weights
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
        return self._judge(self._criterion(objective, cap), weights, optimal)

    def _max_omega(self, cap: float | None) -> Solution:
        weights, optimal = self._uncapped(ObjectiveName.MAX_OMEGA)
        if cap is None or self.solver.within(cap, weights):
            return self._judge(self._criterion(ObjectiveName.MAX_OMEGA, cap), weights, optimal)
        top = self.max_return(cap).weights
        if not self._beats_rate(self.earns(top)):
            return self._no_excess(cap)
        return self._capped(ObjectiveName.MAX_OMEGA, cap, top)

    def _capped(self, objective: ObjectiveName, cap: float, safe: Array) -> Solution:
        criterion = self._criterion(objective, cap)
        if (found := self.solver.capped(criterion.limits, objective, cap, safe)) is not None:
            return self._judge(criterion, *self._settle(found, objective, cap, safe))
        weights = self._pull_under(self._uncapped(objective)[0], cap, safe)
        if feels_impact(criterion, weights):
            weights = with_impact(criterion, weights, self._solve_linear)[0]
        return best_found(weights, note(NoteKind.PULLED))

    def _no_excess(self, cap: float | None) -> Solution:
        """Answer for a ratio whose numerator is nowhere positive after costs."""
        if self.limits.cost is not None:
            gross = self.constrained_by(
                replace(self.limits, cost=None, tilt=None, impact=None, floor=None)
            )
            if self._beats_rate(gross.earns(gross.max_return(cap).weights)):
                # As costs rise to this point, the ratio's optimum tends to this very portfolio.
                return best_found(self.max_return(cap).weights, note(NoteKind.ONLY_BEFORE_COSTS))
        found = self._least_risk(ObjectiveName.MIN_VAR, cap)
        why = note(NoteKind.NO_EXCESS)
        return replace(found, status=Status.NO_EXCESS_RETURN, notes=(why, *found.notes))

    def _judge(self, criterion: Criterion, weights: Array, optimal: bool) -> Solution:
        """Finish a solver's answer: add market impact, and give it its status."""
        if feels_impact(criterion, weights):
            weights, optimal = with_impact(criterion, weights, self._solve_linear)
            if not optimal:
                return best_found(weights, note(NoteKind.BY_TANGENTS))
        return verdict(criterion, weights, optimal, self._proves)

    def _solve_linear(self, criterion: Criterion, safe: Array) -> Array:
        """Solve one round of the search by tangents, of which a proof would show nothing."""
        solver, limits, objective, cap = criterion
        bare = replace(limits, penalty_rate=0.0)
        choice = Optimiser(solver, self.rulebook, self.position, limits=bare, proves=False)
        if objective == ObjectiveName.MAX_RETURN:
            return choice.max_return(cap, safe).weights
        if objective == ObjectiveName.MIN_VAR and not limits.penalty_rate:
            return choice.min_var().weights
        found = choice._least_risk(objective, cap) if objective in RISKS else choice.under(cap)
        return found.weights

    def _beats_rate(self, earned: float) -> bool:
        return earned - self.goal.risk_free > ZERO

    def _settle(
        self, found: Array, objective: ObjectiveName, cap: float, safe: Array
    ) -> tuple[Array, bool]:
        """Bring a solver's answer under the cap, and say whether it is still optimal."""
        optimal = self.solver.is_optimal(objective, found)
        weights = self._pull_under(found, cap, safe)
        return weights, optimal and bool(np.abs(weights - found).max() <= 1e-6)

    def _pull_under(self, weights: Array, cap: float, safe: Array) -> Array:
        """Move towards ``safe`` until the reported VaR meets the cap; the other rules stay met."""
        if self.solver.within(cap, weights):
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
