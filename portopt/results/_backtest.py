"""The out-of-sample record of one or more models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from portopt.results._base import Context, Result, worst_days
from portopt.results._evaluation import Evaluation
from portopt.results._frontiers import Frontiers


class _OnFirstUse:
    """A field that may be given as a function, which is called when the value is first wanted."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Any, owner: type) -> pd.DataFrame:
        if result is None:  # tells the dataclass that there is no default
            raise AttributeError(self._name)
        if callable(value := vars(result)[self._name]):
            vars(result)[self._name] = value = value()
        return value

    def __set__(self, result: Any, value: pd.DataFrame | Callable[[], pd.DataFrame]) -> None:
        vars(result)[self._name] = value


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Backtest(Result):
    """A walk-forward of each strategy and confidence. Statistics are worked out when first used.

    Attributes
    ----------
    daily : DataFrame
        A row for each ``date`` forecast, ``model`` and ``confidence``: ``return`` (before costs),
        ``var``, ``calibrated_var``, ``expected_shortfall``, ``exception`` (0 or 1), ``capital``,
        ``turnover``, ``status``, ``calibrated_exception``, ``calibrated_capital``, ``zone``,
        ``calibrated_zone``, ``cost``, ``net_return``, a ``note`` on a day that was held or fell
        back, ``calibrated_expected_shortfall``, the number of ``breaches``, the ``cap`` on VaR and
        ``cap_exceeded``, the ``outcome`` and ``calibrated_outcome`` that each VaR is judged
        against, ``benchmark_return`` and ``expected_return``. Then come the kinds of `costs`, the
        largest trade's ``volume_share`` and the fund's ``value``. With strategies, ``model`` holds
        the label.
    weights : DataFrame
        The same rows: ``date``, ``model``, ``confidence``, then a column for each asset.
    equal_weight : DataFrame
        ``date``, ``return``, ``turnover``, ``cost`` and ``net_return`` of the equal-weight
        portfolio, rebalanced as often as the others.
    contributions : DataFrame
        Each ``asset``'s ``weight`` and share of ``var`` and ``expected_shortfall`` on the last
        day, by ``model`` and ``confidence``.
    attribution : DataFrame
        Each ``asset``'s ``mean_weight`` and ``contribution`` to return, by ``model`` and
        ``confidence``. With the row "(costs)" they add up to the compounded net return.
    group_attribution : DataFrame
        The same for each ``group`` of the mandate. The rows of each ``grouping`` add up.
    failures : mapping
        Why a model has no record, by model and confidence.
    """

    daily: pd.DataFrame
    weights: pd.DataFrame
    equal_weight: _OnFirstUse = _OnFirstUse()
    contributions: pd.DataFrame
    attribution: _OnFirstUse = _OnFirstUse()
    group_attribution: _OnFirstUse = _OnFirstUse()
    failures: Mapping[str, str] = field(default_factory=dict)
    context: Context = field(default_factory=Context)
    _notes: tuple[str, ...]
    _evaluate: Callable[[pd.DataFrame], Evaluation]
    _costs: Callable[[pd.DataFrame, pd.DataFrame], pd.DataFrame]
    _trace: Callable[[], Frontiers | str] | None
    _delivered: Frontiers | None = None  # a delivered frontier to show beside the runs

    @cached_property
    def _evaluation(self) -> Evaluation:
        return self._evaluate(self.equal_weight)

    @cached_property
    def _traced(self) -> Frontiers | str | None:
        return self._trace() if self._trace else None

    @property
    def frontiers(self) -> Frontiers | None:
        """The frontiers after the last day; None for given weights, or if there are none."""
        return self._traced if isinstance(self._traced, Frontiers) else None

    @property
    def _no_frontiers(self) -> str | None:
        """Why frontiers that were called for are missing."""
        return self._traced if isinstance(self._traced, str) else None

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each model and confidence: coverage, capital and investment results.

        Columns that start with ``calibrated_`` are the same figures for the calibrated VaR, on
        the days that have one. Those that end in ``_p`` are p-values.
        """
        return self._evaluation.summary

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each ``test`` of each ``series``, "model" or "calibrated", of each run."""
        return self._evaluation.tests

    @property
    def comparison(self) -> pd.DataFrame:
        """Rankings by coverage, pinball loss and capital, within each confidence."""
        return self._evaluation.comparison

    @property
    def performance(self) -> pd.DataFrame:
        """Annual investment results of each run and of equal weight, before and after costs."""
        return self._evaluation.performance

    @cached_property
    def costs(self) -> pd.DataFrame:
        """Annual trading costs by kind, of each run and of equal weight."""
        return self._costs(self.daily, self.equal_weight)

    @property
    def differences(self) -> pd.DataFrame:
        """Each run's realised VaR, and excess return per unit of it, against each other's.

        Equal weight and any benchmark take part. The intervals are 95%, by a block bootstrap.
        """
        return self._evaluation.differences

    @property
    def active_weights(self) -> pd.DataFrame:
        """Each asset's last and mean weight less the benchmark's; empty without its weights."""
        return self._evaluation.active_weights

    @property
    def stress(self) -> pd.DataFrame:
        """Each day's ``stressed_var`` and Basel 2.5 ``stressed_capital``, for runs at 99%."""
        return self._evaluation.stress

    @property
    def verdict(self) -> Mapping[float, tuple[str, ...]]:
        """The comparison in plain sentences, by confidence."""
        return self._evaluation.verdict

    @property
    def recommended(self) -> Mapping[float, str | None]:
        """The most accurate VaR that passes at each confidence, such as "ewma-t, calibrated"."""
        return self._evaluation.recommended

    @property
    def notes(self) -> tuple[str, ...]:
        """Fallbacks, held days, assumptions, and why a figure is missing."""
        return self._notes + self._evaluation.notes

    def _fields(self) -> dict[str, Any]:
        dates = self.daily["date"]
        fields = {"start": dates.min(), "end": dates.max(), **self._evaluation.fields()}
        fields |= {"attribution": self.attribution, "group_attribution": self.group_attribution}
        fields["costs"] = self.costs
        fields |= self._delivered._delivery() if self._delivered else {}
        return fields | {"failures": self.failures, "notes": self.notes}

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"daily": self.daily, "weights": self.weights, **self._evaluation.tables()}
        tables |= {"equal_weight": self.equal_weight, "contributions": self.contributions}
        tables["attribution"] = self.attribution
        if self.costs["annual_cost"].any() or self.costs["first_value"].notna().any():
            tables["costs"] = self.costs
        if len(self.group_attribution):
            tables["group_attribution"] = self.group_attribution
        tables["worst_days"] = worst_days(self.daily, ["model", "confidence"])
        tables |= self._delivered._delivery() if self._delivered else {}
        return tables if self.frontiers is None else tables | self.frontiers._tables()
