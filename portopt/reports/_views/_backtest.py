"""A walk-forward: which model held up, what it cost in capital, and what it earned."""

from dataclasses import replace

from portopt._vocabulary import Origin
from portopt._wording import counted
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
    Switch,
    Table,
)
from portopt.reports._views import _backtest_answer as answer
from portopt.reports._views import _costs, _frontiers, _return_attribution, _strategies
from portopt.reports._views import _shared as shared
from portopt.reports._views._backtest_investment import InvestmentTables, active_weights
from portopt.reports._views._backtest_tables import LevelTables, guide_to_tests
from portopt.reports._views._delivered import Delivered
from portopt.reports._views._record import Runs, record_charts, worst_by_run
from portopt.reports._views._shared import RUN
from portopt.results import Backtest, worst_days

_CALIBRATION = (
    "Model VaR is the model's own forecast. Calibrated VaR is learnt from the strategy's earlier "
    "out-of-sample losses, and changes the weights only if it is capped. It is built to have the "
    "right number of exceptions, so judge it by conditional coverage and pinball loss too."
)


def summary(result: Backtest) -> Summary:
    lead, dates = answer.lead_of(result), result.daily["date"]
    differences = _strategies.differences_in_words(result.context)
    blocks: list[Table | Prose] = [differences]
    for level in answer.levels(result):
        judged, earned = LevelTables(result, level), InvestmentTables(result, level)
        blocks += [*earned.limits(), judged.coverage(), *judged.two_sided()]
        blocks += [_verdict(result, level), earned.results(), earned.for_risk()]
        blocks.append(earned.promises())
        blocks += _costs.by_kind(result, level)
    judged = LevelTables(result, lead.confidence)
    brief: list[Table | Prose] = [differences, judged.at_a_glance()]
    brief += InvestmentTables(result, lead.confidence).against_benchmark()
    brief += _costs.by_kind(result, lead.confidence)
    if len(lead.findings.tails) > answer.MOST_TAILS:
        brief += judged.two_sided()
    if result._delivered is not None:
        delivered = Delivered(result._delivered).tables()
        brief, blocks = [*brief, *delivered], [*blocks, *delivered]
    count = result.summary["model"].nunique()
    runs = f"{count:,} strategies" if lead.of_strategies and count > 1 else counted(count, "model")
    relative = result.context.settings.get("var_from") == Origin.BENCHMARK
    headline, *sentences = answer.opening(result, lead)
    return Summary(
        title="Backtest",
        subtitle=(
            f"{runs} on {counted(result.weights.shape[1] - 3, 'asset')}, "
            f"{f.day(dates.min())} to {f.day(dates.max())}"
            f"{', with VaR relative to the benchmark' if relative else ''}"
        ),
        headline=headline,
        sentences=sentences,
        cautions=answer.cautions(result, lead),
        cards=answer.cards_of(result, lead),
        blocks=blocks,
        notes=result.notes,
        brief=brief,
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
        for key, daily in result.daily.groupby(list(RUN), sort=False)
    }
    levels = sorted(answer.levels(result), key=lambda level: level != lead.confidence)
    tables = [LevelTables(result, level) for level in levels]
    earned = [InvestmentTables(result, level) for level in levels]
    stressed = dict(iter(result.stress.groupby(list(RUN))["stressed_capital"]))
    record = record_charts(runs, RUN, context, stressed)
    tests = "A test fails if its p-value is below 0.05. A correct VaR fails one time in twenty."
    accuracy = shared.by_level({x.confidence: x.accuracy() for x in tables})
    limits = [table for level in earned for table in level.limits()]
    daily = Section(
        f"{f.period(context).capitalize()} by {f.period(context)}",
        [*limits, *record, worst_by_run(worst_days(result.daily, RUN), context)],
    )
    invested = Section("Investment results", _investment(result, runs, earned))
    judged = [
        Section(
            f"Which {'VaR' if lead.of_strategies else 'model'} held up",
            _comparison(result, tables),
            _CALIBRATION if result.daily["calibrated_var"].notna().any() else "",
        ),
        Section(
            "Tests",
            [
                *(table for level in tables for table in (level.tests(), *level.two_sided())),
                *guide_to_tests(result),
                *accuracy,
            ],
            tests,
        ),
    ]
    # The sections follow the question that the opening answers.
    if lead.is_about_var:
        sections = [daily, *judged, invested]
    else:
        sections = (
            [daily, invested, *judged] if lead.findings.limits else [invested, daily, *judged]
        )
    if differences := _strategies.differences_table(context):
        sections.insert(0, Section("Strategies", differences))
    if result._delivered is not None:
        delivered = Delivered(result._delivered)
        opening = " ".join([delivered.headline(), *delivered.sentences()])
        sections.append(replace(delivered.section(), intro=opening))
    sections += _last_frontiers(result)
    traced = [(x.model, x.confidence) for x in result.frontiers or ()]
    controls = shared.run_controls([*runs, *traced], lead.model, lead.confidence)
    controls["model"] = replace(controls["model"], label=_strategies.noun(context).capitalize())
    return Body(sections, controls)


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


def _investment(result: Backtest, runs: Runs, earned: list[InvestmentTables]) -> list[Block]:
    even, span = result.equal_weight, f"1 {f.period(result.context)}"
    growth = {
        (level,): _record.growth(
            {model: run for (model, at), run in runs.items() if at == level}, even
        )
        for level in answer.levels(result)
    }
    drawdowns = {key: _record.drawdown(key[0], *run, even) for key, run in runs.items()}
    gaps = {
        (run["model"], level.confidence): level.against_the_others(run["model"])
        for level in earned
        for run in level.runs
    }
    blocks: list[Block] = [
        Chart("Growth", "", growth, ("confidence",)),
        *shared.by_level({level.confidence: level.results() for level in earned}),
        *shared.by_level({level.confidence: level.for_risk() for level in earned}),
        *shared.by_level(
            {x: table for x in answer.levels(result) for table in _costs.by_kind(result, x)}
        ),
        *shared.by_level({level.confidence: level.promises() for level in earned}),
        Switch(gaps, RUN),
        Chart("Drawdown", "", drawdowns, RUN),
        *_return_attribution.blocks(result),
        *active_weights(result),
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
        blocks.append(Chart("Weights through time", "", mixes, RUN))
    shares = {
        key: _portfolio.contributions(rows.set_index("asset"), runs[key][1], span)
        for key, rows in result.contributions.groupby(list(RUN))
    }
    caption = "Of the last portfolio. They add up to its figure, and a negative one is a hedge."
    return [*blocks, Chart("Contributions to risk", caption, shares, RUN)]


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
