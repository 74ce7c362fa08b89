"""Passing returns to a user's code, and matching what comes back by asset name."""

from typing import Any

import numpy as np

from estimators._base import Array, Refusal, Window


def is_fixed(source: Any) -> bool:
    """Whether ``source`` is an estimate, not a function or an estimator that makes one."""
    return not (callable(source) or callable(getattr(source, "fit", None)))


def evaluate(source: Any, window: Window, attribute: str) -> Any:
    """The estimate that ``source`` is, returns, or holds in ``attribute`` once fitted."""
    if is_fixed(source):
        return source

    import pandas as pd

    if isinstance(source, type):
        raise Refusal(f"Give an estimator, not its class: {source.__name__}().")
    frame = pd.DataFrame(window.returns, index=window.dates, columns=window.assets, copy=True)
    if not hasattr(source, "fit"):
        return source(frame)

    from sklearn.base import clone

    fitted = clone(source, safe=False)
    fitted.fit(frame)
    if not hasattr(fitted, attribute):
        raise Refusal(
            f"{type(source).__name__}.fit must set the attribute {attribute}. Set it there, or "
            "give a function that takes the past returns and returns the estimate."
        )
    return getattr(fitted, attribute)


def positions(labels: Any, assets: tuple[str, ...], what: str) -> list[int]:
    """Where each asset stands among ``labels``, which may name other assets too."""
    names = [str(label) for label in labels]
    found = {name: position for position, name in enumerate(names)}
    if len(found) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise Refusal(f"{what} names {repeated!r} twice. Keep one of them.")
    if missing := [asset for asset in assets if asset not in found]:
        raise Refusal(f"{what} lacks {', '.join(missing)}. Label it with the assets' names.")
    return [found[asset] for asset in assets]


def finite_array(matrix: Any, what: str) -> Array:
    """A float copy of a user's matrix, refusing text and gaps."""
    try:
        values = np.array(matrix, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise Refusal(f"{what} must hold only numbers: {error}.") from error
    if not np.isfinite(values).all():
        raise Refusal(f"{what} holds NaN or infinite values. Drop or fill them first.")
    return values
