"""Solvers, which turn a forecast and its rules into a portfolio."""

from portopt.solvers._breach import deepened, nearest, relaxed
from portopt.solvers._frontier import trace
from portopt.solvers._highs import Program
from portopt.solvers._objectives import (
    MIN_VAR,
    FixedWeights,
    FrontierPoint,
    MaxRatio,
    Objective,
    RiskParity,
    objective_named,
)
from portopt.solvers._optimiser import Optimiser
from portopt.solvers._select import solver_for
from portopt.solvers._shadow_prices import shadow_prices
from portopt.solvers._solver import ZERO, Goal, Solution, Solver, best_found, bisect
from portopt.solvers.parity._contributions import risk_shares

__all__ = [
    "MIN_VAR",
    "ZERO",
    "FixedWeights",
    "FrontierPoint",
    "Goal",
    "MaxRatio",
    "Objective",
    "Optimiser",
    "Program",
    "RiskParity",
    "Solution",
    "Solver",
    "best_found",
    "bisect",
    "deepened",
    "nearest",
    "objective_named",
    "relaxed",
    "risk_shares",
    "shadow_prices",
    "solver_for",
    "trace",
]
