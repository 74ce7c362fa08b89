"""The walk that backtests, the book and single allocations all run."""

from portopt.engine._adjusted import AdjustedForecast
from portopt.engine._calibration import MEMORY, TURNED_OFF, Calibration, why_missing
from portopt.engine._day import Charges, Day, Risk, Target, columns_of, outcomes_of
from portopt.engine._equal_weight import equal_weight
from portopt.engine._fills import Fills, OpenOrder
from portopt.engine._forecaster import Fit, Forecaster
from portopt.engine._ledger import LedgerState, WeightsOn, earned, moves_across_gaps
from portopt.engine._loosening import obstacles
from portopt.engine._parallel import WorkerError, cores, one_thread, spread
from portopt.engine._plan import BENCHMARK_COLUMN, Plan
from portopt.engine._rebalance import Rebalance
from portopt.engine._walk import Checkpoint, Outcomes, Past, Run, Tick, blame_input, restore, walk
from portopt.engine._warm_up import today, warm_up

__all__ = [
    "BENCHMARK_COLUMN",
    "MEMORY",
    "TURNED_OFF",
    "AdjustedForecast",
    "Calibration",
    "Charges",
    "Checkpoint",
    "Day",
    "Fills",
    "Fit",
    "Forecaster",
    "LedgerState",
    "OpenOrder",
    "Outcomes",
    "Past",
    "Plan",
    "Rebalance",
    "Risk",
    "Run",
    "Target",
    "Tick",
    "WeightsOn",
    "WorkerError",
    "blame_input",
    "columns_of",
    "cores",
    "earned",
    "equal_weight",
    "moves_across_gaps",
    "obstacles",
    "one_thread",
    "outcomes_of",
    "restore",
    "spread",
    "today",
    "walk",
    "warm_up",
    "why_missing",
]
