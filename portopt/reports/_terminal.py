"""A summary as text and tables for a terminal, a pipe or `repr`."""

import io
import sys
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from portopt._notes import is_routine
from portopt.reports._document import Cell, Prose, Summary, Table
from portopt.reports._format import capped, clean
from portopt.results import Context

_STYLES = {"good": "green", "warn": "yellow", "bad": "bold red", "quiet": "dim"}
_PLAIN_WIDTH, _WIDEST_PROSE, _GAP = 80, 100, 2
_FIRST_REMARKS, _LAST_REMARKS = 3, 7
# A rule under the headings and nothing else, in characters that any encoding has.
_RULE = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def print_summary(summary: Summary, context: Context, verbose: bool) -> None:
    """Print all but the warnings, which the command line writes to standard error."""
    console = Console()
    with console.capture() as captured:
        writer = _Writer(console, console.width if console.is_terminal else None)
        if verbose:
            writer.full(replace(summary, warnings=()), context)
        else:
            writer.short(summary, context)
    # A name that the output's encoding lacks is no reason to lose the answer.
    encoding = console.encoding
    sys.stdout.write(_trimmed(captured.get()).encode(encoding, "backslashreplace").decode(encoding))


def summary_text(summary: Summary, context: Context) -> str:
    file = io.StringIO()
    console = Console(file=file, color_system=None, force_terminal=False, force_jupyter=False)
    _Writer(console, None).full(summary, context)
    return _trimmed(file.getvalue()).rstrip()


def _trimmed(text: str) -> str:
    return "".join(line.rstrip() + "\n" for line in text.splitlines())


def _ends(remarks: Sequence[str]) -> list[str]:
    """Shorten a list in the middle. Prices may bring many remarks, and the holdings' come last."""
    skipped = len(remarks) - _FIRST_REMARKS - _LAST_REMARKS
    if skipped < 2:
        return list(remarks)
    gap = f"({skipped:,} more are in the report that --out writes.)"
    return [*remarks[:_FIRST_REMARKS], gap, *remarks[-_LAST_REMARKS:]]


class _Writer:
    """Everything is printed as `Text`, which rich never reads as markup."""

    def __init__(self, console: Console, screen: int | None) -> None:
        self.console, self.screen = console, screen
        self.width = max(min(screen or _PLAIN_WIDTH, _WIDEST_PROSE), 20)

    def full(self, summary: Summary, context: Context) -> None:
        self.answer(summary)
        self.blocks(summary.blocks)
        remarks = {
            "Warnings": _ends(summary.warnings),
            "Notes": summary.notes,
            "Data": _ends(context.data_notes),
        }
        self.blocks(Prose(title, items) for title, items in remarks.items())

    def short(self, summary: Summary, context: Context) -> None:
        self.answer(summary)
        notes = [note for note in summary.notes if not is_routine(note)]
        self.blocks(summary.blocks if summary.brief is None else summary.brief)
        self.blocks([Prose("Notes", capped(notes, 5, "--verbose shows them"))])
        # How a file was read stays in sight, because only the reader can tell a misreading.
        footer = _ends(context.data_notes)
        if summary.brief is not None or len(notes) < len(summary.notes):
            footer.append("--verbose shows more.")
        if footer:
            self.console.line()
        for remark in footer:
            self.say(remark, "dim")

    def answer(self, summary: Summary) -> None:
        self.say(f"{summary.title}: {summary.subtitle}", "dim")
        self.console.line()
        self.say(summary.headline, "bold")
        for sentence in summary.sentences:
            self.say(sentence)
        self.blocks([Prose("Be wary", summary.cautions)])

    def blocks(self, blocks: Iterable[Table | Prose]) -> None:
        for block in blocks:
            if isinstance(block, Table):
                self.table(block.narrow())
            elif block.items:
                self.heading(block.title)
                for item in block.items:
                    self.say(item, bullet="- ")

    def say(self, text: str, style: str = "", bullet: str = "") -> None:
        lines = textwrap.wrap(
            clean(text),
            self.width,
            initial_indent=bullet,
            subsequent_indent=" " * len(bullet),
            break_long_words=False,
            break_on_hyphens=False,
        )
        self.console.print(Text("\n".join(lines), style), soft_wrap=True)

    def heading(self, title: str) -> None:
        self.console.line()
        self.say(title, "bold cyan")

    def table(self, table: Table) -> None:
        rows = [[_text(cell) for cell in row] for row in table.rows()]
        widths = self.widths(table, rows)
        grid = Grid(box=_RULE, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for name, prose, width in zip(table.columns, table.is_prose(), widths, strict=True):
            side = "left" if prose else "right"
            grid.add_column(Text(clean(name)), justify=side, max_width=width, overflow="fold")  # type: ignore[arg-type]
        for row in rows:
            grid.add_row(*row)
        self.heading(table.title)
        # Rich would cut figures short to fit; a line that runs over is the lesser evil.
        self.console.size = (sum(widths) + _GAP * len(widths), self.console.height)
        self.console.print(grid)
        if table.caption:
            self.say(table.caption, "dim")

    def widths(self, table: Table, rows: list[list[Text]]) -> list[int]:
        """Headings wrap first, then prose. Figures never do, and names only on a screen."""
        names = [clean(name) for name in table.columns]
        widths = [
            max(*map(cell_len, ["", *name.split()]), 1, *(row[at].cell_len for row in rows))
            for at, name in enumerate(names)
        ]
        room = (self.screen or _PLAIN_WIDTH) - _GAP * (len(names) - 1)
        whole = [max(width, cell_len(name)) for width, name in zip(widths, names, strict=True)]
        if sum(whole) <= room:
            return whole
        wrapping = [at for at, prose in enumerate(table.is_prose()) if prose]
        for at in reversed(wrapping if self.screen else wrapping[1:]):
            widths[at] = min(widths[at], max(room - sum(widths) + widths[at], 16))
        return widths


def _text(cell: Cell) -> Text:
    return Text(("  " if cell.tone == "sub" else "") + clean(cell.text), _STYLES.get(cell.tone, ""))
