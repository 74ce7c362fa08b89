import csv
import io
import itertools
import json
import os
import re
import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import portopt
from portopt import reports
from portopt.reports._csv import csv_text


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def rows(text):
    return list(csv.reader(io.StringIO(text, newline="")))


def test_save_writes_every_table_that_the_page_names(result, tmp_path):
    written = result.save(tmp_path / "new" / "folder")
    names = {path.name for path in written}
    assert set(contents(written[0].parent)) == names
    assert names == {"report.html", "result.json", *(f"{stem}.csv" for stem in result.tables())}
    sources = re.findall(r'<span class="source">(.*?)</span>', written[0].read_text("utf-8"))
    assert sources
    assert {name for source in sources for name in source.split(", ")} <= names
    assert json.loads(written[1].read_text("utf-8")) == result.to_dict()


def test_the_same_question_gives_the_same_bytes(market, tmp_path):
    for folder in ("first", "second"):
        portopt.allocate(market, value=1e6, calibrate=False).save(tmp_path / folder)
    assert contents(tmp_path / "first") == contents(tmp_path / "second")


def test_numbers_and_dates_survive_exactly(results):
    daily = results["backtest"].daily
    read = pd.read_csv(io.StringIO(csv_text(daily)), dtype=str)
    assert list(read) == list(daily)
    assert list(read["date"]) == list(daily["date"].dt.strftime("%Y-%m-%d"))
    for name in ("return", "var", "calibrated_var", "capital"):
        np.testing.assert_array_equal([float(x) for x in read[name]], daily[name])


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x", "@x", "\tx", "\rx"])
def test_formulas_are_defused_and_numbers_are_not(text):
    mixed = pd.Series([text, -2], dtype=object)
    table = pd.DataFrame({text: [text, None], "number": [-0.5, np.nan], "mixed": mixed})
    safe = "'" + text
    assert rows(csv_text(table)) == [
        [safe, "number", "mixed"],
        [safe, "-0.5", safe],
        ["", "", "-2"],
    ]


def test_assets_may_share_a_name_with_a_column(hostile, names, tmp_path):
    hostile["backtest"].save(tmp_path)
    header, first, *_ = rows((tmp_path / "weights.csv").read_text("utf-8"))
    assert header == [
        "date",
        "model",
        "confidence",
        *("'=1+1" if x == "=1+1" else x for x in names),
    ]
    assert sum(map(float, first[3:])) == pytest.approx(1)


def test_an_input_file_is_never_replaced(results, tmp_path):
    (tmp_path / "weights.csv").write_text("mine")
    with pytest.raises(portopt.InputError, match=r"would replace weights\.csv"):
        reports.save(
            results["allocation"], tmp_path, [tmp_path / ".." / tmp_path.name / "weights.csv"]
        )
    assert contents(tmp_path) == {"weights.csv": b"mine"}


def test_only_our_own_stale_orders_are_removed(results, market, tmp_path):
    orders, without = tmp_path / "orders.csv", portopt.allocate(market, calibrate=False)
    results["allocation"].save(tmp_path)
    reports.save(without, tmp_path, keep=[orders])
    assert orders.exists()
    without.save(tmp_path)
    assert not orders.exists()
    orders.write_text("someone else's")
    without.save(tmp_path)
    assert orders.read_text() == "someone else's"


