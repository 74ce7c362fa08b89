import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import portopt
from portopt import InfeasibleError

RANDOM = np.random.default_rng(0)
RETURNS = pd.DataFrame(
    {"STOCK": RANDOM.normal(0, 0.02, 800), "BILL": np.full(800, 1e-4)},
    pd.bdate_range("2020-01-01", periods=800),
)
RETURNS["STOCK"] += 1e-3 - RETURNS["STOCK"].mean()
RETURNS["BILL"] += RANDOM.normal(0, 1e-7, 800)
PRICES = 100 * (1 + RETURNS).cumprod()
HELD = pd.Series({"STOCK": 8e5, "BILL": 2e5}, name="value")
RULES = {"max_var": 0.015, "max_turnover": 0.2}
#: VaR from the mean is in proportion to the stock's weight.
NEEDED = 2 * (0.8 - 0.015 / (norm.ppf(0.99) * RETURNS["STOCK"].std()))


def allocate(rules, data=PRICES, **options):
    defaults = {"model": "equal-normal", "objective": "max-return", "calibrate": False}
    return portopt.allocate(data, mandate=rules, **defaults | options)


def needed(text, key):
    return float(re.search(rf"{key} stands in the way.*? at ([\d.]+)%", text)[1]) / 100


def test_a_breach_names_the_turnover_that_it_would_take():
    with pytest.raises(InfeasibleError) as error:
        allocate(RULES, holdings=HELD, var_from="mean")
    found = allocate(RULES | {"on_breach": "reduce"}, holdings=HELD, var_from="mean")
    assert found.turnover == pytest.approx(0.2)
    for text in (str(error.value), " ".join(found.context.warnings)):
        assert needed(text, "max_turnover") == pytest.approx(NEEDED, abs=5e-3)


def test_a_rule_on_positions_is_named_too():
    rules = {"max_var": 0.015, "assets": {"BILL": {"max": 0.5}}, "on_breach": "reduce"}
    warnings = " ".join(allocate(rules, var_from="mean").context.warnings)
    assert needed(warnings, "assets.BILL.max") == pytest.approx(0.2 + NEEDED / 2, abs=3e-3)


@pytest.mark.parametrize("model", ["equal-normal", "historical"])
def test_turnover_gives_way_as_far_as_the_cap_needs(model):
    rules = RULES | {"risk_over_turnover": True}
    found = allocate(rules, holdings=HELD, var_from="mean", model=model)
    assert 0.0149 < found.var <= 0.015 + 1e-9 and found.after_trading["var"] <= 0.015 + 1e-9
    assert not any(x["breached"] for x in [*found.limits, *found.after_trading["limits"]])
    assert any("gave way" in text for text in found.context.warnings)
    under = allocate(rules, holdings=HELD * [0.01, 1], model=model)
    assert under.turnover == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("model", "key"),
    [("equal-normal", "max_var"), ("historical", "max_var"), ("ewma-normal", "max_calibrated_var")],
)
@pytest.mark.parametrize("drift", [0.0, -0.003])
def test_a_cap_over_20_days_is_on_the_figure_that_is_reported(model, key, drift):
    prices = 100 * (1 + RETURNS + drift).cumprod()
    options = {"model": model, "horizon": 20, "holdings": HELD, "calibrate": key != "max_var"}
    options |= {"confidence": 0.95, "min_history": 100}
    found = allocate({key: "10%", "cap_days": 20}, prices, **options)
    name = key.removeprefix("max_")
    ((limit,), (after,)) = found.limits, found.after_trading["limits"]
    assert (limit["limit"], limit["binding"], after["breached"]) == (0.1, True, False)
    assert 0.099 < getattr(found, name) <= 0.1 + 1e-9
    assert limit["value"] == pytest.approx(getattr(found, name))
    assert limit["value"] == pytest.approx(found.fund_limit[f"{name}_20_day"])
    assert after["value"] == pytest.approx(found.after_trading[name])
