from itertools import cycle, product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import portopt
from portopt.engine._cap_search import level_to_keep
from tests.support import dated, quick

RETURNS = portopt.simulate_market(3, 420).add([8e-4, 6e-4, 4e-4]).assign(CASH=0.0)
DAYS = RETURNS.index
CAP = 0.008
CAPPED = {"objective": "max-return", "max_calibrated_var": CAP, "input": "returns"}


def limit(allocation, rule):
    return next(row for row in allocation.limits if row["rule"] == rule)


def test_the_cap_holds_out_of_sample_and_costs_calm_the_trading():
    returns = portopt.simulate_market(3, 1500, seed=3)[:950].add(8e-4).assign(CASH=0.0)
    strategies = {"free": {}, "costly": {"mandate": {"cost_bps": 5}}}
    options = {"model": "ewma-normal", "confidence": 0.95, "start": returns.index[250], "jobs": 1}
    result = portopt.run_backtest(returns, strategies=strategies, **CAPPED, **options)
    free, costly = (days for _, days in result.daily.groupby("model", sort=False))
    assert result.daily["calibrated_var"].max() <= CAP + 1e-12
    assert free["calibrated_var"].mean() > 0.97 * CAP
    assert 0.035 < (-free["return"] > CAP).mean() < 0.06
    assert (-costly["return"] > CAP).mean() < 0.06
    assert costly["turnover"].sum() < free["turnover"].sum() / 2
    assert (free["cap_exceeded"] == (-free["return"] > CAP)).all()


OBJECTIVES = ["max-return", "max-ratio", "min-var", "min-cvar", "max-omega"]


@pytest.mark.parametrize(
    ("model", "objective"),
    [
        *product(["robust-t", "historical"], OBJECTIVES),
        # These two share a solver, and Monte Carlo has that of historical simulation.
        *zip(cycle(["evt-hill", "cornish-fisher"]), OBJECTIVES),
        ("monte-carlo", "max-return"),
    ],
)
def test_every_family_and_objective_keeps_the_cap(model, objective):
    options = CAPPED | {"objective": objective, "model": quick(model), "max_calibrated_var": 0.004}
    options |= {"mandate": {"cost_bps": 2, "assets": {"CASH": {"max": 0.97}}}, "risk_free": "1%"}
    result = portopt.run_backtest(RETURNS, start=DAYS[-2], **options)
    assert result.daily["breaches"].tolist() == [0, 0]
    assert any("cautious" in note for note in result.notes)


def test_allocate_and_the_frontier_meet_the_cap_alike():
    returns = portopt.simulate_market(3, 520).add([8e-4, 6e-4, 4e-4]).assign(CASH=0.0)
    chosen = portopt.allocate(returns, horizon=10, **CAPPED)
    frontier = portopt.efficient_frontier(returns, model="equal-t", points=5, **CAPPED)
    assert limit(chosen, "max_calibrated_var")["binding"]
    assert chosen.status == "best-found"
    assert any("cap is on daily VaR" in note for note in chosen.notes)
    assert frontier.best.weights.equals(chosen.weights)
    assert frontier.best.calibrated_var == pytest.approx(CAP, rel=1e-5)
    assert frontier.best.calibrated_expected_shortfall > CAP
    assert max(point.calibrated_var for point in frontier.points) == pytest.approx(CAP, rel=1e-5)
    # It is on the model's frontier: no portfolio with its model VaR earns more.
    same_risk = portopt.allocate(
        returns, objective="max-return", max_var=frontier.best.var, input="returns", calibrate=False
    )
    assert frontier.best.expected_return == pytest.approx(same_risk.expected_return, rel=1e-3)


def test_a_cap_that_does_not_bind_changes_nothing():
    risky = RETURNS.drop(columns="CASH")
    free, loose = (portopt.allocate(risky, max_calibrated_var=cap) for cap in (None, 0.5))
    assert loose.weights.equals(free.weights)
    assert loose.status == "optimal"


def test_caps_costs_and_breaches_do_not_look_ahead():
    other = RETURNS.copy()
    other.iloc[400:] *= -3
    mandate = {"cost_bps": 5, "max_turnover": 0.02, "max_weight": 0.7}
    first, second = (
        portopt.run_backtest(x[:403], model="ewma-t", start=DAYS[130], mandate=mandate, **CAPPED)
        for x in (RETURNS, other)
    )
    known = first.daily["date"] <= DAYS[400]
    columns = ["var", "calibrated_var", "calibrated_expected_shortfall", "status", "breaches"]
    assert {"breach", "best-found"} <= set(first.daily[known]["status"])
    assert_frame_equal(first.weights[known], second.weights[known], check_exact=True)
    assert_frame_equal(first.daily[known][columns], second.daily[known][columns], check_exact=True)
    assert (first.daily["turnover"] <= 0.02 + 1e-8).all()
    assert ((first.daily["status"] == "breach") == (first.daily["breaches"] > 0)).all()


def test_a_cap_out_of_reach_is_approached_or_refused():
    options = CAPPED | {"holdings": {"SIM1": 1}, "max_calibrated_var": 0.002}
    nearer = portopt.allocate(RETURNS, mandate={"max_turnover": 0.2}, **options)
    assert (nearer.status, nearer.turnover) == ("breach", pytest.approx(0.2))
    assert nearer.weights["SIM1"] == pytest.approx(0.9)
    assert any("Breach of max_calibrated_var" in text for text in nearer.context.warnings)
    with pytest.raises(portopt.NotFoundError, match='on_breach = "reduce"'):
        portopt.allocate(RETURNS, mandate={"max_turnover": 0.2, "on_breach": "hold"}, **options)
    with pytest.raises(portopt.InputError, match="Drop --no-calibrate"):
        portopt.allocate(RETURNS, calibrate=False, **CAPPED)


