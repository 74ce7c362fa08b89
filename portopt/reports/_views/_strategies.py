"""What the strategies of one result differ in."""

from collections.abc import Iterator, Mapping
from typing import Any

from portopt.reports import _format as f
from portopt.reports._document import Cell, Prose, Table
from portopt.reports._views import _shared as shared
from portopt.results._base import Context


def differing(context: Context) -> dict[str, dict[str, str]]:
    """Return each strategy's text for the options that differ; nothing if only the model does."""
    strategies = context.settings.get("strategies") or {}
    options = {label: dict(_flattened(own)) for label, own in strategies.items()}
    names = dict.fromkeys(name for own in options.values() for name in own)
    names = {x: None for x in names if len({own.get(x) for own in options.values()}) > 1}
    if set(names) <= {"model"}:
        return {}
    return {label: {x: own.get(x, "") for x in names} for label, own in options.items()}


def _flattened(options: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Take a mandate rule by rule, so that the rules which all share can be left out."""
    for name, value in options.items():
        if name == "mandate" and isinstance(value, Mapping):
            yield from _flattened(value)
        elif isinstance(value, float) and name.endswith(("_var", "_weight", "_turnover")):
            yield name.replace("_", "-"), f"{100 * value:.4g}%"
        elif value is not None and value != {}:
            yield name.replace("_", "-"), f.setting(value)


def noun(context: Context) -> str:
    return "strategy" if differing(context) else "model"


def differences_in_words(context: Context) -> Prose:
    lines = [
        f"{label}: {'; '.join(f'{name} {x}' for name, x in own.items() if x) or 'none of these'}"
        for label, own in differing(context).items()
    ]
    return Prose("How the strategies differ", lines)


def differences_table(context: Context) -> list[Table]:
    if not (options := differing(context)):
        return []
    columns: dict[str, list[Any]] = {
        "Strategy": [shared.model_cell(label, context) for label in options]
    }
    for name in next(iter(options.values())):
        columns[name] = [own[name] or Cell("none", "quiet") for own in options.values()]
    caption = "Only the options that differ are shown."
    return [Table("How the strategies differ", columns, "settings", caption, prose=list(columns))]
