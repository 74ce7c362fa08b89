"""The contract between a covariance model and whatever steps it through time."""

from abc import ABC, abstractmethod
from numbers import Real
from typing import Any, Self

from estimators._base import Array, Estimator, Parameters, Refusal, Window
from estimators.covariance._matrix import CovarianceMatrix, DenseMatrix
from estimators.covariance._sample import is_singular


class CovarianceFilter(ABC):
    """A model's running state after the last row of a window."""

    @property
    @abstractmethod
    def covariance(self) -> Array:
        """The next day's covariance, shape (N, N). Advancing never changes an earlier one."""

    @property
    def matrix(self) -> CovarianceMatrix:
        """The same, in the form that is cheapest to work with."""
        return DenseMatrix(self.covariance)

    @property
    def singular(self) -> bool:
        """Whether ``covariance`` lets risky assets combine into one with next to no variance."""
        return is_singular(self.covariance)

    @abstractmethod
    def advance(self, window: Window) -> None:
        """Move on a day: ``window`` has one new last row and, if rolling, has lost its first."""


class CovarianceEstimator(Estimator, ABC):
    """A model of the next day's covariance.

    Attributes
    ----------
    covariance_ : ndarray, shape (N, N)
        Forecast for the day after the last row, in the square of the returns' unit.
    location_ : ndarray, shape (N,)
        Sample mean of the returns.
    dof_ : float or None
        Student t degrees of freedom; None for the normal distribution.
    notes_ : tuple of str
        What a user should know of the fit, such as a fallback taken or a bound reached.
    n_features_in_ : int
    """

    @abstractmethod
    def _estimate(
        self, window: Window, previous: Parameters | None, student: bool, dof: float | None
    ) -> Parameters:
        """Learn the parameters, starting from ``previous``; fit ``dof`` if None and ``student``."""

    @abstractmethod
    def _start(self, window: Window, parameters: Parameters) -> CovarianceFilter:
        """Filter ``window`` with parameters from this or an earlier window, fitting nothing."""

    def _describe(self, window: Window, parameters: Parameters) -> dict[str, Any]:
        """The fitted attributes that this model adds to the common ones."""
        return {}

    def fit(
        self, X: Any, y: None = None, *, distribution: str = "normal", dof: float | None = None
    ) -> Self:
        """Fit the model and forecast the day after the last row.

        Parameters
        ----------
        X : DataFrame or ndarray, shape (T, N)
            Daily returns, oldest first.
        y : None
            Ignored; scikit-learn passes it.
        distribution : {"normal", "t"}
        dof : float, optional
            Student t degrees of freedom, above 2; fitted if not given.
        """
        window = Window.of(X)
        parameters = self._estimate(window, None, is_student(distribution, dof), dof)
        self.covariance_ = self._start(window, parameters).covariance
        self.location_ = window.returns.mean(axis=0)
        self.dof_ = parameters.dof
        self.notes_ = parameters.notes
        self.n_features_in_ = len(window.assets)
        vars(self).update(self._describe(window, parameters))
        return self


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Refuse a setting that is not one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise Refusal(f"{name} must be one of {', '.join(choices)}; got {value!r}.")


def check_decay(decay: Any) -> float:
    """Return a daily decay factor, refusing one outside (0, 1)."""
    if not isinstance(decay, Real) or not 0 < float(decay) < 1:
        raise Refusal(f"decay must lie strictly between 0 and 1, such as 0.94; got {decay!r}.")
    return float(decay)


def is_student(distribution: str, dof: float | None) -> bool:
    """Check a distribution's name against its degrees of freedom; say if it is Student t."""
    check_choice("distribution", distribution, ("normal", "t"))
    if distribution == "normal" and dof is not None:
        raise Refusal("dof applies only to Student t: drop it, or set distribution='t'.")
    return distribution == "t"
