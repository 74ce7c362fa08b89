"""Binds a benchmark, given as weights or as a price series, and checks that it can serve."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimators import Array, Window
from estimators.covariance import RealizedCovariance
from estimators.mean import ExternalMean
from portopt._errors import InputError
from portopt._vocabulary import Origin
from portopt._wording import counted, listed
from portopt.data import Holdings, MarketData
from portopt.engine import Plan
from portopt.inputs import GRACE, MIN_ROWS, Benchmark, Panel, every_day
from portopt.risk import RiskModel
from portopt.strategy import Strategy
from portopt.study._portfolios import aligned
from portopt.study._reader import with_column

#: What models and books call a benchmark that is only a price series.
_SERIES = "(benchmark)"


class MeansOnOffer(ExternalMean):
    """The user's expected returns, and sample means for the ``others`` that those leave out."""

    def __init__(self, source: Any, others: frozenset[str]) -> None:
        super().__init__(source)
        self.others = others

    def _of(self, window: Window) -> Array:
        named = dict(self.source) if isinstance(self.source, Mapping | pd.Series) else {}
        missing = self.others - set(map(str, named))
        mean, own = window.returns.mean(axis=0), ~np.isin(window.assets, list(missing))
        if own.any():
            assets = tuple(name for name in window.assets if name not in missing)
            part = replace(window, returns=window.returns[:, own], assets=assets, realized=None)
            mean[own] = super()._of(part)
        return mean


def benchmark_name(source: Any, benchmark: Holdings | MarketData | None) -> str | None:
    if isinstance(benchmark, MarketData):
        is_path = isinstance(source, str | os.PathLike)
        return os.path.basename(source) if is_path else str(benchmark.returns.columns[0])
    if benchmark is None:
        return None
    sizes = benchmark.amounts[benchmark.amounts > 0]
    if benchmark.cash:
        sizes = pd.concat([sizes, pd.Series({"cash": benchmark.cash})])
    if len(sizes) == 1:
        return str(sizes.index[0])
    if benchmark.kind == "quantities":
        return listed(sizes.index)
    return listed(f"{size / sizes.sum():.0%} {name}" for name, size in sizes.items())


def with_benchmark_series(
    market: MarketData, benchmark: Holdings | MarketData | None, until: Any
) -> tuple[MarketData, MarketData]:
    """Return the assets, and the series that a model can cover, each up to the row ``until``."""
    series = with_column(market, _SERIES, benchmark) if isinstance(benchmark, MarketData) else None
    if until is not None:
        market, series = market.until(until), None if series is None else series.until(until)
    return market, market if series is None else series


def benchmark_of(
    name: str, strategy: Strategy, model: RiskModel, series: Panel, has_weights: bool
) -> Benchmark:
    weights = strategy.benchmark if has_weights else pd.Series({_SERIES: 1.0})
    is_origin = strategy.var_from == Origin.BENCHMARK
    return Benchmark(
        name, every_day(aligned(weights, series), series), is_origin, model._needs_benchmark
    )


def check_benchmark(plan: Plan) -> list[str]:
    """Refuse a benchmark that cannot serve the plan, and warn of days on which it has no price."""
    panel, benchmark = plan.inputs.series, plan.inputs.benchmark
    if benchmark is None:
        if plan.model._needs_benchmark:
            raise InputError(
                "mean=equilibrium starts from the means that a benchmark implies. Add --benchmark."
            )
        return []
    members = benchmark.members
    first = int(panel.first[members].max())
    if first > panel.rows - MIN_ROWS:
        raise InputError(
            f"The benchmark has fewer than {MIN_ROWS} returns between {panel.label(0)} and "
            f"{panel.label(panel.rows - 1)}, the span of the data. Give one that covers it."
        )
    if (gap := int(panel.days_without_price[-1, members].max())) > GRACE:
        raise InputError(
            f"The benchmark has no price after {panel.label(panel.rows - gap - 1)}, and the "
            f"data runs to {panel.label(panel.rows - 1)}. Update it, or stop then with --as-of."
        )
    unseen = (members & panel.barred).any() and benchmark.sways_choice
    if unseen and any(isinstance(x, RealizedCovariance) for x in plan.model.get_params().values()):
        raise InputError(
            "The realized model needs the benchmark's bars. Make the benchmark one of the assets, "
            "or choose another model."
        )
    missing = first + np.flatnonzero(~panel.priced[first:, members].all(axis=1))
    if not len(missing):
        return []
    days = listed(map(panel.label, missing.tolist()), 3)
    return [
        f"The benchmark has no price on {counted(len(missing), 'day')} of the data ({days}). It "
        "counts as unchanged until its next price, which overstates the risk relative to it."
    ]


def check_benchmark_start(plan: Plan, row: int) -> None:
    if (benchmark := plan.inputs.benchmark) is None:
        return
    first = int(plan.inputs.series.first[benchmark.members].max())
    if row < first + MIN_ROWS:
        raise InputError(
            f"The benchmark begins on {plan.panel.label(first)}, too late for --start. Start after "
            f"{plan.panel.label(first + MIN_ROWS - 1)}, or give it more history."
        )
