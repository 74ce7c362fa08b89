"""Results as terminal tables, notebook HTML, charts, an offline page, CSV files and a workbook.

A view in `_views` says what there is to say about one type of result, and `_terminal` and `_html`
lay it out. Plotly and Jinja load only when they are needed, to keep the daily run quick.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from portopt._errors import InputError
from portopt.reports._csv import ORDER_FILES, csv_text, holds_orders
from portopt.reports._files import (
    check_workbook,
    encoded,
    is_among,
    set_aside,
    write_file,
    write_files,
    writing,
)
from portopt.reports._views import summary_of, view_of
from portopt.reports._views._remarks import leading_warnings, small_print
from portopt.results import Result

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

__all__ = [
    "ORDER_FILES",
    "check_workbook",
    "figure",
    "holds_orders",
    "is_among",
    "page",
    "save",
    "save_workbook",
    "set_aside",
    "show",
    "snippet",
    "text",
    "write_file",
]


def show(result: Result, verbose: bool = False) -> None:
    """Print the answer and what calls for action; if ``verbose``, the main tables and all notes."""
    from portopt.reports._terminal import print_summary

    print_summary(summary_of(result), result.context, verbose)


def text(result: Result) -> str:
    """Return what a verbose `show` prints, and the warnings, as plain text."""
    from portopt.reports._terminal import summary_text

    return summary_text(summary_of(result), result.context)


def snippet(result: Result) -> str:
    """Return what `text` says as HTML for a notebook, with no script."""
    from portopt.reports._html import render_snippet

    return render_snippet(summary_of(result), result.context)


def figure(result: Result) -> "Figure":
    """Return the result's main chart."""
    from plotly.graph_objects import Figure

    return Figure(view_of(result).chart(result))


def page(result: Result) -> str:
    """Return the report as one HTML page that needs no network. Equal results give equal text."""
    from portopt.reports._html import render_page

    summary, body = summary_of(result), view_of(result).body(result)
    summary = replace(summary, cautions=[*summary.cautions, *leading_warnings(result)])
    body = replace(body, sections=[*body.sections, small_print(result)])
    return render_page(summary, body, result.context)


def save(
    result: Result, folder: Path, keep: Iterable[Path] = (), workbook: Path | None = None
) -> list[Path]:
    """Write ``report.html``, ``result.json``, each table as CSV and any ``workbook``, all or none.

    Returns the paths of all but the workbook. Raises `InputError`, with nothing written, if that
    would replace one of the files ``keep``.
    """
    folder, keep = Path(os.path.expanduser(folder)), list(keep)
    tables = result.tables()
    sheets = {folder / f"{stem}.csv": table for stem, table in tables.items()}
    report, document = folder / "report.html", folder / "result.json"
    for path in (report, document, *sheets):
        if is_among(path, keep):
            raise InputError(
                f"Writing to {folder} would replace {path.name}, which this run reads. Name "
                "another folder for --out, or move that file."
            )
    texts = {report: page(result), document: result.to_json() + "\n"}
    texts |= {path: csv_text(table) for path, table in sheets.items()}
    files: dict[Path, bytes | None] = {path: encoded(text) for path, text in texts.items()}
    if workbook is not None:
        files[Path(workbook)] = _checked_workbook(tables, Path(workbook), keep)
    # Someone could trade from an earlier run's orders, so they go even if this run has none.
    for path in (folder / name for name in ORDER_FILES):
        if path in files or (not is_among(path, keep) and holds_orders(path)):
            files[path] = files.pop(path, None)  # last, so they never stand in a partial folder
    write_files(files)
    return list(texts)


def save_workbook(result: Result, path: Path, keep: Iterable[Path] = ()) -> None:
    """Write the result's tables as one workbook, unless ``path`` is one of the files ``keep``."""
    write_files({Path(path): _checked_workbook(result.tables(), Path(path), keep)})


def _checked_workbook(
    tables: Mapping[str, pd.DataFrame], path: Path, keep: Iterable[Path]
) -> bytes:
    from portopt.reports._workbook import workbook_bytes

    check_workbook(path, keep)
    with writing(path):
        return workbook_bytes(tables)
