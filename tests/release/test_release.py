"""A program written against a release keeps working. The JSON files are frozen: never edit one."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.release import funds, surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
PINNED = {
    path.stem: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("results/*.json"))
}


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


@pytest.fixture(scope="module")
def made():
    return surface.results()


def test_names_keep_their_members_arguments_and_defaults(released):
    now = surface.names()
    for name, then in released["names"].items():
        assert set(then["members"]) <= set(now[name]["members"]), name
        assert [x for x in then["arguments"] if x not in now[name]["arguments"]] == [], name
        positional = [x for x in then["arguments"] if x[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name]["arguments"][: len(positional)] == positional, name


def test_commands_keep_their_flags(released):
    now = surface.flags()
    for command, flags in released["flags"].items():
        assert set(flags) <= set(now[command]), command


def test_results_keep_their_fields_columns_and_figures(released, made):
    now = surface.outputs(made)
    for name, then in released["outputs"].items():
        assert set(then["fields"]) - set(now[name]["fields"]) == set(), name
        for stem, columns in then["columns"].items():
            # New columns go last, and never after those of assets, which run to the end.
            kept = None if columns[-1] in surface.ASSETS else len(columns)
            assert now[name]["columns"][stem][:kept] == columns, (name, stem)
    for name, values in surface.figures(made).items():
        assert values == pytest.approx(released["figures"][name], rel=1e-6, abs=1e-9), name


@pytest.mark.parametrize("name", funds.CASES)
def test_funds_keep_their_results(name):
    now = funds.CASES[name]()
    pinned = [x for results in PINNED.values() for x in results.get(name, {}).items()]
    assert pinned
    for figure, then in pinned:
        if figure.startswith(("status", "breached")):
            assert now[figure] == then, figure
        else:
            both = np.array([now[figure], then], dtype=float)
            np.testing.assert_allclose(*both, rtol=1e-6, atol=1e-8, err_msg=figure)
