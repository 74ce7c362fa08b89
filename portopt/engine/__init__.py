"""The walk that backtests, frontiers, the book and single allocations all run."""

from portopt.engine._adjusted import AdjustedForecast
from portopt.engine._calibration import MEMORY, TURNED_OFF, why_missing
from portopt.engine._day import (
    CostRecord,
    Day,
    PortfolioRecord,
    Risk,
    as_rows,
    columns_of,
    outcomes_of,
    status_given,
)
from portopt.engine._equal_weight import equal_weight
from portopt.engine._forecaster import Fit, Forecaster
from portopt.engine._loosening import obstacles
from portopt.engine._orders import limits_after, orders_for, weights_before_costs
from portopt.engine._parallel import WorkerError, cores, one_thread, spread
from portopt.engine._plan import Plan
from portopt.engine._problem import Start
from portopt.engine._rebalance import Rebalance
from portopt.engine._simulator import SimulatorState, WeightsOn, earned, moves_across_gaps
from portopt.engine._walk import Checkpoint, Outcomes, Past, Run, Tick, blame_input, restore, walk
from portopt.engine._warm_up import today, warm_up

__all__ = [
    "MEMORY",
    "TURNED_OFF",
    "AdjustedForecast",
    "Checkpoint",
    "CostRecord",
    "Day",
    "Fit",
    "Forecaster",
    "Outcomes",
    "Past",
    "Plan",
    "PortfolioRecord",
    "Rebalance",
    "Risk",
    "Run",
    "SimulatorState",
    "Start",
    "Tick",
    "WeightsOn",
    "WorkerError",
    "as_rows",
    "blame_input",
    "columns_of",
    "cores",
    "earned",
    "equal_weight",
    "limits_after",
    "moves_across_gaps",
    "obstacles",
    "one_thread",
    "orders_for",
    "outcomes_of",
    "restore",
    "spread",
    "status_given",
    "today",
    "walk",
    "warm_up",
    "weights_before_costs",
    "why_missing",
]
