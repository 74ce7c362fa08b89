"""The out-of-sample record of one or more models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from portopt.results._base import Context, Result, worst_days
from portopt.results._frontiers import Frontiers


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The statistics of a backtest; `Backtest` describes each."""

    summary: pd.DataFrame
    tests: pd.DataFrame
    comparison: pd.DataFrame
    performance: pd.DataFrame
    stress: pd.DataFrame
    verdict: Mapping[float, tuple[str, ...]]
    recommended: Mapping[float, str | None]
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Backtest(Result):
    """A walk-forward of each model and confidence. Statistics are worked out when first used.

    Attributes
    ----------
    daily : DataFrame
        A row for each ``date`` forecast, ``model`` and ``confidence``: ``return`` (before costs),
        ``var``, ``calibrated_var``, ``expected_shortfall``, ``exception`` (0 or 1), ``capital``,
        ``turnover``, ``status``, ``calibrated_exception``, ``calibrated_capital``, ``zone``,
        ``calibrated_zone``, ``cost``, ``net_return``, and a ``note`` on a day that was held or
        fell back.
    weights : DataFrame
        The same rows: ``date``, ``model``, ``confidence``, then a column for each asset.
    equal_weight : DataFrame
        ``date``, ``return``, ``turnover``, ``cost`` and ``net_return`` of the equal-weight
        portfolio, rebalanced as often as the others.
    contributions : DataFrame
        Each ``asset``'s ``weight`` and share of ``var`` and ``expected_shortfall`` on the last
        day, by ``model`` and ``confidence``.
    failures : mapping
        Why a model has no record, by model and confidence.
    """

    daily: pd.DataFrame
    weights: pd.DataFrame
    equal_weight: pd.DataFrame
    contributions: pd.DataFrame
    failures: Mapping[str, str] = field(default_factory=dict)
    context: Context = field(default_factory=Context)
    _notes: tuple[str, ...]
    _evaluate: Callable[[], Evaluation]
    _trace: Callable[[], Frontiers | str] | None

    @cached_property
    def _evaluation(self) -> Evaluation:
        return self._evaluate()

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
        """The run to prefer at each confidence, such as "ewma-t, calibrated"; None if none held."""
        return self._evaluation.recommended

    @property
    def notes(self) -> tuple[str, ...]:
        """Fallbacks, held days, assumptions, and why a figure is missing."""
        return self._notes + self._evaluation.notes

    def _fields(self) -> dict[str, Any]:
        names = "summary tests comparison performance verdict recommended failures notes"
        dates = self.daily["date"]
        fields = {name: getattr(self, name) for name in names.split()}
        return {"start": dates.min(), "end": dates.max(), **fields}

    def _tables(self) -> dict[str, pd.DataFrame]:
        names = (
            "daily weights summary tests comparison performance stress equal_weight contributions"
        )
        tables = {name: getattr(self, name) for name in names.split()}
        tables["worst_days"] = worst_days(self.daily, ["model", "confidence"])
        verdict = [(level, text) for level, said in self.verdict.items() for text in said]
        tables["verdict"] = pd.DataFrame(verdict, columns=["confidence", "text"])
        return tables if self.frontiers is None else tables | self.frontiers._tables()
