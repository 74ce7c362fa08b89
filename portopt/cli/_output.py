"""From a result to the terminal and to files."""

import os
import sys
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import portopt
from portopt._errors import InputError
from portopt.strategy import Output

if TYPE_CHECKING:
    from portopt.results import Result

_SHOWN_WARNINGS = 5


def check_output(output: Output, inputs: Sequence[str]) -> None:
    """Refuse a place that cannot be written before the work is done, not after."""
    if output.excel is not None:
        from portopt import reports

        reports.check_workbook(Path(str(output.excel)), list(map(Path, inputs)))
    if output.out is None:
        return
    folder = Path(str(output.out))
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        problem = "is not writable" if existing.is_dir() else "is a file"
        raise InputError(f"Cannot write to --out {folder}: {existing} {problem}. Name a folder.")


def withdraw_orders(output: Output, inputs: Sequence[str]) -> list[str]:
    """Move an earlier run's orders from where a failed run's were due, and say what was done."""
    from portopt.reports import ORDER_FILES, holds_orders, is_among, set_aside

    names = () if output.out is None else ORDER_FILES
    places = {Path(str(output.out), name): holds_orders for name in names}
    if output.excel is not None:
        places[Path(str(output.excel))] = _has_orders_sheet
    said = []
    for path, has_orders in places.items():
        try:
            if has_orders(path) and not is_among(path, map(Path, inputs)):
                said.append(f"An earlier run's orders were moved from {path} to {set_aside(path)}.")
        except InputError as error:
            said.append(f"Do not trade from {path}, which is an earlier run's. {error}")
    return said


def _has_orders_sheet(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as workbook:
            return b'name="orders"' in workbook.read("xl/workbook.xml")
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


def write(result: "Result", output: Output, inputs: Sequence[str]) -> list[str]:
    """Write the files that were asked for, all or none, and describe them."""
    from portopt import reports

    keep, written = list(map(Path, inputs)), []
    workbook = None if output.excel is None else Path(str(output.excel))
    if output.out is not None:
        files = reports.save(result, Path(str(output.out)), keep, workbook)
        written.append(f"{files[0]} and {len(files) - 1} data files beside it")
    elif workbook is not None:
        reports.save_workbook(result, workbook, keep)
    return written if workbook is None else [*written, str(workbook)]


def show(result: "Result", output: Output, written: Sequence[str]) -> None:
    from portopt import reports

    for warning in _warnings(result, output.verbose):
        say(f"Warning: {warning}")
    if output.json:
        print(result.to_json())
    else:
        reports.show(result, output.verbose)
    if written:
        say(f"Wrote {', and '.join(written)}.")


def _warnings(result: "Result", verbose: bool) -> list[str]:
    """Return all the warnings about the run, after the latest of those about the data."""
    if isinstance(result, portopt.Inspection):  # which lists them all itself
        return []
    about_data, about_run = result._split_warnings()
    if about_data[_SHOWN_WARNINGS + 1 :] and not verbose:
        more = f"{len(about_data) - _SHOWN_WARNINGS:,} more; `portopt inspect` lists them."
        about_data = [*about_data[: -_SHOWN_WARNINGS - 1 : -1], more]
    failures = [f"{run} failed: {why}" for run, why in getattr(result, "failures", {}).items()]
    return [*about_data, *about_run, *failures]


def say(message: str) -> None:
    """Write to standard error, without the control characters that a name could smuggle in."""
    print("".join(c if c.isprintable() else " " for c in message), file=sys.stderr)
