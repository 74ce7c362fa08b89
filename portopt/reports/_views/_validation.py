"""The verdict on another system's VaR series."""

from typing import Any

from portopt._notes import remarks
from portopt._wording import counted
from portopt.reports import _format as f
from portopt.reports._charts._record import returns_against_var
from portopt.reports._charts._style import model_colour, titled
from portopt.reports._document import Body, Card, Figure, Prose, Section, Summary, Table
from portopt.reports._views import _shared as shared
from portopt.reports._views._record import record_charts, regulatory_cautions, worst_table
from portopt.results import FEW_EXCEPTIONS, SIGNIFICANCE, Validation, worst_days

_COVERAGE = {"kupiec", "conditional_coverage"}
_SHARES = {
    "mean_var": "Mean VaR",
    "realised_quantile": "Realised loss quantile",
    "mean_absolute_error": "Mean absolute error",
    "pinball_loss": "Pinball loss",
    "predicted_shortfall": "Shortfall predicted on exceptions",
    "realised_shortfall": "Mean loss on exceptions",
    "capital": "Capital, last day",
    "mean_capital": "Capital, mean",
    "max_capital": "Capital, highest",
}


def summary(result: Validation) -> Summary:
    period, level, dates = (
        f.period(result.context),
        f.level(result.confidence),
        result.daily["date"],
    )
    failed = [
        name
        for name, test in result.tests.items()
        if test["p_value"] is not None and test["p_value"] < SIGNIFICANCE
    ]
    expected = result.figures["expected_exceptions"]
    headline = (
        f"This {level} VaR {'fails' if _COVERAGE & set(failed) else 'passes'} the coverage tests."
    )
    if expected < 1 and not _COVERAGE & set(failed):
        headline = f"The record is too short to judge a {level} VaR."
    missing = result.figures["missing_days"]
    ending = f", and ends in the {result.zone} zone" if result.zone else ""
    sentences = [
        f"It was exceeded{' or missing' if missing else ''} on {result.exceptions:,} of "
        f"{counted(result.observations, period)} ({result.figures['exception_rate']:.2%}), against "
        f"{f.number(expected, 1)} expected{ending}."
    ]
    if result.capital is not None:
        sentences.append(f"Capital on the last day is {f.percent(result.capital)} of value.")
    if result.zone is None:
        sentences.append("A look-back of under 250 days gives no zone or capital.")
    if result._tails is not None:
        sentences.append(result._tails)
    cautions = regulatory_cautions(result.figures, "It")
    if missing:
        cautions.insert(
            0,
            f"It is missing on {counted(missing, period)} after it began. Each counts as an "
            "exception, as in the Basel rules.",
        )
    if failed:
        cautions.insert(0, f"Tests that reject it: {f.joined(map(shared.name_of_test, failed))}.")
    if expected < FEW_EXCEPTIONS:
        cautions.append("With so few exceptions expected, passing a test is weak evidence.")
    return Summary(
        title="VaR validation",
        subtitle=f"{level} VaR, {f.day(dates.iloc[0])} to {f.day(dates.iloc[-1])}",
        headline=headline,
        sentences=sentences,
        cautions=cautions,
        cards=_cards(result),
        blocks=[_tests(result), _figures(result)],
        notes=[*result.notes, *remarks(*_reasons(result), routine=True)],
        brief=[_tests(result)],
    )


def body(result: Validation) -> Body:
    run = result.daily, model_colour("", result.context)
    worst = worst_table(worst_days(result.daily), result.context)
    untested = [Prose("Tests that could not run", reasons)] if (reasons := _reasons(result)) else []
    return Body(
        [
            Section("The record", [*record_charts({(): run}, (), result.context), worst]),
            Section("Tests", [_tests(result), *untested, _figures(result)]),
        ]
    )


def chart(result: Validation) -> Figure:
    figure = returns_against_var(
        result.daily, model_colour("", result.context), f.period(result.context)
    )
    return titled(figure, f"Returns against {f.level(result.confidence)} VaR")


def _cards(result: Validation) -> list[Card]:
    figures, period = result.figures, f.period(result.context)
    recent = f"{counted(figures['recent_exceptions'], 'exception')} in the look-back"
    cards = [
        Card(
            "Exceptions",
            f.count(result.exceptions),
            f"{f.number(figures['expected_exceptions'], 1)} expected",
        ),
        Card("Mean VaR", f.percent(figures["mean_var"]), f"of value a {period}"),
        shared.zone_card("Zone", result.zone, recent),
    ]
    if result.capital is not None:
        cards.append(Card("Capital", f.percent(result.capital), "of value, on the last day"))
    return cards


def _reasons(result: Validation) -> list[str]:
    return [
        f"{shared.name_of_test(name)}: {x['reason']}"
        for name, x in result.tests.items()
        if x["reason"]
    ]


def _tests(result: Validation) -> Table:
    tests = result.tests.values()
    columns: dict[str, list[Any]] = {
        "Test": [shared.name_of_test(name) for name in result.tests],
        "Statistic": [f.number(test["statistic"]) for test in tests],
        "p-value": [shared.outcome(test["p_value"]) for test in tests],
        "What it means": [test["meaning"] for test in tests],
    }
    caption = "A test fails where its p-value is below 0.05."
    return Table(
        "Tests", columns, "tests", caption, prose=["What it means"], extra=["What it means"]
    )


def _figures(result: Validation) -> Table:
    rows = {
        name: f.percent(x) for key, name in _SHARES.items() if f.known(x := result.figures[key])
    }
    return Table(
        "Accuracy and capital",
        {"Figure": list(rows), "Share of value": list(rows.values())},
        "summary",
    )
