"""Sort the rows of a positions file into assets, cash, totals and headings, and add up lots."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt._wording import listed
from portopt.data.portfolios._cash import currency_named, is_cash, is_dollar_fund, is_money_fund
from portopt.data.portfolios._listing import label_columns, price_column
from portopt.data.tables._cells import is_gap
from portopt.data.tables._numbers import glance, read_numbers
from portopt.data.tables._table import Table
from portopt.data.tables._words import clean_name, meaning

_TICKER = re.compile(r"[A-Z0-9.^=/-]{1,8}")
_TOTAL_TOLERANCE = 0.005
_LOT_PRICE_TOLERANCE = 0.05


@dataclass(frozen=True)
class Positions:
    """Amounts by asset and the cash beside them, in the unit in which they were written."""

    amounts: pd.Series
    units: pd.Series | None
    cash: float
    percent_signs: bool

    @property
    def total(self) -> float:
        """The sum of the assets and the cash."""
        return float(self.amounts.sum()) + self.cash


def read_positions(
    table: Table,
    column: int,
    kind: str,
    decimal: str | None,
    assets: Collection[str],
    counts: int | None = None,
) -> Positions:
    """Read ``column``, which holds "values", "quantities", "weights" or "forecasts".

    ``counts`` is a column of quantities. Forecasts may be negative, and have no cash or lots.
    """
    rows = _Rows(table, column, decimal, assets, counts)
    cash = np.zeros(len(rows.names), dtype=bool) if kind == "forecasts" else rows.cash()
    if kind == "values":
        rows.count_cash_at_par(cash)
    kept = ~rows.headings(cash)
    kept &= ~rows.totals(kept, cash)
    cash &= kept
    held = np.flatnonzero(kept & ~cash)
    rows.check(np.flatnonzero(kept), cash, signed=kind == "forecasts")
    rows.check_lots(held, kind)
    names = pd.Index([rows.names[row] for row in held], name="asset", dtype=object)

    def by_asset(cells: np.ndarray) -> pd.Series:
        lots = pd.Series(cells[held], names)
        complete = lots.notna().groupby(level=0, sort=False).all()
        return lots.groupby(level=0, sort=False).sum().where(complete)

    return Positions(
        by_asset(rows.amounts),
        by_asset(rows.units) if kind == "values" and counts is not None else None,
        rows.add_cash(np.flatnonzero(cash), kind),
        rows.percent_signs,
    )


def refuse_short(place: str, name: str, value: float) -> InputError:
    """Return the error for a negative holding."""
    return InputError(
        f"{place}: {name!r} is negative, at {value:g}. Portfolios are long-only; remove the short."
    )


class _Rows:
    """Each row's name, other texts, amount, units and price. What a row lacks is "" or NaN."""

    def __init__(
        self,
        table: Table,
        column: int,
        decimal: str | None,
        assets: Collection[str],
        counts: int | None,
    ) -> None:
        self.table, self.column, self.assets = table, column, assets
        texts = {c: list(map(_text, table.columns[c])) for c in label_columns(table, [column])}
        if not texts:
            raise InputError(f"{table.origin} names no assets. Add a column 'asset'.")
        self.labels = next(iter(texts)) if len(texts) == 1 else self._best_labels(texts)
        self.names = texts.pop(self.labels)
        self.nameless = np.array([not name for name in self.names])
        self.descriptions = list(texts.values())

        everything = np.arange(len(self.names))
        filled = np.sum([[bool(_text(cell)) for cell in cells] for cells in table.columns], axis=0)
        #: Rows of a wide table that have one cell, which is not their amount.
        self.lone: np.ndarray = (filled <= 1) & (len(table.columns) > 2)
        self.lone &= np.isnan(glance(table, column, everything))
        self.amounts, self.units = np.full((2, len(everything)), np.nan)
        cells, signs = read_numbers(table, [column], decimal, everything[~self.lone])
        self.amounts[~self.lone], self.percent_signs = cells[:, 0], bool(signs[0])
        self.prices = np.full(len(everything), np.nan)
        if (price := price_column(table)) is not None and price != column:
            self.prices = glance(table, price, everything)
        if counts is not None:
            # The word "Total" may stand in any column to the left of its amount.
            titled = [meaning(_text(cell)) == "total" for cell in table.columns[counts]]
            counted = everything[~self.lone & ~np.array(titled)]
            self.units[counted] = read_numbers(table, [counts], decimal, counted)[0][:, 0]
        #: Rows without a quantity among rows that have one, as cash and totals are.
        self.uncounted = np.isnan(self.units) & (counts is not None)
        #: A unit's value by the file's own figures, which unlike a price cannot be a cost.
        self.unit_values = np.full(len(everything), np.nan)
        for worth in [c for c in table.find("holding value", "value") if c != counts][:1]:
            values = glance(table, worth, everything)
            np.divide(values, self.units, out=self.unit_values, where=self.units != 0)

    def _best_labels(self, texts: dict[int, list[str]]) -> int:
        """Choose the column that names most known assets, passing over one that never varies."""

        def merit(column: int) -> tuple[int, bool]:
            distinct = set(texts[column]) - {""}
            return sum(name in self.assets for name in distinct), len(distinct) > 1

        return max(texts, key=merit)

    def texts(self, row: int) -> list[str]:
        """Return all that a row is called, its name first."""
        return [cells[row] for cells in (self.names, *self.descriptions) if cells[row]]

    def cash(self) -> np.ndarray:
        """Mark the rows of cash and money funds. An asset of the market data is never one."""
        price = np.where(np.isnan(self.unit_values), self.prices, self.unit_values)
        off_par = np.abs(price - 1) > 0.01
        named = np.array([is_cash(name) or is_money_fund(name) for name in self.names])
        # CASH and USD are tickers too, and then have a price and a company's name.
        companies = off_par & [
            is_cash(name) and bool(_TICKER.fullmatch(name)) and len(self.texts(row)) > 1
            for row, name in enumerate(self.names)
        ]
        found = (named & ~companies) | self._described_as_cash(named, off_par)
        found |= self.uncounted & ["cash" in name.casefold() for name in self.names]
        for row in np.flatnonzero(found):
            found[row] = self.names[row] not in self.assets
        return found

    def _described_as_cash(self, named: np.ndarray, off_par: np.ndarray) -> np.ndarray:
        """Mark the rows that another column calls cash. ``named`` are those whose name does."""
        found = np.zeros(len(named), dtype=bool)
        for cells in self.descriptions:
            says = {text: (is_cash(text), is_money_fund(text)) for text in set(cells)}
            cash, fund = np.array([says[text] for text in cells]).T
            # "USD" or "Cash" beside an asset is the currency or the type of the account.
            others = np.flatnonzero(cash & ~named)
            if not (cash.all() or any(self.names[row] in self.assets for row in others)):
                found |= cash & (self.nameless | named | ~off_par)
            found |= fund
        return found

    def count_cash_at_par(self, cash: np.ndarray) -> None:
        """Take the quantity of cash as its value, where that is left empty."""
        bare = cash & np.isnan(self.amounts) & [is_cash(name) for name in self.names]
        self.amounts[bare] = self.units[bare]

    def headings(self, cash: np.ndarray) -> np.ndarray:
        """Mark rows that hold nothing: the title of an account or a section, or a nameless 0."""
        found = self.lone.copy()
        for row in np.flatnonzero(found & ~cash):
            # A lone ticker is an asset that lacks its amount, which must not vanish.
            found[row] = not (_TICKER.fullmatch(self.names[row]) or self.names[row] in self.assets)
        self._note_skipped("the heading", found)
        return found | (self.nameless & (self.amounts == 0))

    def totals(self, kept: np.ndarray, cash: np.ndarray) -> np.ndarray:
        """Mark totals and subtotals. Total is also a company, so the row must add up as well."""
        called = np.array([self._called_total(row) for row in range(len(kept))]) & kept
        if not (cash & kept & ~called).any():
            called &= ~cash  # "Total cash" is then the only row of cash
        amounts = np.where(kept & ~called, np.nan_to_num(self.amounts), 0.0)
        edges = np.flatnonzero(called | ~kept)
        found = np.zeros(len(kept), dtype=bool)
        for row in np.flatnonzero(called).tolist():
            name, amount = self.names[row], self.amounts[row]
            # A total covers the rows between itself and another total, a heading or an end.
            spans = [slice(*sorted((row, edge))) for edge in (0, *edges, len(kept))]
            sums = [part[span].sum() for span in spans for part in (amounts, amounts * ~cash)]
            # Of two equal weights, each is the sum of the others without being a total.
            halves = bool(name) and amount in (0.5, 50) and np.isclose(amounts.sum(), amount)
            if np.isnan(amount) or np.isclose(sums, amount, rtol=_TOTAL_TOLERANCE).any():
                found[row] = not halves
            elif name and not cash[row] and len(self.assets):
                raise InputError(
                    f"{self.table.place(row, self.column)}: {name!r} is no asset of the data, and "
                    f"at {amount:,.10g} no total either: the other rows add up to "
                    f"{amounts.sum():,.10g}. Look for a missing row, or remove this one."
                )
        # In any language, a last row that has no quantity and equals all the others is a total.
        for row in np.flatnonzero(kept)[2:][-1:]:
            if self.uncounted[row] and not cash[row] and self.names[row] not in self.assets:
                found[row] |= abs(amounts.sum() - 2 * amounts[row]) < 0.01
        self._note_skipped("the total", found)
        return found

    def _called_total(self, row: int) -> bool:
        name, texts = self.names[row], self.texts(row)
        titles = [name] if name else texts
        ends = [title.split()[at] for title in titles for at in (0, -1)]
        return not texts or ("total" in map(meaning, titles + ends) and name not in self.assets)

    def _note_skipped(self, what: str, found: np.ndarray) -> None:
        if found.any():
            table = self.table
            table.note(f"skipped {what} in {table.row_word} {listed(table.lines[found])}.")

    def check(self, rows: np.ndarray, cash: np.ndarray, *, signed: bool) -> None:
        """Refuse a row without a name or an amount, and a short position."""
        for row in rows:
            texts, amount = self.texts(row), self.amounts[row]
            if not self.names[row] and not cash[row]:
                about = f" for {texts[0]!r}" if texts else ""
                place = self.table.place(row, self.labels)
                raise InputError(f"{place} names no asset{about}. Fill it in, or write 'cash'.")
            place = self.table.place(row, self.column)
            if np.isnan(amount):
                raise InputError(f"{place}: {texts[0]!r} has no amount. Write 0 for none.")
            if amount < 0 and not signed and not cash[row]:
                raise refuse_short(place, texts[0], amount)

    def check_lots(self, rows: np.ndarray, kind: str) -> None:
        """Refuse rows of one name that are not lots of one asset, and note those that are."""
        table, lots = self.table, dict[str, list[int]]()
        for row in rows:
            lots.setdefault(self.names[row], []).append(row)
        lots = {name: found for name, found in lots.items() if len(found) > 1}
        plain_list = kind == "forecasts" or (kind == "weights" and len(table.columns) == 2)
        for name, found in lots.items():
            place = table.place(found[-1], self.labels)
            # Rows that are alike in every cell are lots only if a heading stands between them.
            sections = np.cumsum(self.lone)[found]
            distinct = {
                (section, *(clean_name(cells[row]) for cells in table.columns))
                for section, row in zip(sections, found, strict=True)
            }
            if plain_list or len(distinct) < len(found):
                raise InputError(f"{place}: {name!r} is listed twice. Keep one row, with the sum.")
            worth = self.unit_values[found][self.amounts[found] >= 1]
            worth = worth[worth > 0]
            if len(worth) and worth.max() > (1 + _LOT_PRICE_TOLERANCE) * worth.min():
                raise InputError(
                    f"{place}: {name!r} is worth {worth.min():.6g} a unit on one row and "
                    f"{worth.max():.6g} on another. Give different assets different names, and "
                    "all values in one currency."
                )
        if lots:
            table.note(f"added up the rows of {listed(lots)}.")

    def add_cash(self, rows: np.ndarray, kind: str) -> float:
        """Return the sum of these rows, with quantities turned into money."""
        if not len(rows):
            return 0.0
        amounts = self.amounts[rows]
        if kind == "quantities":
            self._check_countable(rows)
            amounts = amounts * np.where(self.prices[rows] > 0, self.prices[rows], 1.0)
        names = dict.fromkeys(repr(self.texts(row)[0]) for row in rows)
        total = float(amounts.sum())
        if list(names) != ["'cash'"]:  # the name that the manual asks for takes no decision
            shown = f"{total:g}" if kind == "weights" else f"{total:,.2f}"
            self.table.note(f"took {listed(names)} as cash, {shown} in all.")
        return total

    def _check_countable(self, rows: np.ndarray) -> None:
        """Refuse quantities of cash whose worth the file does not give."""
        currencies = {currency_named(self.texts(row)[0]) for row in rows} - {None}
        if len(currencies) > 1:
            raise InputError(
                f"{self.table.origin} has cash in {listed(sorted(map(str, currencies)))}. Add a "
                "column 'value' in one currency, or give one row 'cash' with the sum."
            )
        for row in rows[np.isnan(self.prices[rows])]:
            texts = self.texts(row)
            if any(map(is_money_fund, texts)) and not (
                is_cash(texts[0]) or is_dollar_fund(texts[0])
            ):
                raise InputError(
                    f"{self.table.place(row, self.column)}: {texts[0]!r} is a money fund without "
                    "a price. Add a column 'value', or give its worth as a row 'cash'."
                )


def _text(cell: object) -> str:
    """Return a label, or "" for a dash or "n/a". NA is a ticker."""
    text = clean_name(cell)
    return "" if is_gap(text) and not text.isalpha() else text
