"""A strategy as one value: its options, each declared once, and its identities."""

from portopt.strategy._identity import Detail, describe, digest
from portopt.strategy._option import Option, at_home, documented
from portopt.strategy._request import OUTPUT, READING, REQUEST, Output, Request
from portopt.strategy._strategy import (
    COMPARED_MODELS,
    DEFAULT_MODEL,
    OPTIONS,
    SHARED_LIMITS,
    Strategy,
    model_label,
)

__all__ = [
    "COMPARED_MODELS",
    "DEFAULT_MODEL",
    "OPTIONS",
    "OUTPUT",
    "READING",
    "REQUEST",
    "SHARED_LIMITS",
    "Detail",
    "Option",
    "Output",
    "Request",
    "Strategy",
    "at_home",
    "describe",
    "digest",
    "documented",
    "model_label",
]
