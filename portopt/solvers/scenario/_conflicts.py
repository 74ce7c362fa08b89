"""Proves bounds on a scenario problem by branching on conflicts.

When an LP cannot get below a cutoff, the few scenarios that bind it form a conflict: any better
portfolio sets one of them aside. Branching on which one is at most k levels deep, and a branch
dies as soon as it holds more disjoint conflicts than it has scenarios left to set aside.

Where an LP gets below the cutoff by breaking a limit on the holdings, the tree branches on an
asset: it is left out, or it takes one of the places.
"""

import time

import numpy as np

from estimators import Array
from portopt.solvers._cardinality import HoldingRules
from portopt.solvers.scenario._local_search import Scenarios, admit
from portopt.solvers.scenario._simplex import LP, SOLVED, new_basis, reset, solve

#: Deeper trees never finish.
MAX_DEPTH = 200
#: How far under a known solution's value a cutoff lies; well above the LPs' tolerance.
MARGIN = 2e-8


class _Undecided(Exception):
    """Time ran out, or a conflict's certificate did not check."""


class ConflictTree:
    """``best`` and ``value`` are those of the best solution met; None and infinite at first.

    If ``holdings`` has any rules, the family was built with their switches.
    """

    def __init__(self, family: tuple[LP, Scenarios], holdings: HoldingRules) -> None:
        self._lp, self._data = family
        self._holdings = holdings
        assets = len(holdings.floor) if holdings.any else 0
        #: Views of the LP's marks on the switches: zero if an asset is left out, or is taken.
        self._out, self._in = self._lp.aside[
            self._data.first - 2 * assets : self._data.first
        ].reshape(2, assets)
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
        if self._holdings.any:
            self._out[:], self._in[~self._holdings.required] = -np.inf, -np.inf
            self._close_if_full()
        reset(self._lp, self._basis)
        try:
            self._branch(self._data.k)
        except (_Undecided, RecursionError):  # so deep a tree would never finish
            return -np.inf
        return self._cutoff

    def _branch(self, budget: int) -> None:
        aside = self._lp.aside
        if (asset := self._settle()) is not None:
            self._branch_on(asset, budget)
            return
        conflicts = [self._conflict()]
        while len(conflicts) <= budget and conflicts[-1]:
            aside[conflicts[-1]] = -np.inf
            if solve(self._lp, self._basis, self._cutoff) == SOLVED:
                break
            conflicts.append(self._conflict())
        for conflict in conflicts:
            aside[conflict] = 0
        smallest = min(conflicts, key=len)
        if len(conflicts) > budget or not smallest:
            return
        for row in smallest:
            aside[row] = -np.inf
            self._branch(budget - 1)
            aside[row], self._kept[row] = 0, True
        self._kept[smallest] = False

    def _branch_on(self, asset: int, budget: int) -> None:
        out = self._out.copy()
        self._out[asset] = 0
        self._branch(budget)
        self._out[asset], self._in[asset] = -np.inf, 0
        self._close_if_full()
        self._branch(budget)
        self._out[:], self._in[asset] = out, -np.inf

    def _close_if_full(self) -> None:
        if np.count_nonzero(self._in == 0) >= self._holdings.most:
            self._out[self._in != 0] = 0

    def _settle(self) -> int | None:
        """Solve until the LP is cut off, or return an asset by which it breaks a holding rule.

        Any other solution below the cutoff is a better one, and the cutoff falls under it.
        """
        lp, basis, holdings = self._lp, self._basis, self._holdings
        while solve(lp, basis, self._cutoff) == SOLVED:
            z = np.maximum(basis.z, 0)
            if holdings.any:
                weights = z[: len(self._in)] / z[: len(self._in)].sum()
                if not holdings.kept(weights):
                    asset = holdings.to_decide(weights, (self._in != 0) & (self._out != 0))
                    if asset is None:  # the switches were overrun
                        raise _Undecided
                    return asset
            if not admit(lp, self._data, z):
                self.best, self.value = z, float(lp.cost @ z)
                self._cutoff = self.value - MARGIN
        return None

    def _conflict(self) -> list[int]:
        """Return the rows that cut the LP off and may still be set aside, weightiest first."""
        lp, basis = self._lp, self._basis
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
