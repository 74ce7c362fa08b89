"""Extreme-value margins joined by a copula."""

from collections.abc import Callable
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np

from estimators import Array, FitError, Parameters, Refusal, Window, tail_count
from estimators.covariance import (
    check_choice,
    choose_dof,
    demean,
    pack,
    require_rows,
    standardize,
    unpack,
)
from scenarios._base import ScenarioGenerator, ScenarioStream, recenter, total_loss
from scenarios._draws import check_draws, spherical, square_root

_MIN_DAYS = 10
# With fewer points a fitted shape is mostly noise, which extrapolation would magnify.
_MIN_EXCESSES = 15
_SIDES = (("lower", -1.0), ("upper", 1.0))


class CopulaScenarios(ScenarioGenerator):
    """Each asset's own distribution, with fitted tails, joined by a Gaussian or t copula.

    A margin is empirical in its centre and generalised Pareto in each tail, so scenarios go
    beyond the worst day seen. The copula keeps the window's rank correlations. Days are taken as
    identically distributed: the scenarios change only at a re-estimation, and with the mean. A
    tail that has under 15 points, cannot be fitted or has no finite mean stays empirical, with a
    note. VaR is reported on a second, independent set of draws.

    Parameters
    ----------
    copula : {"t", "gaussian"}, default "t"
        Under the t copula extremes tend to come together; under the Gaussian they do not.
    dof : float, optional
        The t copula's degrees of freedom, above 2; fitted to pairs of assets if not given.
    tail : float, default 0.1
        The share of days in each tail, below 0.5.
    draws : int, default 50_000
        At least 100, and at most 25 million divided by the number of assets.
    seed : int, default 0

    Attributes
    ----------
    scenarios_ : ndarray, shape (draws, N)
        Simple returns, none below -100%.
    correlation_ : ndarray, shape (N, N)
        The copula's correlation.
    dof_ : float or None
    xi_ : ndarray, shape (N, 2)
        The index of each lower and upper tail; NaN where none was fitted.
    """

    def __init__(
        self,
        copula: str = "t",
        dof: float | None = None,
        tail: float = 0.1,
        draws: int = 50_000,
        seed: int = 0,
    ) -> None:
        self.copula = copula
        self.dof = dof
        self.tail = tail
        self.draws = draws
        self.seed = seed

    def _estimate(self, window: Window, previous: Parameters | None) -> Parameters:
        n = len(window.assets)
        check_draws(self.draws, self.seed, n)
        check_choice("copula", self.copula, ("t", "gaussian"))
        student = self.copula == "t"
        if not student and self.dof is not None:
            raise Refusal("dof applies only to the t copula: drop it, or set copula='t'.")
        if not isinstance(self.tail, Real) or not 0 < self.tail < 0.5:
            raise Refusal(f"tail must lie between 0 and 0.5, such as 0.1; got {self.tail!r}.")
        require_rows(window.returns, _MIN_DAYS, "A copula")
        from scenarios._dependence import fit_copula_dof, fit_correlation

        residuals = demean(window.returns)[1]
        columns = standardize(residuals)[0]
        risky = window.returns[:, columns]
        among = fit_correlation(risky, student)
        dof, notes = choose_dof(student, self.dof, lambda: fit_copula_dof(risky, among))
        correlation = np.eye(n)
        correlation[np.ix_(columns, columns)] = among
        tails, tail_notes = _fit_tails(residuals, window.assets, self.tail)
        return Parameters(np.append(tails, pack(correlation)), dof, notes + tail_notes)

    def _start(self, window: Window, parameters: Parameters) -> ScenarioStream:
        tails, correlation = _split(parameters, len(window.assets))
        ordered = np.sort(demean(window.returns)[1], axis=0).T
        margins = [
            _quantiles(column, fitted, self.tail, self.draws)
            for column, fitted in zip(ordered, tails, strict=True)
        ]
        draw = partial(spherical, self.draws, window.assets, parameters.dof, self.seed)
        return _CopulaStream(margins, square_root(correlation), draw, total_loss(window))

    def _describe(self, window: Window, parameters: Parameters) -> dict[str, Any]:
        tails, correlation = _split(parameters, len(window.assets))
        xi = np.where(tails[..., 1] > 0, tails[..., 0], np.nan)
        return {"correlation_": correlation, "dof_": parameters.dof, "xi_": xi}


