"""What every result can do: show itself, and be saved."""

import json
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from portopt._notes import NoteKind, kind_of
from portopt._version import __version__

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True)
class Context:
    """How a result came about.

    Attributes
    ----------
    settings : mapping
        The options in force, as plain values.
    data_notes : tuple of str
        What was read, and what was decided in reading it.
    warnings : tuple of str
        Likely faults in the data.
    periods_per_year : int
        252 where a row is a day.
    version : str
        The version of portopt.
    """

    settings: Mapping[str, Any] = field(default_factory=dict)
    data_notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    periods_per_year: int = 252
    version: str = __version__


def plain(value: Any) -> Any:
    """Convert to what strict JSON holds: NaN and infinity become None, and dates text."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return str(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    return value


def plain_option(value: Any, otherwise: Any) -> Any:
    """Return a number, a word, a mandate or numbers by asset in plain form; else ``otherwise``."""
    if value is None or isinstance(value, (str, int, float)):
        return str(value) if isinstance(value, str) else value
    if hasattr(value, "model_dump"):
        return plain(value.model_dump(exclude_defaults=True, exclude={"run"}))
    listed = isinstance(value, Mapping | list) or getattr(value, "ndim", None) == 1
    return plain(value) if listed else otherwise


def worst_days(daily: pd.DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    """Return the ten worst days, of each group ``by`` if given, with their forecasts.

    They are ranked by what VaR is judged against, which under relative VaR is the active return.
    """
    names = (
        "date model confidence return var calibrated_var expected_shortfall exception "
        "calibrated_exception outcome calibrated_outcome"
    )
    scored = daily.loc[daily["return"].notna(), [x for x in names.split() if x in daily]]
    groups = [rows for _, rows in scored.groupby(list(by), sort=False)] if by else [scored]
    judged = "outcome" if "outcome" in scored else "return"
    return pd.concat([rows.nsmallest(10, judged) for rows in groups], ignore_index=True)


class Display(Protocol):
    """What a result asks of the package that presents it."""

    def text(self, result: "Result") -> str: ...
    def snippet(self, result: "Result") -> str: ...
    def figure(self, result: "Result") -> "Figure": ...
    def page(self, result: "Result") -> str: ...
    def write_file(self, path: Path, text: str) -> None: ...
    def save(self, result: "Result", folder: Path) -> list[Path]: ...
    def save_workbook(self, result: "Result", path: Path) -> None: ...


def display() -> Display:
    """Return the presenter. Reports import results, and this hook is the only way back."""
    return import_module("portopt.reports")


class Displayed(ABC):
    """What can be drawn, and written as a report."""

    def plot(self) -> "Figure":
        """Return the main chart as a Plotly figure."""
        return display().figure(self._displayed())

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the report as one offline HTML page, and write it to ``path`` if given."""
        page = display().page(self._displayed())
        if path is not None:
            display().write_file(Path(path), page)
        return page

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write an ``.xlsx`` workbook with a sheet for each table."""
        display().save_workbook(self._displayed(), Path(path))

    def _repr_html_(self) -> str:
        return display().snippet(self._displayed())

    @abstractmethod
    def _displayed(self) -> "Result": ...


class Result(Displayed):
    """Base class of the results. Figures are fractions of value, and a loss measure is positive."""

    context: Context

    def _displayed(self) -> "Result":
        return self

    @abstractmethod
    def _fields(self) -> dict[str, Any]: ...

    @abstractmethod
    def _tables(self) -> dict[str, pd.DataFrame]: ...

    def _remarks(self) -> list[tuple[str, str]]:
        """Return the kind and the text of all that is said about the result."""
        return [
            *(("failure", f"{run}: {why}") for run, why in getattr(self, "failures", {}).items()),
            *(("warning", text) for text in self.context.warnings),
            *(("note", text) for text in getattr(self, "notes", ())),
            *(("data", text) for text in self.context.data_notes),
        ]

    def _split_warnings(self) -> tuple[list[str], list[str]]:
        """Return the warnings about the data, and those about the run."""
        warnings = self.context.warnings
        return (
            [text for text in warnings if kind_of(text) == NoteKind.DATA_WARNING],
            [text for text in warnings if kind_of(text) != NoteKind.DATA_WARNING],
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that `save` writes, by the stem of their file name."""
        settings = {**plain(self.context.settings), "version": self.context.version}
        rows = [
            (name, json.dumps(x, ensure_ascii=False) if isinstance(x, list | dict) else x)
            for name, x in settings.items()
        ]
        return self._tables() | {
            "notes": pd.DataFrame(self._remarks(), columns=["kind", "text"]),
            "settings": pd.DataFrame(rows, columns=["setting", "value"], dtype=object),
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the document that ``--json`` prints."""
        return plain(self._fields() | vars(self.context))

    def to_json(self) -> str:
        """Return `to_dict` as strict JSON."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write ``report.html``, ``result.json`` and each table as CSV; return the paths."""
        return display().save(self, Path(folder))

    def __repr__(self) -> str:
        return display().text(self)
