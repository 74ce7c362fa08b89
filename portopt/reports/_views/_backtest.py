"""A walk-forward: which model held up, what it cost in capital, and what it earned."""

from typing import Any

from portopt.reports import _format as f
from portopt.reports._charts import _portfolio, _record
from portopt.reports._charts import _style as style
from portopt.reports._document import (
    Block,
    Body,
    Chart,
    Figure,
    Prose,
    Section,
    Summary,
)
from portopt.reports._views import _backtest_answer as answer
from portopt.reports._views import _frontiers
from portopt.reports._views import _shared as shared
from portopt.reports._views._backtest_tables import LevelTables, guide_to_tests
from portopt.reports._views._record import Runs, record_charts, worst_by_run
from portopt.results._backtest import Backtest
from portopt.results._base import worst_days

_BY = ("model", "confidence")
_CALIBRATION = (
    "Model VaR is the model's own forecast. Calibrated VaR is learnt from the strategy's earlier "
    "out-of-sample losses, and leaves the weights as they are. It steers its own count of "
    "exceptions, so judge it by conditional coverage and pinball loss as well as by Kupiec."
)


def summary(result: Backtest) -> Summary:
    lead, dates = answer.lead_of(result), result.daily["date"]
    blocks: list[Any] = []
    for level in answer.levels(result):
        tables = LevelTables(result, level)
        blocks += [tables.coverage(), _verdict(result, level), tables.investment()]
    models = f.plural(result.summary["model"].nunique(), "model")
    return Summary(
        title="Backtest",
        subtitle=(
            f"{models} on {f.plural(result.weights.shape[1] - 3, 'asset')}, "
            f"{f.day(dates.min())} to {f.day(dates.max())}"
        ),
        headline=answer.headline(result, lead),
        sentences=answer.sentences(result, lead),
        cautions=answer.cautions(result, lead),
        cards=answer.cards_of(result, lead),
        blocks=blocks,
        notes=result.notes,
    )


def _verdict(result: Backtest, level: float) -> Prose:
    return Prose(f"Verdict at {f.level(level)}", result.verdict[level])


def chart(result: Backtest) -> Figure:
    lead = answer.lead_of(result)
    colour = style.model_colour(lead.model, result.context)
    figure = _record.returns_against_var(result.daily[lead.rows], colour, f.period(result.context))
    return style.titled(figure, f"Returns against VaR: {lead.model} at {f.level(lead.confidence)}")


def body(result: Backtest) -> Body:
    context, lead = result.context, answer.lead_of(result)
    runs = {
        key: (daily, style.model_colour(key[0], context))
        for key, daily in result.daily.groupby(list(_BY), sort=False)
    }
    tables = [
        LevelTables(result, level)
        for level in sorted(answer.levels(result), key=lambda x: x != lead.confidence)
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
        for level in answer.levels(result)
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
