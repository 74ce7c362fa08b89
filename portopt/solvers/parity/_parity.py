"""The portfolio whose contributions to risk are in the proportions of their budgets.

For a convex risk R it minimises ``R(w) - level * budgets @ log(w)`` under the rules, at the level
where the weights sum to 1 (Richard and Roncalli, 2019). Assets that no binding rule touches then
contribute in proportion to their budgets. A lower level takes less risk, first by holding cash.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from estimators import Array, Mask
from estimators.covariance import demean
from portopt._errors import InputError, NotFoundError, NumericalError
from portopt._notes import Note, NoteKind, note
from portopt._wording import listed
from portopt.mandate import Constraints, Rulebook
from portopt.risk import Empirical, ParametricForecast
from portopt.solvers._highs import Program
from portopt.solvers._solver import Solver
from portopt.solvers.parametric._quadratic import without_dust
from portopt.solvers.parity._interior import Gap, InteriorPoint
from portopt.solvers.parity._risks import Shortfall, Variance, equalised

#: An asset that the rules keep under this weight cannot be held, and so has no budget.
_LEAST = 1e-6


class Parity:
    """One day's problem. ``limits`` carry the cost penalty, and ``rulebook`` the budgets."""

    def __init__(self, solver: Solver, limits: Constraints, rulebook: Rulebook) -> None:
        if not rulebook.kinds <= Solver.kinds:
            keys = dict.fromkeys(x.key for x in rulebook.rules if x.kind not in Solver.kinds)
            raise InputError(
                f"--objective risk-parity cannot keep {listed(keys)}: it holds every asset, and "
                "takes only rules that are linear. Use max_weight, groups or --assets instead."
            )
        if limits.floor is not None:
            raise InputError(
                "--objective risk-parity cannot keep min_return with impact. Drop one."
            )
        self._solver, self._limits, self._budgets = solver, limits, rulebook.budgets
        self._names, self._cash = rulebook.names, limits.cash

    @cached_property
    def invested(self) -> tuple[Array, tuple[Note, ...]]:
        """The portfolio with the least cash, with a note if no level makes the weights sum to 1.

        That happens where the hedge of a minimum weight calls for more than all the money. The
        sum is then one more rule that binds.
        """
        limits, cash = self._limits, self._cash
        if (found := self._diluted(0.0 if cash is None else limits.lower[cash])) is not None:
            return found, ()
        if cash is not None:
            least = self._solver.highest(limits, -np.eye(1, limits.size, cash)[0])
            assert least is not None
            lower, upper = limits.lower.copy(), limits.upper.copy()
            lower[cash] = upper[cash] = least[cash]
            limits = replace(limits, lower=lower, upper=upper)
        if (found := self._solve(limits, self._rough, _excess_weight)) is not None:
            return found, ()
        return self._solve_or_raise(limits, None), (note(NoteKind.OUT_OF_PROPORTION),)

    def under(self, cap: float) -> Array | None:
        """Return the portfolio at the level where VaR is ``cap``, which `invested` is over."""
        solver, start, cash = self._solver, self.invested[0], self._cash
        goal, forecast, unit = solver.goal, solver.forecast, abs(solver.var(start)) + abs(cap)
        smooth = isinstance(forecast, ParametricForecast)
        if cash is None and not smooth:  # a quantile need not fall with the shortfall
            return None
        if cash is not None and not self._limits.penalty_rate:
            whole = solver.var(self._unconstrained)
            none = 0.0 if goal.from_mean else -forecast.mean[cash]
            # VaR is linear in the share of cash.
            found = self._diluted((whole - cap) / (whole - none)) if none < cap < whole else None
            if found is not None and solver.within(cap, found):
                return found
        centre, near = forecast.centre if goal.from_mean else 0.0, 2e-9 if smooth else 1e-6

        def gap(weights: Array) -> tuple[float, Array]:
            slopes = forecast.marginal_risk(weights[None], goal.confidence)[0, :, 0] + centre
            over = (solver.var(weights) - cap) / unit + near
            return over * (abs(over) > near / 2), slopes / unit

        return self._solve(self._limits, start, gap, whole=True)

    def _diluted(self, share: float) -> Array | None:
        """Return the portfolio without rules beside a ``share`` of cash, if that is the answer."""
        if self._limits.penalty_rate:
            return None
        weights = self._unconstrained
        if self._cash is not None:
            weights = (1 - share) * weights
            weights[self._cash] = share
        return weights if self._limits.violation(weights) <= 1e-12 else None

    @cached_property
    def _unconstrained(self) -> Array:
        """The portfolio without rules or cash. It holds an asset without a budget as a hedge."""
        forecast, weights = self._solver.forecast, self._rough
        if isinstance(forecast, ParametricForecast) and (
            self._budgets.all() or forecast.matrix.product(weights).min() >= 0
        ):
            return weights
        limits = Constraints.long_only(len(weights))
        limits = replace(limits, upper=1.0 * (np.arange(limits.size) != self._cash))
        return self._solve_or_raise(limits, _excess_weight)

    def _solve_or_raise(self, limits: Constraints, gap: Gap | None) -> Array:
        if (found := self._solve(limits, self._rough, gap, whole=gap is None)) is None:
            raise NumericalError(
                "The risk parity solver did not converge. Look for assets that hedge each other "
                "exactly, and for limits in the mandate that leave almost no room."
            )
        return found

    @cached_property
    def _rough(self) -> Array:
        """The portfolio that budgets variance without rules, from which all others are sought."""
        forecast, at = self._solver.forecast, np.flatnonzero(self._budgets)
        parametric, start = isinstance(forecast, ParametricForecast), self._solver.start
        matrix = forecast.matrix
        if len(at) < len(self._budgets):
            matrix, start = matrix.subset(at), None if start is None else start[at]
        if not len(at):
            raise NotFoundError("No asset that can be held has a risk budget. Give one a budget.")
        if min(variances := matrix.diagonal().tolist()) < 1e-20:
            names = (self._names[x] for x, own in zip(at, variances, strict=True) if own < 1e-20)
            raise NotFoundError(
                f"--objective risk-parity cannot give a share of risk to {listed(names)}, in which "
                "the model sees none. Leave it out, or hold cash with [cash] in the mandate."
            )
        weights = np.zeros(len(self._budgets))
        with suppress(np.linalg.LinAlgError):
            found = equalised(matrix, self._budgets[at], start if parametric else None)
            if found is not None and found.dot(matrix.product(found)) > 1e-12 * min(variances):
                weights[at] = found
                return weights
        raise NotFoundError(
            "--objective risk-parity has no risk to share out: the model sees none in some mix of "
            "the assets. Leave out one of those that hedge each other, or use a `shrunk` model."
        )

    def _solve(
        self, limits: Constraints, start: Array, gap: Gap | None, whole: bool = False
    ) -> Array | None:
        # The logarithm of a weight that must be zero has no maximum. Most such show at a glance.
        rows, ends = limits.one_sided
        shut = rows[(rows >= 0).all(axis=1) & (ends <= 0), : limits.assets].any(axis=0)
        held = ~shut & (limits.upper[: limits.assets] >= _LEAST)
        found = self._descend(limits, held, start, gap, whole)
        if found is None and ((fewer := _can_hold(limits)) < held).any():
            found = self._descend(limits, fewer, start, gap, whole)
        return None if found is None else without_dust(found, limits)

    def _descend(
        self, limits: Constraints, held: Mask, start: Array, gap: Gap | None, whole: bool
    ) -> Array | None:
        forecast, goal, n = self._solver.forecast, self._solver.goal, limits.assets
        budgets = self._budgets * held
        budgets /= budgets.sum() or 1.0
        near = (start if limits.held is None else limits.held).clip(
            limits.lower[:n], limits.upper[:n]
        )
        start = 0.9 * near + 0.1 / n
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            if isinstance(forecast, ParametricForecast):
                risk = Variance(forecast.matrix, forecast.multipliers(goal.confidence)[0], start)
                return InteriorPoint(risk, budgets, limits, whole).solve(gap)
            losses, p = -demean(forecast.scenarios)[1], 1 - goal.confidence
            unit, tail = Empirical()._shortfall(losses.dot(start), p)[0], p * len(losses)
            losses = losses[np.argsort(-losses.dot(near + 1e-3 * start))] / unit
            # Only the worst scenarios matter. All are used if any other turns out to be among them.
            for count in sorted({min(math.ceil(5 * tail) + 4 * n, len(losses)), len(losses)}):
                worst = Shortfall(losses[:count], tail, unit, start)
                v = InteriorPoint(worst, budgets, limits, whole).solve(gap)
                if v is not None and (losses[count:].dot(v[:n]) <= v[n]).all():
                    return v[:n]
        return None


def _excess_weight(weights: Array) -> tuple[float, Array]:
    return weights.sum() - 1, np.ones(len(weights))


def _can_hold(limits: Constraints) -> Mask:
    """Mark the assets that some feasible portfolio holds."""
    n, program = limits.assets, Program.over(limits, np.zeros(limits.size))
    some = program.add_columns(-np.ones(n), 0.0, _LEAST)
    program.add_rows(np.empty((n, 0)), 0.0, np.inf, (np.arange(n), 1.0), (some, -1.0))
    x = program.solve().x
    return np.ones(n, dtype=bool) if x is None else x[some] > _LEAST / 2
