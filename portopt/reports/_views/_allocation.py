"""One portfolio: what to hold, what to trade and what it risks."""

from collections.abc import Mapping

from portopt._notes import remarks
from portopt._vocabulary import CASH, Origin, Status
from portopt.reports import _derived as derived
from portopt.reports import _format as f
from portopt.reports._charts import _portfolio as charts
from portopt.reports._charts._style import model_colour, titled
from portopt.reports._derived import with_cash
from portopt.reports._document import (
    Block,
    Body,
    Card,
    Chart,
    Figure,
    Prose,
    Section,
    Summary,
    Table,
)
from portopt.reports._views import _allocation_tables as tables
from portopt.reports._views import _attribution as attribution
from portopt.reports._views import _history as book
from portopt.reports._views import _limits as limits
from portopt.reports._views import _orders as orders
from portopt.reports._views import _phrases as phrases
from portopt.reports._views import _stress as stress
from portopt.reports._views._phrases import amount, span
from portopt.reports._views._shared import PAGE_ROWS, SCREEN_ROWS
from portopt.results import Allocation

#: The rows of a table that shares the short text with another.
_BRIEF_ROWS = 6
_CAUTIONS: Mapping[str | None, str] = {
    Status.BEST_FOUND: "This is the best portfolio that a search found. A better one may exist.",
    Status.NO_EXCESS_RETURN: (
        "No portfolio is expected to beat {hurdle}, so VaR was minimised instead."
    ),
    Status.UNBOUNDED_RATIO: "A portfolio beats {hurdle} with no VaR, so the ratio is unbounded.",
    Status.HELD: "The portfolio was not optimised today: the weights held have drifted.",
    Status.BREACH: "The rules could not all be met today. This portfolio comes nearest to them.",
}
_EVENTS: Mapping[str, str] = {
    Origin.ZERO: "losing",
    Origin.MEAN: "falling short of the expected return by",
    Origin.BENCHMARK: "trailing the benchmark by",
}


def summary(result: Allocation) -> Summary:
    blocks = [
        *tables.what_if(result),
        tables.weights(result),
        *orders.tables(result),
        *limits.tables(result),
        tables.risk(result),
        tables.details(result),
        *_first(
            SCREEN_ROWS,
            tables.marginal(result) + tables.active_weights(result) + tables.means(result),
        ),
        *tables.groups(result),
        *tables.currencies(result),
        *attribution.budgets(result, SCREEN_ROWS),
        *attribution.factors(result, _BRIEF_ROWS),
        *_stress(result),
    ]
    sentences, cautions = _sentences(result), _cautions(result)
    book_notes: tuple[str, ...] = ()
    if result.history is not None:
        sentences += book.last_outcome(result.history)
        if result.history.standing["zone"] in ("green", None):  # any other is among the cautions
            sentences.append(book.zone_sentence(result.history))
        cautions += book.cautions(result.history)
        blocks.append(book.standing(result.history, "book_standing"))
        book_notes = remarks(*result.history.notes, routine=True)
    title = "Portfolio risk" if _is_measured(result) else "Allocation"
    return Summary(
        title=title if result.before is None else "What if",
        subtitle=(
            f"{result.model} at {f.level(result.confidence)}, on data up to {f.day(result.as_of)}"
        ),
        headline=_headline(result),
        sentences=sentences,
        cautions=cautions,
        cards=_cards(result),
        blocks=blocks,
        notes=[*result.notes, *book_notes],
        brief=[
            *_brief(result),
            *attribution.budgets(result, _BRIEF_ROWS),
            *(
                attribution.factors(result, _BRIEF_ROWS)
                if derived.option(result, "factors")
                else ()
            ),
            *_first(_BRIEF_ROWS, tables.means(result)),
        ],
    )


def _brief(result: Allocation) -> list[Table | Prose]:
    """Return what the command was run for: a comparison, the orders, the risks or the weights."""
    if result._outdated:
        return []
    if result.before is not None:
        return [
            *_first(_BRIEF_ROWS, tables.what_if(result)),
            *limits.tables(result, breaches_only=True),
        ]
    if result.orders is not None:
        return [orders.brief(result)]
    if result.objective is None and (parts := tables.marginal(result, held_only=True)):
        return [
            parts[0].head(SCREEN_ROWS, "holdings"),
            *tables.groups(result),
            *tables.currencies(result),
        ]
    return [tables.weights(result).head(SCREEN_ROWS, "holdings", "--verbose shows")]


def _is_measured(result: Allocation) -> bool:
    """Whether the weights are only measured, and are no target."""
    return result.objective is None and result.orders is None


def _first(most: int, by_asset: list[Table]) -> list[Table]:
    return [table.head(most, "assets") for table in by_asset]


def _stress(result: Allocation) -> list[Table]:
    if result.stress is None:
        return []
    return [stress.table(result.stress, "stress_scenarios", most_of_a_kind=3)]


