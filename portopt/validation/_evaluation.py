"""Adapts a daily table to `portopt.validation.Record`, for callers that do not build one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators._base import Array
from portopt import validation


@dataclass(frozen=True)
class Record:
    """One run's rows of the daily table, with its weights (days, N) and the reference's VaR."""

    model: str
    confidence: float
    daily: pd.DataFrame
    weights: Array
    reference_var: Array | None

    def __getitem__(self, column: str) -> Array:
        return self.daily[column].to_numpy(dtype=np.float64)


def evaluate(
    records: list[Record],
    equal_weight: pd.DataFrame,
    panel: Any,
    rows: range,
    lookback: int,
    seed: int,
    value: float | None,
) -> Any:
    from portopt.engine._strategy import HELD

    def adapted(x: Record) -> validation.Record:
        held, none = x.daily["note"].str.startswith(HELD).to_numpy(), np.full(len(rows), np.nan)
        return validation.Record(
            label=x.model,
            confidence=x.confidence,
            dates=x.daily["date"],
            returns=x["return"],
            outcomes=x["return"],
            calibrated_outcomes=x["return"],
            var=x["var"],
            expected_shortfall=x["expected_shortfall"],
            calibrated_var=x["calibrated_var"],
            calibrated_expected_shortfall=none,
            turnover=x["turnover"],
            cost=x["cost"],
            status=x.daily["status"],
            note=x.daily["note"],
            breaches=np.zeros(len(rows), int),
            cap=none,
            held=held,
            fell_back=(x.daily["note"] != "").to_numpy() & ~held,
            weights=x.weights,
            assets=panel.assets,
            rates=panel.rates[rows.start - 1 : rows.stop - 1],
            history=panel.returns,
            rows=rows,
            window=rows.start,
            reference_var=x.reference_var,
        )

    return validation.evaluate(
        [adapted(x) for x in records],
        equal_weight,
        periods_per_year=panel.periods_per_year,
        lookback=lookback,
        seed=seed,
        value=value,
    )
