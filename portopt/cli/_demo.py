"""``portopt demo``: three strategies on built-in data, whose settings were fixed beforehand."""

import inspect
from dataclasses import replace
from typing import Annotated, Any

import typer

import portopt
from portopt.api._request import Output
from portopt.cli._commands import with_parameters
from portopt.cli._options import parameters_of
from portopt.cli._output import check_output, say, show
from portopt.strategy._option import at_home

_SPAN: dict[str, Any] = {"window": 1000, "start": "2007-01-01"}
_RISKY, _BILLS = ["S&P 500", "NASDAQ", "WTI oil"], "T-bills"
# Return over VaR has no maximum once cash is on offer, so only the capped strategy may hold bills.
_STRATEGIES = {
    "default": {"assets": _RISKY},
    "robust": {"model": "robust-t", "assets": _RISKY},
    "capped": {"model": "robust-t", "objective": "max-return", "max_calibrated_var": "1.5%"},
}
_COST_BPS = 5
_ABOUT = (
    "The prices are real, and come with the arch package. Oil lacks a few days, and its move then "
    "counts on the next. The risk-free rate is that of one-month Treasury bills.",
)


def demo(models: bool | None, jobs: int | None, **options: Any) -> None:
    """Run the whole job on built-in data, and write a report to portopt-demo or --out."""
    output = Output(**{name: x for name, x in options.items() if x is not None})
    output = replace(output, out=at_home(output.out or "portopt-demo"))
    check_output(output, [])
    prices, rate = portopt.demo_data()
    if models:
        say("Backtesting seven VaR models on the S&P 500, NASDAQ and WTI oil, 2007 to 2018.")
        result = portopt.run_backtest(prices, risk_free=rate, jobs=jobs, **_SPAN)
    else:
        say("Backtesting three strategies on the S&P 500, NASDAQ, oil and T-bills, 2007 to 2018.")
        result = portopt.run_backtest(
            _with_bills(prices, rate),
            strategies=_STRATEGIES,
            mandate={"cost_bps": _COST_BPS},
            risk_free=rate,
            jobs=jobs,
            **_SPAN,
        )
    show(replace(result, context=replace(result.context, data_notes=_ABOUT)), output, [])


def _with_bills(prices: Any, rate: Any) -> Any:
    """Add an asset that earns each day the annual ``rate`` that was known on the day before."""
    known = rate.reindex(prices.index, method="ffill").shift(fill_value=0.0)
    return prices.assign(**{_BILLS: 100 * (1 + known / 252).cumprod()})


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
