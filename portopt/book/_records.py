"""What a book holds, as values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from estimators import Array
from portopt.book._snapshot import StrategySnapshot
from portopt.engine import Day, outcomes_of
from portopt.mandate import Limit


class Score(NamedTuple):
    """The returns that followed a forecast, before costs. Those that are not known are None."""

    date: str
    earned: float
    benchmark: float | None = None
    fund: float | None = None


@dataclass(frozen=True)
class StatementRecord:
    """The holdings that a run was given, what its orders should leave, and what the book found.

    Mappings are by asset, with None for what is not known. Money is in the base currency.

    Attributes
    ----------
    value, cash, flow
        As in `Account`.
    expected_units, expected_weights, cash_left
        After the orders. The weights are shares of the invested value before costs.
    orders, cost
        The units ordered, and their estimated cost as a share of the fund.
    paid : float
        The estimated cost of the run before, as far as these holdings show its orders filled.
    flows_shown : sequence of float
        Flows that were given earlier in the day, and that these holdings show.
    unexplained : float, optional
        The value that came or went since the run before without a flow.
    same_close_return : float, optional
        The next day's return, had the orders been filled at once.
    """

    value: float | None
    cash: float | None
    flow: float
    units: Mapping[str, float | None]
    prices: Mapping[str, float | None]
    expected_units: Mapping[str, float | None]
    expected_weights: Mapping[str, float]
    cost: float = 0.0
    orders: Mapping[str, float | None] = field(default_factory=dict)
    cash_left: float | None = None
    paid: float = 0.0
    flows_shown: Sequence[float] = field(default_factory=list)
    unexplained: float | None = None
    same_close_return: float | None = None


@dataclass(frozen=True)
class FundRecord:
    """The holdings last given, as they stood for one forecast, and their risk under it.

    Attributes
    ----------
    weights : mapping
        Shares of the fund's whole value, by asset; the rest is cash.
    statement : StatementRecord, optional
        Only on the day that they were given.
    """

    weights: Mapping[str, float]
    var: float
    calibrated_var: float | None
    centre: float
    statement: StatementRecord | None = None


@dataclass(frozen=True)
class Detail:
    """What only a day that was run live has.

    Attributes
    ----------
    held : ndarray, shape (N,), optional
        The portfolio before trading.
    contributions : ndarray, shape (N, 3)
        Each asset's shares of VaR, shortfall and return.
    limits : sequence of Limit, optional
        None in format 1.
    """

    held: Array | None
    contributions: Array
    limits: Sequence[Limit] | None = None


@dataclass(frozen=True)
class Entry:
    """One forecast. Arrays follow ``assets``.

    ``settings`` are for display. ``revised`` is the return on data that has changed since the
    ``score``. A day that was reconstructed afterwards has no ``detail``.
    """

    as_of: str
    snapshot: StrategySnapshot
    settings: Mapping[str, Any]
    assets: tuple[str, ...]
    day: Day
    risk_free: float
    reconstructed: bool
    version: str
    fingerprint: str
    detail: Detail | None = None
    fund: FundRecord | None = None
    score: Score | None = None
    revised: float | None = None

    def corrected(self, score: Score, replaces: bool) -> "Entry":
        """A late price or a restatement ``replaces`` the score; other changes stand beside it."""
        if replaces:
            return replace(self, score=score, revised=None)
        return replace(self, revised=score.earned)

    def over(self, assets: Sequence[str], values: Array) -> Array:
        """Return values that follow the entry's assets in the order of others; 0 for new ones."""
        if tuple(assets) == self.assets:
            return values
        places = {name: at for at, name in enumerate(self.assets)}
        padded = np.concatenate((values, np.zeros_like(values[:1])))
        return padded[[places.get(name, -1) for name in assets]]

    @property
    def statement(self) -> StatementRecord | None:
        return None if self.fund is None else self.fund.statement

    @property
    def scored_day(self) -> Day:
        if self.score is None:
            return self.day
        benchmark = np.nan if self.score.benchmark is None else self.score.benchmark
        return self.day._replace(earned=self.score.earned, benchmark_return=benchmark)


class Superseded(NamedTuple):
    """A forecast that was restated. ``document`` holds all that was stored of it."""

    as_of: str
    superseded_at: str
    reason: str
    document: Mapping[str, Any]


@dataclass(frozen=True)
class Contents:
    """A whole book.

    Attributes
    ----------
    warm_up : sequence of pairs
        Losses and volatilities from before the first entry, for calibration.
    checkpoint, previous_checkpoint : str
        The walk's state after the last entry, and before it.
    returns : bytes
        The data that the last entry was made from.
    edition : int
        Grows with each write, so that a run can tell that another has overtaken it.
    """

    entries: tuple[Entry, ...] = ()
    warm_up: Sequence[tuple[float, ...]] = ()
    checkpoint: str = ""
    previous_checkpoint: str = ""
    returns: bytes = b""
    superseded: tuple[Superseded, ...] = ()
    edition: int = 0

    @property
    def outcomes(self) -> list[tuple[float, ...]]:
        """What calibration has to learn from."""
        return [*self.warm_up, *outcomes_of(x.scored_day for x in self.entries if x.score)]
