"""The VaR of a reference portfolio, which a fund's own may be at most twice."""

from collections.abc import Sequence
from dataclasses import replace

from estimators._base import Array, FitError
from portopt.engine._forecaster import Forecaster
from portopt.engine._panel import Panel
from portopt.risk._forecast import ScenarioForecast, measure
from portopt.risk._model import RiskModel
from portopt.risk._rules import Empirical


class Reference:
    """Runs the model on the reference's own assets, so that it never sways the fund's choice."""

    def __init__(self, panel: Panel, model: RiskModel, weights: Array, from_mean: bool) -> None:
        self._forecaster = Forecaster(panel, model, strict=False)
        self._held, self._weights, self._from_mean = weights > 0, weights[weights > 0], from_mean

    def var(self, row: int, confidences: Sequence[float]) -> tuple[list[float], tuple[str, ...]]:
        """Return its VaR on ``row`` at each confidence, and notes."""
        forecast = self._forecaster.forecast(row, self._held)
        notes = [self._forecaster.failure, *self._forecaster.universe.stale(row)]
        try:
            risks = [measure(forecast, self._weights, x, self._from_mean) for x in confidences]
        except FitError:
            assert isinstance(forecast, ScenarioForecast)
            notes.append("The tail has no fit, so the sample quantile stands in.")
            forecast = replace(forecast, rule=Empirical())
            risks = [measure(forecast, self._weights, x, self._from_mean) for x in confidences]
        return [risk[0] for risk in risks], tuple(f"Reference: {note}" for note in notes if note)
