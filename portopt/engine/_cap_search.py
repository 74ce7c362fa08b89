"""Meets a cap on the calibrated VaR by tightening the cap on the model's.

Calibrated VaR is convex and could be a constraint itself. But an optimiser would then seek out
the portfolios that have been calm of late, and the figure would come to understate their risk as
the model's does. So the model chooses among portfolios, and calibration says only how far to go.
A cap on the model's VaR over several days, in which the mean counts for more, is met alike.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from estimators import Array
from portopt._errors import InfeasibleError, NotFoundError
from portopt._notes import NoteKind, note
from portopt._vocabulary import Status
from portopt.mandate import Portfolio
from portopt.solvers import Optimiser, RiskParity, Solution, best_found

_MOST_SOLVES = 10
#: Two portfolios this near each other in calibrated VaR are blended; one this near is taken.
_BLENDED, _NEAR = 0.08, 0.01
_SOLVED = (Status.OPTIMAL, Status.BEST_FOUND)
#: A binding cap forces a trade about once a week, so a trade that only reshuffles the portfolio at
#: the same risk has this many days in which to pay for itself.
_RESHUFFLE_DAYS = 5
#: Width of the band under the cap in which no risk is added, at a cost of 5 bps, and at most.
_BAND, _WIDEST_BAND = 0.18, 0.4
#: The share of the fund that such a trade moves, on which impact and fees depend.
_USUAL_TRADE = 1 / 16


class _Trial(NamedTuple):
    solution: Solution
    var: float
    calibrated: float


@dataclass(frozen=True)
class CapSearch:
    """One day's search. ``solve`` gives the optimiser's answer, under whichever cap it then has."""

    optimiser: Optimiser
    solve: Callable[[Optimiser], Solution]
    calibrated: Callable[[Array], float]
    binds: NoteKind = NoteKind.CAP_BINDS

    def run(self, cap: float, level: float, held: Array | None) -> Solution:
        """Return the free choice if it is within ``cap``, and otherwise the best at ``level``.

        Where that is out of reach, return the minimum-VaR portfolio; the caller checks it.
        """
        if (near := self._from_held(cap, level, held)) is not None:
            return best_found(near, note(self.binds))
        free = self._trial(self.optimiser.cap)
        if free.calibrated <= cap:
            return free.solution
        under, over = self._bracket(free, level, held)
        found = (under or over).solution
        weights = found.weights
        if under is not None and self.optimiser.solver.convex_set:
            weights = self.blend(weights, over.solution.weights, level)
        if found.status in _SOLVED:
            return best_found(weights, note(self.binds))
        return replace(found, weights=weights, bound=None)

    def _from_held(self, cap: float, level: float, held: Array | None) -> Array | None:
        """Look for the answer near what is held, or return None if the cap may not bind there.

        Under limits on issuers, finding the free choice takes many times as long as this.
        """
        if held is None or not self.optimiser.limits.concentrations:
            return None
        var, calibrated = self.optimiser.solver.var(held), self.calibrated(held)
        aim, model_cap = min(level, cap * (1 - _NEAR / 2)), self.optimiser.cap
        near = _NEAR if level >= cap else 3 * _NEAR  # in the band under the cap, any level will do
        for _ in range(_MOST_SOLVES // 2):
            if min(var, calibrated, aim) <= 0:
                break
            bound = var * aim / calibrated
            if model_cap is not None and bound >= model_cap:
                break
            found, var, calibrated = self._trial(bound)
            if var < bound * (1 - _NEAR / 10) or found.status not in _SOLVED:
                break
            if calibrated <= cap and abs(calibrated / level - 1) <= near:
                return found.weights
            if var > bound + 1e-10 and calibrated >= aim:  # the model knows nothing safer
                return found.weights
        return None

    def _bracket(
        self, over: _Trial, level: float, held: Array | None
    ) -> tuple[_Trial | None, _Trial]:
        """Return portfolios just under and just over ``level``, or None and the minimum-VaR one."""
        under, bound = None, self._first_bound(over, level, held)
        for left in reversed(range(_MOST_SOLVES)):
            trial = self._trial(bound if left or under else -math.inf)
            if trial.calibrated <= level:
                under = trial
            else:
                over = trial
            if under is None and trial.var > bound + 1e-10:  # the model knows nothing safer
                break
            if under is not None and self._close_enough(under, over, level):
                break
            bound = self._next_bound(under, over, level, trial is under)
        return under, over

    def _trial(self, bound: float | None) -> _Trial:
        """Where ``bound`` is out of reach, the trial is the minimum-VaR portfolio."""
        solution = None
        with suppress(InfeasibleError, NotFoundError):
            solution = None if bound == -math.inf else self.solve(self.optimiser.with_cap(bound))
        solution = solution or self.optimiser.least_var()
        return _Trial(
            solution, self.optimiser.solver.var(solution.weights), self.calibrated(solution.weights)
        )

    def _first_bound(self, free: _Trial, level: float, held: Array | None) -> float:
        """The answer is usually near what is held, so the ratio of its two VaRs is the guide."""
        bound = self._next_bound(None, free, level, False)
        solver = self.optimiser.solver
        if held is None or min(var := solver.var(held), now := self.calibrated(held)) <= 0:
            return bound
        return guess if (guess := var * level / now) < free.var else bound

    def _close_enough(self, under: _Trial, over: _Trial, level: float) -> bool:
        if self.optimiser.solver.convex_set:
            return over.calibrated - under.calibrated <= _BLENDED * abs(level) or (
                min(level - under.calibrated, over.calibrated - level) <= _NEAR * abs(level)
            )
        return level - under.calibrated <= _NEAR * abs(level) or over.var - under.var < 1e-7

    def _next_bound(
        self, under: _Trial | None, over: _Trial, level: float, aim_above: bool
    ) -> float:
        """Interpolate, aiming a little past ``level`` so that the next trial brackets it."""
        aim = level + abs(level) * _NEAR * (
            0.5 if aim_above and self.optimiser.solver.convex_set else -0.5
        )
        if under is None:
            if min(over.var, aim) <= 0:
                return -math.inf
            return over.var * aim / over.calibrated * (1 - _NEAR)
        share = (aim - under.calibrated) / (over.calibrated - under.calibrated)
        return under.var + min(max(share, 0.01), 0.99) * (over.var - under.var)

    def blend(self, under: Array, over: Array, level: float) -> Array:
        """Move from one portfolio towards the other until calibrated VaR is at ``level``."""
        calibrated, beyond = self.calibrated(under), self.calibrated(over)
        for _ in range(20):
            if level - calibrated <= 1e-7 * abs(level):
                break
            # A convex function lies under its chord, so no step passes the level.
            share = (level - calibrated) / (beyond - calibrated) * (1 - 1e-9)
            blend = under + share * (over - under)
            if not self.optimiser.within_caps(blend):
                break
            if (calibrated := self.calibrated(blend)) > level + 1e-12:  # a quantile is not convex
                break
            under = blend
        return under


def level_to_keep(cap: float, now: float | None, cost: float) -> float:
    """Return the calibrated VaR to trade to, from the level that the holdings have ``now``.

    Risk over the cap is cut at once. Risk that is added may have to be cut again within days, so
    none is added within a band under the cap. As in any problem with proportional costs, the best
    band widens with the cube root of the ``cost``.
    """
    if now is None or cap <= 0:
        return cap
    band = min(_BAND * (cost / 5e-4) ** (1 / 3), _WIDEST_BAND)
    return min(max(now, (1 - band) * cap), cap)


@dataclass(frozen=True)
class CappedOptimiser:
    """A day's choice under a searched cap, with no more trading than pays for itself.

    Where the cap is out of reach its answers have the least VaR found; the caller checks. A cap
    that ``is_calibrated`` forces a trade about once a week, so it has a band under it, and the
    least trade may beat the efficient one. The model's own VaR moves too little for either.
    """

    optimiser: Optimiser
    cap: float
    calibrated: Callable[[Array], float]
    is_calibrated: bool = True

    @property
    def _binds(self) -> NoteKind:
        if isinstance(self.optimiser.goal.objective, RiskParity):
            return NoteKind.CAP_SCALES
        return NoteKind.CAP_BINDS if self.is_calibrated else NoteKind.HORIZON_CAP_BINDS

    def max_return(self) -> Solution:
        """Return the highest return under both caps, which ends a frontier."""
        search = CapSearch(self.optimiser, Optimiser.max_return, self.calibrated, self._binds)
        return search.run(self.cap, self.cap, None)

    def best(self, no_trade: Array | None) -> Solution:
        """Return the objective's choice under both caps, from the ``no_trade`` portfolio."""
        if 0 < (self.optimiser.goal.objective.point or 0) < 1:
            # This cap ends the frontier, and the point lies a share of the way to that end.
            top = self.max_return().weights
            if self.calibrated(top) <= self.cap:
                end = self.optimiser.solver.var(top) + 1e-12
                with suppress(InfeasibleError, NotFoundError):
                    found = self.optimiser.with_cap(min(end, self.optimiser.cap or end)).solve()
                    if self.calibrated(found.weights) <= self.cap:
                        return found
        search = CapSearch(self.optimiser, Optimiser.solve, self.calibrated, self._binds)
        if no_trade is None:
            return search.run(self.cap, self.cap, None)
        now, costs = self.calibrated(no_trade), self.optimiser.rulebook.costs
        rate = costs.between(0 * no_trade, _USUAL_TRADE * no_trade) / _USUAL_TRADE
        level = level_to_keep(self.cap, now, rate) if self.is_calibrated else self.cap
        found = search.run(self.cap, level, no_trade)
        if self.calibrated(found.weights) > self.cap and self.optimiser.solver.convex_set:
            return replace(found, weights=self._least_on_the_way(no_trade, found.weights))
        binds = any(note.kind == self._binds for note in found.notes)
        # Risk parity weighs its costs already, and has no view on what a trade would earn.
        by_return = not isinstance(self.optimiser.goal.objective, RiskParity)
        if self.is_calibrated and binds and by_return and not costs.free and now >= level:
            least = self._least_trade(search, no_trade)
            if least is not None and self._worth(least) >= self._worth(found.weights):
                return best_found(least, note(NoteKind.LEAST_TRADE))
        return found

    def _least_trade(self, search: CapSearch, no_trade: Array) -> Array | None:
        """Return what is held or, if that is over the cap, a cut towards the minimum-VaR portfolio.

        That is None if it breaks a rule.
        """
        weights = no_trade
        if self.calibrated(no_trade) > self.cap:
            if not self.optimiser.solver.convex_set:
                return None
            min_var = self.optimiser.least_var().weights
            if self.calibrated(min_var) > self.cap:
                return None
            weights = search.blend(min_var, no_trade, self.cap)
        breached = self.optimiser.rulebook.enforced.breached(Portfolio(weights))
        return weights if self.optimiser.keeps(weights) and not breached else None

    def _worth(self, weights: Array) -> float:
        """Return the expected return, less costs spread over the days that a reshuffle lasts."""
        gross = float(self.optimiser.solver.forecast.mean.dot(weights))
        spread = max(self.optimiser.rulebook.costs.holding_days / _RESHUFFLE_DAYS, 1.0)
        return gross - spread * (gross - self.optimiser.earns(weights))

    def _least_on_the_way(self, start: Array, min_var: Array) -> Array:
        """The model's least VaR can come with more calibrated VaR than a part of the way there."""
        way = [start + share * (min_var - start) for share in np.linspace(0, 1, 9)[:-1]]
        return min([min_var, *filter(self.optimiser.keeps, way)], key=self.calibrated)
