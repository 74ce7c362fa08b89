import numpy as np
import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import read_var_series


@pytest.fixture
def record(walk):
    return pd.DataFrame({"return": walk["A"].pct_change(), "var": -0.023}).iloc[1:]


@pytest.mark.parametrize("scale", [1, 100])
def test_signs_stay_and_percent_is_detected(record, scale):
    found = read_var_series((scale * record).set_axis(["Daily Return", "VaR 99%"], axis=1))
    pd.testing.assert_frame_equal(found, record, check_freq=False)


def test_incomplete_rows_are_dropped_and_noted(record):
    record.iloc[:3, 1] = np.nan
    found = read_var_series(record.assign(ES=-0.03))
    assert found.shape == (len(record) - 3, 3)
    assert "dropped 3 rows" in " ".join(found.attrs["notes"])


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda r: r * [100, 1], "not in one unit"),
        (lambda r: r * [1, 100], "not in one unit"),
        (lambda r: r.assign(es=3.0), "not in one unit"),
        (lambda r: r * 1e6, "money"),
        (lambda r: r * 10, "--percent or --no-percent"),
        (lambda r: r[["return"]], "no column 'var'"),
        (lambda r: r.rename(columns={"var": "9" * 40}), "no column 'var'"),
        (lambda r: r[["return"]].assign(var95=0.01, var99=0.02), "several columns"),
    ],
)
def test_refusals(record, convert, message):
    with pytest.raises(InputError, match=message):
        read_var_series(convert(record))


def test_a_backtests_daily_file(tmp_path, record):
    run = record.assign(model="ewma-t", confidence=0.99, calibrated_var=np.nan, status="optimal")
    run.to_csv(tmp_path / "daily.csv")
    pd.testing.assert_frame_equal(read_var_series(tmp_path / "daily.csv"), record, check_freq=False)
    with pytest.raises(InputError, match="2 runs"):
        read_var_series(pd.concat([run, run.assign(confidence=0.95)]))


def test_days_without_a_var_stay_once_the_series_has_begun(record):
    record.iloc[[0, 50, 51, -1], 1] = record.iloc[60, 0] = np.nan
    found = read_var_series(record.assign(ES=-0.03))
    assert found.index.tolist() == record.index.delete([0, 60]).tolist()
    for column in ("var", "expected_shortfall"):
        assert found.index[found[column].isna()].tolist() == record.index[[50, 51, -1]].tolist()


def test_a_backtests_var_is_tested_against_its_outcome(record):
    run = record.assign(model="ewma-t", calibrated_var=np.nan, outcome=record["return"] - 0.001)
    assert read_var_series(run)["return"].tolist() == run["outcome"].tolist()
