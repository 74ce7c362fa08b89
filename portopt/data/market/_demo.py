"""Real daily series that come with the ``arch`` package, so the demo needs no download."""

import pandas as pd


def demo_data() -> tuple[pd.DataFrame, pd.Series]:
    """Return prices of two stock indices and oil from 1999 to 2018, and a risk-free rate.

    Returns
    -------
    prices : pandas.DataFrame
        ``S&P 500``, ``NASDAQ`` and ``WTI oil`` on the stock exchange's days. Oil is NaN on the
        few of them when it has no price.
    risk_free : pandas.Series
        The Fama-French one-month Treasury bill rate as a fraction a year, dated at the end of
        the month in which it was earned, when it is certainly known.
    """
    from arch.data import frenchdata, nasdaq, sp500, wti

    prices = pd.DataFrame(
        {"S&P 500": sp500.load()["Adj Close"], "NASDAQ": nasdaq.load()["Adj Close"]}
    )
    prices["WTI oil"] = wti.load()["DCOILWTICO"]
    monthly = frenchdata.load()["RF"]
    # The months run without a break from July 1926; arch does not parse their YYYYMM labels.
    months = pd.date_range("1926-07-31", periods=len(monthly), freq="ME", name="date")
    rate = pd.Series(monthly.to_numpy() * 12 / 100, index=months, name="risk-free rate")
    rate = rate[rate.index >= prices.index[0] - pd.DateOffset(months=1)]
    rate.attrs["unit"] = "fraction"
    return prices.rename_axis(index="date"), rate
