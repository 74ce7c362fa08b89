import json
import sqlite3
import sys
from concurrent.futures import BrokenExecutor
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import portopt
from portopt.book import _keeper
from portopt.book._file import transaction
from tests.book.faults import launch

HERE = Path(__file__).parent
PRICES = HERE / "version_1_prices.csv"
RETURNS = portopt.simulate_market(3, 400)
START = RETURNS.index[100]
FROZEN = {"model": "bekk-t", "confidence": 0.95, "mandate": {"max_weight": 0.7, "cost_bps": 2}}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX resource limits")


def run(book, days):
    return portopt.allocate(RETURNS.iloc[:days], book=book, start=START)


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
    with pytest.raises(BrokenExecutor):
        launch(book, RETURNS, "kill", start=START).result()
    assert book.stat().st_size > size, "the kill came before anything was written"
    if exists:
        pd.testing.assert_frame_equal(portopt.read_history(book).daily, before)
    assert_completes(book)


@posix
def test_a_write_that_fails(book):
    before = run(book, 110).history.daily
    with pytest.raises(portopt.InputError, match="Cannot write the book"):
        launch(book, RETURNS, "full", start=START).result()
    pd.testing.assert_frame_equal(portopt.read_history(book).daily, before)
    assert_completes(book)


@posix
def test_two_runs_at_once(book):
    runs = [launch(book, RETURNS, start=START) for _ in range(2)]
    assert [future.exception() for future in runs] == [None, None]
    assert_completes(book)


def test_a_run_that_is_overtaken_goes_on_from_the_other(book, monkeypatch):
    extend = _keeper.write_book

    def overtaken(*arguments):
        monkeypatch.undo()
        run(book, 200)
        return extend(*arguments)

    monkeypatch.setattr(_keeper, "write_book", overtaken)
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


def frozen(book, dump):
    """The dumps and their simulated prices are frozen: never regenerate them."""
    with closing(sqlite3.connect(book)) as connection:
        connection.executescript((HERE / f"{dump}.sql").read_text())
    return book.read_bytes()


def everything(book):
    with closing(sqlite3.connect(book)) as connection:
        return list(connection.iterdump()), connection.execute("PRAGMA user_version").fetchone()


def test_a_version_1_book_opens_whole_and_goes_on(book):
    content = frozen(book, "version_1")
    before, stored = everything(book), query(book, "SELECT * FROM forecasts ORDER BY as_of")
    history = portopt.read_history(book)
    assert book.read_bytes() == content
    dated = history.daily.assign(as_of=history.daily["as_of"].dt.strftime("%Y-%m-%d"))
    figures = query(book, "SELECT as_of, var, calibrated_var, status FROM forecasts ORDER BY as_of")
    assert list(dated[["as_of", "var", "calibrated_var", "status"]].itertuples(False)) == figures
    assert history.daily["reconstructed"].tolist() == [False, True, True, False, False, False]
    assert history.weights.iloc[:, 2:].sum(axis=1).tolist() == pytest.approx([1] * 6)

    again = portopt.allocate(PRICES, book=book, as_of=figures[-1][0], value=1e6, **FROZEN)
    assert (again.var, book.read_bytes()) == (figures[-1][1], content)
    later = portopt.allocate(PRICES, book=book, **FROZEN)
    assert not any("changed" in text.lower() for text in (*later.context.warnings, *later.notes))
    assert later.calibrated_expected_shortfall > later.calibrated_var > 0
    assert everything(book.with_name("fund.db.format-1.bak")) == before
    now = query(book, "SELECT * FROM forecasts ORDER BY as_of")
    assert (len(now), [row[: len(stored[0])] for row in now[:6]]) == (9, stored)
    assert query(book, "PRAGMA user_version") == [(2,)]


def test_the_last_day_of_a_version_1_book_can_be_restated(book):
    frozen(book, "version_1")
    last, prices = portopt.read_history(book).daily.iloc[-1], pd.read_csv(PRICES, index_col=0)
    prices.loc[f"{last['as_of']:%Y-%m-%d}"] *= 0.99
    restated = portopt.allocate(prices, book=book, as_of=last["as_of"], restate=True, **FROZEN)
    history = portopt.read_history(book)
    assert history.superseded["var"].tolist() == [last["var"]]
    assert history.daily["var"].tolist()[5:] == [restated.var]


