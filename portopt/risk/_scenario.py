"""Risk models made of a scenario generator and a rule for reading its tail."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from estimators import Parameters, Window
from estimators.tails import TailEstimator
from portopt._errors import InputError, suggest
from portopt.risk._forecast import ScenarioForecast
from portopt.risk._model import RiskModel, Tracker
from portopt.risk._rules import QUANTILES, Empirical, TailRule
from scenarios import HistoricalScenarios, as_generator


class ScenarioModel(RiskModel):
    """VaR read from scenarios: their own quantile, or a tail fitted to the portfolio's losses.

    Parameters
    ----------
    scenarios : generator, DataFrame or callable, optional
        One of portopt's generators, an object whose ``fit(X)`` sets ``scenarios_``, a matrix of
        simple one-day returns labelled by asset, or a function from past returns to one.
        Default: ``HistoricalScenarios``.
    tail : HillTail, GPDTail or GEVTail, optional
        Fit this tail to each portfolio's losses, and optimise the VaR that it gives.
    quantile : {"order", "midpoint", "interpolated"}
        Without a fitted tail, how the sample quantile is read. The last two serve to measure
        given weights only.
    bandwidth : float or "auto", optional
        Optimise the quantile after smoothing by this many standard deviations of the portfolio.
        "auto" is 0.6 (T / 1000) ** -0.2 for T scenarios. VaR is reported unsmoothed.
    mean : str, estimator, mapping or callable
        Expected returns, as fractions a day. The names are "sample", "ewma", "shrunk", "prior",
        "arma" and "equilibrium", which needs a benchmark's weights.
    refit : int
        Days between estimations in a walk-forward.
    """

    _rough = False

    def __init__(
        self,
        scenarios: Any = None,
        *,
        tail: TailEstimator | None = None,
        quantile: str = "order",
        bandwidth: float | str | None = None,
        mean: Any = "sample",
        refit: int = 50,
    ) -> None:
        self.scenarios = scenarios
        self.tail = tail
        self.quantile = quantile
        self.bandwidth = bandwidth
        self.mean = mean
        self.refit = refit

    def _check(self) -> None:
        super()._check()
        if self.quantile not in QUANTILES:
            raise InputError(
                f"Unknown quantile {self.quantile!r}. {suggest(self.quantile, QUANTILES)}"
            )
        width = self.bandwidth
        if width not in (None, "auto") and (isinstance(width, str) or not 0 < (width or 0) <= 10):
            raise InputError(f"bandwidth is 'auto' or a number in (0, 10]; got {width!r}.")
        if self.tail is not None and not isinstance(self.tail, TailEstimator):
            raise InputError(f"tail is a HillTail, GPDTail or GEVTail; got {self.tail!r}.")
        if self.tail is not None and (width is not None or self.quantile != "order"):
            raise InputError("A fitted tail takes neither bandwidth nor quantile. Drop one.")

    def _generator(self) -> Any:
        return HistoricalScenarios() if self.scenarios is None else as_generator(self.scenarios)

    def _learns_k(self) -> bool:
        return getattr(self.tail, "k", None) in ("plateau", "bootstrap")

    def _estimate(self, window: Window, previous: Parameters | None) -> Parameters:
        generator = self._generator()
        if self.tail is None or not self._learns_k():
            return generator._estimate(window, previous)
        # k is chosen once, on the equal-weighted portfolio, so that VaR stays continuous in the
        # weights. It travels as the last of the parameters.
        parameters = generator._estimate(window, previous and _without_k(previous))
        scenarios = generator._start(window, parameters).scenarios(window.returns.mean(axis=0))
        tail, notes = self.tail._resolve(-scenarios.mean(axis=1))
        values = np.append(parameters.values, tail.get_params()["k"])
        return Parameters(values, parameters.dof, parameters.notes + notes)

    def _start(self, window: Window, parameters: Parameters) -> Tracker:
        rule: TailRule = self.tail or Empirical(self.quantile)
        if self.tail is not None and self._learns_k():
            rule = copy(self.tail).set_params(k=int(parameters.values[-1]))
            parameters = _without_k(parameters)
        return _ScenarioTracker(self, window, parameters, rule)


def _without_k(parameters: Parameters) -> Parameters:
    return replace(parameters, values=parameters.values[:-1])


class _ScenarioTracker(Tracker):
    def __init__(
        self, model: ScenarioModel, window: Window, parameters: Parameters, rule: TailRule
    ) -> None:
        self._stream = model._generator()._start(window, parameters)
        self._mean_of = model._mean_estimator()._start()
        self._mean = self._mean_of(window)
        self._rule = rule
        self._bandwidth, self._rough = model.bandwidth, model._rough

    def advance(self, window: Window) -> None:
        self._stream.advance(window)
        self._mean = self._mean_of(window)

    def forecast(self) -> ScenarioForecast:
        scenarios = self._stream.scenarios(self._mean)
        width = self._bandwidth
        if isinstance(width, str):
            width = 0.6 * (len(scenarios) / 1000) ** -0.2
        fresh, floor = self._stream.fresh(self._mean), self._stream.floor
        return ScenarioForecast(self._mean, scenarios, self._rule, fresh, width, floor, self._rough)
