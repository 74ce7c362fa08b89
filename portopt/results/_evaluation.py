"""The statistics of a backtest."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation:
    """The tables and verdicts of a backtest; `Backtest` describes each."""

    summary: pd.DataFrame
    tests: pd.DataFrame
    comparison: pd.DataFrame
    performance: pd.DataFrame
    stress: pd.DataFrame
    differences: pd.DataFrame
    active_weights: pd.DataFrame
    verdict: Mapping[float, tuple[str, ...]]
    recommended: Mapping[float, str | None]
    notes: tuple[str, ...]

    def fields(self) -> dict[str, Any]:
        """Return what belongs in the JSON document, but for the notes."""
        names = "summary tests comparison performance verdict recommended differences"
        return {name: getattr(self, name) for name in [*names.split(), "active_weights"]}

    def tables(self) -> dict[str, pd.DataFrame]:
        names = ["summary", "tests", "comparison", "performance", "stress", "differences"]
        if len(self.active_weights):
            names.append("active_weights")
        verdict = [(level, text) for level, texts in self.verdict.items() for text in texts]
        return {name: getattr(self, name) for name in names} | {
            "verdict": pd.DataFrame(verdict, columns=["confidence", "text"])
        }
