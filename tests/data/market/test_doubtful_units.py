import pandas as pd
import pytest

import portopt
from portopt.data import read_risk_free

RETURNS = portopt.simulate_market(2, 100)


def test_a_coupon_in_an_assets_name_is_not_the_tables_unit():
    named = RETURNS.set_axis(["UST 2.5% 2030", "Stocks"], axis=1)
    assert (portopt.read_returns(named).to_numpy() == RETURNS.to_numpy()).all()


@pytest.mark.parametrize(("name", "rate"), [("rate_bps", 12.0), ("SHY", 72.86)])
def test_rates_that_look_like_something_else(name, rate):
    with pytest.raises(portopt.InputError, match="basis points"):
        read_risk_free(pd.Series(rate, RETURNS.index, name=name), portopt.read_market(RETURNS))
