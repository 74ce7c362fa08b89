"""What a frontier's portfolios promised, beside what they went on to deliver."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators import Array
from portopt.validation._bootstrap import Resamples
from portopt.validation._differences import LEAST_DAYS
from portopt.validation._performance import LEAST_RISK

#: A gap this small, in a yearly return or a ratio, is a solver's rounding.
_ROUNDING = 1e-7


class Walked(NamedTuple):
    """One portfolio out of sample. Arrays have a value for each day.

    Attributes
    ----------
    point : float or None
        Its place on the frontier; None for the objective's choice, and for a yardstick.
    expected, var : ndarray
        The forecasts; NaN for a yardstick, which has none.
    net : ndarray
        The return after costs.
    origin : ndarray
        The return from which VaR is measured.
    expected_hurdle, hurdle : ndarray
        The return that counts as no excess, as it was forecast and as it turned out.
    """

    model: str
    confidence: float
    point: float | None
    expected: Array
    var: Array
    net: Array
    turnover: Array
    origin: Array
    expected_hurdle: Array
    hurdle: Array


class Delivery:
    """Compares portfolios walked forward over the same days, on shared bootstrap resamples."""

    def __init__(self, days: int, periods_per_year: float, seed: int) -> None:
        self._resamples, self._year = Resamples(days, seed), periods_per_year
        self._long_enough = days >= LEAST_DAYS

    def table(self, walks: Sequence[Walked]) -> pd.DataFrame:
        """Return a row for each portfolio. Returns are yearly arithmetic means."""
        return pd.DataFrame(map(self._row, walks)).astype({"point": float})

    def summary(self, walks: Sequence[Walked]) -> pd.DataFrame:
        """Return a row for each frontier, which is the portfolios of one model and confidence."""
        frontiers: dict[tuple[str, float], list[Walked]] = {}
        for walk in walks:
            frontiers.setdefault((walk.model, walk.confidence), []).append(walk)
        # The chosen portfolio is left out of the totals, unless there are no points beside it.
        lines = {
            key: [x for x in own if x.point is not None] or own for key, own in frontiers.items()
        }
        ratios = {key: self._return_per_var(line) for key, line in lines.items()}
        return pd.DataFrame(
            {"model": key[0], "confidence": key[1], **self._totals(line), **self._rank(key, ratios)}
            for key, line in lines.items()
        )

    def _row(self, walk: Walked) -> dict[str, Any]:
        delivered, low, high = self._interval(self._yearly(walk.net))
        return {
            "model": walk.model,
            "confidence": walk.confidence,
            "point": walk.point,
            "promised_return": walk.expected.mean() * self._year,
            "promised_var": walk.var.mean(),
            "delivered_return": delivered,
            "delivered_low": low,
            "delivered_high": high,
            "delivered_var": self._var(walk)[0],
            "turnover": walk.turnover.mean() * self._year,
        }

    def _totals(self, line: Sequence[Walked]) -> dict[str, float]:
        """Ratios are of sums, so that a point with next to no risk or promise cannot sway them."""
        promised = sum((x.expected - x.expected_hurdle).mean() for x in line)
        delivered = sum((x.net - x.hurdle).mean() for x in line)
        forecast, realised = sum(x.var.mean() for x in line), sum(self._var(x)[0] for x in line)
        min_var, max_return = line[0], line[-1]
        gain, low, high = self._interval(self._yearly(max_return.net - min_var.net))
        return {
            "share_delivered": delivered / promised if promised > LEAST_RISK else math.nan,
            "var_multiple": realised / forecast if forecast > LEAST_RISK else math.nan,
            "promised_gain": (max_return.expected - min_var.expected).mean() * self._year,
            "delivered_gain": gain,
            "gain_low": low,
            "gain_high": high,
        }

    def _rank(
        self, key: tuple[str, float], ratios: Mapping[tuple[str, float], Array]
    ) -> dict[str, Any]:
        peers = [ratio for other, ratio in ratios.items() if other[1] == key[1]]
        best = max(peers, key=lambda ratio: np.nan_to_num(ratio[0], nan=-np.inf))
        low = self._interval(best - ratios[key])[1]
        return {"return_per_var": ratios[key][0], "could_be_best": not low > _ROUNDING}

    def _return_per_var(self, line: Sequence[Walked]) -> Array:
        excess = self._resamples.means(np.array([x.net - x.hurdle for x in line])).sum(axis=0)
        var = np.sum([self._var(x) for x in line], axis=0)
        return excess / np.where(var > LEAST_RISK, var, np.nan)

    def _var(self, walk: Walked) -> Array:
        return self._resamples.var(walk.net - walk.origin, 1 - walk.confidence)

    def _yearly(self, returns: Array) -> Array:
        return self._resamples.means(returns[None])[0] * self._year

    def _interval(self, figures: Array) -> tuple[float, float, float]:
        """Return the record's own figure, and the ends of its 95% interval."""
        reach = self._resamples.half_width(figures) if self._long_enough else math.nan
        return figures[0], figures[0] - reach, figures[0] + reach