@posix
@pytest.mark.parametrize("fault", ["kill", "full", "no room for a copy"])
def test_a_migration_that_fails_loses_nothing(book, fault):
    frozen(book, "version_1")
    before = everything(book)
    error = launch(book, PRICES, fault, calibrate=False).exception()
    assert isinstance(error, BrokenExecutor if fault == "kill" else portopt.InputError)
    assert fault == "kill" or "Cannot write the book" in str(error)
    assert everything(book) == before
    assert len(portopt.allocate(PRICES, book=book, **FROZEN).history.daily) == 9
    assert sorted(path.name for path in book.parent.iterdir()) == [
        "fund.db",
        "fund.db.format-1.bak",
    ]
    assert everything(book.with_name("fund.db.format-1.bak")) == before


def test_a_version_2_book_opens_whole_and_goes_on(book):
    frozen(book, "version_2")
    history = portopt.read_history(book)
    stored = query(book, "SELECT var, calibrated_expected_shortfall FROM forecasts ORDER BY as_of")
    assert list(history.daily[["var", "calibrated_expected_shortfall"]].itertuples(False)) == stored
    assert history.daily["fund_return"].notna().tolist() == [True] * 4 + [False]
    assert (len(history.superseded), history.holdings["as_of"].nunique()) == (1, 2)
    later = portopt.allocate(PRICES, book=book, **FROZEN).history.daily
    assert later["var"].tolist()[:5] == [row[0] for row in stored]
    assert later["fund_var"].notna().all()


def test_a_book_of_0_3_0_with_open_orders_opens_whole_and_goes_on(book):
    """The figures are those that 0.3.0 gave, on reading the book and on its next two evenings."""
    frozen(book, "release_0_3_0")
    history = portopt.read_history(book)
    assert history.daily["turnover"].tolist() == pytest.approx([0, 0, 0.1994704455, 0.2026716118])
    assert history.daily["fund_net_return"].sum() == pytest.approx(0.0120401594447)
    assert len(history.holdings) == 20

    mandate = {"cash": {"min": 0.05, "max": 0.2}, "cost_bps": 5, "max_turnover": 0.2}
    options = {"model": "ewma-t", "objective": "min-var", "lag": 2, "calibrate": False}
    evenings = {
        "2017-01-03": ([1872, 2297, 864, 130609.334805], [0, 28, -36], 131779.050845, 0.1998258188),
        "2017-01-04": ([1652, 2673, 620, 132017.733265], [0, 1, 0], 131638.45554, 0.1291793225),
    }
    for day, (units, orders, cash, filled) in evenings.items():
        held = pd.DataFrame({"asset": ["SIM1", "SIM2", "SIM3", "cash"], "quantity": units})
        found = portopt.allocate(
            PRICES, book=book, as_of=day, holdings=held, mandate=mandate, **options
        )
        assert found.orders["trade_units"][:-1].tolist() == orders
        assert found.cash_left == pytest.approx(cash, abs=1e-4)
        assert found.history.daily["turnover"].iloc[-1] == pytest.approx(filled)
        assert found.context.warnings == ()


def test_every_kind_of_event_that_a_version_2_book_can_hold_is_read(book):
    kinds = (
        "held started-safest breach cut fit-kept model-stood-in quantile-stood-in waived sold kept"
    )
    frozen(book, "version_2")
    events = json.dumps([[kind, "A", "no portfolio"] for kind in kinds.split()])
    query(book, "DROP TRIGGER forecasts_stay")
    query(book, f"UPDATE forecasts SET events = '{events}'")
    notes = portopt.read_history(book).daily["note"]
    assert notes.str.contains("Held the minimum-VaR portfolio: no portfolio").all()
    assert len(portopt.allocate(PRICES, book=book, **FROZEN).history.daily) > len(notes)


@pytest.mark.parametrize("name", ["a?b#c%20.db", "file:fund.db"])
def test_a_path_is_never_read_as_an_address(tmp_path, monkeypatch, name):
    """SQLite refuses the address of a Windows share, but takes its path."""
    monkeypatch.chdir(tmp_path)
    connect, opened = sqlite3.connect, []
    monkeypatch.setattr(sqlite3, "connect", lambda *x, **y: opened.append(x[0]) or connect(*x, **y))
    run(name, 110)
    assert len(portopt.read_history(name).daily) == 11
    assert set(opened) == {str(tmp_path / name)}


def test_sqlite_gets_its_settings_by_keyword(monkeypatch):
    connect = sqlite3.connect  # Python 3.13 deprecates any other way
    monkeypatch.setattr(sqlite3, "connect", lambda path, **named: connect(":memory:", **named))
    with transaction("unused.db", write=False) as connection:
        assert connection.execute("PRAGMA busy_timeout").fetchone()[0] == 60_000
