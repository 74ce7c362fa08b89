"""The opening of a backtest's report: which run it leads with, and what to say of it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from portopt.reports import _format as f
from portopt.reports._document import (
    Card,
    Tone,
)
from portopt.reports._views import _shared as shared
from portopt.reports._views._backtest_tables import series_of
from portopt.reports._views._record import regulatory_cautions
from portopt.results._backtest import Backtest

_FAILS: tuple[str, Tone] = ("fails coverage", "bad")
_UNSURE: tuple[str, Tone] = ("too few to be sure", "")
_PASSES: tuple[str, Tone] = ("passes coverage", "good")


@dataclass(frozen=True)
class Lead:
    """The run that a report opens with: the recommended one, or else the most accurate."""

    model: str
    confidence: float
    recommended: bool
    compared: dict[str, Any]
    run: dict[str, Any]
    rows: pd.Series


def levels(result: Backtest) -> list[float]:
    return result.summary["confidence"].unique().tolist()


def lead_of(result: Backtest) -> Lead:
    level = shared.main_level(levels(result))
    ranked = result.comparison[result.comparison["confidence"] == level].sort_values(
        "pinball_loss", kind="stable"
    )
    picked = ranked[ranked["label"] == result.recommended[level]]
    compared = (picked if len(picked) else ranked).iloc[0].to_dict()

    def own(table: pd.DataFrame) -> pd.Series:
        return (table["model"] == compared["model"]) & (table["confidence"] == level)

    run = result.summary[own(result.summary)].iloc[0].to_dict()
    return Lead(compared["model"], level, len(picked) > 0, compared, run, own(result.daily))


def headline(result: Backtest, lead: Lead) -> str:
    if not lead.recommended:
        return result.verdict[lead.confidence][0]
    which = (
        "with calibrated VaR" if lead.compared["series"] == "calibrated" else "with its model VaR"
    )
    return f"Recommended at {f.level(lead.confidence)}: {lead.model}, {which}."


def sentences(result: Backtest, lead: Lead) -> list[str]:
    compared, period = lead.compared, f.period(result.context)
    rivals = int((result.comparison["confidence"] == lead.confidence).sum()) > 1
    who = (
        "That VaR passes the coverage tests: it"
        if lead.recommended
        else f"The VaR of {compared['label']}{', which has the lowest pinball loss,' * rivals}"
    )
    said = [
        f"{who} was exceeded on {compared['exception_rate']:.2%} of the "
        f"{f.plural(int(compared['days']), period)} compared, against {1 - lead.confidence:.2%} "
        "expected."
    ]
    if f.known(compared["mean_capital"]):
        said[0] += (
            f" It needed {f.percent(compared['mean_capital'])} of value in capital on average."
        )
    held = result.weights.loc[lead.rows].iloc[-1, 3:]
    if len(held) > 1:
        ours, theirs = lead.run, result.performance.iloc[-1]
        said.append(
            f"Its portfolio returned {f.percent(ours['net_annual_return'], 2)} a year with a worst "
            "fall of "
            f"{f.percent(ours['net_max_drawdown'], 2)}; equal weight returned "
            f"{f.percent(theirs['net_annual_return'], 2)} and fell "
            f"{f.percent(theirs['net_max_drawdown'], 2)}. "
            f"It last held {f.listed(f.largest(held.items(), 3))}."
        )
    others = [
        f"Recommended at {f.level(level)}: {result.recommended[level] or 'no model'}."
        for level in levels(result)
        if level != lead.confidence
    ]
    return [*said, " ".join(others)] if others else said


def cautions(result: Backtest, lead: Lead) -> list[str]:
    return [
        *shared.failures(result.failures),
        *_var_cautions(result, lead),
        *_strategy_cautions(result, lead),
    ]


def _var_cautions(result: Backtest, lead: Lead) -> list[str]:
    run, period, said = lead.run, f.period(result.context), []
    runs = result.summary[result.summary["confidence"] == lead.confidence]
    failing = runs[(runs[["kupiec_p", "conditional_coverage_p"]] < shared.SIGNIFICANCE).any(axis=1)]
    if lead.model in set(failing["model"]):
        said.append(
            f"The uncalibrated VaR of {lead.model} fails coverage over its whole record: it was "
            f"exceeded on {run['exception_rate']:.2%} of {f.plural(run['observations'], period)}."
        )
    if len(runs) > 1 and len(failing):
        said.append(
            f"Uncalibrated, {len(failing)} of {len(runs)} models fail coverage at "
            f"{f.level(lead.confidence)}."
        )
    series = series_of(run)
    figures, name = (
        series[lead.compared["series"]],
        f"The {lead.compared['series']} VaR of {lead.model}",
    )
    rejecting = [
        shared.name_of_test(test)
        for test in result.tests["test"].unique()
        if f.known(p := figures[f"{test}_p"]) and p < shared.SIGNIFICANCE
    ]
    if rejecting and lead.recommended:
        said.append(
            f"Tests that reject the recommended VaR over its whole record: {f.listed(rejecting)}."
        )
    said += regulatory_cautions(figures, name)
    if lead.compared["days"] * (1 - lead.confidence) < shared.FEW - 1e-9:
        said.append("With so few exceptions expected, passing a test is weak evidence.")
    return said


def _strategy_cautions(result: Backtest, lead: Lead) -> list[str]:
    run, period = lead.run, f.period(result.context)
    shares = result.daily.loc[lead.rows, "status"].value_counts(normalize=True)
    said = [
        f"On {shares[status]:.0%} of {period}s, {shared.STATUSES[status]}."
        for status in ("no-excess-return", "unbounded-ratio")
        if shares.get(status, 0) >= 0.1
    ]
    if disrupted := run["held_days"] + run["fallback_days"]:
        said.append(
            f"{lead.model} was held or fell back on {f.plural(disrupted, period)}; see the notes."
        )
    if run["annual_turnover"] > 5 and not run["annual_cost"]:
        said.append(
            f"It trades {run['annual_turnover']:,.0f} times its value a year, and no costs were "
            "charged."
        )
    sharpe, benchmark = run["net_sharpe"], result.performance["net_sharpe"].iloc[-1]
    if f.known(sharpe) and f.known(benchmark) and sharpe < benchmark - 0.01:
        said.append("Equal weight earned more for its risk: it has the higher Sharpe ratio.")
    if lead.recommended and result.summary["model"].nunique() > 1:
        said.append("The recommendation is made with hindsight, on this one stretch of history.")
    return said


def cards_of(result: Backtest, lead: Lead) -> list[Card]:
    series, period = series_of(lead.run), f.period(result.context)
    cards = []
    for name, figures in series.items():
        tests = [figures["kupiec_p"], figures["conditional_coverage_p"]]
        failed = any(f.known(p) and p < shared.SIGNIFICANCE for p in tests)
        finding, tone = (
            _FAILS
            if failed
            else _UNSURE
            if figures["expected_exceptions"] < shared.FEW
            else _PASSES
        )
        detail = f"of {f.plural(int(figures['observations']), period)}: {finding}"
        cards.append(
            Card(
                f"{name.capitalize()} VaR exceeded",
                f"{figures['exception_rate']:.2%}",
                detail,
                tone,
            )
        )
    name = lead.compared["series"]
    figures = series[name]
    cards.append(
        Card("Latest zone", figures["zone"], f"on {name} VaR", shared.ZONE_TONES[figures["zone"]])
    )
    if f.known(figures["capital"]):
        cards.append(
            Card("Latest capital", f.percent(figures["capital"]), f"of value, on {name} VaR")
        )
    benchmark = f.number(result.performance["net_sharpe"].iloc[-1])
    return [
        *cards,
        Card("Sharpe ratio", f.number(lead.run["net_sharpe"]), f"equal weight: {benchmark}"),
    ]
