"""What the strategies of one result differ in."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from portopt._wording import listed
from portopt.reports import _format as f
from portopt.reports._derived import with_cash
from portopt.reports._document import Cell, Prose, Table
from portopt.reports._views import _shared as shared
from portopt.results import Context

_MOST_ASSETS = 5
_UNSET = "none"
_FOR_OPTIMISING = ("objective", "assets")


def differing(context: Context) -> dict[str, dict[str, str]]:
    """Return each strategy's text for the options that differ; nothing if only the model does.

    Given weights have no objective and name their own assets, so they lack those entries.
    """
    strategies = context.settings.get("strategies") or {}
    options = {label: dict(_flattened(own)) for label, own in strategies.items()}
    names = dict.fromkeys(name for own in options.values() for name in own)
    for own in options.values():
        unused = _FOR_OPTIMISING if "weights" in own else ()
        own |= {name: _UNSET for name in names if name not in own and name not in unused}
    varied = [x for x in names if len({own[x] for own in options.values() if x in own}) > 1]
    if set(varied) <= {"model"}:
        return {}
    return {label: {x: own[x] for x in varied if x in own} for label, own in options.items()}


def _shortened(name: str, text: str) -> str:
    return listed(text.split(", "), _MOST_ASSETS) if name in ("assets", "weights") else text


def _flattened(options: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Take a mandate rule by rule, so that the rules which all share can be left out."""
    for name, value in options.items():
        if name == "mandate" and isinstance(value, Mapping):
            yield from _flattened(value)
        elif isinstance(value, float) and name.endswith(
            ("_var", "_shortfall", "_weight", "_turnover")
        ):
            yield name.replace("_", "-"), f"{100 * value:.4g}%"
        elif name == "weights" and isinstance(value, Mapping):
            held = with_cash(pd.Series(value, dtype=float))
            yield name, ", ".join(f"{asset} {100 * x:.6g}%" for asset, x in held.items())
        elif isinstance(value, float):
            yield name.replace("_", "-"), f"{value:.10g}"
        elif value is not None and value != {}:
            yield name.replace("_", "-"), f.setting(value)


def noun(context: Context) -> str:
    return "strategy" if differing(context) else "model"


def differences_in_words(context: Context) -> Prose:
    """Say once what most strategies share, and of each only where it departs from that."""
    options = differing(context)
    settings = Counter(pair for own in options.values() for pair in own.items())
    usual = [pair for pair, count in settings.items() if count > max(len(options) / 2, 2)]

    def written(pairs: Iterable[tuple[str, str]]) -> str:
        return "; ".join(f"{name} {_shortened(name, text)}" for name, text in pairs)

    lines = []
    for label, own in options.items():
        departures = [pair for pair in own.items() if pair not in usual]
        # That an option is not set goes without saying, unless most strategies set it.
        worth_saying = [(x, text) for x, text in departures if text != _UNSET or x in dict(usual)]
        lines.append(f"{label}: {written(worth_saying) or 'no change'}")
    if common := written(pair for pair in usual if pair[1] != _UNSET):
        lines.insert(0, f"Unless stated: {common}")
    return Prose("How the strategies differ", lines)


def differences_table(context: Context) -> list[Table]:
    if not (options := differing(context)):
        return []
    columns: dict[str, list[Any]] = {
        "Strategy": [shared.model_cell(label, context) for label in options]
    }
    for name in dict.fromkeys(name for own in options.values() for name in own):
        texts = [_shortened(name, own.get(name, _UNSET)) for own in options.values()]
        columns[name] = [Cell(text, "quiet" if text == _UNSET else "") for text in texts]
    caption = "Only the options that differ are shown."
    return [Table("How the strategies differ", columns, "settings", caption, prose=list(columns))]
