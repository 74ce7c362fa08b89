"""How the runs at one confidence invested, and what a cap on VaR did to that, in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from portopt._wording import counted
from portopt.validation._base import Array
from portopt.validation._capital import YEAR
from portopt.validation._verdict import names_of

EQUAL_WEIGHT, BENCHMARK = "equal weight", "benchmark"


@dataclass(frozen=True)
class Investing:
    """``results`` and ``net`` hold the figures and returns of the runs and of their yardsticks."""

    runs: list[str]
    results: Mapping[str, Mapping[str, Any]]
    net: Mapping[str, Array]
    differences: pd.DataFrame
    p: float
    period: str

    def of_run(self, label: str) -> str:
        ours, even = self.results[label], self.results[EQUAL_WEIGHT]
        sentence = (
            f"After costs, {label} returned {_percent(ours['net_annual_return'])} a year and fell "
            f"at most {_percent(ours['net_max_drawdown'])}; equal weight returned "
            f"{_percent(even['net_annual_return'])} and fell {_percent(even['net_max_drawdown'])}."
        )
        if ours.get("tracking_error") is None:
            return sentence
        return (
            f"{sentence} Its active return was {_percent(ours['active_return'])} a year, with a "
            f"tracking error of {_percent(ours['tracking_error'])}."
        )

    def leads(self) -> list[str]:
        """Say who earned most for the risk taken, and who took least, yardsticks included."""
        ratios, var = self._ranked("return_per_var")[::-1], self._ranked("realised_var")
        sentences = []
        # Where all lost money, more risk would make the ratio look better.
        if len(ratios) > 1 and ratios.iloc[0] > 0:
            sentences.append(
                f"The most excess return per unit of realised VaR was that of {ratios.index[0]}. "
                + self._lead(ratios, "return_per_var")
            )
        elif len(ratios) == len(var):
            sentences.append("After costs, no portfolio beat the risk-free rate.")
        sentences.append(
            f"The lowest realised VaR was that of {var.index[0]}, {_percent(var.iloc[0])}. "
            + self._lead(var, "realised_var")
        )
        return sentences

    def _ranked(self, figure: str) -> pd.Series:
        values = {label: row[figure] for label, row in self.results.items()}
        return pd.Series(values, dtype=np.float64).dropna().sort_values(kind="stable")

    def _lead(self, ranked: pd.Series, figure: str) -> str:
        best, *others = ranked.index
        close = [other for other in others if self._by_chance(best, other, figure)]
        if not close:
            return "That lead is more than chance."
        if len(close) == len(others):
            return "That lead could be chance."
        return f"That lead could be chance against {names_of(close)}, but not against the rest."

    def _by_chance(self, one: str, other: str, figure: str) -> bool:
        table = self.differences
        pair = table[["model", "against"]].isin([one, other]).all(axis=1)
        return bool(table.loc[pair & (table["figure"] == figure), "could_be_chance"].item())

    @property
    def _with_caps(self) -> list[str]:
        return [label for label in self.runs if self.results[label]["cap"] is not None]

    @property
    def capped(self) -> str | None:
        """The capped run to look at first: one whose cap held, if any did."""
        held_first = sorted(self._with_caps, key=lambda label: not self.results[label]["cap_held"])
        return held_first[0] if held_first else None

    def limits(self) -> list[str]:
        """Say whether the caps held, then the record and the cost of the one to look at first."""
        capped, label = self._with_caps, self.capped
        if label is None:
            return []
        run = self.results[label]
        record = (
            f"Losses passed {'it' if len(capped) == 1 else f'the cap of {label}'} on "
            f"{run['cap_exceptions']:,} of {counted(run['cap_days'], self.period)} "
            f"({run['cap_exception_rate']:.2%}, against {self.p:.2%} allowed)"
        )
        if run["cap_days"] > YEAR:
            record += f", and on at most {run['most_cap_exceptions']} in any {YEAR}"
        return [self._held(capped), f"{record}.", self._cost(label)]

    def _held(self, capped: list[str]) -> str:
        if len(capped) == 1:
            run = self.results[capped[0]]
            cap = f"{100 * run['cap']:.4g}% cap on the {run['cap_series']} VaR of {capped[0]}"
            if run["cap_held"] is None:
                return f"The record is too short to tell whether the {cap} holds."
            return f"The {cap} {'held' if run['cap_held'] else 'did not hold'}."
        held = [label for label in capped if self.results[label]["cap_held"]]
        broke = [label for label in capped if self.results[label]["cap_held"] is False]
        if held and broke:
            return f"The cap on VaR held for {names_of(held)}, but not for {names_of(broke)}."
        if held or broke:
            outcome = "held" if held else "did not hold"
            return f"The cap on VaR {outcome} for {names_of(held or broke)}."
        return "The record is too short to tell whether the caps on VaR hold."

    def _cost(self, label: str) -> str:
        """Set a capped run beside equal weight and the uncapped run that moved most like it."""
        free = [other for other in self.runs if self.results[other]["cap"] is None]
        nearest = sorted(free, key=lambda other: -_likeness(self.net[label], self.net[other]))[:1]
        ours, rivals = self.results[label], [*nearest, EQUAL_WEIGHT]

        def beside(figure: str) -> str:
            others = (f"{_percent(self.results[x][figure])} for {x}" for x in rivals)
            return f"{_percent(ours[figure])} against {' and '.join(others)}"

        gap = "could be" if self._by_chance(label, rivals[0], "net_annual_return") else "is beyond"
        falls = " and ".join(_percent(self.results[x]["net_max_drawdown"]) for x in rivals)
        return (
            f"What it cost: a yearly return after costs of {beside('net_annual_return')}; the gap "
            f"to {rivals[0]} {gap} chance. Its worst fall was {_percent(ours['net_max_drawdown'])} "
            f"against {falls}."
        )


def _likeness(a: Array, b: Array) -> float:
    size = float(np.linalg.norm(a) * np.linalg.norm(b))
    return float(a @ b) / size if size else 0.0


def _percent(value: float | None) -> str:
    if value is None:
        return "n/a"
    return f"{value:z.3%}" if 0 < abs(value) < 0.001 else f"{value:z.2%}"
