"""From a command's arguments to a Python call, and from its result to the terminal and files."""

import inspect
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import portopt
from portopt._errors import InputError
from portopt.api._options import READING, run_table

if TYPE_CHECKING:
    from portopt.results._base import Result

_SHOWN_WARNINGS = 5
_READ_FROM = ("weights", "holdings", "reference", "risk_free", "expected_returns")


def run(call: str, sources: list[str], arguments: Mapping[str, Any]) -> None:
    """Make the public ``call`` on ``sources`` with the options that were given, and show it."""
    given = {name: x for name, x in arguments.items() if x is not None and name != "files"}
    as_json, out, table = given.pop("json"), given.pop("out", None), {}
    if given.pop("no_calibrate", False):
        given["calibrate"] = False
    if reading := {name: given.pop(name) for name in READING if name in given}:
        given["reading"] = reading
    if "mandate" in given:
        given["mandate"] = portopt.Mandate.from_toml(given["mandate"])
        table = run_table(given["mandate"])
    as_json, out = as_json or table.get("json", False), out or table.get("out")
    if out is not None:
        check_folder(Path(str(out)))
    function = getattr(portopt, call)
    for name in {"jobs", "calibrate"} - set(inspect.signature(function).parameters):
        given.pop(name, None)
    result = function(sources[0] if len(sources) == 1 else sources, **given)
    read = [*sources, *((table | given).get(name) for name in _READ_FROM)]
    show(result, as_json, out and str(out), [Path(x) for x in read if isinstance(x, str)])


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written before the work is done, not after."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        problem = "is not writable" if existing.is_dir() else "is a file"
        raise InputError(f"Cannot write to --out {folder}: {existing} {problem}. Name a folder.")


def show(result: "Result", as_json: bool, out: str | None, inputs: list[Path]) -> None:
    from portopt import reports

    warnings = list(result.context.warnings)
    if not isinstance(result, portopt.Inspection):  # which lists them all itself
        if warnings[_SHOWN_WARNINGS + 1 :]:
            more = f"{len(warnings) - _SHOWN_WARNINGS:,} more; `portopt inspect` lists them."
            # The latest come last, and are about this run, not the distant past.
            warnings = [*warnings[: -_SHOWN_WARNINGS - 1 : -1], more]
        warnings += [f"{run} failed: {why}" for run, why in getattr(result, "failures", {}).items()]
        for warning in warnings:
            say(f"Warning: {warning}")
    written = [] if out is None else reports.save(result, Path(out), keep=inputs)
    if as_json:
        print(result.to_json())
    else:
        reports.show(result)
    if written:
        say(f"Wrote {Path(str(out), 'report.html')} and {len(written) - 1} data files beside it.")


def say(message: str) -> None:
    """Write to standard error, without the control characters that a name could smuggle in."""
    print("".join(c if c.isprintable() else " " for c in message), file=sys.stderr)
