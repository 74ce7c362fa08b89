"""A euro fund of stocks in six currencies, against rates and a ledger that are kept by hand."""

import os
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import portopt

DATA = Path(os.environ.get("PORTOPT_REFERENCE_DATA", "absent"))
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="needs PORTOPT_REFERENCE_DATA")
ECB = DATA / "fx/eurofxref-hist.zip"
OPTIONS = {"model": "ewma-normal", "objective": "min-var", "calibrate": False}
OPTIONS["mandate"] = {"max_weight": 0.15, "min_weight": 0.02, "cost_bps": 10}


def exact(number):
    return Decimal(str(number))


@pytest.fixture(scope="module")
def europe():
    """Return the closes, the adjusted closes, each one's currency, and its units for a euro."""
    codes = pd.read_csv(DATA / "reference/europe_securities.csv", index_col=0)["currency"]
    files = {
        x: pd.read_csv(DATA / f"europe/{x}.csv.gz", index_col=0, parse_dates=True, dayfirst=True)
        for x in codes.index
    }
    close, adjusted = (
        pd.DataFrame({name: x[column] for name, x in files.items()})
        .sort_index()["2019-06":]
        .ffill()
        .dropna()
        for column in ("Close", "Adj Close")
    )
    ecb = pd.read_csv(ECB, index_col=0, parse_dates=True).sort_index().assign(EUR=1.0)
    ecb = ecb.assign(GBp=(100 * ecb["GBP"]).round(6)).reindex(close.index, method="ffill")
    return close, adjusted, codes, ecb


def market(close, adjusted):
    table = pd.DataFrame({"Close": close.stack(), "Adj Close": adjusted.stack()})
    money = {"base_currency": "EUR", "fx": ECB}
    table = table.rename_axis(["Date", "Ticker"]).reset_index()
    return portopt.read_market(table, securities=DATA / "reference/europe_securities.csv", **money)


def test_weights_and_var_are_those_of_prices_converted_by_hand(europe):
    close, adjusted, codes, ecb = europe
    ours = portopt.allocate(market(close, adjusted), **OPTIONS)
    by_hand = portopt.allocate(adjusted / ecb[codes].to_numpy(), **OPTIONS)
    np.testing.assert_allclose(ours.weights, by_hand.weights[ours.weights.index], atol=1e-7)
    assert ours.var == pytest.approx(by_hand.var, rel=1e-9)
    by_currency = ours.weights.groupby(codes.str.upper()).sum().to_dict()
    assert ours.currencies["weight"].to_dict() == pytest.approx(by_currency)


def test_sixty_days_through_march_2020_agree_with_a_ledger_to_the_cent(europe, tmp_path):
    close, adjusted, codes, ecb = europe
    days = close["2020-02-10":].index[:60]
    flows, split, twice = (
        {5: 750_000, 22: -1_500_000, 41: 200_000},
        30,
        codes.index[codes == "GBp"][0],
    )
    # The vendor's closes are adjusted for splits, so this one is made up.
    close = close.copy()
    close.loc[days[split] :, twice] /= 2
    paid = (adjusted / adjusted.shift() * europe[0].shift() - europe[0]) * close / europe[0]
    data = market(close, adjusted)
    units, dividends = dict.fromkeys(codes.index, 0), 0
    cash = {"EUR": Decimal(9_000_000), "CHF": Decimal(1_000_000)}
    for at, day in enumerate(days):
        rate = {code: exact(ecb.at[day, code]) for code in {*codes, "CHF"}}
        units[twice] *= 2 if at == split else 1
        for name in codes.index[paid.loc[day, codes.index] > 1e-3 * close.loc[day]]:
            amount = units[name] * exact(round(paid.at[day, name], 4))
            account = codes[name] if codes[name] in cash else "EUR"
            cash[account] += round(amount / rate[codes[name]] * rate[account], 2)
            dividends += amount > 0
        price = {x: exact(close.at[day, x]) / rate[codes[x]] for x in units}
        rows = [(x, codes[x], count, close.at[day, x]) for x, count in units.items()]
        rows += [(f"Cash {code}", code, float(amount), None) for code, amount in cash.items()]
        held = pd.DataFrame(rows, columns=["asset", "currency", "quantity", "price"])
        flow = flows.get(at, 0)
        found = portopt.allocate(
            data, book=tmp_path / "b.db", as_of=day, holdings=held, flow=flow or None, **OPTIONS
        )
        left = cash["EUR"] + cash["CHF"] / rate["CHF"] + flow
        value = left + sum(units[x] * price[x] for x in units)
        assert found.value == pytest.approx(float(value), abs=0.005)
        for order in found.blotter.itertuples():
            assert (order.local_price, order.currency) == (
                close.at[day, order.asset],
                codes[order.asset],
            )
            count = int(order.units) * (1 if order.side == "buy" else -1)
            units[order.asset] += count
            left -= count * price[order.asset] + abs(count) * price[order.asset] / 1000
        assert found.cash_left == pytest.approx(float(left), abs=0.005)
        assert min(left, *units.values()) >= 0
        assert {x["outcome"] for x in found.reconciliation} == {"agrees"}
        cash["CHF"] = round(left / 2 * rate["CHF"], 2)
        cash["EUR"] = left - cash["CHF"] / rate["CHF"]
    assert dividends > 0
    assert not found.history.daily["fund_unexplained"].any()
