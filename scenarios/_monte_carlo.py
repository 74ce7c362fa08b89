"""Monte Carlo simulation from a covariance model."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from estimators import Array, Parameters, Window
from estimators.covariance import (
    CovarianceEstimator,
    CovarianceFilter,
    EqualCovariance,
    as_covariance,
    is_student,
)
from scenarios._base import ScenarioGenerator, ScenarioStream, recenter, total_loss
from scenarios._draws import check_draws, spherical, square_root


class MonteCarloScenarios(ScenarioGenerator):
    """Normal or Student t draws with the covariance that a model forecasts.

    The draws are scrambled Sobol points and the same every day, so that sampling noise causes no
    trades. VaR is reported on a second, independent set, which an optimiser has not seen.

    Parameters
    ----------
    covariance : CovarianceEstimator or any source of ``ExternalCovariance``, optional
        By default the sample covariance.
    distribution : {"normal", "t"}, default "normal"
    dof : float, optional
        Student t degrees of freedom, above 2; fitted if not given.
    draws : int, default 50_000
        At least 100, and at most 25 million divided by the number of assets.
    seed : int, default 0

    Attributes
    ----------
    scenarios_ : ndarray, shape (draws, N)
        Simple returns, none below -100%.
    dof_ : float or None
    """

    def __init__(
        self,
        covariance: Any = None,
        distribution: str = "normal",
        dof: float | None = None,
        draws: int = 50_000,
        seed: int = 0,
    ) -> None:
        self.covariance = covariance
        self.distribution = distribution
        self.dof = dof
        self.draws = draws
        self.seed = seed

    def _estimate(self, window: Window, previous: Parameters | None) -> Parameters:
        check_draws(self.draws, self.seed, len(window.assets))
        student = is_student(self.distribution, self.dof)
        return self._model()._estimate(window, previous, student, self.dof)

    def _start(self, window: Window, parameters: Parameters) -> "MonteCarloStream":
        draw = partial(spherical, self.draws, window.assets, parameters.dof, self.seed)
        return MonteCarloStream(self._model()._start(window, parameters), draw, total_loss(window))

    def _describe(self, window: Window, parameters: Parameters) -> dict[str, Any]:
        return {"dof_": parameters.dof}

    def _model(self) -> CovarianceEstimator:
        return EqualCovariance() if self.covariance is None else as_covariance(self.covariance)


class MonteCarloStream(ScenarioStream):
    """Fixed draws, turned each day to that day's covariance."""

    floor: float

    def __init__(self, state: CovarianceFilter, draw: Callable[..., Array], floor: float) -> None:
        self._state, self._draw, self.floor = state, draw, floor

    @cached_property
    def _root(self) -> Array:
        return square_root(self._state.covariance)

    @cached_property
    def _shocks(self) -> Array:
        return self._draw(fresh=False)

    @cached_property
    def _fresh_shocks(self) -> Array:
        return self._draw(fresh=True)

    def advance(self, window: Window) -> None:
        self._state.advance(window)
        vars(self).pop("_root", None)

    def scenarios(self, mean: Array) -> Array:
        return recenter(self._shocks @ self._root, mean, self.floor)

    def fresh(self, mean: Array) -> Array:
        return recenter(self._fresh_shocks @ self._root, mean, self.floor)
