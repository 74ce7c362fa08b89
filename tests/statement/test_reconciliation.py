"""Statements that are, or only seem to be, in other money or other units than the data."""

import numpy as np
import pandas as pd
import pytest

import portopt
from portopt import InputError
from portopt.data import read_holdings, read_market
from portopt.statement._valuation import value_holdings

LAST = pd.Series({"A": 100.0, "B": 50.0, "C": 20.0})
PRICES = (1 + portopt.simulate_market(3, 120, seed=4)).cumprod().set_axis(LAST.index, axis=1)
PRICES = (PRICES / PRICES.iloc[-1] * LAST).round(4)
DAY = f"{PRICES.index[-1]:%Y-%m-%d}"
RUN = {"calibrate": False, "model": "equal-normal", "min_history": 20}
ORDERS = RUN | {"objective": "min-var", "mandate": {"max_weight": 0.4}}
# 600,000, 300,000 and 100,000
CLEAN = "asset,quantity\nA,6000\nB,6000\nC,5000"


def rates(**pairs):
    return pd.DataFrame(pairs, PRICES.index)


def quoted(**factors):
    return PRICES * pd.Series(factors).reindex(LAST.index, fill_value=1.0)


@pytest.fixture
def held(tmp_path):
    def write(text):
        (tmp_path / "held.csv").write_text(text + "\n")
        return tmp_path / "held.csv"

    return write


@pytest.fixture
def allocate(held):
    return lambda text, prices=PRICES, **more: portopt.allocate(
        prices, holdings=held(text), **ORDERS | more
    )


@pytest.fixture
def risk(held):
    return lambda text, prices=PRICES, **more: portopt.measure_risk(
        prices, holdings=held(text), **RUN | more
    )


def units(allocation):
    return allocation.orders["trade_units"].iloc[:-1].tolist()


def said(result):
    return " ".join(x for x in result.context.warnings if "stale" not in x)


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ("asset,currency,quantity\nA,GBp,6000\nB,GBP,6000\nC,GBP,5000", False),
        ("asset,quantity,value\nA,6000,600000\nB,6000,300000\nC,5000,100000", True),
        ("asset,currency,quantity,price\nA,GBP,6000,100\nB,GBP,6000,50\nC,GBP,5000,20", True),
    ],
)
def test_a_statement_shows_that_a_price_is_in_pence(allocate, text, warned):
    found = allocate(text, quoted(A=100))
    assert units(found) == units(allocate(CLEAN))
    assert found.value == pytest.approx(1e6)
    assert ("hundredth" in said(found)) == warned


def test_beside_pence_an_asset_that_nothing_speaks_of_is_questioned(allocate):
    text = "asset,currency,quantity\nA,GBp,6000\nB,GBP,8000"
    with pytest.raises(InputError, match="how C is quoted"):
        allocate(text, quoted(A=100, C=100))
    assert allocate(text, quoted(A=100, C=100), securities={"C": "GBp"}).value == 1e6


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        (
            "asset,currency,quantity,price,market value (USD)\n"
            "A,USD,6000,100,600000\nB,USD,6000,50,300000\nC,{code},5000,{price},100000",
            rate,
        )
        for rate in (1 / 1.18, 0.99)
    ]
    + [
        (
            "CurrencyPrimary,FXRateToBase,Symbol,Quantity,MarkPrice,PositionValue,PercentOfNAV\n"
            "USD,1,A,6000,100,600000,60\nUSD,1,B,6000,50,300000,30\n"
            "{code},0.0066667,C,5000,3000,15000000,10",
            150,
        )
    ],
)
def test_a_foreign_holding_is_weighed_as_stated_but_traded_only_with_rates(
    allocate, risk, text, rate
):
    text, prices = text.format(code="CHF", price=20 * rate), quoted(C=rate)
    with pytest.raises(InputError, match=r"line 4: C is in CHF.*--fx"):
        allocate(text, prices)
    measured = risk(text, prices)
    assert measured.weights["C"] == pytest.approx(0.1, abs=1e-5)
    assert "not converted" in said(measured)
    found = allocate(text, prices, base_currency="USD", fx=rates(USDCHF=rate))
    assert (units(found), said(found)) == (units(allocate(CLEAN)), "")


