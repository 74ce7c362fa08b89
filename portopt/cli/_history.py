"""``portopt history``"""

from portopt.cli import _options as o
from portopt.cli._run import run


def history(
    files: o.BookFile,
    lookback: o.Lookback = None,
    json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Show a book's daily record: weights, exceptions and capital."""
    run("read_history", [files], locals())
