"""The settings that a comparison displays: those that its runs share, and each one's own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from portopt.results import Context, plain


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
