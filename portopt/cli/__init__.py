"""The command line, built from the declared options."""

from portopt.cli._main import main

__all__ = [
    "main",
]
