"""The real panels on which out-of-sample results are measured."""

import pandas as pd
from _common import reference_data

import portopt

WINDOW = 1000


def _read(name: str) -> pd.DataFrame:
    return portopt.read_market(reference_data() / "markets" / name).returns


def main_panels() -> dict[str, pd.DataFrame]:
    return {
        "Treasury funds": _read("treasury_etfs.csv").drop(columns="SHV"),
        "multi-asset funds": _read("multi_asset_etfs.csv"),
        "15 Dow stocks": _read("dow30_log_returns.csv.gz").iloc[:, :15],
    }


def awkward_panels() -> dict[str, pd.DataFrame]:
    return {
        "19 stocks, late listings": _read("us19_late_listings.csv.gz"),
        "Euro Stoxx, bad ticks": _read("eurostoxx50_dirty.csv.gz"),
        "Treasury funds with SHV": _read("treasury_etfs.csv"),
    }


def unseen_panels() -> dict[str, pd.DataFrame]:
    """Return panels that played no part in choosing the calibration's constants."""
    industries = portopt.read_market(reference_data() / "exports/french_5_industry_daily.csv.gz")
    stocks = _read("sp500_471.csv.gz")
    return {
        "5 US industries, 1978-2003": industries.returns.loc["1978":"2003"],
        "two indices and oil": portopt.read_market(portopt.demo_data()[0]).returns,
        "20 S&P stocks": stocks.iloc[:, 3::24],
        "30 other S&P stocks": stocks.iloc[:, 6::16],
    }


def walk(returns: pd.DataFrame, **options: object) -> portopt.Backtest:
    """Walk forward on a rolling window, from the first day on which it is full.

    A short panel starts after a year instead, while the window is still growing.
    """
    start = returns.index[WINDOW if len(returns) > 2 * WINDOW else 250]
    return portopt.run_backtest(returns, window=WINDOW, start=start, input="returns", **options)
