"""Results as terminal tables, notebook HTML, charts, an offline page and CSV files.

A view in `_views` says what there is to say about one type of result, and `_terminal` and `_html`
lay it out. Plotly and Jinja load only when they are needed, to keep the daily run quick.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from portopt._errors import InputError
from portopt.reports._files import csv_text, is_among, starts_with, write_file, write_files
from portopt.reports._views import view_of
from portopt.reports._views._shared import small_print
from portopt.results._base import Result

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

__all__ = ["figure", "page", "save", "show", "snippet", "text", "write_file"]

_ORDERS_HEADER = "asset,price,current_weight,target_weight,trade_weight,"


def show(result: Result) -> None:
    """Print the answer, its main tables and its notes on standard output."""
    from portopt.reports._terminal import print_summary

    print_summary(view_of(result).summary(result), result.context)


def text(result: Result) -> str:
    """Return what `show` prints, as plain text."""
    from portopt.reports._terminal import summary_text

    return summary_text(view_of(result).summary(result), result.context)


def snippet(result: Result) -> str:
    """Return what `show` prints as HTML for a notebook, with no script."""
    from portopt.reports._html import render_snippet

    return render_snippet(view_of(result).summary(result), result.context)


def figure(result: Result) -> "Figure":
    """Return the result's main chart."""
    from plotly.graph_objects import Figure

    return Figure(view_of(result).chart(result))


def page(result: Result) -> str:
    """Return the report as one HTML page that needs no network. Equal results give equal text."""
    from portopt.reports._html import render_page

    view = view_of(result)
    body = view.body(result)
    body = replace(body, sections=[*body.sections, small_print(result)])
    return render_page(view.summary(result), body, result.context)


def save(result: Result, folder: Path, keep: Iterable[Path] = ()) -> list[Path]:
    """Write ``report.html``, ``result.json`` and each table as CSV, and return their paths.

    Raises `InputError`, with nothing written, if that would replace one of the files ``keep``.
    """
    folder, keep = Path(folder), list(keep)
    tables = {folder / f"{stem}.csv": table for stem, table in result.tables().items()}
    report, document, orders = (folder / x for x in ("report.html", "result.json", "orders.csv"))
    for path in (report, document, *tables):
        if is_among(path, keep):
            raise InputError(
                f"Writing to {folder} would replace {path.name}, which this run reads. Name "
                "another folder for --out, or move that file."
            )
    files = {report: page(result), document: result.to_json() + "\n"}
    files |= {path: csv_text(table) for path, table in tables.items()}
    # Someone could trade from an earlier run's orders. A file that we did not write is left be.
    stale = orders not in tables and starts_with(orders, _ORDERS_HEADER)
    write_files(files, [orders] if stale and not is_among(orders, keep) else [])
    return list(files)
