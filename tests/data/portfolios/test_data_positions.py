"""Positions files in brokers' and funds' layouts give the same holdings, or a clear refusal."""

import numpy as np
import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import (
    MarketData,
    assets_in,
    read_benchmark,
    read_expected_returns,
    read_holdings,
    read_portfolio,
)

PRICES = pd.Series({"AAA": 80.0, "BBB": 25.0, "NA": 10.0})
WORTH = {"AAA": 4000, "BBB": 2500, "NA": 3000}
ASSETS = tuple(PRICES.index)
PLAIN = "Symbol,Name,Shares,Value\nAAA,Alpha,50,4000\nBBB,Beta,100,2500\nNA,National,300,3000\n"
SMALL_PRINT = "\n".join(f"Section {n} of the terms, as of 2024, applies." for n in range(40))

# Each holds WORTH and 500 in cash.
FILES = {
    "title, cash and total": """
        "Positions as of 04:00 PM, 2024/03/01"

        "Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Cost",
        "AAA","ALPHA","50","$80.00","$4,000.00","$3,000.00",
        "BBB","BETA","100","$25.00","$2,500.00","$2,000.00",
        "NA","NATIONAL","300","$10.00","$3,000.00","$900.00",
        "Cash & Cash Investments","--","--","--","$500.00","--",
        "Account Total","--","--","--","$10,000.00","$5,900.00",""",
    "amount counts units": """
        Product;Symbol/ISIN;Amount;Closing;Local value;;Value in EUR
        CASH & CASH FUND & OTHER CASH (EUR);;;;EUR;500,00;500,00
        AAA;XX01;50;80,00;EUR;4000,00;4000,00
        BBB;XX02;100;25,00;EUR;2500,00;2500,00
        NA;XX03;300;10,00;EUR;3000,00;3000,00""",
    "amount is what was paid": """
        Symbol,Amount,Market Value
        AAA,3100,4000
        BBB,2700,2500
        NA,1000,3000
        Barmittel,500,500""",
    "nameless currency among quantities": """
        Name,Ticker,Weight,Shares Held,Currency
        Alpha,AAA,40,50,USD
        US DOLLAR,-,5,500,USD
        Beta,BBB,25,100,USD
        National,NA,30,300,USD""",
    "money funds and a debt": """
        Symbol,Description,Quantity,Last Price,Current Value,Type
        ABCXX**,HELD IN MONEY MARKET,,,$400.00,Cash
        AAA,ALPHA,50,$80.00,$4000.00,Cash
        BBB,BETA,100,$25.00,$2500.00,Cash
        NA,NATIONAL,300,$10.00,$3000.00,Cash
        LQ1,Euro Liquidity Fund,3,$100.00,$300.00,Cash
        Pending Activity,,,,-$200.00,""",
    "cash by its class": """
        Ticker,Name,Asset Class,Market Value,Weight (%),Shares
        AAA,Alpha,Equity,4000,40,50
        BBB,Beta,Equity,2500,25,100
        NA,National,Equity,3000,30,300
        XTR,TRSY SL AGENCY,Cash and/or Derivatives,500,5,500""",
    "accounts in a column, then transactions": """
        Account Number,Investment Name,Symbol,Shares,Share Price,Total Value
        1,Alpha,AAA,20,80,1600
        1,Beta,BBB,100,25,2500
        1,Settlement,ABCXX,500,1,500

        2,Alpha,AAA,30,80,2400
        2,National,NA,300,10,3000

        Account Number,Trade Date,Type,Symbol,Shares,Price,Net Amount,Fees
        1,2024-02-01,Buy,AAA,20,70,1400,0""",
    "accounts in sections": """
        Individual ...123
        Symbol,Quantity,Market Value
        AAA,25,2000
        BBB,100,2500
        Cash,,100
        Account Total,,4600

        Pension ...456
        Symbol,Quantity,Market Value
        AAA,25,2000
        NA,300,3000
        Cash,,400
        Account Total,,5400
        Grand total,,10000""",
    "total on top and subtotals": """
        Asset,Units,Value
        Total,,10000
        Equities,,
        AAA,50,4000
        BBB,100,2500
        NA,300,3000
        Total equities,450,9500
        USD cash,,500""",
    "lots with dates": """
        Symbol,Acquired,Quantity
        AAA,2021-03-01,20
        AAA,2022-06-01,30
        BBB,2022-06-01,100
        NA,2023-01-05,300
        (cash),,500""",
    "the data's names in a later column": """
        date,fund,Code,Local name,shares,market value ($)
        03/21/2024,FND,X1,AAA,50,4000
        03/21/2024,FND,X2,BBB,100,2500
        03/21/2024,FND,X3,NA,300,3000
        03/21/2024,FND,,Cash,500,500""",
    "groups above the header, and a debit": ",,Values,Values\n"
    + PLAIN
    + "Cash,,,600\nMargin cash,,,100-",
    "cash and a total known by their lack of units": PLAIN + "XCASH**,,,500\nDepotwert,,,10000",
    "a deposit, accruals and net assets": PLAIN
    + "DEP1,Insured deposit account,480,480\nAccrued dividends,,,20\nNet assets,,450,10000",
    "total cash is the only cash": PLAIN + "Total cash,,,500\n,,Totals,10000",
    "cash above the table": 'Stock value:,"9,500.00"\nCash available:,300\nTotal cash:,500\n'
    "Cash and securities:,10000\nUSD,1.08\n\n" + PLAIN,
    "cash above, beside its currency": "Cash,USD,500\n\n" + PLAIN,
    "the number of a cash account": "Cash account:,12345678\nCash balance:,500\n" + PLAIN,
    "cash in a title": "Cash balance: $500.00\n" + PLAIN,
    "cash above and in the table": "Cash,500\n\n" + PLAIN + "Cash,,,500",
    "lots under each holding": """
        Symbol,Quantity,Value $
        AAA,50,4000
          03/02/2025,20,1600
          06/05/2025,30,2400
        BBB,100,2500
          04/07/2025,100,2500
        NA,300,3000
          04/07/2025,300,3000
        CASH,,500
        TOTAL,,10000""",
    "sections that each row names": """
        Net Asset Value,Header,Asset Class,Prior Total,Current Total,Change
        Net Asset Value,Data,Cash ,300,480,180
        Net Asset Value,Data,Interest Accruals,15,20,5
        Change in NAV,Header,Field Name,Field Value
        Change in NAV,Data,Change in Interest Accruals,5
        Trades,Header,Symbol,Date/Time,Quantity
        Trades,Data,AAA,"2026-12-18, 10:00:00",20
        Open Positions,Header,Symbol,Quantity,Value
        Open Positions,Data,AAA,50,4000
        Open Positions,Data,BBB,100,2500
        Open Positions,Data,NA,300,3000
        Open Positions,Total,,,9500
        Forex Balances,Header,Description,Quantity,Value in USD,Code
        Forex Balances,Data,USD,480,480,""",
    "a deposit without a ticker": PLAIN + ",TRSY OBLIG INST 1,500,500",
    "a short footer under dates": "date,ticker,shares\n"
    + "".join(f"12/18/2026,{x}\n" for x in ("AAA,50", "BBB,100", "NA,300", "Cash,500"))
    + "Unaudited.",
    "payables written without a sign": PLAIN
    + "Cash,,,900\nRedemptions payable,,,450\nAccrued management fees,,,-50\n"
    "Dividends receivable,,,100\nNet assets,,,10000",
    "cash as a quantity": PLAIN + "CASH,,500,",
    "quoted small print": f'{PLAIN},Cash,,500\n \n"{SMALL_PRINT}"\n',
    "bare small print": f"{PLAIN},Cash,,500\n\nNotes\n{SMALL_PRINT}\n",
    "semicolons over small print": f"{PLAIN},Cash,,500\n".replace(",", ";") + SMALL_PRINT,
}


