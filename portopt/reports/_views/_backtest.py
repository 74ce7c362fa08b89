"""A walk-forward: which model held up, what it cost in capital, and what it earned."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from portopt.reports import _format as f
from portopt.reports._charts import _portfolio, _record
from portopt.reports._charts import _style as style
from portopt.reports._document import Block, Body, Card, Chart, Figure, Prose, Section, Summary
from portopt.reports._views import _frontiers
from portopt.reports._views import _shared as shared
from portopt.reports._views._backtest_tables import LevelTables, guide_to_tests, series_of
from portopt.reports._views._record import Runs, record_charts, regulatory_cautions, worst_by_run
from portopt.results._backtest import Backtest
from portopt.results._base import worst_days

_BY = ("model", "confidence")
_CALIBRATION = (
    "Model VaR is the model's own forecast. Calibrated VaR is learnt from the strategy's earlier "
    "out-of-sample losses, and leaves the weights as they are. It steers its own count of "
    "exceptions, so judge it by conditional coverage and pinball loss as well as by Kupiec."
)


@dataclass(frozen=True)
class _Lead:
    """The run that a report opens with: the recommended one, or else the most accurate."""

    model: str
    confidence: float
    recommended: bool
    compared: dict[str, Any]
    run: dict[str, Any]
    rows: pd.Series


def _levels(result: Backtest) -> list[float]:
    return result.summary["confidence"].unique().tolist()


def _lead(result: Backtest) -> _Lead:
    level = shared.main_level(_levels(result))
    ranked = result.comparison[result.comparison["confidence"] == level].sort_values(
        "pinball_loss", kind="stable"
    )
    picked = ranked[ranked["label"] == result.recommended[level]]
    compared = (picked if len(picked) else ranked).iloc[0].to_dict()

    def own(table: pd.DataFrame) -> pd.Series:
        return (table["model"] == compared["model"]) & (table["confidence"] == level)

    run = result.summary[own(result.summary)].iloc[0].to_dict()
    return _Lead(compared["model"], level, len(picked) > 0, compared, run, own(result.daily))


def summary(result: Backtest) -> Summary:
    lead, dates = _lead(result), result.daily["date"]
    blocks: list[Any] = []
    for level in _levels(result):
        tables = LevelTables(result, level)
        blocks += [tables.coverage(), _verdict(result, level), tables.investment()]
    models = f.plural(result.summary["model"].nunique(), "model")
    return Summary(
        title="Backtest",
        subtitle=(
            f"{models} on {f.plural(result.weights.shape[1] - 3, 'asset')}, "
            f"{f.day(dates.min())} to {f.day(dates.max())}"
        ),
        headline=_headline(result, lead),
        sentences=_sentences(result, lead),
        cautions=[*shared.failures(result.failures), *_cautions(result, lead)],
        cards=_cards(result, lead),
        blocks=blocks,
        notes=result.notes,
    )


def _verdict(result: Backtest, level: float) -> Prose:
    return Prose(f"Verdict at {f.level(level)}", result.verdict[level])


def _headline(result: Backtest, lead: _Lead) -> str:
    if not lead.recommended:
        return result.verdict[lead.confidence][0]
    which = (
        "with calibrated VaR" if lead.compared["series"] == "calibrated" else "with its model VaR"
    )
    return f"Recommended at {f.level(lead.confidence)}: {lead.model}, {which}."


def _sentences(result: Backtest, lead: _Lead) -> list[str]:
    compared, period = lead.compared, f.period(result.context)
    who = (
        "That VaR passes the coverage tests: it"
        if lead.recommended
        else f"The VaR with the lowest pinball loss, {compared['label']},"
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
        for level in _levels(result)
        if level != lead.confidence
    ]
    return [*said, " ".join(others)] if others else said


def _cautions(result: Backtest, lead: _Lead) -> list[str]:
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
    if lead.compared["days"] * (1 - lead.confidence) < 5 - 1e-9:
        said.append("With so few exceptions expected, passing a test is weak evidence.")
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
    if len(runs) > 1 and lead.recommended:
        said.append("The recommendation is made with hindsight, on this one stretch of history.")
    return said


def _cards(result: Backtest, lead: _Lead) -> list[Card]:
    series, period = series_of(lead.run), f.period(result.context)
    cards = []
    for name, figures in series.items():
        tests = [figures["kupiec_p"], figures["conditional_coverage_p"]]
        failed = any(f.known(p) and p < shared.SIGNIFICANCE for p in tests)
        detail = (
            f"of {f.plural(int(figures['observations']), period)}: "
            f"{'fails' if failed else 'passes'} coverage"
        )
        cards.append(
            Card(
                f"{name.capitalize()} VaR exceeded",
                f"{figures['exception_rate']:.2%}",
                detail,
                "bad" if failed else "good",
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


def chart(result: Backtest) -> Figure:
    lead = _lead(result)
    colour = style.model_colour(lead.model, result.context)
    figure = _record.returns_against_var(result.daily[lead.rows], colour, f.period(result.context))
    return style.titled(figure, f"Returns against VaR: {lead.model} at {f.level(lead.confidence)}")


def body(result: Backtest) -> Body:
    context, lead = result.context, _lead(result)
    runs = {
        key: (daily, style.model_colour(key[0], context))
        for key, daily in result.daily.groupby(list(_BY), sort=False)
    }
    tables = [
        LevelTables(result, level)
        for level in sorted(_levels(result), key=lambda x: x != lead.confidence)
    ]
    stressed = dict(iter(result.stress.groupby(list(_BY))["stressed_capital"]))
    record = record_charts(runs, _BY, context, stressed)
    tests = (
        "A test fails where its p-value is below 0.05, which befalls a sound VaR one time in "
        "twenty."
    )
    accuracy = shared.by_level({x.confidence: x.accuracy() for x in tables})
    earned = shared.by_level({x.confidence: x.investment() for x in tables})
    sections = [
        Section(
            f"{f.period(context).capitalize()} by {f.period(context)}",
            [*record, worst_by_run(worst_days(result.daily, _BY), context)],
        ),
        Section(
            "Which model held up",
            _comparison(result, tables),
            _CALIBRATION if result.daily["calibrated_var"].notna().any() else "",
        ),
        Section(
            "Tests",
            [
                *(x.tests() for x in tables),
                *guide_to_tests(result),
                *accuracy,
            ],
            tests,
        ),
        Section("Investment results", [*_investment(result, runs), *earned]),
        *_last_frontiers(result),
    ]
    traced = [(x.model, x.confidence) for x in result.frontiers or ()]
    return Body(sections, shared.run_controls([*runs, *traced], lead.model, lead.confidence))


def _comparison(result: Backtest, tables: list[LevelTables]) -> list[Block]:
    rates = {
        (level,): _record.exception_rates(
            rows,
            [style.model_colour(x, result.context) for x in rows["model"]],
            f.period(result.context),
        )
        for level, rows in result.summary.groupby("confidence")
    }
    caption = "A bar well past the dotted line is a VaR that understates the risk."
    blocks: list[Block] = [Chart("How often VaR was exceeded", caption, rates, ("confidence",))]
    for level in tables:
        blocks += [level.coverage(), _verdict(result, level.confidence), *level.capital()]
    return blocks + shared.by_level({level.confidence: level.ranking() for level in tables})


def _investment(result: Backtest, runs: Runs) -> list[Block]:
    even, span = result.equal_weight, f"1 {f.period(result.context)}"
    growth = {
        (level,): _record.growth(
            {model: run for (model, at), run in runs.items() if at == level}, even
        )
        for level in _levels(result)
    }
    falls = {key: _record.drawdown(key[0], *run, even) for key, run in runs.items()}
    blocks: list[Block] = [
        Chart("Growth", "", growth, ("confidence",)),
        Chart("Drawdown", "", falls, _BY),
    ]
    names, held = list(result.weights.columns[3:]), result.weights.iloc[:, 3:].to_numpy()
    if len(names) == 1:
        return blocks
    if len(even) > 1:
        dates = even["date"].to_numpy()
        mixes = {
            key: _portfolio.composition(dates, style.time_axis(dates), names, held[daily.index])
            for key, (daily, _) in runs.items()
        }
        blocks.append(Chart("Weights through time", "", mixes, _BY))
    shares = {
        key: _portfolio.contributions(rows.set_index("asset"), runs[key][1], span)
        for key, rows in result.contributions.groupby(list(_BY))
    }
    caption = "Of the last portfolio. They add up to its figure, and a negative one is a hedge."
    return [*blocks, Chart("Contributions to risk", caption, shares, _BY)]


def _last_frontiers(result: Backtest) -> list[Section]:
    if (frontiers := result.frontiers) is None:
        missing = result._no_frontiers
        return [Section("Frontiers", [Prose("Not available", [missing])])] if missing else []
    intro = f"In sample, on data up to {f.day(frontiers.as_of)}."
    notes = shared.failures(frontiers.failures)
    notes += [note for note in frontiers.notes if note not in result.notes]
    return _frontiers.sections(
        frontiers, intro, [Prose("Notes on the frontiers", notes)] if notes else []
    )
