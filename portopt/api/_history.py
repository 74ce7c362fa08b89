"""The record that a book holds."""

import os

from portopt._errors import InputError
from portopt.book import history_of, read_book
from portopt.results import History
from portopt.strategy.check import whole


def read_history(book: str | os.PathLike[str], *, lookback: int = 250) -> History:
    """Read the daily record that ``allocate(..., book=...)`` keeps. The file is not changed.

    Parameters
    ----------
    book : path
    lookback : int
        Days over which exceptions are counted for the zone and for capital.
    """
    contents = read_book(os.path.expanduser(book), missing_ok=False)
    if not contents.entries:
        raise InputError(f"The book {book} is empty. Fill it with `portopt allocate --book`.")
    return history_of(contents, whole("lookback", lookback, 1))
