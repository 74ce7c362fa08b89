"""A year's turnover on the Dow stocks as costs rise, for every objective.

python benchmarks/costs.py [MODEL]

The model is `equal-t` unless one is given, on a 1,000-day window, over the last ten years.
"""

import sys

from _common import header, reference_data, row

import portopt
from portopt._vocabulary import ObjectiveName

COSTS_BPS, DAYS, CAP = (0, 5, 10, 20), 2520, 0.035


def main(model: str = "equal-t") -> None:
    path = reference_data() / "markets" / "dow30_log_returns.csv.gz"
    returns = portopt.read_returns(path, input="log-returns")
    options = {"window": 1000, "start": returns.index[-DAYS], "jobs": 1, "progress": False}
    header("objective", *(f"{bps} bps" for bps in COSTS_BPS))
    for objective in ObjectiveName:
        cap = {"max_var": CAP} if objective == ObjectiveName.MAX_RETURN else {}
        yearly = []
        for bps in COSTS_BPS:
            mandate = {"cost_bps": bps} | cap
            result = portopt.run_backtest(
                returns, model=model, objective=objective, mandate=mandate, **options
            )
            yearly.append(f"{252 * result.daily['turnover'].mean():.2f}")
        row([f"`{objective}`", *yearly])


if __name__ == "__main__":
    main(*sys.argv[1:])
