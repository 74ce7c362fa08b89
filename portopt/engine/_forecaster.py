"""Runs one risk model through time: estimates it on schedule and advances it in between."""

from dataclasses import dataclass

import numpy as np

from estimators._base import Array, FitError, Parameters, Window
from portopt.engine._panel import Mask, Panel, Universe
from portopt.risk._forecast import Forecast, ParametricForecast
from portopt.risk._model import RiskModel, Tracker
from portopt.risk._parametric import ParametricModel
from portopt.risk._scenario import ScenarioModel

_SINGULAR = (
    "The covariance is singular (duplicate assets, or more assets than days of memory), so some "
    "portfolios look safer than they are. A `shrunk` model is the remedy."
)


@dataclass(frozen=True)
class Fit:
    """The last estimation, from which a run can be resumed.

    ``parameters`` is None while the model has never fitted these assets and a plain one stands
    in. ``age`` counts the days advanced since. ``failure`` is empty if the estimation succeeded.
    """

    assets: tuple[str, ...]
    parameters: Parameters | None
    age: int
    failure: str = ""


class Forecaster:
    """With ``strict``, a failed fit raises; otherwise it is recorded and the run goes on."""

    universe: Universe

    def __init__(self, panel: Panel, model: RiskModel, *, strict: bool) -> None:
        self._panel, self._model, self._strict = panel, model, strict
        self._tracker: Tracker | None = None
        self._parameters: Parameters | None = None
        self._age = 0
        self.failure = ""
        self.notes: tuple[str, ...] = ()

    @property
    def fit(self) -> Fit:
        return Fit(self.universe.names, self._parameters, self._age, self.failure)

    def resume(self, fit: Fit, row: int) -> None:
        """Rebuild the state in which ``row`` was forecast, if the data still allows it."""
        panel, fitted = self._panel, row - fit.age
        mask = np.isin(panel.assets, fit.assets)
        if (
            tuple(np.array(panel.assets)[mask]) != fit.assets
            or fitted - panel.first[mask].max() < 2
        ):
            return
        self.universe = Universe(panel, mask)
        self._parameters, self._age, self.failure = fit.parameters, fit.age, fit.failure
        self._tracker = self._start(self.universe.window(fitted))
        self._describe(self._tracker.forecast())
        for day in range(fitted + 1, row + 1):
            self._tracker.advance(self.universe.window(day))

    def forecast(self, row: int, assets: Mask) -> Forecast:
        """Forecast ``assets`` on ``row``, which follows the row last forecast."""
        current = None if self._tracker is None else self.universe
        self.universe = self._panel.universe(row, assets, current)
        window = self.universe.window(row)
        if self.universe is not current:
            self._tracker = self._parameters = None
        self._age += 1
        if self._tracker is not None and self._age < self._model.refit:
            self._tracker.advance(window)
            return self._tracker.forecast()
        self._tracker = self._refit(window)
        forecast = self._tracker.forecast()
        self._describe(forecast)
        return forecast

    def _refit(self, window: Window) -> Tracker:
        self._age, self.failure = 0, ""
        running = self._tracker if self._parameters is not None else None
        try:
            parameters = self._model._estimate(window, self._parameters)
            if running is None or not running.adopt(window, parameters):
                running = self._model._start(window, parameters)
        except FitError as error:
            if self._strict:
                raise
            plain = "equal-normal" if isinstance(self._model, ParametricModel) else "historical"
            instead = f"{plain} stands in" if self._parameters is None else "the last fit is kept"
            self.failure = f"The fit failed, so {instead}: {error}"
            return self._start(window)
        self._parameters = parameters
        return running

    def _start(self, window: Window) -> Tracker:
        if self._parameters is not None:
            return self._model._start(window, self._parameters)
        kind = ParametricModel if isinstance(self._model, ParametricModel) else ScenarioModel
        return kind(mean=self._model.mean)._start(window, Parameters())

    def _describe(self, forecast: Forecast) -> None:
        self.notes = self._parameters.notes if self._parameters else ()
        if isinstance(forecast, ParametricForecast) and _is_singular(forecast.covariance):
            self.notes += (_SINGULAR,)


def _is_singular(covariance: Array) -> bool:
    """Whether risky assets can be combined into one with next to no variance."""
    variances = covariance.diagonal()
    risky = variances > 1e-20 * variances.max()
    scale = np.sqrt(variances[risky])
    correlation = covariance[np.ix_(risky, risky)] / np.outer(scale, scale)
    try:
        np.linalg.cholesky(correlation - 1e-7 * np.eye(len(scale)))
    except np.linalg.LinAlgError:
        return True
    return False
