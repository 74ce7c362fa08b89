import re
import subprocess
import sys
from pathlib import Path

import pytest

import portopt
from estimators import _jit


def test_the_stub_lists_the_public_names_and_each_is_documented():
    stub = Path(portopt.__file__).with_suffix(".pyi").read_text()
    assert set(re.findall(r" as (\w+)", stub)) == {*portopt.__all__, "__version__"}
    assert [name for name in portopt.__all__ if not getattr(portopt, name).__doc__] == []


@pytest.mark.parametrize("name", ["scenarios", "estimators"])
def test_a_users_file_that_hides_our_package_is_named(tmp_path, name):
    (tmp_path / f"{name}.py").touch()
    done = subprocess.run(
        [sys.executable, "-c", "import portopt"], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"{name}.py hides portopt's own package" in done.stderr


def test_compiled_code_runs_where_it_cannot_be_cached():
    namespace = {"__name__": "nowhere"}
    exec("def double(x): return 2 * x", namespace)  # no file, so numba has no folder for it
    assert _jit.jit(namespace["double"])(4) == 8
