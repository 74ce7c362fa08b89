"""The opening of a backtest's report: which run it leads with, and what to say of it.

The first question depends on what was run. With a cap on VaR it is whether the cap held and what
that cost; with different strategies, which earned most for its risk; else which VaR to trust.
"""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from portopt._vocabulary import Status
from portopt._wording import counted
from portopt.reports import _format as f
from portopt.reports._document import Card, Tone
from portopt.reports._views import _shared as shared
from portopt.reports._views._backtest_tables import fails_coverage, series_of
from portopt.reports._views._record import regulatory_cautions
from portopt.reports._views._strategies import differing
from portopt.results import FEW_EXCEPTIONS, SIGNIFICANCE, Backtest, Findings, main_level

_FAILS: tuple[str, Tone] = ("fails coverage", "bad")
_UNSURE: tuple[str, Tone] = ("too few to be sure", "")
_PASSES: tuple[str, Tone] = ("passes coverage", "good")
_CAP_TONES: dict[Any, Tone] = {True: "good", False: "bad"}
#: With more runs than this, the two-sided findings are a table and not sentences.
MOST_TAILS = 3


@dataclass(frozen=True)
class Lead:
    """The run and the VaR that a report opens with.

    ``compared`` is the comparison's row of the recommended VaR, or else of the most accurate,
    which need not be this run's. ``run`` is its row of the summary, and ``rows`` its days.
    """

    model: str
    confidence: float
    series: str
    run: dict[str, Any]
    rows: pd.Series
    recommended: bool
    compared: dict[str, Any]
    findings: Findings
    of_strategies: bool

    @property
    def is_about_var(self) -> bool:
        return not (self.findings.limits or self.of_strategies)


def levels(result: Backtest) -> list[float]:
    return result.summary["confidence"].unique().tolist()


def lead_of(result: Backtest) -> Lead:
    level = main_level(levels(result))
    findings, of_strategies = result._evaluation.findings[level], bool(differing(result.context))
    ranked = result.comparison[result.comparison["confidence"] == level]
    ranked = ranked.sort_values("accuracy_rank", kind="stable")
    picked = ranked[ranked["label"] == result.recommended[level]]
    compared = (picked if len(picked) else ranked).iloc[0].to_dict()
    runs = result.summary[result.summary["confidence"] == level].set_index("model", drop=False)
    model, series = compared["model"], compared["series"]
    if findings.capped is not None:
        model, series = findings.capped, runs.at[findings.capped, "cap_series"]
    elif of_strategies and runs[findings.ranked_by].notna().any():
        model = runs[findings.ranked_by].astype(float).idxmax()
        own = ranked[ranked["model"] == model]
        series = own.loc[own["passes_coverage"].idxmax(), "series"]
    run = runs.loc[model].to_dict()
    return Lead(
        model=model,
        confidence=level,
        series=series if series in series_of(run) else "model",
        run=run,
        rows=(result.daily["model"] == model) & (result.daily["confidence"] == level),
        recommended=len(picked) > 0,
        compared=compared,
        findings=findings,
        of_strategies=of_strategies,
    )


def opening(result: Backtest, lead: Lead) -> list[str]:
    """Return the headline, and then the sentences under it."""
    findings, on_var = lead.findings, _on_var(result, lead)
    rivals = result.summary["model"].nunique() > 1
    if lead.is_about_var:
        sentences = [*on_var, *findings.leads[:rivals], *_last_held(result, lead)]
    else:
        leads = findings.leads[:1] if findings.limits else findings.leads
        # A lone run has no rival to lead, and its results have just been given.
        sentences = [*findings.limits, *(leads if rivals or not findings.limits else ())]
        sentences += on_var[:1] if rivals or not lead.recommended else []
    if len(findings.tails) <= MOST_TAILS:
        sentences += [f"{label}: {text}" for label, text in findings.tails.items()]
    others = [
        f"Recommended at {f.level(level)}: {result.recommended[level] or 'no model'}."
        for level in levels(result)
        if level != lead.confidence
    ]
    return [*sentences, " ".join(others)] if others else sentences


