"""Proves a choice of holdings by branch and bound, where the problem is otherwise convex."""

import heapq
import time
from itertools import count

import numpy as np

from estimators._base import Array, FitError, Mask
from portopt._errors import NumericalError
from portopt.solvers._highs import maximise
from portopt.solvers._problem import GAP
from portopt.solvers.holdings._task import Candidate, Task, Tier


class Tree:
    """Each node leaves some assets out and takes others, and its relaxation bounds all below it.

    ``relaxed`` is ``task``, or the same without a cap that would spoil its convexity.
    """

    def __init__(self, task: Task, relaxed: Task, best: Candidate, gap: float = GAP) -> None:
        self._task, self._relaxed, self._gap = task, relaxed, gap
        self.best = best
        self._open: list[tuple[float, int, Mask, Mask, Array]] = []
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
        self._visit(rules.allowed, rules.required, -np.inf, self.best.weights)
        while self._open and self._open[0][0] < self.cutoff:
            if (branches := branches - 1) < 0 or time.monotonic() > deadline:
                break
            bound, _, allowed, taken, weights = heapq.heappop(self._open)
            asset = rules.to_decide(weights, allowed & ~taken)
            assert asset is not None
            one = np.arange(len(weights)) == asset
            self._visit(allowed, taken | one, bound, weights)
            self._visit(allowed & ~one, taken, bound, weights)
        return min(self._closed, self.best.value, self._open[0][0] if self._open else np.inf)

    def _visit(self, allowed: Mask, taken: Mask, inherited: float, start: Array) -> None:
        rules = self._task.rules
        places = rules.most - int(taken.sum())
        allowed = allowed if places else taken
        try:
            if inherited > -np.inf and self._still_optimal(allowed, taken, places, start):
                found: Candidate | None = Candidate(Tier.SOUND, inherited, start, True)
            else:
                found = self._relax(allowed, taken, places, start)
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
            node = found.value, next(self._order), allowed, taken, found.weights
            heapq.heappush(self._open, node)

    def _still_optimal(self, allowed: Mask, taken: Mask, places: int, weights: Array) -> bool:
        """Say whether the parent's optimum is feasible in this node."""
        rules, rest = self._task.rules, allowed & ~taken
        return bool(
            not weights[~allowed].any()
            and (weights[taken] >= rules.floor[taken]).all()
            and (weights[rest] / rules.ceiling[rest]).sum() <= places
        )

    def _relax(self, allowed: Mask, taken: Mask, places: int, start: Array) -> Candidate | None:
        rules, at = self._task.rules, allowed.nonzero()[0]
        if not len(at):
            return None
        floor = (rules.floor * taken)[at]
        limits = self._task.limits.among(at, floor)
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
