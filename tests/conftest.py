import gc
import os
from pathlib import Path

import pytest

#: The first file compiles nearly every numerical routine, and the next ones need hardly any, so
#: two workers seldom compile the same one. Long files come early, so that both finish together.
FIRST = (
    "tests/api/test_allocate.py",
    "tests/data/",
    "tests/statement/",
    "tests/orders/",
    "tests/test_docs.py",
    "tests/reports/",
    "tests/book/",
    "tests/validation/",
    "tests/engine/",
    "tests/solvers/",
    "tests/mandate/",
)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real market data and published results, which is not redistributable."""
    folder = os.environ.get("PORTOPT_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("PORTOPT_REFERENCE_DATA does not name a folder of reference data")
    return Path(folder)


def pytest_configure():
    # The workers already fill the cores, so only a test that asks for jobs starts processes.
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"
    # The libraries and the collected tests are a million objects that live to the end, and by
    # default the garbage collector sweeps them again and again.
    gc.set_threshold(50_000, 20, 20)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [not item.nodeid.startswith(path) for path in FIRST])


def pytest_collection_finish():
    gc.freeze()
