"""Risk models made of a covariance estimator and a distribution."""

from typing import Any

from estimators import Parameters, Window
from estimators.covariance import EqualCovariance, as_covariance
from portopt._errors import InputError
from portopt.risk._forecast import ParametricForecast
from portopt.risk._model import RiskModel, Tracker


class ParametricModel(RiskModel):
    """VaR from a covariance forecast and a normal or Student t distribution.

    Parameters
    ----------
    covariance : estimator, DataFrame or callable, optional
        One of portopt's covariance estimators, any scikit-learn one, a daily covariance matrix
        labelled by asset, or a function from past returns to one. Default: ``EqualCovariance``.
    distribution : {"normal", "t"}
    dof : float, optional
        The t distribution's degrees of freedom, above 2. Fitted when not given.
    standardize : bool
        Scale the t quantile to unit variance. False reproduces studies that omit that step.
    mean : str, estimator, mapping or callable
        Expected returns, as fractions a day. The names are "sample", "ewma", "shrunk", "prior",
        "arma" and "equilibrium", which needs a benchmark's weights.
    refit : int
        Days between estimations in a walk-forward.
    """

    def __init__(
        self,
        covariance: Any = None,
        *,
        distribution: str = "normal",
        dof: float | None = None,
        standardize: bool = True,
        mean: Any = "sample",
        refit: int = 50,
    ) -> None:
        self.covariance = covariance
        self.distribution = distribution
        self.dof = dof
        self.standardize = standardize
        self.mean = mean
        self.refit = refit

    def _check(self) -> None:
        super()._check()
        if self.distribution not in ("normal", "t"):
            raise InputError(f"distribution is 'normal' or 't'; got {self.distribution!r}.")
        if self.distribution == "normal" and self.dof is not None:
            raise InputError("dof belongs to the t distribution. Use a -t model, or drop dof.")
        if self.dof is not None and (isinstance(self.dof, str) or not 2 < self.dof < 1e9):
            raise InputError(f"dof must be a number above 2, for a variance; got {self.dof!r}.")
        if self.standardize not in (True, False):
            raise InputError(f"standardize is true or false; got {self.standardize!r}.")

    def _estimator(self) -> Any:
        return EqualCovariance() if self.covariance is None else as_covariance(self.covariance)

    def _estimate(self, window: Window, previous: Parameters | None) -> Parameters:
        return self._estimator()._estimate(window, previous, self.distribution == "t", self.dof)

    def _start(self, window: Window, parameters: Parameters) -> Tracker:
        return _ParametricTracker(self, window, parameters)


class _ParametricTracker(Tracker):
    def __init__(self, model: ParametricModel, window: Window, parameters: Parameters) -> None:
        self._filter = model._estimator()._start(window, parameters)
        self._mean_estimator = model._mean_estimator()
        self._mean_of = self._mean_estimator._start()
        self._mean = self._mean_of(window)
        self._rows = len(window.returns)
        self._dof = parameters.dof
        self._standardize = bool(model.standardize)

    def advance(self, window: Window) -> None:
        self._filter.advance(window)
        self._mean = self._mean_of(window)
        self._rows = len(window.returns)

    def adopt(self, window: Window, parameters: Parameters) -> bool:
        # A rolling window restarts all the same, which sheds the rounding of its downdates.
        if parameters.values.size or len(window.returns) == self._rows:
            return False
        self._dof = parameters.dof
        if self._mean_estimator._refits:
            self._mean_of = self._mean_estimator._start()
        self.advance(window)
        return True

    @property
    def singular(self) -> bool:
        return self._filter.singular

    def forecast(self) -> ParametricForecast:
        return ParametricForecast(self._mean, self._filter.matrix, self._dof, self._standardize)
