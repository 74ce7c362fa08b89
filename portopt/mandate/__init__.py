"""A fund's rules: as written, as they apply to some assets, and as constraints."""

from portopt.mandate._budgets import check_budgets
from portopt.mandate._compile import compile_mandate
from portopt.mandate._constraints import Constraints
from portopt.mandate._groups import (
    check_columns,
    check_names,
    groups_of,
    names_issuers,
    unlisted,
    with_rest,
)
from portopt.mandate._issuers import LARGE, Issuers
from portopt.mandate._risk_limits import MaxCalibratedVar, MaxVar, RiskLimit
from portopt.mandate._rule import (
    DISCRETE,
    TOLERANCE,
    DayMarket,
    Kind,
    Limit,
    LinearRule,
    Portfolio,
    Rule,
    allowance,
    show,
)
from portopt.mandate._rulebook import Rulebook
from portopt.mandate._rules import MaxAssets, MinReturn, WeightBound
from portopt.mandate._trading import (
    MaxTurnover,
    MaxVolumeShare,
    NoBuy,
    NoSell,
    Restriction,
    restrictions,
)

__all__ = [
    "DISCRETE",
    "LARGE",
    "TOLERANCE",
    "Constraints",
    "DayMarket",
    "Issuers",
    "Kind",
    "Limit",
    "LinearRule",
    "MaxAssets",
    "MaxCalibratedVar",
    "MaxTurnover",
    "MaxVar",
    "MaxVolumeShare",
    "MinReturn",
    "NoBuy",
    "NoSell",
    "Portfolio",
    "Restriction",
    "RiskLimit",
    "Rule",
    "Rulebook",
    "WeightBound",
    "allowance",
    "check_budgets",
    "check_columns",
    "check_names",
    "compile_mandate",
    "groups_of",
    "names_issuers",
    "restrictions",
    "show",
    "unlisted",
    "with_rest",
]