def worth(holdings):
    scale = {"values": 1, "quantities": PRICES, "weights": 10_000}[holdings.kind]
    cash = holdings.cash * (10_000 if holdings.kind == "weights" else 1)
    return {**(holdings.amounts * scale).to_dict(), "cash": cash}


@pytest.mark.parametrize("reader", [read_holdings, read_portfolio, read_benchmark])
@pytest.mark.parametrize("layout", FILES)
def test_every_reader_finds_the_same_positions(write, layout, reader):
    found = reader(write(FILES[layout]), assets=ASSETS)
    assert worth(found) == pytest.approx({**WORTH, "cash": 500})
    assert "as cash" in " ".join(found.notes)
    if found.units is not None:
        assert (found.units * PRICES).to_dict() == WORTH


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "Total,,,12000", "'Total' is no asset.*add up to 9,500"),
        ("Cash,500\nFree cash,400\n" + PLAIN, "both state the cash"),
        (PLAIN + ",,,70", "line 5.*names no asset"),
        (PLAIN + "-,Index future,1,70", "names no asset for 'Index future'"),
        (PLAIN.replace("Beta,100,2500", ",,"), "'BBB' has no amount"),
        (PLAIN + "AAA,Alpha,50,4000", "listed twice"),
        (PLAIN + "AAA,Another Alpha,10,120", "worth 12 a unit on one row and 80"),
        (PLAIN + "CCC,Gamma,-5,-100", "long-only"),
        (PLAIN + "\nBond,Nominal,Value\nT 4 30,1000,990", "other columns starts at line 6"),
        (PLAIN.replace("Alpha", '"Alpha') + PLAIN, "unclosed quote"),
        ("Symbol,Amount,Price\nAAA,50,80\nBBB,100,25", "units or money"),
        ("asset,quantity\nAAA,5\nEuro Money Market Fund,3", "money fund without a price"),
        ("asset,weight\nAAA,0.6\nBBB,0.4\ncash,-0.05", "negative cash"),
        ("asset,weight\nAAA,0.6\nBBB,0.4\ncash,0.2", "more than 1"),
        ("asset,value\nAAA,0\ncash,0", "all zero"),
    ],
)
def test_doubtful_positions_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_holdings(write(text), assets=ASSETS)


