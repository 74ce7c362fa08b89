"""What every risk model is: settings, an estimation step, and a tracker that runs day by day."""

from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any

from estimators import Estimator, Parameters, Window
from estimators.arma import ARMAMean
from estimators.mean import (
    EWMAMean,
    ExternalMean,
    MeanEstimator,
    PriorMean,
    SampleMean,
    ShrunkMean,
)
from portopt._errors import InputError, suggest
from portopt.risk._forecast import Forecast

_MEANS = {
    "sample": SampleMean,
    "ewma": EWMAMean,
    "shrunk": ShrunkMean,
    "prior": PriorMean,
    "arma": ARMAMean,
    # These depend on a benchmark, which a model never sees: `revise` replaces the sample's.
    "equilibrium": SampleMean,
}


class Tracker(ABC):
    """A risk model that has seen a window, and can be moved on by one day at a time."""

    @abstractmethod
    def advance(self, window: Window) -> None:
        """Take in the window's last row."""

    @abstractmethod
    def forecast(self) -> Forecast:
        """Forecast the day after the last one seen."""

    @property
    def singular(self) -> bool:
        """Whether a forecast covariance lets risky assets combine into a riskless one."""
        return False

    def adopt(self, window: Window, parameters: Parameters) -> bool:
        """Advance under new parameters, if that needs no restart; say whether it did."""
        return False


class RiskModel(Estimator, ABC):
    """Base class of the risk models."""

    mean: Any
    refit: int

    @abstractmethod
    def _estimate(self, window: Window, previous: Parameters | None) -> Parameters:
        """Estimate the parameters, starting from ``previous``."""

    @abstractmethod
    def _start(self, window: Window, parameters: Parameters) -> Tracker:
        """Run through ``window`` under fixed parameters."""

    def _check(self) -> None:
        if not isinstance(self.refit, Integral) or self.refit < 1:
            raise InputError(f"refit is a whole number of days, 1 or more; got {self.refit!r}.")

    @property
    def _needs_benchmark(self) -> bool:
        """Whether the forecast's means await those that a benchmark's weights imply."""
        return isinstance(self.mean, str) and self.mean == "equilibrium"

    def _mean_estimator(self) -> MeanEstimator:
        if not isinstance(self.mean, str):
            return self.mean if isinstance(self.mean, MeanEstimator) else ExternalMean(self.mean)
        if self.mean not in _MEANS:
            raise InputError(f"Unknown mean {self.mean!r}. {suggest(self.mean, _MEANS)}")
        return _MEANS[self.mean]()
