"""Encodings, archives, workbooks, frames and limits."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from portopt._errors import InputError
from portopt.data import read_market
from portopt.data.tables import _limits


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(write, prices, encoding):
    prices.columns = ["Nestlé", "Ørsted"]
    path = write(prices.to_csv(), encoding=encoding)
    pd.testing.assert_frame_equal(read_market(path).prices, prices)


def test_code_page_is_known_from_the_header_or_else_asked(write, prices):
    known = write("日期,收盘\n2024年1月12日,5.5\n2024年1月15日,6\n", encoding="gbk")
    assert read_market(known).prices.iloc[:, 0].tolist() == [5.5, 6]
    prices.columns = ["Газпром", "Лукойл"]
    path = write(prices.to_csv(), encoding="cp1251")
    with pytest.raises(InputError, match="--encoding"):
        read_market(path)
    assert list(read_market(path, encoding="cp1251").returns) == ["Газпром", "Лукойл"]


@pytest.mark.parametrize("suffix", ["csv.gz", "csv.bz2", "csv.xz", "zip", "parquet", "xlsx"])
def test_formats_are_told_by_content(tmp_path, prices, suffix):
    path = tmp_path / f"prices.{suffix}"
    {"parquet": prices.to_parquet, "xlsx": prices.to_excel}.get(suffix, prices.to_csv)(path)
    pd.testing.assert_frame_equal(read_market(path.rename(tmp_path / "download")).prices, prices)


def test_old_workbook_with_serial_dates(tmp_path, prices):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet = book.add_sheet("Prices")
    rows = [["Date", *prices], *np.c_[[45303, 45306, 45307], prices].tolist()]
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            sheet.write(r + 2, c + 1, cell)
    book.save(tmp_path / "old.xls")
    pd.testing.assert_frame_equal(read_market(tmp_path / "old.xls").prices, prices)


def test_old_workbook_whose_streams_are_out_of_order(tmp_path, prices):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("Prices")
    for r, row in enumerate([["Date", *prices], *np.c_[[45303, 45306, 45307], prices].tolist()]):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell)
    book.save(path := tmp_path / "old.xls")
    data = bytearray(path.read_bytes())
    entry = data.index("Workbook".encode("utf-16-le"))
    # A longer name sorts to the right, and this one is put on the left.
    name = "DocumentSummaryInformation\0".encode("utf-16-le")
    data[entry + 68 : entry + 72] = (2).to_bytes(4, "little")
    data[entry + 128 : entry + 195] = name.ljust(64, b"\0") + bytes([len(name), 0, 2])
    path.write_bytes(data)
    pd.testing.assert_frame_equal(read_market(path).prices, prices)


@pytest.mark.parametrize("corner", [(1_048_575, 16_383), (9000, 200)])
def test_a_far_cell_on_another_sheet(tmp_path, prices, corner):
    def book(other):
        with pd.ExcelWriter(tmp_path / "book.xlsx", engine="xlsxwriter") as writer:
            prices.to_excel(writer, sheet_name="Prices")
            other.to_excel(writer, sheet_name="Other")
            writer.sheets["Other"].write(0, 0, "Notes")
            writer.sheets["Other"].write(*corner, "x")
        return tmp_path / "book.xlsx"

    pd.testing.assert_frame_equal(read_market(book(pd.DataFrame())).prices, prices)
    if corner[0] > 10**6:  # a sheet that cannot be read may be the one that is meant
        with pytest.raises(InputError, match=r"'Other' .* spans too many cells.*--sheet"):
            read_market(book(2 * prices))


@pytest.mark.parametrize("kind", [pa.string(), pa.binary(1000)])
def test_parquet_is_measured_with_each_repeat_of_a_value(tmp_path, monkeypatch, kind):
    table = pa.table({"name": pa.array(["x" * 1000] * 500, kind), "close": np.ones(500)})
    pyarrow.parquet.write_table(table, tmp_path / "small.parquet")
    monkeypatch.setattr(_limits, "MAX_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_market(tmp_path / "small.parquet")


def test_sheets(tmp_path, prices):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame().to_excel(book, sheet_name="Blank")
        prices.to_excel(book, sheet_name="EUR")
        (2 * prices).to_excel(book, sheet_name="USD")
    with pytest.raises(InputError, match=r"'EUR', 'USD'. Choose with --sheet"):
        read_market(path)
    with pytest.raises(InputError, match="Did you mean 'USD'"):
        read_market(path, sheet="usd1")
    pd.testing.assert_frame_equal(read_market(path, sheet="USD").prices, 2 * prices)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (gzip.compress(b"Date,A\n" * 99, mtime=0)[:-9], "cannot be unpacked"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"PK\x03\x04 and no more", "cannot be unpacked"),
        (b"\xd0\xcf\x11\xe0 and no more", "workbook"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\xff", "not text"),
    ],
)
def test_damaged_files(tmp_path, content, message):
    (tmp_path / "x").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_market(tmp_path / "x")


def test_a_workbook_that_is_cut_off(tmp_path):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("prices")
    for row in range(300):
        sheet.write(row, 0, 1.5 * row)
    book.save(path := tmp_path / "x.xls")
    whole = path.read_bytes()
    for size in range(600, len(whole) - 512, 900):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="cannot be read as a workbook"):
            read_market(path)


def test_missing_file_and_folder(write, tmp_path):
    write("x", "prices.csv")
    with pytest.raises(InputError, match=r"does not exist. Did you mean 'prices.csv'"):
        read_market(tmp_path / "price.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_market(tmp_path)


def test_limits(tmp_path, monkeypatch, walk):
    walk.to_csv(tmp_path / "big.csv.gz")
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("big.csv", walk.to_csv())
    monkeypatch.setattr(_limits, "MAX_BYTES", 12_000)
    for name in ("big.csv.gz", "big.zip"):
        with pytest.raises(InputError, match="unpacks to more than"):
            read_market(tmp_path / name)
    monkeypatch.setattr(_limits, "MAX_ASSETS", 2)
    with pytest.raises(InputError, match="3 assets; the limit is 2"):
        read_market(walk)
    monkeypatch.setattr(_limits, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="300 rows; the limit is 100"):
        read_market(walk)


FRAMES = {
    "date column": lambda p: p.reset_index(),
    "text": lambda p: p.set_axis(p.index.strftime("%d/%m/%Y")).astype(str),
    "integer dates": lambda p: p.set_axis(p.index.strftime("%Y%m%d").astype(int)),
    "date objects": lambda p: p.set_axis(p.index.date),
    "periods": lambda p: p.to_period("D"),
    "zone": lambda p: p.tz_localize("Asia/Tokyo"),
    "nullable": lambda p: p.astype("Float64"),
    "reversed": lambda p: p[::-1],
    "stacked": lambda p: p.stack(),
    "melted": lambda p: p.reset_index().melt("date").astype({"variable": "category"}),
    "two levels": lambda p: pd.concat({"Close": p, "Volume": 0 * p}, axis=1),
    "series": lambda p: [p["AAA"], p["NA"]],
    "mapping": lambda p: {name: p[name].rename("Close") for name in p},
}


@pytest.mark.parametrize("form", FRAMES)
def test_frames(prices, form):
    pd.testing.assert_frame_equal(read_market(FRAMES[form](prices)).prices, prices)


def test_the_callers_frame_is_neither_changed_nor_shared(walk):
    returns = walk.pct_change().iloc[1:] * 100
    returns.iloc[5, 0] = -99.99
    before = returns.copy()
    market = read_market(returns)
    market.returns.iloc[0, 0] = 9
    pd.testing.assert_frame_equal(returns, before)


def test_without_dates_rows_are_numbered(write):
    values = [[0.01, -0.02], [-0.01, 0.03], [0.02, 0.01]]
    for source in (np.array(values), write("Day,0x,1x\n1,.01,-.02\n2,-.01,.03\n3,.02,.01\n")):
        market = read_market(source)
        assert market.returns.index.tolist() == [0, 1, 2]
        assert market.returns.to_numpy().tolist() == values
        assert "no dates" in " ".join(market.notes)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (3, {}, "cannot be read"),
        ([], {}, "No data"),
        (pd.DataFrame(), {}, "no values"),
        (np.zeros((2, 2, 2)), {}, "shape"),
        (np.full((3, 2), np.nan), {}, "no values"),
        ("x", {"input": "price"}, "Did you mean 'prices'"),
        ("x", {"decimal": ";"}, "--decimal"),
        ("x", {"encoding": "hex"}, "--encoding"),
        ("x", {"timezone": "America/NewYork"}, "America/New_York"),
        ("x", {"assets": ["A", "A"]}, "twice"),
    ],
)
def test_bad_arguments(source, options, message):
    with pytest.raises(InputError, match=message):
        read_market(source, **options)
