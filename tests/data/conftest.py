import textwrap

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def write(tmp_path):
    """Write text to a file and return its path."""

    def _write(text, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(textwrap.dedent(text).lstrip("\n").encode(encoding))
        return path

    return _write


@pytest.fixture
def prices():
    """Two assets over three days, which the layout tests spell in many ways."""
    dates = pd.DatetimeIndex(["2024-01-12", "2024-01-15", "2024-01-16"], name="date").as_unit("us")
    return pd.DataFrame({"AAA": [1200.5, 1210.25, 1190.0], "NA": [50.0, 51.5, 51.25]}, dates)


@pytest.fixture
def walk():
    """Three calm price series over 300 business days."""
    moves = np.random.default_rng(1).normal(0, 0.01, (300, 3))
    dates = pd.bdate_range("2022-01-03", periods=300, name="date", unit="us")
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), dates, ["A", "B", "C"])
