"""A fund's rules: as written, as they apply to some assets, and as constraints."""

from portopt.mandate._budgets import check_budgets
from portopt.mandate._constraints import Constraints
from portopt.mandate._diversification import IssuerCap, LargeIssuers
from portopt.mandate._groups import (
    check_columns,
    check_names,
    groups_of,
    names_issuers,
    unlisted,
    with_rest,
)
from portopt.mandate._issuers import LARGE, Issuers
from portopt.mandate._restrictions import NoSell, Restriction, restrictions
from portopt.mandate._rule import (
    DISCRETE,
    TOLERANCE,
    Kind,
    Limit,
    LinearRule,
    Portfolio,
    Rule,
    allowance,
    show,
)
from portopt.mandate._rulebook import Rulebook
from portopt.mandate._rules import (
    MaxAssets,
    MaxCalibratedVar,
    MaxTurnover,
    MaxVar,
    MinPosition,
    MinReturn,
    SearchedCap,
    WeightBound,
    WeightedSum,
)
from portopt.mandate._volume import MaxVolumeShare

__all__ = [
    "DISCRETE",
    "LARGE",
    "TOLERANCE",
    "Constraints",
    "IssuerCap",
    "Issuers",
    "Kind",
    "LargeIssuers",
    "Limit",
    "LinearRule",
    "MaxAssets",
    "MaxCalibratedVar",
    "MaxTurnover",
    "MaxVar",
    "MaxVolumeShare",
    "MinPosition",
    "MinReturn",
    "NoSell",
    "Portfolio",
    "Restriction",
    "Rule",
    "Rulebook",
    "SearchedCap",
    "WeightBound",
    "WeightedSum",
    "allowance",
    "check_budgets",
    "check_columns",
    "check_names",
    "groups_of",
    "names_issuers",
    "restrictions",
    "show",
    "unlisted",
    "with_rest",
]
