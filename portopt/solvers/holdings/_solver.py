"""Keeps the rules that are not convex, by choosing the assets to hold and the large issuers."""

import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from estimators import Array
from portopt._errors import NotFoundError, NumericalError
from portopt._vocabulary import ObjectiveName
from portopt.mandate import DISCRETE, Constraints
from portopt.risk import Empirical, Forecast, ParametricForecast, ScenarioForecast
from portopt.solvers._cardinality import DUST, HoldingRules, most_gain, swept
from portopt.solvers._solver import CONVEX_OBJECTIVES, Goal, Proof, Solver
from portopt.solvers.holdings._search import Effort, Search
from portopt.solvers.holdings._task import Candidate, Ordinary, Task, Tier, elliptical
from portopt.solvers.holdings._tree import Tree
from portopt.solvers.parametric._solver import ParametricSolver

#: A cold search ends with so many branches of a proof, if it has no more than so many assets.
_BRANCHES, _SMALL = 80, 60
_NOT_FOUND = (
    "The search found no portfolio that keeps the rules on holdings (max_assets, min_position, "
    "diversification), though one may exist. Loosen the tightest rule."
)


class HoldingsSolver(Solver):
    """Searches thoroughly from cold, and briefly from ``start``, yesterday's weights.

    Asked for an objective again, as under another cap, it goes on briefly from its last answer.
    """

    convex_set = False
    kinds = Solver.kinds | DISCRETE

    def __init__(
        self,
        forecast: Forecast,
        goal: Goal,
        seed: list[int],
        start: Array | None,
        ordinary: Ordinary,
    ) -> None:
        super().__init__(forecast, goal)
        self._seed, self.start, self._ordinary = seed, start, ordinary
        self._whole = ordinary(forecast, start, False)
        self._random = np.random.default_rng(seed)
        self._answers: dict[ObjectiveName, Candidate] = {}
        self._searched: set[tuple[ObjectiveName, bool]] = set()

    def var(self, weights: Array) -> float:
        return self._whole.var(weights)

    def is_optimal(self, objective: ObjectiveName, weights: Array) -> bool:
        answer = self._answers.get(objective)
        return answer is not None and answer.certain and np.array_equal(answer.weights, weights)

    def any_feasible(self, limits: Constraints) -> Array | None:
        rules, known = HoldingRules(limits), self.start if limits.held is None else limits.held
        if known is None:
            return None
        choice = rules.choice((known > DUST) | rules.required, rules.large.nearest(known))
        at, linear = rules.choosing(limits, choice)
        if not 0 < len(at) <= rules.most:
            return None
        # Feasibility does not depend on the forecast, so any will do.
        blank = ParametricForecast(np.zeros(len(at)), np.eye(len(at)))
        found = ParametricSolver(blank, self.goal).any_feasible(linear)
        if found is None:
            return None
        weights = np.zeros(limits.assets)
        weights[at] = found
        return weights

    def highest(self, limits: Constraints, gain: Array) -> Array | None:
        x = self._whole.highest(limits, gain)
        if x is None:
            return None
        weights, rules = swept(x[: limits.assets]), HoldingRules(limits)
        if rules.kept(weights):
            return limits.lift(weights)
        if limits.concentrations and not rules.counts:
            # Often many portfolios tie, as for the least cash, and one of them keeps the rules.
            known = next(x for x in (limits.held, self.start, weights) if x is not None)
            tied = self._whole.highest(
                rules.large.choosing(limits, rules.large.nearest(known)), gain
            )
            if tied is not None and gain.dot(x - tied) <= 1e-10 * np.abs(gain).max():
                return tied
        daily = limits.concentrations and self.start is not None
        if daily and np.array_equal(gain, limits.gain(self.forecast.mean)):
            # A mixed-integer program each day would take longer than all the rest.
            with suppress(NotFoundError):
                return limits.lift(self._solve(ObjectiveName.MAX_RETURN, limits).weights)
        found, impossible = most_gain(limits, gain)
        if found is None and not impossible:
            raise NotFoundError(_NOT_FOUND)
        return None if found is None else limits.lift(found)

    def min_var(self, limits: Constraints) -> Array:
        return self._solve(ObjectiveName.MIN_VAR, limits).weights

    def min_cvar(self, limits: Constraints) -> Array:
        return self._solve(ObjectiveName.MIN_CVAR, limits).weights

    def max_ratio(self, limits: Constraints) -> Array:
        return self._solve(ObjectiveName.MAX_RATIO, limits).weights

    def max_omega(self, limits: Constraints) -> Array:
        return self._solve(ObjectiveName.MAX_OMEGA, limits).weights

    def max_return(self, limits: Constraints, cap: float, safe: Array) -> Array:
        return self.capped(limits, ObjectiveName.MAX_RETURN, cap, safe)

    def capped_ratio(self, limits: Constraints, cap: float, safe: Array) -> Array:
        return self.capped(limits, ObjectiveName.MAX_RATIO, cap, safe)

    def capped(
        self, limits: Constraints, objective: ObjectiveName, cap: float, safe: Array
    ) -> Array:
        return self._solve(objective, limits, cap, known=[safe]).weights

    def try_max_return(self, limits: Constraints, cap: float) -> Array | None:
        if self.start is None and ObjectiveName.MAX_RETURN not in self._answers:
            return None
        found = self._solve(ObjectiveName.MAX_RETURN, limits, cap)
        return found.weights if found.tier == Tier.SOUND else None

    def near(self, limits: Constraints, neighbours: list[Array]) -> Array:
        return self._solve(ObjectiveName.MIN_VAR, limits, known=neighbours).weights

    def _solve(
        self,
        objective: ObjectiveName,
        limits: Constraints,
        cap: float | None = None,
        known: Sequence[Array] = (),
    ) -> Candidate:
        """``known`` keep the limits on holdings, but need not keep the other rules."""
        task = Task(self._whole, self._ordinary, objective, limits, cap)
        asked = objective, cap is None
        again = asked in self._searched or (cap is None and bool(known))
        effort = self._effort(objective, again, task.rules.counts)
        search = Search(task, effort, self._random)
        for weights in known:
            if limits.violation(weights) <= DUST:
                search.offer(task.judge(weights))
        if task.rules.any and cap is not None and asked in self._searched:
            search.begin_at(self._answers[objective].weights)
            search.improve()
            if search.best is not None and search.best.tier == Tier.SOUND:
                return self._answer(objective, search.best, proven=False)
        elif limits.concentrations and limits.held is not None and not (known or effort.wander):
            # Solving without the limits on issuers leads far from the holdings, and slowly.
            search.begin_at(limits.held)
            if (best := search.best) is not None and best.tier == Tier.SOUND:
                if task.rules.large.bind(best.weights):
                    search.improve()
                    self._searched.add(asked)
                    return self._answer(objective, search.best or best, proven=False)
                # If no constraint that the choice added binds, the relaxation has the same answer.
                large = task.rules.large
                same = np.array_equal(large.nearest(limits.held), large.nearest(best.weights))
                if best.certain and same and not task.rules.counts:
                    return self._answer(objective, best, proven=True)

        if known and cap is None and not self._whole.convex:
            relaxed = task.judge(swept(self._whole.near(limits, list(known))))
        else:
            relaxed = task.relaxed()
        kept = task.rules.kept(relaxed.weights)
        if kept and relaxed.certain:
            return self._answer(objective, relaxed, proven=True)
        search.offer(relaxed if kept else None)
        if not task.rules.any:
            return self._answer(objective, search.best or relaxed, proven=False)
        best, proven = self._explore(search, task, relaxed.weights, known), False
        small = isinstance(self._whole, ParametricSolver) and limits.assets <= _SMALL
        if effort.wander and small and best.tier == Tier.SOUND:
            tree = Tree(task, task, best, gap=1e-9)
            proven = tree.bound(branches=_BRANCHES) >= tree.cutoff
            best = tree.best
        self._searched.add(asked)
        return self._answer(objective, best, proven)

    def _explore(
        self, search: Search, task: Task, relaxed: Array, known: Sequence[Array]
    ) -> Candidate:
        """Start from every portfolio at hand, and improve the best."""
        limits = task.limits
        for start in (*known, self.start, limits.held):
            if start is not None:
                search.begin_at(start)
        search.round_off(relaxed)
        if search.effort.wander and isinstance(self.forecast, ScenarioForecast):
            self._begin_centrally(search, task)
        if search.best is None or (search.best.tier == Tier.NO_EXCESS and task.cap is None):
            # A mixed-integer program finds a way in, if there is one.
            aim = task.excess if search.best else limits.pad(relaxed)
            if (found := most_gain(limits, aim).weights) is not None:
                search.begin_at(found)
        search.improve()
        if search.best is None:
            raise search.failure or NotFoundError(_NOT_FOUND)
        if search.effort.wander and not self._is_convex(task.objective):
            search.polish()
        return search.best

    def _answer(self, objective: ObjectiveName, best: Candidate, proven: bool) -> Candidate:
        self._answers[objective] = best._replace(certain=proven)
        return self._answers[objective]

    @cached_property
    def _central(self) -> "HoldingsSolver":
        """The same problem for the normal distribution nearest to the scenarios."""
        forecast = elliptical(self._whole).forecast
        even = np.full(len(forecast.mean), 1 / len(forecast.mean))
        return HoldingsSolver(forecast, self.goal, self._seed, even, self._ordinary)

    def _begin_centrally(self, search: Search, task: Task) -> None:
        with suppress(NotFoundError, NumericalError):
            search.begin_at(self._central._solve(task.objective, task.limits, task.cap).weights)

    def _is_convex(self, objective: ObjectiveName) -> bool:
        return self._whole.convex or objective in CONVEX_OBJECTIVES

    def _effort(self, objective: ObjectiveName, again: bool, counts: bool) -> Effort:
        forecast, cold = self.forecast, self.start is None
        if isinstance(forecast, ParametricForecast):
            if not counts:  # there are few issuers to choose among, but each solve has all assets
                if cold:
                    return Effort(12, 4) if again else Effort(30, 6, wander=True)
                return Effort(1, 1) if again else Effort(3, 1)
            if cold and not again:
                return Effort(250, 8, wander=True)
            return Effort(60, 6) if cold else Effort(8, 2) if again else Effort(24, 4)
        # What one set of assets takes to solve, against the quantile of a thousand scenarios.
        price = max(len(forecast.scenarios) / 2000, 1.0)
        smooth = forecast.bandwidth or not isinstance(forecast.rule, Empirical)
        if smooth or objective in CONVEX_OBJECTIVES:
            price += 4
        if cold and not again:
            return Effort(int(800 / price) + 10, 12, wander=True)
        return Effort(int((60 if cold else 2 if again else 10) / price) + 4, 12)

    def prove(
        self, limits: Constraints, objective: ObjectiveName, cap: float | None, weights: Array
    ) -> Proof | None:
        deadline = time.monotonic() + (self.goal.exact or 0.0)
        if not (
            self._is_convex(objective) or (objective == ObjectiveName.MAX_RETURN and cap is None)
        ):
            return self._whole.prove(limits, objective, cap, weights)
        task = relaxed = Task(self._whole, self._ordinary, objective, limits, cap)
        if objective in CONVEX_OBJECTIVES and isinstance(self.forecast, ScenarioForecast):
            relaxed = Task(self._whole, self._ordinary, objective, limits, None)
        tree = Tree(task, relaxed, task.judge(weights))
        bound, shown = tree.bound(deadline), None
        if objective == ObjectiveName.MAX_RATIO:
            shown = 1 / bound if bound > 0 else None
        elif bound > -np.inf:
            shown = self.goal.risk_free - bound if objective == ObjectiveName.MAX_RETURN else bound
        return Proof(tree.best.weights, shown, bound >= tree.cutoff)