@pytest.mark.parametrize(
    "row",
    [
        "COWZ,US Cash Cows 100,10,500",
        "CCV,Cash Converters,500,500",
        "CASH,Pathward Financial,10,500",
        "CMS,Cash Management Systems Ltd,10,500",
        "SWP,Sweep Robotics Inc,10,500",
        "ART,Auto Receivables,10,500",
        "DG,Dollar General,10,500",
        "BND,Total Bond Market,100,9500",
    ],
)
def test_securities_that_sound_like_cash_or_totals_stay(write, row):
    found = read_holdings(write(PLAIN + row), assets=ASSETS)
    assert (found.amounts.index[-1], found.cash) == (row.split(",")[0], 0)


@pytest.mark.parametrize("name", ["CASH", "USD", "cash", "ABCXX"])
def test_the_market_data_decide_between_a_ticker_and_cash(name):
    values = pd.Series({"AAA": 700, name: 300}, name="value")
    assert read_holdings(values, assets=["AAA"]).cash == 300
    listed = read_holdings(values, assets=["AAA", name])
    assert (listed.amounts[name], listed.cash) == (300, 0)


@pytest.mark.parametrize(
    ("weights", "cash"),
    [
        ({"AAA": 0.7, "BBB": 0.5, "cash": -0.2}, -0.2),
        ({"AAA": 0.5, "cash": 0.2}, 0.5),
        ({"AAA": 0.5}, 0.5),
        ({"cash": 1}, 1),
    ],
)
def test_weights_and_cash_sum_to_one(weights, cash):
    found = read_holdings(weights, assets=ASSETS)
    assert found.cash == pytest.approx(cash)
    assert found.amounts.to_dict() == {k: w for k, w in weights.items() if k != "cash"}


def test_a_redemption_is_negative_cash(write):
    found = read_holdings(write("asset,quantity\nAAA,50\ncash,-1500"), assets=ASSETS)
    assert (found.kind, found.amounts.to_dict(), found.cash) == ("quantities", {"AAA": 50}, -1500)


def test_published_weights_that_leave_out_accruals_are_scaled(write):
    found = read_portfolio(write("Ticker,Weight\nAAA,49.945001\nBBB,29.967\nNA,19.978"))
    assert found.amounts.tolist() == pytest.approx([0.5, 0.3, 0.2])
    assert "sum to 0.9989" in found.notes[-1]


def test_weights_of_each_account_give_way_to_values(write):
    found = read_portfolio(write("Account,Symbol,Weight,Value\nx,AAA,100%,30\ny,BBB,100%,90"))
    assert (found.kind, found.amounts.tolist()) == ("values", [30, 90])


def test_shuffled_lots_add_up_as_a_ledger_does():
    rng = np.random.default_rng(0)
    for _ in range(10):
        lots = pd.DataFrame({"symbol": rng.choice([*ASSETS, "Cash"], 12), "lot": range(12)})
        lots["quantity"] = rng.integers(1, 99, 12)
        ledger = lots.groupby("symbol")["quantity"].sum().to_dict()
        found = read_holdings(lots, assets=ASSETS)
        assert found.cash == ledger.pop("Cash", 0)
        assert found.amounts.to_dict() == ledger


def test_forecasts_keep_their_signs_and_their_cash_row():
    forecasts = {"AAA": -0.01, "cash": 0.02}
    assert read_expected_returns(pd.Series(forecasts)).to_dict() == forecasts


def test_a_benchmark_may_be_one_series(write, walk):
    expected = walk["A"].pct_change().to_numpy()[1:]
    long = walk["A"].rename("Value").reset_index().assign(Ticker="IDX")
    series = (walk["A"], walk["A"].to_numpy(), walk["A"].reset_index(drop=True))
    for source in (*series, write(walk["A"].to_csv(), "a.csv"), write(long.to_csv(index=False))):
        found = read_benchmark(source, assets=ASSETS)
        assert isinstance(found, MarketData)
        np.testing.assert_allclose(found.returns.iloc[:, 0], expected)
    assert read_benchmark({"AAA": 0.6, "BBB": 0.4}).amounts.tolist() == [0.6, 0.4]
    with pytest.raises(InputError, match="one series, but this one holds 3"):
        read_benchmark(walk)
    with pytest.raises(InputError, match="several dates"):
        read_benchmark(write("date,asset,weight\n2024-01-15,A,1\n2024-01-16,A,1\n"))


def test_the_data_are_opened_only_if_a_name_is_in_doubt(write, tmp_path):
    assert read_holdings({"AAA": 1}, assets=assets_in(tmp_path / "absent.csv")).cash == 0
    path = write("Date,AAA,CASH\n2024-01-15,1,broken\n2024-01-16,2,3\n")
    assert list(assets_in(path)) == ["AAA", "CASH"]
