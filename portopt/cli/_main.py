"""The ``portopt`` program: its commands, and the exit status of each kind of failure."""

import io
import sys
from typing import Annotated

import typer

from portopt._errors import InfeasibleError, InputError, NotFoundError, PortoptError
from portopt._version import __version__
from portopt.api import within_memory
from portopt.cli._commands import COMMANDS, callback
from portopt.cli._demo import demo
from portopt.cli._output import say

_EXIT_STATUS = {InputError: 2, InfeasibleError: 3, NotFoundError: 3}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(demo)
for command in COMMANDS:
    # The \b keeps the example on one line.
    about = f"{command.about}\n\n\b\nExample:\n  portopt {command.name} {command.example}"
    summary = command.about.partition("\n")[0]
    app.command(command.name, help=about, short_help=summary)(callback(command))


def _version(asked: bool) -> None:
    if asked:
        print(f"portopt {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """Value-at-Risk portfolio optimisation, with a VaR that holds out of sample.

    Start with `portopt demo`, or with `portopt allocate prices.csv`, where the file has a column
    of dates and a column of prices for each asset. `portopt COMMAND --help` lists the options.

    Exit status: 0 done; 1 internal error; 2 bad input or usage; 3 no feasible portfolio.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command line; it always ends by raising ``SystemExit``."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # cron's locale may be ASCII
    try:
        with within_memory():
            app(arguments, prog_name="portopt")
    except PortoptError as error:
        say(" ".join([f"Error: {error}", *getattr(error, "__notes__", ())]))
        sys.exit(next((x for kind, x in _EXIT_STATUS.items() if isinstance(error, kind)), 1))
