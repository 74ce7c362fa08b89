"""The commands: each makes one Python call, and shows its result."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer

import portopt
from portopt._toml import read_toml
from portopt.api import EVERY_OPTION, read_strategies, run_table
from portopt.cli._options import parameters_of
from portopt.cli._output import check_output, show, withdraw_orders, write
from portopt.strategy import OUTPUT, READING, Output, at_home


class Command(NamedTuple):
    """``call`` names a public function, and ``source`` describes the command's one argument.

    The first paragraph of ``about`` is its line in the list of commands.
    """

    name: str
    call: str
    about: str
    example: str
    source: Any = Annotated[
        list[str],
        typer.Argument(metavar="FILE", help="Prices or returns: CSV, text, Parquet or a workbook."),
    ]


COMMANDS = (
    Command(
        "allocate",
        "allocate",
        "Choose the next day's portfolio, and make the orders.\n\n"
        "Orders need --holdings or --value. With --book, each day's run is recorded.",
        "prices.csv --holdings statement.csv --mandate fund.toml --out today",
    ),
    Command(
        "frontier",
        "efficient_frontier",
        "Trace efficient frontiers of expected return against VaR.\n\n"
        "There is one for each model or strategy, and each confidence level.",
        "prices.csv --model equal-t --delivered --rebalance monthly",
    ),
    Command(
        "backtest",
        "run_backtest",
        "Compare models or strategies in a walk-forward backtest.\n\n"
        "Each day's portfolio and VaR come from earlier data alone.",
        "prices.csv --model ewma-t --model historical --out backtest",
    ),
    Command(
        "risk",
        "measure_risk",
        "Measure a portfolio's VaR, and check it against a mandate.\n\n"
        "Give --holdings or --weights. With both, it shows the effect of trading from the holdings "
        "to the weights.",
        "prices.csv --holdings statement.csv --horizon 10",
    ),
    Command(
        "stress",
        "stress_test",
        "Stress a portfolio with past crises and your own shocks.\n\nGive --holdings or --weights.",
        "prices.csv --holdings statement.csv --shock SPY=-20%",
    ),
    Command(
        "validate",
        "validate_var",
        "Backtest a VaR series from any system.\n\n"
        "It gives coverage tests, the Basel traffic-light zone and capital.",
        "var.csv --confidence 99%",
        Annotated[str, typer.Argument(metavar="FILE", help="Columns date, return and var.")],
    ),
    Command(
        "history",
        "read_history",
        "Show a book's daily weights, VaR exceptions and capital.",
        "fund.db --out history",
        Annotated[
            str, typer.Argument(metavar="BOOK", help="The file that `allocate --book` keeps.")
        ],
    ),
    Command(
        "inspect",
        "inspect_data",
        "Show how data is read, its likely faults and its statistics.",
        "prices.csv",
    ),
)


def callback(command: Command) -> Callable[..., None]:
    """Return the function that Typer calls, with a signature from which it reads the options."""

    def function(files: Any, **options: Any) -> None:
        sources = [files] if isinstance(files, str) else files
        _run(command, sources, {name: x for name, x in options.items() if x is not None})

    files = inspect.Parameter("files", inspect.Parameter.KEYWORD_ONLY, annotation=command.source)
    return with_parameters(function, [files, *parameters_of(command.name)])


def with_parameters(function: Any, parameters: list[inspect.Parameter]) -> Callable[..., None]:
    function.__signature__ = inspect.Signature(parameters)
    function.__annotations__ = {x.name: x.annotation for x in parameters}
    return function


def _run(command: Command, sources: list[str], options: dict[str, Any]) -> None:
    sources, table = list(map(at_home, sources)), {}
    inputs = [*sources, *_files_among(options)]
    try:
        if "mandate" in options:
            table = _run_table_as_written(options["mandate"])
            options["mandate"] = portopt.Mandate.from_toml(options["mandate"])
        table = run_table(options.get("mandate"))
        inputs += _files_among(table)
        if (strategies := (table | options).get("strategies")) is not None:
            inputs += _files_of_strategies(strategies, command)
        check_output(_output(table | options), inputs)
        function = getattr(portopt, command.call)
        arguments = {x: options[x] for x in inspect.signature(function).parameters if x in options}
        if reading := {name: options[name] for name in READING if name in options}:
            arguments["reading"] = reading
        result = function(sources[0] if len(sources) == 1 else sources, **arguments)
        written = write(result, _output(table | options), inputs)
    except BaseException as error:
        if command.name == "allocate":
            for note in withdraw_orders(_output(table | options), inputs + _files_among(table)):
                error.add_note(note)
        raise
    show(result, _output(table | options), written)


def _run_table_as_written(mandate: str) -> dict[str, Any]:
    """Return the ``[run]`` table unchecked: a faulty mandate still says where its orders go."""
    table = read_toml(mandate, "mandate").get("run")
    return {x: table[x] for x in table if x in EVERY_OPTION} if isinstance(table, dict) else {}


def _output(options: dict[str, Any]) -> Output:
    return Output(**{name: at_home(x) for name, x in options.items() if name in OUTPUT})


def _files_among(options: dict[str, Any]) -> list[str]:
    given = (value for name, value in options.items() if EVERY_OPTION[name].is_file)
    each = (x for value in given for x in (value if isinstance(value, list) else [value]))
    return [x for x in each if isinstance(x, str)]


def _files_of_strategies(source: Any, command: Command) -> list[str]:
    if command.name not in EVERY_OPTION["strategies"].commands:
        return []
    return [x for own in read_strategies(source).values() for x in _files_among(own._options())]
