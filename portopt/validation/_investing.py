"""How the runs at one confidence invested, and what a cap on VaR did to that, in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators import Array
from portopt._wording import counted
from portopt.validation._capital import YEAR
from portopt.validation._verdict import names_of

EQUAL_WEIGHT, BENCHMARK = "equal weight", "benchmark"
#: The names of two figures when they are of the return over a benchmark's.
ACTIVE_FIGURES = {"realised_var": "realised_active_var", "return_per_var": "active_return_per_var"}
_HELD = {
    True: "The limit held",
    False: "The limit did not hold",
    None: "The record is too short to tell whether the limit holds",
}


@dataclass(frozen=True)
class Investing:
    """``results`` and ``net`` hold the figures and returns of the runs and of their yardsticks.

    If every VaR is ``relative`` to the benchmark, the runs are ranked on their active returns.
    """

    runs: list[str]
    results: Mapping[str, Mapping[str, Any]]
    net: Mapping[str, Array]
    differences: pd.DataFrame
    p: float
    period: str
    relative: bool

    @property
    def ratio(self) -> str:
        return "active_return_per_var" if self.relative else "return_per_var"

    def of_run(self, label: str) -> str:
        ours, even = self.results[label], self.results[EQUAL_WEIGHT]
        sentence = (
            f"After costs, {label} returned {_percent(ours['net_annual_return'])} a year, with a "
            f"maximum drawdown of {_percent(ours['net_max_drawdown'])}; equal weight returned "
            f"{_percent(even['net_annual_return'])}, with {_percent(even['net_max_drawdown'])}."
        )
        if ours.get("tracking_error") is None:
            return sentence
        return (
            f"{sentence} Its active return was {_percent(ours['active_return'])} a year, with a "
            f"tracking error of {_percent(ours['tracking_error'])}."
        )

    def leads(self) -> list[str]:
        """Say who earned most for the risk taken, and who took least, yardsticks included."""
        risk = "realised_active_var" if self.relative else "realised_var"
        name, hurdle = ("relative VaR", "benchmark") if self.relative else ("VaR", "risk-free rate")
        ratios, var = self._ranked(self.ratio)[::-1], self._ranked(risk)
        sentences = []
        # Where all lost money, more risk would make the ratio look better.
        if len(ratios) > 1 and ratios.iloc[0] > 0:
            sentences.append(
                f"Per unit of realised {name}, {ratios.index[0]} earned the most, "
                f"{self._lead(ratios, self.ratio)}."
            )
        elif len(ratios) == len(var):
            sentences.append(f"After costs, no portfolio beat the {hurdle}.")
        lowest = f"{var.index[0]} ({_percent(var.iloc[0])})"
        return [*sentences, f"Realised {name} was lowest for {lowest}, {self._lead(var, risk)}."]

    def _ranked(self, figure: str) -> pd.Series:
        values = {label: row.get(figure) for label, row in self.results.items()}
        return pd.Series(values, dtype=np.float64).dropna().sort_values(kind="stable")

    def _lead(self, ranked: pd.Series, figure: str) -> str:
        best, *others = ranked.index
        close = [other for other in others if self._by_chance(best, other, figure)]
        if not close:
            return "by more than chance"
        if len(close) == len(others):
            return "but that lead could be chance"
        return f"but its lead over {names_of(close)} could be chance"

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
        allowed = self.p * run["cap_days"]
        rate = f"{run['cap_exception_rate']:.2%} of {self.period}s"
        rate = rate if run["cap_exceptions"] else f"no {self.period}"
        fell = "trailed the benchmark by" if self.relative else "lost"
        lost = f"{label} {fell} more than its {100 * run['cap']:.4g}% cap on {rate}."
        record = (
            f"That is {run['cap_exceptions']:,} of {counted(run['cap_days'], self.period)}, where "
            f"a cap on {run['cap_series']} {100 * (1 - self.p):g}% VaR allows about "
            f"{allowed:,.{0 if allowed >= 3 else 1}f}"
        )
        if run["cap_days"] > YEAR:
            record += f"; the most in any {YEAR} was {run['most_cap_exceptions']}"
        if len(capped) == 1:
            return [f"{_HELD[run['cap_held']]}: {lost}", f"{record}.", self._cost(label)]
        return [self._which_held(capped), f"{lost} {record}.", self._cost(label)]

    def _which_held(self, capped: list[str]) -> str:
        held = [label for label in capped if self.results[label]["cap_held"]]
        broke = [label for label in capped if self.results[label]["cap_held"] is False]
        if held and broke:
            return f"The limit held for {names_of(held)}, but not for {names_of(broke)}."
        if held or broke:
            return f"{_HELD[bool(held)]} for {names_of(held or broke)}."
        return f"{_HELD[None]}."

    def _cost(self, label: str) -> str:
        """Set a capped run beside equal weight and the uncapped run that it tracked best."""
        free = [other for other in self.runs if self.results[other]["cap"] is None]
        nearest = sorted(free, key=lambda other: np.std(self.net[label] - self.net[other]))[:1]
        ours, rivals = self.results[label], [*nearest, EQUAL_WEIGHT]

        def beside(figure: str) -> str:
            others = (f"{_percent(self.results[x][figure])} for {x}" for x in rivals)
            return f"{_percent(ours[figure])}, against {' and '.join(others)}"

        chance = self._by_chance(label, rivals[0], "net_annual_return")
        drawdowns = " and ".join(_percent(self.results[x]["net_max_drawdown"]) for x in rivals)
        return (
            f"What it cost: its net return a year was {beside('net_annual_return')}. The gap to "
            f"{rivals[0]} {'could be' if chance else 'is more than'} chance. Its maximum drawdown "
            f"was {_percent(ours['net_max_drawdown'])}, against {drawdowns}."
        )


def _percent(value: float | None) -> str:
    if value is None:
        return "n/a"
    return f"{value:z.3%}" if 0 < abs(value) < 0.001 else f"{value:z.2%}"
