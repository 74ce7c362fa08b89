"""Forecasts from realised covariances."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from estimators._base import Array, FitError, Parameters, Refusal, Window
from estimators.covariance._base import (
    CovarianceEstimator,
    CovarianceFilter,
    check_choice,
    check_decay,
)
from estimators.covariance._dense import outer
from estimators.covariance._labels import finite_array
from estimators.covariance._moments import smooth
from estimators.covariance._sample import (
    RECENT_ROWS,
    demean,
    independent,
    moving,
    standardize,
    to_correlation,
)
from estimators.covariance._student import (
    MARGINAL_NOTE,
    NO_RISK,
    REDUCED_NOTE,
    DofFit,
    choose_dof,
    fit_dof,
)

_WEEK, _MONTH = 5, 22
# Either forecast is a weighted sum of this many past days; ARMA's weights have died out by then.
_LAGS = 250
_MAX_THETA, _MAX_PERSISTENCE = 0.95, 0.999
_MIN_DAYS = 30
# Ten times the usual volatility: beyond most real shocks, far short of an unadjusted split.
_CAP = 100.0
# An asset's row of parameters: these two, then three coefficients.
_MEAN_LOG, _SMEARING = 0, 1


class RealizedCovariance(CovarianceEstimator):
    """Forecasts each log realised variance from its past, and smooths realised correlations.

    The exponential of a log forecast is a median, so it is raised to a mean by the average
    exponential of the residuals (Duan's smearing). A day without variance is taken as missing.
    A variance above 100 times the median of the month up to it is capped there, with a note.
    Bars much shorter than the time between trades bias realised correlations towards zero.

    Parameters
    ----------
    forecast : {"har", "arma"}, default "har"
        A regression on the last day's, week's and month's averages, or ARMA(1,1).
    decay : float, default 0.94
        Daily decay of the weights on past realised correlations.

    Attributes
    ----------
    covariance_ : ndarray, shape (N, N)
        Daily covariance, in the square of the returns' unit.
    coef_ : ndarray, shape (N, 3) or (N, 2)
        HAR's daily, weekly and monthly weights; or phi and theta in
        y(t) = phi y(t-1) + e(t) - theta e(t-1).
    smearing_ : ndarray, shape (N,)
        The factor from the median forecast to the mean.
    """

    def __init__(self, forecast: str = "har", decay: float = 0.94) -> None:
        self.forecast = forecast
        self.decay = decay

    def fit(
        self,
        X: Any,
        y: None = None,
        *,
        distribution: str = "normal",
        dof: float | None = None,
        realized: Any = None,
    ) -> Self:
        """Fit the model and forecast the day after the last row.

        Parameters
        ----------
        X : DataFrame or ndarray of shape (T, N), or an object with ``returns`` and ``realized``
            Daily returns, oldest first.
        y, distribution, dof
            As for every covariance estimator.
        realized : ndarray, shape (T, N, N), optional
            Each day's realised covariance, overnight move included, in the order of the columns.
        """
        if not isinstance(X, Window) and not hasattr(X, "iloc") and hasattr(X, "realized"):
            X, realized = X.returns, X.realized if realized is None else realized
        window = Window.of(X)
        if realized is not None:
            matrices = finite_array(realized, "The realised covariance")
            if matrices.ndim == 1:
                matrices = matrices[:, None, None]
            window = replace(window, realized=matrices)
        return super().fit(window, distribution=distribution, dof=dof)

    def _estimate(
        self, window: Window, previous: Parameters | None, student: bool, dof: float | None
    ) -> Parameters:
        check_choice("forecast", self.forecast, ("har", "arma"))
        decay = check_decay(self.decay)
        realized, returns = _realized(window)[-RECENT_ROWS:], window.returns[-RECENT_ROWS:]
        logs, capped = _log_variances(realized)
        table = np.zeros((len(window.assets), 5))
        forecasts = np.zeros(logs.shape)
        risky = moving(returns)
        for i in np.flatnonzero(risky):
            if np.isfinite(logs[:, i]).sum() < _MIN_DAYS:
                raise FitError(
                    f"{window.assets[i]} has intraday moves on fewer than {_MIN_DAYS} days, too "
                    "few to forecast its realised variance. Use a longer window or drop it."
                )
            table[i], forecasts[:, i] = _fit_asset(logs[:, i], self.forecast)
        dof, notes = choose_dof(student, dof, lambda: _fit_dof(returns, realized, forecasts, decay))
        if np.isnan(logs[:, risky]).any():
            notes += ("Days without any realised variance were treated as missing.",)
        notes += tuple(
            f"A realised variance of {window.assets[i]} above {_CAP:g} times its recent median was "
            "capped. Check its prices for an unadjusted split."
            for i in np.flatnonzero(capped & risky)
        )
        return Parameters(table.ravel(), dof, notes)

    def _start(self, window: Window, parameters: Parameters) -> CovarianceFilter:
        table = parameters.values.reshape(len(window.assets), -1)
        return _RealizedFilter(window, table, self.forecast, check_decay(self.decay))

    def _describe(self, window: Window, parameters: Parameters) -> dict[str, Any]:
        table = parameters.values.reshape(len(window.assets), -1)
        coefficients = table[:, 2:] if self.forecast == "har" else table[:, 2:4]
        return {"coef_": coefficients, "smearing_": table[:, _SMEARING]}


class _RealizedFilter(CovarianceFilter):
    """Reads a fixed number of recent days afresh, so a day's cost does not grow."""

    def __init__(self, window: Window, table: Array, forecast: str, decay: float) -> None:
        self._table, self._decay = table, decay
        self._weights = np.array([_WEIGHTS[forecast](row[2:]) for row in table]).T
        self.advance(window)

    @property
    def covariance(self) -> Array:
        return self._covariance.copy()

    def advance(self, window: Window) -> None:
        realized = _realized(window)[-(_LAGS + _MONTH) :]
        mean, smearing = self._table[:, _MEAN_LOG], self._table[:, _SMEARING]
        logs = _log_variances(realized)[0]
        lagged = _fill(logs - mean)[::-1][:_LAGS]
        variance = smearing * np.exp(mean + (self._weights[: len(lagged)] * lagged).sum(axis=0))
        weights = self._decay ** np.arange(len(realized) - 1.0, -1.0, -1.0)
        # A column that was constant at the fit has no model, only its recent variance.
        woken = (smearing == 0) & moving(window.returns[-len(realized) :])
        variance[woken] = weights @ realized[:, woken, woken] / weights.sum()
        correlation = to_correlation(np.tensordot(weights, to_correlation(realized), 1))
        np.fill_diagonal(correlation, 1.0)
        self._covariance = (correlation + correlation.T) / 2 * outer(np.sqrt(variance))


def _realized(window: Window) -> Array:
    if window.realized is None:
        raise Refusal(
            "A realised covariance needs intraday bars, and these are daily returns. Give files "
            "of intraday bars, or choose another model."
        )
    days, n = window.returns.shape
    if window.realized.shape != (days, n, n):
        raise Refusal(
            f"The realised covariances must have shape {(days, n, n)}, a matrix for each row of "
            f"returns; got {window.realized.shape}."
        )
    return window.realized


def _log_variances(realized: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Capped log variances (T, N), NaN where there is none, and which assets met the cap."""
    variances = np.diagonal(realized, axis1=1, axis2=2)
    logs = np.log(np.where(variances > 0, variances, np.nan))
    padded = np.concatenate([np.full((_MONTH - 1, logs.shape[1]), np.nan), logs])
    # Sorting puts the gaps last. It is many times faster than nanmedian, and runs every day.
    months = np.sort(sliding_window_view(padded, _MONTH, axis=0), axis=-1)
    middle = np.maximum(np.isfinite(months).sum(axis=-1, keepdims=True) - 1, 0) // 2
    cap = np.take_along_axis(months, middle, axis=-1)[..., 0] + np.log(_CAP)
    return np.minimum(logs, cap), (logs > cap).any(axis=0)


def _fill(values: Array) -> Array:
    """Carry the last value of each column over its gaps; zero before the first."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.nan_to_num(np.take_along_axis(values, np.maximum.accumulate(rows), axis=0))


def _har_weights(coefficients: Array) -> Array:
    weights = np.zeros(_LAGS)
    for span, coefficient in zip((1, _WEEK, _MONTH), coefficients, strict=True):
        weights[:span] += coefficient / span
    return weights


def _arma_weights(coefficients: Array) -> Array:
    phi, theta = coefficients[:2]
    return (phi - theta) * theta ** np.arange(_LAGS)


_WEIGHTS: dict[str, Callable[[Array], Array]] = {"har": _har_weights, "arma": _arma_weights}


def _fit_asset(logs: Array, forecast: str) -> tuple[Array, Array]:
    """One asset's parameters by least squares, and each day's variance forecast (T,)."""
    from scipy.optimize import least_squares, nnls

    seen = np.isfinite(logs)
    mean = logs[seen].mean()
    y = _fill((logs - mean)[:, None])[:, 0]

    def predict(coefficients: Array) -> Array:
        return np.append(0.0, np.convolve(y, _WEIGHTS[forecast](coefficients))[: len(y) - 1])

    if forecast == "har":
        averages = np.column_stack([predict(unit) for unit in np.eye(3)])
        coefficients = nnls(averages[seen], y[seen])[0]
        coefficients /= max(1.0, coefficients.sum() / _MAX_PERSISTENCE)
    else:
        result = least_squares(
            lambda x: (y - predict(x))[seen],
            [0.95, 0.6],
            bounds=(0, [_MAX_PERSISTENCE, _MAX_THETA]),
        )
        if not result.success:
            raise FitError("ARMA did not converge on the realised variances. Use forecast=har.")
        coefficients = np.append(result.x, 0.0)
    predicted = predict(coefficients)
    smearing = np.exp(y - predicted)[seen].mean()
    return np.array([mean, smearing, *coefficients]), smearing * np.exp(mean + predicted)


def _fit_dof(returns: Array, realized: Array, variances: Array, decay: float) -> DofFit:
    """Fit to each day's returns under the covariance forecast from the days before."""
    residuals = demean(returns)[1]
    columns, _, unit = standardize(residuals)
    if not len(columns):
        return NO_RISK
    columns = columns[independent(unit.T @ unit / len(unit))]
    n = len(columns)
    z = residuals[:, columns] / np.sqrt(variances[:, columns])
    priced = realized[:, columns, columns] > 0
    complete = priced.all(axis=1)
    if complete.sum() < max(_MIN_DAYS, 5 * n) or 2 * n > (1 + decay) / (1 - decay):
        return fit_dof(z[priced] ** 2, 1, (MARGINAL_NOTE,))
    daily = to_correlation(realized[:, columns[:, None], columns]).reshape(len(z), -1)
    smoothed = smooth(daily, decay, daily.mean(axis=0)).reshape(-1, n, n)
    correlations = to_correlation(smoothed[complete]) + 1e-10 * np.eye(n)
    solved = np.linalg.solve(correlations, z[complete, :, None])[..., 0]
    notes = (REDUCED_NOTE,) if n < returns.shape[1] else ()
    return fit_dof((solved * z[complete]).sum(axis=1), n, notes)
