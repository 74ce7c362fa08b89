"""Whether a cap on the calibrated VaR holds, and what it costs.

    python benchmarks/limits.py [--lag N] [MODEL ...]

Each capped run maximises return at 99%, on a rolling window of 1,000 days. Costs keep a fund
further from its cap, so a lag is measured without them.
"""

import argparse

import pandas as pd
from _common import header, reference_data, row
from _panels import walk

import portopt

MODELS = ["ewma-t", "equal-t", "filtered"]
CAPS = (0.01, 0.015)


def panels() -> dict[str, pd.DataFrame]:
    markets = reference_data() / "markets"
    dow = portopt.read_market(markets / "dow30_log_returns.csv.gz").returns
    return {
        "multi-asset funds": portopt.read_market(markets / "multi_asset_etfs.csv").returns,
        "Dow stocks and cash": dow.assign(cash=0.0),
    }


def capped(name: str, returns: pd.DataFrame, model: str, cap: float, lag: int) -> None:
    costs = (0,) if lag else (0, 5)
    strategies = {f"{bps} bps": {"mandate": {"cost_bps": bps}, "lag": lag} for bps in costs}
    result = walk(
        returns, model=model, objective="max-return", max_calibrated_var=cap, strategies=strategies
    )
    cells = []
    for _, days in result.daily.groupby("model", sort=False):
        passed = -days["return"] > cap
        cells.append(
            [
                f"{passed.mean():.2%}",
                f"{passed.rolling(250).sum().max():.0f}",
                f"{days['calibrated_var'].mean() / cap:.0%}",
                f"{252 * days['turnover'].mean():.1f}",
                f"{(1 + days['net_return']).prod() ** (252 / len(days)) - 1:.1%}",
            ]
        )
    row([name, model, f"{cap:.1%}", *map(" → ".join, zip(*cells, strict=True))])


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--lag", type=int, default=0)
    options = parser.parse_args()
    print(f"Each figure is without costs{'' if options.lag else ' → with 5 bps'}.")
    figures = "days over the cap", "most in 250", "mean share of the cap", "turnover", "net return"
    header("panel", "model", "cap", *figures)
    for name, returns in panels().items():
        for model in options.models:
            for cap in CAPS:
                capped(name, returns, model, cap, options.lag)


if __name__ == "__main__":
    main()
