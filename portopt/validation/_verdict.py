"""The choice among compared runs, and its reasons in plain words."""

from collections.abc import Iterable

import pandas as pd

from portopt.validation._assess import FEW_EXCEPTIONS

SIGNIFICANCE = 0.05


def recommend(table: pd.DataFrame, p: float) -> str | None:
    """Choose by coverage first, accuracy next and capital last: too low a VaR is cheap too."""
    candidates = _candidates(table)
    if candidates.empty or _expected(table, p) < 1:
        return None
    return str(candidates.sort_values(["mean_capital", "pinball_loss"]).index[0])


def verdict(table: pd.DataFrame, recommended: str | None, p: float) -> list[str]:
    """Return the conclusion, then the findings on coverage, accuracy and capital."""
    sentences = [_conclusion(table, recommended, p), *_failures(table, p)]
    if len(table) > 1:
        sentences += [_accuracy(table, recommended), *_capital(table)]
    if 1 <= _expected(table, p) < FEW_EXCEPTIONS:
        sentences.append(
            f"The expected number of exceptions is only {_expected(table, p):.2g}, so passing "
            "the coverage tests is weak evidence."
        )
    return sentences


def _expected(table: pd.DataFrame, p: float) -> float:
    return round(p * int(table["days"].iloc[0]), 9)


def _candidates(table: pd.DataFrame) -> pd.DataFrame:
    passing = table[table["passes_coverage"]]
    accurate = passing[passing["in_confidence_set"]]
    return passing if accurate.empty else accurate


def _conclusion(table: pd.DataFrame, recommended: str | None, p: float) -> str:
    level, days = f"{100 * (1 - p):g}%", int(table["days"].iloc[0])
    span = "1 day" if days == 1 else f"{days:,} days"
    if _expected(table, p) < 1:
        return f"No model is recommended: a record of {span} is too short to judge {level} VaR."
    if recommended is None:
        return f"No model is recommended: none passes the coverage tests at {level} over {span}."
    passing = int(table["passes_coverage"].sum())
    sentence = (
        f"{recommended} is recommended. Its {level} VaR was exceeded on "
        f"{table.at[recommended, 'exception_rate']:.2%} of {span}, against {p:.2%} expected, and "
    )
    if len(table) == 1:
        return sentence + "it passes the coverage tests. No other model was compared."
    if passing == 1:
        return sentence + "it alone passes the coverage tests."
    if table["mean_capital"].isna().all():
        return sentence + f"it has the lowest pinball loss of the {passing} that pass coverage."
    if len(_candidates(table)) == passing:
        return sentence + f"it needs the least capital of the {passing} that pass coverage."
    return sentence + "it needs the least capital of those that pass and are as accurate as any."


def _failures(table: pd.DataFrame, p: float) -> list[str]:
    failing = table[~table["passes_coverage"]]
    wrong_rate = failing["kupiec_p"] < SIGNIFICANCE
    causes = {
        "too many exceptions, so risk is understated": wrong_rate & (failing["exception_rate"] > p),
        "too few exceptions, so risk is overstated": wrong_rate & (failing["exception_rate"] < p),
        "the number and timing of exceptions taken together": ~wrong_rate,
    }
    return [
        f"Failing coverage for {cause}: "
        + _listed(
            f"{label} ({rate:.2%})" for label, rate in failing["exception_rate"][rows].items()
        )
        + "."
        for cause, rows in causes.items()
        if rows.any()
    ]


def _accuracy(table: pd.DataFrame, recommended: str | None) -> str:
    best = table["pinball_loss"].idxmin()
    sentence = f"{best} has the lowest pinball loss, the measure of a VaR forecast's accuracy"
    if table["confidence_set_p"].isna().all():
        return sentence + ", but there are too few days to tell whether that is chance."
    peers = table.index[table["in_confidence_set"]].drop(best, errors="ignore")
    if peers.empty:
        sentence += ", and every other model is worse with 90% confidence."
    else:
        sentence += f", but cannot be told apart with 90% confidence from {_listed(peers)}."
    if recommended is not None and not table.at[recommended, "in_confidence_set"]:
        sentence += " No model that accurate passes coverage."
    return sentence


def _capital(table: pd.DataFrame) -> list[str]:
    if table["mean_capital"].isna().all():
        return []
    best = table["mean_capital"].idxmin()
    sentence = f"{best} needs the least capital, {table.at[best, 'mean_capital']:.2%} on average"
    if not table.at[best, "passes_coverage"]:
        sentence += ", but it fails coverage, so that saving is no reason to choose it"
    sentences = [sentence + "."]
    level = table.index[table["capital_dm_p"] >= SIGNIFICANCE]
    if not level.empty:
        sentences.append(f"Its saving could be chance against {_listed(level)}.")
    return sentences


def _listed(items: Iterable[object]) -> str:
    # Labels can hold commas.
    return "; ".join(map(str, items))
