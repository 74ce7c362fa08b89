import inspect
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import portopt
from portopt.cli._commands import COMMANDS
from portopt.cli._main import main
from portopt.cli._options import parameters_of
from portopt.strategy._request import OUTPUT, READING

ALLOCATION = {
    *("as_of", "model", "confidence", "weights", "expected_return", "var", "expected_shortfall"),
    *("calibrated_var", "ratio", "status", "bound", "notes"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (100 * (1 + portopt.simulate_market(3, 400)).cumprod()).round(4).to_csv("prices.csv")
    (tmp_path / "weights.csv").write_text("asset,weight\nSIM1,0.5\nSIM2,0.5\n")
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        if status:
            assert out == ""
            return err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line else out

    return run


def test_allocate_and_risk(run):
    document = run(
        "allocate prices.csv --model ewma-t:dof=5 --confidence 95% --risk-free 2% --json"
    )
    expected = portopt.allocate("prices.csv", model="ewma-t:dof=5", confidence=0.95, risk_free=0.02)
    assert document.keys() >= ALLOCATION
    assert document["weights"] == expected.weights.to_dict()
    assert "risk-free rate is taken as 0" in " ".join(run("allocate prices.csv --json")["notes"])
    assert run("risk prices.csv --weights weights.csv --json")["weights"] == {
        "SIM1": 0.5,
        "SIM2": 0.5,
    }
    assert run("risk prices.csv --assets SIM3 --json")["weights"] == {"SIM3": 1}
    assert "SIM1" in run("risk prices.csv --weights weights.csv")


def test_own_expected_returns_from_a_file(run, folder):
    (folder / "views.csv").write_text(
        "asset,expected_return\nSIM3,0.05%\nSIM1,-0.01%\nSIM2,-0.02%\n"
    )
    document = run("allocate prices.csv --expected-returns views.csv --json")
    assert document["weights"]["SIM3"] == 1
    assert document["expected_return"] == pytest.approx(5e-4)


def test_frontier(run):
    document = run("frontier prices.csv --confidence 95 --confidence 99 --points 4 --jobs 1 --json")
    assert len(document["frontiers"]) == 14
    for frontier in document["frontiers"]:
        assert frontier.keys() == {"model", "confidence", "points", "best"}
        assert all(point.keys() >= ALLOCATION for point in (frontier["best"], *frontier["points"]))


def test_backtest_then_validate(run, folder):
    assert "ewma-t" in run("backtest prices.csv --model ewma-t --points 3 --out out")
    daily = pd.read_csv("out/daily.csv")
    assert list(daily.columns[:11]) == [
        *("date", "model", "confidence", "return", "var", "calibrated_var", "expected_shortfall"),
        *("exception", "capital", "turnover", "status"),
    ]
    assert list(pd.read_csv("out/weights.csv")) == [
        "date",
        "model",
        "confidence",
        "SIM1",
        "SIM2",
        "SIM3",
    ]
    assert pd.read_csv("out/summary.csv")["exceptions"].item() == daily["exception"].sum()
    assert (folder / "out/report.html").stat().st_size > 1e6
    document = run("validate out/daily.csv --json")
    assert (document["observations"], document["exceptions"]) == (200, daily["exception"].sum())
    assert document["capital"] == pytest.approx(daily["capital"].iloc[-1])
    assert document["tests"]["conditional_coverage"].keys() >= {"statistic", "p_value"}


def test_the_daily_run_from_a_mandate(run, folder):
    (folder / "fund.toml").write_text(
        'max_weight = 0.5\n[run]\nmodel = "ewma-t"\nbook = "fund.db"\nout = "today"\nvalue = 1e6\n'
        "confidence = 0.95\n"
    )
    days = pd.read_csv("prices.csv")["date"]
    run(f"allocate prices.csv --mandate fund.toml --confidence 0.99 --as-of {days[390]}")
    assert "green" in run("allocate prices.csv --mandate fund.toml --confidence 0.99").lower()
    written = {path.name: path.read_bytes() for path in (folder / "today").iterdir()}
    assert pd.read_csv("today/orders.csv")["target_weight"].max() <= 0.5 + 1e-9
    run("allocate prices.csv --mandate fund.toml --confidence 0.99")
    assert written == {path.name: path.read_bytes() for path in (folder / "today").iterdir()}
    record = run("history fund.db --json")["daily"]
    assert [(day["model"], day["confidence"]) for day in record] == [("ewma-t", 0.99)] * 10


def test_inspect(run):
    document = run("inspect prices.csv --json")
    assert document["warnings"] == []
    asset, returns = document["assets"]["SIM2"], portopt.read_returns("prices.csv")["SIM2"]
    assert (asset["observations"], asset["last"]) == (399, f"{returns.index[-1]:%Y-%m-%d}")
    assert (asset["mean"], asset["std"]) == pytest.approx((returns.mean(), returns.std()))


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("allocate absent.csv", 2, "absent.csv"),
        ("allocate text.csv", 2, "oops"),
        ("allocate negative.csv", 2, "SIM2"),
        ("allocate short.csv", 2, "Too little history"),
        ("backtest prices.csv --window 900", 2, "Too little history"),
        ("backtest prices.csv --start 2099-01-01", 2, "no day to forecast"),
        ("backtest prices.csv --end soon", 2, "soon"),
        ("allocate prices.csv --model garch", 2, "Unknown model 'garch'"),
        ("allocate prices.csv --model equal-t --model ewma-t", 2, "one --model"),
        ("allocate prices.csv --confidence 0.01", 2, "--confidence"),
        ("allocate prices.csv --risk-free 4", 2, "4%"),
        ("allocate prices.csv --max-var 2", 2, "Write 2% or 0.02"),
        ("allocate prices.csv --objective max-return", 2, "--max-var"),
        ("allocate prices.csv --value nan", 2, "--value"),
        ("allocate prices.csv --mandate absent.toml", 2, "absent.toml"),
        ("allocate prices.csv --out prices.csv", 2, "is a file"),
        ("allocate prices.csv --book absent/fund.db", 2, "folder"),
        ("allocate prices.csv --book .", 2, "book"),
        ("risk prices.csv", 2, "--weights"),
        ("risk prices.csv --weights weights.csv --out .", 2, "weights.csv"),
        ("history absent.db", 2, "no book"),
        ("allocate prices.csv --min-return 5%", 3, "highest reachable"),
        ("allocate prices.csv --model historical --max-var 0.001%", 3, "search found"),
    ],
)
def test_a_failure_is_one_message_with_its_status(run, folder, line, status, cause):
    prices = pd.read_csv("prices.csv").astype(object)
    prices.iloc[:5].to_csv("short.csv", index=False)
    for name, value in (("text", "oops"), ("negative", -3)):
        prices.iloc[50, 2] = value
        prices.to_csv(f"{name}.csv", index=False)
    errors = [text for text in run(line, status).splitlines() if not text.startswith("Warning")]
    assert len(errors) == 1
    assert errors[0].startswith("Error: ") and cause in errors[0]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.name)
