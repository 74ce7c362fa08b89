"""Covariance, mean, distribution and tail estimators. Import them from ``portopt``."""

from estimators._base import (
    Array,
    Estimator,
    FitError,
    Index,
    Mask,
    Parameters,
    Refusal,
    Window,
    settings_of,
    tail_count,
)

__all__ = [
    "Array",
    "Estimator",
    "FitError",
    "Index",
    "Mask",
    "Parameters",
    "Refusal",
    "Window",
    "settings_of",
    "tail_count",
]