def _on_var(result: Backtest, lead: Lead) -> list[str]:
    compared, level = lead.compared, f.level(lead.confidence)
    record = (
        f"was exceeded on {compared['exception_rate']:.2%} of the "
        f"{counted(int(compared['days']), f.period(result.context))} compared, against "
        f"{1 - lead.confidence:.2%} expected."
    )
    if f.known(compared["mean_capital"]):
        record += f" Its Basel capital averaged {f.percent(compared['mean_capital'])} of value."
    whose = f"{compared['series']} VaR of {compared['model']}"
    if not lead.recommended:
        rivals = int((result.comparison["confidence"] == lead.confidence).sum()) > 1
        which = ", the most accurate," * rivals
        return [lead.findings.conclusion, f"The {whose}{which} {record}", lead.findings.invested]
    if not lead.is_about_var:
        runs = result.summary.set_index(["model", "confidence"])
        run = runs.loc[(compared["model"], lead.confidence)]
        return [
            f"The best forecast was the {whose}; that portfolio returned "
            f"{f.percent(run['net_annual_return'])} a year, with a maximum drawdown of "
            f"{f.percent(run['net_max_drawdown'])}."
        ]
    which = "calibrated VaR" if compared["series"] == "calibrated" else "its model VaR"
    return [
        f"Recommended at {level}: {compared['model']}, with {which}.",
        " ".join([f"That VaR passes the coverage tests: it {record}", *lead.findings.margin]),
        lead.findings.invested,
    ]


def _last_held(result: Backtest, lead: Lead) -> list[str]:
    held = result.weights.loc[lead.rows].iloc[-1, 3:]
    return [f"{lead.model} last held {f.joined(f.holdings(held, 3))}."] * (len(held) > 1)


def cautions(result: Backtest, lead: Lead) -> list[str]:
    return [
        *shared.failures(result.failures),
        *_var_cautions(result, lead),
        *_on_days(result, lead, ["breach_days"], "in breach of the mandate, drift included"),
        *_on_days(
            result,
            lead,
            ["held_days", "fallback_days"],
            "with no solution or with a fallback",
        ),
        *_strategy_cautions(result, lead),
    ]


def _var_cautions(result: Backtest, lead: Lead) -> list[str]:
    run, period, sentences = lead.run, f.period(result.context), []
    figures, name = series_of(run)[lead.series], f"{lead.series} VaR of {lead.model}"
    if lead.series == "calibrated" and lead.is_about_var and fails_coverage(run):
        sentences.append(
            f"The uncalibrated VaR of {lead.model} fails coverage: it was exceeded on "
            f"{run['exception_rate']:.2%} of {counted(run['observations'], period)}."
        )
    rejecting = [
        shared.name_of_test(test)
        for test in result.tests["test"].unique()
        if f.known(p := figures.get(f"{test}_p", math.nan)) and p < SIGNIFICANCE
    ]
    if rejecting and (lead.recommended or not lead.is_about_var):
        sentences.append(f"Tests that reject the {name}: {f.joined(rejecting)}.")
    if lead.recommended and lead.compared["understates"]:
        sentences.append(
            "The recommended VaR tends to understate risk, as does any other that passes."
        )
    sentences += regulatory_cautions(figures, f"The {name}")
    days = int(lead.compared["days"])
    if (expected := days * (1 - lead.confidence)) < FEW_EXCEPTIONS - 1e-9:
        sentences.append(
            f"With {expected:.1f} exceptions expected in the {counted(days, period)} compared, "
            "passing a test is weak evidence."
        )
    return sentences


