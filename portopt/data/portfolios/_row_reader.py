"""Tell a statement's positions from its cash, headings, lots and totals."""

import re
from collections.abc import Collection

import numpy as np

from portopt._errors import InputError
from portopt._wording import listed
from portopt.data.money._currencies import currency_mark
from portopt.data.portfolios._cash import is_accrual, is_cash, is_money_fund, is_payable
from portopt.data.portfolios._layout import Sheet
from portopt.data.portfolios._listing import label_columns, price_columns
from portopt.data.portfolios._statement import RowKind
from portopt.data.tables._cells import is_date, is_gap
from portopt.data.tables._numbers import glance, read_leniently, read_numbers
from portopt.data.tables._words import clean_name, meaning

_TICKER = re.compile(r"[A-Z0-9.^=/-]{1,8}")
_TOTAL_TOLERANCE = 0.005
_LOT_PRICE_TOLERANCE = 0.05


def refuse_short(place: str, name: str, value: float) -> InputError:
    """Return the error for a negative holding."""
    return InputError(
        f"{place}: {name!r} is negative, at {value:g}. Portfolios are long-only; remove the short."
    )


class RowReader:
    """Each row's name, other texts, amount and figures. What a row lacks is "" or NaN.

    The arguments are those of `read_positions`. ``columns`` and ``figures`` go by the fields of a
    statement's `Row`.
    """

    def __init__(
        self,
        table: Sheet,
        column: int,
        kind: str,
        decimal: str | None,
        assets: Collection[str],
        counts: int | None,
    ) -> None:
        self.table, self.column, self.kind, self.assets = table, column, kind, assets
        texts = {c: list(map(_text, table.columns[c])) for c in label_columns(table, [column])}
        if not texts:
            raise InputError(f"{table.origin} names no assets. Add a column 'asset'.")
        settled = len(texts) == 1 or "asset" in table.named
        self.labels = next(iter(texts)) if settled else self._best_labels(texts)
        self.names = texts.pop(self.labels)
        self.nameless = np.array([not name for name in self.names])
        self.descriptions = list(texts.values())

        everything = np.arange(len(self.names))
        filled = np.sum([[bool(_text(cell)) for cell in cells] for cells in table.columns], axis=0)
        #: Rows of a wide table that have one cell, which is not their amount.
        self.lone: np.ndarray = (filled <= 1) & (len(table.columns) > 2)
        self.lone &= np.isnan(glance(table, column, everything))
        self.amounts, self.units = np.full((2, len(everything)), np.nan)
        rows = everything[~self.lone]
        cells, signs = read_numbers(table, [column], decimal, rows)
        self.amounts[rows], self.percent_signs = cells[:, 0], bool(signs[0])
        #: Whether the amounts are shares of something, and so not money or units.
        self.relative = kind in ("weights", "forecasts") or self.percent_signs
        if counts is not None:
            # The word "Total" may stand in any column to the left of its amount.
            counted = rows[[meaning(_text(x)) != "total" for x in table.columns[counts][rows]]]
            self.units[counted] = read_numbers(table, [counts], decimal, counted)[0][:, 0]
        #: Rows without a quantity among rows that have one, as cash and totals are.
        self.uncounted = np.isnan(self.units) & (counts is not None)

        values = [c for c in table.find("holding value", "value") if c != counts]
        found = {
            "price": [c for c in price_columns(table) if c != column],
            "value": [column] if kind == "values" else values,
            "weight": [column] if self.relative else table.find("weight", "stated weight"),
            "rate": table.find("exchange rate"),
        }
        self.columns = {field: columns[0] for field, columns in found.items() if columns}
        self.figures = {field: np.full(len(everything), np.nan) for field in found}
        for field, at in self.columns.items():
            self.figures[field][rows] = read_leniently(table, [at], decimal, rows)[:, 0]
        self.figures["units"] = self.units
        #: A unit's value by a column that is called a value, which unlike a price is no cost.
        self.unit_values = np.full(len(everything), np.nan)
        if values:
            np.divide(self.figures["value"], self.units, self.unit_values, where=self.units != 0)

    def _best_labels(self, texts: dict[int, list[str]]) -> int:
        """Choose the column that names most known assets, passing over one that never varies."""

        def merit(column: int) -> tuple[int, bool]:
            distinct = set(texts[column]) - {""}
            return sum(name in self.assets for name in distinct), len(distinct) > 1

        return max(texts, key=merit)

    def texts(self, row: int) -> list[str]:
        """Return all that a row is called, its name first."""
        return [cells[row] for cells in (self.names, *self.descriptions) if cells[row]]

    def title(self, row: int) -> str:
        """Return a row's name, or else its longest text, which describes it best."""
        return self.names[row] or max(self.texts(row), key=len, default="")

    def kinds(self) -> dict[int, RowKind]:
        """Say what each row stands for, leaving out those that hold nothing."""
        cash = np.zeros(len(self.names), dtype=bool) if self.kind == "forecasts" else self._cash()
        if self.kind == "values":
            # Cash may leave its value empty, since that is its quantity.
            bare = cash & np.isnan(self.amounts) & [is_cash(x) or is_accrual(x) for x in self.names]
            self.amounts[bare] = self.units[bare]
        kept = ~self._headings(cash)
        kept &= ~self._dated_lots(kept)
        totals = self._totals(kept, cash)
        self._check(np.flatnonzero(kept & ~totals), cash)
        self._check_lots(np.flatnonzero(kept & ~totals & ~cash))
        kinds = dict.fromkeys(np.flatnonzero(kept).tolist(), RowKind.POSITION)
        for row in np.flatnonzero(kept & cash).tolist():
            kinds[row] = RowKind.ACCRUAL if is_accrual(self.title(row)) else RowKind.CASH
        return kinds | dict.fromkeys(np.flatnonzero(totals).tolist(), RowKind.TOTAL)

    def _cash(self) -> np.ndarray:
        """Mark cash, accruals and money funds. An asset of the market data is never one."""
        price = np.where(np.isnan(self.unit_values), self.figures["price"], self.unit_values)
        off_par = np.abs(price - 1) > 0.01
        named = np.array([is_cash(name) or is_money_fund(name) for name in self.names])
        # CASH and USD are tickers too, and then have a price and a company's name.
        companies = off_par & [
            is_cash(name) and bool(_TICKER.fullmatch(name)) and len(self.texts(row)) > 1
            for row, name in enumerate(self.names)
        ]
        found = (named & ~companies) | self._described_as_cash(named, off_par)
        found |= ~off_par & [is_accrual(self.title(row)) for row in range(len(named))]
        # A deposit has no ticker, and as many units as it is worth.
        found |= self.nameless & (self.unit_values == 1) & ~self._called_totals()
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

    def _headings(self, cash: np.ndarray) -> np.ndarray:
        """Mark rows that hold nothing: the title of an account or a section, or a nameless 0."""
        found = self.lone.copy()
        for row in np.flatnonzero(found & ~cash):
            # A lone ticker is an asset that lacks its amount, which must not vanish.
            found[row] = not (_TICKER.fullmatch(self.names[row]) or self.names[row] in self.assets)
        self._note_skipped("the heading", found)
        return found | (self.nameless & (self.amounts == 0))

    def _dated_lots(self, kept: np.ndarray) -> np.ndarray:
        """Mark rows that are named by a date, if they add up to the holding above them."""
        found = kept & [is_date(name) and name not in self.assets for name in self.names]
        holding = np.maximum.accumulate(np.where(found, 0, np.arange(len(found))))
        sums = np.bincount(holding[found], self.amounts[found], len(found))
        found &= np.isclose(sums, self.amounts, rtol=_TOTAL_TOLERANCE)[holding] & ~found[holding]
        self._note_skipped("the dated lots", found)
        return found

    def _totals(self, kept: np.ndarray, cash: np.ndarray) -> np.ndarray:
        """Mark totals and subtotals. Total is also a company, so the row must add up as well."""
        called = self._called_totals() & kept
        if not (cash & kept & ~called).any():
            called &= ~cash  # "Total cash" is then the only row of cash
        amounts = np.where(kept & ~called, np.nan_to_num(self.amounts), 0.0)
        payable = cash & [is_accrual(name) and is_payable(name) for name in self.names]
        ways = (amounts, amounts * ~cash, np.where(payable, -np.abs(amounts), amounts))
        # Rows in several currencies add up only once they are converted, as the header may say.
        columns = (self.table.columns[c] for c in self.table.find("currency"))
        mixed = any(len(set(map(_text, cells[kept])) - {""}) > 1 for cells in columns)
        mixed &= not currency_mark(self.table.name(self.column))
        edges = np.flatnonzero(called | ~kept)
        found = np.zeros(len(kept), dtype=bool)
        for row in np.flatnonzero(called).tolist():
            name, amount = self.names[row], self.amounts[row]
            # A total covers the rows between itself and another total, a heading or an end.
            spans = [slice(*sorted((row, edge))) for edge in (0, *edges, len(kept))]
            sums = [part[span].sum() for span in spans for part in ways]
            # Of two equal weights, each is the sum of the others without being a total.
            halves = bool(name) and amount in (0.5, 50) and np.isclose(amounts.sum(), amount)
            if np.isnan(amount) or np.isclose(sums, amount, rtol=_TOTAL_TOLERANCE).any():
                found[row] = not halves
            elif mixed and self.texts(row) and np.isnan(self.figures["price"][row]):
                found[row] = True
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

    def _called_totals(self) -> np.ndarray:
        return np.array([self._called_total(row) for row in range(len(self.names))])

    def _called_total(self, row: int) -> bool:
        name, texts = self.names[row], self.texts(row)
        titles = [name] if name else texts
        ends = [title.split()[at] for title in titles for at in (0, -1)]
        return not texts or ("total" in map(meaning, titles + ends) and name not in self.assets)

    def _note_skipped(self, what: str, found: np.ndarray) -> None:
        if found.any():
            table = self.table
            table.note(f"skipped {what} in {table.row_word} {listed(table.lines[found])}.")

    def _check(self, rows: np.ndarray, cash: np.ndarray) -> None:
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
            if amount < 0 and self.kind != "forecasts" and not cash[row]:
                raise refuse_short(place, texts[0], amount)

    def _check_lots(self, rows: np.ndarray) -> None:
        """Refuse rows of one name that are not lots of one asset, and note those that are."""
        table, kind, lots = self.table, self.kind, dict[str, list[int]]()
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


def _text(cell: object) -> str:
    """Return a label, or "" for a dash or "n/a". NA is a ticker."""
    text = clean_name(cell)
    return "" if is_gap(text) and not text.isalpha() else text
