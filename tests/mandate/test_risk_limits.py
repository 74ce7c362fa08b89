"""min_effective_assets and max_expected_shortfall, alone and beside a cap on VaR."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import portopt
from portopt import InfeasibleError, InputError
from portopt.orders import _search
from tests.support import dated, effective_assets, random_returns, sample_var

RETURNS = dated(random_returns(np.random.default_rng(4), 260, 6))
PRICES = 100 * (1 + RETURNS).cumprod()
MEAN, ROOT = RETURNS.mean().to_numpy(), np.linalg.cholesky(RETURNS.cov()).T
Z = stats.norm.ppf(0.95)
BOTH = {"min_effective_assets": 3.5, "max_expected_shortfall": 0.038}
OPTIONS = {"confidence": 0.95, "calibrate": False}
OBJECTIVES = ["max-ratio", "min-var", "max-return", "min-cvar", "max-omega", "risk-parity"]


def allocate(rules, model="equal-normal", data=RETURNS, **options):
    return portopt.allocate(data, model=model, mandate=rules, **OPTIONS | options)


def normal_var(weights):
    return Z * cp.norm(ROOT @ weights) - MEAN @ weights


def normal_shortfall(weights):
    return stats.norm.pdf(Z) / 0.05 * cp.norm(ROOT @ weights) - MEAN @ weights


def sample_shortfall(weights):
    return cp.sum_largest(-RETURNS.to_numpy() @ weights, 13) / 13


def least(cost, weights, *rules):
    problem = cp.Problem(cp.Minimize(100 * cost), [cp.sum(weights) == 1, *rules])
    return problem.solve(cp.CLARABEL) / 100


def assert_kept(found, rules):
    risky = found.weights.drop("cash", errors="ignore")
    assert not effective_assets(risky) < rules.get("min_effective_assets", 0) - 1e-7
    assert found.expected_shortfall <= rules.get("max_expected_shortfall", 1) + 1e-8
    assert found.var <= rules.get("max_var", 1) + 1e-8
    assert not any(limit["breached"] for limit in found.limits)


@pytest.mark.parametrize(
    ("model", "shortfall"), [("equal-normal", normal_shortfall), ("historical", sample_shortfall)]
)
@pytest.mark.parametrize("objective", ["max-return", "min-cvar"])
def test_convex_problems_are_solved_as_cvxpy_solves_them(model, shortfall, objective):
    found, w = allocate(BOTH, model, objective=objective), cp.Variable(6, nonneg=True)
    rules = cp.sum_squares(w) <= 1 / 3.5, shortfall(w) <= 0.038
    assert found.status == "optimal" and any(limit["binding"] for limit in found.limits)
    if objective == "max-return":
        assert found.expected_return == pytest.approx(-least(-MEAN @ w, w, *rules), rel=1e-5)
    else:
        assert found.expected_shortfall == pytest.approx(least(shortfall(w), w, *rules), rel=1e-5)
    values = {limit["rule"]: limit["value"] for limit in found.limits}
    assert values == pytest.approx(
        {
            "min_effective_assets": 1 / (found.weights**2).sum(),
            "max_expected_shortfall": shortfall(found.weights.to_numpy()).value,
        }
    )


def test_the_best_ratio_is_the_best_of_a_fine_frontier():
    found, w = allocate({"min_effective_assets": 4.5}), cp.Variable(6, nonneg=True)
    floors = found.expected_return * np.linspace(0.9, 1.02, 13)
    spread = cp.sum_squares(w) <= 1 / 4.5
    ratios = [x / least(normal_var(w), w, spread, MEAN @ w >= x) for x in floors]
    assert found.status == "optimal" and found.limits[0]["binding"]
    assert found.ratio == pytest.approx(max(ratios), rel=1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_a_sample_var_is_near_the_least_of_all_tails(seed):
    returns = dated(random_returns(np.random.default_rng(seed), 70, 4))
    options = {"objective": "min-var", "confidence": 0.97, "min_history": 60}
    found = allocate({"min_effective_assets": 3.5}, "historical", returns, **options)
    w, losses = cp.Variable(4, nonneg=True), -returns.to_numpy()
    worst = np.argsort(-losses.mean(axis=1))[:7]
    best = min(
        least(cp.max(np.delete(losses, tail, 0) @ w), w, cp.sum_squares(w) <= 1 / 3.5)
        for tail in combinations(worst, 2)
    )
    assert found.var == pytest.approx(sample_var(returns, found.weights, 0.97))
    assert found.var <= 1.02 * best and found.status == "best-found"


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("model", ["ewma-t", "historical", "cornish-fisher"])
def test_every_objective_keeps_both_beside_a_cap_on_var(model, objective):
    spread = allocate({"min_effective_assets": 4}, model, objective="min-cvar")
    rules = {"min_effective_assets": 4, "max_var": 1.1 * spread.var}
    rules["max_expected_shortfall"] = 1.1 * spread.expected_shortfall
    assert_kept(allocate(rules, model, objective=objective), rules)


@pytest.mark.parametrize("model", ["evt-gpd", "monte-carlo:draws=2000", "factor-t", "filtered"])
def test_other_models_keep_them_under_a_limit_on_holdings(model):
    spread = allocate({"min_effective_assets": 3.5, "max_assets": 4}, model, objective="min-cvar")
    rules = {"min_effective_assets": 3.5, "max_assets": 4}
    rules["max_expected_shortfall"] = 1.3 * spread.expected_shortfall
    found = allocate(rules, model)
    assert_kept(found, rules)
    assert (found.weights > 0).sum() <= 4 and found.status == "best-found"


@pytest.mark.parametrize(
    ("model", "status"), [("equal-normal", "optimal"), ("historical", "best-found")]
)
def test_cash_meets_the_cap_and_does_not_count_as_an_asset(model, status):
    rules = {"min_effective_assets": 4, "max_expected_shortfall": 0.004, "cash": {}}
    found, invested = allocate(rules, model), allocate({"min_effective_assets": 4}, model)
    assert_kept(found, rules)
    assert found.status == status and found.weights["cash"] > 0.5
    assert found.expected_shortfall == pytest.approx(0.004, rel=1e-4)
    assert found.ratio == pytest.approx(invested.ratio, rel=1e-3)


def test_cap_days_is_the_horizon_of_the_shortfall_too():
    found = allocate({"max_expected_shortfall": 0.08, "cap_days": 9}, objective="max-return")
    mean = found.expected_return
    assert (found.expected_shortfall + mean) * 3 - 9 * mean == pytest.approx(0.08, rel=1e-5)


@pytest.mark.parametrize("model", ["equal-normal", "historical"])
def test_every_point_of_a_frontier_keeps_them(model):
    rules = BOTH | {"max_var": 0.028}
    options = OPTIONS | {"model": model, "mandate": rules, "points": 5}
    (frontier,) = portopt.efficient_frontier(RETURNS, **options)
    points = frontier.to_frame()
    assert len(points) >= 3 and points["expected_return"].is_monotonic_increasing
    assert points["expected_shortfall"].max() <= 0.038 + 1e-8
    assert points["var"].max() <= 0.028 + 1e-8
    assert min(map(effective_assets, frontier.weights[RETURNS.columns].to_numpy())) >= 3.5 - 1e-6


@pytest.mark.parametrize("model", ["ewma-normal", "historical"])
def test_a_backtest_keeps_them_every_day(model):
    rules = {"min_effective_assets": 3.5, "max_expected_shortfall": 0.007, "max_var": 0.005}
    options = OPTIONS | {"model": model, "mandate": rules | {"cash": {}, "cost_bps": 2}}
    result = portopt.run_backtest(RETURNS, start=RETURNS.index[-6], **options)
    daily, weights = result.daily, result.weights[RETURNS.columns].to_numpy()
    assert not daily["breaches"].any() and set(daily["status"]) <= {"optimal", "best-found"}
    used = np.maximum(daily["expected_shortfall"] / 0.007, daily["var"] / 0.005)
    assert used.between(0.98, 1 + 1e-6).all()
    assert min(map(effective_assets, weights)) >= 3.5 - 1e-6


def test_limits_out_of_reach_are_named_with_the_nearest_figure():
    safest = allocate({}, objective="min-cvar").expected_shortfall
    with pytest.raises(InfeasibleError, match=f"max_expected_shortfall.*{100 * safest:.2f}"):
        allocate({"max_expected_shortfall": safest / 2})
    with pytest.raises(InfeasibleError, match=r"min_effective_assets.* has 6\b"):
        allocate({"min_effective_assets": 7})
    with pytest.raises(InputError, match="min_effective_assets"):
        allocate({"min_effective_assets": 0.5})


@pytest.mark.parametrize("model", ["equal-normal", "historical"])
@pytest.mark.parametrize("key", BOTH)
def test_a_breach_is_reduced_as_far_as_turnover_allows(model, key):
    held = {RETURNS.std().idxmax(): 1.0}
    rules = {key: BOTH[key], "max_turnover": 0.2, "on_breach": "reduce"}
    found = allocate(rules, model, holdings=held)
    before = portopt.measure_risk(RETURNS, held, model=model, mandate=rules, **OPTIONS)
    old, new = (next(x for x in y.limits if x["rule"] == key) for y in (before, found))
    assert found.status == "breach" and old["breached"] and new["breached"]
    assert found.turnover == pytest.approx(0.2, abs=1e-4)
    assert abs(new["value"] - BOTH[key]) < 0.95 * abs(old["value"] - BOTH[key])


@pytest.mark.parametrize("model", ["equal-normal", "historical"])
def test_orders_in_large_lots_keep_them(model):
    held = pd.Series({**dict.fromkeys(PRICES, 100), "cash": 1e4}, name="quantity")
    rules = BOTH | {"lot": 10, "cost_bps": 1}
    found = allocate(rules, model, PRICES, holdings=held, objective="max-return")
    assert all(limit["binding"] for limit in found.limits)
    after = found.orders.iloc[:-1].set_index("asset")["target_units"] * PRICES.iloc[-1]
    assert effective_assets(after) >= 3.5 - 1e-7
    moves = PRICES.pct_change().dropna() @ (after / found.value).astype(float)
    normal = stats.norm.pdf(Z) / 0.05 * moves.std() - moves.mean()
    shortfall = normal if model == "equal-normal" else -moves.nsmallest(13).mean()
    assert 0.035 < shortfall <= 0.038 + 2e-5
    assert not any(limit["breached"] for limit in found.after_trading["limits"])


def test_an_asset_that_is_not_worth_trading_is_not_traded_at_all():
    rules = {"min_effective_assets": 4.5}
    held = allocate(rules).weights
    rules |= {"min_effective_assets": 4.6, "cost_bps": 30}
    trades = (allocate(rules, holdings=held).weights - held).abs()
    assert 0 < (trades > 1e-4).sum() == (trades > 1e-12).sum() < 6


EVEN = dict.fromkeys(RETURNS, 1 / 6)


@pytest.mark.parametrize(
    "rules", [{"min_effective_assets": 7}, {"min_effective_assets": 4, "max_assets": 3}]
)
@pytest.mark.parametrize("objective", ["max-ratio", "max-return"])
def test_a_floor_out_of_reach_is_not_met_by_selling_everything(rules, objective):
    rules = rules | {"cash": {}, "max_var": 0.05}
    with pytest.raises((InfeasibleError, portopt.NotFoundError), match="min_effective_assets"):
        allocate(rules, objective=objective, holdings=EVEN)
    found = allocate(rules | {"on_breach": "reduce"}, objective=objective, holdings=EVEN)
    assert found.status == "breach" and found.weights["cash"] < 0.01
    most = rules.get("max_assets", 6)
    assert effective_assets(found.weights.drop("cash")) == pytest.approx(most, rel=1e-3)


def test_a_fund_that_chooses_cash_keeps_the_floor():
    found = allocate({"min_effective_assets": 4, "cash": {}}, objective="min-var", holdings=EVEN)
    assert (found.status, found.weights["cash"]) == ("optimal", pytest.approx(1))


@pytest.mark.parametrize("model", ["equal-normal", "historical"])
def test_a_limit_that_is_kept_is_not_broken_to_mend_another(model):
    rules = {"min_effective_assets": 5, "max_expected_shortfall": 0.02, "on_breach": "reduce"}
    found = allocate(rules, model, holdings=EVEN)
    best = allocate({"min_effective_assets": 5}, model, objective="min-cvar")
    assert [x["rule"] for x in found.limits if x["breached"]] == ["max_expected_shortfall"]
    assert found.expected_shortfall == pytest.approx(best.expected_shortfall, rel=1e-3)


@pytest.mark.parametrize("rounds", [1, _search._ROUNDS])
def test_orders_never_break_a_limit_that_holding_on_would_keep(monkeypatch, rounds):
    """With one round, the search for orders is cut short, and finds none that keep the limits."""
    monkeypatch.setattr(_search, "_ROUNDS", rounds)
    rules = {"min_effective_assets": 5.8, "max_expected_shortfall": 0.008, "cash": {}}
    options = {"model": "ewma-normal", "objective": "max-return", "data": PRICES.iloc[:200]}
    inside = rules | {"min_effective_assets": 5.84, "max_expected_shortfall": 0.0072}
    other_view = dict(zip(PRICES, np.linspace(1e-3, 2e-3, 6), strict=True))
    held = allocate(inside, expected_returns=other_view, **options).weights
    found = allocate(rules | {"min_trade": 100}, holdings=held, value=1e4, **options)
    assert not any(limit["breached"] for limit in found.after_trading["limits"])
    withheld = any("There are no orders" in text for text in found.context.warnings)
    assert withheld == (rounds == 1)
    assert found.blotter.empty or not withheld


@pytest.mark.parametrize("cash", [{}, {"cash": {}}])
@pytest.mark.parametrize("objective", ["max-ratio", "max-return"])
@pytest.mark.parametrize("model", ["equal-normal", "historical"])
def test_a_floor_of_all_the_assets_gives_equal_weights(model, objective, cash):
    rules = {"min_effective_assets": 6, "max_var": 0.1, **cash}
    found = allocate(rules, model, objective=objective)
    assert_kept(found, rules)
    assert found.weights[RETURNS.columns].to_dict() == pytest.approx(EVEN, abs=1e-4)


@pytest.mark.parametrize("on_breach", ["hold", "reduce"])
@pytest.mark.parametrize("seed", range(3))
def test_a_floor_that_leaves_one_mix_gives_that_mix_or_no_orders(seed, on_breach):
    """Four assets can be held, of which one may not be bought, so at most 40% can be invested."""
    returns = dated(random_returns(np.random.default_rng(seed), 260, 6)) + 2e-3
    rules = {"min_effective_assets": 4, "no_buy": ["A0", "A1", "A2"], "cash": {}}
    try:
        found = allocate(
            rules | {"on_breach": on_breach}, data=returns, holdings={"A2": 0.1, "A3": 0.9}
        )
    except portopt.NotFoundError as error:
        assert on_breach == "hold" and "Loosen it" in str(error)
    else:
        assert found.weights[["A2", "A3", "A4", "A5"]].tolist() == pytest.approx(
            [0.1] * 4, abs=5e-3
        )
