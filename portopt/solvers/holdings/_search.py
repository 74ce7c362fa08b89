"""Searches over which assets to hold and which issuers may be large, one swap at a time."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from estimators import Array, FitError, Index, Mask
from portopt._errors import NumericalError
from portopt._vocabulary import ObjectiveName
from portopt.mandate import LARGE
from portopt.solvers._cardinality import DUST
from portopt.solvers._solver import ZERO
from portopt.solvers.holdings._moves import NONE, ranked_moves
from portopt.solvers.holdings._task import Candidate, Task, Tier

_KICKS_FROM = 1000  # the most promising moves, from which random ones are drawn


@dataclass(frozen=True)
class Effort:
    """Counted in steps, so that a seed fixes the answer.

    Attributes
    ----------
    solves : int
        How many sets of assets may be solved.
    width : int
        How many moves are tried from a portfolio before it counts as a local optimum.
    wander : bool
        Whether to go on from a local optimum, with random swaps.
    """

    solves: int
    width: int
    wander: bool = False


class Search:
    """``best`` is the best portfolio so far that keeps the rules, or None."""

    def __init__(self, task: Task, effort: Effort, random: np.random.Generator) -> None:
        self._task, self.effort, self._random = task, effort, random
        self._tried: dict[bytes, Candidate | None] = {}
        self._moves: dict[bytes, Index] = {}
        self.best: Candidate | None = None
        #: The last failure to solve a set of assets, which matters if nothing is found.
        self.failure: Exception | None = None

    def offer(self, found: Candidate | None) -> None:
        if found is not None and (self.best is None or found.beats(self.best)):
            self.best = found

    def begin_at(self, weights: Array) -> None:
        """Try the assets that ``weights`` holds, or its largest if they are too many."""
        self._try(self._largest(weights, self._task.rules.most), weights)

    def round_off(self, weights: Array) -> None:
        """Drop the smallest holdings by halves, solving for the others each time, and try those."""
        task, rules = self._task, self._task.rules
        if not rules.counts:
            self.begin_at(weights)
            return
        while True:
            count = int(rules.held(weights).sum())
            small = int(((weights > DUST) & (weights < rules.floor / 2)).sum())
            surplus = max(count - rules.most, small)
            chosen = self._largest(weights, count - (surplus + 1) // 2)[: len(weights)]
            if surplus <= 1 or chosen.sum() >= count:
                break
            at, found = chosen.nonzero()[0], None
            with suppress(FitError, NumericalError):
                found = task.solve(at, task.limits.among(at), weights)
            if found is None:
                break
            weights = found.weights
        self._try(self._largest(weights, min(count - surplus, rules.most)), weights)

    def improve(self) -> None:
        if self.best is None:
            return
        current = self._descend(self.best)
        for _ in range(self.effort.solves if self.effort.wander else 0):
            if self._spent:
                break
            if (kicked := self._kick(current)) is not None:
                found = self._descend(kicked)
                # A slightly worse optimum is accepted, so that the search can leave a basin.
                slack = -0.01 * abs(current.value) * np.log(self._random.random())
                if found.rank() < (current.tier, min(current.value, self.best.value) + slack):
                    current = found

    def polish(self) -> None:
        """Solve the best few sets from cold, as they were searched only in a hurry."""
        for leader in sorted(filter(None, self._tried.values()), key=Candidate.rank)[:3]:
            with suppress(FitError, NumericalError):
                self.offer(self._task.holding(self._task.rules.choice_of(leader.weights), None))

    @property
    def _spent(self) -> bool:
        best = self.best
        ratio = self._task.objective == ObjectiveName.MAX_RATIO
        unbounded = ratio and best is not None and best.rank() <= (Tier.SOUND, ZERO)
        return unbounded or len(self._tried) >= self.effort.solves

    def _descend(self, current: Candidate) -> Candidate:
        improved = True
        while improved and not self._spent:
            improved = False
            for move in self._ranked(current)[: self.effort.width].tolist():
                found = None if self._spent else self._after(current, [move])
                if found is not None and found.beats(current):
                    current, improved = found, True
                    break
        return current

    def _kick(self, current: Candidate) -> Candidate | None:
        """Make a few moves at once. Any can be drawn, but the more promising more often."""
        moves = self._ranked(current)
        if not len(moves):
            return None
        picks = len(moves) ** self._random.random(self._random.integers(1, 5)) ** 0.5
        chosen: list[list[int]] = []
        for drop, add in moves[picks.round().astype(int) - 1].tolist():
            if all(drop != other[0] and add != other[1] for other in chosen):
                chosen.append([drop, add])
        return self._after(current, chosen)

    def _ranked(self, current: Candidate) -> Index:
        key = self._task.rules.choice_of(current.weights).tobytes()
        if key not in self._moves:
            count = _KICKS_FROM if self.effort.wander else self.effort.width
            self._moves[key] = ranked_moves(self._task, current, count, self.effort.wander)
        return self._moves[key]

    def _after(self, current: Candidate, moves: list[list[int]]) -> Candidate | None:
        rules, start = self._task.rules, current.weights.copy()
        for drop, add in moves:
            if NONE < add < len(start):  # it takes over the weight, and with it a large place
                start[add] = 0.0 if drop == NONE else start[drop]
            if NONE < drop < len(start):
                start[drop] = 0.0
        chosen = rules.choice(current.weights > 0, rules.large.issuers.large(start))
        for drop, add in moves:
            if add != NONE:
                chosen[add] = True
            if drop != NONE:
                chosen[drop] = False
        return self._try(chosen, start)

    def _largest(self, weights: Array, count: int) -> Mask:
        """Choose the required assets, the largest holdings up to ``count`` in all, and the
        largest issuers."""
        rules = self._task.rules
        large = rules.large.nearest(weights)
        if not rules.counts:
            return rules.choice(rules.allowed, large)
        merit = np.where(rules.required, np.inf, weights * rules.allowed)
        order = np.argsort(-merit, kind="stable")
        order = order[rules.allowed[order]]
        # However small they are, enough assets are needed to fill the portfolio.
        ceiling = np.minimum(
            rules.ceiling, rules.large.issuers.by_asset(np.where(large, 1, LARGE), 1)
        )
        needed = int(ceiling[order].cumsum().searchsorted(1 - DUST)) + 1
        count = min(max(min(count, int((merit > DUST).sum())), needed), rules.most)
        chosen = rules.required.copy()
        chosen[order[:count]] = True
        return rules.choice(chosen, large)

    def _try(self, chosen: Mask, start: Array) -> Candidate | None:
        key = chosen.tobytes()
        if key not in self._tried:
            self._tried[key] = None
            if 0 < chosen[: len(start)].sum() <= self._task.rules.most:
                try:
                    self._tried[key] = self._task.holding(chosen, start)
                except (FitError, NumericalError) as error:
                    self.failure = error
            self.offer(self._tried[key])
        return self._tried[key]
