"""One portfolio: what to hold, what to trade and what it risks."""

from typing import Any

import numpy as np

from portopt._wording import counted
from portopt.reports import _format as f
from portopt.reports._charts import _portfolio as charts
from portopt.reports._charts._style import floats, model_colour, titled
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
from portopt.reports._views import _history as book
from portopt.reports._views._shared import GOALS, SCREEN_ROWS, a_year
from portopt.results._allocation import Allocation

_DUST = 5e-7  # what a solver leaves in an asset that it does not want
_CAUTIONS = {
    "best-found": "This is the best portfolio that a search found. A better one may exist.",
    "no-excess-return": (
        "No portfolio is expected to beat the risk-free rate, so the aim became the least VaR."
    ),
    "unbounded-ratio": (
        "A portfolio beats the risk-free rate with no VaR, so the ratio ranks nothing."
    ),
    "held": "The portfolio was not optimised today: the weights held have drifted.",
}


def summary(result: Allocation) -> Summary:
    given = result.objective is None
    holdings = f.joined(f.largest(result.weights.items(), 4))
    weights, orders = _weights(result), _orders(result)
    blocks = [weights, *orders, _risk(result), _basis(result)]
    brief = [x.head(SCREEN_ROWS, "orders") if isinstance(x, Table) else x for x in orders]
    sentences, cautions = _sentences(result), _cautions(result)
    notes = list(result.notes)
    if result.history is not None:
        sentences += book.last_outcome(result.history)
        cautions += book.cautions(result.history)
        blocks.append(book.standing(result.history, "book_standing"))
        notes += result.history.notes
    return Summary(
        title="Portfolio risk" if given else "Allocation",
        subtitle=(
            f"{result.model} at {f.level(result.confidence)}, on data up to {f.day(result.as_of)}"
        ),
        headline=f"{'The portfolio holds' if given else 'Hold'} {holdings}.",
        sentences=sentences,
        cautions=cautions,
        cards=_cards(result),
        blocks=blocks,
        notes=notes,
        brief=brief or [weights.head(SCREEN_ROWS, "holdings")],
    )


def body(result: Allocation) -> Body:
    colour, blocks = model_colour(result.model, result.context), list[Block]()
    if len(result.weights) > 1:
        shares = charts.contributions(result.contributions, colour, _span(result))
        caption = "They add up to the portfolio's figure. A negative one is a hedge."
        blocks = [
            Chart("Weights", "", {(): _weights_chart(result)}, half=True),
            Chart("Contributions to risk", caption, {(): shares}, half=True),
        ]
    sections = [
        Section("Portfolio", [*blocks, _weights(result), *_orders(result)]),
        Section("Risk", [_risk(result), _basis(result)]),
    ]
    if result.history is not None:
        sections.append(Section("The book", book.record(result.history, "book_")))
    return Body(sections)


def chart(result: Allocation) -> Figure:
    title = f"Weights: {result.model} at {f.level(result.confidence)}, {f.day(result.as_of)}"
    return titled(_weights_chart(result), title)


def _weights_chart(result: Allocation) -> Figure:
    current = None
    if result.orders is not None and result.orders["current_weight"].iloc[:-1].any():
        current = result.orders.iloc[:-1].set_index("asset")["current_weight"]
    return charts.weights(result.weights, model_colour(result.model, result.context), current)


def _span(result: Allocation) -> str:
    return counted(result.horizon, f.period(result.context))


def _amount(result: Allocation, fraction: float) -> str:
    if result.value is None:
        return f.percent(fraction)
    return f"{f.percent(fraction)} ({f.money(fraction * result.value, result.value)})"


def _sentences(result: Allocation) -> list[str]:
    relative = result.context.settings.get("var_from") == "mean"
    event = "falling short of the expected return by" if relative else "losing"
    tail = f.level(round(1 - result.confidence, 12))
    risk = (
        f"The model gives a {tail} chance of {event} more than {_amount(result, result.var)} over "
        f"{_span(result)}."
    )
    if result.ratio is None or result.var <= 0:
        risk = (
            f"The model's VaR over {_span(result)} is {_amount(result, result.var)}: it sees no "
            "loss at this confidence."
        )
    sentences = [risk]
    if result.calibrated_var is not None:
        sentences.append(
            "Calibrated on the strategy's own out-of-sample record, the VaR is "
            f"{_amount(result, result.calibrated_var)}{', measured from zero' if relative else ''}."
        )
    if result.status in ("optimal", "best-found"):
        verb = (
            "Under this model it has"
            if result.status == "optimal"
            else "It was found in a search for"
        )
        sentences.append(f"{verb} {GOALS[str(result.objective)]}.")
    sentences.append(
        f"The expected return is {f.percent(result.expected_return)}, or {a_year(result)}."
    )
    return sentences


def _cautions(result: Allocation) -> list[str]:
    cautions = [_CAUTIONS[result.status]] if result.status in _CAUTIONS else []
    if result.calibrated_var is None:
        cautions.append("No calibrated VaR checks the model's figure against its own record.")
    elif result.calibrated_var > 1.1 * result.var > 0:
        cautions.append(
            f"The calibrated VaR is {result.calibrated_var / result.var - 1:,.0%} above the "
            "model's, "
            "so the model may understate the risk."
        )
    if result.ratio is None or result.var <= 0:
        cautions.append("A VaR of zero or less does not mean that the portfolio cannot lose.")
    if result.fund_limit is not None and not result.fund_limit["within"]:
        cautions.append(
            f"The 20-day VaR of {f.percent(result.fund_limit['var_20_day'])} is above the fund "
            f"limit of {f.percent(result.fund_limit['limit'])}."
        )
    return cautions


