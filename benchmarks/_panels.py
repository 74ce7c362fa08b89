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


def walk(returns: pd.DataFrame, **options: object) -> portopt.Backtest:
    """Walk forward on a rolling window, from the first day on which it is full."""
    start = returns.index[WINDOW]
    return portopt.run_backtest(returns, window=WINDOW, start=start, input="returns", **options)
