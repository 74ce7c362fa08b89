"""A portfolio held through past crises, its own worst stretches, and shocks."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from portopt._wording import counted, listed
from portopt.reports import _format as f
from portopt.reports._charts import _portfolio as charts
from portopt.reports._charts._style import titled
from portopt.reports._derived import DUST
from portopt.reports._document import (
    Body,
    Card,
    Cell,
    Chart,
    Control,
    Figure,
    Section,
    Summary,
    Switch,
    Table,
)
from portopt.reports._views._shared import PAGE_ROWS, SCREEN_ROWS
from portopt.results import Stress

Scenario = Mapping[str, Any]

HELD_THROUGH = "The portfolio is bought just before each period, and held through it."
_BY_THE_MODEL = "Assets that the shock does not name move with it as the model expects."
_BY = ("scenario",)
_KINDS = {
    "shock": "Shock",
    "period": "Chosen period",
    "crisis": "Worst crisis",
    "worst": "Worst stretch",
}


def _ordered(result: Stress) -> list[Scenario]:
    """Put first what the reader asked for, and within a kind the greatest loss."""
    return sorted(result.scenarios, key=lambda x: (list(_KINDS).index(x["kind"]), x["return"]))


def _outcome(result: Stress, scenario: Scenario) -> str:
    change = scenario["return"]
    worth = (
        "" if result.value is None else f" ({f.money(abs(change) * result.value, result.value)})"
    )
    return f"{'loses' if change < 0 else 'gains'} {f.percent(abs(change), 1)}{worth}"


def summary(result: Stress) -> Summary:
    scenarios = _ordered(result)
    sentences = [f"It holds {f.joined(f.holdings(result.weights, 4))}."]
    lead, worst = scenarios[0], min(scenarios, key=lambda x: x["return"])
    if worst["return"] < lead["return"] - DUST:
        sentences.append(f'At worst it {_outcome(result, worst)}, in "{worst["name"]}".')
    overview = table(result, "scenarios")
    return Summary(
        title="Stress test",
        subtitle=f"{counted(len(scenarios), 'scenario')}, on data up to {f.day(result.as_of)}",
        headline=f"{lead['name']}: the portfolio {_outcome(result, lead)}.",
        sentences=sentences,
        cautions=_cautions(result),
        cards=_cards(result),
        blocks=[overview, *(_by_asset(result, x, SCREEN_ROWS) for x in scenarios)],
        notes=result.notes,
        brief=[
            overview.head(SCREEN_ROWS, "scenarios", "--verbose shows"),
            _by_asset(result, lead, 6),
        ],
    )


def _cautions(result: Stress) -> list[str]:
    gaps = [scenario["missing"] for scenario in result.scenarios if scenario["missing"]]
    if not gaps:
        return []
    assets = list(dict.fromkeys(name for missing in gaps for name in missing))
    most = max(result.weights[list(missing)].sum() for missing in gaps)
    return [
        f"Data is missing for {f.joined(assets, 5)} in {counted(len(gaps), 'scenario')}, marked *. "
        f"That is up to {f.percent(most, 1)} of the portfolio."
    ]


def _cards(result: Stress) -> list[Card]:
    worst = {x["kind"]: x for x in reversed(_ordered(result))}
    return [
        Card(label, f.percent(worst[kind]["return"], 1, "+"), worst[kind]["name"])
        for kind, label in _KINDS.items()
        if kind in worst
    ]


def body(result: Stress) -> Body:
    scenarios = dict(enumerate(_ordered(result)))
    bars = {(at,): charts.scenario_parts(x["contributions"]) for at, x in scenarios.items()}
    tables = {(at,): _by_asset(result, x, PAGE_ROWS, "Figures") for at, x in scenarios.items()}
    caption = "The parts add up to the portfolio's return."
    return Body(
        [
            Section(
                "Scenarios",
                [
                    Chart("Return in each scenario", "", {(): _overview(result)}),
                    table(result, "scenarios"),
                ],
                HELD_THROUGH,
            ),
            Section(
                "By asset",
                [
                    Chart("Parts of the return", caption, bars, _BY, half=True),
                    Switch(tables, _BY, half=True),
                ],
            ),
        ],
        {"scenario": Control("Scenario", {at: x["name"] for at, x in scenarios.items()}, 0)},
    )


def chart(result: Stress) -> Figure:
    return titled(_overview(result), f"Stress test, {f.day(result.as_of)}")


def _overview(result: Stress) -> Figure:
    scenarios = _ordered(result)
    return charts.scenario_returns([x["name"] for x in scenarios], [x["return"] for x in scenarios])


def table(result: Stress, source: str, most_of_a_kind: int | None = None) -> Table:
    scenarios = [
        scenario
        for kind in _KINDS
        for scenario in [x for x in _ordered(result) if x["kind"] == kind][:most_of_a_kind]
    ]
    returns = [x["return"] for x in scenarios]
    columns: dict[str, Sequence[str | Cell]] = {
        "Scenario": [f"{x['name']}{'*' if x['missing'] else ''}" for x in scenarios],
        "Return": f.percents(returns, 1, "+"),
    }
    if result.value is not None:
        columns["In money"] = [f.money(x * result.value, result.value, "+") for x in returns]
    for heading, key in (("From", "start"), ("To", "end")):
        columns[heading] = [f.day(x[key]) if f.known(x[key]) else "" for x in scenarios]
    columns["Largest losses"] = [_largest_losses(x["contributions"]) for x in scenarios]
    captions = []
    if any(x["missing"] for x in scenarios):
        captions.append("* An asset that lacks data for it counts as unchanged.")
    if len(scenarios) < len(result.scenarios):
        captions.append("The worst of each kind; the stress command shows all, by asset.")
    caption = " ".join(captions)
    words = ["Largest losses", "Without data"]
    if any(x["missing"] for x in scenarios):
        columns["Without data"] = [listed(x["missing"], 3) for x in scenarios]
    return Table("Stress scenarios", columns, source, caption, prose=words, extra=words)


def _largest_losses(parts: pd.Series) -> str:
    return ", ".join(
        f"{name} {f.percent(x, 1)}" for name, x in parts[parts < -5e-4].nsmallest(3).items()
    )


def _by_asset(result: Stress, scenario: Scenario, most: int, title: str = "") -> Table:
    parts = scenario["contributions"]
    weights = result.weights.reindex(parts.index)
    parts = parts[weights > DUST].sort_values(kind="stable")
    weights = weights[parts.index]
    own = f.percents(parts / weights, 1, "+")
    columns: dict[str, Sequence[str | Cell]] = {
        "Asset": [str(name) for name in parts.index],
        "Weight": f.percents(weights, 1),
        "Its return": [
            Cell(f"lacks data; {text}", "warn") if name in scenario["missing"] else text
            for name, text in zip(parts.index, own, strict=True)
        ],
        "Part": f.percents(parts, 2, "+"),
    }
    if result.value is not None:
        columns["In money"] = [f.money(x * result.value, result.value, "+") for x in parts]
    caption = _BY_THE_MODEL if scenario["kind"] == "shock" else ""
    table = Table(title or scenario["name"], columns, "contributions", caption)
    return table.head(most, "holdings")
