"""Split delimited text into cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Literal

import numpy as np

from portopt._errors import InputError
from portopt.data.tables._cells import is_date, is_gap, is_number
from portopt.data.tables._limits import check_table
from portopt.data.tables._table import Table
from portopt.data.tables._words import clean_name, meaning

#: What a table holds: series in time, amounts by asset, or text that may have no number at all.
Content = Literal["series", "amounts", "text"]

_SEPARATORS = ("\t", ";", "|", ",", " ")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: +\d\d?:\d\d\S*)?|\S+)')
_TWO_WORDS = re.compile(r"(?<!\S)(adj close|date +time)(?!\S)", re.IGNORECASE)
_ISO_DATE = r"^\d{4}-\d\d-\d\d"
_PLAIN_NUMBER = re.compile(r"(-?\d+\.?\d*([eE][+-]?\d+)?)?")


def split_text(
    text: str, table: Table, content: Content, decimal: str | None
) -> list[tuple[int, list[str]]] | None:
    """Return each line's number and cells, or None if clean text has filled ``table``."""
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|\{|\[\s*[\[{])", text[:200], re.IGNORECASE):
        raise InputError(
            f"{table.origin} holds a web page, XML or JSON, not a table. Save it as CSV or xlsx."
        )
    head = text[:1_000_000].split("\n", 100)[:100]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE)
    try:
        usual = _commonest(head) if content == "text" else None
        table.separator = declared[1] if declared else usual or _separator(head)
        check_table(text.count("\n"), head[0].count(table.separator) + 1, table.origin)
        if content == "series" and decimal != "," and _read_clean(text, head, table):
            return None
        return list(_split(text, table.separator))[bool(declared) :]
    except csv.Error as error:
        raise InputError(
            f"{table.origin} cannot be split into cells ({error}). Look for an unclosed quote."
        ) from None


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        for number, line in enumerate(text.split("\n"), 1):
            line = _TWO_WORDS.sub(r'"\g<0>"', line) if number < 50 else line
            yield number, [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    start = 1
    for row in reader:
        if reader.line_num > start + 3 and _swallows_rows(row, separator):
            raise csv.Error(f"a cell runs from line {start} to line {reader.line_num}")
        yield start, [cell.strip() for cell in row]
        start = reader.line_num + 1


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Tell a stray quote, which takes in rows of numbers, from paragraphs of small print."""
    lines = max(row, key=lambda cell: cell.count("\n")).split("\n")[:100]
    return 3 * sum(_cuts_data(line.split(separator), separator) for line in lines) > len(lines)


def _cuts_data(row: list[str], separator: str) -> bool:
    """Whether a line, split like this, yields numbers or dates. Spaces also find them in prose."""
    found = (is_number(cell.strip()) or is_date(cell) for cell in row)
    return len(row) > 1 and (3 * sum(found) >= len(row) if separator == " " else any(found))


def _commonest(head: list[str]) -> str | None:
    """Return the separator that most lines have. Commas also occur in text, so they come last."""
    counts = {mark: sum(mark in line for line in head) for mark in _SEPARATORS[:-1]}
    most = max(counts.values())
    return next((mark for mark, count in counts.items() if count and count >= 0.8 * most), None)


def _separator(head: list[str]) -> str:
    """Choose the separator that cuts numbers or dates out of the most lines.

    Commas and spaces come last because they also occur inside numbers and dates.
    """
    numbered = (line[:300] for line in reversed(head) if re.search(r"\d", line))
    lines = list(islice((line for line in numbered if not _is_prose(line)), 20))
    scores = {
        separator: sum(
            _cuts_data(row, separator) for line in lines for _, row in _split(line, separator)
        )
        for separator in _SEPARATORS
    }
    best = max(scores.values())
    for separator, score in scores.items():
        if 2 * score > best and (separator != " " or 2 * score > len(lines)):
            return separator
    return next((separator for separator in _SEPARATORS[:3] if separator in head[0]), ",")


def _is_prose(line: str) -> bool:
    """Whether a line is a sentence, in which every comma is followed by a word."""
    return bool(re.search(r"[a-z]{2},? [a-z]{2}", line)) and not re.search(r"[\t;|]|,\S|, \d", line)


def _read_clean(text: str, head: list[str], table: Table) -> bool:
    """Read one header line over ISO dates and plain numbers with Arrow; else return False."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv

    if table.separator not in (",", "\t") or len(head) < 3 or not re.match(_ISO_DATE, head[1]):
        return False
    names = [clean_name(cell) for _, row in _split(head[0], table.separator) for cell in row]
    first = head[1].split(table.separator)
    if table.separator == "\t" and "," in head[1]:
        return False  # a comma in one cell bears on how the points in the others are read
    if len(names) != len(first) or is_date(names[0]) or all(map(is_gap, first[1:])):
        return False
    # Labels stay text even when they are digits, to keep the zeros of a ticker like 0700.
    numeric = [
        bool(_PLAIN_NUMBER.fullmatch(cell)) and meaning(name) not in ("ticker", "name", "time")
        for name, cell in zip(names, first, strict=True)
    ]
    types = {str(at): pa.float64() if flag else pa.string() for at, flag in enumerate(numeric)}
    body = text.rstrip("\n").encode()
    try:
        parsed = pyarrow.csv.read_csv(
            pa.py_buffer(body),
            pyarrow.csv.ReadOptions(
                column_names=list(types), skip_rows=1, use_threads=False, block_size=1 << 24
            ),
            pyarrow.csv.ParseOptions(delimiter=table.separator),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=["", "null", "NA", "."]),
        )
    except pa.ArrowInvalid:
        return False
    dated = pc.all(pc.match_substring_regex(parsed.column(0), _ISO_DATE)).as_py()
    if not dated or parsed.num_rows != body.count(b"\n"):
        return False
    table.header = [names]
    table.columns = [column.to_numpy() for column in parsed.columns]
    table.lines = np.arange(2, parsed.num_rows + 2)
    return True