def _on_days(result: Backtest, lead: Lead, columns: list[str], kind: str) -> list[str]:
    """Count each run's days of one kind, the most first."""
    runs = result.summary[result.summary["confidence"] == lead.confidence].set_index("model")
    days = runs[columns].sum(axis=1)
    days = days[days > 0].sort_values(ascending=False, kind="stable")
    each = [f"{f.count(count)} for {model}" for model, count in days.items()]
    return (
        [f"{f.period(result.context).capitalize()}s {kind}: {f.joined(each, 3)}."] if each else []
    )


def _strategy_cautions(result: Backtest, lead: Lead) -> list[str]:
    run, period = lead.run, f.period(result.context)
    shares = result.daily.loc[lead.rows, "status"].value_counts(normalize=True)
    sentences = [
        f"For {lead.model}, on {shares[status]:.0%} of {period}s, {shared.STATUSES[status]}."
        for status in (Status.NO_EXCESS_RETURN, Status.UNBOUNDED_RATIO)
        if shares.get(status, 0) >= 0.1
    ]
    if run["annual_turnover"] > 5 and not run["annual_cost"]:
        sentences.append(
            f"{lead.model} trades {run['annual_turnover']:,.0f} times its value a year, and no "
            "costs were charged."
        )
    sharpe, even = run["net_sharpe"], result.performance["net_sharpe"].iloc[-1]
    if lead.is_about_var and f.known(sharpe) and f.known(even) and sharpe < even - 0.01:
        sentences.append("Equal weight earned more for its risk: it has the higher Sharpe ratio.")
    if result.summary["model"].nunique() > 1:
        sentences.append(
            "Any choice among these is made with hindsight, on one stretch of history."
        )
    return sentences


def cards_of(result: Backtest, lead: Lead) -> list[Card]:
    if lead.is_about_var:
        return [*_var_cards(result, lead), _beside_equal_weight(result, lead, "net_sharpe")]
    figures = ("net_annual_return", "net_max_drawdown", "realised_var", "annual_turnover")
    earned = [_beside_equal_weight(result, lead, figure) for figure in figures]
    run, period = lead.run, f.period(result.context)
    if not lead.findings.limits:
        return [*earned, _beside_equal_weight(result, lead, "net_sharpe")]
    passed = Card(
        "Losses over the cap",
        f"{run['cap_exception_rate']:.2%}",
        f"of {counted(int(run['cap_days']), period)}; {1 - lead.confidence:.2%} allowed",
        _CAP_TONES.get(run["cap_held"], ""),
    )
    return [passed, *earned]


def _beside_equal_weight(result: Backtest, lead: Lead, figure: str) -> Card:
    label, written = {
        "net_sharpe": ("Sharpe ratio", f.number),
        "net_annual_return": ("Net return a year", f.percent),
        "net_max_drawdown": ("Max drawdown", f.percent),
        "realised_var": ("Realised VaR", f.percent),
        "annual_turnover": ("Turnover a year", lambda x: f.percent(x, 0)),
    }[figure]
    even = written(result.performance[figure].iloc[-1])
    whose = "" if lead.is_about_var else f"{lead.model}; "
    return Card(label, written(lead.run[figure]), f"{whose}equal weight: {even}")


def _var_cards(result: Backtest, lead: Lead) -> list[Card]:
    series, period = series_of(lead.run), f.period(result.context)
    cards = []
    for name, figures in series.items():
        finding, tone = _UNSURE if figures["expected_exceptions"] < FEW_EXCEPTIONS else _PASSES
        if fails_coverage(figures):
            finding, tone = _FAILS
        detail = f"of {counted(int(figures['observations']), period)}: {finding}"
        rate = f"{figures['exception_rate']:.2%}"
        cards.append(Card(f"{name.capitalize()} VaR exceeded", rate, detail, tone))
    zone, capital = series[lead.series]["zone"], series[lead.series]["capital"]
    cards.append(shared.zone_card("Latest zone", zone, f"on {lead.series} VaR"))
    if f.known(capital):
        cards.append(Card("Latest capital", f.percent(capital), f"of value, on {lead.series} VaR"))
    return cards
