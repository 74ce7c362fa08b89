"""A manager's views on expected returns: reading them, and checking that they can all hold."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from estimators import Array
from portopt._errors import InputError, suggest
from portopt._numbers import read_number
from portopt._toml import read_toml

_EXAMPLES = {
    "assets": "assets = { TLT = 1, IEF = -1 }",
    "annual_return": "annual_return = 0.02",
    "confidence": "confidence = 0.5",
}
_ROUNDING = 1e-9


@dataclass(frozen=True, slots=True)
class View:
    """The belief that a portfolio will return so much a year.

    Attributes
    ----------
    assets : tuple of (str, float)
        The portfolio, sorted by name. Weights that sum to zero make a relative view.
    annual_return : float
        As a fraction, and in total: the risk-free rate is not added to it.
    confidence : float
        How far a lone view moves its portfolio's mean, from 0 (not at all) to 1 (all the way).
    """

    assets: tuple[tuple[str, float], ...]
    annual_return: float
    confidence: float

    def as_dict(self) -> dict[str, Any]:
        """Return the plain form, fit for JSON, that ``read_views`` takes back."""
        annual: float | str = self.annual_return
        if abs(self.annual_return) > 1:
            annual = f"{Decimal(repr(annual)).scaleb(2):f}%"
        return {"assets": dict(self.assets), "annual_return": annual, "confidence": self.confidence}

    def __str__(self) -> str:
        terms = [
            f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} '}{name}"
            for name, weight in sorted(self.assets, key=lambda term: term[1] < 0)
        ]
        return f"{' '.join(terms).removeprefix('+ ')} returns {100 * self.annual_return:g}% a year"


def read_views(source: Any) -> tuple[View, ...]:
    """Read views from a TOML file of ``[[view]]`` tables, or from a list of such dicts.

    None and an empty list mean no views.
    """
    if isinstance(source, str | os.PathLike):
        document = read_toml(source, "views file")
        try:
            return read_views(_tables(document))
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    if isinstance(source, Mapping | View):
        source = [source]
    if source is not None and not isinstance(source, Sequence):
        raise InputError(f"Views are a path or a list of dicts; got {source!r}.")
    views = tuple(_view(table, number) for number, table in enumerate(source or (), 1))
    redundant(views)
    return views


def check_views(views: Sequence[View], assets: Collection[str]) -> None:
    """Refuse a view on an asset that is not among ``assets``."""
    for number, view in enumerate(views, 1):
        for name, _ in view.assets:
            if name not in assets:
                raise InputError(
                    f"View {number} names {name!r}, which is not among the assets. "
                    + suggest(name, assets)
                )


def portfolios(views: Sequence[View], assets: Sequence[str]) -> Array:
    """Return each view's weights over ``assets``, shape (K, N)."""
    weights = [dict(view.assets) for view in views]
    rows = [[held.get(name, 0.0) for name in assets] for held in weights]
    return np.array(rows).reshape(len(views), len(assets))


def redundant(views: Sequence[View]) -> list[int]:
    """Return the places of certain views that follow from earlier ones; refuse a contradiction."""
    picks = portfolios(views, sorted({name for view in views for name, _ in view.assets}))
    returns = np.array([view.annual_return for view in views])
    distinct: list[int] = []
    repeated = []
    for at in (at for at, view in enumerate(views) if view.confidence == 1):
        mix = np.linalg.lstsq(picks[distinct].T, picks[at])[0]
        if np.abs(mix @ picks[distinct] - picks[at]).max() > _ROUNDING * np.abs(picks[at]).max():
            distinct.append(at)
        elif abs(mix @ returns[distinct] - returns[at]) <= _ROUNDING:
            repeated.append(at)
        else:
            involved = [*np.compress(np.abs(mix) > _ROUNDING, distinct), at]
            named = "; ".join(f"view {k + 1} ({views[k]})" for k in involved)
            raise InputError(
                f"These views are certain and contradict each other: {named}. "
                "Lower a confidence below 1, or drop one of them."
            )
    return repeated


def _tables(document: dict[str, Any]) -> list[Any] | dict[str, Any]:
    for key in document:
        if key != "view":
            raise InputError(f"Unknown key {key!r}. Start each view with the line [[view]].")
    if not document.get("view") or not isinstance(document["view"], list | dict):
        raise InputError("The file holds no view. Start each with [[view]], or leave it out.")
    return document["view"]


def _view(table: Any, number: int) -> View:
    if isinstance(table, View):
        table = table.as_dict()
    if not isinstance(table, Mapping):
        raise InputError(f"View {number} must be a table of {', '.join(_EXAMPLES)}; got {table!r}.")
    for key in table:
        if key not in _EXAMPLES:
            raise InputError(f"View {number} has an unknown key {key!r}. {suggest(key, _EXAMPLES)}")
    for key, example in _EXAMPLES.items():
        if key not in table:
            raise InputError(f"View {number} has no {key}. Add it, as in {example}.")
    annual = _number(table["annual_return"], f"View {number}'s annual_return")
    if abs(annual) > 1 and "%" not in str(table["annual_return"]):
        raise InputError(
            f"View {number}'s annual_return is {annual:g}, which is {annual:.0%} a year. "
            f'Write {annual / 100:g} for {annual:g}%, or "{annual:.0%}" if you mean that.'
        )
    confidence = _number(table["confidence"], f"View {number}'s confidence")
    if not 0 <= confidence <= 1:
        raise InputError(
            f"View {number}'s confidence is {confidence:g}, but must lie between 0 and 1. "
            "Write 50% as 0.5."
        )
    return View(_weights(table["assets"], number), annual, confidence)


def _weights(assets: Any, number: int) -> tuple[tuple[str, float], ...]:
    if isinstance(assets, str):
        assets = {assets: 1}
    if not hasattr(assets, "items"):
        raise InputError(
            f"View {number}'s assets are a name or weights by name, as in {_EXAMPLES['assets']}; "
            f"got {assets!r}."
        )
    weights = []
    for name, weight in assets.items():
        if isinstance(weight, Mapping):
            raise InputError(
                f'View {number} has a table for {name!r}. Put a name with a dot in quotes: "BRK.B".'
            )
        if value := _number(weight, f"View {number}'s weight of {name}"):
            weights.append((str(name), value))
    if not weights:
        raise InputError(f"View {number} holds no asset. Name some, as in {_EXAMPLES['assets']}.")
    return tuple(sorted(weights))


def _number(value: Any, what: str) -> float:
    """Read a number, or text such as "0.02" or "2%"."""
    number = math.nan
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
    elif isinstance(value, str):
        with suppress(ValueError, ArithmeticError):
            number = read_number(value, exact=True)
    if not math.isfinite(number):
        raise InputError(f'{what} must be a number, such as 0.5 or "50%"; got {value!r}.')
    return number
