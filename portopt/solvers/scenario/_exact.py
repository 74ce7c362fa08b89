"""Tries to prove a searched portfolio optimal, and says how close it is where that fails."""

import time
from typing import TYPE_CHECKING

import numpy as np

from estimators import Array
from portopt._vocabulary import ObjectiveName
from portopt.mandate import Constraints
from portopt.solvers._cardinality import DUST, HoldingRules, swept
from portopt.solvers._highs import maximise
from portopt.solvers._solver import CAP_SLACK, GAP, Proof
from portopt.solvers.parametric._quadratic import checked_weights
from portopt.solvers.scenario._conflicts import MARGIN, MAX_DEPTH, ConflictTree
from portopt.solvers.scenario._local_search import admit
from portopt.solvers.scenario._milp import solve_milp
from portopt.solvers.scenario._search import forgone, span

if TYPE_CHECKING:
    from portopt.solvers.scenario._solver import ScenarioSolver


def prove(
    solver: "ScenarioSolver",
    limits: Constraints,
    objective: ObjectiveName,
    cap: float | None,
    weights: Array,
    seconds: float,
) -> Proof:
    """Branch on conflicts, which is quick for short tails, then give the rest to the MILP."""
    began = time.monotonic()
    attempt = _Attempt(solver, limits, objective, cap, weights)
    if solver.k <= MAX_DEPTH:
        attempt.branch(began + 0.5 * seconds, began + 0.65 * seconds)
    if not attempt.proven:
        attempt.mixed_integer(began + seconds)
    return attempt.result()


class _Attempt:
    """Works in a score to minimise, in the LPs' scale: VaR, VaR per excess, or return forgone."""

    def __init__(
        self,
        solver: "ScenarioSolver",
        limits: Constraints,
        objective: ObjectiveName,
        cap: float | None,
        weights: Array,
    ) -> None:
        self.solver, self.limits, self.objective, self.cap = solver, limits, objective, cap
        self.search = solver.search
        self.holdings = HoldingRules(limits)
        self.excess = solver.excess(limits)
        self.span = span(self.excess)
        #: The return from which the forgone return is measured.
        self.top = self.excess[: limits.assets].max() + solver.goal.risk_free
        self.weights, self.score, self.bound = weights, self._score(weights), -np.inf

    def _score(self, weights: Array) -> float:
        x, var = self.limits.lift(weights), self.solver.var(weights)
        if self.cap is not None and var > self.cap + CAP_SLACK:
            return np.inf
        if not self.holdings.kept(weights):
            return np.inf
        if self.objective == ObjectiveName.MAX_RETURN:
            return float(forgone(self.limits, self.excess) @ x)
        if self.objective == ObjectiveName.MIN_VAR:
            return (var + float(self.limits.cost_penalty @ x)) / self.search.unit
        earned = float(self.excess @ x / self.excess.max())
        return var / self.search.unit / earned if earned > 0 else np.inf

    @property
    def _size(self) -> float:
        """The objective's magnitude, of which gaps are shares."""
        size = (
            self.top / self.span - self.score
            if self.objective == ObjectiveName.MAX_RETURN
            else self.score
        )
        return max(abs(size), 1e-3)

    @property
    def proven(self) -> bool:
        return self.score - self.bound <= GAP * self._size

    def _offer(self, x: Array | None) -> None:
        if x is not None:
            if self.holdings.any:  # a binary that is nearly zero lets some dust through
                x = swept(x[: self.limits.assets], 10 * DUST)
            weights = checked_weights(x, self.limits)
            if (score := self._score(weights)) < self.score:
                self.weights, self.score = weights, score

    def branch(self, proof_deadline: float, bound_deadline: float) -> None:
        switches = self.holdings.switches() if self.holdings.any else None
        family = self.search.family(self.objective, self.limits, self.excess, self.cap, switches)
        shift = 0.0 if self.objective == ObjectiveName.MAX_RETURN else family[1].floor
        admit(*family, np.pad(self.weights, (0, len(family[0].cost) - len(self.weights))))
        tree = ConflictTree(family, self.holdings)
        self.bound = tree.bound(self.score - MARGIN - shift, proof_deadline) + shift
        # Weaker claims are far quicker to prove.
        for share in (0.7, 0.5, 0.35, 0.25, 0.15, 0.1, 0.05, 0.02):
            claim = self.score - share * self._size
            if claim > self.bound and time.monotonic() < bound_deadline:
                self.bound = max(self.bound, tree.bound(claim - shift, bound_deadline) + shift)
        self._offer(tree.best)

    def mixed_integer(self, deadline: float) -> None:
        limits, unit = self.limits, self.search.unit
        low, high = self.search.lowest, np.inf if self.cap is None else self.cap / unit
        zeros, var = np.zeros(limits.size), self.solver.var(self.weights) / unit
        if self.objective == ObjectiveName.MIN_VAR:
            self._tighten(low)
            # The bound so far is on VaR plus the cost penalty.
            between = low if limits.cost_penalty.any() else self.bound, min(high, self.score)
            self._tighten(self._milp(limits.cost_penalty / unit, 1, between, self._size, deadline))
            return
        if self.objective == ObjectiveName.MAX_RETURN:
            cost = forgone(limits, self.excess)
            self._tighten(self._milp(cost, 0, (low, high), self._size, deadline))
            return
        # A better ratio needs VaR - score * excess < 0. If that is at least -short, and VaR is at
        # least low, no score is below score * low / (low + short).
        now, score = time.monotonic(), np.inf
        low = max(low, self._milp(zeros, 1, (low, var), var, now + (deadline - now) / 3))
        earned = self.excess / self.excess.max()
        most = float(earned @ np.asarray(maximise(limits, earned)))
        while low > 0 and self.score < score and time.monotonic() < deadline:
            score = self.score
            short = -self._milp(-score * earned, 1, (low, min(high, score * most)), low, deadline)
            self._tighten(score * low / (low + max(short, 0.0)))

    def _tighten(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def _milp(
        self,
        cost: Array,
        var_cost: float,
        between: tuple[float, float],
        size: float,
        deadline: float,
    ) -> float:
        """Return a bound on ``cost @ x + var_cost * VaR``, to within a share of ``size``."""
        losses, k, gap = self.search.losses.T, self.search.k, 0.2 * GAP * size
        outcome = solve_milp(
            losses, k, self.limits, cost, var_cost, between, self.weights, gap, deadline
        )
        self._offer(outcome.x)
        return outcome.bound

    def result(self) -> Proof:
        bound, shown = min(self.bound, self.score), None
        if self.objective == ObjectiveName.MAX_RATIO:
            shown = self.excess.max() / (self.search.unit * bound) if bound > 0 else None
        elif np.isfinite(bound):
            is_var = self.objective == ObjectiveName.MIN_VAR
            shown = bound * self.search.unit if is_var else self.top - bound * self.span
        return Proof(self.weights, None if shown is None else float(shown), self.proven)
