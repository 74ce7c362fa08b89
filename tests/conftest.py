import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real market data and published results, which is not redistributable."""
    folder = os.environ.get("PORTOPT_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("PORTOPT_REFERENCE_DATA does not name a folder of reference data")
    return Path(folder)
