"""Cells, controls and thresholds that several reports have."""

from collections.abc import Iterable, Mapping
from typing import Any

from portopt._vocabulary import Status
from portopt.reports import _format as f
from portopt.reports._charts._style import model_colour
from portopt.reports._document import (
    Block,
    Card,
    Cell,
    Control,
    Switch,
    Table,
    Tone,
)
from portopt.results import SIGNIFICANCE, Context

#: The columns that identify a run, and the controls that choose one on a page.
RUN = ("model", "confidence")
#: The rows of one table that the short text has room for, and a page.
SCREEN_ROWS, PAGE_ROWS = 18, 50
ZONE_TONES: Mapping[str, Tone] = {"green": "good", "yellow": "warn", "red": "bad"}
STATUSES: Mapping[str, str] = {
    Status.BEST_FOUND: "a search found the portfolio, and a better one may exist",
    Status.NO_EXCESS_RETURN: (
        "nothing is expected to beat the risk-free rate, so VaR was minimised instead"
    ),
    Status.UNBOUNDED_RATIO: (
        "a portfolio beats the risk-free rate with no VaR, so the ratio is unbounded"
    ),
}
_TEST_NAMES = {
    "kupiec": "Kupiec",
    "time_until_first_failure": "First failure",
    "acerbi_szekely": "Acerbi-Szekely",
}


def name_of_test(key: str) -> str:
    return _TEST_NAMES.get(key, key.replace("_", " ").capitalize())


def outcome(p_value: Any) -> Cell:
    if not f.known(p_value):
        return Cell(f.MISSING, "quiet")
    passed = p_value >= SIGNIFICANCE
    return Cell(f"{f.p_value(p_value)} {'pass' if passed else 'FAIL'}", "good" if passed else "bad")


def zone(name: Any) -> Cell:
    return Cell(name, ZONE_TONES[name]) if f.known(name) else Cell(f.MISSING, "quiet")


def zone_card(label: str, name: Any, detail: str) -> Card:
    cell = zone(name)
    return Card(label, cell.text, detail, cell.tone if f.known(name) else "")


def model_cell(model: str, context: Context) -> Cell:
    return Cell(model, colour=model_colour(model, context))


def lookback(context: Context) -> int:
    return int(context.settings.get("lookback", 250))


def run_controls(runs: Iterable[tuple[str, float]], model: str, level: float) -> dict[str, Control]:
    models, levels = zip(*runs, strict=True)
    return {
        "model": Control("Model", {name: name for name in models}, model),
        "confidence": Control("Confidence", {x: f.level(x) for x in levels}, level),
    }


def by_level(tables: Mapping[float, Table | None]) -> list[Block]:
    """Show one confidence's table at a time, where all of them would bury the main ones."""
    present = {(level,): table for level, table in tables.items() if table is not None}
    return [Switch(present, ("confidence",))] if present else []


def failures(failed: Mapping[str, str]) -> list[str]:
    return [f"{run} failed and is left out: {why}" for run, why in failed.items()]