@pytest.mark.parametrize(
    "text",
    [
        "asset,currency,quantity,price,value\nA,USD,6000,100,600000\nB,USD,6000,50,300000\n"
        "C,JPY,5000,3000,100000",
        "asset,currency,quantity,value (USD)\nA,USD,6000,600000\nB,USD,6000,300000\n"
        "C,JPY,5000,100000",
        "asset,currency,quantity,value\nA,USD,6000,600000\nB,USD,6000,300000\nC,JPY,5000,100000\n"
        "Total,,,1000000",
        "asset,quantity,price\nA,6000,41\nB,6000,88\nC,5000,9",
        "asset,quantity,value,weight\nA,6000,600000,0.3\nB,6000,300000,0.3\nC,5000,100000,0.4",
    ],
)
def test_prices_converted_by_hand_costs_and_targets_are_no_breaks(allocate, text):
    assert units(allocate(text)) == units(allocate(CLEAN))


def test_foreign_cash_and_values_need_rates(allocate, risk):
    cash = "Symbol,Market Value\nA,100000\nB,100000\nC,100000\nUSD,5000\nJPY,3000000"
    marked = "Symbol,Market Value,Currency\nA,100000,USD\nB,100000,USD\nC,15000000,JPY"
    with pytest.raises(InputError, match="line 6: 'JPY' is in JPY"):
        allocate(cash)
    with pytest.raises(InputError, match="JPYUSD"):
        allocate(cash, base_currency="USD")
    with pytest.raises(InputError, match="line 4: 'C' is in JPY"):
        risk(marked)
    money = {"base_currency": "USD", "fx": rates(USDJPY=150.0)}
    assert allocate(cash, **money).value == pytest.approx(325_000)
    measured = risk(marked, **money)
    assert measured.weights["C"] == pytest.approx(1 / 3)
    assert "values of C are taken" in said(measured)
    rated = "asset,value,currency,fx rate\nA,100000,USD,1\nC,15000000,JPY,110"
    assert "exchange rate of 110" in said(risk(rated, **money))


def test_a_value_of_unknown_currency_waits_for_the_units(allocate):
    text = "Kortnamn;{};Marknadsvärde;Valuta\nA;60;60000,00;USD\nB;60;3000,00;SEK\nC;50;1000,00;SEK"
    money = {"base_currency": "SEK", "fx": rates(USDSEK=10.0)}
    for header, options in (("Volym", {}), ("Innehav", {}), ("Innehav", money)):
        with pytest.raises(InputError, match="line 2"):
            allocate(text.format(header), **options)
    for header, columns in (("Volym", None), ("Innehav", "quantity=Innehav")):
        found = allocate(text.format(header), columns=columns, **money)
        assert found.value == pytest.approx(64_000)
        assert -60 <= units(found)[0] <= -35


def long_form(header, factors):
    close, other = PRICES.stack(), (PRICES * factors).stack()
    table = pd.DataFrame({"Close": close, header: other}).rename_axis(["Date", "Ticker"])
    return table.reset_index()


@pytest.mark.parametrize(
    ("header", "factors"), [("Total Return Index", [1.7, 3, 9]), ("Adj Close", [0.95, 1, 0.9])]
)
def test_units_come_from_the_close_or_else_from_the_statement(allocate, header, factors):
    data, right = long_form(header, factors), units(allocate(CLEAN))
    assert units(allocate(CLEAN, data)) == right
    priced = "asset,quantity,price\nA,6000,100\nB,6000,50\nC,5000,20"
    assert units(allocate(priced, data.drop(columns="Close"))) == right


@pytest.mark.parametrize(
    "text",
    [
        "asset,quantity,price\nA,6000,100\nB,{units},{price}\nC,5000,20",
        "asset,quantity,price,value\nA,6000,100,600000\nB,{units},{price},300000\nC,5000,20,100000",
    ],
)
@pytest.mark.parametrize("ratio", [10, 1.25, 0.5])
def test_units_from_before_a_split_are_never_traded_as_they_stand(allocate, risk, text, ratio):
    text = text.format(units=6000 / ratio, price=50 * ratio)
    named = f"line 3: a unit of B is worth {ratio} times"
    if "value" in text and ratio != 1.25:  # which could as well be an exchange rate
        found = allocate(text)
        assert (units(found), named in said(found)) == (units(allocate(CLEAN)), True)
    else:
        with pytest.raises(InputError, match=f"{named}.*split"):
            allocate(text)
    assert risk(text).value == pytest.approx(1e6)


