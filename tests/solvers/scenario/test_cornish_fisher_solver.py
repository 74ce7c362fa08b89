import numpy as np
import pytest
from scipy import stats

import portopt
from estimators.tails import CornishFisherTail
from portopt.mandate._compile import compile_mandate
from portopt.risk._forecast import ScenarioForecast
from portopt.solvers._optimiser import Optimiser
from portopt.solvers._select import solver_for
from tests.support import breach, dated, goal_of, modified_var, names, position

RANDOM = np.random.default_rng(2)
RETURNS = 0.01 * RANDOM.standard_t(6, (400, 3)) + 5e-4
# The polynomial gives this asset's rare large gains a low VaR, and is not monotone for it.
RETURNS[:, 0] = 0.008 * (RANDOM.lognormal(0, 0.8, 400) - 1.15)
GRID = np.array([(a, b, 50 - a - b) for a in range(51) for b in range(51 - a)]) / 50
OPTIONS = {"model": "cornish-fisher", "calibrate": False, "input": "returns"}


def monotone(returns):
    z, s, k = np.linspace(-5, 5, 201)[:, None], stats.skew(returns), stats.kurtosis(returns)
    return (1 + z * s / 3 + (z**2 - 1) * k / 8 - (6 * z**2 - 5) * s**2 / 36).min(axis=0) > 0


@pytest.mark.parametrize(
    ("objective", "cap", "rules"),
    [
        ("min-var", None, {}),
        ("max-ratio", None, {}),
        ("max-return", 0.012, {}),
        ("min-var", None, {"max_turnover": 0.9, "min_weight": 0.05}),
        ("min-var", None, {"max_assets": 2}),
    ],
)
def test_the_optimum_is_the_best_monotone_portfolio_on_a_grid(objective, cap, rules):
    mandate, held = portopt.Mandate(**rules), np.array([0.9, 0.05, 0.05])
    forecast = ScenarioForecast(RETURNS.mean(axis=0), RETURNS, CornishFisherTail())
    rulebook = compile_mandate(mandate, names(3), {"max_var": cap})
    solver = solver_for(forecast, goal_of(0.99, objective), [0], None, rulebook)
    found = Optimiser(solver, rulebook, position(held)).solve().weights
    assert breach(mandate, found, held) < 1e-8
    assert np.count_nonzero(found) <= rules.get("max_assets", 3)
    kept = (
        (np.count_nonzero(GRID, axis=1) <= rules.get("max_assets", 3))
        & (GRID.min(axis=1) >= rules.get("min_weight", 0))
        & (np.abs(GRID - held).sum(axis=1) <= rules.get("max_turnover", 2))
    )
    returns = RETURNS @ np.vstack((found, GRID[kept])).T
    var, mean, inside = modified_var(returns, 0.99), returns.mean(axis=0), monotone(returns)
    scores = {"min-var": var, "max-ratio": -mean / var, "max-return": -mean}[objective]
    scores[var > (cap or 1) + 1e-10] = np.inf
    assert not inside[scores.argmin()]  # so the region is what stops the search
    assert inside[0]
    assert scores[0] == scores[inside].min()


def test_given_weights_get_the_formula_and_a_note_outside_the_region():
    for weights, outside in (([0.2, 0.4, 0.4], False), ([0.9, 0.1, 0.0], True)):
        given = dict(zip(("A0", "A1", "A2"), weights, strict=True))
        found = portopt.measure_risk(dated(RETURNS), given, **OPTIONS)
        assert found.var == pytest.approx(modified_var(RETURNS @ weights, 0.99))
        assert found.contributions["var"].sum() == pytest.approx(found.var)
        assert ("outside the region" in str(found.notes)) == outside


def test_a_walk_and_a_book_stay_inside_the_region(tmp_path):
    data, options = dated(RETURNS), OPTIONS | {"objective": "min-var"}
    walked = portopt.run_backtest(data, start=data.index[396], jobs=1, **options)
    for day, weights in enumerate(walked.weights[data.columns].to_numpy(), 396):
        assert monotone(RETURNS[:day] @ weights[:, None])
    for day in (395, 398):
        booked = portopt.allocate(data, as_of=data.index[day], book=tmp_path / "b.db", **options)
    assert booked.weights.to_numpy() == pytest.approx(weights)
    assert "at the edge of the region" in str(booked.notes)


def test_a_frontier_says_where_it_leaves_the_region():
    data = dated(RETURNS)
    found = portopt.efficient_frontier(data, model="cornish-fisher", points=3, input="returns")
    assert any("part of its frontier" in x and "outside the region" in x for x in found.notes)


def test_without_a_monotone_portfolio_there_is_no_allocation():
    crashed = dated(np.where(np.arange(400)[:, None] == 50, -0.4, RETURNS))
    with pytest.raises(portopt.InputError, match="monotone"):
        portopt.allocate(crashed, objective="min-var", **OPTIONS)
    walked = portopt.run_backtest(crashed, start=crashed.index[-3], jobs=1, **OPTIONS)
    assert walked.summary["fallback_days"].item() == 3
