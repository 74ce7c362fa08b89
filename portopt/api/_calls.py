"""Makes the public calls from the declared options, and sorts what they are given."""

import functools
import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from portopt._errors import InputError
from portopt._wording import listed
from portopt.api._option_files import EVERY_OPTION, read_strategies, run_table
from portopt.strategy import (
    COMPARED_MODELS,
    OPTIONS,
    READING,
    REQUEST,
    Option,
    Request,
    Strategy,
    check,
    describe,
    digest,
    documented,
    model_label,
)

R = TypeVar("R")

#: The commands that take several models, confidences or strategies.
COMPARING = ("frontier", "backtest")
#: Labels that a comparison gives to rows of its own.
_RESERVED = ("equal weight", "benchmark")
_PORTFOLIOS = ("weights", "holdings")
_OF_CURRENCIES = ("securities", "base_currency", "fx")


@dataclass(frozen=True)
class Call:
    """A request, and its strategies with their labels: one for each model and confidence."""

    request: Request
    strategies: list[tuple[str, Strategy]]

    @property
    def only(self) -> tuple[str, Strategy]:
        if len(self.strategies) > 1:
            raise InputError(
                "This takes one --model and one --confidence. To compare several, use `portopt "
                "frontier` or `portopt backtest`."
            )
        return self.strategies[0]


@functools.cache
def options_for(command: str) -> dict[str, Option]:
    found = {name: x for name, x in EVERY_OPTION.items() if command in x.commands}
    if command in COMPARING:
        found["model"] = replace(found["model"], default=COMPARED_MODELS)
    return found


def public_call(
    command: str, *positional: str
) -> Callable[[Callable[[Any, Call], R]], Callable[..., R]]:
    """Give ``function(data, call)`` the command's options as arguments, and their docs.

    The ``positional`` options may follow ``data`` without their names.
    """
    options = _among(options_for(command), OPTIONS | REQUEST)
    either, by_name = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    parameters = [
        inspect.Parameter(name, either if name in positional else by_name, default=x.default)
        for name, x in sorted(options.items(), key=lambda item: item[0] not in positional)
    ]
    signature = inspect.Signature([inspect.Parameter("data", either), *parameters])

    def decorate(function: Callable[[Any, Call], R]) -> Callable[..., R]:
        @functools.wraps(function)
        def call(*args: Any, **named: Any) -> R:
            arguments = signature.bind(*args, **named).arguments
            with within_memory():
                return function(arguments.pop("data"), resolve(command, arguments))

        returned = inspect.signature(function).return_annotation
        call.__signature__ = signature.replace(return_annotation=returned)  # type: ignore[attr-defined]
        summary, raises, rest = (function.__doc__ or "").partition("    Raises\n")
        call.__doc__ = (
            f"{summary.rstrip()}\n\n    Parameters\n    ----------\n"
            "    data : path, DataFrame, MarketData, or several paths\n"
            "        Prices or returns, as `read_returns` takes them.\n"
            f"{documented(options)}\n\n{raises}{rest}"
        )
        return call

    return decorate


@contextmanager
def within_memory() -> Iterator[None]:
    """Refuse a problem that is too large for this machine, and say what it asked for."""
    try:
        yield
    except MemoryError as error:
        needed = ""
        if shape := getattr(error, "shape", None):  # NumPy names the array that it could not make
            size = math.prod(shape) * error.dtype.itemsize / 2**30  # type: ignore[attr-defined]
            cells = " by ".join(f"{length:,}" for length in shape)
            needed = f": a table of {cells} numbers needs {size:.3g} GiB, and a run holds several"
        raise InputError(
            f"There is not enough memory{needed}. Choose fewer assets with --assets or fewer rows "
            "with --window, or allow more memory."
        ) from error


