"""Is the robust model's portfolio better on the days after it is chosen?

    python benchmarks/robust.py [min-var] [max-ratio] [forecasts] [factors] [--peers PEERS_PYTHON]

Every run is long-only, rebalances daily and sees the last 1,000 days. Realised VaR is the quantile
of all the losses that followed. The model's constants were chosen on the first group of panels and
others like them. The held-out panels had a part only in the prior's rule for hedged mixes.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _common import header, reference_data, row

import portopt

BOND_FUNDS = ["AGG", "EMB", "HYG", "LQD", "SHY", "IEF", "TLT", "TIP"]
Panels = dict[str, pd.DataFrame]


def read(name: str) -> pd.DataFrame:
    return portopt.read_market(reference_data() / name).returns


def chosen_on() -> Panels:
    return {
        "30 Dow stocks": read("markets/dow30_log_returns.csv.gz"),
        "S&P stocks 1-100": read("markets/sp500_471.csv.gz").iloc[:, :100],
        "19 stocks, late listings": read("markets/us19_late_listings.csv.gz"),
        "10 funds, no bonds": read("markets/multi_asset_etfs.csv").drop(columns=BOND_FUNDS),
    }


def held_out() -> Panels:
    stocks = read("markets/sp500_471.csv.gz")
    return {
        "S&P stocks 251-350": stocks.iloc[:, 250:350],
        "S&P stocks 351-471": stocks.iloc[:, 350:],
        "Euro Stoxx, bad ticks": read("markets/eurostoxx50_dirty.csv.gz"),
        "5 industries, from 2000": read("exports/french_5_industry_daily.csv.gz").loc["2000":],
    }


def first_row(returns: pd.DataFrame) -> int:
    """A short panel starts while its window is still growing, to leave enough days to judge."""
    return 1000 if len(returns) > 2000 else 500


def walk(returns: pd.DataFrame, **options: Any) -> portopt.Backtest:
    options |= {"start": returns.index[first_row(returns)], "window": 1000, "input": "returns"}
    return portopt.run_backtest(
        returns, calibrate=False, points=2, jobs=1, progress=False, **options
    )


def by_model(result: portopt.Backtest) -> Iterator[tuple[str, pd.DataFrame]]:
    yield from result.daily.groupby("model", sort=False)


def realised_var(returns: pd.Series) -> np.ndarray:
    """At 95% and at 99%."""
    return -np.quantile(returns, [0.05, 0.01])


def peer_returns(python: str, returns: pd.DataFrame) -> dict[str, pd.Series]:
    script = Path(__file__).with_name("covariance_peers.py")
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "returns.csv"), Path(folder, "earned.csv")
        returns.to_csv(source)
        subprocess.run([python, script, source, str(first_row(returns)), target], check=True)
        return dict(pd.read_csv(target, index_col=0).items())


def print_table(figures: dict[str, dict[str, np.ndarray]], *formats: str) -> None:
    """Print a row for each panel and a column for each method, and then the panels' mean."""
    methods = list(next(iter(figures.values())))
    means = {name: np.mean([cells[name] for cells in figures.values()], axis=0) for name in methods}
    header("panel", *methods)
    for panel, cells in {**figures, "**mean**": means}.items():
        row([panel, *(" / ".join(map(format, cells[name], formats)) for name in methods)])


def min_var(panels: Panels, peers: str | None) -> None:
    figures = {}
    for panel, returns in panels.items():
        sample = walk(returns, model="equal-normal", objective="min-var", var_from="mean").daily[
            "return"
        ]
        models = ["robust-t", "factor-t", "shrunk-t", "ewma-t"]
        result = walk(returns, model=models, objective="min-var")
        earned = {f"`{name}`": days["return"] for name, days in by_model(result)}
        earned |= peer_returns(peers, returns) if peers else {}
        figures[panel] = {
            name: realised_var(x) / realised_var(sample) for name, x in earned.items()
        }
    print("\n`min-var`: realised 95% / 99% VaR over sample minimum variance's")
    print_table(figures, ".3f", ".3f")


def max_ratio(panels: Panels, rates: dict[str, pd.Series]) -> None:
    figures = {}
    for panel, returns in panels.items():
        rate = rates.get(panel)
        options = {"mandate": {"cost_bps": 10}, "risk_free": rate}
        result = walk(
            returns, model=["equal-t", "robust-t", "factor-t", "robust-t:mean=arma"], **options
        )
        runs = {f"`{name}`": days for name, days in by_model(result)}
        runs["equal weight"] = result.equal_weight
        cash = 0.0 if rate is None else rate.asof(returns.index[first_row(returns) :]).mean()
        base = realised_var(runs["`equal-t`"]["net_return"])[1]
        figures[panel] = {}
        for name, days in runs.items():
            var, excess = (
                realised_var(days["net_return"])[1],
                252 * days["net_return"].mean() - cash,
            )
            turnover = 252 * days["turnover"].mean()
            figures[panel][name] = np.array([var / base, excess / var, turnover])
    print("\n`max-ratio`, 10 bps: realised 99% VaR over `equal-t`'s / yearly net excess return")
    print("for each unit of it / yearly turnover")
    print_table(figures, ".3f", ".2f", ".2f")


def forecasts(panels: Panels) -> None:
    models = ["equal-t", "ewma-t", "robust-t", "factor-t", "historical", "filtered"]
    figures = {}
    for panel, returns in panels.items():
        listed = returns.loc[:, returns.iloc[:20].notna().any()]
        equal = dict.fromkeys(listed.columns, 1 / listed.shape[1])
        result = walk(listed, model=[*models, "filtered:volatility=robust"], weights=equal)
        summary = result.summary.set_index("model")
        summary["pinball_loss"] /= summary.loc["equal-t", "pinball_loss"]
        figures[panel] = {
            f"`{name}`": line.to_numpy()
            for name, line in summary[["exception_rate", "pinball_loss"]].iterrows()
        }
    print("\nEqual weights, 99% VaR: share of days beyond it / pinball loss over `equal-t`'s")
    print_table(figures, ".2%", ".2f")


def factors() -> None:
    prices = pd.read_csv(reference_data() / "markets/us3000.csv.xz", index_col=0, parse_dates=True)
    panels = {
        "471 S&P stocks": read("markets/sp500_471.csv.gz"),
        "500 US stocks and funds": portopt.read_returns(prices.iloc[:, :500]),
    }
    figures = {}
    for panel, returns in panels.items():
        result = walk(returns, model=["robust-t", "factor-t"], objective="min-var")
        robust, factor = (realised_var(days["return"]) for _, days in by_model(result))
        figures[panel] = {"`factor-t`": factor / robust}
    print("\n`min-var`: realised 95% / 99% VaR over `robust-t`'s")
    print_table(figures, ".3f", ".3f")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tables", nargs="*", default=["min-var", "max-ratio", "forecasts", "factors"]
    )
    parser.add_argument("--peers", help="a Python that has skfolio and cvxcovariance")
    arguments = parser.parse_args()
    seen, unseen = chosen_on(), held_out()
    if "min-var" in arguments.tables:
        min_var(seen, arguments.peers)
        min_var(unseen, None)
    if "max-ratio" in arguments.tables:
        prices, rate = portopt.demo_data()
        max_ratio(seen | {"the demo's": portopt.read_returns(prices)}, {"the demo's": rate})
        max_ratio(unseen, {})
        max_ratio({"9 funds with hedged pairs": read("markets/hedged_pairs.csv.gz")}, {})
    if "forecasts" in arguments.tables:
        forecasts(seen | unseen)
    if "factors" in arguments.tables:
        factors()


if __name__ == "__main__":
    main()
