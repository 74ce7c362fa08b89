"""Writes ``portopt/__init__.pyi`` from the public names and the declared options.

Run ``python -m tests.stubs`` after changing either.
"""

import inspect
from pathlib import Path

import portopt
from portopt.api._option_files import EVERY_OPTION

STUB = Path(portopt.__file__).with_suffix(".pyi")

_HEAD = """\
# Written by `python -m tests.stubs`; do not edit.

from collections.abc import Iterable, Mapping
from datetime import date
from os import PathLike
from typing import Any
"""
#: By what an option says it accepts. The rest take frames of several libraries, and stay Any.
_TYPES = {
    **{name: name for name in ("bool", "int", "float", "str", "Strategy")},
    "float or str": "float | str",
    "date or str": "date | str | int",  # a row's number, where there are no dates
    "path": "str | PathLike[str]",
    "list of str": "Iterable[Any]",
    "dict": "Mapping[str, Any]",
}


def _parameter(parameter):
    if parameter.default is parameter.empty:
        return f"{parameter.name}: Any"
    declared = EVERY_OPTION[parameter.name]
    kind = _TYPES.get(declared.accepts, "Any")
    if kind != "Any":
        kind += f" | Iterable[{kind}]" * declared.repeatable + " | None" * (
            declared.default is None
        )
    default = "..." if isinstance(parameter.default, tuple) else repr(parameter.default)
    return f"{parameter.name}: {kind} = {default}".replace("'", '"')


def _function(name, call):
    signature = inspect.signature(call)
    lines = list(map(_parameter, signature.parameters.values()))
    lines.insert(sum(x.kind != x.KEYWORD_ONLY for x in signature.parameters.values()), "*")
    parameters = "".join(f"    {line},\n" for line in lines)
    return (
        f"def {name}(\n{parameters}) -> {signature.return_annotation.__name__}:\n"
        f'    """{call.__doc__.splitlines()[0]}"""\n'
    )


def stub():
    public = {name: getattr(portopt, name) for name in portopt.__all__}
    calls = {name: x for name, x in public.items() if "__signature__" in vars(x) and name.islower()}
    homes = {name: home for name, home in portopt._HOMES.items() if name not in calls}
    homes["__version__"] = "portopt._version"
    names = sorted(homes, key=lambda name: (homes[name], name.islower(), name.lower()))
    imports = "".join(f"from {homes[name]} import {name} as {name}\n" for name in names)
    return "\n".join([_HEAD, imports, *(_function(name, x) for name, x in calls.items())])


if __name__ == "__main__":
    STUB.write_text(stub())
