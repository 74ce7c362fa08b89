"""``portopt demo``: three strategies on built-in data, whose settings were fixed beforehand."""

import inspect
from dataclasses import replace
from typing import Annotated, Any

import typer

import portopt
from portopt._notes import remarks
from portopt.cli._commands import with_parameters
from portopt.cli._options import parameters_of
from portopt.cli._output import check_output, say, show, write
from portopt.strategy import Output, at_home

_SPAN: dict[str, Any] = {"window": 1000, "start": "2007-01-01"}
#: Six portfolios over all twelve years would double the demo's time.
_FRONTIER_START = "2015-01-01"
_COSTS: dict[str, Any] = {"cost_bps": 5}
_WITH_CASH: dict[str, object] = {**_COSTS, "cash": {}}
_STRATEGIES = {
    "default": {},
    "capped": {
        "model": "robust-t",
        "objective": "max-return",
        "max_calibrated_var": "1.5%",
        "mandate": _WITH_CASH,
    },
    # A fund that may hold cash is fairly compared only with one that holds some too.
    "fixed": {
        "weights": {"S&P 500": 0.2, "NASDAQ": 0.2, "WTI oil": 0.2, "cash": 0.4},
        "mandate": _WITH_CASH,
    },
}
_ABOUT = ("Real prices from the arch package; cash earns the one-month Treasury bill rate.",)


def demo(models: bool | None, jobs: int | None, **options: Any) -> None:
    """Backtest three strategies on built-in data.

    The report is written to the folder portopt-demo, or to --out.
    """
    output = Output(**{name: x for name, x in options.items() if x is not None})
    output = replace(output, out=at_home(output.out or "portopt-demo"))
    check_output(output, [])
    prices, rate = portopt.demo_data()
    if models:
        say("Backtesting seven VaR models on the S&P 500, NASDAQ and WTI oil, 2007 to 2018.")
        result = portopt.run_backtest(prices, risk_free=rate, jobs=jobs, **_SPAN)
    else:
        say("Backtesting three strategies on the S&P 500, NASDAQ, oil and cash, 2007 to 2018.")
        shared: dict[str, Any] = {"mandate": _COSTS, "rebalance": "monthly", "lag": 1}
        shared |= {"risk_free": rate, "jobs": jobs, **_SPAN}
        result = portopt.run_backtest(prices, strategies=_STRATEGIES, **shared)
        shared["start"] = _FRONTIER_START
        frontier = portopt.efficient_frontier(
            prices, strategies={"default": {}}, delivered=True, **shared
        )
        result = replace(result, _delivered=frontier, _notes=remarks(*result._notes, routine=True))
    result = replace(result, context=replace(result.context, data_notes=_ABOUT))
    show(result, output, write(result, output, []))


_MODELS = typer.Option("--models", help="Compare seven VaR models instead.", show_default=False)
with_parameters(
    demo,
    [
        inspect.Parameter(
            "models",
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[bool | None, _MODELS],
        ),
        *parameters_of("demo"),
    ],
)