def test_cash_above_the_table_counts_and_its_total_is_checked(allocate):
    text = (
        'Total cash:,"500.00"\nTotal value:,"{}"\n\nCode,Units held,Price (pence),Value (£)\n'
        "A,60,10000,6000\nB,60,5000,3000\nC,50,2000,1000"
    )
    found = allocate(text.format("10,500.00"))
    assert (found.value, said(found)) == (10_500, "")
    assert "states 12,500.00" in said(allocate(text.format("12,500.00")))


def test_weights_give_away_a_value_in_another_currency(allocate):
    text = "asset,value,weight\nA,600000,0.6\nB,300000,0.3\nC,15000000,0.1"
    with pytest.raises(InputError, match=r"line 4: C has a stated weight of 10.0%"):
        allocate(text)


def test_cash_beside_values_that_are_all_in_another_currency_is_not_spent(allocate):
    text = "asset,quantity,value\nA,6000,660000\nB,6000,330000\nC,5000,110000"
    assert units(allocate(text)) == units(allocate(CLEAN))
    with pytest.raises(InputError, match=r"1.1 times"):
        allocate(text + "\ncash,,5000")


def test_a_payable_is_a_redemption_that_is_taken_once(allocate):
    text = CLEAN + "\nRedemptions payable,200000"
    assert units(allocate(text)) == units(allocate(CLEAN, flow=-200_000))
    with pytest.raises(InputError, match=r"line 5.*twice"):
        allocate(text, flow=-200_000)


def random_fund(seed):
    """Return prices in dollars, units, and cash."""
    random = np.random.default_rng(seed)
    count = int(random.integers(3, 8))
    moves = portopt.simulate_market(count, 90, seed=seed) * random.uniform(0.5, 3)
    prices = random.uniform(10, 300, count) * (1 + moves).cumprod()
    counts = 60 * random.integers(50, 500, count)
    return random, prices, pd.Series(counts, prices.columns, float), random.uniform(0, 1e5)


def statement(counts, prices, worth, cash, **columns):
    table = pd.DataFrame({"quantity": counts, "price": prices, "value": worth, **columns})
    table.loc["cash", "value"] = cash
    return table.rename_axis("asset").reset_index()


def in_money(data, holdings, **options):
    """With fractions of a unit, so that a split changes no order's value."""
    options = RUN | {"objective": "min-var", "mandate": {"lot": 0, "max_weight": 0.5}} | options
    return portopt.allocate(data, holdings=holdings, **options).orders["order_value"].iloc[:-1]


@pytest.mark.parametrize("seed", range(4))
def test_a_restated_fund_gets_the_same_orders_or_none(seed):
    random, prices, counts, cash = random_fund(seed)
    day = -1 - int(random.integers(0, 22)) * (seed % 2)
    then, worth = prices.iloc[day], counts * prices.iloc[day]
    right = in_money(prices, statement(counts, then, worth, cash))

    def same(data, holdings, **options):
        np.testing.assert_allclose(in_money(data, holdings, **options), right, atol=0.5)

    codes = pd.Series(
        ["GBp", "USD", *random.choice(["EUR", "JPY", "USD"], len(counts) - 2)], counts.index
    )
    walks = np.exp(random.normal(0, 0.005, (len(prices), 3)).cumsum(axis=0))
    fx = pd.DataFrame(walks * [0.8, 0.9, 140], prices.index, ["USDGBP", "USDEUR", "USDJPY"])
    each = {"GBp": 100 * fx["USDGBP"], "EUR": fx["USDEUR"], "JPY": fx["USDJPY"], "USD": 1.0}
    local = pd.DataFrame({name: prices[name] * each[codes[name]] for name in prices})
    money = {"base_currency": "USD", "fx": fx}
    for value in (worth, counts * local.iloc[day] / np.where(codes == "GBp", 100, 1)):
        abroad = statement(counts, local.iloc[day], value, cash, currency=codes)
        same(local, abroad, **money)
        same(local, abroad.drop(columns="currency"), securities=dict(codes), **money)
        with pytest.raises(InputError, match="--fx"):
            in_money(local, abroad)
    with pytest.raises(InputError, match=r"SIM1 is worth .* currency"):
        in_money(local, statement(counts, local.iloc[day], worth, cash))

    split = pd.Series(1.0, counts.index).mask(
        counts.index == "SIM2", random.choice([1.5, 2, 10, 0.2])
    )
    same(prices / split, statement(counts * split, then / split, worth, cash))
    with pytest.raises(InputError, match=r"SIM2 is worth .* split"):
        in_money(prices / split, statement(counts, then, np.nan, cash).drop(columns="value")[:-1])

    both = {
        "Close": prices.stack(),
        "Adj Close": (prices * random.uniform(0.7, 1, len(counts))).stack(),
    }
    both = pd.DataFrame(both).rename_axis(["Date", "Ticker"]).reset_index()
    same(both, statement(counts, then, worth, cash))


