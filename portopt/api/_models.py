"""Turns the ``model`` argument into labelled risk models."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from portopt._errors import InputError
from portopt.api._options import listed
from portopt.risk._model import RiskModel
from portopt.risk._names import make_model


def labelled_models(given: Any, seed: int, expected_returns: Any) -> dict[str, RiskModel]:
    """``given`` is a name, a model, a list of them, or a mapping from label to either."""
    pairs = given.items() if isinstance(given, Mapping) else [(None, x) for x in listed(given)]
    models: dict[str, RiskModel] = {}
    for label, item in pairs:
        if isinstance(item, str):
            model, label = make_model(item, seed=seed), label or item.strip()
        elif isinstance(item, RiskModel):
            model, label = deepcopy(item), label or " ".join(repr(item).split())
            model._check()
            if label in models:
                label = f"{label} #{len(models) + 1}"
        else:
            raise InputError(
                f"{type(item).__name__!r} is not a kind of model. Give a name, or wrap a "
                "covariance as ParametricModel(...) and scenarios as ScenarioModel(...)."
            )
        if expected_returns is not None:
            model.mean = expected_returns
        models[str(label)] = model
    if not models:
        raise InputError("--model is empty. Name at least one, such as equal-t.")
    return models


def index_settings(model: RiskModel) -> dict[str, str]:
    """Return the settings, at any depth, that name a column as a market index."""
    return {
        key: value
        for key, value in model.get_params().items()
        if key.endswith("__index") and isinstance(value, str)
    }
