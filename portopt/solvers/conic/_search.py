"""Minimises an aim under limits on risk, by a short sequence of conic programs.

For a parametric forecast every measure of risk has an exact cvxpy form, and one program gives the
optimum. A measure on scenarios has a form only near some portfolio. Then each program is stated
around the answer to the last, and the best answer that keeps the true limits is taken.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from estimators import Array, FitError
from portopt._errors import NumericalError
from portopt.mandate import Constraints, RiskLimit
from portopt.risk import ParametricForecast, Risks
from portopt.solvers._clarabel import feasible_set
from portopt.solvers._solver import ZERO
from portopt.solvers.conic._aims import Aim
from portopt.solvers.parametric._quadratic import checked_weights, without_dust

#: Each limit is drawn in by this share, so that rounding does not put an answer over it. One that
#: an approximate form has let an answer pass is then drawn in by the second.
_MARGIN, _WIDE_MARGIN = 1e-6, 2e-4
#: If rounding does so all the same, an exact program is tried with ten times the margin.
_EXACT_TRIES = 2
#: No margin, but for a hair that leaves an interior-point method an interior.
_NO_MARGIN = -1e-10
#: An interior point misses a bound, or a weight that it means to keep, by up to so much.
_DUST = 1e-5
#: A form that is this close to its measure, as a share of it, agrees with it.
_AGREES = 1e-7
#: A step that gains less than this share of the aim ends a local search.
_LITTLE = 1e-4


class SearchResult(NamedTuple):
    """The best ``weights`` that keep the limits, if any do, and the ``last`` that were tried.

    ``proven`` says that they are optimal or, without any, that none exist.
    """

    weights: Array | None
    proven: bool
    last: Array | None = None


@dataclass(frozen=True)
class ConicSearch:
    """One problem. ``rules`` must be kept, and ``judged`` are all the limits whose forms count."""

    aim: Aim
    risks: Risks
    rules: Sequence[RiskLimit]
    judged: Sequence[RiskLimit]
    rounds: int

    def keeps(self, weights: Array) -> bool:
        return all(rule.is_kept(self.risks, weights) for rule in self.rules)

    @cached_property
    def is_convex(self) -> bool:
        measures = [self.aim.risk, *(rule.measure(self.risks) for rule in self.judged)]
        return all(measure is None or measure.bounds_below for measure in measures)

    def run(self, limits: Constraints, start: Array) -> SearchResult:
        """Search under the linear ``limits``, from a ``start`` that need not keep any rule."""
        visited, best, margin = [start], None, _MARGIN
        exact = self.is_convex and isinstance(self.risks.forecast, ParametricForecast)
        for _ in range(_EXACT_TRIES if exact else self.rounds * (3 if self.is_convex else 1)):
            try:
                weights, infeasible, risk = self._solve(limits, visited, margin)
                if weights is None and self.rules and margin == _MARGIN:
                    # The limits may leave no room at all, as a floor of N does on N assets.
                    margin = _NO_MARGIN
                    weights, infeasible, risk = self._solve(limits, visited, margin)
                if weights is None:
                    proven = infeasible and self.is_convex and best is None and margin <= _MARGIN
                    return SearchResult(best, proven, visited[-1] if visited[1:] else None)
                kept, loss = self.keeps(weights), self.aim.loss(weights)
            except FitError:  # a portfolio whose tail has no fit is no candidate
                break
            if kept and self.is_convex and (exact or self._agrees(risk, weights, visited)):
                return SearchResult(weights, True)
            if kept:
                gain = math.inf if best is None else self.aim.loss(best) - loss
                best = weights if gain > 0 else best
                if abs(gain) <= _LITTLE * abs(loss) and not self.is_convex:
                    break
            elif exact and margin > 0:
                margin *= 10
            elif not self.is_convex:
                margin = _WIDE_MARGIN
            visited.append(weights)
        return SearchResult(best, False, visited[-1] if visited[1:] else None)

    def _agrees(self, risk: float | None, weights: Array, visited: Sequence[Array]) -> bool:
        """Say whether the program saw the aim as it is. Forms lie below it, so that is optimal."""
        if self.aim.risk is None or risk is None:
            # An aim that is made of limits has been seen whole once its answer comes again.
            return self.judged is self.rules or np.allclose(weights, visited[-1], atol=1e-6)
        true = self.aim.risk.value(weights)
        return true - risk <= _AGREES * abs(true) + ZERO

    def _solve(
        self, limits: Constraints, visited: Sequence[Array], margin: float
    ) -> tuple[Array | None, bool, float | None]:
        """Return one program's weights, whether it is infeasible, and the aim's risk by it."""
        x, aim = cp.Variable(limits.size, nonneg=True), self.aim
        weights, rules = x[: limits.assets], feasible_set(x, limits)
        rules += [rule.conic(self.risks, weights, visited) <= -margin for rule in self.rules]
        if aim.impact and limits.floor is not None:
            mean, floor = limits.floor
            rules.append(1e3 * (limits.gain(mean) @ x - aim.impact_form(x) - floor) >= 1e-7)
        risk = None if aim.risk is None else aim.risk.conic(weights, visited)
        found, problem = aim.minimise(x, rules, risk, visited)
        if found is not None:
            with suppress(NumericalError):  # as where the rules leave a single point
                chosen = self._cleaned(checked_weights(found, limits), limits)
                return chosen, False, None if risk is None else float(risk.value)
        return None, problem.status == cp.INFEASIBLE, None

    def _cleaned(self, weights: Array, limits: Constraints) -> Array:
        """Drop the trades and holdings that are only rounding, if the limits allow."""
        with suppress(NumericalError):
            if self.keeps(clean := without_dust(weights, limits, _DUST)):
                return clean
        return without_dust(weights, limits)