def test_a_full_disk_leaves_the_earlier_files_whole(results, tmp_path, monkeypatch):
    results["allocation"].save(tmp_path)
    before, calls = contents(tmp_path), []

    def fsync(descriptor):
        calls.append(descriptor)
        if len(calls) == 3:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(portopt.InputError, match=r"No space left on device\. Check"):
        results["validation"].save(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("target", ["file/page.html", "folder"])
def test_a_place_that_cannot_be_written_is_bad_input(tmp_path, target):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    with pytest.raises(portopt.InputError, match="Cannot write"):
        reports.write_file(tmp_path / target, "text")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["file", "folder"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_permissions_are_ordinary_and_then_kept(tmp_path):
    path, ordinary = tmp_path / "page.html", tmp_path / "ordinary"
    ordinary.touch()
    reports.write_file(path, "é")
    assert (path.stat().st_mode, path.read_bytes()) == (ordinary.stat().st_mode, "é".encode())
    path.chmod(0o600)
    reports.write_file(path, "new")
    assert (stat.S_IMODE(path.stat().st_mode), path.read_text()) == (0o600, "new")


class Day:
    """A result that is quick to save, and whose every file says which day it is from."""

    def __init__(self, name, orders=True):
        self.name, self.orders = name, orders

    def tables(self):
        header = ["asset", "price", "current_weight", "target_weight", "trade_weight", self.name]
        orders = {"orders": pd.DataFrame(columns=header)} if self.orders else {}
        return orders | {"weights": pd.DataFrame(columns=[self.name])}

    def to_json(self):
        return self.name


@pytest.fixture
def save_day(tmp_path, monkeypatch):
    monkeypatch.setattr(reports, "page", lambda day: day.name)
    return lambda day: reports.save(day, tmp_path, workbook=tmp_path / "fund.xlsx")


@pytest.mark.parametrize("orders", [True, False])
@pytest.mark.parametrize("name", ["orders.csv", "weights.csv", "report.html", "fund.xlsx"])
def test_a_locked_file_changes_nothing(save_day, tmp_path, monkeypatch, name, orders):
    save_day(Day("old"))
    before, replace = contents(tmp_path), os.replace

    def locked(source, target):
        if tmp_path / name in (source, target):
            raise PermissionError(13, "The file is in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(portopt.InputError, match=f"{name}: The file is in use"):
        save_day(Day("new", orders))
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failures", [1, 2, 3])
@pytest.mark.parametrize("step", range(10))
def test_old_and_new_files_never_meet(save_day, tmp_path, monkeypatch, step, failures):
    """The move ``step`` fails, and so may one of those that undo it."""
    save_day(Day("new"))
    new = contents(tmp_path)
    save_day(Day("old"))
    old, replace, calls = contents(tmp_path), os.replace, itertools.count()

    def failing(source, target):
        # Before every move, as a crash would leave the folder.
        seen = {name: x for name, x in contents(tmp_path).items() if name in old}
        assert seen.items() <= old.items() or seen.items() <= new.items()
        assert "orders.csv" not in seen or len(seen) == len(old)
        if next(calls) in (step, step + failures - 1):
            raise PermissionError(13, "The file is in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(portopt.InputError, match="in use") as error:
        save_day(Day("new"))
    left = contents(tmp_path)
    assert set(old.values()) <= set(left.values())
    for name in left.keys() - old.keys():
        assert name in str(error.value)
        del left[name]
    assert left.items() <= old.items() or left.items() <= new.items()
    assert left == old or (failures > 1 and "orders.csv" not in left)


def test_orders_too_locked_to_read_stop_a_run_without_orders(save_day, tmp_path, monkeypatch):
    save_day(Day("old"))
    before, unlocked = contents(tmp_path), Path.open

    def locked(path, *arguments):
        if path.name == "orders.csv":
            raise PermissionError(13, "The file is in use")
        return unlocked(path, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", locked)
        with pytest.raises(portopt.InputError, match=r"orders\.csv: The file is in use"):
            save_day(Day("new", orders=False))
    assert contents(tmp_path) == before


def test_stale_orders_are_known_after_a_spreadsheet_has_saved_them(save_day, tmp_path):
    header = '"asset";"price";"current_weight";"target_weight";"trade_weight"\r\n'
    (tmp_path / "orders.csv").write_text(header, "utf-8-sig")
    save_day(Day("new", orders=False))
    assert "orders.csv" not in contents(tmp_path)


def test_a_link_is_written_through(save_day, tmp_path, tmp_path_factory):
    target = tmp_path_factory.mktemp("desk") / "sent.csv"
    (tmp_path / "orders.csv").symlink_to(target)
    for day in ("old", "new"):
        save_day(Day(day))
        assert target.read_text().strip().endswith(day)
    save_day(Day("none", orders=False))
    assert (tmp_path / "orders.csv").is_symlink()
    assert not contents(target.parent)


def test_two_links_to_one_file_are_refused(save_day, tmp_path):
    (tmp_path / "orders.csv").symlink_to(tmp_path / "weights.csv")
    with pytest.raises(portopt.InputError, match="links to one file"):
        save_day(Day("new"))
