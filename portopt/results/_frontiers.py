"""Efficient frontiers, and how each model's portfolios look to the other models."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._notes import prefixed
from portopt.results._allocation import Allocation
from portopt.results._base import Context, Displayed, Result


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Displayed):
    """One model's frontier at one confidence.

    Attributes
    ----------
    model : str
    confidence : float
    best : Allocation
        The objective's choice from the whole feasible set, not just from ``points``.
    """

    model: str
    confidence: float
    best: Allocation
    _points: Callable[[], tuple[Allocation, ...]]

    @cached_property
    def points(self) -> tuple[Allocation, ...]:
        """The portfolios along the frontier, by rising expected return."""
        return self._points()

    def to_frame(self) -> pd.DataFrame:
        """Return a row of figures for each point."""
        names = ("expected_return", "var", "expected_shortfall", "ratio", "status")
        return pd.DataFrame(
            [[getattr(p, name) for name in names] for p in self.points], None, names
        )

    @property
    def weights(self) -> pd.DataFrame:
        """The points' weights, shape (points, assets)."""
        return pd.DataFrame(
            [point._weights for point in self.points], None, self.best.weights.index.rename(None)
        )

    def _displayed(self) -> "Frontiers":
        return Frontiers(
            as_of=self.best.as_of,
            frontiers=(self,),
            context=self.best.context,
            _measure=_nothing_measured,
        )

    def __repr__(self) -> str:
        return f"Frontier({self.model!r}, {self.confidence}, {len(self.points)} points)"


