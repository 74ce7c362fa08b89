"""Frontiers as promised and as delivered, and the time that walking one forward takes.

python benchmarks/delivered.py
"""

import time

from _common import header, reference_data, row
from _panels import WINDOW

import portopt

PANELS = {"18 funds": "multi_asset_etfs.csv", "Dow stocks": "dow30_log_returns.csv.gz"}


def cells(market: portopt.MarketData) -> list[list[str]]:
    result = portopt.efficient_frontier(
        market,
        model="equal-normal",
        window=WINDOW,
        start=market.returns.index[WINDOW],
        rebalance="monthly",
        delivered=True,
        jobs=1,
    )
    return [
        [
            f"{x.promised_return:.1%} at {x.promised_var:.2%}",
            f"{x.delivered_return:.1%} at {x.delivered_var:.2%}",
        ]
        for x in result.delivered.itertuples()
    ]


def main() -> None:
    markets = [portopt.read_market(reference_data() / "markets" / x) for x in PANELS.values()]
    header("point", *(title for name in PANELS for title in (f"{name}: promised", "delivered")))
    points = 0, 0.25, 0.5, 0.75, 1, "`max-ratio`"
    for point, *panels in zip(points, *map(cells, markets), strict=True):
        row([point, *(cell for panel in panels for cell in panel)])

    header("18 funds, `equal-t`, daily", "CPU seconds")
    for name, call, options in (
        ("one backtest", portopt.run_backtest, {}),
        ("six points", portopt.efficient_frontier, {"delivered": True}),
    ):
        began = time.process_time()
        call(markets[0], model="equal-t", jobs=1, **options)
        row([name, f"{time.process_time() - began:.1f}"])


if __name__ == "__main__":
    main()
