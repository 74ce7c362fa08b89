"""The daily record and orders."""

from portopt.book._history import history_of
from portopt.book._keeper import Keeper
from portopt.book._store import read_book

__all__ = [
    "Keeper",
    "history_of",
    "read_book",
]
