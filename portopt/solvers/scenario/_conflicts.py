"""Proves bounds on a scenario problem by branching on conflicts.

When an LP cannot get below a cutoff, the few scenarios that bind it form a conflict: any better
portfolio sets one of them aside. Branching on which one is at most k levels deep, and a branch
dies as soon as it holds more disjoint conflicts than it has scenarios left to set aside.
"""

import time

import numpy as np

from estimators._base import Array
from portopt.solvers.scenario._local_search import Scenarios, admit
from portopt.solvers.scenario._simplex import LP, SOLVED, new_basis, reset, solve

#: Deeper trees never finish.
MAX_DEPTH = 200
#: How far under a known solution's value a cutoff lies; well above the LPs' tolerance.
MARGIN = 2e-8


class _Undecided(Exception):
    """Time ran out, or a conflict's certificate did not check."""


class ConflictTree:
    """``best`` and ``value`` are those of the best solution met; None and infinite at first."""

    def __init__(self, family: tuple[LP, Scenarios]) -> None:
        self._lp, self._data = family
        self._basis = new_basis(len(self._lp.cost))
        self._kept = np.zeros(len(self._lp.limits), dtype=bool)
        self.best: Array | None = None
        self.value = np.inf

    def bound(self, cutoff: float, deadline: float) -> float:
        """Return a proven lower bound on the LPs' values, or -inf if none by ``deadline``.

        It is ``cutoff``, or just under ``value`` if a solution below the cutoff turns up.
        """
        self._cutoff, self._deadline = cutoff, deadline
        self._lp.aside[:], self._kept[:] = 0, False
        reset(self._lp, self._basis)
        try:
            self._branch(self._data.k)
        except _Undecided:
            return -np.inf
        return self._cutoff

    def _branch(self, budget: int) -> None:
        aside = self._lp.aside
        conflicts = [self._conflict(settle=True)]
        while len(conflicts) <= budget and conflicts[-1]:
            aside[conflicts[-1]] = -np.inf
            if (further := self._conflict(settle=False)) is None:
                break
            conflicts.append(further)
        for conflict in conflicts:
            aside[conflict] = 0
        smallest = min((conflict for conflict in conflicts if conflict is not None), key=len)
        if len(conflicts) > budget or not smallest:
            return
        for row in smallest:
            aside[row] = -np.inf
            self._branch(budget - 1)
            aside[row], self._kept[row] = 0, True
        self._kept[smallest] = False

    def _conflict(self, *, settle: bool) -> list[int] | None:
        """Return a conflict's rows that may still be set aside, weightiest first.

        If the LP gets below the cutoff there is none, unless ``settle``: then it is a better
        solution, and the cutoff falls under it.
        """
        lp, basis = self._lp, self._basis
        while solve(lp, basis, self._cutoff) == SOLVED:
            if not settle:
                return None
            z = np.maximum(basis.z, 0)
            if not admit(lp, self._data, z):
                self.best, self.value = z, float(lp.cost @ z)
                self._cutoff = self.value - MARGIN
        binding = (basis.active >= 0) & (basis.dual > 0)
        rows, duals = basis.active[binding], basis.dual[binding]
        # Weak duality, checked afresh, so that the proof does not rest on the simplex code.
        if (
            (lp.cost + lp.matrix[:, rows] @ duals).min() < -1e-9
            or -lp.limits[rows] @ duals < self._cutoff - 1e-9
            or lp.aside[rows].any()
            or time.monotonic() > self._deadline
        ):
            raise _Undecided
        rows = rows[np.argsort(-duals)]
        return rows[(rows >= self._data.first) & ~self._kept[rows]].tolist()
