"""A statement keeps all its evidence, and its columns and sheet can be named."""

import numpy as np
import pandas as pd
import pytest

import portopt
from portopt._errors import InputError
from portopt.data import Money, RowKind, named_columns, read_holdings

ASSETS = ("A", "B", "C")


def test_each_row_keeps_its_figures_marks_and_line(write):
    text = """
        Positions as of 18 Dec 2026
        Total value:,"£1,100.00"

        Symbol,CurrencyPrimary,FXRateToBase,Quantity,Mult,Price (pence),Value (£),PercentOfNAV
        A,GBX,1,10,1,6000,600,54.55
        B,USD,0.8,500,0.01,$100,400,36.36
        Cash,GBP,1,,,,100,9.09
        Total,,,,,,1100,100"""
    statement = read_holdings(write(text), assets=ASSETS).statement
    above, a, b, cash, total = statement.rows
    assert statement.date == pd.Timestamp("2026-12-18")
    assert (above.kind, above.value, above.value_currency) == ("total", 1100, "GBP")
    assert above.place == "data.csv, line 2"
    assert (a.place, a.units, a.price, a.value) == ("data.csv, line 5", 10, 6000, 600)
    assert (a.currency, a.price_currency, a.value_currency) == ("GBp", "GBp", "GBP")
    assert (b.currency, b.price_currency, b.rate) == ("USD", "$", 0.8)
    assert b.weight == pytest.approx(0.3636)
    assert (cash.balance, cash.units) == (Money(100, "GBP"), None)
    assert (total.kind, total.value) == (RowKind.TOTAL, 1100)


@pytest.mark.parametrize(
    ("text", "balances"),
    [
        ("asset,value\nA,1\nUSD,50\nJPY,3000", {"USD": 50, "JPY": 3000}),
        ("asset,quantity\nA,1\nCash EUR,50\nSwiss francs,30", {"EUR": 50, "CHF": 30}),
        ("asset,value\nA,1\nCash (THB),50\nTWD cash,30", {"THB": 50, "TWD": 30}),
        ("asset,value\nA,1\nCash €,€50\nCash £,£30", {"EUR": 50, "GBP": 30}),
        ("asset,value,currency\nA,1,USD\ncash,50,USD\ncash,30,SEK", {"USD": 50, "SEK": 30}),
        ("Cash USD,50\nCash EUR,30\n\nasset,value\nA,1", {"USD": 50, "EUR": 30}),
    ],
)
def test_cash_in_several_currencies_is_never_added(write, walk, text, balances):
    path = write(text)
    found = read_holdings(path, assets=ASSETS)
    assert found.statement.balances() == balances
    assert np.isnan(found.cash)
    with pytest.raises(InputError, match=r"line \d: .* cannot be added"):
        portopt.allocate(walk, holdings=path)


@pytest.mark.parametrize(
    "text",
    [
        "asset,value (USD)\nA,1\nUSD,50\nJPY,20",
        "asset,quantity,value\nA,1,1\nUSD,50,50\nJPY,3000,20",
    ],
)
def test_cash_that_the_statement_has_converted_is_added(write, text):
    found = read_holdings(write(text), assets=ASSETS)
    assert found.cash == 70
    assert [row.currency for row in found.statement.of(RowKind.CASH)] == ["USD", "JPY"]


@pytest.mark.parametrize("title", ["Verrechnungskonto;123 456 789", "Cash account: 0012345"])
def test_the_number_of_an_account_is_no_cash(write, title):
    found = read_holdings(write(f"{title}\n\nasset;value\nA;1\nB;2"), assets=ASSETS)
    assert found.cash == 0
    assert "for the number of an account" in " ".join(found.notes)


def test_accruals_are_kept_apart_from_cash(write):
    text = """
        asset,quantity
        A,1
        cash,900
        Payable for securities purchased,200
        Due from broker,30
        Receivables less payables,5
        Accrued interest,2"""
    statement = read_holdings(write(text), assets=ASSETS).statement
    assert [row.balance.amount for row in statement.of(RowKind.ACCRUAL)] == [-200, 30, 5, 2]
    assert [row.balance.amount for row in statement.of(RowKind.CASH)] == [900]


def test_a_total_over_several_currencies_need_not_add_up_as_written(write):
    text = "asset,currency,value\nA,USD,100\nB,JPY,15000\nTotal,USD,200"
    assert read_holdings(write(text), assets=ASSETS).statement.rows[-1].kind is RowKind.TOTAL
    with pytest.raises(InputError, match="Look for a missing row"):
        read_holdings(write(text.replace("value", "value (USD)")), assets=ASSETS)


