"""What every estimator shares: its input, its fitted parameters and its settings."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]


def tail_count(scenarios: int, p: float) -> int:
    """Return floor(pT), how many scenarios may lose more than VaR."""
    # (1 - 0.9) * 10 is below 1 in floating point.
    return min(math.floor(p * scenarios + 1e-9), scenarios - 1)


class Refusal(ValueError):
    """A setting or a sample cannot be used as given. Any other ValueError is a fault of ours."""


class FitError(RuntimeError):
    """The sample does not support the fit. The message says why and what to try."""


@dataclass(slots=True)
class Window:
    """The past that an estimator may see, oldest row first.

    Attributes
    ----------
    returns : ndarray, shape (T, N)
        Finite simple returns. May be read-only.
    assets : tuple of str
        Column names, for settings that are given by name.
    dates : ndarray of datetime64, shape (T,), optional
    realized : ndarray, shape (T, N, N), optional
        Each day's realised covariance, where the returns came from intraday bars.
    rate : float
        The risk-free rate on the last row, as a fraction a period.
    periods_per_year : int
    """

    returns: Array
    assets: tuple[str, ...]
    dates: NDArray[np.datetime64] | None = None
    realized: Array | None = None
    rate: float = 0.0
    periods_per_year: int = 252

    @classmethod
    def of(cls, X: Any) -> "Window":
        """Check a DataFrame, Series or array of returns and wrap it."""
        if isinstance(X, Window):
            return X
        returns = np.ascontiguousarray(X, dtype=np.float64)
        if returns.ndim == 1:
            returns = returns[:, None]
        if returns.ndim != 2 or returns.shape[0] < 2 or returns.shape[1] < 1:
            raise Refusal(
                f"Returns need at least 2 rows (days) and 1 column (asset); got {returns.shape}."
            )
        assets = tuple(map(str, getattr(X, "columns", range(returns.shape[1]))))
        if not np.isfinite(returns).all():
            row, column = np.argwhere(~np.isfinite(returns))[0]
            raise Refusal(
                f"Row {row} of asset {assets[column]!r} is NaN or infinite. Drop or fill it first."
            )
        index: NDArray[Any] = np.asarray(X.index) if hasattr(X, "iloc") else np.empty(0)
        return cls(returns, assets, index if index.dtype.kind == "M" else None)


@dataclass(frozen=True, slots=True)
class Parameters:
    """All that an estimation learns. With a window, it determines the forecast.

    Attributes
    ----------
    values : ndarray, shape (P,)
        Finite numbers in a layout that only the estimator knows; empty if nothing is fitted.
    dof : float, optional
        Student t degrees of freedom; None for the normal distribution.
    notes : tuple of str
        What a user should know of the fit, such as the form chosen or a bound reached.
    """

    values: Array = field(default_factory=lambda: np.empty(0))
    dof: float | None = None
    notes: tuple[str, ...] = ()


def _read_settings(estimator: type) -> dict[str, Any]:
    return {name: x.default for name, x in inspect.signature(estimator).parameters.items()}


#: The default of each of a class's settings.
settings_of: Callable[[type], dict[str, Any]] = cache(_read_settings)


class Estimator:
    """scikit-learn's settings protocol, so that ``clone`` and grid searches work.

    It stands in for ``sklearn.base.BaseEstimator``, whose import alone takes longer than a
    whole parametric allocation.
    """

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's settings; nested ones as ``part__setting`` if ``deep``."""
        params = {}
        for name in settings_of(type(self)):
            params[name] = value = getattr(self, name)
            if deep and hasattr(value, "get_params") and not isinstance(value, type):
                params.update({f"{name}__{key}": v for key, v in value.get_params().items()})
        return params

    def set_params(self, **params: Any) -> Self:
        """Change settings, nested ones as ``part__setting``."""
        known = self.get_params(deep=False)
        # A part is replaced before its own settings are changed.
        for key in sorted(params, key=lambda key: "__" in key):
            name, _, nested = key.partition("__")
            if name not in known:
                raise Refusal(
                    f"{type(self).__name__} has no setting {name!r}; it has {sorted(known)}."
                )
            if not nested:
                setattr(self, name, params[key])
            elif hasattr(getattr(self, name), "set_params"):
                getattr(self, name).set_params(**{nested: params[key]})
            else:
                raise Refusal(f"Cannot set {key!r}: give {name!r} as an estimator object.")
        return self

    def __repr__(self) -> str:
        changed = []
        for name, default in settings_of(type(self)).items():
            value = getattr(self, name)
            if np.ndim(value) > 0 or isinstance(value, dict):
                changed.append(f"{name}=<{type(value).__name__}>")
            elif inspect.isroutine(value):
                changed.append(f"{name}={value.__name__}")
            elif value != default:
                changed.append(f"{name}={value!r}")
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type=None, target_tags=TargetTags(required=False))
