"""What a report says, apart from the medium that shows it. All text here is unescaped."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

#: A Plotly figure as plain dictionaries and NumPy arrays, which is far quicker to build.
Figure = dict[str, Any]
Trace = dict[str, Any]
Tone = Literal["", "good", "warn", "bad", "quiet", "sub"]


@dataclass(frozen=True)
class Cell:
    """``tone`` only stresses what the text says; ``colour`` is that of the model it names."""

    text: str
    tone: Tone = ""
    colour: str = ""


@dataclass(frozen=True)
class Table:
    """Formatted columns by heading.

    The first column and those in ``prose`` are text that may wrap, and the others figures. Those
    in ``extra`` appear on the page alone. ``source`` names the CSV files that hold the figures.
    """

    title: str
    columns: Mapping[str, Sequence[str | Cell]]
    source: str
    caption: str = ""
    prose: Sequence[str] = ()
    extra: Sequence[str] = ()
    half: bool = False

    def narrow(self) -> "Table":
        columns = {name: x for name, x in self.columns.items() if name not in self.extra}
        return Table(self.title, columns, self.source, self.caption, self.prose)

    def head(self, most: int, noun: str, where: str = "--out writes") -> "Table":
        """Keep the first ``most`` rows, and say where the rest are. One more is let through."""
        total = len(next(iter(self.columns.values())))
        if total <= most + 1:
            return self
        columns = {name: cells[:most] for name, cells in self.columns.items()}
        caption = f"Only {most} of {total:,} {noun}; {where} all. {self.caption}"
        return replace(self, columns=columns, caption=caption.strip())

    def is_prose(self) -> list[bool]:
        return [at == 0 or name in self.prose for at, name in enumerate(self.columns)]

    def rows(self) -> Iterator[list[Cell]]:
        for row in zip(*self.columns.values(), strict=True):
            yield [cell if isinstance(cell, Cell) else Cell(cell) for cell in row]


@dataclass(frozen=True)
class Prose:
    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Chart:
    """A figure for each combination of the controls ``by``; with no control, the key is ()."""

    title: str
    caption: str
    figures: Mapping[tuple[Any, ...], Figure]
    by: tuple[str, ...] = ()
    half: bool = False


@dataclass(frozen=True)
class Switch:
    """A table for each combination of the controls ``by``.

    Tables that differ by confidence alone name it in their titles, and are all printed.
    """

    tables: Mapping[tuple[Any, ...], Table]
    by: tuple[str, ...]
    half: bool = False


Block = Table | Prose | Chart | Switch


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    intro: str = ""


@dataclass(frozen=True)
class Control:
    """A choice on the page: ``options`` maps each value to its label."""

    label: str
    options: Mapping[Any, str]
    default: Any


@dataclass(frozen=True)
class Body:
    sections: Sequence[Section]
    controls: Mapping[str, Control] = field(default_factory=dict)


@dataclass(frozen=True)
class Card:
    label: str
    value: str
    detail: str = ""
    tone: Tone = ""


@dataclass(frozen=True)
class Summary:
    """The answer. Every medium opens with it, and only the page shows ``cards``.

    ``blocks`` and ``notes`` follow it in a notebook and in the full text; the page has its `Body`.
    The short text, for one screen, has ``brief`` in place of ``blocks`` unless that is None, and
    leaves out the routine notes: those that ask nothing of the reader.
    ``warnings`` are those that no block lists.
    """

    title: str
    subtitle: str
    headline: str
    sentences: Sequence[str]
    cautions: Sequence[str]
    cards: Sequence[Card]
    blocks: Sequence[Table | Prose]
    notes: Sequence[str]
    brief: Sequence[Table | Prose] | None = None
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class View:
    """How one type of result is presented."""

    summary: Callable[[Any], Summary]
    body: Callable[[Any], Body]
    chart: Callable[[Any], Figure]
