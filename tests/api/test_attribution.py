import numpy as np
import pandas as pd
import pytest

from tests.engine.test_fills import RETURNS, backtest

A, B, C, D = RETURNS.columns
GROUPS = {"ab": {"assets": [A, B], "max": 0.9}, "bc": {"assets": [B, C], "max": 0.9}}


def test_a_holding_that_is_never_traded_contributes_its_own_gain():
    weights = pd.Series([0.1, 0.2, 0.3, 0.4], RETURNS.columns)
    table = backtest(weights=weights, rebalance="never").attribution
    gains = weights * ((1 + RETURNS.iloc[380:]).prod() - 1)
    np.testing.assert_allclose(table["contribution"], [*gains, 0.0])
    assert table["asset"].tolist() == [A, B, C, D, "(costs)"]


@pytest.mark.parametrize("lag", [0, 1])
def test_assets_and_each_set_of_groups_add_up_to_the_net_return(lag):
    returns = RETURNS.copy()
    returns.iloc[390:400, 0] = np.nan
    returns.iloc[400, 0] = -0.3  # it comes back from a suspension, after it was sold
    sectors = pd.DataFrame({"asset": RETURNS.columns, "sector": ["x", "x", "y", "z"]})
    groups = GROUPS | {"sectors": {"each": "sector", "max": 0.9}}
    mandate = {"cost_bps": 10, "min_weight": 0.05, "groups": groups}
    result = backtest(returns, mandate=mandate, securities=sectors, lag=lag)
    total = (1 + result.daily["net_return"]).prod() - 1
    assets = result.attribution.set_index("asset")["contribution"]
    assert assets.sum() == pytest.approx(total, abs=1e-12)
    assert assets["(costs)"] < 0
    groups = result.group_attribution.set_index(["grouping", "group"])["contribution"]
    assert groups.groupby("grouping").sum().to_dict() == pytest.approx(
        dict.fromkeys(["sectors", "ab", "bc"], total)
    )
    assert (
        groups["ab", "ab"] == groups["sectors", "sectors.x"] == pytest.approx(assets[[A, B]].sum())
    )
    assert {"attribution", "group_attribution"} <= result.tables().keys()