def resolve(command: str, arguments: dict[str, Any]) -> Call:
    """Sort a call's arguments into a request and strategies, and fill in from the mandate."""
    if (strategy := arguments.pop("strategy", None)) is not None:
        if not isinstance(strategy, Strategy):
            raise InputError(f"strategy is a portopt.Strategy; got {strategy!r}.")
        arguments = strategy._options() | arguments
    if arguments.get("mandate") is not None:
        arguments["mandate"] = Strategy(mandate=arguments["mandate"]).mandate
    table = _among(run_table(arguments.get("mandate")), options_for(command))
    if command in ("risk", "stress"):  # a portfolio that is given replaces the mandate's own
        given = any(arguments.get(name) is not None for name in _PORTFOLIOS)
        table = {name: x for name, x in table.items() if not (given and name in _PORTFOLIOS)}
    if command == "allocate":  # a mandate's weights are there to be measured, not traded to
        table.pop("weights", None)
    defaults = _among(table, OPTIONS)
    asked = _among(table, REQUEST) | _among(arguments, REQUEST)
    asked["reading"] = _among(table, READING) | dict(asked.get("reading") or {})
    request, shared = Request(**asked), _among(arguments, OPTIONS)
    if request.strategies is None:
        models = {"model": COMPARED_MODELS} if command in COMPARING else {}
        return Call(request, _variants(None, models | defaults | shared))
    strategies, compared = [], read_strategies(request.strategies)
    request = _with_currencies(request, compared)
    for label, own in compared.items():
        try:
            own_defaults = _among(_among(run_table(own.mandate), options_for(command)), OPTIONS)
            strategies += _variants(label, defaults | own_defaults | shared | own._options())
        except InputError as error:
            raise InputError(f"Strategy {label!r}: {error}") from None
    _check_labels([label for label, _ in strategies])
    return Call(request, strategies)


def _with_currencies(request: Request, compared: Mapping[str, Strategy]) -> Request:
    """Take from the strategies' own mandates how the data is quoted, unless the call says."""
    tables = {label: run_table(own.mandate) for label, own in compared.items()}
    found: dict[str, Any] = {}
    for name in (x for x in _OF_CURRENCIES if getattr(request, x) is None):
        stated = {label: table[name] for label, table in tables.items() if name in table}
        if len({digest(describe(check.as_list(x))) for x in stated.values()}) > 1:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(
                f"The mandates of {listed(map(repr, stated))} give different values for {flag}, "
                f"which holds for a whole run. Give {flag} on the command line."
            )
        found[name] = next(iter(stated.values()), None)
    return replace(request, **found)


def _among(values: Mapping[str, R], names: Mapping[str, Option]) -> dict[str, R]:
    return {name: value for name, value in values.items() if name in names}


def _variants(label: str | None, options: dict[str, Any]) -> list[tuple[str, Strategy]]:
    """Return a strategy for each of the models and confidences among ``options``."""
    models = _labelled(options.get("model", OPTIONS["model"].default))
    levels = check.confidences(options.get("confidence", OPTIONS["confidence"].default))
    variants = []
    for name, model in models.items():
        if label is not None:
            name = label if len(models) == 1 else f"{label}: {name}"
        for level in levels:
            own: dict[str, Any] = {**options, "model": model, "confidence": level}
            strategy = Strategy(**own)
            strategy._check_whole()
            variants.append((name, strategy))
    return variants


def _labelled(models: Any) -> dict[str, Any]:
    """``models`` is a name, a model, a list of them, or a mapping from label to either."""
    if isinstance(models, Mapping):
        found = {str(label): model for label, model in models.items()}
    else:
        found = {}
        for model in check.as_list(models):
            label = model_label(model)
            repeated = label in found and not isinstance(model, str)
            found[f"{label} #{len(found) + 1}" if repeated else label] = model
    if not found:
        raise InputError("--model is empty. Name at least one, such as equal-t.")
    return found


def _check_labels(labels: list[str]) -> None:
    for label in labels:
        if label in _RESERVED or label.removesuffix(", calibrated") in set(labels) - {label}:
            raise InputError(
                f"The report uses the label {label!r} for a row of its own. Rename that strategy."
            )
