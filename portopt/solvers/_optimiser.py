"""One day's feasible set and its solver, from which each objective picks its portfolio."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from estimators import Array
from portopt._errors import InputError, NotFoundError
from portopt._notes import Note, NoteKind, note
from portopt._vocabulary import Status
from portopt._wording import listed
from portopt.account import Position
from portopt.mandate import Constraints, RiskLimit, Rulebook
from portopt.solvers._impact import feels_impact, with_impact
from portopt.solvers._infeasible import cap_error, cap_remedy, explain
from portopt.solvers._objectives import MAX_RETURN, MIN_VAR, MaxReturn, MinVar, SolverObjective
from portopt.solvers._solver import ZERO, Criterion, Solution, Solver, best_found
from portopt.solvers._verdict import verdict
from portopt.solvers.conic._solver import keeping
from portopt.solvers.parametric._quadratic import checked_weights

_T = TypeVar("_T")
#: With more than this in cash, a fund holds too little to speak of its mix of assets.
_MOST_CASH = 0.99


class Optimiser:
    """Stands between the objectives and the solvers.

    It turns the rulebook into constraints, asks the solver for the few problems that it knows, and
    then finishes each answer: it adds market impact, brings it under the caps, and gives it the
    status that is proven. Creating it raises ``InfeasibleError`` if the rules conflict.

    ``limits`` replaces the constraints that the rulebook would give for trading from ``position``.
    Unless it ``proves``, it spends none of the goal's time on a proof.

    Attributes
    ----------
    solver : Solver
        The one given or, if the rulebook has limits that no fast path knows, a `ConicSolver` on it.
    cap : float or None
        The cap on the model's daily VaR.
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
        if not rulebook.kinds <= solver.kinds:
            unknown = listed(x.key for x in rulebook.rules if x.kind not in solver.kinds)
            raise InputError(
                f"This model's solver does not know {unknown}. Drop it, or use another model."
            )
        self.solver = solver = keeping(solver, rulebook.conic_limits)
        self.goal, mean = solver.goal, solver.forecast.mean
        self.rulebook, self.position, self.cap = rulebook, position, rulebook.var_cap
        #: The expected returns that a floor is on.
        self.total_mean = mean + self.goal.offset if self.goal.offset else mean
        if limits is None:
            limits = rulebook.constraints(position, self.total_mean)
        self.limits, self.gain, self._proves = limits, limits.gain(mean), proves
        #: How much risk a unit of cost counts as, for the objectives that minimise risk.
        self.penalty_rate = 0.0 if limits.cost is None else rulebook.costs.penalty_rate
        self._answers: dict[object, Any] = {}
        #: The return of some feasible portfolio, which often spares the search for the highest.
        self._reachable: float | None = None
        if limits.constrained or rulebook.conic_limits:
            some = solver.any_feasible(limits)
            self._reachable = self.gain.dot(self.highest) if some is None else self.earns(some)

    def solve(self) -> Solution:
        return self.goal.objective.solve(self)

    # The same decision, with a change.

    def with_cap(self, cap: float | None) -> "Optimiser":
        """Replace the cap on VaR. The answers that do not depend on it are shared."""
        other = object.__new__(Optimiser)
        vars(other).update(vars(self), cap=cap)
        return other

    def without_caps(self) -> "Optimiser":
        """Drop every cap on a loss."""
        rules = self.rulebook
        if not (caps := [rule for rule in rules.conic_limits if rule.caps_loss]):
            return self.with_cap(None)
        kept = rules.only(rule for rule in rules.rules if rule not in caps)
        return self._changed(kept, self.limits).with_cap(None)

    def constrained_by(self, limits: Constraints) -> "Optimiser":
        return self._changed(self.rulebook, limits)

    def with_least_cash(self) -> "Optimiser":
        limits, cash = self.limits, self.limits.cash
        if (x := self.solver.highest(limits, -1.0 * (np.arange(limits.size) == cash))) is None:
            raise explain(self.rulebook, self.position, self.total_mean)
        least = limits.lower[cash]
        # Where other rules set the least, rounding must not leave them without a portfolio.
        most = x[cash] + 1e-10 if x[cash] > least + 1e-10 else least
        return self.constrained_by(limits.with_most_cash(float(most)))

    def check_not_forced_into_cash(self, weights: Array) -> None:
        """Raise if ``weights`` are in cash because no mix of assets keeps a rule on that mix.

        A fund that holds nothing breaks no such rule, but that is no reason to sell everything.
        """
        limits = self.limits
        if limits.cash is None or weights[limits.cash] < _MOST_CASH:
            return
        if on_mix := [rule for rule in self.rulebook.conic_limits if not rule.caps_loss]:
            solver, invested = keeping(self.solver, on_mix), partly_invested(self.solver, limits)
            if solver.any_feasible(invested) is None:
                solver.highest(invested, self.gain)
            if lacks_room(solver, on_mix, invested):
                raise NotFoundError(
                    f"The search found no portfolio but cash with {listed(on_mix)}, which is the "
                    "very most that the other rules allow. Loosen it a little."
                )

    def _changed(self, rulebook: Rulebook, limits: Constraints) -> "Optimiser":
        other = Optimiser(self.solver, rulebook, self.position, limits=limits, proves=self._proves)
        other.cap = self.cap
        return other

    # How a portfolio stands.

    def earns(self, weights: Array) -> float:
        """Return the expected return of ``weights``, net of the daily share of costs."""
        return self.limits.net_return(self.solver.forecast.mean, weights)

    def beats_rate(self, weights: Array) -> bool:
        return self.earns(weights) - self.goal.risk_free > ZERO

    def can_beat_rate(self) -> bool:
        rate, reachable = self.goal.risk_free, self._reachable
        if reachable is None:  # then any one asset may be held
            mean = self.solver.forecast.mean
            reachable = mean.item(mean.argmax())
        return reachable - rate > ZERO or self.gain.dot(self.highest) - rate > ZERO

    def within_caps(self, weights: Array) -> bool:
        """Say whether ``weights`` keep the limits on risk, but for those that the engine meets."""
        return self.solver.within(self.cap, weights)

    @property
    def caps_only_var(self) -> bool:
        return not any(rule.caps_loss for rule in self.rulebook.conic_limits)

    def keeps(self, weights: Array) -> bool:
        """Say whether ``weights`` keep the linear constraints and those limits."""
        linear = self.limits.violation(weights) <= 1e-10 and not self.limits.under_floor(weights)
        return linear and self.within_caps(weights)

    def measure(self, weights: Array, objective: SolverObjective) -> float:
        return self._criterion(objective).measure(weights)

    @property
    def penalised(self) -> Constraints:
        """The constraints for minimising risk as an objective, where costs count against it."""
        if not (rate := self.penalty_rate):
            return self.limits
        return self.remembered("penalised", lambda: replace(self.limits, penalty_rate=rate))

    def _criterion(self, objective: SolverObjective) -> Criterion:
        limits = self.penalised if objective.minimises_risk else self.limits
        return Criterion(self.solver, limits, objective, self.cap)

    # The problems that objectives are made of.

    def remembered(self, key: object, find: Callable[[], _T]) -> _T:
        """Find something once. It must not depend on the cap."""
        if key not in self._answers:
            self._answers[key] = find()
        return self._answers[key]

    @property
    def highest(self) -> Array:
        """A feasible x with the highest expected return."""
        x = self.remembered("highest", lambda: self.solver.highest(self.limits, self.gain))
        if x is None:
            raise explain(self.rulebook, self.position, self.total_mean)
        return x

    def least_var(self) -> Solution:
        """Return the minimum-VaR portfolio, whatever it costs, and even if it is over the cap."""
        if "least" not in self._answers:
            weights = self.solver.min_var(self.limits)
            optimal = self.solver.is_optimal(MIN_VAR.name, weights)
            criterion = Criterion(self.solver, self.limits, MIN_VAR)
            self._answers["least"] = self._judge(criterion, weights, optimal)
        return self._answers["least"]

    def min_var(self) -> Solution:
        """Return `least_var`, or raise if that is over the cap."""
        least = self.least_var()
        if not self.within_caps(least.weights):
            var = self.solver.var(least.weights)
            raise cap_error(self.cap or 0.0, least, var, self._has_rules, self.remedy)
        return least

    def safest(self) -> Array:
        """Return a portfolio within all the caps, towards which another can be moved."""
        found = self.solver.safest(self.limits)
        return found if found is not None and self.within_caps(found) else self.min_var().weights

    def max_return(self, safe: Array | None = None) -> Solution:
        """Return the highest-return portfolio under the caps. ``safe`` is one under them."""
        solver, limits, cap = self.solver, self.limits, self.cap
        if cap is None:
            weights = checked_weights(self.highest, limits)
            return self.finished(MAX_RETURN, weights, solver.is_highest(weights))
        if limits.impact is not None and limits.held is not None:
            # Impact keeps trades small, so the holdings are a better start than a linear answer.
            found = solver.with_impact(limits, MAX_RETURN.name, cap, limits.held)
            if found is not None:
                return Solution(found, Status.OPTIMAL, self.earns(found))
        found = solver.try_max_return(limits, cap)
        if found is not None and self.within_caps(found):
            return self.finished(MAX_RETURN, found, solver.is_optimal(MAX_RETURN.name, found))
        safe = self.min_var().weights if safe is None else safe
        if limits.cash is not None and not solver.convex and solver.convex_set:
            # VaR has no slope at a portfolio of cash alone, so a search must start elsewhere.
            risky = self.pulled_under(checked_weights(self.highest, limits), safe)
            safe = max(safe, risky, key=self.earns)
        weights, optimal = self.settled(MAX_RETURN, solver.max_return(limits, cap, safe), safe)
        return self.finished(MAX_RETURN, max(weights, safe, key=self.earns), optimal)

    def uncapped(self, objective: SolverObjective) -> tuple[Array, bool]:
        """Return the objective's weights with no cap on VaR, and whether they are optimal."""
        if (name := objective.name) not in self._answers:
            limits = self.penalised if objective.minimises_risk else self.limits
            weights = self.solver.optimum(name, limits)
            self._answers[name] = weights, self.solver.is_optimal(name, weights)
        return self._answers[name]

    def capped(self, objective: SolverObjective, safe: Array) -> Solution:
        """Solve under the cap on VaR, which the `uncapped` weights are over and ``safe`` is not."""
        assert self.cap is not None
        criterion = self._criterion(objective)
        found = self.solver.capped(criterion.limits, objective.name, self.cap, safe)
        if found is not None:
            return self._judge(criterion, *self.settled(objective, found, safe))
        weights = self.pulled_under(self.uncapped(objective)[0], safe)
        if feels_impact(criterion, weights):
            weights = with_impact(criterion, weights, self._solve_linear)[0]
        return best_found(weights, self.pulled)

    # From a solver's weights to a solution.

    def pulled_under(self, weights: Array, safe: Array) -> Array:
        """Move towards ``safe`` until the reported risk meets the caps; other rules stay met."""
        if self.within_caps(weights):
            return weights
        if not self.solver.convex_set:
            return safe
        return self.solver.pulled_under(self.cap, weights, safe, 40)

    @property
    def pulled(self) -> Note:
        """The note on an answer that `pulled_under` has moved."""
        limits = "the limits on risk" if self.rulebook.conic_limits else "the VaR cap"
        return note(NoteKind.PULLED, limits)

    def settled(self, objective: SolverObjective, found: Array, safe: Array) -> tuple[Array, bool]:
        """Bring a solver's answer under the caps, and say whether it is still optimal."""
        optimal = self.solver.is_optimal(objective.name, found)
        weights = self.pulled_under(found, safe)
        return weights, optimal and bool(np.abs(weights - found).max() <= 1e-6)

    def finished(self, objective: SolverObjective, weights: Array, optimal: bool) -> Solution:
        """Add market impact to a solver's answer, and give it its status."""
        return self._judge(self._criterion(objective), weights, optimal)

    def noting_penalty(self, found: Solution) -> Solution:
        rate = self.penalty_rate
        return found.noted(note(NoteKind.COST_PENALTY, rate)) if rate else found

    def _judge(self, criterion: Criterion, weights: Array, optimal: bool) -> Solution:
        if feels_impact(criterion, weights):
            weights, optimal = with_impact(criterion, weights, self._solve_linear)
            if not optimal:
                return best_found(weights, note(NoteKind.BY_TANGENTS))
        return verdict(criterion, weights, optimal, self._proves)

    def _solve_linear(self, criterion: Criterion, safe: Array) -> Array:
        """Solve one round of the search by tangents, of which a proof would show nothing."""
        solver, limits, objective, cap = criterion
        bare = replace(limits, penalty_rate=0.0)
        linear = Optimiser(solver, self.rulebook, self.position, limits=bare, proves=False)
        linear.cap = cap
        if isinstance(objective, MaxReturn):
            return linear.max_return(safe).weights
        if isinstance(objective, MinVar) and not limits.penalty_rate:
            return linear.least_var().weights
        return objective.solve(linear).weights

    @property
    def remedy(self) -> str:
        return cap_remedy(self.rulebook, self.position, self._has_rules)

    @property
    def _has_rules(self) -> bool:
        return (
            self.limits.constrained
            or not self.solver.convex_set
            or bool(self.rulebook.conic_limits)
        )


def is_feasible(solver: Solver, limits: Constraints) -> bool:
    """Say whether ``solver`` finds any portfolio that keeps ``limits``."""
    if solver.any_feasible(limits) is not None:
        return True
    with suppress(NotFoundError):
        return solver.highest(limits, limits.gain(solver.forecast.mean)) is not None
    return False


def partly_invested(solver: Solver, limits: Constraints) -> Constraints:
    """Require that something is held besides cash, if ``limits`` allow that."""
    if (
        limits.cash is None
        or not limits.lower[limits.cash] <= _MOST_CASH < limits.upper[limits.cash]
    ):
        return limits
    invested = limits.with_most_cash(_MOST_CASH)
    return invested if is_feasible(keeping(solver, ()), invested) else limits


def lacks_room(solver: Solver, rules: Sequence[RiskLimit], limits: Constraints) -> bool:
    """Say whether ``rules`` are met only just, if at all. A conic program then finds cash alone."""
    tighter = keeping(solver, [replace(x, limit=x.limit - x.sign * x.step) for x in rules])
    if tighter.any_feasible(limits) is not None:
        return False
    safest = tighter.safest(limits)
    return safest is None or not tighter.within(None, safest)