@pytest.mark.parametrize("on_breach", ["hold", "reduce"])
def test_between_rebalances_a_breach_is_listed_or_cut_at_once(on_breach):
    mandate = {"on_breach": on_breach}
    options = {"model": "ewma-t", "start": DAYS[350], "rebalance": "monthly", "mandate": mandate}
    daily = portopt.run_backtest(RETURNS, **CAPPED, **options).daily
    between = daily["date"].dt.to_period("M").duplicated()
    assert (daily["breaches"] > 0).any() == (on_breach == "hold")
    assert (daily["turnover"][between] > 0).any() == (on_breach == "reduce")


def test_risk_is_cut_at_once_and_added_only_up_to_a_band():
    assert [level_to_keep(1.0, now, 0.0) for now in (None, 0.2, 1.5)] == [1, 1, 1]
    low, kept, cut = (level_to_keep(1.0, now, 5e-4) for now in (0.2, 0.95, 1.5))
    assert (kept, cut) == (0.95, 1)
    assert level_to_keep(1.0, 0.2, 20e-4) < low < 0.95


def test_given_weights_say_on_which_record_their_calibrated_cap_is_judged():
    weights = pd.Series({"SIM1": 0.9, "SIM2": 0.1})
    returns = portopt.simulate_market(3, 800)
    capped = portopt.measure_risk(returns, weights, mandate={"max_calibrated_var": 0.05})
    free = portopt.measure_risk(returns, weights)
    assert capped.calibrated_var == free.calibrated_var
    assert "judged here" in str(capped)
    assert "judged here" not in str(free)
    assert "these weights' own" in " ".join(str(free).split())


def test_limits_are_listed_for_given_weights():
    mandate = {
        "max_weight": 0.3,
        "max_var": 0.001,
        "assets": {"SIM3": {"min": 0.1}},
        "groups": {"g": {"assets": ["SIM2", "SIM3"], "max": 0.5}},
    }
    weights = pd.Series({"SIM1": 0.9, "SIM2": 0.1})
    measured = portopt.measure_risk(RETURNS, weights, mandate=mandate, input="returns")
    found = {row["rule"]: (row["value"], row["breached"]) for row in measured.to_dict()["limits"]}
    assert found == {
        "max_weight": (0.9, True),
        "groups.g.max": (0.1, False),
        "assets.SIM3.min": (0, True),
        "max_var": (measured.var, True),
    }
    assert sum("Breach of" in text for text in measured.context.warnings) == 3


def test_a_binding_rule_has_the_price_that_loosening_it_shows():
    def chosen(most):
        options = {"objective": "max-return", "max_var": 0.05, "calibrate": False}
        return portopt.allocate(RETURNS.iloc[:, :3], mandate={"max_weight": most}, **options)

    tight, looser = chosen(0.4), chosen(0.401)
    gained = (looser.expected_return - tight.expected_return) / 0.001
    assert gained > 0
    assert limit(tight, "max_weight")["shadow_price"] == pytest.approx(gained, rel=0.02)


def test_a_loss_is_never_put_above_everything():
    returns = RETURNS[["SIM1"]] * 8
    measured = portopt.measure_risk(
        returns - returns.mean(), horizon=252, input="returns", percent=False
    )
    assert (measured.var, measured.expected_shortfall) == (1, 1)
    np.testing.assert_allclose(measured.contributions.sum(), 1)
    assert "rough" in measured.context.warnings[-1]


@pytest.mark.parametrize("seed", range(3, 6))
def test_with_costs_a_cap_over_20_days_gives_the_highest_return_under_it(seed):
    """The last point of the frontier is the same portfolio. cvxpy states the problem whole."""
    random = np.random.default_rng(seed)
    moves = random.normal(0, 0.011, (500, 8)) + random.normal(0, 0.007, (500, 1))
    returns = dated(moves + np.linspace(-2e-4, 1e-3, 8) - moves.mean(axis=0))
    rules = {"cash": {}, "cost_bps": 30, "max_var": 0.07, "cap_days": 20}
    options = {"model": "equal-normal", "objective": "max-return", "mandate": rules}
    options |= {"holdings": dict.fromkeys(returns, 1 / 8), "value": 1e7, "calibrate": False}
    found = portopt.allocate(returns, input="returns", **options)

    weights = cp.Variable(8, nonneg=True)
    mean = returns.mean().to_numpy() @ weights
    deviation = cp.norm(np.linalg.cholesky(returns.cov()).T @ weights)
    net = mean - 0.003 * cp.norm1(weights - 1 / 8) / 21
    within = [cp.sum(weights) <= 1, stats.norm.ppf(0.99) * deviation * 20**0.5 - 20 * mean <= 0.07]
    best = cp.Problem(cp.Maximize(1e3 * net), within).solve(cp.CLARABEL) / 1e3
    assert found.expected_return == pytest.approx(best, rel=0.01)
    (frontier,) = portopt.efficient_frontier(returns, input="returns", points=6, **options)
    assert frontier.to_frame()["expected_return"].iloc[-1] == pytest.approx(best, rel=0.01)
