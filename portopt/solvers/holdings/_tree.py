"""Proves a choice of holdings by branch and bound, where the problem is otherwise convex."""

import heapq
import time
from itertools import count
from typing import NamedTuple

import numpy as np

from estimators import Array, FitError, Mask
from portopt._errors import NumericalError
from portopt.mandate import Constraints
from portopt.solvers._highs import maximise
from portopt.solvers._solver import GAP
from portopt.solvers.holdings._task import Candidate, Task, Tier

#: A node keeps so many of its ancestors' cuts.
_CUTS = 6


class _Node(NamedTuple):
    """The open ones sort by ``bound``. ``cuts`` are the large issuers of each relaxation so far."""

    bound: float
    order: int
    allowed: Mask
    taken: Mask
    weights: Array
    cuts: tuple[Mask, ...]


class Tree:
    """Each node leaves some of a choice out and takes others, and its relaxation bounds all below.

    ``relaxed`` is ``task``, or the same without a cap that would spoil its convexity.
    """

    def __init__(self, task: Task, relaxed: Task, best: Candidate, gap: float = GAP) -> None:
        self._task, self._relaxed, self._gap = task, relaxed, gap
        self.best = best
        self._open: list[_Node] = []
        self._order = count()
        #: The least bound of the nodes that are closed.
        self._closed = np.inf

    @property
    def cutoff(self) -> float:
        """No portfolio above this value is of interest."""
        return self.best.value - self._gap * max(abs(self.best.value), 1e-6)

    def bound(self, deadline: float = np.inf, branches: float = np.inf) -> float:
        """Branch until either runs out; return a value that no portfolio is below."""
        rules = self._task.rules
        allowed = np.concatenate((rules.allowed, rules.large.allowed))
        taken = np.concatenate((rules.required, rules.large.required))
        self._visit(_Node(-np.inf, 0, allowed, taken, self.best.weights, ()))
        while self._open and self._open[0][0] < self.cutoff:
            if (branches := branches - 1) < 0 or time.monotonic() > deadline:
                break
            node = heapq.heappop(self._open)
            if (place := self._to_decide(node)) is None:  # a rule is missed by rounding alone
                self._closed = min(self._closed, node.bound)
                continue
            one = np.arange(len(node.taken)) == place
            self._visit(node._replace(taken=node.taken | one))
            self._visit(node._replace(allowed=node.allowed & ~one))
        return min(self._closed, self.best.value, self._open[0][0] if self._open else np.inf)

    def _to_decide(self, node: _Node) -> int | None:
        rules, n, undecided = self._task.rules, len(node.weights), node.allowed & ~node.taken
        if not rules.large.kept(node.weights):
            issuer = rules.large.to_decide(node.weights, undecided[n:])
            return None if issuer is None else n + issuer
        return rules.to_decide(node.weights, undecided[:n])

    def _visit(self, node: _Node) -> None:
        """``node`` still has its parent's bound, weights and cuts."""
        rules, inherited, start = self._task.rules, node.bound, node.weights
        n, cuts = len(start), (*node.cuts[-_CUTS:], rules.large.issuers.large(start))
        places = rules.most - int(node.taken[:n].sum())
        allowed, taken = node.allowed[:n] if places else node.taken[:n], node.taken[:n]
        limits = rules.large.relaxation(self._task.limits, node.allowed[n:], node.taken[n:], cuts)
        try:
            if inherited > -np.inf and self._still_optimal(limits, allowed, taken, places, start):
                found: Candidate | None = Candidate(Tier.SOUND, inherited, start, True)
            else:
                found = self._relax(limits, allowed, taken, places, start)
        except (FitError, NumericalError):
            self._closed = min(self._closed, inherited)
            return
        if found is None or (found.certain and found.tier != Tier.SOUND):
            return
        if not found.certain:
            self._closed = min(self._closed, inherited)
        elif rules.kept(found.weights):
            if (judged := self._task.judge(found.weights)).beats(self.best):
                self.best = judged
            self._closed = min(self._closed, found.value)
        elif found.value >= self.cutoff:
            self._closed = min(self._closed, found.value)
        else:
            bound, allowed = max(found.value, inherited), np.append(allowed, node.allowed[n:])
            below = _Node(bound, next(self._order), allowed, node.taken, found.weights, cuts)
            heapq.heappush(self._open, below)

    def _still_optimal(
        self, limits: Constraints, allowed: Mask, taken: Mask, places: int, weights: Array
    ) -> bool:
        """Say whether the parent's optimum is feasible in this node."""
        rules, rest = self._task.rules, allowed & ~taken
        return bool(
            not weights[~allowed].any()
            and (weights[taken] >= rules.floor[taken]).all()
            and (weights[rest] / rules.ceiling[rest]).sum() <= places
            and (not rules.large.any or limits.violation(weights) <= 1e-12)
        )

    def _relax(
        self, limits: Constraints, allowed: Mask, taken: Mask, places: int, start: Array
    ) -> Candidate | None:
        rules, at = self._task.rules, allowed.nonzero()[0]
        if not len(at):
            return None
        floor = (rules.floor * taken)[at]
        limits = limits.among(at, floor)
        # An asset uses at least the share of a place that its weight is of its ceiling.
        shares = ~taken[at] / rules.ceiling[at]
        if shares.max() * (1 - floor.sum()) > places:
            limits = limits.with_rows(
                limits.pad(shares / shares.max()), -np.inf, places / shares.max()
            )
        found = self._relaxed.solve(at, limits, start)
        # The quick test of the rows can give up, which proves nothing.
        if (
            found is None
            and len(limits.rows) > 1
            and maximise(limits, np.zeros(limits.size)) is not None
        ):
            raise NumericalError("A feasible branch was not solved.")
        return found
