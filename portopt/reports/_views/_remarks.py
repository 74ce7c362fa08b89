"""Where any result's warnings, notes and settings go, so that each is said once."""

from dataclasses import replace

from portopt._notes import NoteKind, kind_of
from portopt._wording import counted
from portopt.reports import _format as f
from portopt.reports._document import Block, Prose, Section, Summary, Table
from portopt.results import Allocation, Backtest, Frontiers, History, Inspection, Result

_MOST_ITEMS = 40


def with_remarks(summary: Summary, result: Result) -> Summary:
    """Add to a view's summary what holds for every type of result."""
    currency = result.context.settings.get("base_currency")
    return replace(
        summary,
        subtitle=f"{summary.subtitle}, in {currency}" if currency else summary.subtitle,
        sentences=[*summary.sentences, *_fills(result)],
        notes=[note for note in summary.notes if note not in result.context.warnings],
        warnings=_unlisted_warnings(result),
    )


def _fills(result: Result) -> list[str]:
    """Say when orders are taken to be filled, in a result that has any."""
    trades = isinstance(result, Allocation) and (result.objective or result.orders is not None)
    delivered = isinstance(result, Frontiers) and result.delivered is not None
    if not (trades or delivered or isinstance(result, Backtest | History)):
        return []
    lag = result.context.settings.get("lag", 0)
    if lag is None:
        return ["Each strategy's orders are taken as filled after its own lag."]
    later = f"the close {counted(lag, f.period(result.context))} after they are made"
    when = ("the same close that they are made from", "the next close", later)[min(lag, 2)]
    return [f"Orders are taken as filled at {when}."]


def _unlisted_warnings(result: Result) -> tuple[str, ...]:
    """An inspection has its own section for them."""
    return () if isinstance(result, Inspection) else result.context.warnings


def leading_warnings(result: Result) -> list[str]:
    """Return the warnings for the top of a page: those about the run, then the data's in short."""
    about_data, about_run = result._split_warnings()
    if len(about_data) > 2:
        about_data = [f"{len(about_data):,} warnings are listed below. The last: {about_data[-1]}"]
    if any(kind_of(note) == NoteKind.SIMULATED for note in result.context.data_notes):
        about_data.append(NoteKind.SIMULATED.capitalize())
    return [*f.capped(about_run, 6, "see the notes below"), *about_data]


def small_print(result: Result) -> Section:
    """Return the end of a page: what its top had no room for, and the settings."""
    context, on_top = result.context, leading_warnings(result)
    notes = [text for kind, text in result._remarks() if kind in ("failure", "note")]
    blocks: list[Block] = [
        Prose(title, f.capped(items, _MOST_ITEMS, "notes.csv has them all"))
        for title, items in (
            ("Warnings", [text for text in _unlisted_warnings(result) if text not in on_top]),
            ("Notes and fallbacks", [text for text in notes if text not in context.warnings]),
            ("How the data was read", context.data_notes),
        )
        if items
    ]
    return Section("Notes and settings", [*blocks, _settings(result)])


def _settings(result: Result) -> Table:
    # None is an option that was not set, or one in which the strategies differ.
    settings = {name: x for name, x in result.context.settings.items() if x is not None}
    settings["version"] = result.context.version
    values = [
        ", ".join(f.capped(map(str, x), _MOST_ITEMS, "see settings.csv"))
        if name == "assets"
        else f.setting(x)
        for name, x in settings.items()
    ]
    columns = {"Setting": list(settings), "Value": values}
    return Table("Settings", columns, "settings", prose=["Value"])
