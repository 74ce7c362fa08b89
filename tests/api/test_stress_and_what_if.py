import numpy as np
import pandas as pd
import pytest

import portopt

RETURNS = portopt.simulate_market(4, 400).set_axis(pd.bdate_range("2019-06-03", periods=400))
PRICES = 50 * (1 + RETURNS).cumprod()
WEIGHTS = pd.Series({"SIM1": 0.5, "SIM2": 0.3, "SIM3": 0.2})


def by_name(stress):
    return {scenario["name"]: scenario for scenario in stress.scenarios}


def test_periods_crises_and_worst_stretches_match_plain_arithmetic():
    found = by_name(portopt.stress_test(PRICES, WEIGHTS, period="2019-09-03:2019-10-01"))
    for name, before, end in (
        ("2019-09-03 to 2019-10-01", "2019-09-02", "2019-10-01"),
        ("Covid crash", "2020-02-19", "2020-03-23"),
    ):
        expected = (WEIGHTS * (PRICES.loc[end] / PRICES.loc[before] - 1)).dropna()
        assert found[name]["contributions"].to_dict() == pytest.approx(expected.to_dict())
        assert found[name]["return"] == pytest.approx(expected.sum())
    assert "Lehman collapse" not in found
    monthly = (PRICES / PRICES.shift(21) - 1)[WEIGHTS.index] @ WEIGHTS
    worst = found["Worst 21 days"]
    assert (worst["return"], worst["end"]) == (
        pytest.approx(monthly.min()),
        f"{monthly.idxmin():%F}",
    )


def test_assets_without_data_are_named():
    prices = PRICES.copy()
    prices.loc[:"2020-03-01", "SIM2"] = np.nan
    crash = by_name(portopt.stress_test(prices, WEIGHTS))["Covid crash"]
    assert crash["missing"] == ("SIM2",)


def test_a_shock_moves_the_other_assets_by_their_conditional_mean():
    stress = portopt.stress_test(RETURNS, WEIGHTS, shock=["SIM4=-20%", "SIM1=0.05"])
    covariance, named = RETURNS.cov(), ["SIM4", "SIM1"]
    moves = covariance[named] @ np.linalg.solve(covariance.loc[named, named], [-0.2, 0.05])
    shock = stress.to_dict()["scenarios"][0]
    assert shock["return"] == pytest.approx(moves[WEIGHTS.index] @ WEIGHTS)
    assert shock["contributions"]["SIM1"] == pytest.approx(0.025)
    assert "SIM4 -20%" in stress.to_html()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"period": "2008-09-15:2008-11-20"}, "not covered by the data"),
        ({"period": "2020-12-01:2021-06-01"}, "not covered by the data"),
        ({"period": "2020-03-01:2020-02-01"}, "ends before it starts"),
        ({"period": "2020-03-01"}, "START:END"),
        ({"shock": "SIM11=-20%"}, "Did you mean 'SIM1'"),
        ({"shock": "SIM1=-20"}, "as -20% or -0.2"),
        ({"shock": "-20%"}, "ASSET=MOVE"),
        ({"holdings": WEIGHTS}, "one portfolio"),
    ],
)
def test_a_bad_stress_test(options, cause):
    with pytest.raises(portopt.InputError, match=cause):
        portopt.stress_test(PRICES, WEIGHTS, **options)


def test_risk_takes_quantities_and_shows_before_and_after():
    units = pd.Series({"SIM1": 100, "SIM4": 300}, name="quantity")
    worth = units * PRICES.iloc[-1][units.index]
    before = portopt.measure_risk(PRICES, units)
    assert before.weights.to_dict() == pytest.approx((worth / worth.sum()).to_dict())
    assert before.value == pytest.approx(worth.sum())
    change = portopt.measure_risk(PRICES, WEIGHTS, holdings=units, mandate={"max_turnover": 0.1})
    assert [(x["limit"], x["breached"]) for x in change.limits] == [(0.1, True)]
    assert change.before.var == pytest.approx(before.var)
    assert change.var == pytest.approx(portopt.measure_risk(PRICES, WEIGHTS).var)
    assert change.turnover == pytest.approx(WEIGHTS.sub(before.weights, fill_value=0).abs().sum())


@pytest.mark.parametrize("model", ["equal-normal", "historical"])
def test_marginal_and_incremental_var_and_groups(model):
    mandate = {"groups": {"two": {"assets": ["SIM1", "SIM2"], "max": 1}}}
    found = portopt.measure_risk(RETURNS, WEIGHTS, model=model, mandate=mandate)

    def var(weights):
        total = weights.sum()
        return total * portopt.measure_risk(RETURNS, weights / total, model=model).var

    step = pd.Series({"SIM1": 1e-6, "SIM2": 0, "SIM3": 0})
    slope, fall = found.marginal.loc["SIM1"]
    assert slope == pytest.approx((var(WEIGHTS + step) - found.var) / 1e-6, rel=1e-4)
    assert fall == pytest.approx(found.var - var(WEIGHTS.drop("SIM1")))
    assert found.groups["weight"].to_dict() == pytest.approx({"two": 0.8, "(no group)": 0.2})
    assert found.groups["var"].sum() == pytest.approx(found.var)


def test_a_period_that_cuts_through_monthly_rows_is_warned_of():
    monthly = PRICES.resample("ME").last()

    def cuts(period, prices=monthly):
        warnings = portopt.stress_test(prices, WEIGHTS, period=period).context.warnings
        return [text for text in warnings if "cuts through" in text]

    assert "2020-01-31 to that of 2020-02-29" in cuts("2020-02-20:2020-03-30")[0]
    assert cuts("2020-02-20:2020-03-31")
    assert cuts("2020-02-01:2020-03-30")
    assert not cuts("2020-02-01:2020-03-31")
    assert not cuts("2020-02-20:2020-03-30", PRICES)
    with pytest.raises(portopt.InputError, match="no row within it"):
        cuts("2020-03-05:2020-03-20")
