"""The settings that a result displays. They are derived from its plans, and decide nothing."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from portopt.engine._plan import Plan
from portopt.results._base import Context, plain, plain_option
from portopt.strategy._strategy import OPTIONS, SHARED_LIMITS, model_label


def settings_of(plan: Plan, offered: Sequence[str], rate: str) -> dict[str, Any]:
    """Return every option of the plan's strategy as a plain value."""
    strategy = plan.strategy
    specification = model_label(strategy.model)
    return {name: _shown(getattr(strategy, name)) for name in OPTIONS} | {
        "model": [plan.label],
        "confidence": [strategy.confidence],
        "objective": strategy._aim if plan.given is None else None,
        **{name: strategy._limit(name) for name in SHARED_LIMITS},
        "risk_free": rate,
        "benchmark": plan.benchmark_name,
        "assets": list(offered),
        "specification": None if specification == plan.label else specification,
    }


def _shown(value: Any) -> Any:
    """Return numbers by asset as they are, and anything else that gives them by its name."""
    if isinstance(value, tuple):
        return [str(item) for item in value]
    if (shown := plain_option(value, ...)) is not ...:
        return shown
    is_table = isinstance(value, pd.DataFrame)
    return "a dated table" if is_table else getattr(value, "__name__", type(value).__name__)


def shared_context(contexts: Sequence[Context], **more: Any) -> Context:
    """Describe several runs at once. ``more`` are the settings that only the call has.

    A setting in which they differ is None, and ``strategies`` has each label's own.
    """
    each = [dict(context.settings) for context in contexts]
    labels = [own.pop("model")[0] for own in each]
    levels = [own.pop("confidence")[0] for own in each]
    models = [own.pop("specification") or label for own, label in zip(each, labels, strict=True)]
    unlike = [own for own in each if own != each[0]]
    differing = list({name: 0 for name, x in each[0].items() for own in unlike if own[name] != x})
    # Given weights name their own assets, which is no further difference.
    on_offer = {tuple(own["assets"]) for own in each if not own["weights"]}
    if "assets" in differing and len(on_offer) < 2:
        differing.remove("assets")
    settings = {
        "model": list(dict.fromkeys(labels)),
        "confidence": list(dict.fromkeys(levels)),
        **(each[0] | dict.fromkeys(differing)),
        "assets": list(dict.fromkeys(name for own in each for name in own["assets"])),
        **plain(more),
    }
    if differing or models != labels:
        by_model = len(set(models)) > 1 or not differing
        settings["strategies"] = {
            label: ({"model": model} if by_model else {})
            | {name: own[name] for name in differing if name != "assets" or not own["weights"]}
            for label, model, own in zip(labels, models, each, strict=True)
        }
        settings["specification"] = None if by_model else models[0]

    def joined(name: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(text for x in contexts for text in getattr(x, name)))

    return replace(
        contexts[0], settings=settings, data_notes=joined("data_notes"), warnings=joined("warnings")
    )
