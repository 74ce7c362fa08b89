"""Results as terminal tables, notebook HTML, charts, an offline page and CSV files."""

import html
from collections.abc import Iterable
from pathlib import Path

from portopt._errors import InputError
from portopt.reports._files import csv_text, is_among, starts_with, write_file, write_files
from portopt.results._base import Result

__all__ = ["page", "save", "show", "text", "write_file"]

_ORDERS_HEADER = "asset,price,current_weight,target_weight,trade_weight,"


def show(result: Result) -> None:
    """Print the result on standard output."""
    print(text(result))


def text(result: Result) -> str:
    """Return what `show` prints, as plain text."""
    return result.to_json()


def page(result: Result) -> str:
    """Return the report as one HTML page that needs no network."""
    return f"<!doctype html><title>portopt</title><pre>{html.escape(text(result))}</pre>"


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