def test_every_option_is_an_argument_of_its_call(command):
    options = {parameter.name for parameter in parameters_of(command.name)}
    arguments = inspect.signature(getattr(portopt, command.call)).parameters
    assert options - {"jobs", *OUTPUT, *READING} <= set(arguments)


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", {"numpy", "pandas", "pydantic"}),
        ("allocate prices.csv", {"numba", "sklearn", "arch", "cvxpy", "plotly", "scipy.stats"}),
    ],
)
def test_heavy_libraries_load_only_when_needed(line, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "portopt", *line.split()]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {entry.rpartition("|")[2].strip() for entry in log.splitlines()}
    assert "typer" in loaded
    assert not loaded & unwanted


def test_every_path_may_start_at_home(run, folder, monkeypatch):
    home = folder / "home"
    home.mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    for name in ("prices.csv", "weights.csv"):
        (folder / name).rename(home / name)
    (home / "views.toml").write_text('[[view]]\nassets="SIM1"\nannual_return=0.1\nconfidence=0.5')
    (home / "fund.toml").write_text(
        '[run]\nout = "~/today"\nbook = "~/fund.db"\nexcel = "~/fund.xlsx"\n'
        'views = "~/views.toml"\n'
        'holdings = "~/weights.csv"\nbenchmark = "~/weights.csv"\nvalue = 1e6\ncalibrate = false'
    )
    run("allocate ~/prices.csv --mandate ~/fund.toml")
    run("history ~/fund.db")
    assert (home / "today/orders.csv").exists()
    assert (home / "fund.xlsx").exists()
    assert "which this run reads" in run("risk ~/prices.csv --weights ~/weights.csv --out ~", 2)
    assert list(folder.iterdir()) == [home]


def test_too_little_memory_is_bad_input(run, monkeypatch):
    monkeypatch.setattr("portopt.study._binding.study_of", lambda *_: np.empty((2**29, 2**29)))
    assert "536,870,912 by 536,870,912 numbers needs 2.15e+09 GiB" in run("allocate prices.csv", 2)


def test_a_failed_run_leaves_no_earlier_orders_in_place(run, folder):
    rules = '[run]\nout = "today"\nexcel = "fund.xlsx"\nvalue = 1e6\ncalibrate = false'
    (folder / "fund.toml").write_text(rules)
    (folder / "faulty.toml").write_text(f"max_weight = 40\n{rules}")
    run("allocate prices.csv --mandate fund.toml")
    paths = [folder / "today/orders.csv", folder / "fund.xlsx"]
    before = [path.read_bytes() for path in paths]
    for line, status in (
        ("absent.csv --mandate fund.toml", 2),
        ("prices.csv --mandate faulty.toml", 2),
        ("prices.csv --mandate fund.toml --min-return 5%", 3),
    ):
        assert "orders.csv.old" in run(f"allocate {line}", status)
        for path, content in zip(paths, before, strict=True):
            assert not path.exists()
            assert path.with_name(f"{path.name}.old").rename(path).read_bytes() == content
    # A run that fails only in writing its files has failed too.
    line = "allocate prices.csv --mandate fund.toml --holdings today/weights.csv"
    assert "orders.csv.old" in run(line, 2)
    paths[0].with_name("orders.csv.old").rename(paths[0])
    # Neither an input nor a file of someone else's is moved.
    run("allocate absent.csv --holdings today/orders.csv --out today", 2)
    paths[0].write_text("someone else's")
    run("allocate absent.csv --out today", 2)
    assert paths[0].exists()
