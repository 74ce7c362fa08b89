"""What the limits on large issuers ask of a portfolio, in the forms that solvers need."""

from collections.abc import Sequence
from itertools import accumulate, chain, pairwise

import numpy as np
from numpy.typing import NDArray

from estimators import Array, Mask
from portopt.mandate import LARGE, TOLERANCE, Constraints, Issuers
from portopt.solvers._highs import Program


class IssuerRules:
    """The concentration limits within some constraints. They share no asset, so their M issuers
    stand in one list, and the choice is of those that may be large.

    Attributes
    ----------
    parts : list of (slice, float)
        Each limit's issuers in that list, and the most that its large ones may add up to.
    ceiling : ndarray, shape (M,)
        The most that each issuer can have.
    required, allowed : ndarray of bool, shape (M,)
        The issuers that must be large, and those that can be.
    """

    def __init__(self, limits: Constraints) -> None:
        n, self._rules = limits.assets, limits.concentrations
        names = tuple(chain.from_iterable(rule.issuers.names for rule in self._rules))
        ends = pairwise(accumulate((len(rule.issuers) for rule in self._rules), initial=0))
        self.parts = [(slice(*x), rule.limit) for x, rule in zip(ends, self._rules, strict=True)]
        of, most = np.full(n, len(names)), np.empty(len(names))
        for (own, _), (part, limit) in zip(self._rules, self.parts, strict=True):
            of, most[part] = np.where(own.of < len(own), own.of + part.start, of), limit
        self.issuers, self.any = Issuers(names, of), bool(names)
        self.ceiling = np.minimum(self.issuers.totals(limits.upper[:n]), most)
        self.required = self.issuers.large(limits.lower[:n])
        self.allowed = self.required | (self.ceiling > LARGE + TOLERANCE)

    def kept(self, weights: Array) -> bool:
        return all(rule.value(weights) <= rule.limit + TOLERANCE for rule in self._rules)

    def bind(self, weights: Array) -> bool:
        """Say whether an issuer stands at the threshold, or the large ones at their limit."""
        if (np.abs(self.issuers.totals(weights) - LARGE) <= TOLERANCE).any():
            return True
        return any(rule.value(weights) >= rule.limit - TOLERANCE for rule in self._rules)

    def nearest(self, weights: Array) -> Mask:
        """Choose the large issuers so that the least of ``weights`` has to be sold."""
        large = self.required.copy()
        for rule, (part, _) in zip(self._rules, self.parts, strict=True):
            large[part] = rule.nearest(weights, self.required[part])
        return large

    def to_decide(self, weights: Array, undecided: Mask) -> int | None:
        """Return the issuer to branch on, for ``weights`` that break a limit."""
        large = undecided & self.issuers.large(weights)
        return int((self.issuers.totals(weights) * large).argmax()) if large.any() else None

    def choosing(self, limits: Constraints, large: Mask) -> Constraints:
        """Add linear constraints that keep the limits, by letting only ``large`` be so."""
        return self.relaxation(limits, large, large, [large])

    def relaxation(
        self, limits: Constraints, allowed: Mask, taken: Mask, cuts: Sequence[Mask]
    ) -> Constraints:
        """Add what holds if the ``taken`` issuers count whole, and only the ``allowed`` may.

        Any other counts at least as the line from nothing at the threshold to the whole at its
        ceiling. Each of ``cuts`` marks some issuers, and gives a row that counts those so.
        """
        if not self.any:
            return limits
        limits = limits.with_issuer_cap(self.issuers, self.allowed & ~allowed, LARGE)
        slope = self.ceiling / np.maximum(self.ceiling - LARGE, TOLERANCE) * (allowed & ~taken)
        # A steep line scales badly, and leaving an issuer out keeps the row valid.
        cuts = [cut & (slope > 0) & (slope < 1e3) for cut in cuts]
        for part, most in self.parts:
            for cut in {cut[part].tobytes(): cut for cut in cuts}.values():
                counts = np.zeros(len(slope))
                counts[part] = (slope * cut + taken)[part]
                end = most + LARGE * slope[part].dot(cut[part])
                if scale := counts.max():
                    row = limits.pad(self.issuers.by_asset(counts / scale))
                    limits = limits.with_rows(row, -np.inf, end / scale)
        return limits

    def add_to(self, program: Program) -> NDArray[np.intc]:
        """Give a program in x a binary for each issuer, 1 if it may be large, and then the weight
        that each counts with. Return the binaries' columns."""
        count = len(self.issuers)
        if not count:
            return np.empty(0, dtype=np.intc)
        large = program.add_columns(np.zeros(count), self.required, self.allowed, integer=True)
        counts = program.add_columns(np.zeros(count), 0, np.inf)
        rows = self.issuers.rows(np.arange(count))
        program.add_rows(rows, -np.inf, LARGE, (large, np.minimum(LARGE - self.ceiling, 0.0)))
        program.add_rows(rows, -np.inf, LARGE, (large, LARGE), (counts, -1.0))
        for part, most in self.parts:
            program.add_rows(np.bincount(counts[part]).astype(float), -np.inf, most)
        return large

    def columns(self, weights: Array) -> Array:
        """Return the values that ``weights`` give the columns of `add_to`."""
        large = self.issuers.large(weights)
        return np.concatenate((large, large * self.issuers.totals(weights)))
