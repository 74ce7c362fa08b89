"""Filtered historical simulation."""

import numpy as np

from estimators import Array, Parameters, Window
from estimators.covariance import (
    COLUMNS,
    HALF_LIFE,
    MARGINS,
    RobustVolatility,
    VolatilityFilter,
    check_choice,
    check_decay,
    check_half_life,
    ewma_margins,
    require_rows,
    stale_notes,
)
from scenarios._base import ScenarioGenerator, ScenarioStream, recenter, total_loss


class FilteredScenarios(ScenarioGenerator):
    """Each past day's returns, rescaled from the volatility of their time to tomorrow's.

    Rows stay whole, so the dependence between assets is the window's. A day is standardised by
    the volatility forecast from the days before it, starting from the window's variance. From the
    fifth equal return in a row a price counts as stale and its volatility is held, so that the
    next real move does not become an enormous residual.

    Parameters
    ----------
    volatility : {"ewma", "robust", "garch", "gjr", "egarch"}, default "ewma"
        "robust" takes those of ``RobustCovariance``. The last three are fitted to each asset by
        normal quasi-likelihood.
    decay : float, default 0.94
        For "ewma".
    half_life : float, default 30
        For "robust".

    Attributes
    ----------
    scenarios_ : ndarray, shape (T, N)
        Simple returns, none below -100%.
    """

    def __init__(
        self, volatility: str = "ewma", decay: float = 0.94, half_life: float = HALF_LIFE
    ) -> None:
        self.volatility = volatility
        self.decay = decay
        self.half_life = half_life

    def _estimate(self, window: Window, previous: Parameters | None) -> Parameters:
        check_choice("volatility", self.volatility, ("ewma", "robust", *MARGINS))
        check_half_life(self.half_life)
        decay = check_decay(self.decay)
        require_rows(window.returns, 2, "Filtering")
        if self.volatility not in MARGINS:
            table = ewma_margins(window.returns, decay)
            return Parameters(table.ravel(), notes=stale_notes(window.returns))

        from estimators.covariance.garch import fit_margins

        last = None if previous is None else previous.values.reshape(-1, COLUMNS)
        margins = fit_margins(window, self.volatility, last, student=False, dof=None)
        return Parameters(margins.table.ravel(), notes=margins.notes)

    def _start(self, window: Window, parameters: Parameters) -> ScenarioStream:
        table = parameters.values.reshape(-1, COLUMNS)
        if self.volatility == "robust":
            return _FilteredStream(window, RobustVolatility(table, self.half_life))
        return _FilteredStream(window, VolatilityFilter(table))


class _FilteredStream(ScenarioStream):
    floor: float

    def __init__(self, window: Window, volatility: VolatilityFilter | RobustVolatility) -> None:
        self._volatility = volatility
        self._residuals = self._volatility.run(window.returns)[0]
        self.floor = total_loss(window)

    def advance(self, window: Window) -> None:
        latest = self._volatility.step(window.returns)
        self._residuals = np.vstack([self._residuals, latest])[-len(window.returns) :]

    def scenarios(self, mean: Array) -> Array:
        shocks = self._residuals - self._residuals.mean(axis=0)
        shocks *= np.sqrt(self._volatility.variance)
        return recenter(shocks, mean, self.floor)
