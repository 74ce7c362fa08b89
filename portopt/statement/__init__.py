"""Values a statement of holdings as an account, and reconciles it with the market data."""

from portopt.statement._checks import Check, Outcome, Valuation, require_no_break, warnings_of
from portopt.statement._money import Converter
from portopt.statement._quotation import securities_in, with_stated
from portopt.statement._valuation import value_holdings, value_weights

__all__ = [
    "Check",
    "Converter",
    "Outcome",
    "Valuation",
    "require_no_break",
    "securities_in",
    "value_holdings",
    "value_weights",
    "warnings_of",
    "with_stated",
]