def _nothing_measured(kind: str) -> list[tuple[Any, ...]]:
    """A frontier on its own has no forecast with which to measure other portfolios."""
    return []


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Frontiers(Result):
    """A `Frontier` for each model and confidence. Iterating gives them in turn.

    Attributes
    ----------
    as_of : str
    frontiers : tuple of Frontier
    failures : mapping
        Why a model has no frontier, by model and confidence.
    notes : tuple of str
    delivered : DataFrame or None
        If asked for, each ``point`` (NaN for the chosen one) of each ``model`` and ``confidence``
        out of sample: ``promised_return``, ``promised_var``, ``delivered_return`` with its 95%
        interval from ``delivered_low`` to ``delivered_high``, ``delivered_var`` and ``turnover``.
        Returns are yearly arithmetic means.
    delivered_yardsticks : DataFrame or None
        The delivered figures of equal weight and of any benchmark.
    delivered_summary : DataFrame or None
        For each frontier, over its points: the ``share_delivered`` of its promised excess return,
        realised VaR as a ``var_multiple`` of the forecast, the ``promised_gain`` and
        ``delivered_gain`` (``gain_low`` to ``gain_high``) from point 0 to point 1, its
        ``return_per_var``, and whether by that it ``could_be_best``.
    """

    as_of: str
    frontiers: tuple[Frontier, ...]
    failures: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    context: Context = field(default_factory=Context)
    delivered: pd.DataFrame | None = None
    delivered_yardsticks: pd.DataFrame | None = None
    delivered_summary: pd.DataFrame | None = None
    _measure: Callable[[str], list[tuple[Any, ...]]]
    _holdings: np.ndarray | None = None

    def __iter__(self) -> Iterator[Frontier]:
        return iter(self.frontiers)

    def __len__(self) -> int:
        return len(self.frontiers)

    def __getitem__(self, position: int) -> Frontier:
        return self.frontiers[position]

    @property
    def points(self) -> tuple[Allocation, ...]:
        """The points, where there is just one frontier."""
        return self._only().points

    @property
    def best(self) -> Allocation:
        """The chosen portfolio, where there is just one frontier."""
        return self._only().best

    def _only(self) -> Frontier:
        if len(self) > 1:
            raise InputError(f"There are {len(self)} frontiers. Pick one, as in result[0].best.")
        return self.frontiers[0]

    def _kind(self, kind: str, name: str | None) -> pd.DataFrame:
        columns = ["model", "confidence", "measured_by", name or "at", "expected_return", "var"]
        frame = pd.DataFrame(self._measure(kind), columns=columns)
        return frame if name else frame.drop(columns="at")

    @cached_property
    def cross_check(self) -> pd.DataFrame:
        """Each ``model``'s chosen portfolio as ``measured_by`` every model."""
        return self._kind("best", None)

    @cached_property
    def redrawn(self) -> pd.DataFrame:
        """Each ``point`` of each ``model``'s frontier as ``measured_by`` every model."""
        return self._kind("points", "point")

    @cached_property
    def assets(self) -> pd.DataFrame:
        """Each eligible ``asset`` alone, as ``measured_by`` every model."""
        return self._kind("assets", "asset").drop(columns="model").dropna().reset_index(drop=True)

    @cached_property
    def holdings(self) -> pd.DataFrame:
        """The current holdings as ``measured_by`` every model; empty if none were given."""
        return self._kind("holdings", None).drop(columns="model")

    @cached_property
    def benchmark(self) -> pd.DataFrame:
        """The benchmark as ``measured_by`` every model; empty if none was given."""
        return self._kind("benchmark", None).drop(columns="model")

    def _remarks(self) -> list[tuple[str, str]]:
        return super()._remarks() + [("note", note) for note in self._choice_notes()]

    def _choice_notes(self) -> list[str]:
        """Return each note on the chosen portfolios once, with the models that it concerns."""
        runs: dict[str, list[Frontier]] = {}
        for frontier in self:
            for note in frontier.best.notes:
                runs.setdefault(note, []).append(frontier)

        def named(some: list[Frontier]) -> str:
            names = [
                f.model
                if all(other in some for other in self if other.model == f.model)
                else f"{f.model} at {100 * f.confidence:g}%"
                for f in some
            ]
            return ", ".join(dict.fromkeys(names))

        return [
            note if len(some) == len(self) else prefixed(named(some), note)
            for note, some in runs.items()
            if note not in self.notes
        ]

    def _fields(self) -> dict[str, Any]:
        frontiers = [
            {
                "model": frontier.model,
                "confidence": frontier.confidence,
                "points": [point._brief() for point in frontier.points],
                "best": frontier.best._brief(),
            }
            for frontier in self
        ]
        return {
            "as_of": self.as_of,
            "frontiers": frontiers,
            "cross_check": self.cross_check,
            "benchmark": self.benchmark,
            "failures": self.failures,
            "notes": self.notes,
            **self._delivery(),
        }

    def _delivery(self) -> dict[str, pd.DataFrame]:
        names = "delivered", "delivered_yardsticks", "delivered_summary"
        return {} if self.delivered is None else {name: getattr(self, name) for name in names}

    def _tables(self) -> dict[str, pd.DataFrame]:
        def keyed(frontier: Frontier, frame: pd.DataFrame) -> pd.DataFrame:
            keys = {"model": frontier.model, "confidence": frontier.confidence}
            return pd.concat([pd.DataFrame(keys, frame.index), frame], axis=1)

        chosen = [
            pd.concat(
                [pd.DataFrame([f.best._figures()]), pd.DataFrame([f.best.weights], [0])], axis=1
            )
            for f in self
        ]
        points = [keyed(f, pd.concat([f.to_frame(), f.weights], axis=1)) for f in self]
        shares = [keyed(f, f.best.contributions.reset_index()) for f in self]
        tables = {
            "frontiers": pd.concat(points, ignore_index=True),
            "chosen": pd.concat(chosen, ignore_index=True),
            "chosen_contributions": pd.concat(shares, ignore_index=True),
            "cross_check": self.cross_check,
            "redrawn": self.redrawn,
            "assets": self.assets,
            **self._delivery(),
        }
        limits = [keyed(f, pd.DataFrame(f.best.limits)) for f in self if f.best.limits]
        if limits:
            tables["chosen_limits"] = pd.concat(limits, ignore_index=True)
        if len(self.benchmark):
            tables["benchmark"] = self.benchmark
        return tables if self._holdings is None else tables | {"holdings": self.holdings}