class _CopulaStream(ScenarioStream):
    """Deals each margin's quantiles out in the order of correlated draws.

    The margins are then exact, and the draws supply only the ranks, which is all a copula is.
    """

    floor: float

    def __init__(
        self, margins: list[Array], root: Array, draw: Callable[..., Array], floor: float
    ) -> None:
        self._margins, self._root, self._draw, self.floor = margins, root, draw, floor

    def _simulate(self, fresh: bool) -> Array:
        shocks = self._draw(fresh=fresh) @ self._root
        for column, margin in zip(shocks.T, self._margins, strict=True):
            column[np.argsort(column)] = margin
        return shocks

    @cached_property
    def _shocks(self) -> Array:
        return self._simulate(fresh=False)

    @cached_property
    def _fresh_shocks(self) -> Array:
        return self._simulate(fresh=True)

    def advance(self, window: Window) -> None:
        """One more day says next to nothing new of an unconditional distribution."""

    def scenarios(self, mean: Array) -> Array:
        return recenter(self._shocks.copy(), mean, self.floor)

    def fresh(self, mean: Array) -> Array:
        return recenter(self._fresh_shocks.copy(), mean, self.floor)


def _split(parameters: Parameters, n: int) -> tuple[Array, Array]:
    """The tails (N, 2, 2), by asset, side, and shape or scale; and the correlation (N, N)."""
    tails, triangle = np.split(parameters.values, [4 * n])
    return tails.reshape(n, 2, 2), unpack(triangle, n)


def _fit_tails(
    residuals: Array, assets: tuple[str, ...], tail: float
) -> tuple[Array, tuple[str, ...]]:
    """Each tail's shape and scale, (N, 2, 2); a scale of zero marks one left empirical."""
    from estimators.tails import fit_gpd

    tails = np.zeros((len(assets), 2, 2))
    count = tail_count(len(residuals), tail)
    if count < _MIN_EXCESSES:
        return tails, (
            f"The tails hold fewer than {_MIN_EXCESSES} days and were left empirical, so no "
            "scenario is beyond the days seen. Use a longer window or a larger tail.",
        )
    notes = []
    for i in np.flatnonzero(residuals.any(axis=0)):
        for j, (side, sign) in enumerate(_SIDES):
            extremes = np.sort(sign * residuals[:, i])[-count - 1 :]
            try:
                tails[i, j] = fit_gpd(extremes[1:] - extremes[0])
            except FitError:
                notes.append(
                    f"The {side} tail of {assets[i]} has too many ties or no finite mean, and was "
                    "left empirical."
                )
            if tails[i, j, 0] >= 0.5:
                notes.append(
                    f"The fitted {side} tail of {assets[i]} has no finite variance, so its most "
                    "extreme scenarios lie far beyond the days seen."
                )
    return tails, tuple(notes)


def _quantiles(ordered: Array, tails: Array, tail: float, draws: int) -> Array:
    """``draws`` evenly spaced quantiles, less their mean, of one asset's sorted residuals."""
    from scipy.special import exprel

    days = len(ordered)
    levels = (np.arange(draws) + 0.5) / draws
    quantiles = np.interp(levels, (np.arange(days) + 0.5) / days, ordered)
    count = tail_count(days, tail)
    # A tail begins at its threshold's own plotting position, so the margin has no jump there.
    mass = (count + 0.5) / days
    depth = np.log(mass / levels[levels < mass])
    for (_, sign), (xi, beta) in zip(_SIDES, tails, strict=True):
        if beta > 0:
            inward = 1 if sign < 0 else -1
            excess = beta * depth * exprel(xi * depth)
            quantiles[::inward][: len(depth)] = ordered[::inward][count] + sign * excess
    return quantiles - quantiles.mean()
