import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from portopt._errors import InputError
from portopt.data import read_holdings, read_market, read_risk_free, read_var_series


@pytest.fixture
def frame(prices):
    columns = {name: prices[name].tolist() for name in prices}
    return pl.DataFrame({"date": list(prices.index.date), **columns})


@pytest.mark.parametrize(
    "convert",
    [
        lambda f: f,
        lambda f: f.to_arrow(),
        lambda f: f.to_arrow().to_reader(),
        lambda f: pa.Table.from_pandas(f.to_pandas().set_index("date")),
        lambda f: [f.select("date", "AAA"), f.select("date", "NA")],
        lambda f: f.cast({"date": pl.String, "NA": pl.Decimal(10, 2)}),
        lambda f: f.unpivot(index="date", variable_name="ticker").cast({"ticker": pl.Categorical}),
    ],
)
def test_frames_read_as_those_of_pandas(frame, prices, convert):
    pd.testing.assert_frame_equal(read_market(convert(frame)).prices, prices)


def test_series_and_the_other_readers(frame, prices):
    assert read_market(frame["AAA"]).prices["AAA"].tolist() == prices["AAA"].tolist()
    rate = read_risk_free(frame.select("date", rate=pl.lit(4.0)), read_market(frame))
    np.testing.assert_allclose(rate.rates, 0.04 / 252)
    held = read_holdings(pl.DataFrame({"asset": ["AAA", "cash"], "value": [7, 3]}), assets=["AAA"])
    assert (held.amounts.to_dict(), held.cash) == ({"AAA": 7}, 3)
    record = pl.DataFrame({"return": [0.01, -0.02], "var": [0.02, None]})
    np.testing.assert_array_equal(read_var_series(record)["var"], [0.02, np.nan])


def test_a_lazy_frame_is_refused(frame):
    with pytest.raises(InputError, match=r"collect\(\)"):
        read_market(frame.lazy())
