"""The choice among compared VaR series, and its reasons in plain words."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from portopt._wording import counted
from portopt.results import FEW_EXCEPTIONS, SIGNIFICANCE

#: What follows a run's label to name its calibrated VaR.
CALIBRATED = ", calibrated"
# A lower VaR always needs less capital, so a wider tie would reward understating again.
_TIE = 0.001
_MOST_NAMES = 3


def recommend(table: pd.DataFrame, loss: pd.Series, p: float) -> str | None:
    """Choose by coverage first, by ``loss`` next, and by capital only between equals."""
    candidates = _candidates(table)
    if candidates.empty or _expected(table, p) < 1:
        return None
    loss = loss[candidates.index]
    tied = candidates.assign(loss=loss)[loss <= (1 + _TIE) * loss.min()]
    return str(tied.sort_values(["mean_capital", "loss"], kind="stable").index[0])


def _passing(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["passes_coverage"] & table["passes_own_record"]]


def _candidates(table: pd.DataFrame) -> pd.DataFrame:
    passing = _passing(table)
    return passing if passing["understates"].all() else passing[~passing["understates"]]


def _expected(table: pd.DataFrame, p: float) -> float:
    return round(p * int(table["days"].iloc[0]), 9)


def name_of(label: object) -> str:
    """Write a label so that it can stand in a list."""
    text = str(label)
    return f"{text.removesuffix(CALIBRATED)} (calibrated)" if text.endswith(CALIBRATED) else text


def names_of(labels: Iterable[object], noun: str = "other") -> str:
    """Name a few runs, and count the rest, since nobody reads a long list in a sentence."""
    names = [name_of(label) for label in labels]
    if len(names) > _MOST_NAMES:
        shown = _MOST_NAMES - 1
        names = [*names[:shown], counted(len(names) - shown, noun)]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


@dataclass(frozen=True)
class Wording:
    """The sentences on one `Comparison`'s table."""

    table: pd.DataFrame
    recommended: str | None
    p: float
    period: str

    @property
    def _span(self) -> str:
        return counted(int(self.table["days"].iloc[0]), self.period)

    @property
    def _days(self) -> str:
        """Say on which days a VaR must pass, naming both sets where that makes a difference."""
        if self.table["passes_coverage"].equals(self.table["passes_own_record"]):
            return f"over {self._span}"
        return f"both on the {self._span} that all share and over its whole record"

    def conclusion(self) -> str:
        level, chosen = f"{100 * (1 - self.p):g}%", self.recommended
        if _expected(self.table, self.p) < 1:
            return (
                f"No model is recommended: a record of {self._span} is too short to judge "
                f"{level} VaR."
            )
        if chosen is None:
            return (
                f"No model is recommended: none passes the coverage tests at {level} {self._days}."
            )
        return (
            f"{chosen}{',' * chosen.endswith(CALIBRATED)} is recommended for forecasting risk. "
            f"Its {level} VaR was exceeded on {self.table.at[chosen, 'exception_rate']:.2%} of "
            f"{self._span}, against {self.p:.2%} expected. {self._reason()}"
        )

    def _reason(self) -> str:
        passing, candidates = len(_passing(self.table)), _candidates(self.table)
        if len(self.table) == 1:
            return "It passes the coverage tests, and nothing else was compared."
        if passing == 1:
            return f"No other VaR compared passes the coverage tests {self._days}."
        if len(candidates) == 1:
            return f"Of the {passing} that pass coverage, the others tend to understate risk."
        among = f"the {len(candidates)} that pass coverage"
        if len(candidates) < passing:
            among += " and do not tend to understate risk"
        if candidates.at[self.recommended, "accuracy_rank"] > candidates["accuracy_rank"].min():
            return f"It ties for the most accurate of {among}, and needs less capital."
        return f"It is the most accurate of {among}."

    def findings(self) -> list[str]:
        sentences = [*self._failures(), *self._doubts(), *self._capital()]
        if 1 <= (expected := _expected(self.table, self.p)) < FEW_EXCEPTIONS:
            sentences.append(
                f"The expected number of exceptions is only {expected:.2g}, so passing the "
                "coverage tests is weak evidence."
            )
        return sentences

    def margin(self) -> list[str]:
        """Say whether the recommended VaR's lead over the others that pass could be chance."""
        if self.recommended is None:
            return []
        rivals = _candidates(self.table).drop(self.recommended).sort_values("accuracy_rank")
        if rivals.empty:
            return []
        close = rivals.index[~(rivals["accuracy_dm_p"] < SIGNIFICANCE)]
        lead = "Its lead in accuracy (pinball loss)"
        if close.empty:
            return [f"{lead} over the others that pass is more than chance."]
        if list(close) == [self.recommended.removesuffix(CALIBRATED)]:
            return [f"{lead} over the uncalibrated VaR could be chance."]
        return [f"{lead} over {names_of(close)} could be chance."]

    def _failures(self) -> list[str]:
        failing = self.table[~self.table["passes_coverage"]]
        rates, wrong_rate = failing["exception_rate"], failing["kupiec_p"] < SIGNIFICANCE
        causes = {
            "Too many exceptions, so risk is understated": wrong_rate & (rates > self.p),
            "Too few exceptions, so risk is overstated": wrong_rate & (rates < self.p),
            "Exceptions fail on number and timing together": ~wrong_rate,
        }
        sentences = []
        for cause, rows in causes.items():
            if rows.any():
                worst_first = (
                    (rates[rows] - self.p).abs().sort_values(ascending=False, kind="stable").index
                )
                low, high = f"{rates[rows].min():.2%}", f"{rates[rows].max():.2%}"
                share = low if low == high else f"{low} to {high}"
                sentences.append(f"{cause}: {names_of(worst_first)} ({share} of {self.period}s).")
        return sentences

    def _doubts(self) -> list[str]:
        """Explain why a run that is seen to pass was not chosen, or should not be trusted."""
        table, sentences = self.table, []
        if len(leaning := _passing(table).index.intersection(table.index[table["understates"]])):
            sentences.append(
                "Passing coverage, but with enough exceptions to suggest understated risk: "
                f"{names_of(leaning)}."
            )
        if len(own := table.index[table["passes_own_record"] & ~table["passes_coverage"]]):
            sentences.append(
                f"Passing over the whole record, but not on the {self._span} compared: "
                f"{names_of(own)}."
            )
        if len(shared := table.index[table["passes_coverage"] & ~table["passes_own_record"]]):
            sentences.append(
                f"Passing on the {self._span} compared, but not over the whole record: "
                f"{names_of(shared)}."
            )
        return sentences

    def _capital(self) -> list[str]:
        capital, chosen = self.table["mean_capital"], self.recommended
        if len(capital) < 2 or capital.isna().all():
            return []
        least = capital.idxmin()
        sentence = f"{name_of(least)} needs the least capital, {capital[least]:.2%} on average"
        if chosen not in (None, least):
            sentence += f" against {capital[chosen]:.2%} for {name_of(chosen)}"
        if not self.table.at[least, "passes_coverage"]:
            sentence += ", but it fails coverage, so that saving is no reason to choose it"
        return [sentence + "."]
