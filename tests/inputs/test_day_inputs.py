"""A day's inputs do not depend on anything that comes later."""

import numpy as np
import pandas as pd
import pytest

import portopt
from portopt.engine._trader import Trader
from portopt.inputs._inputs import DayInputs
from tests.support import random_prices, with_volumes

ROW = 100


def day_of(monkeypatch, changed):
    """Return what a backtest is served for `ROW`, if all that is dated later may be ``changed``."""
    prices, random = random_prices(4, 130), np.random.default_rng(1)
    later = (np.arange(130) > ROW) * changed
    prices *= 1 + later[:, None] * random.uniform(0, 0.1, prices.shape)
    prices.loc[later > 0, "A2"] = np.nan
    index, served, trade = prices.pop("A3").rename("index"), {}, Trader.trade

    def spy(self, day, *arguments):
        served[day.row] = day
        return trade(self, day, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Trader, "trade", spy)
        portopt.run_backtest(
            with_volumes(prices, 1e4 + 1e4 * later[:, None]).dropna(),
            model="equal-normal",
            start=prices.index[ROW],
            benchmark=index.to_frame(),
            var_from="benchmark",
            risk_free=pd.Series(0.01 + 0.04 * later, prices.index),
            mandate={"impact": 1},
            value=1e6,
            calibrate=False,
            jobs=1,
        )
    return served[ROW]


def contents(day):
    names = [name for name, x in vars(DayInputs).items() if isinstance(x, property)]
    served = {name: getattr(day, name) for name in names if name != "all_assets"}
    window = day.universe(day.modelled).window(day)
    liquidity = day.liquidity(1e6, np.ones(3) / 3)
    return served | {"rate": day.rate, "window": window.returns, "liquidity": liquidity}


def test_later_data_changes_nothing_that_a_day_is_served(monkeypatch):
    plain, changed = day_of(monkeypatch, False), day_of(monkeypatch, True)
    np.testing.assert_equal(contents(plain), contents(changed))
    assert len(plain.past_returns) == ROW and len(contents(plain)) > 15


def test_a_day_leads_to_earlier_days_only(monkeypatch):
    day = day_of(monkeypatch, False)
    np.testing.assert_equal(day.earlier(3).past_returns, day.past_returns[:-3])
    with pytest.raises(AssertionError, match="later"):
        day.earlier(-1)
