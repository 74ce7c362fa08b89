"""Builds a command's parameters from the declared options.

Each defaults to None, so that one left out can come from the mandate's ``[run]`` table, and
failing that from the Python call's own default.
"""

import inspect
from typing import Annotated, Any

import typer

from portopt.api import options_for
from portopt.strategy import Option
from portopt.strategy.check import flag

_TYPES = {"int": int, "float": float, "bool": bool}
#: These commands accept --jobs too, so that one line of options serves every command.
_ONE_JOB = ("allocate", "risk")


def parameters_of(command: str) -> list[inspect.Parameter]:
    options = {name: x for name, x in options_for(command).items() if x.flag != ""}
    if command in _ONE_JOB:
        options["jobs"] = Option(None, "Has no effect: this runs in one process.", (), "int", "N")
    return [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_annotation(name, x)
        )
        for name, x in options.items()
    ]


def _annotation(name: str, declared: Option) -> Any:
    kind: Any = list[str] if declared.repeatable else _TYPES.get(declared.accepts, str)
    text, default = declared.help, declared.default
    if default is not None and kind is not bool:
        text += f" [default: {', '.join(default) if isinstance(default, tuple) else default}]"
    spelling = declared.flag or flag(name)
    return Annotated[
        kind | None, typer.Option(spelling, help=text, metavar=declared.metavar, show_default=False)
    ]