def body(result: Allocation) -> Body:
    drawn: list[Block] = []
    if len(result.weights) > 1:
        colour = model_colour(result.model, result.context)
        shares = charts.contributions(result.contributions, colour, span(result))
        caption = "They add up to the portfolio's figure. A negative one is a hedge."
        drawn = [
            Chart("Weights", "", {(): _weights_chart(result)}, half=True),
            Chart("Contributions to risk", caption, {(): shares}, half=True),
        ]
    risk = [tables.risk(result), tables.details(result)]
    history = [] if result.history is None else book.record(result.history, "book_")
    return Body(
        [
            Section("Before and after", tables.what_if(result)),
            Section("Portfolio", [*drawn, tables.weights(result)]),
            Section("Orders", orders.tables(result)),
            Section("Limits", limits.tables(result, PAGE_ROWS)),
            Section(
                "Risk",
                [
                    *risk,
                    *tables.groups(result, PAGE_ROWS),
                    *tables.currencies(result),
                    *_first(PAGE_ROWS, tables.marginal(result)),
                ],
            ),
            Section("Risk budgets", attribution.budgets(result, PAGE_ROWS)),
            Section("Factors", attribution.factors(result, 2 * _BRIEF_ROWS)),
            Section("Benchmark", _first(PAGE_ROWS, tables.active_weights(result))),
            Section("Views", _first(PAGE_ROWS, tables.means(result))),
            Section("Stress", _stress(result), stress.HELD_THROUGH),
            Section("The book", history),
        ]
    )


def chart(result: Allocation) -> Figure:
    title = f"Weights: {result.model} at {f.level(result.confidence)}, {f.day(result.as_of)}"
    return titled(_weights_chart(result), title)


def _weights_chart(result: Allocation) -> Figure:
    current = None if result.before is None else with_cash(result.before.weights)
    if result.orders is not None and result.orders["current_weight"].iloc[:-1].any():
        current = with_cash(result.orders.iloc[:-1].set_index("asset")["current_weight"])
        if CASH in result.weights and CASH not in current:  # orders do not list it as an asset
            current = current.rename({derived.CASH: CASH})
    colour = model_colour(result.model, result.context)
    return charts.weights(with_cash(result.weights), colour, current)


def _headline(result: Allocation) -> str:
    if result._outdated:
        return "Do not trade to this portfolio: its data has changed since it was chosen."
    if result.before is not None:
        return (
            f"The change takes the model's VaR from {f.percent(result.before.var)} to "
            f"{f.percent(result.var)}."
        )
    holdings = f.joined(f.holdings(result.weights, 4))
    return f"{'The portfolio holds' if _is_measured(result) else 'Hold'} {holdings}."


def _sentences(result: Allocation) -> list[str]:
    holdings = f.joined(f.holdings(result.weights, 4))
    if result._outdated:
        return [f"It held {holdings}. Its figures rest on the old data; --restate redoes the day."]
    if result.before is None:
        opening = " ".join(_risk(result))
    else:
        opening = f"The portfolio would hold {holdings}."
    return [opening, " ".join([*_returns(result), *limits.sentences(result)])]


def _risk(result: Allocation) -> list[str]:
    origin, var = derived.origin(result), amount(result, result.var)
    tail = f.level(round(1 - result.confidence, 12))
    sentences = [
        f"The model gives a {tail} chance of {_EVENTS[origin]} more than {var} over {span(result)}."
        if result.ratio is not None and result.var > 0
        else f"The model's VaR over {span(result)} is {var}: it sees no loss at this confidence."
    ]
    if result.calibrated_var is not None:
        from_zero = ", measured from zero" if origin == Origin.MEAN else ""
        whose = "the strategy's" if result.objective else "these weights'"
        sentences.append(
            f"Calibrated on {whose} own out-of-sample record, the VaR is "
            f"{amount(result, result.calibrated_var)}{from_zero}."
        )
    return sentences


def _returns(result: Allocation) -> list[str]:
    sentences = [phrases.expected_return(result)]
    if result.benchmark is not None:
        active, error = (result.benchmark[x] for x in ("active_return", "tracking_error"))
        opening = "Before costs it is" if result.cost else "That is"
        sentences.append(
            f"{opening} {f.percent(abs(active), 1)} a year {'below' if active < 0 else 'above'} "
            f"the benchmark's, with a tracking error of {f.percent(error, 1)}."
        )
    if result.status == Status.OPTIMAL:
        sentences.append(f"Under this model the portfolio has {phrases.goal(result)}.")
    elif result.status == Status.BEST_FOUND:
        sentences.append(f"The search was for {phrases.goal(result)}.")
    return sentences


def _cautions(result: Allocation) -> list[str]:
    cautions = []
    if result.status in _CAUTIONS:
        cautions.append(_CAUTIONS[result.status].format(hurdle=phrases.hurdle(result)))
    if result.calibrated_var is None:
        cautions.append(
            "There is no calibrated VaR, so the model's VaR is unchecked out of sample."
        )
    elif result.calibrated_var > 1.1 * result.var > 0:
        cautions.append(
            f"The calibrated VaR is {result.calibrated_var / result.var - 1:,.0%} above the "
            "model's, so the model may understate the risk."
        )
    if result.ratio is None or result.var <= 0:
        cautions.append("A VaR of zero or less does not mean that the portfolio cannot lose.")
    for name, var, within, limit in phrases.fund_verdicts(result):
        if not within:
            cautions.append(f"The 20-day {name} VaR of {var} is above {limit}.")
    return cautions


def _cards(result: Allocation) -> list[Card]:
    def card(name: str, fraction: float) -> Card:
        worth = (
            "of value" if result.value is None else f.money(fraction * result.value, result.value)
        )
        return Card(name, f.percent(fraction), f"{worth} over {span(result)}")

    risks = {
        phrases.name_of_var(result): result.var,
        "Calibrated VaR": result.calibrated_var,
        "Expected shortfall": result.expected_shortfall,
    }
    return [
        *(card(name, x) for name, x in risks.items() if x is not None),
        phrases.return_card(result),
        *limits.cards(result),
        *([] if result.history is None else book.cards(result.history)),
    ]
