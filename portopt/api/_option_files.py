"""Options as files give them: a mandate's ``[run]`` table, and a file of strategies."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from portopt._errors import InputError, suggest
from portopt._toml import read_toml
from portopt.strategy import OPTIONS, OUTPUT, READING, REQUEST, Option, Strategy, at_home

EVERY_OPTION = {**OPTIONS, **REQUEST, **READING, **OUTPUT}
_OF_A_RUN = {name: x for name, x in EVERY_OPTION.items() if x.flag != "" and name != "mandate"}
_OPPOSITES = {"no_calibrate": "calibrate", "no_percent": "percent", "monthfirst": "dayfirst"}


def run_table(mandate: Any) -> dict[str, Any]:
    """Return a mandate's ``[run]`` table, if there is one, under the Python arguments' names."""
    if mandate is None:
        return {}
    for key in mandate.run:
        if key in type(mandate).model_fields and key not in EVERY_OPTION:
            raise InputError(
                f"The mandate has the rule {key} under [run], which holds options. Move it above "
                "the first [table]."
            )
    return _as_options(mandate.run, _OF_A_RUN, "mandate key 'run.{}'")


def _as_options(table: Mapping[str, Any], known: dict[str, Option], place: str) -> dict[str, Any]:
    options = {}
    for key, value in table.items():
        spelt = key.replace("-", "_")
        name, where = _OPPOSITES.get(spelt, spelt), place.format(key)
        if name in EVERY_OPTION and name not in known and known is OPTIONS:
            raise InputError(f"The {where} holds for a whole run. Give it on the command line.")
        if name not in known:
            raise InputError(f"Unknown {where}. {suggest(name, sorted(known))}")
        if known[name].metavar is None and not isinstance(value, bool):
            raise InputError(f"The {where} is true or false; got {value!r}.")
        if name in options:
            raise InputError(f"The {where} repeats an option under another spelling. Keep one.")
        options[name] = value if name == spelt else not value
    return options


def read_strategies(source: Any) -> dict[str, Strategy]:
    """Return strategies by label, from a TOML file or a mapping to strategies or their tables."""
    folder, origin = None, "strategies"
    if isinstance(source, str | os.PathLike):
        folder, origin = Path(at_home(source)).parent, f"The file of strategies {source}"
        source = read_toml(source, "file of strategies", "Each label may stand only once. ")
    if not isinstance(source, Mapping):
        raise InputError("strategies is a path, or a mapping such as {'label': Strategy(...)}.")
    if not source:
        raise InputError(
            f"{origin} is empty. Give each strategy a label and its options, as in [safe] with "
            'objective = "min-var" below it.'
        )
    strategies: dict[str, Strategy] = {}
    for key, table in source.items():
        label = str(key).strip()
        if not label or label in strategies:
            raise InputError(f"{origin} has the label {label!r} twice, or an empty one. Rename it.")
        if not isinstance(table, Strategy | Mapping):
            raise InputError(
                f"{origin} has {key!r} outside any strategy. Put it in a table under a label."
            )
        try:
            strategies[label] = table if isinstance(table, Strategy) else _strategy(table, folder)
        except InputError as error:
            raise InputError(f"Strategy {label!r}: {error}") from None
    return strategies


def _strategy(table: Mapping[str, Any], folder: Path | None) -> Strategy:
    options = _as_options(table, OPTIONS, "key '{}'")
    for name, value in options.items():
        # A path is from the working folder, as on the command line, or else from the file's own.
        missing = OPTIONS[name].is_file and isinstance(value, str) and not os.path.exists(value)
        if missing and folder is not None and os.path.isfile(folder / value):
            options[name] = str(folder / value)
    return Strategy(**options)
