import io
import tempfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import portopt
from portopt import reports
from portopt.reports import _workbook
from portopt.results._units import units_of


def opened(**tables):
    return openpyxl.load_workbook(io.BytesIO(_workbook.workbook_bytes(tables)))


def first_row(sheet):
    return {heading.value: cell for heading, cell in zip(sheet[1], sheet[2], strict=True)}


def test_every_table_has_a_sheet_with_its_numbers(result, tmp_path):
    result.to_excel(tmp_path / "fund.xlsx")
    book, tables = CalamineWorkbook.from_path(tmp_path / "fund.xlsx"), result.tables()
    assert book.sheet_names == list(tables)
    for name, table in tables.items():
        header, *rows = book.get_sheet_by_name(name).to_python()
        assert (header, len(rows)) == (list(table.columns), len(table))
        for at, kind in enumerate(table.dtypes):
            if kind == np.float64:
                read = [np.nan if row[at] == "" else row[at] for row in rows]
                np.testing.assert_allclose(read, table.iloc[:, at], rtol=1e-15)


def test_figures_have_the_format_of_their_kind(results):
    allocation = results["allocation"]
    book = opened(**allocation.tables())
    summary, order = first_row(book["summary"]), first_row(book["orders"])
    assert summary["as_of"].value == datetime.fromisoformat(allocation.as_of)
    assert summary["as_of"].number_format == "yyyy-mm-dd"
    assert summary["var"].number_format.endswith("0%")
    assert summary["var_money"].number_format == order["trade_value"].number_format == "#,##0.00"
    assert summary["ratio"].number_format == "#,##0.0000"
    assert order["target_weight"].number_format == "0.00%"
    tests = first_row(opened(**results["validation"].tables())["tests"])
    assert tests["p_value"].number_format == "#,##0.0000"
    assert order["trade_units"].number_format == "#,##0"


def test_every_column_of_figures_has_a_unit(result):
    for name, table in result.tables().items():
        for at, unit in enumerate(units_of(name, list(table.columns))):
            figures = [x for x in table.iloc[:, at].tolist() if isinstance(x, float) and x % 1 > 0]
            assert unit or not figures, f"{name}.{table.columns[at]}"


def test_text_stays_text(names):
    texts = [*names, "2020-01-02", "007", "{=A1}", "https://example.com", "<r>&</r>", "日本"]
    weights = pd.DataFrame(0.5, [0], ["as_of", "date", *texts])
    book = opened(orders=pd.DataFrame({"asset": texts}), weights=weights)
    for cells in (book["orders"]["A"][1:], book["weights"][1][2:]):
        assert [cell.value for cell in cells] == texts
        assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}
    assert {cell.number_format for cell in book["weights"][2][2:]} == {"0.00%"}


def test_what_excel_cannot_hold_is_kept_in_sight():
    row = {
        "date": pd.Timestamp("1871-01-31"),
        "last": pd.Timestamp("2020-03-02 23:30", tz="America/New_York"),
        "ratio": np.inf,
        "gap": np.nan,
        "text": "x" * 40_000,
    }
    cells = {name: x.value for name, x in first_row(opened(t=pd.DataFrame([row]))["t"]).items()}
    assert cells.pop("text").endswith("the CSV file has it all)")
    assert list(cells.values()) == ["1871-01-31", datetime(2020, 3, 2, 23, 30), "inf", None]


def test_a_long_table_goes_on_and_a_wide_one_is_refused(monkeypatch):
    monkeypatch.setattr(_workbook, "_MOST_ROWS", 3)
    book = opened(daily=pd.DataFrame({"n": range(5)}))
    assert book.sheetnames == ["daily", "daily 2", "daily 3"]
    assert [x.value for sheet in book for x in sheet["A"]] == ["n", 0, 1, "n", 2, 3, "n", 4]
    with pytest.raises(portopt.InputError, match="16,385 columns"):
        opened(weights=pd.DataFrame(np.zeros((1, 16_385))))


def test_a_workbook_replaces_no_input_and_needs_its_suffix(results, tmp_path):
    prices = tmp_path / "prices.xlsx"
    prices.write_text("mine")
    with pytest.raises(portopt.InputError, match="which this run reads"):
        reports.save_workbook(results["allocation"], prices, keep=[prices])
    with pytest.raises(portopt.InputError, match=r"ends in \.xlsx"):
        results["frontiers"][0].to_excel(tmp_path / "fund.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_failure_leaves_the_earlier_workbook(results, tmp_path, monkeypatch):
    path = tmp_path / "fund.xlsx"
    results["frontiers"][0].to_excel(path)
    before = path.read_bytes()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with pytest.raises(portopt.InputError, match=r"Cannot write .*fund\.xlsx"):
        results["allocation"].to_excel(path)
    assert path.read_bytes() == before
