"""Whether one portfolio's better results than another's are more than chance."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from estimators import Array, tail_count
from portopt.results import SIGNIFICANCE
from portopt.validation._differences import LEAST_DAYS
from portopt.validation._performance import LEAST_RISK

COLUMNS = (
    "model",
    "against",
    "figure",
    "value",
    "against_value",
    "difference",
    "low",
    "high",
    "could_be_chance",
)
_RESAMPLES = 499
# Portfolios that agree to a solver's tolerance must not be told apart.
_SAME = 1e-5


class Resamples:
    """The days of a record, drawn again in blocks that keep calm and stormy spells together.

    This is the stationary bootstrap with blocks of T^(2/3) days on average. Every portfolio gets
    the same days, so what they share cancels in a difference. No figure here depends on the days'
    order, so a resample is stored as how often it holds each day; row 0 is the record itself.
    """

    def __init__(self, days: int, seed: int) -> None:
        from arch.bootstrap import StationaryBootstrap

        self.block = round(days ** (2 / 3))
        bootstrap = StationaryBootstrap(self.block, np.arange(days), seed=seed)
        self.counts = np.ones((_RESAMPLES + 1, days), dtype=np.int16)
        for row in self.counts[1:]:
            row[:] = np.bincount(bootstrap.update_indices(), minlength=days)

    def half_width(self, figures: Array) -> float:
        """Return half the 95% interval of a figure, from its value in each resample.

        Volatility lasts so long that a record holds only a few independent blocks. The resamples
        then vary too little, by about two blocks' share, and their spread is itself uncertain, as
        in Student's t. Without both allowances, up to a fifth of chance gaps would seem real.
        """
        from scipy.special import stdtrit

        blocks = self.counts.shape[1] / self.block
        spread = float(figures[1:].std()) / math.sqrt(1 - 2 / blocks)
        return float(stdtrit(blocks, 1 - SIGNIFICANCE / 2)) * spread

    def means(self, values: Array) -> Array:
        """Return the means of ``values`` (series, T), with shape (series, resamples)."""
        batches = np.array_split(self.counts, 10)
        return np.hstack([values @ batch.T for batch in batches]) / values.shape[1]

    def var(self, returns: Array, p: float) -> Array:
        """Return each resample's realised VaR, looking only at as many bad days as it takes."""
        order, beyond = np.argsort(returns), tail_count(returns.size, p)
        worst = 4 * (beyond + 1)
        while not (passed := self.counts[:, order[:worst]].cumsum(axis=1) > beyond)[:, -1].all():
            worst *= 2
        return -returns[order[passed.argmax(axis=1)]]


def differences(
    net: Mapping[str, Array],
    risk_free: Array,
    p: float,
    periods_per_year: float,
    resamples: Resamples,
) -> pd.DataFrame:
    """Compare each pair of portfolios by their ``net`` returns, with 95% intervals.

    A record in which not even one exception is expected gets no interval, and nor does a ratio
    whose VaR is not a loss in every resample. Any lead there could be chance.
    """
    labels, returns = list(net), np.array(list(net.values()))
    var = np.array([resamples.var(row, p) for row in returns])
    # The floor keeps a total loss finite, so that a resample without that day is unaffected.
    growth = resamples.means(np.log(np.maximum(1 + returns, 1e-300)))
    with np.errstate(over="ignore"):
        yearly = np.expm1(growth * periods_per_year)
    figures = {
        "realised_var": var,
        "return_per_var": resamples.means(returns - risk_free)
        / np.where(var > LEAST_RISK, var, np.nan),
        "net_annual_return": np.where(np.isfinite(yearly), yearly, np.nan),
    }
    long_enough = risk_free.size >= LEAST_DAYS and round(p * risk_free.size, 9) >= 1
    rows = []
    for first, second in combinations(range(len(labels)), 2):
        for figure, values in figures.items():
            ours, theirs, gaps = values[first, 0], values[second, 0], values[first] - values[second]
            reach = resamples.half_width(gaps) if long_enough else math.nan
            low, high = gaps[0] - reach, gaps[0] + reach
            margin = _SAME * max(abs(ours), abs(theirs))
            chance = not (low > margin or high < -margin)
            pair = labels[first], labels[second]
            rows.append((*pair, figure, ours, theirs, gaps[0], low, high, chance))
    return pd.DataFrame(rows, columns=list(COLUMNS))
