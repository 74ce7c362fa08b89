"""The scenario objectives that are linear programs: expected shortfall and Omega."""

import numpy as np

from estimators import Array
from portopt._errors import NumericalError
from portopt.mandate import Constraints
from portopt.solvers._highs import Program
from portopt.solvers.parametric._quadratic import checked_weights


def _scaled_program(limits: Constraints, excess: Array) -> Program:
    """Start a program in the multiple of x that has a fixed excess return."""
    program = Program()
    program.add_columns(np.zeros(limits.size), 0, np.inf)
    program.add_rows(excess / excess.max(), 1, 1)
    if len(limits.cone):
        program.add_rows(limits.cone, -np.inf, 0)
    return program


def _solution(program: Program) -> Array:
    x = program.solve().x
    if x is None:
        raise NumericalError(
            "HiGHS found no portfolio though the mandate admits one. Loosen its tightest limit."
        )
    return x


def min_shortfall(
    losses: Array, p: float, limits: Constraints, excess: Array | None = None
) -> Array:
    """Minimise shortfall plus the cost penalty or, given ``excess``, its ratio to that return.

    ``losses`` has shape (T, N). Scenarios join the Rockafellar-Uryasev program only once they
    are in the tail of one of its solutions.
    """
    total, assets = losses.shape
    deviation = losses[:2000].std(axis=0)
    unit = deviation.mean() or 1.0
    if excess is None:
        program = Program.over(limits, limits.cost_penalty / unit)
    else:
        program = _scaled_program(limits, excess)
    level = program.add_columns(1.0, -np.inf if excess is None else -1.0, np.inf)[0]
    outside = np.ones(total, dtype=bool)
    batch = int(1.2 * p * total) + 2 * min(assets, 50)
    beyond = losses @ (1 / np.maximum(deviation / unit, 0.1))
    wanted = np.argsort(-beyond)[:batch]
    while len(wanted):
        outside[wanted] = False
        over = program.add_columns(np.full(len(wanted), 1 / max(p * total, 1.0)), 0, np.inf)
        program.add_rows(losses[wanted] / unit, -np.inf, 0, (level, -1.0), (over, -1.0))
        x = _solution(program)
        beyond = losses @ x[:assets] / unit - x[level]
        wanted = np.flatnonzero(outside & (beyond > 1e-9))
        wanted = wanted[np.argsort(-beyond[wanted])[:batch]]
    return checked_weights(x, limits)


def max_omega(losses: Array, threshold: float, limits: Constraints, excess: Array) -> Array:
    """Maximise Omega, which is 1 + excess return / mean shortfall below ``threshold``.

    The mean shortfall is the largest of many linear functions, one for each set of scenarios
    that fall short. They are added one at a time, so the program stays small whatever T is.
    """
    total, assets = losses.shape
    short = (losses + threshold) / (np.abs(losses[:2000]).mean() or 1.0)
    program = _scaled_program(limits, excess)
    level = program.add_columns(1.0, 0, np.inf)[0]
    if total <= 50 * assets:  # then a column for each scenario is quicker than the cuts
        over = program.add_columns(np.full(total, 1 / total), 0, np.inf)
        program.add_rows(short, -np.inf, 0, (over, -1.0))
        return checked_weights(_solution(program), limits)
    while True:
        x = _solution(program)
        cut = (short @ x[:assets] > 0) @ short / total
        if cut @ x[:assets] <= x[level] + 1e-8 * (1 + x[level]):
            return checked_weights(x, limits)
        program.add_rows(cut, -np.inf, 0, (level, -1.0))