@pytest.mark.parametrize("seed", range(2))
def test_clean_statements_are_never_refused(seed):
    random, prices, counts, cash = random_fund(100 + seed)
    market = read_market(prices.round(2))
    for age in range(0, 24, 3):
        # At a close, and during the day that follows it.
        for noise in (0, 1):
            moves = noise * random.standard_normal(len(counts)) * prices.pct_change().std()
            then = (prices.iloc[-1 - age] * (1 + moves)).round(2)
            holdings = read_holdings(statement(counts, then, counts * then, cash))
            found = value_holdings(holdings, market)
            assert found.account.value == pytest.approx(counts @ market.prices.iloc[-1] + cash)
            assert {x.outcome for x in found.checks} <= {"agrees", noise and "doubt"}


def test_the_risk_of_foreign_cash_is_that_of_its_rate(risk):
    yen = 150 * (1 + portopt.simulate_market(1, 120, seed=9).iloc[:, 0].to_numpy()).cumprod()
    text = f"asset,value\nA,1000\nJPY,{3000 * yen[-1]}"
    found = risk(text, base_currency="USD", fx=rates(USDJPY=yen))
    by_hand = risk("asset,value\nA,1000\nB,3000", PRICES.assign(B=1 / yen))
    assert found.var == pytest.approx(by_hand.var)
    assert found.currencies["weight"].to_dict() == pytest.approx({"JPY": 0.75, "USD": 0.25})


def test_units_without_a_traded_price_are_named(allocate):
    index, adjusted = (
        long_form(x, 1).drop(columns="Close") for x in ("Total Return Index", "Adj Close")
    )
    assert "A, B, C rest on an index" in said(allocate(CLEAN, index))
    assert any("may not be tradable" in x for x in allocate(CLEAN, adjusted).notes)


def test_a_halted_holding_that_is_marked_down_stops_no_other_order(allocate):
    halted = PRICES.assign(C=PRICES["C"][:-3])
    found = allocate(
        "asset,quantity,value\nA,6000,600000\nB,6000,300000\nC,5000,7000", halted, mandate={}
    )
    assert (found.value, units(found)[2]) == (pytest.approx(907_000), 0)


def test_a_mistyped_quantity_is_not_taken_for_a_split(allocate):
    text = "asset,quantity,price,value\nA,6000,100,600000\nB,600,50,300000\nC,5000,20,100000"
    with pytest.raises(InputError, match=r"B is worth 10 times.*check its units"):
        allocate(text)


def test_pounds_for_pence_in_the_securities_are_named(allocate):
    text = (
        "asset,quantity,price,currency,value (GBP)\nA,6000,10000,GBX,600000\nB,6000,50,GBP,300000"
    )
    with pytest.raises(InputError, match=r"row is in GB[pX].*taken to be in GBP.*--securities"):
        allocate(text, quoted(A=100), securities=dict.fromkeys("ABC", "GBP"))


def test_an_unread_column_beside_values_draws_a_warning_until_it_is_named(allocate):
    text = "asset,Position,Value (local),Value (EUR)\nA,6000,1,600000\nB,8000,1,400000"
    found = allocate(text)
    assert found.value == 1e6
    assert "'Position', name that column, as in --columns quantity=" in said(found)
    assert said(allocate(text, columns="quantity=Position")) == ""
    assert said(allocate("asset,Beta,value\nA,1.2,600000\nB,0.8,400000")) == ""
