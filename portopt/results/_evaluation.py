"""The statistics of a backtest."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

#: A test fails where its p-value is below this.
SIGNIFICANCE = 0.05
#: Below this many expected exceptions, the tests miss most wrong models.
FEW_EXCEPTIONS = 5


def main_level(levels: Iterable[float]) -> float:
    """Return the confidence to lead with: 99%, which regulators ask for, or else the first."""
    levels = list(levels)
    return 0.99 if 0.99 in levels else levels[0]


@dataclass(frozen=True, kw_only=True)
class Findings:
    """The verdict at one confidence, by subject, so that a report can choose what to lead with.

    Attributes
    ----------
    conclusion : str
        Which VaR is recommended, and why.
    margin : tuple of str
        Whether its lead in accuracy could be chance, if it has a rival.
    invested : str
        How the recommended run invested, or else the most accurate one.
    capped : str or None
        Of the runs with a cap on VaR, the first whose cap held, or else the first.
    limits : tuple of str
        Whether the caps held, then that run's record, and what its cap cost.
    ranked_by : str
        The summary's column of return per unit of VaR: the active one if all VaR is relative.
    leads : tuple of str
        Who earned most for the risk taken and who took least, and whether that could be chance.
    tails : mapping
        What the two-sided tests say of each run.
    details : tuple of str
    """

    conclusion: str
    margin: tuple[str, ...]
    invested: str
    capped: str | None
    limits: tuple[str, ...]
    ranked_by: str
    leads: tuple[str, ...]
    tails: Mapping[str, str]
    details: tuple[str, ...]

    def sentences(self) -> tuple[str, ...]:
        limits = [" ".join(self.limits)] if self.limits else []
        tails = [f"{label}: {text}" for label, text in self.tails.items()]
        opening = self.conclusion, *self.margin, self.invested
        return (*opening, *limits, *self.leads, *tails, *self.details)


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
    findings: Mapping[float, Findings]
    recommended: Mapping[float, str | None]
    notes: tuple[str, ...]
    #: The notes that ask nothing of the reader.

    @property
    def verdict(self) -> Mapping[float, tuple[str, ...]]:
        return {level: found.sentences() for level, found in self.findings.items()}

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