def test_dated_lots_that_do_not_add_up_are_not_skipped(write):
    found = read_holdings(write("Symbol,Value\nA,100\n03/02/2025,60\nB,5"), assets=ASSETS)
    assert "03/02/2025" in found.amounts


UNKNOWN = "Konto;Value\nX1;9\n\nNavn;Papir;Fri;Pantsatt (lån);Value;Verdi NOK\nAs;A;20;40;1;600,5\n"


def test_named_columns_replace_those_that_would_be_taken(write):
    columns = named_columns(["asset=Papir,quantity=Fri+Pantsatt (lån)", "value=verdi nok"])
    frame = pd.read_csv(write(UNKNOWN), sep=";", skiprows=3, decimal=",")
    for source in (write(UNKNOWN), frame):
        found = read_holdings(source, columns=columns)
        assert (found.amounts.to_dict(), found.units.to_dict()) == ({"A": 600.5}, {"A": 60})
        assert found.statement.rows[-1].value_currency == "NOK"
    alone = read_holdings(write(UNKNOWN), assets=ASSETS, columns={"quantity": "Fri", "value": ""})
    assert (alone.kind, alone.amounts.to_dict()) == ("quantities", {"A": 20})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "It has 'Navn', 'Antall', 'Verdi'.*--columns"),
        ("quantity=Antal", "no column 'Antal'.*Did you mean 'Antall'"),
        ("units=Antall", "no role 'units'"),
        ("Antall", "each role once"),
        ("quantity=Antall,value=Antall", "two roles"),
    ],
)
def test_a_refusal_shows_how_to_name_the_columns(write, given, message):
    with pytest.raises(InputError, match=message):
        read_holdings(write("Navn,Antall,Verdi\nA,1,2\nB,3,4"), columns=named_columns(given))


def test_any_column_that_is_read_can_be_left_out(write):
    path = write("Symbol,Value,% of NAV,FX rate\nA,30,50,2\nB,10,50,2")
    for given, figures in (({}, (0.5, 2)), ({"weight": "", "rate": ""}, (None, None))):
        row = read_holdings(path, columns=given).statement.rows[0]
        assert (row.weight, row.rate) == figures


def test_all_figures_are_read_with_the_tables_decimal_mark(write):
    text = "Symbol\tQuantity\tValue\tCost\nA\t9\t900\t81,25\nA\t18\t1.800\t90,5"
    assert read_holdings(write(text), assets=ASSETS).amounts.to_dict() == {"A": 2700}


@pytest.mark.parametrize(
    ("title", "day"),
    [
        ("[Account 12] as of 2026/3/4", "2026-03-04"),
        ("Depot am 04.03.2026", "2026-03-04"),
        ("Depot am 4. März 2026", "2026-03-04"),
        ("As of 04/03/2026", None),
        ("From 2026-03-02 to 2026-03-04", None),
    ],
)
def test_a_title_dates_the_statement_if_it_is_clear(write, title, day):
    found = read_holdings(write(f"{title}\nasset,value\nA,1\nB,2")).statement.date
    assert found == (day and pd.Timestamp(day))


def test_the_sheet_of_the_holdings_can_be_chosen(tmp_path, walk):
    book = tmp_path / "book.xlsx"
    with pd.ExcelWriter(book, engine="xlsxwriter") as writer:
        for sheet, size in (("Old", 100), ("New", 200)):
            held = pd.DataFrame({"asset": ASSETS, "value": size})
            held.to_excel(writer, sheet_name=sheet, index=False)
    prices = tmp_path / "prices.xlsx"
    walk.to_excel(prices, sheet_name="Prices", engine="xlsxwriter")
    with pytest.raises(InputError, match=r"--columns.*sheet"):
        portopt.measure_risk(walk, holdings=book)
    by_sheet = portopt.measure_risk(walk, holdings=book, reading={"sheet": "New"})
    named = {"run": {"columns": {"sheet": "New"}, "sheet": "Prices"}}
    assert by_sheet.value == portopt.measure_risk(prices, holdings=book, mandate=named).value == 600


@pytest.mark.parametrize(
    ("footer", "cash"),
    [
        ("Cash balance: -50\nPrices are indicative.", -50),
        ("Prices are indicative.\nCash: 80\nAccrued fees: 5", 75),
        ("Transactions\nDate,Type,Amount\n2026-12-18,Cash deposit,500", 0),
    ],
)
def test_cash_in_a_footer_counts_but_not_that_of_another_section(write, footer, cash):
    text = f"asset,quantity,price,value\nA,1,100,100\nB,2,100,200\n\n{footer}"
    assert read_holdings(write(text), assets=ASSETS).cash == cash
