"""Scenarios that the user supplies."""

from typing import Any

from estimators import Array, Parameters, Refusal, Window
from estimators.covariance import evaluate, finite_array, is_fixed, positions
from scenarios._base import ScenarioGenerator, ScenarioStream, total_loss


class ExternalScenarios(ScenarioGenerator):
    """The user's own scenarios, used as they are: they are not centred or rescaled.

    Parameters
    ----------
    source : DataFrame, ndarray, callable or estimator
        One fixed matrix; a function from each day's window to a matrix; or an object with
        ``fit`` and ``scenarios_``, cloned and fitted to each day's window. Windows are passed as
        DataFrames of shape (T, N). A matrix holds equally likely one-day simple returns, a row
        for each scenario: a DataFrame is matched by asset name and may cover more assets, and
        an array has shape (S, N).

    Attributes
    ----------
    scenarios_ : ndarray, shape (S, N)
    """

    def __init__(self, source: Any) -> None:
        self.source = source

    def _estimate(self, window: Window, previous: Parameters | None) -> Parameters:
        return Parameters()

    def _start(self, window: Window, parameters: Parameters) -> ScenarioStream:
        return _ExternalStream(self.source, window)


def as_generator(source: Any) -> ScenarioGenerator:
    """Return one of our generators unchanged, and wrap anything else."""
    return source if isinstance(source, ScenarioGenerator) else ExternalScenarios(source)


class _ExternalStream(ScenarioStream):
    def __init__(self, source: Any, window: Window) -> None:
        self._source = source
        self._matrix = _matrix(source, window)

    def advance(self, window: Window) -> None:
        if not is_fixed(self._source):
            self._matrix = _matrix(self._source, window)

    def scenarios(self, mean: Array) -> Array:
        return self._matrix


def _matrix(source: Any, window: Window) -> Array:
    table = evaluate(source, window, "scenarios_")
    what, n = "The scenario matrix", len(window.assets)
    if hasattr(table, "columns"):
        table = table.iloc[:, positions(table.columns, window.assets, what)]
    matrix = finite_array(table, what)
    if matrix.ndim == 1 and n == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or matrix.shape[1] != n or len(matrix) < 2:
        raise Refusal(
            f"{what} needs at least 2 rows and a column for each of {n} assets; got {matrix.shape}."
        )
    if matrix.min() < total_loss(window):
        raise Refusal(
            f"{what} holds a return of {matrix.min():g}, a loss of more than everything. "
            "Give simple returns as fractions, not percent."
        )
    return matrix
