"""The mixed-integer program for scenario VaR: a binary for each scenario that may exceed it."""

import time

import numpy as np

from estimators import Array
from portopt.mandate import Constraints
from portopt.solvers._cardinality import HoldingRules
from portopt.solvers._highs import Program, ProgramResult

#: The program holds at most this many losses. Leaving scenarios out keeps its bound valid.
_ENTRIES = 150_000


def tight_margins(losses: Array, k: int, deadline: float) -> Array:
    """Return, for each row of ``losses`` (T, N), the most by which it can exceed VaR.

    Of any k + 1 scenarios one is within VaR, so the (k + 1)-th smallest of a scenario's largest
    differences from the others is such a bound. Rows not reached by ``deadline`` get infinity.
    """
    margins = np.full(len(losses), np.inf)
    for row, scenario in enumerate(losses):
        if time.monotonic() > deadline:
            break
        margins[row] = np.partition((scenario - losses).max(axis=1), k)[k]
    return margins


def solve_milp(
    losses: Array,
    k: int,
    limits: Constraints,
    cost: Array,
    var_cost: float,
    var_range: tuple[float, float],
    start: Array,
    gap: float,
    deadline: float,
) -> ProgramResult:
    """Minimise ``cost @ x + var_cost * VaR`` to an absolute ``gap``, from the weights ``start``.

    ``losses`` (T, N) are scaled, and VaR is known to lie within ``var_range``.
    """
    low, high = var_range
    worst = np.argsort(-losses @ start)
    losses = losses[worst[: max(_ENTRIES // losses.shape[1], 2 * k + 2)]]
    halfway = (time.monotonic() + deadline) / 2
    margins = np.minimum(tight_margins(losses, k, halfway), losses.max(axis=1) - low)
    beyond = losses.min(axis=1) > high + 1e-9  # in the tail of every portfolio of interest
    needed = (margins >= 0) & ~beyond
    losses, margins, k = losses[needed], margins[needed], k - int(beyond.sum())

    program = Program.over(limits, cost)
    var = program.add_columns(var_cost, low, high + 1e-9)[0]
    aside = program.add_columns(np.zeros(len(losses)), 0, 1, integer=True)
    program.add_rows(losses, -np.inf, 0, (var, -1.0), (aside, -margins))
    program.add_rows(np.concatenate((np.zeros(var + 1), np.ones(len(losses)))), -np.inf, k)
    ordered = losses @ start
    level = max(ordered[k], low) if 0 <= k < len(ordered) else low
    known = [limits.lift(start), np.full(1, level), ordered > level]
    if (holdings := HoldingRules(limits)).counts:
        holdings.add_to(program)
        known.append(holdings.held(start))
    holdings.large.add_to(program)
    program.start_from(np.concatenate((*known, holdings.large.columns(start))))
    program.options(mip_rel_gap=0.0, mip_abs_gap=gap, mip_feasibility_tolerance=1e-8)
    program.options(time_limit=max(deadline - time.monotonic(), 1e-3))
    return program.solve()
