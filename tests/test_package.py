import ast
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import portopt
from estimators import jit
from tests import stubs


def test_the_stub_is_current():
    assert stubs.STUB.read_text() == stubs.stub(), "run: python -m tests.stubs"


def test_mypy_checks_the_arguments_of_the_public_calls(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "portopt.pyi").write_text(stubs.STUB.read_text())
    (tmp_path / "program.py").write_text(
        "import portopt\n"
        "portopt.allocate('p.csv', model='ewma-t', max_var='1%', value=1e6, as_of=None)\n"
        "portopt.measure_risk('p.csv', {'A': 1}, horizon=10)\n"
        "portopt.run_backtest('p.csv', confidence=[0.95, '99%'])\n"
        "portopt.allocate('p.csv', modle='x')\n"
        "portopt.allocate('p.csv', window='long')\n"
    )
    # Without the rest of the package and its libraries, which would take a minute.
    command = ["-m", "mypy", "--no-site-packages", "--ignore-missing-imports", "program.py"]
    done = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, text=True)
    found = re.findall(r"program.py:(\d): error.*\[(.*)\]", done.stdout)
    assert found == [("5", "call-arg"), ("6", "arg-type")], done.stdout + done.stderr


def package_of(module):
    """portopt's own top-level modules, such as its errors, are shared by all of its packages."""
    parts = module.split(".")
    inner = parts[0] == "portopt" and len(parts) > 1 and not parts[1].startswith("_")
    return ".".join(parts[: 1 + inner])


def test_no_package_imports_what_another_keeps_private():
    root, reached, crossings = Path(portopt.__file__).parents[1], [], 0
    for path in (
        x for top in ("portopt", "estimators", "scenarios") for x in root.glob(f"{top}/**/*.py")
    ):
        own = package_of(".".join(path.relative_to(root).with_suffix("").parts))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                name = prefix + alias.name
                package = package_of(name)
                if package not in (own, "portopt") and (root / package.split(".")[0]).is_dir():
                    crossings += 1
                    reached += [f"{path.name}: {name}"] * ("._" in name)
    assert crossings > 500 and reached == []


def test_each_public_name_is_documented():
    assert [name for name in portopt.__all__ if not getattr(portopt, name).__doc__] == []


@pytest.mark.parametrize("name", ["scenarios", "estimators"])
def test_a_users_file_that_hides_our_package_is_named(tmp_path, name):
    (tmp_path / f"{name}.py").touch()
    done = subprocess.run(
        [sys.executable, "-c", "import portopt"], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"{name}.py hides portopt's own package" in done.stderr


LIGHT_WORK = """
import sys, numpy as np, scenarios, estimators.covariance as c
from estimators.tails import HillTail
from portopt.validation import capital, traffic_light

X = np.random.default_rng(0).normal(size=(100, 3))
for model in c.EqualCovariance(), c.EWMACovariance("fit"), c.ShrunkCovariance():
    model.fit(X, distribution="t")
c.RobustCovariance().fit(X, distribution="t")
scenarios.HistoricalScenarios().fit(X)
HillTail().fit(range(100)).var(0.99)
capital([0] * 99, [1] * 99)
traffic_light(3, 250, 0.05)
print(sorted({"numba", "sklearn", "arch", "scipy.stats", "scipy.signal"} & set(sys.modules)))
"""


def test_simple_models_capital_and_zones_load_no_heavy_library():
    assert subprocess.check_output([sys.executable, "-c", LIGHT_WORK], text=True).strip() == "[]"


def test_compiled_code_runs_where_it_cannot_be_cached():
    namespace = {"__name__": "nowhere"}
    exec("def double(x): return 2 * x", namespace)  # no file, so numba has no folder for it
    assert jit.jit(namespace["double"])(4) == 8


def test_a_users_function_without_a_module_compiles():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)
    namespace["double"].__module__ = None
    assert numba.njit(namespace["double"])(4) == 8
