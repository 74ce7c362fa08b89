"""Historical simulation."""

from estimators import Array, Parameters, Window
from scenarios._base import ScenarioGenerator, ScenarioStream


class HistoricalScenarios(ScenarioGenerator):
    """Each day of the window is one scenario for tomorrow.

    No distribution is assumed, but nothing worse than the window's worst day can happen, and
    calm and turbulent days count alike.

    Attributes
    ----------
    scenarios_ : ndarray, shape (T, N)
        The returns themselves.
    """

    def _estimate(self, window: Window, previous: Parameters | None) -> Parameters:
        return Parameters()

    def _start(self, window: Window, parameters: Parameters) -> ScenarioStream:
        return _HistoricalStream(window)


class _HistoricalStream(ScenarioStream):
    def __init__(self, window: Window) -> None:
        self._returns = window.returns

    def advance(self, window: Window) -> None:
        self._returns = window.returns

    def scenarios(self, mean: Array) -> Array:
        return self._returns
