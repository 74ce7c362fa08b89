"""Frontiers, the portfolios chosen from them, and what the models make of each other's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from portopt._vocabulary import Origin, Status
from portopt._wording import counted, listed
from portopt.reports import _derived as derived
from portopt.reports import _format as f
from portopt.reports._charts import _portfolio
from portopt.reports._charts._frontier import FrontierCharts, return_axis, yearly_returns
from portopt.reports._charts._style import model_colour, titled
from portopt.reports._derived import with_cash
from portopt.reports._document import (
    Block,
    Body,
    Card,
    Cell,
    Chart,
    Figure,
    Section,
    Summary,
    Table,
)
from portopt.reports._views import _phrases as phrases
from portopt.reports._views import _shared as shared
from portopt.reports._views import _strategies as strategies
from portopt.reports._views._delivered import Delivered
from portopt.reports._views._shared import RUN
from portopt.results import Allocation, Frontier, Frontiers, main_level

_IN_SAMPLE = (
    "These figures are in sample: returns are usually overstated, and VaR understated. "
    "--delivered shows what each frontier went on to earn."
)


def summary(result: Frontiers) -> Summary:
    promised = _promised(result)
    if result.delivered is None:
        return replace(promised, cautions=[*promised.cautions, _IN_SAMPLE])
    delivered = Delivered(result)
    return replace(
        promised,
        headline=delivered.headline(),
        sentences=[*delivered.sentences(), promised.headline],
        cards=delivered.cards(),
        blocks=[*delivered.tables(), *promised.blocks],
        brief=delivered.tables(),
    )


def _promised(result: Frontiers) -> Summary:
    lead, levels = _lead(result), _levels(result)
    best, over = lead.best, f"of value over {phrases.span(lead.best)}"
    differences = strategies.differences_in_words(result.context)
    blocks = [table for x in levels for table in (_chosen(result, x), _holdings(result, x))]
    points = [_points(lead)] if len(result) == 1 and lead.points else []
    holdings = f.joined(f.holdings(best.weights, 4))
    noun = "portfolio" if best.objective is None else "choice"
    return Summary(
        title="Efficient frontiers" if len(result) > 1 else "Efficient frontier",
        subtitle=f"{counted(len(best.weights), 'asset')}, on data up to {f.day(result.as_of)}",
        headline=f"Under {lead.model}, the {noun} is {holdings}.",
        sentences=_sentences(result, lead),
        cautions=[*shared.failures(result.failures), *_cautions(result, lead)],
        cards=[
            Card(phrases.name_of_var(best), f.percent(best.var), over),
            Card("Expected shortfall", f.percent(best.expected_shortfall), over),
            phrases.return_card(best),
            Card("Excess return / VaR", f.number(best.ratio, 4), f"status: {_status(best).text}"),
        ],
        blocks=[differences, *blocks, *points],
        notes=[*result.notes, *result._choice_notes()],
        brief=points or [differences, *(_chosen(result, level) for level in levels)],
    )


def _sentences(result: Frontiers, lead: Frontier) -> list[str]:
    best, peers = lead.best, _at(result, lead.confidence)
    relative = derived.origin(best) == Origin.BENCHMARK
    sentences = [
        f"Its {f.level(lead.confidence)} {'relative ' if relative else ''}VaR over "
        f"{phrases.span(best)} is {f.percent(best.var)} of value. {phrases.expected_return(best)}"
    ]
    if best.objective is not None:
        rate = f.percent(derived.yearly(best.risk_free, result.context))
        against = "against the benchmark" if relative else f"with a risk-free rate of {rate} a year"
        sentences.append(f"The objective is {phrases.goal(best)}, {against}.")
    if len(peers) > 1:
        low, high = min(x.best.var for x in peers), max(x.best.var for x in peers)
        kinds = "strategies" if strategies.differing(result.context) else "models"
        sentences.append(
            f"The {len(peers)} {kinds} put the VaR of their own choices between {f.percent(low)} "
            f"and {f.percent(high)}. {lead.model} leads here only because it was named first."
        )
    return sentences


def body(result: Frontiers) -> Body:
    lead = _lead(result)
    controls = shared.run_controls(
        ((x.model, x.confidence) for x in result), lead.model, lead.confidence
    )
    span = phrases.span(lead.best)
    shares = {
        (x.model, x.confidence): _portfolio.contributions(
            x.best.contributions, model_colour(x.model, result.context), span
        )
        for x in result
    }
    caption = "Of the chosen portfolio. They add up to its figure, and a negative one is a hedge."
    more = (
        [Chart("Contributions to risk", caption, shares, RUN)] if len(lead.best.weights) > 1 else []
    )
    controls["model"] = replace(controls["model"], label=_noun(result))
    differences = Section("Strategies", strategies.differences_table(result.context))
    if result.delivered is None:
        return Body([differences, *sections(result, "", more)], controls)
    delivered, intro = Delivered(result), f"In sample, on data up to {f.day(result.as_of)}."
    return Body([delivered.section(), differences, *sections(result, intro, more)], controls)


def chart(result: Frontiers) -> Figure:
    if result.delivered is not None:
        delivered = Delivered(result)
        figure = delivered.figure(delivered.lead["model"], delivered.level)
        return titled(
            figure, f"Promised and delivered: {delivered.lead['model']}, {delivered.span}"
        )
    lead = _lead(result)
    figure = FrontierCharts(result, lead.confidence).overview(lead)
    return titled(
        figure, f"Efficient frontiers at {f.level(lead.confidence)}, {f.day(result.as_of)}"
    )


def sections(result: Frontiers, intro: str, more: Sequence[Block] = ()) -> list[Section]:
    drawn = {level: FrontierCharts(result, level) for level in _levels(result)}
    blocks: list[Block] = [
        Chart(
            "Expected return against VaR",
            "Each frontier is measured by its own model. The risk-free line and the black and grey "
            "marks are measured by the model in the title. Hover for weights and for names.",
            {(x.model, x.confidence): drawn[x.confidence].overview(x) for x in result},
            RUN,
        )
    ]
    if len(result[0].best.weights) > 1:
        mixes = {(x.model, x.confidence): _composition(x) for x in result}
        blocks.append(Chart("Composition along the frontier", "", mixes, RUN))
    blocks += more
    for table in (_chosen, _holdings):
        blocks += shared.by_level({level: table(result, level) for level in drawn})
    compared = [level for level in drawn if len(_at(result, level)) > 1]
    if not compared:
        return [Section("Frontiers", blocks, intro)]
    redrawn = Chart(
        "Every frontier under one model",
        "All are measured by the model in the title, whose own frontier is the thick line. If "
        "that model is right, the gap to another frontier is the cost of using the other model.",
        {(x.model, x.confidence): drawn[x.confidence].under(x) for x in result},
        RUN,
    )
    checks = shared.by_level({level: _cross_check(result, level) for level in compared})
    # With one asset, every frontier would be redrawn as the same dot.
    if len(result[0].best.weights) > 1:
        checks.insert(0, redrawn)
    return [
        Section("Frontiers", blocks, intro),
        Section("Cross-check", checks, "What choosing the wrong model costs."),
    ]


def _noun(result: Frontiers) -> str:
    return strategies.noun(result.context).capitalize()


def _levels(result: Frontiers) -> list[float]:
    return list(dict.fromkeys(frontier.confidence for frontier in result))


def _at(result: Frontiers, level: float) -> list[Frontier]:
    return [frontier for frontier in result if frontier.confidence == level]


def _lead(result: Frontiers) -> Frontier:
    peers = _at(result, main_level(_levels(result)))
    best = None if result.delivered is None else Delivered(result).lead["model"]
    return next((frontier for frontier in peers if frontier.model == best), peers[0])


def _cautions(result: Frontiers, lead: Frontier) -> list[str]:
    cautions, peers = [], _at(result, lead.confidence)
    for status, meaning in shared.STATUSES.items():
        if models := [x.model for x in peers if x.best.status == status]:
            who = (
                f"every {_noun(result).lower()}"
                if len(models) == len(peers) > 1
                else f.joined(models)
            )
            cautions.append(f"Under {who}, {meaning}.")
    if breaching := [x.model for x in peers if any(rule["breached"] for rule in x.best.limits)]:
        cautions.append(f"The portfolio breaches a rule under {f.joined(breaching)}.")
    checks = result.cross_check
    seen = checks[
        (checks["model"] == lead.model) & (checks["confidence"] == lead.confidence)
    ].dropna()
    if len(seen) and seen["var"].max() > 1.1 * lead.best.var > 0:
        harshest = seen.loc[seen["var"].idxmax()]
        whose = "The model of " if strategies.differing(result.context) else ""
        cautions.append(
            f"{whose}{harshest['measured_by']} puts the chosen portfolio's VaR at "
            f"{f.percent(harshest['var'])}, {harshest['var'] / lead.best.var:.1f} times as much."
        )
    return cautions


def _composition(frontier: Frontier) -> Figure:
    best = frontier.best
    if len(frontier.points) < 2:
        return _portfolio.weights(with_cash(best.weights), model_colour(best.model, best.context))
    held = np.array([point._weights for point in frontier.points])
    return _portfolio.composition(
        yearly_returns(frontier.points), return_axis(), best._assets, held
    )


def _figures(portfolios: Sequence[Allocation]) -> dict[str, list[Any]]:
    return {
        "Return": f.percents(x.expected_return for x in portfolios),
        "A year": f.percents(map(derived.yearly_return, portfolios), 1),
        "VaR": f.percents(x.var for x in portfolios),
        "Shortfall": f.percents(x.expected_shortfall for x in portfolios),
        "Ratio": [f.number(x.ratio, 4) for x in portfolios],
        "Status": [*map(_status, portfolios)],
    }


def _status(portfolio: Allocation) -> Cell:
    if portfolio.status is None:
        return Cell("given", "quiet")
    return Cell(portfolio.status, "" if portfolio.status == Status.OPTIMAL else "warn")


def _chosen(result: Frontiers, level: float) -> Table:
    chosen = [frontier.best for frontier in _at(result, level)]
    columns = {
        _noun(result): [shared.model_cell(x.model, result.context) for x in chosen],
        **_figures(chosen),
    }
    period, value = f.period(result.context), chosen[0].value
    if value is not None:
        columns["VaR in money"] = [f.money(x.var * value, value) for x in chosen]
    caption = (
        f"Expected return, VaR and shortfall are over {counted(chosen[0].horizon, period)}. The "
        f"ratio is excess return over VaR, for 1 {period}."
    )
    if any(x.cost for x in chosen):
        caption += " Returns are after the cost of trading from the holdings."
    return Table(
        f"Chosen portfolios at {f.level(level)}",
        columns,
        "chosen",
        caption,
        extra=["Shortfall"] if value else [],
    )


def _holdings(result: Frontiers, level: float) -> Table:
    chosen = [frontier.best for frontier in _at(result, level)]
    columns: dict[str, list[Any]] = {
        _noun(result): [shared.model_cell(x.model, result.context) for x in chosen],
        "Weights": [", ".join(f.holdings(x.weights, 8)) for x in chosen],
    }
    binding = [listed(rule["rule"] for rule in x.limits if rule["binding"]) for x in chosen]
    if any(binding):
        columns["Binding rules"] = binding
    source = "chosen chosen_limits" if any(binding) else "chosen"
    return Table(f"Their weights at {f.level(level)}", columns, source, prose=list(columns))


def _points(frontier: Frontier) -> Table:
    total = len(frontier.points)
    kept = np.unique(np.linspace(0, total - 1, min(total, 10)).round().astype(int))
    columns = {
        "Point": [str(at + 1) for at in kept],
        **_figures([frontier.points[at] for at in kept]),
    }
    caption = f"{len(kept)} of {total} points; --out and --json give all, with their weights."
    return Table("Along the frontier", columns, "frontiers", caption)


def _cross_check(result: Frontiers, level: float) -> Table:
    rows = result.cross_check[result.cross_check["confidence"] == level]
    models = [frontier.model for frontier in _at(result, level)]
    grid = rows.pivot(index="model", columns="measured_by", values="var").reindex(
        index=models, columns=models
    )
    texts = pd.DataFrame(
        np.reshape(f.percents(grid.to_numpy().ravel()), grid.shape), models, models
    )

    def cell(owner: str, judge: str) -> Cell:
        if owner == judge:
            return Cell(f"[{texts.at[owner, judge]}]", "quiet")
        higher = grid.at[owner, judge] > 1.25 * grid.at[owner, owner] > 0
        return (
            Cell(f"▲ {texts.at[owner, judge]}", "warn") if higher else Cell(texts.at[owner, judge])
        )

    columns = {"Chosen by": [shared.model_cell(x, result.context) for x in models]}
    columns |= {judge: [cell(owner, judge) for owner in models] for judge in models}
    caption = (
        "Each column is the model that measures. A model's own figure is in brackets. ▲ marks one "
        "that is over a quarter higher."
    )
    return Table(
        f"{f.level(level)} VaR of each chosen portfolio under every model",
        columns,
        "cross_check",
        caption,
    )
