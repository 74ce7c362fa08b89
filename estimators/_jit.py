"""Compilation of the recursions that do not vectorise."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def jit(function: F) -> F:
    """Compile ``function`` on first use, and cache it on disk where a folder is writable."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found no folder to write to
        return cast(F, numba.njit(**_OPTIONS)(function))


class _Announcer(event.Listener):
    """Explain the pause, once, when code of ours is compiled and not loaded from the cache."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        package = started.data["dispatcher"].py_func.__module__.partition(".")[0]
        if package in ("estimators", "scenarios", "portopt") and not self.announced:
            self.announced = True
            logging.getLogger("portopt").warning(
                "Compiling numerical routines for this machine; later runs reuse them."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
