"""Linear and mixed-integer programs on HiGHS."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from estimators import Array
from portopt._errors import NumericalError
from portopt.mandate import Constraints
from portopt.solvers._greedy import greedy

_STATUS = highspy.HighsModelStatus


@dataclass(frozen=True)
class ProgramResult:
    """``x`` is None if nothing feasible was found. ``bound`` is what a MILP is proven to exceed."""

    x: Array | None
    bound: float


class Program:
    """Minimise a linear cost over columns and rows that are added step by step."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self.options(output_flag=False, primal_feasibility_tolerance=1e-9)
        self.options(dual_feasibility_tolerance=1e-9, threads=1)

    @classmethod
    def over(cls, constraints: Constraints, cost: Array) -> "Program":
        """Start with the constraints' variables as the first columns."""
        program = cls()
        program.add_columns(cost, constraints.lower, constraints.upper)
        program.add_rows(constraints.rows, constraints.row_lower, constraints.row_upper)
        if (held := constraints.held) is not None:
            weights = np.arange(len(held))
            for sign in (1.0, -1.0):
                change, trade = (weights, sign), (len(held) + weights, -1.0)
                program.add_rows(np.empty((len(held), 0)), -np.inf, sign * held, change, trade)
        return program

    def options(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def add_columns(self, cost: Any, lower: Any, upper: Any, *, integer: bool = False) -> Any:
        """Add a column for each cost, and return their positions."""
        cost = np.atleast_1d(np.asarray(cost, dtype=np.float64))
        count, first = len(cost), self._highs.getNumCol()
        positions = np.arange(first, first + count, dtype=np.int32)
        self._highs.addVars(count, np.full(count, lower, float), np.full(count, upper, float))
        self._highs.changeColsCost(count, positions, cost)
        if integer:
            self._highs.changeColsIntegrality(count, positions, np.ones(count, dtype=np.uint8))
        return positions

    def add_rows(self, rows: Array, lower: Any, upper: Any, *extra: tuple[Any, Any]) -> None:
        """Add ``lower <= rows @ x + extras <= upper``.

        ``rows`` covers the first columns. Each extra is ``(column, coefficient)``, either of them
        one for all rows or one for each, and puts one more entry in every row.
        """
        rows = np.atleast_2d(rows)
        count, width = rows.shape
        columns = np.column_stack(
            [np.tile(np.arange(width), (count, 1)), *(np.full(count, at) for at, _ in extra)]
        )
        values = np.column_stack([rows, *(np.full(count, value) for _, value in extra)])
        used = values != 0
        starts = np.cumsum(used.sum(axis=1)) - used.sum(axis=1)
        self._highs.addRows(
            count,
            np.full(count, lower, float),
            np.full(count, upper, float),
            int(used.sum()),
            starts.astype(np.int32),
            columns[used].astype(np.int32),
            values[used],
        )

    def start_from(self, x: Array) -> None:
        self._highs.setSolution(len(x), np.arange(len(x), dtype=np.int32), x)

    def row_prices(self) -> Array:
        """Return the multipliers of the rows at the last solution of a linear program."""
        return np.array(self._highs.getSolution().row_dual)

    def solve(self) -> ProgramResult:
        # HiGHS keeps a pool of workers for each calling thread, and refuses to run with a number
        # of threads other than that pool's. So we neither inherit a pool nor leave ours behind.
        self._highs.resetGlobalScheduler(False)
        try:
            self._highs.run()
        finally:
            self._highs.resetGlobalScheduler(False)
        status, info = self._highs.getModelStatus(), self._highs.getInfo()
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            return ProgramResult(None, -np.inf)
        if status not in (_STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kSolutionLimit):
            raise NumericalError(
                f"HiGHS stopped with status '{self._highs.modelStatusToString(status)}'. "
                "Look for extreme returns with `portopt inspect`."
            )
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        x = np.array(self._highs.getSolution().col_value) if found else None
        return ProgramResult(x, info.mip_dual_bound)


def maximise(constraints: Constraints, gain: Array) -> Array | None:
    """Return the feasible x with the highest ``gain @ x``, or None if no x is feasible."""
    if (x := greedy(constraints, gain)) is not None:
        return x
    return Program.over(constraints, -gain / (np.abs(gain).max() or 1.0)).solve().x
