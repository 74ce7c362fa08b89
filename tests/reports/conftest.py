import pandas as pd
import pytest

import portopt

NAMES = [
    "</script><script>window.hacked=1</script>",
    "<img src=x onerror=window.hacked=1>",
    "[bold]x[/bold] :smile:",
    "<b>%{x}</b> &amp; $a$",
    "=1+1",
    "Société Générale",
    "model",
    "date",
]
LABEL = "<i>[red]%{y}</script>"


@pytest.fixture(scope="session")
def names():
    return NAMES


@pytest.fixture(scope="session")
def label():
    return LABEL


@pytest.fixture(scope="session")
def market():
    return portopt.simulate_market(4, 900, seed=1)


@pytest.fixture(scope="session")
def results(market, tmp_path_factory):
    """One result of each type, and an allocation with a book."""
    book = tmp_path_factory.mktemp("book") / "fund.db"
    models, even = ["equal-normal", "ewma-normal"], pd.Series(0.25, market.columns)
    backtest = portopt.run_backtest(
        market, model=models, confidence=[0.95, 0.99], start=market.index[300], points=8, jobs=1
    )
    run = backtest.daily.query("model == 'ewma-normal' and confidence == 0.99")
    prices = 100 * (1 + market).cumprod()
    return {
        "allocation": portopt.allocate(prices, holdings=even, value=1e7, risk_free="1%"),
        "booked": portopt.allocate(market, model="ewma-normal", book=book, start=market.index[620]),
        "history": portopt.read_history(book),
        "frontiers": portopt.efficient_frontier(
            market, model=models, holdings=even, points=8, jobs=1
        ),
        "backtest": backtest,
        "validation": portopt.validate_var(run[["date", "return", "var"]]),
        "inspection": portopt.inspect_data(market),
        "stress": portopt.stress_test(market, even, value=1e6, shock="SIM1=-20%"),
    }


@pytest.fixture(
    params=[
        "allocation",
        "booked",
        "history",
        "frontiers",
        "backtest",
        "validation",
        "inspection",
        "stress",
    ]
)
def result(request, results):
    return results[request.param]


@pytest.fixture(scope="session")
def hostile():
    """Results that hold every asset of NAMES, under a model called LABEL."""
    returns = portopt.simulate_market(len(NAMES), 400, seed=2).set_axis(NAMES, axis=1)
    market = 100 * (1 + returns).cumprod()
    options = {"mandate": {"min_weight": 0.05}, "objective": "min-var"}
    models = {LABEL: "equal-normal", "plain": "ewma-normal"}
    return {
        "allocation": portopt.allocate(market, value=1e6, calibrate=False, **options),
        "backtest": portopt.run_backtest(market, model=models, points=5, jobs=1, **options),
        "inspection": portopt.inspect_data(market),
    }
