"""Read dates in any usual spelling, deciding the spelling for a column as a whole."""

import re
import unicodedata
from calendar import monthrange
from dataclasses import dataclass
from datetime import date, datetime, time

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt.data.tables._cells import is_date, is_gap, is_number
from portopt.data.tables._table import Table
from portopt.data.tables._words import clean_name, meaning, named_month

_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "CDT": -5, "PST": -8, "PDT": -7}
_ZONES |= {"BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "HKT": 8, "JST": 9}
_CLOCK = re.compile(
    r"(?:T|,? +)(\d\d?)(?::(\d\d)|[- ]?(?=[AaPp][Mm]))(?::(\d\d(?:[.,]\d+)?))? *([AaPp][Mm])? *"
    rf"({'|'.join(_ZONES)})? *(?:([+-])(\d\d?):?(\d\d)?)?$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
# A time that was not understood, or a letter stuck to a number as in "2024-01-1O".
_STRAY = re.compile(r":|\d(?!st|nd|rd|th|er|M\d)[A-Za-z]{1,2}(?![^\W\d_])")
_UNIT = "datetime64[us]"


@dataclass(frozen=True)
class Stamps:
    """Times on the clock as written, and the same moments in UTC if they name their zone."""

    local: np.ndarray
    utc: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Stamps":
        """Return the stamps at these positions."""
        return Stamps(self.local[rows], None if self.utc is None else self.utc[rows])

    @property
    def moments(self) -> np.ndarray:
        """The stamps on a clock that never runs backwards."""
        return self.local if self.utc is None else self.utc


def parse_day(value: object) -> pd.Timestamp:
    """Read one date given as an option."""
    if isinstance(value, date | np.datetime64) and not pd.isna(value):
        return pd.Timestamp(value).tz_localize(None).normalize()
    text = _CLOCK.sub("", str(value).strip())
    days = {_to_day(_tokens(text), order) for order in ("dmy", "mdy")} - {None}
    if len(days) != 1 or not is_date(text):
        raise InputError(f"{value!r} is not a clear date. Write it as YYYY-MM-DD.")
    return pd.Timestamp(days.pop())


def date_columns(table: Table) -> list[int]:
    """Return the columns that hold dates, from left to right."""
    found = [column for column in range(len(table.columns)) if _holds_dates(table, column)]
    # "Year" or "Data" beside a true date column is something else.
    spelt = [column for column in found if any(map(is_date, table.sample(column, 9)))]
    return spelt or found[:1]


def _holds_dates(table: Table, column: int) -> bool:
    name = table.name(column)
    word = meaning(name)
    if table.columns[column].dtype.kind == "f" and column and word not in ("date", "time"):
        return False
    sample = [cell for cell in table.sample(column, 9) if not is_gap(cell)]
    mostly_dates = 2 * sum(map(is_date, sample)) > len(sample)
    if not all(map(is_number, sample)):
        return mostly_dates or word == "date"
    digits = [clean_name(cell) for cell in sample]
    if word in ("date", "time"):
        # DAY is also a ticker, and 093000 a time of day.
        least = 4 if word == "date" else 8
        return bool(digits) and all(re.match(rf"\d{{{least}}}", text) for text in digits)
    months = all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", text) for text in digits)
    return bool(digits) and not column and not word and (mostly_dates or (months and not name))


def main_date_column(table: Table, columns: list[int]) -> int:
    """Choose among several date columns: the first that is called a date."""
    return next((c for c in columns if meaning(table.name(c)) == "date"), columns[0])


def read_dates(
    table: Table, column: int, dayfirst: bool | None, clock: int | None = None
) -> Stamps:
    """Read a column of dates, NaT at gaps. ``clock`` is a column with the time of day."""
    cells = table.columns[column]
    if isinstance(cells, pd.DatetimeIndex) and clock is None:
        utc = None if cells.tz is None else cells.tz_convert(None).to_numpy(_UNIT)
        return Stamps(cells.tz_localize(None).to_numpy(_UNIT), utc)
    if clock is not None:
        pairs = zip(cells, table.columns[clock], strict=True)
        cells = np.array([f"{_spell(day)} {_spell_clock(at)}" for day, at in pairs], dtype=object)
    codes, distinct = pd.factorize(np.asarray(cells), use_na_sentinel=False)
    texts = [_spell(cell) for cell in distinct]
    if all(map(_ISO.fullmatch, texts)):
        try:
            return Stamps(np.array(texts, dtype=_UNIT)[codes])
        except ValueError:
            pass  # a day that does not exist, which the general reader will point to
    return _Column(table, column, codes, texts).read(dayfirst).take(codes)


def _spell(cell: object) -> str:
    if isinstance(cell, str):
        text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
        return "" if len(text) < 10 and is_gap(text) else text.strip()
    if isinstance(cell, datetime) and not is_gap(cell):
        return cell.isoformat().removesuffix("T00:00:00")
    return "" if is_gap(cell) else clean_name(cell)


def _spell_clock(cell: object) -> str:
    text = cell.isoformat() if isinstance(cell, time) else _spell(cell)
    if text.isdigit():
        text = text.zfill(6 if len(text) > 4 else 4)
        return ":".join(re.findall("..", text))
    return text


def _tokens(text: str) -> tuple[list[str], int | None]:
    """Split a date into its numbers, and the month if it is named."""
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text):
        return [part for part in compact.groups() if part], None
    if quarter := re.fullmatch(r"(\d{4})[- ]?Q([1-4])", text):
        return [quarter[1]], 3 * int(quarter[2])
    if re.fullmatch(r"\d{4}", text):
        return [text], 12
    if _STRAY.search(text):
        return [], None
    return re.findall(r"\d+", text), named_month(text)


def _to_day(tokens: tuple[list[str], int | None], order: str) -> date | None:
    """Return the day that ``order`` makes of these parts. A month alone means its last day."""
    numbers, month = tokens
    if numbers and len(numbers[0]) == 4:
        order = "ymd"
    if month is not None:
        order = order.replace("m", "")
    if len(numbers) == len(order) - 1:
        order = order.replace("d", "")
    if len(numbers) != len(order):
        return None
    parts = dict(zip(order, numbers, strict=True))
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if 2000 + year <= date.today().year + 1 else 1900
    try:
        month = month or int(parts["m"])
        day = int(parts["d"]) if "d" in parts else monthrange(year, month)[1]
        return date(year, month, day) if year >= 1600 else None
    except (ValueError, OverflowError):
        return None


@dataclass
class _Column:
    """The distinct texts of a date column; ``codes`` gives each row's text."""

    table: Table
    column: int
    codes: np.ndarray
    texts: list[str]

    def refuse(self, at: int, problem: str) -> InputError:
        place = self.table.place(int((self.codes == at).argmax()), self.column)
        return InputError(f"{place}: {self.texts[at][:60]!r} {problem}")

    def read(self, dayfirst: bool | None) -> Stamps:
        if (counted := self._read_counts()) is not None:
            return counted
        seconds, offsets = np.zeros(len(self.texts)), np.full(len(self.texts), np.nan)
        days = list(self.texts)
        for at, text in enumerate(self.texts):
            if (":" in text or text[-1:] in "Mm") and (clock := _CLOCK.search(text)):
                days[at] = text[: clock.start()]
                seconds[at], offsets[at] = _read_clock(clock)
        local = self._read_days(days, dayfirst) + _duration(seconds)
        if np.isnan(offsets[~np.isnat(local)]).any():
            if (zoned := ~np.isnan(offsets)).any() and len(set(days)) < len(days) / 2:
                raise self.refuse(
                    int(zoned.argmax()), "names its time zone, but other rows do not. Use one form."
                )
            return Stamps(local)
        return Stamps(local, local - _duration(offsets))

    def _read_counts(self) -> Stamps | None:
        """Read spreadsheet serial numbers and Unix times."""
        if not all(re.fullmatch(r"(\d+([.,]\d*)?)?", text) for text in self.texts):
            return None
        counts = np.array([text.replace(",", ".") or "nan" for text in self.texts], dtype=float)
        low, high = np.nanmin(counts), np.nanmax(counts)
        if low >= 10_000 and high < 80_000:
            self.table.note("read the dates as spreadsheet serial numbers, counted from 1900.")
            return Stamps(np.datetime64("1899-12-30", "us") + _duration(np.round(counts * 86400)))
        for per_second in (1, 1e3, 1e6, 1e9):
            if low / per_second >= 1e8 and high / per_second < 4e9:
                self.table.note("read the dates as Unix times, in UTC.")
                utc = np.datetime64(0, "us") + _duration(counts / per_second)
                return Stamps(utc, utc)
        return None

    def _read_days(self, days: list[str], dayfirst: bool | None) -> np.ndarray:
        codes, distinct = pd.factorize(np.array(days, dtype=object))
        tokens = [_tokens(text) for text in distinct]
        # A date that lacks a part must not pass for a month among days.
        parts = [len(numbers) + (month is not None) for numbers, month in tokens]
        if 3 in parts:
            tokens = [t if n == 3 else ([], None) for t, n in zip(tokens, parts, strict=True)]
        orders = ["dmy", "mdy", "ymd"] if dayfirst is None else ["dmy" if dayfirst else "mdy"]
        readings = {
            order: np.array([_to_day(each, order) for each in tokens], dtype="datetime64[D]")
            for order in orders
        }
        faults = {order: np.isnat(found) & (distinct != "") for order, found in readings.items()}
        valid = {order: readings[order] for order in orders if not faults[order].any()}
        if not valid:
            fault = min(faults.values(), key=np.count_nonzero)
            raise self.refuse(
                int(fault[codes].argmax()),
                "is not a date in the form of the others. Correct it, or check --dayfirst and "
                "--monthfirst; YYYY-MM-DD is always understood.",
            )
        if "ymd" in valid and len(valid) > 1:
            valid = self._place_year(valid)
        order = _likeliest(valid, dotted=all("." in text for text in distinct if text))
        if order is None:
            differs = (valid["dmy"] != valid["mdy"]) & (distinct != "")
            raise self.refuse(
                int(differs[codes].argmax()),
                "could have the day or the month first. Say which with --dayfirst or --monthfirst.",
            )
        year_last = np.array([bool(numbers) and len(numbers[0]) != 4 for numbers, _ in tokens])
        mixed = 0 < year_last.sum() < (distinct != "").sum()
        if mixed and not _is_sorted(valid[order][distinct != ""]):
            raise self.refuse(
                int(year_last[codes].argmax()),
                "is text among true dates, and the rows are out of order: a spreadsheet may have "
                "swapped day and month in the others. Export the dates again as YYYY-MM-DD.",
            )
        at = int((distinct != "").argmax())
        if len(tokens[at][0][0]) != 4 or len(tokens[at][0]) < 3:
            self.table.note(f"read dates like {distinct[at]!r} as {valid[order][at]}.")
        return valid[order][codes].astype(_UNIT)

    def _place_year(self, readings: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Keep the readings with the year at the right end, where it has only two digits."""
        days = {order: found[~np.isnat(found)] for order, found in readings.items()}
        first = days.pop("ymd")
        # Read from the wrong end, a month of days is scattered over three decades.
        if not _is_sorted(first) or 3 * np.ptp(first) >= min(map(np.ptp, days.values())):
            return {order: readings[order] for order in days}
        if not any(map(_is_sorted, days.values())):
            return {"ymd": readings["ymd"]}
        raise self.refuse(
            next(at for at, text in enumerate(self.texts) if text),
            "could have the year first or last. Write it with four digits, or give --dayfirst or "
            "--monthfirst if it comes last.",
        )


def _is_sorted(days: np.ndarray) -> bool:
    return bool((days[1:] >= days[:-1]).all() or (days[1:] <= days[:-1]).all())


def _likeliest(readings: dict[str, np.ndarray], *, dotted: bool) -> str | None:
    """Choose between day first and month first, or return None if that would be a guess."""
    days = {order: np.unique(found[~np.isnat(found)]) for order, found in readings.items()}
    if len(days) == 1 or np.array_equal(readings["dmy"], readings["mdy"], equal_nan=True):
        return next(iter(days))
    if dotted:
        return "dmy"
    if len(days["dmy"]) > 12:
        # The first of each month, read the wrong way round, is twelve days in every January.
        steps = {order: np.diff(found).astype(int) for order, found in days.items()}
        even = [order for order, step in steps.items() if step.max() <= 1.2 * step.min()]
        if len(even) == 1:
            return even[0]
    return None


def _read_clock(clock: re.Match[str]) -> tuple[float, float]:
    """Return seconds since midnight, and the zone's seconds ahead of UTC or NaN."""
    hour, minute, second, half, zone, sign, zone_hours, zone_minutes = clock.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute or 0) + float((second or "0").replace(",", "."))
    if sign:
        offset = 3600 * int(zone_hours) + 60 * int(zone_minutes or 0)
        return seconds, offset if sign == "+" else -offset
    return seconds, 3600 * _ZONES[zone] if zone else np.nan


def _duration(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds * 1e6).astype("timedelta64[us]")
