"""Runs the examples in the README, the manual and ``examples/``, and follows their links."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer

import portopt
from portopt.cli import _demo
from portopt.cli._main import app, main
from portopt.risk._names import MODELS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RUNNABLE = re.compile(r"^```(python|console|toml|csv) ?(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    portopt.demo_data()[0].loc["2016-12":].to_csv("prices.csv")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if RUNNABLE.search(page.read_text())],
    ids=lambda page: page.name,
)
def test_examples_in_a_page_run(page, folder, capsys):
    names = {}
    for language, file, code in RUNNABLE.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif file:
            Path(file).write_text(code)
            if "mandate" in page.name:
                portopt.Mandate.from_toml(file)
        else:
            for line in code.splitlines():
                with pytest.raises(SystemExit) as stop:
                    main(shlex.split(line.removeprefix("$ portopt ")))
                assert stop.value.code == 0, (line, capsys.readouterr().err)
    assert capsys.readouterr().out


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda x: x.name)
def test_an_example_runs_and_writes_a_report(script, folder):
    runpy.run_path(str(script), run_name="__main__")
    assert list(Path().rglob("*.html"))


def test_the_demo_writes_its_report(folder, capsys, monkeypatch):
    monkeypatch.setitem(_demo._SPAN, "start", "2017-06-01")  # .ci/run runs all twelve years
    monkeypatch.setattr(_demo, "_FRONTIER_START", "2018-06-01")
    with pytest.raises(SystemExit) as stop:
        main(["demo"])
    assert stop.value.code == 0
    lines = "".join(capsys.readouterr()).splitlines()
    assert len(lines) <= 50
    assert any("capped" in line for line in lines)
    assert "WTI oil" in Path("portopt-demo/report.html").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in titles]


def test_every_option_model_and_public_name_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    commands = typer.main.get_command(app).commands.values()
    options = {x for command in commands for p in command.params for x in p.opts if x[:2] == "--"}
    models = {f"`{name.removesuffix('-normal').removesuffix('-t')}`" for name in MODELS}
    assert [word for word in (*options, *models, *portopt.__all__) if word not in manual] == []
