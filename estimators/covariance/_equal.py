"""The sample covariance."""

from estimators._base import Array, Parameters, Window
from estimators.covariance._base import CovarianceEstimator, CovarianceFilter
from estimators.covariance._moments import RunningMoments
from estimators.covariance._sample import require_rows
from estimators.covariance._student import choose_dof, static_dof


class EqualCovariance(CovarianceEstimator):
    """The sample covariance of the window, with T - 1 in the denominator.

    Every day counts equally, so the forecast is steady and slow to see a change in volatility.
    Student t degrees of freedom are fitted to the last 2,500 days.

    Attributes
    ----------
    covariance_ : ndarray, shape (N, N)
        Daily covariance, in the square of the returns' unit.
    """

    def _estimate(
        self, window: Window, previous: Parameters | None, student: bool, dof: float | None
    ) -> Parameters:
        require_rows(window.returns, 2, "A covariance")
        dof, notes = choose_dof(student, dof, lambda: static_dof(window.returns))
        return Parameters(dof=dof, notes=notes)

    def _start(self, window: Window, parameters: Parameters) -> CovarianceFilter:
        return _EqualFilter(window)


class _EqualFilter(CovarianceFilter):
    def __init__(self, window: Window) -> None:
        self._moments = RunningMoments(window.returns)

    @property
    def covariance(self) -> Array:
        return self._moments.scatter * (1 / (self._moments.weight - 1))

    def advance(self, window: Window) -> None:
        self._moments.advance(window.returns)
