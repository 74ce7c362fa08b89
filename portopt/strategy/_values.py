"""Puts the options that only a strategy has in their proper form, or refuses them."""

from collections.abc import Mapping
from copy import deepcopy
from typing import TYPE_CHECKING, Any

from portopt._errors import InputError
from portopt.strategy import check

if TYPE_CHECKING:
    from portopt.mandate.schema import Mandate
    from portopt.risk import RiskModel


def model(name: str, value: Any) -> "str | RiskModel":
    from portopt.risk import RiskModel, make_model

    if isinstance(value, str):
        make_model(value)
        return value.strip()
    if isinstance(value, list | tuple | Mapping):
        raise InputError("A strategy has one model. Make a strategy for each of them.")
    if not isinstance(value, RiskModel):
        raise InputError(
            f"{type(value).__name__!r} is not a kind of model. Give a name, or wrap a "
            "covariance as ParametricModel(...) and scenarios as ScenarioModel(...)."
        )
    value._check()
    return deepcopy(value)


def confidence(name: str, value: Any) -> float:
    level, *others = check.confidences(value)
    if others:
        raise InputError("A strategy has one confidence. Make a strategy for each of them.")
    return level


def band(name: str, value: Any) -> float:
    if not 0 <= (share := check.number(name, value)) < 1:
        raise InputError(f"--drift-band is a share of the fund, as in 5% or 0.05; got {value!r}.")
    return share


def point(name: str, value: Any) -> float:
    if not 0 <= (share := check.number(name, value)) <= 1:
        raise InputError(
            f"--frontier-point runs from 0 (minimum VaR) to 1 (maximum return); got {value!r}."
        )
    return share


def mandate(name: str, value: Any) -> "Mandate":
    from portopt.mandate.schema import Mandate

    return Mandate._of(value)


def views(name: str, value: Any) -> Any:
    from portopt.risk import read_views

    return read_views(value) or None
