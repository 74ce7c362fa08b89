"""Keeps the limits on risk that no fast path knows."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from estimators import Array, FitError
from portopt._errors import InfeasibleError, NotFoundError
from portopt._vocabulary import ObjectiveName
from portopt.mandate import Constraints, MaxVar, RiskLimit
from portopt.risk import ParametricForecast, Risks
from portopt.solvers._cardinality import HoldingRules
from portopt.solvers._objectives import (
    MAX_OMEGA,
    MAX_RATIO,
    MAX_RETURN,
    MIN_SHORTFALL,
    MIN_VAR,
    SolverObjective,
    objective_named,
)
from portopt.solvers._solver import Proof, Solver, bisect
from portopt.solvers.parametric._quadratic import checked_weights

if TYPE_CHECKING:
    from portopt.solvers.conic._aims import Aim
    from portopt.solvers.conic._search import ConicSearch, SearchResult

#: The most programs in a local search from cold, and from yesterday's weights.
_COLD_ROUNDS, _WARM_ROUNDS = 10, 4
#: So many of the latest answers are kept, to start from and to fall back on.
_REMEMBERED = 8


def keeping(solver: Solver, rules: Sequence[RiskLimit]) -> Solver:
    """Return the solver that keeps just these limits, beside what its fast paths know."""
    if type(solver) is ConicSolver:
        return ConicSolver(solver.fast, rules, solver.answers) if rules else solver.fast
    return ConicSolver(solver, rules) if rules else solver


class _Answer(NamedTuple):
    weights: Array
    proven: bool


class ConicSolver(Solver):
    """Wraps a ``fast`` solver, so that its answers also keep some ``rules``.

    Each problem goes to the fast solver first, and its answer stands if it happens to keep the
    rules. Otherwise the problem is stated in cvxpy, which is loaded only then. Under limits on
    holdings, that is done for the sets of assets that look most promising.

    A method raises ``InfeasibleError`` or ``NotFoundError`` if no portfolio keeps the rules.
    """

    def __init__(
        self, fast: Solver, rules: Sequence[RiskLimit], answers: deque[_Answer] | None = None
    ) -> None:
        super().__init__(fast.forecast, fast.goal)
        self.fast, self.rules = fast, tuple(rules)
        self.answers: deque[_Answer] = deque(maxlen=_REMEMBERED) if answers is None else answers
        self.start, self.kinds, self.convex_set = fast.start, fast.kinds, fast.convex_set
        self.convex = fast.convex and isinstance(fast.forecast, ParametricForecast)

    @property
    def risks(self) -> Risks:
        return self.fast.risks

    def var(self, weights: Array) -> float:
        return self.fast.var(weights)

    def _keeps(self, weights: Array) -> bool:
        return all(rule.is_kept(self.risks, weights) for rule in self.rules)

    def within(self, cap: float | None, weights: Array) -> bool:
        return self.fast.within(cap, weights) and self._keeps(weights)

    def pulled_under(self, cap: float | None, over: Array, safe: Array, halvings: int) -> Array:
        return bisect(partial(self.within, cap), over, safe, min(halvings, 25))

    def _proven(self, weights: Array) -> bool | None:
        """Say whether a conic answer is optimal; None if ``weights`` are the fast solver's."""
        same = (x for x in reversed(self.answers) if np.abs(x.weights - weights).max() <= 1e-9)
        return next((answer.proven for answer in same), None)

    def is_optimal(self, objective: ObjectiveName, weights: Array) -> bool:
        proven = self._proven(weights)
        return self.fast.is_optimal(objective, weights) if proven is None else proven

    def is_highest(self, weights: Array) -> bool:
        proven = self._proven(weights)
        return self.fast.is_highest(weights) if proven is None else proven

    def prove(
        self, limits: Constraints, objective: ObjectiveName, cap: float | None, weights: Array
    ) -> Proof | None:
        """A bound that ignores the rules holds all the more with them."""
        proof = self.fast.prove(limits, objective, cap, weights)
        if proof is None or self._keeps(proof.weights):
            return proof
        return Proof(weights, proof.bound, False)

    def any_feasible(self, limits: Constraints) -> Array | None:
        return next(self._feasible(limits, None, [limits.held, self.start]), None)

    def highest(self, limits: Constraints, gain: Array) -> Array | None:
        x = self.fast.highest(limits, gain)
        if x is None or self._keeps(weights := checked_weights(x, limits)):
            return x
        from portopt.solvers.conic._aims import MostGain

        return limits.lift(self._solve(MostGain(limits, gain), None, [weights]).weights)

    def min_var(self, limits: Constraints) -> Array:
        return self._kept(MIN_VAR, limits, None, self.fast.min_var(limits))

    def near(self, limits: Constraints, neighbours: list[Array]) -> Array:
        return self._kept(
            MIN_VAR, limits, None, self.fast.near(limits, neighbours), *neighbours[:1]
        )

    def min_cvar(self, limits: Constraints) -> Array:
        return self._kept(MIN_SHORTFALL, limits, None, self.fast.min_cvar(limits))

    def max_ratio(self, limits: Constraints) -> Array:
        return self._kept(MAX_RATIO, limits, None, self.fast.max_ratio(limits))

    def max_omega(self, limits: Constraints) -> Array:
        return self._kept(MAX_OMEGA, limits, None, self.fast.max_omega(limits))

    def max_return(self, limits: Constraints, cap: float, safe: Array) -> Array:
        return self._kept(MAX_RETURN, limits, cap, self.fast.max_return(limits, cap, safe), safe)

    def capped_ratio(self, limits: Constraints, cap: float, safe: Array) -> Array:
        return self._kept(MAX_RATIO, limits, cap, self.fast.capped_ratio(limits, cap, safe), safe)

    def capped(
        self, limits: Constraints, objective: ObjectiveName, cap: float, safe: Array
    ) -> Array:
        found = self.fast.capped(limits, objective, cap, safe)
        return self._kept(_named(objective), limits, cap, found, safe)

    def try_max_return(self, limits: Constraints, cap: float) -> Array | None:
        if (found := self.fast.try_max_return(limits, cap)) is None or self._keeps(found):
            return found
        if not self.convex:  # a local search needs a portfolio to fall back on
            return None
        return self._exactly(MAX_RETURN, limits, cap, found, impact=False)

    def with_impact(
        self, limits: Constraints, objective: ObjectiveName, cap: float | None, start: Array
    ) -> Array | None:
        found = self.fast.with_impact(limits, objective, cap, start)
        if found is not None and self._keeps(found):
            return found
        return self._exactly(_named(objective), limits, cap, start, True) if self.convex else None

    def safest(self, limits: Constraints, before: Array | None = None) -> Array:
        from portopt.solvers.conic._aims import LeastExcess

        if before is not None:
            aim = LeastExcess(limits, self.rules, self.risks)
            no_worse = [rule.loosened_to(self.risks, before) for rule in self.rules]
            found = self._best(self._search(aim, no_worse, self.rules), [before])
            allowed = [
                x for x in (found.weights, before) if x is not None and self._allows(limits, x)
            ]
            if allowed:  # otherwise the rules on weights come first
                return self._remember(min(allowed, key=aim.loss), False).weights
        return self._safest(limits, self.rules).weights

    def _kept(
        self,
        objective: SolverObjective,
        limits: Constraints,
        cap: float | None,
        found: Array | None,
        *others: Array,
    ) -> Array:
        """Return what the fast solver ``found`` if it keeps the rules, and otherwise solve."""
        if found is not None and self._keeps(found):
            return found
        starts = list(others) if found is None else [found, *others]
        aim = partial(self._aim, objective, limits)
        search = self._search(aim(self.risks), self._with_cap(cap))
        if not search.is_convex and self.start is None and (like := self.risks.shortfall_as_var()):
            # A sample's VaR has many local minima. A convex problem much like it finds a deep one.
            convex = replace(search, aim=aim(like), risks=like).run(limits, starts[0])
            starts += [] if convex.weights is None else [convex.weights]
        return self._solve(search.aim, cap, starts).weights

    def _exactly(
        self,
        objective: SolverObjective,
        limits: Constraints,
        cap: float | None,
        start: Array,
        impact: bool,
    ) -> Array | None:
        """Return the proven optimum, or None."""
        search = self._search(self._aim(objective, limits, self.risks, impact), self._with_cap(cap))
        weights, proven, _ = search.run(limits, start)
        return self._remember(weights, True).weights if proven and weights is not None else None

    def _aim(
        self, objective: SolverObjective, limits: Constraints, risks: Risks, impact: bool = False
    ) -> "Aim":
        from portopt.solvers.conic._aims import BestRatio, LeastRisk, MostGain

        risk = objective.risk(risks, self.goal)
        excess = limits.gain(self.forecast.mean - self.goal.risk_free)
        if risk is None:
            return MostGain(limits, excess, impact)
        if objective.minimises_risk:
            return LeastRisk(limits, risk, impact)
        return BestRatio(limits, excess, risk, impact)

    def _with_cap(self, cap: float | None) -> tuple[RiskLimit, ...]:
        return self.rules if cap is None else (*self.rules, MaxVar(cap))

    def _search(
        self, aim: "Aim", rules: Sequence[RiskLimit], judged: Sequence[RiskLimit] = ()
    ) -> "ConicSearch":
        from portopt.solvers.conic._search import ConicSearch

        rounds = _COLD_ROUNDS if self.start is None else _WARM_ROUNDS
        return ConicSearch(aim, self.risks, rules, judged or rules, rounds)

    def _solve(self, aim: "Aim", cap: float | None, starts: list[Array]) -> _Answer:
        """Return the best portfolio found under the rules and ``cap``, or raise."""
        limits, rules = aim.limits, self._with_cap(cap)
        search = self._search(aim, rules)
        if not search.is_convex and self.start is not None:
            starts = [*starts, self.start]
        found = self._best(search, starts)
        if found.proven and found.weights is not None:
            return self._remember(found.weights, True)
        candidates = list(self._feasible(limits, cap, [found.weights, *starts, limits.held]))
        if not candidates:
            safest = self._safest(limits, rules)
            if not search.keeps(safest.weights):
                raise _out_of_reach(rules, self.risks, safest)
            candidates.append(safest.weights)
        best = min(candidates, key=aim.loss)
        if found.weights is None and not search.is_convex:  # go on from within the limits
            found = self._best(search, [best])
            best = min(
                self._feasible(limits, cap, [best, found.weights]), key=aim.loss, default=best
            )
        if found.last is not None and self.convex_set and aim.loss(found.last) < aim.loss(best):
            with suppress(FitError):
                best = min(best, self.pulled_under(cap, found.last, best, 12), key=aim.loss)
        return self._remember(best, False)

    def _best(self, search: "ConicSearch", starts: list[Array]) -> "SearchResult":
        """Search from each start, and choose the holdings if the rules limit those."""
        limits, loss = search.aim.limits, search.aim.loss

        def best_of(runs: "list[SearchResult]") -> "SearchResult":
            return min(runs, key=lambda x: math.inf if x.weights is None else loss(x.weights))

        relaxed = best_of(
            [search.run(limits, x) for x in (starts[:1] if search.is_convex else starts)]
        )
        if self.convex_set:
            return relaxed
        holdings = HoldingRules(limits)
        if relaxed.proven if relaxed.weights is None else holdings.kept(relaxed.weights):
            return relaxed
        guides = [x for x in (relaxed.weights, limits.held, *starts) if x is not None]
        choices = [holdings.as_bounds(limits, x, holdings.floor / 2) for x in guides]
        choices.append(holdings.as_bounds(limits, guides[0], 0.0))
        distinct = {x.upper.tobytes() + x.rows.tobytes(): x for x in choices}.values()
        return best_of([search.run(x, guides[0]) for x in distinct])._replace(proven=False)

    def _safest(self, limits: Constraints, rules: Sequence[RiskLimit]) -> _Answer:
        from portopt.solvers.conic._aims import LeastExcess

        aim = LeastExcess(limits, rules, self.risks)
        # Any portfolio that keeps the other rules can start the search, and stand in if it fails.
        start = self.fast.min_var(replace(limits, penalty_rate=0.0))
        found = self._best(self._search(aim, (), rules), [start])
        weights = start if found.weights is None else min(found.weights, start, key=aim.loss)
        self._remember(weights, False)
        return _Answer(weights, found.proven and found.weights is not None)

    def _feasible(
        self, limits: Constraints, cap: float | None, candidates: Sequence[Array | None]
    ) -> Iterator[Array]:
        """Yield those of the ``candidates`` and of the latest answers that keep every rule."""
        for weights in (*candidates, *(answer.weights for answer in reversed(self.answers))):
            with suppress(FitError):
                if (
                    weights is not None
                    and self._allows(limits, weights)
                    and self.within(cap, weights)
                ):
                    yield weights

    def _allows(self, limits: Constraints, weights: Array) -> bool:
        """Say whether ``weights`` keep the rules that are not on risk."""
        if abs(weights.sum() - 1) > 1e-9 or limits.violation(weights) > 1e-9:
            return False
        return self.convex_set or HoldingRules(limits).kept(weights)

    def _remember(self, weights: Array, proven: bool) -> _Answer:
        self.answers.append(_Answer(weights, proven))
        return self.answers[-1]


def _named(name: ObjectiveName) -> SolverObjective:
    return cast(SolverObjective, objective_named(name))


def _out_of_reach(rules: Sequence[RiskLimit], risks: Risks, nearest: _Answer) -> Exception:
    missed = [rule for rule in rules if not rule.is_kept(risks, nearest.weights)]
    values = (rule.show(rule.measure(risks).value(nearest.weights)) for rule in missed)
    others = "".join(f" beside {rule.key}" for rule in rules if rule not in missed)
    # A miss as small as the solver's own error proves nothing.
    proven = nearest.proven and any(rule.excess(risks, nearest.weights) > 1e-5 for rule in missed)
    finding = "No portfolio meets" if proven else "The search found no portfolio that meets"
    these, them = ("this rule", "it") if len(missed) == 1 else ("these rules", "them")
    text = (
        f"{finding} {these}{others}: {'; '.join(map(str, missed))}. The nearest that the other "
        f"rules allow has {' and '.join(values)}. Loosen {them}, or the other rules."
    )
    return InfeasibleError(text) if proven else NotFoundError(text)
