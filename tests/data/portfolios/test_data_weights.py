import pandas as pd
import pytest

from portopt._errors import InputError
from portopt.data import read_holdings, read_portfolio


@pytest.mark.parametrize(
    "text",
    [
        "asset,weight\nA,0.6\nNA,0.4\n",
        "A,0.6\nNA,0.4\n",
        "Ticker;Gewicht\nA;60,0 %\nNA;40,0 %\n",
        "Weight (%),Name,Symbol\n60,Alpha,A\n40,National,NA\n100,,Total\n",
        "Account,12345\n\nasset,weight,maturity\nA,0.6,2030-01-01\nNA,0.4,\n\nSource: desk\n",
        "A,NA\n0.6,0.4\n",
    ],
)
def test_one_portfolio(write, text):
    assert read_portfolio(write(text)).amounts.to_dict() == {"A": 0.6, "NA": 0.4}


@pytest.mark.parametrize("names", [["A", "Total"], ["7203", "6758"], ["NESN 3 25", "T 4 30"]])
def test_unusual_names(names):
    weights = dict.fromkeys(names, 0.5)
    assert read_portfolio(weights).amounts.to_dict() == weights


def test_rounding_is_scaled_and_noted():
    weights = read_portfolio(dict.fromkeys("ABC", 0.333))
    assert weights.amounts.tolist() == pytest.approx([1 / 3] * 3)
    assert "scaled to 1" in weights.notes[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,1.2\nB,-0.2", "line 3.*negative"),
        ("A,0.5\nA,0.5", "listed twice"),
        ("A,0.5\nB,0.4", "sum to 0.9"),
        ("A,0.5\nB,0.49", "sum to 0.99"),
        ("A,1\nB,", "'B' has no amount"),
        ("A,50%\nB,0.5", "no percent sign"),
        ("A,half\nB,0.5", "'half' is not a number"),
    ],
)
def test_bad_weights(write, rows, message):
    with pytest.raises(InputError, match=message):
        read_portfolio(write("asset,weight\n" + rows))


@pytest.mark.parametrize(
    "text",
    [
        "date,A,B\n2024-01-15,0.6,0.4\n2024-01-16,1,\n",
        "date,asset,weight\n2024-01-15,A,60\n2024-01-15,B,40\n2024-01-16,A,100\n",
        "date,model,confidence,A,B\n2024-01-15,evt,0.99,0.6,0.4\n2024-01-16,evt,0.99,1.0,0.0\n",
    ],
)
def test_dated_weights(write, text):
    weights = read_portfolio(write(text))
    assert weights.to_dict("list") == {"A": [0.6, 1], "B": [0.4, 0]}
    assert weights.index[-1] == pd.Timestamp("2024-01-16")


def test_several_runs_are_refused(write):
    with pytest.raises(InputError, match="2 runs"):
        read_portfolio(write("date,model,confidence,A\n2024-01-15,a,0.99,1\n2024-01-15,a,0.95,1\n"))


@pytest.mark.parametrize(
    ("text", "kind", "amounts"),
    [
        ("asset,weight\nA,0.5\nB,0.3", "weights", [0.5, 0.3]),
        ("asset,weight\nA,50%\nB,30%", "weights", [0.5, 0.3]),
        ("asset,weight\nA,70\nB,30", "weights", [0.7, 0.3]),
        ("Symbol,Shares\nA,70\nB,30", "quantities", [70, 30]),
        (
            'Symbol,Qty,Market Value\nA,1,"$1,500.00"\nB,2,$20\nTotal,,"$1,520"',
            "values",
            [1500, 20],
        ),
    ],
)
def test_holdings(write, text, kind, amounts):
    holdings = read_holdings(write(text))
    assert (holdings.kind, holdings.amounts.tolist()) == (kind, amounts)


def test_holdings_without_a_header_must_be_weights():
    assert read_holdings({"A": 0.5}).kind == "weights"
    assert read_holdings(pd.Series({"A": 70}, name="value")).kind == "values"
    with pytest.raises(InputError, match="'weight', 'value' or 'quantity'"):
        read_holdings({"A": 70, "B": 30})
    with pytest.raises(InputError, match="more than 1"):
        read_holdings(pd.Series({"A": 50, "B": 30}, name="weight"))
