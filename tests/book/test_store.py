import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import portopt
from portopt.api import _booked

HERE = Path(__file__).parent
RUN = """
import os, resource, signal, sqlite3, sys
import portopt

book, days, fault = sys.argv[1], int(sys.argv[2]), sys.argv[3]
returns, connect = portopt.simulate_market(3, 400).iloc[:days], sqlite3.connect

def doomed(*arguments, **options):
    connection = connect(*arguments, **options)
    connection.execute("PRAGMA cache_size = 1")  # so that unfinished pages reach the file
    connection.set_trace_callback(lambda sql: "REPLACE INTO state" in sql and os._exit(9))
    return connection

if fault == "kill":
    sqlite3.connect = doomed
if fault == "full":
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(book),) * 2)
portopt.allocate(returns, book=book, start=returns.index[100])
"""
RETURNS = portopt.simulate_market(3, 400)
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX resource limits")


@pytest.fixture
def book(tmp_path):
    return tmp_path / "fund.db"


def launch(book, days, fault="none"):
    command = [sys.executable, "-c", RUN, str(book), str(days), fault]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def run(book, days):
    return portopt.allocate(RETURNS.iloc[:days], book=book, start=RETURNS.index[100])


def query(book, sql):
    with closing(sqlite3.connect(book)) as connection, connection:
        return connection.execute(sql).fetchall()


def assert_completes(book):
    assert len(run(book, 400).history.daily) == 301
    assert query(book, "PRAGMA integrity_check") == [("ok",)]
    assert query(book, "SELECT count(*) FROM outcomes") == [(300,)]


@posix
@pytest.mark.parametrize("exists", [True, False])
def test_a_run_killed_during_its_write(book, exists):
    before = run(book, 110).history.daily if exists else None
    size = book.stat().st_size if exists else 0
    process = launch(book, 400, "kill")
    process.communicate()
    assert process.returncode == 9
    assert book.stat().st_size > size, "the kill came before anything was written"
    if exists:
        pd.testing.assert_frame_equal(portopt.read_history(book).daily, before)
    assert_completes(book)


@posix
def test_a_write_that_fails(book):
    before = run(book, 110).history.daily
    assert "Cannot write the book" in launch(book, 400, "full").communicate()[1]
    pd.testing.assert_frame_equal(portopt.read_history(book).daily, before)
    assert_completes(book)


@posix
def test_two_runs_at_once(book):
    processes = [launch(book, 400), launch(book, 400)]
    assert [process.communicate()[1] for process in processes] == ["", ""]
    assert_completes(book)


def test_a_run_that_is_overtaken_goes_on_from_the_other(book, monkeypatch):
    extend = _booked.write_book

    def overtaken(*arguments):
        monkeypatch.undo()
        run(book, 200)
        return extend(*arguments)

    monkeypatch.setattr(_booked, "write_book", overtaken)
    assert (~run(book, 400).history.daily["reconstructed"]).sum() == 2
    assert_completes(book)


@pytest.mark.parametrize("kind", ["text", "one byte", "other database", "newer"])
def test_what_is_not_our_book_is_left_untouched(book, kind):
    if kind == "other database":
        query(book, "CREATE TABLE trades (x)")
    elif kind == "newer":
        run(book, 110)
        query(book, "PRAGMA user_version = 3")
    else:
        book.write_text("date,price\n" * 99 if kind == "text" else "x")
    content = book.read_bytes()
    for call in (lambda: run(book, 120), lambda: portopt.read_history(book)):
        with pytest.raises(portopt.InputError, match="left untouched"):
            call()
    assert book.read_bytes() == content
    assert list(book.parent.iterdir()) == [book]


def test_the_file_itself_refuses_to_rewrite_a_forecast(book):
    run(book, 110)
    with pytest.raises(sqlite3.IntegrityError, match="never rewritten"):
        query(book, "UPDATE forecasts SET var = 0")


def test_a_version_1_book_opens_whole_and_goes_on(book):
    """The dump and its simulated prices are frozen: never regenerate them."""
    with closing(sqlite3.connect(book)) as connection:
        connection.executescript((HERE / "version_1.sql").read_text())
    stored = query(book, "SELECT as_of, var, status FROM forecasts ORDER BY as_of")
    history = portopt.read_history(book)
    dated = history.daily.assign(as_of=history.daily["as_of"].dt.strftime("%Y-%m-%d"))
    assert list(dated[["as_of", "var", "status"]].itertuples(index=False)) == stored
    assert len(stored) == 6
    assert history.daily["reconstructed"].tolist() == [False, True, True, False, False, False]
    assert history.daily["calibrated_var"].notna().all()
    assert history.weights.iloc[:, 2:].sum(axis=1).tolist() == pytest.approx([1] * 6)

    options = {"model": "bekk-t", "confidence": 0.95, "mandate": {"max_weight": 0.7, "cost_bps": 2}}
    later = portopt.allocate(HERE / "version_1_prices.csv", book=book, **options)
    assert not any("changed" in text.lower() for text in (*later.context.warnings, *later.notes))
    assert later.history.daily["var"].tolist()[:6] == [row[1] for row in stored]
    assert len(later.history.daily) == 9
    assert later.calibrated_var > 0
