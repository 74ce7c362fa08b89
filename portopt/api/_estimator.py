"""The scikit-learn estimator."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from estimators import Array
from portopt._errors import InputError
from portopt._vocabulary import ObjectiveName, Origin
from portopt.api._next_day import next_day
from portopt.data import MarketData, as_pandas, read_market, read_risk_free
from portopt.inputs import MIN_ROWS
from portopt.risk import Empirical
from portopt.strategy import DEFAULT_MODEL, OPTIONS, Request, Strategy, model_label
from portopt.study import Reader, study_of


class VaROptimizer(BaseEstimator):
    """Choose portfolio weights by VaR, as a scikit-learn estimator.

    The parameters are those of `allocate`, except that ``calibrate`` is off by default and a
    mandate's ``run`` table is not used. Give ``model`` as an object to search over its settings,
    as in ``model__covariance__decay``.

    ``X`` has shape (days, assets). A DataFrame is read as `read_returns` reads it, and matched by
    column name. An array is taken as simple returns, in fractions.

    Attributes
    ----------
    weights_ : Series or ndarray, shape (assets,)
        A Series if ``X`` had column names.
    allocation_ : Allocation
        The weights with their risk figures, status and notes.
    """

    def __init__(
        self,
        model: Any = DEFAULT_MODEL,
        *,
        confidence: float | str = 0.99,
        objective: str = "max-ratio",
        min_return: float | str | None = None,
        max_var: float | str | None = None,
        var_from: str = "zero",
        risk_free: Any = None,
        expected_returns: Any = None,
        window: int | None = None,
        min_history: int = 500,
        mandate: Any = None,
        holdings: Any = None,
        exact: float | None = None,
        calibrate: bool = False,
        seed: int = 0,
        input: str | None = None,
        percent: bool | None = None,
        max_calibrated_var: float | str | None = None,
        views: Any = None,
        benchmark: Any = None,
        periods_per_year: int | None = None,
        factors: Any = None,
    ) -> None:
        self.model = model
        self.confidence = confidence
        self.objective = objective
        self.min_return = min_return
        self.max_var = max_var
        self.var_from = var_from
        self.risk_free = risk_free
        self.expected_returns = expected_returns
        self.window = window
        self.min_history = min_history
        self.mandate = mandate
        self.holdings = holdings
        self.exact = exact
        self.calibrate = calibrate
        self.seed = seed
        self.input = input
        self.percent = percent
        self.max_calibrated_var = max_calibrated_var
        self.views = views
        self.benchmark = benchmark
        self.periods_per_year = periods_per_year
        self.factors = factors

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the portfolio for the day after ``X`` ends."""
        settings = self.get_params(deep=False)
        strategy = Strategy(**{name: x for name, x in settings.items() if name in OPTIONS})
        strategy._check_whole()
        request = Request(holdings=self.holdings, periods_per_year=self.periods_per_year)
        market = self._market(X := as_pandas(X), fitting=True)
        self._units = market._units
        study = study_of(Reader(market, request), request, model_label(self.model), strategy)
        self.allocation_ = next_day(study, 1, False)
        benchmark = study.plan.inputs.benchmark
        self._relative_to = benchmark.weights[-1] if benchmark and benchmark.is_origin else None
        weights = self.allocation_.weights
        self.weights_ = weights if hasattr(self, "feature_names_in_") else weights.to_numpy()
        return self

    def predict(self, X: Any) -> Any:
        """Return the portfolio's return on each day of ``X``, rebalanced daily to ``weights_``.

        A day without a price counts as no move. Prices give one row fewer than they have.
        """
        check_is_fitted(self)
        market = self._market(X := as_pandas(X), fitting=False)
        earned = self._earned(market)
        return pd.Series(earned, market.returns.index) if _labelled(X) else earned

    def score(self, X: Any, y: Any = None) -> float:
        """Return what the objective came to on ``X``; higher is better.

        That is minus the realised VaR for ``min-var``, minus the realised shortfall for
        ``min-cvar``, and otherwise the realised daily excess return over the realised VaR.
        With ``var_from="benchmark"``, these are of the active return.
        """
        check_is_fitted(self)
        market = self._market(as_pandas(X), fitting=False)
        earned, p = self._earned(market), 1 - self.allocation_.confidence
        hurdle = read_risk_free(self.risk_free, market).rates.mean()
        if self._relative_to is not None:
            if len(self._relative_to) != market.returns.shape[1]:
                raise InputError("score needs the benchmark among the columns of X. Add it there.")
            earned, hurdle = earned - np.nan_to_num(market.returns) @ self._relative_to, 0.0
        losses = earned.mean() - earned if self.var_from == Origin.MEAN else -earned
        if self.objective == ObjectiveName.MIN_CVAR:
            return -Empirical()._shortfall(losses, p)[0]
        var = Empirical()._var(losses, p)[0]
        if self.objective == ObjectiveName.MIN_VAR:
            return -var
        excess = earned.mean() - hurdle
        # A fold without a loss must still rank, and a negative VaR would turn its order round.
        return float(excess / max(var, 1e-8))

    def _earned(self, market: MarketData) -> Array:
        return np.nan_to_num(market.returns.to_numpy()) @ np.asarray(self.weights_)

    def _market(self, X: Any, fitting: bool) -> MarketData:
        if _labelled(X):
            names = None if fitting else getattr(self, "feature_names_in_", None)
            assets = None if names is None else list(names)
            # A few rows cannot show what they are, so they are read as those of the fit were.
            kind, percent = (None if fitting else self._units) or (self.input, self.percent)
            market = read_market(
                X,
                input=kind,
                percent=percent,
                assets=assets,
                periods_per_year=self.periods_per_year,
            )
            validate_data(self, market.returns, reset=fitting, skip_check_array=True)
            return market
        values = validate_data(
            self,
            X,
            reset=fitting,
            dtype=np.float64,
            ensure_all_finite="allow-nan",
            ensure_min_samples=MIN_ROWS if fitting else 1,
        )
        if self.input not in (None, "returns") or self.percent:
            raise InputError("An array must hold simple returns. Give prices as a DataFrame.")
        if np.nanmedian(np.abs(values)) > 0.2:
            warnings.warn(
                "The array is taken as simple returns in fractions, but it looks like prices or "
                "percentages. Convert it, or pass a DataFrame.",
                stacklevel=3,
            )
        names = getattr(X, "columns", range(values.shape[1]))
        return MarketData(pd.DataFrame(values, columns=list(map(str, names))))


def _labelled(X: Any) -> bool:
    """Whether ``X`` has dates or asset names, and so is more than an array."""
    if not isinstance(X, pd.DataFrame):
        return False
    return isinstance(X.index, pd.DatetimeIndex) or all(isinstance(name, str) for name in X.columns)
