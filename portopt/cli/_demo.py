"""``portopt demo``"""

from pathlib import Path

import portopt
from portopt.cli import _options as o
from portopt.cli._run import check_folder, say, show


def demo(jobs: o.Jobs = None, json: o.Json = False, out: o.Out = None) -> None:
    """Run the whole job on built-in data, and write a report to portopt-demo or --out."""
    out = out or "portopt-demo"
    check_folder(Path(out))
    say("Backtesting seven VaR models on the S&P 500, NASDAQ and WTI oil, 2007 to 2018.")
    prices, rate = portopt.demo_data()
    result = portopt.run_backtest(
        prices, risk_free=rate, window=1000, start="2007-01-01", jobs=jobs
    )
    show(result, json, out, [])
