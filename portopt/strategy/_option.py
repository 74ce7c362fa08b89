"""How an option is declared. The Python calls, the command line and files are built from this."""

import os
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from typing import Any


class Role(Enum):
    """What a change of a strategy's option does to a running book."""

    #: The model is fitted afresh, and the portfolio is chosen again at once.
    FIT = auto()
    #: The portfolio is chosen again at once.
    TRADING = auto()
    #: It is an input that may differ every day, and waits for the next rebalance.
    INPUT = auto()
    #: Nothing but the figures that are reported.
    REPORT = auto()


@dataclass(frozen=True)
class Option:
    """One option.

    Attributes
    ----------
    help : str
        Its meaning, for ``--help`` and the docstrings.
    commands : collection of str
        The commands that take it, and so their Python calls.
    accepts : str
        What Python may pass, for the docstrings.
    metavar : str or None
        What the command line calls its value. None for a switch.
    check : callable, optional
        From the option's name and a value other than None to the value in its one proper form.
    flag : str, optional
        Its spelling on the command line, if not that of its name. Empty if it is for Python only.
    repeatable : bool
        Whether the command line takes it several times.
    is_file : bool
        Whether text names a file, which may start with ``~`` and which an output must not replace.
    """

    default: Any
    help: str
    commands: Collection[str]
    accepts: str = ""
    metavar: str | None = None
    check: Callable[[str, Any], Any] | None = None
    role: Role = Role.REPORT
    flag: str | None = None
    repeatable: bool = False
    is_file: bool = False


def option(default: Any, help: str, commands: str, *described: Any, **more: Any) -> Any:
    """Declare a dataclass's field as an `Option`; ``commands`` are separated by spaces."""
    declared = Option(default, help, tuple(commands.split()), *described, **more)
    return field(default=default, metadata={"option": declared})


def options_of(kind: Any) -> dict[str, Option]:
    return {x.name: x.metadata["option"] for x in fields(kind) if "option" in x.metadata}


def check_options(frozen: Any, options: dict[str, Option]) -> None:
    """Put each option of a new frozen dataclass in its proper form."""
    for name, declared in options.items():
        value = getattr(frozen, name)
        if value is not declared.default:
            value = at_home(value) if declared.is_file else value
            value = value if declared.check is None else declared.check(name, value)
            object.__setattr__(frozen, name, value)


def at_home(value: Any) -> Any:
    """Expand a path's leading ``~``, which no shell has seen in a file or in Python."""
    is_home = isinstance(value, str | os.PathLike) and os.fsdecode(value).startswith("~")
    return os.path.expanduser(value) if is_home else value


def documented(options: dict[str, Option]) -> str:
    """Return the entries of a NumPy docstring's section on parameters."""
    from textwrap import fill

    return "\n".join(
        f"    {name} : {declared.accepts}"
        f"{', optional' if declared.default is None else f', default {declared.default!r}'}\n"
        + fill(declared.help, 96, initial_indent=" " * 8, subsequent_indent=" " * 8)
        for name, declared in options.items()
    )
