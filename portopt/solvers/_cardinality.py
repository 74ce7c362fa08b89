"""What the rules that are not convex ask of the holdings, in the forms that solvers need."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators import Array, Index, Mask
from portopt.mandate import Constraints
from portopt.solvers._concentration import IssuerRules
from portopt.solvers._highs import Program, maximise

#: A weight this small is a solver's rounding, and no holding.
DUST = 1e-9
#: HiGHS stops after this many branches. A count, unlike a time, gives every machine one answer.
_NODES = 2000


def swept(weights: Array, dust: float = DUST) -> Array:
    """Turn a solver's weights, or a multiple of them, into weights with no dust."""
    weights = weights * (weights > dust * weights.sum())
    return weights / weights.sum()


class HoldingRules:
    """The limits on holdings within some constraints.

    They are linear once N + M things are chosen: the assets that are held, and the issuers that
    may be large. A *choice* is a mask over those.

    Attributes
    ----------
    most : int
        How many assets may be held. Cash has a place of its own, and always counts as held.
    floor, ceiling : ndarray, shape (N,)
        The bounds on each asset if it is held. A fixed weight is exempt from ``min_position``.
    required, allowed : ndarray of bool, shape (N,)
        The assets that must be held, and those that can be.
    counts, any : bool
        Whether there is a rule on which assets are held, and whether there is any rule to keep.
    """

    def __init__(self, limits: Constraints) -> None:
        n = limits.assets
        lower, self.ceiling, self._size = limits.lower[:n], limits.upper[:n], limits.size
        least, self._before = limits.min_position, limits.held
        self._cash = cash = np.arange(n) == limits.cash
        self.floor = np.where((lower == self.ceiling) | cash, lower, np.maximum(lower, least))
        self.ceiling = np.maximum(self.ceiling, DUST * cash)
        self.required = (lower > 0) | cash
        self.allowed = (self.ceiling > 0) & (self.floor <= self.ceiling)
        self.most = min((limits.max_assets or n) + int(cash.any()), n)
        self.counts = self.most < n or least > 0
        self.large = IssuerRules(limits)
        self.any = self.counts or self.large.any

    def held(self, weights: Array) -> Mask:
        return (weights > DUST) | self._cash

    def kept(self, weights: Array) -> bool:
        held = self.held(weights)
        counted = held.sum() <= self.most and (weights >= self.floor - DUST)[held].all()
        return bool(counted) and self.large.kept(weights)

    def choice(self, held: Mask, large: Mask) -> Mask:
        """Where nothing limits which assets are held, all may be."""
        return np.concatenate((held | self._cash if self.counts else np.ones_like(held), large))

    def choice_of(self, weights: Array) -> Mask:
        return self.choice(weights > 0, self.large.issuers.large(weights))

    def choosing(self, limits: Constraints, choice: Mask) -> tuple[Index, Constraints]:
        """Return the assets of ``choice``, and linear constraints on them that keep the rules."""
        n = limits.assets
        at = choice[:n].nonzero()[0]
        return at, self.large.choosing(limits, choice[n:]).among(at, self.floor[at])

    def as_bounds(self, limits: Constraints, weights: Array, least: Array | float) -> Constraints:
        """Return linear constraints on all the assets that keep the rules. They allow the largest
        of ``weights`` that are ``least`` or more, as far as there is room for their floors."""
        if self.counts:
            sizes = np.where(self.required, np.inf, np.where(self.allowed, weights, -1.0))
            order = np.argsort(-sizes, kind="stable")[: self.most]
            held = np.zeros(len(weights), dtype=bool)
            held[order] = self.floor[order].cumsum() <= 1
            held &= sizes >= least
            limits = limits.with_bounds(self.floor * held, limits.upper[: len(held)] * held)
        return self.large.choosing(limits, self.large.nearest(weights))

    def to_decide(self, weights: Array, undecided: Mask) -> int | None:
        """Return the asset to branch on, for ``weights`` that break a rule."""
        held = self.held(weights)
        if np.count_nonzero(held) <= self.most:
            held &= weights < self.floor - DUST
        # Leaving out the largest raises the bound most, and taking it fills a place.
        held &= undecided
        return int((weights * held).argmax()) if held.any() else None

    def switches(self) -> Array:
        """Return rows ``s @ x <= 0``: N that each leave an asset out, then N that take one."""
        n = len(self.floor)
        rows = np.zeros((2 * n, self._size))
        rows[:n, :n], rows[n:, :n] = np.eye(n), self.floor[:, None] - np.eye(n)
        return rows

    def add_to(self, program: Program, cost: float = 0.0) -> NDArray[np.intc]:
        """Give a program in x a binary for each asset, 1 if it is held; return their columns."""
        n = len(self.floor)
        held = program.add_columns(np.full(n, cost), self.required, 1, integer=True)
        weights, nothing = (np.arange(n), 1.0), np.empty((n, 0))
        program.add_rows(nothing, -np.inf, 0, weights, (held, -self.ceiling))
        program.add_rows(nothing, 0, np.inf, weights, (held, -self.floor))
        if self._before is not None:
            # A trade is at least the purchase if the asset is held, and the whole sale if not.
            # As one row, that tightens the relaxation greatly.
            trades, less = (n + np.arange(n), 1.0), (np.arange(n), -1.0)
            program.add_rows(nothing, self._before, np.inf, trades, less, (held, 2 * self._before))
        program.add_rows(np.repeat([0.0, 1.0], [held[0], n]), -np.inf, self.most)
        return held


class Attempt(NamedTuple):
    """Weights, if any were found, and whether it is proven that none exist."""

    weights: Array | None
    impossible: bool = False


def most_gain(limits: Constraints, gain: Array) -> Attempt:
    """Look for the weights with the highest ``gain @ x`` that keep the limits on holdings."""
    rules = HoldingRules(limits)
    program = Program.over(limits, -gain / (np.abs(gain).max() or 1.0))
    held = rules.add_to(program) if rules.counts else None
    large = rules.large.add_to(program)
    program.options(mip_max_nodes=_NODES, mip_rel_gap=1e-7, mip_feasibility_tolerance=1e-9)
    found = program.solve()
    if found.x is None:
        return Attempt(None, found.bound == -np.inf)
    # The binaries are whole only to a tolerance, so the weights are solved again without them.
    chosen = np.ones(limits.assets, dtype=bool) if held is None else found.x[held] > 0.5
    at, linear = rules.choosing(limits, rules.choice(chosen, found.x[large] > 0.5))
    columns = at if limits.held is None else np.concatenate((at, limits.assets + at))
    x = maximise(linear, gain[columns])
    if x is None:
        return Attempt(None)
    weights = np.zeros(limits.assets)
    weights[at] = x[: len(at)]
    return Attempt(swept(weights))


def fewest_assets(limits: Constraints) -> int:
    """Return a lower bound on the number of holdings. The exact one can take many seconds."""
    program = Program.over(limits, np.zeros(limits.size))
    held = HoldingRules(limits).add_to(program, cost=1.0)
    IssuerRules(limits).add_to(program)
    program.options(solve_relaxation=True)
    x = program.solve().x
    return 0 if x is None else math.ceil(x[held].sum() - 1e-6) - (limits.cash is not None)
