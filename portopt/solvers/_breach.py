"""Finds the portfolio nearest to rules that cannot all be met today.

The caps on turnover and volume are kept. Within them the rules are restored in order, each with
the freedom that earlier ones leave: the rules on positions, the other limits on risk, the cap on
VaR, and the floor on return.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimators import Array, Mask
from portopt._errors import InfeasibleError, NotFoundError, NumericalError
from portopt._notes import Note, NoteKind, note
from portopt._vocabulary import Status
from portopt._wording import listed
from portopt.account import Position
from portopt.mandate import (
    DISCRETE,
    TOLERANCE,
    Constraints,
    Kind,
    Limit,
    MaxVolumeShare,
    MinReturn,
    Portfolio,
    Rulebook,
    show,
)
from portopt.solvers._concentration import IssuerRules
from portopt.solvers._greedy import fill
from portopt.solvers._highs import Program, maximise
from portopt.solvers._infeasible import explain
from portopt.solvers._optimiser import Optimiser, is_feasible, lacks_room, partly_invested
from portopt.solvers._solver import Solution, Solver, best_found
from portopt.solvers.conic._solver import keeping

#: The room that each step leaves the next, lest rounding empty the set of its answers.
_ROOM = 1e-10


def nearest(solver: Solver, rulebook: Rulebook, position: Position | None) -> Solution:
    """Return the portfolio nearest to the rules, for a day on which ``Optimiser`` raised.

    Rules on positions that conflict whatever is held still raise ``InfeasibleError``.
    """
    optimiser = relaxed(solver, rulebook, position)
    weights = _within_reach(optimiser)
    after = _rule_values(optimiser, rulebook, weights)
    missed = [limit.rule for limit in after if limit.breached]
    if not missed:  # a search can find on this second try what it missed on the first
        return best_found(weights)
    notes = [note(NoteKind.NEAREST, listed(missed))]
    if position is not None and position.weights.any():
        notes += deepened(_rule_values(optimiser, rulebook, rulebook.no_trade(position)), after)
    return Solution(weights, Status.BREACH, None, tuple(notes))


def relaxed(solver: Solver, rulebook: Rulebook, position: Position | None) -> Optimiser:
    """Return an optimiser over the portfolios that come nearest to the rules.

    The cap on VaR and the floor on return are left for the caller.
    """
    limits, solver = rulebook.constraints(position), keeping(solver, ())
    if not is_feasible(solver, limits):
        if maximise(rulebook.static, np.zeros(rulebook.assets)) is None:
            raise explain(rulebook, None, None)
        before = rulebook.no_trade(position or Position(np.zeros(rulebook.assets)))
        if before.min() < -TOLERANCE or abs(before.sum() - 1) > TOLERANCE:
            raise explain(rulebook, position, None)
        allowed = rulebook.restricted(Constraints.long_only(rulebook.assets), position)
        reach = (allowed.lower, allowed.upper) if rulebook.restrictions else None
        if position is not None and (volume := rulebook.rule(MaxVolumeShare)) is not None:
            # The volume cap never gives way, so it bounds the weights and the point of comparison.
            ends = volume.bounds(position, rulebook.position_constraints(position))
            reach = (
                ends[0].clip(allowed.lower, allowed.upper),
                ends[1].clip(allowed.lower, allowed.upper),
            )
            limits = rulebook.without(MaxVolumeShare).constraints(position)
            before = before.clip(*reach)
            missing = 1 - before.sum()
            before = fill(before, reach[int(missing > 0)], np.argsort(-before), missing)
            if abs(before.sum() - 1) > TOLERANCE:  # any other rule could give way
                raise explain(rulebook.only((volume, *rulebook.restrictions)), position, None)
        limits = _holdings_as_bounds(solver, rulebook, position, limits, before)
        limits = _least_breached(limits, before, reach)
    solver = keeping(solver, rulebook.conic_limits)
    if rulebook.conic_limits:
        rulebook = _with_risk_in_reach(solver, rulebook, position, limits)
    return Optimiser(solver, rulebook, position, limits=limits)


def _with_risk_in_reach(
    solver: Solver, rulebook: Rulebook, position: Position | None, limits: Constraints
) -> Rulebook:
    """Loosen the conic limits as far as they must give, and none beyond what is held."""
    rules, risks = rulebook.conic_limits, solver.risks
    on_mix = [rule for rule in rules if not rule.caps_loss and limits.cash is not None]
    limits = partly_invested(solver, limits) if on_mix else limits
    if solver.any_feasible(limits) is None:
        held = rulebook.no_trade(position) if position and position.weights.any() else None
        nearest = solver.safest(limits, held)
        assert nearest is not None
        rulebook = rulebook.with_rule(*(rule.loosened_to(risks, nearest) for rule in rules))
    if on_mix and lacks_room(solver, on_mix, limits):
        keys = {rule.key for rule in on_mix}
        return rulebook.with_rule(*(x.loosened() for x in rulebook.conic_limits if x.key in keys))
    return rulebook


def _within_reach(optimiser: Optimiser) -> Array:
    """Meet the cap, then the return floor, and spend any freedom that is left on the objective."""
    solver, cap, floor = optimiser.solver, optimiser.cap, optimiser.rulebook.limit(MinReturn)
    if cap is not None and solver.var(min_var := optimiser.least_var().weights) >= cap:
        return min_var
    if floor is None:
        return optimiser.solve().weights
    top = optimiser.max_return().weights
    if optimiser.earns(top) + optimiser.goal.offset > floor:
        with suppress(InfeasibleError, NotFoundError):
            floored = optimiser.limits.with_floor(optimiser.total_mean, floor)
            return optimiser.constrained_by(floored).solve().weights
    return top


def _holdings_as_bounds(
    solver: Solver,
    rulebook: Rulebook,
    position: Position | None,
    limits: Constraints,
    before: Array,
) -> Constraints:
    """Turn limits on the holdings into bounds, by aiming at a nearby portfolio that keeps them.

    A count says nothing of progress, but the weight that is left in unwanted assets does.
    """
    if rulebook.kinds.isdisjoint(DISCRETE):
        return limits
    n, least, frozen = limits.assets, limits.min_position, position and position.frozen
    free = np.ones(n, dtype=bool) if frozen is None else np.isnan(frozen)
    cash, issuers = np.arange(n) == limits.cash, IssuerRules(limits)
    free &= ~cash & (Kind.CARDINALITY in rulebook.kinds)

    def holding(wanted: Mask, large: Mask, limits: Constraints) -> Constraints:
        lower, upper = limits.lower[:n], limits.upper[:n]
        limits = limits.with_bounds(
            np.where(free & wanted, np.maximum(lower, least), lower),
            np.where(free & ~wanted, 0.0, upper),
        )
        limits = issuers.choosing(limits, large)
        return replace(limits, max_assets=None, min_position=0.0, concentrations=())

    # Keeping the largest holdings usually does, and spares a mixed-integer program.
    around = rulebook.position_constraints(position)
    sizes = np.where(cash, 0.0, np.where(around.lower > 0, np.inf, before))
    wanted = np.zeros(n, dtype=bool)
    wanted[np.argsort(-sizes, kind="stable")[: limits.max_assets]] = True
    wanted &= sizes > max(least / 2, TOLERANCE)
    large = issuers.nearest(before)
    if maximise(holding(wanted, large, around), np.zeros(n)) is None:
        pinned = around is not rulebook.static
        goal = around if pinned and is_feasible(solver, around) else rulebook.static
        x = solver.highest(goal.with_trading(before), np.repeat([0.0, -1.0], n))
        if x is None:
            raise explain(rulebook, None, None)
        wanted, large = x[:n] > TOLERANCE, issuers.nearest(x[:n])
    return holding(wanted, large, limits)


def _least_breached(
    limits: Constraints, before: Array, reach: tuple[Array, Array] | None
) -> Constraints:
    """Return constraints that hold just the portfolios whose breaches add up to the least.

    No breach may grow beyond what it is at ``before``. That never stalls progress: on the way
    to any portfolio that keeps the rules, all breaches shrink together. No weight leaves the
    bounds of ``reach``.
    """
    size, x = limits.size, limits.lift(before)

    def between(lower: Array, upper: Array) -> Constraints:
        bounds, rows = slice(size), slice(size, None)
        bounded = replace(limits, lower=lower[bounds], upper=upper[bounds])
        if reach is not None:
            n = limits.assets
            bounded = bounded.with_bounds(lower[:n].clip(*reach), upper[:n].clip(*reach))
        return replace(bounded, row_lower=lower[rows], row_upper=upper[rows])

    # The bounds and then the rows, as one list of rules.
    values = np.concatenate((x, limits.rows.dot(x)))
    lower = np.concatenate((limits.lower, limits.row_lower))
    upper = np.concatenate((limits.upper, limits.row_upper))
    breached = np.flatnonzero((values > upper + _ROOM) | (values < lower - _ROOM))
    if not len(breached):
        return between(lower, upper)
    signs = np.where(values > upper, 1.0, -1.0)[breached]
    ends = np.where(signs > 0, upper[breached], lower[breached])
    out = breached.tolist()
    rows = np.array([np.eye(1, size, at)[0] if at < size else limits.rows[at - size] for at in out])
    rows *= signs[:, None]

    wide = between(np.minimum(lower, values), np.maximum(upper, values))
    program = Program.over(wide, np.zeros(size))
    excess = program.add_columns(np.ones(len(breached)), 0, np.inf)
    program.add_rows(rows, -np.inf, signs * ends, (excess, -1.0))
    least = program.solve().x
    if least is None:
        raise NumericalError("HiGHS found no way to reduce the breaches. Loosen the tightest rule.")
    # By complementary slackness, a rule priced below its breach's cost of 1 is met by every
    # optimum. The others stay between their limits and their present values, with a fixed total.
    left = np.abs(program.row_prices()[-len(breached) :]) > 1 - 1e-7
    at = breached[left]
    lower[at], upper[at] = np.minimum(ends[left], values[at]), np.maximum(ends[left], values[at])
    total = rows[left].sum(axis=0)
    return between(lower, upper).with_rows(total, -np.inf, total.dot(least[:size]) + _ROOM)


def _rule_values(optimiser: Optimiser, rulebook: Rulebook, weights: Array) -> list[Limit]:
    """Judge by the rules that a solver keeps. The engine judges the caps that it searches for."""
    earned = optimiser.earns(weights) + optimiser.goal.offset
    portfolio = Portfolio(weights, expected_return=earned, risks=optimiser.solver.risks)
    rules = (rule for rule in rulebook.enforced.rules if rule.kind != Kind.SEARCHED)
    return [limit for rule in rules if (limit := rule.judge(portfolio)) is not None]


def deepened(before: list[Limit], after: list[Limit]) -> list[Note]:
    """Write a note for each breach that is larger after trading than it would be without."""
    notes = []
    for old, new in zip(before, after, strict=True):
        depth = abs(old.value - old.limit) if old.breached else 0.0
        if new.breached and abs(new.value - new.limit) > depth + TOLERANCE:
            figures = (show(x, new.unit) for x in (old.value, new.value, new.limit))
            notes.append(note(NoteKind.DEEPENED, new.rule, *figures))
    return notes
