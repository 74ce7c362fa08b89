"""The errors that portopt raises on purpose. Each message names a cause and a remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class PortoptError(Exception):
    """Base class of portopt's errors."""


class InputError(PortoptError, ValueError):
    """A file, a setting or a sample cannot be used as given."""


class InfeasibleError(PortoptError):
    """No portfolio meets the rules. The message names the ones that conflict."""


class NotFoundError(PortoptError):
    """A heuristic search found no portfolio that keeps the rules, though one may exist."""


class NumericalError(PortoptError):
    """A solver broke down on a problem that should have an answer."""


def suggest(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest of ``known``, or else lists them."""
    options = {str(option).casefold(): str(option) for option in known}
    nearest = get_close_matches(str(name).casefold(), options, n=1)
    if nearest:
        return f"Did you mean {options[nearest[0]]!r}?"
    listed = list(options.values())
    return f"Choose from: {', '.join(listed[:30])}{', ...' if len(listed) > 30 else ''}."
