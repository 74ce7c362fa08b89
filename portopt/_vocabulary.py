"""The words that results are stated in. Code compares these, and never parses prose."""

from enum import StrEnum

#: The name of the asset that a mandate's ``[cash]`` table adds.
CASH = "cash"
#: What results call the objective of a strategy that holds a point of the frontier.
FRONTIER_POINT = "frontier-point"


class ObjectiveName(StrEnum):
    MAX_RATIO = "max-ratio"
    MIN_VAR = "min-var"
    MAX_RETURN = "max-return"
    MIN_CVAR = "min-cvar"
    MAX_OMEGA = "max-omega"
    RISK_PARITY = "risk-parity"


class Status(StrEnum):
    """What is known of a portfolio's optimality."""

    OPTIMAL = "optimal"
    BEST_FOUND = "best-found"
    NO_EXCESS_RETURN = "no-excess-return"
    UNBOUNDED_RATIO = "unbounded-ratio"
    HELD = "held"
    #: The portfolio nearest to rules that cannot all be met.
    BREACH = "breach"


class Origin(StrEnum):
    """What VaR is measured from."""

    ZERO = "zero"
    MEAN = "mean"
    BENCHMARK = "benchmark"


class Schedule(StrEnum):
    DAILY = "daily"
    WEEKLY = "weekly"
    MONTHLY = "monthly"
    QUARTERLY = "quarterly"
    YEARLY = "yearly"
    NEVER = "never"
