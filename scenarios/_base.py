"""The contract between a scenario generator and whatever steps it through time."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from estimators import Array, Estimator, Parameters, Window


class ScenarioStream(ABC):
    """A generator's running state after the last row of a window."""

    #: The total loss at which generated scenarios are cut off; None for observed and given ones.
    floor: float | None = None

    @abstractmethod
    def advance(self, window: Window) -> None:
        """Move on a day: ``window`` has one new last row and, if rolling, has lost its first."""

    @abstractmethod
    def scenarios(self, mean: Array) -> Array:
        """Equally likely simple returns for the next day, shape (S, N). Do not change them.

        Generated scenarios are centred on ``mean`` (N,); observed and given ones ignore it.
        """

    def fresh(self, mean: Array) -> Array | None:
        """Independent draws on which to report VaR, or None where there can be no others."""
        return None


class ScenarioGenerator(Estimator, ABC):
    """A model of the next day's returns as a set of equally likely scenarios.

    Attributes
    ----------
    scenarios_ : ndarray, shape (S, N)
        Simple returns for the day after the last row.
    notes_ : tuple of str
        What a user should know of the fit, such as a fallback taken or a bound reached.
    n_features_in_ : int
    """

    @abstractmethod
    def _estimate(self, window: Window, previous: Parameters | None) -> Parameters:
        """Learn the parameters, starting from ``previous``."""

    @abstractmethod
    def _start(self, window: Window, parameters: Parameters) -> ScenarioStream:
        """Filter ``window`` with parameters from this or an earlier window, fitting nothing."""

    def _describe(self, window: Window, parameters: Parameters) -> dict[str, Any]:
        """The fitted attributes that this generator adds to the common ones."""
        return {}

    def fit(self, X: Any, y: None = None) -> Self:
        """Make scenarios for the day after the last row, centred on the sample mean.

        Parameters
        ----------
        X : DataFrame or ndarray, shape (T, N)
            Daily simple returns as fractions, oldest first.
        y : None
            Ignored; scikit-learn passes it.
        """
        window = Window.of(X)
        parameters = self._estimate(window, None)
        self.scenarios_ = self._start(window, parameters).scenarios(window.returns.mean(axis=0))
        self.notes_ = parameters.notes
        self.n_features_in_ = len(window.assets)
        vars(self).update(self._describe(window, parameters))
        return self


def total_loss(window: Window) -> float:
    """The return at which all is lost. A window that goes below -1 can only be in percent."""
    return -1.0 if window.returns.min() >= -1 else -100.0


def recenter(shocks: Array, mean: Array, floor: float) -> Array:
    """Turn zero-mean ``shocks`` (S, N), in place, into returns no lower than ``floor``."""
    shocks += mean
    if shocks.min() < floor:
        np.maximum(shocks, floor, out=shocks)
    return shocks