def _figures(result: Allocation) -> dict[str, float | None]:
    return {
        f"Model VaR, {f.level(result.confidence)}": result.var,
        "Calibrated VaR": result.calibrated_var,
        "Expected shortfall": result.expected_shortfall,
        "Expected return": result.expected_return,
    }


def _cards(result: Allocation) -> list[Card]:
    def detail(fraction: float) -> str:
        worth = (
            "of value" if result.value is None else f.money(fraction * result.value, result.value)
        )
        return f"{worth} over {_span(result)}"

    cards = [
        Card(name, f.percent(x), detail(x)) for name, x in _figures(result).items() if x is not None
    ]
    return cards if result.history is None else cards + book.cards(result.history)


def _weights(result: Allocation) -> Table:
    weights = result.weights
    held = weights[weights > _DUST].sort_values(ascending=False, kind="stable")
    shares = result.contributions.loc[held.index]
    columns = {"Asset": [str(name) for name in held.index], "Weight": f.percents(held, 2)}
    if result.value is not None:
        columns["Value"] = [f.money(x * result.value, result.value) for x in held]
    columns["Part of VaR"] = f.percents(shares["var"])
    columns["Part of shortfall"] = f.percents(shares["expected_shortfall"])
    unheld = len(weights) - len(held)
    caption = f"Not held: {unheld:,} of {len(weights):,} assets." if unheld else ""
    return Table("Weights", columns, "weights contributions", caption)


def _orders(result: Allocation) -> list[Table | Prose]:
    """Return the orders that trade something, the largest first."""
    if result.orders is None:
        return []
    rows = result.orders.iloc[:-1]  # the last is cash
    units = floats(rows["trade_units"])
    rows = rows[np.where(np.isnan(units), rows["trade_weight"].abs() > _DUST, units != 0)]
    rows = rows.sort_values("trade_weight", key=abs, ascending=False, kind="stable")
    cash = "" if result.cash_left is None else f"Cash left: {f.number(result.cash_left)}."
    if rows.empty:
        return [Prose("Orders", [f"There is nothing to trade. {cash}".strip()])]
    columns: dict[str, list[Any]] = {
        "Asset": [str(name) for name in rows["asset"]],
        "Held now": f.percents(rows["current_weight"], 2),
        "Target": f.percents(rows["target_weight"], 2),
        "Trade": f.percents(rows["trade_weight"], 2, "+"),
    }
    if result.value is not None:
        columns["Trade value"] = [f.money(x, result.value, "+") for x in rows["trade_value"]]
    if rows["trade_units"].notna().any():
        columns["Price"] = [
            f.number(x, 4 if x < 1 else 2) if f.known(x) else "" for x in rows["price"]
        ]
        columns["Target units"] = f.units(rows["target_units"])
        columns["Trade units"] = f.units(rows["trade_units"], "+")
    caption = f"A plus is a purchase, and a minus a sale. {cash}".strip()
    return [Table("Orders", columns, "orders", caption, extra=["Price", "Target units"])]


def _risk(result: Allocation) -> Table:
    figures = _figures(result)
    columns = {"Figure": list(figures), "Share of value": [*map(f.percent, figures.values())]}
    if (value := result.value) is not None:
        amounts = [f.money(None if x is None else x * value, value) for x in figures.values()]
        columns[f"Of {f.money(value, value)}"] = amounts
    caption = f"The expected return comes to {a_year(result)}."
    return Table(f"Risk and return over {_span(result)}", columns, "summary", caption, half=True)


def _basis(result: Allocation) -> Table:
    period, yearly = f.period(result.context), result.risk_free * result.context.periods_per_year
    rows = {
        "Objective": result.objective or "none: the weights were given",
        "Status": result.status,
        "Bound": _bound(result, period),
        "Excess return / VaR": None
        if result.ratio is None
        else f"{f.number(result.ratio, 4)}, over 1 {period}",
        "Risk-free rate": f"{f.percent(yearly)} a year",
    }
    if result.turnover or result.cost:
        rows["Turnover"] = (
            f"{f.percent(result.turnover)}, at a cost of {_amount(result, result.cost)}"
        )
    if (limit := result.fund_limit) is not None:
        side = "within" if limit["within"] else "ABOVE"
        rows["20-day VaR"] = (
            f"{f.percent(limit['var_20_day'])}, {side} the fund limit of "
            f"{f.percent(limit['limit'])}"
        )
    shown = {name: text for name, text in rows.items() if text is not None}
    return Table(
        "Basis",
        {"Item": list(shown), "Value": list(shown.values())},
        "summary",
        prose=["Value"],
        half=True,
    )


def _bound(result: Allocation, period: str) -> str | None:
    if result.bound is None:
        return "none proven" if result.status == "best-found" else None
    if result.objective == "min-var" or result.status == "no-excess-return":
        return f"no portfolio has a 1-{period} VaR below {f.percent(result.bound)}"
    if result.objective == "max-ratio":
        return f"no portfolio has a ratio above {f.number(result.bound, 4)}"
    return f"no portfolio expects more than {f.percent(result.bound)} a {period}"
