"""Tables as CSV that a spreadsheet will not execute."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from portopt.reports._files import writing

_FORMULA = ("=", "+", "-", "@", "\t", "\r")
# All but tab and the line breaks, which quoting makes harmless.
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
# A spreadsheet that saves the file again may add quotes or change the separator.
_ORDERS_HEADER = re.compile(
    rb"\W*(asset\W+price\W+current_weight\W+target_weight\W+trade_weight"
    rb"|date\W+side\W+asset\W+units\W+local_price\W+currency\W+value)\W"
)
#: The files from which someone could trade.
ORDER_FILES = ("orders.csv", "blotter.csv")


def csv_text(table: pd.DataFrame) -> str:
    """Return ``table`` as CSV with every digit of its numbers, ISO dates and no index."""
    # By position, because an asset may share its name with another column.
    columns = {at: _column(table.iloc[:, at]) for at in range(table.shape[1])}
    header = [_defused(str(name)) for name in table.columns]
    # With this line ending, a cell that holds either of its characters is quoted.
    return pd.DataFrame(columns).to_csv(index=False, header=header, lineterminator="\r\n")


def _column(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biufM":
        return column
    if column.dtype == object:
        return pd.Series([_defused(cell) for cell in column], column.index, object)
    return column.map({text: _defused(text) for text in column.dropna().unique()})


def _defused(cell: Any) -> Any:
    if isinstance(cell, pd.Timestamp):
        return cell.date().isoformat()
    if not isinstance(cell, str):
        return cell
    text = _CONTROL.sub(" ", cell)
    return "'" + text if text.startswith(_FORMULA) else text


def holds_orders(path: Path) -> bool:
    """Tell whether ``path`` is a file of our orders. One that is too locked to read is an error."""
    with writing(path):
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return _ORDERS_HEADER.match(file.read(200)) is not None
