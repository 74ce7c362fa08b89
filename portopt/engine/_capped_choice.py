"""A day's choice under a cap on calibrated VaR, with no more trading than pays for itself."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from estimators._base import Array
from portopt._errors import InfeasibleError, NotFoundError
from portopt._notes import NoteKind
from portopt._vocabulary import Objective
from portopt.engine._cap import CapSearch
from portopt.mandate._rule import TOLERANCE, Portfolio
from portopt.solvers._choice import Choice
from portopt.solvers._problem import Solution

#: A binding cap forces a trade about once a week, so a trade that only reshuffles the portfolio at
#: the same risk has this many days in which to pay for itself.
_RESHUFFLE_DAYS = 5
#: Width of the band under the cap in which no risk is added, at a cost of 5 bps, and at most.
_BAND, _WIDEST_BAND = 0.18, 0.4
#: The share of the fund that such a trade moves, on which impact and fees depend.
_USUAL_TRADE = 1 / 16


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
class CappedChoice:
    """Where the cap is out of reach its answers have the least VaR found; the caller checks.

    Only a cap that ``is_calibrated`` has a band under it, as the model's VaR moves far less.
    """

    choice: Choice
    cap: float
    calibrated: Callable[[Array], float]
    is_calibrated: bool = True

    @property
    def _binds(self) -> NoteKind:
        if self.choice.goal.objective == Objective.RISK_PARITY:
            return NoteKind.CAP_SCALES
        return NoteKind.CAP_BINDS if self.is_calibrated else NoteKind.HORIZON_CAP_BINDS

    def max_return(self) -> Solution:
        """Return the highest return under both caps, which ends a frontier."""
        search = CapSearch(self.choice, self.choice.max_return, self.calibrated, self._binds)
        return search.run(self.cap, self.cap, None)

    def best(self, no_trade: Array | None) -> Solution:
        """Return the objective's choice under both caps, from the ``no_trade`` portfolio."""
        if self.choice.goal.point and self.choice.goal.point < 1:
            # This cap ends the frontier, and the point lies a share of the way to that end.
            top = self.max_return().weights
            if self.calibrated(top) <= self.cap:
                end = self.choice.solver.var(top) + 1e-12
                with suppress(InfeasibleError, NotFoundError):
                    found = self.choice.under(min(end, self.choice.cap or end))
                    if self.calibrated(found.weights) <= self.cap:
                        return found
        search = CapSearch(self.choice, self.choice.under, self.calibrated, self._binds)
        if no_trade is None:
            return search.run(self.cap, self.cap, None)
        now, position = self.calibrated(no_trade), self.choice.position
        costs = self.choice.rulebook.costs.given(position and position.liquidity)
        rate = costs.between(0 * no_trade, _USUAL_TRADE * no_trade) / _USUAL_TRADE
        level = level_to_keep(self.cap, now, rate) if self.is_calibrated else self.cap
        found = search.run(self.cap, level, no_trade)
        if self.calibrated(found.weights) > self.cap and self.choice.solver.convex_set:
            return replace(found, weights=self._least_on_the_way(no_trade, found.weights))
        binds = any(note.kind == self._binds for note in found.notes)
        # Risk parity weighs its costs already, and has no view on what a trade would earn.
        by_return = self.choice.goal.objective != Objective.RISK_PARITY
        if binds and by_return and not costs.free and now >= level:
            least = self._least_trade(search, no_trade)
            if least is not None and self._worth(least) >= self._worth(found.weights):
                return replace(found, weights=least)
        return found

    def _least_trade(self, search: CapSearch, no_trade: Array) -> Array | None:
        """Return what is held or, if that is over the cap, a cut towards the minimum-VaR portfolio.

        That is None if it breaks a rule.
        """
        weights = no_trade
        if self.calibrated(no_trade) > self.cap:
            if not self.choice.solver.convex_set:
                return None
            min_var = self.choice.min_var().weights
            if self.calibrated(min_var) > self.cap:
                return None
            weights = search.blend(min_var, no_trade, self.cap)
        breached = self.choice.rulebook.enforced.breached(Portfolio(weights))
        return weights if self._keeps_rules(weights) and not breached else None

    def _worth(self, weights: Array) -> float:
        """Return the expected return, less costs spread over the days that a reshuffle lasts."""
        gross = float(self.choice.solver.forecast.mean.dot(weights))
        spread = max(self.choice.rulebook.costs.holding_days / _RESHUFFLE_DAYS, 1.0)
        return gross - spread * (gross - self.choice.earns(weights))

    def _least_on_the_way(self, start: Array, min_var: Array) -> Array:
        """The model's least VaR can come with more calibrated VaR than a part of the way there."""
        way = [start + share * (min_var - start) for share in np.linspace(0, 1, 9)[:-1]]
        return min([min_var, *filter(self._keeps_rules, way)], key=self.calibrated)

    def _keeps_rules(self, weights: Array) -> bool:
        """Check the constraints and the model's own cap."""
        choice, model_cap = self.choice, self.choice.cap
        linear = choice.limits.violation(weights) <= 1e-10
        return (
            linear
            and not choice.limits.under_floor(weights)
            and (model_cap is None or choice.solver.var(weights) <= model_cap + TOLERANCE)
        )
