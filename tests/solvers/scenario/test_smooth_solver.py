import numpy as np
import pytest

import portopt
from estimators.tails._base import Measure
from portopt.account._costs import PRICE_OF_RISK
from portopt.mandate._constraints import Constraints
from portopt.risk._forecast import ScenarioForecast
from portopt.risk._rules import smoothed_var
from portopt.solvers.scenario._bundle import Descent
from tests.support import breach, choice, goal_of, random_returns

TAILS = [
    portopt.HillTail(),
    portopt.GPDTail(),
    portopt.GEVTail(),
    portopt.GEVTail(21, "regression"),
]


def assert_beats_rivals(returns, tail, confidence):
    forecast = ScenarioForecast(returns.mean(axis=0), returns, tail)
    plain = ScenarioForecast(forecast.mean, returns)
    day = choice(forecast, goal_of(confidence, "min-var"))
    found = day.solve()
    rivals = [
        day.solver.elliptical.min_variance(day.limits),
        choice(plain, goal_of(confidence, "min-cvar")).solve().weights,
        choice(plain, goal_of(confidence, "min-var")).solve().weights,
        *np.random.default_rng(99).dirichlet(np.ones(returns.shape[1]), 300),
    ]

    def var(weights):
        try:
            return tail._var(-returns @ weights, 1 - confidence)[0]
        except portopt.FitError:
            return np.inf

    assert found.status == "best-found"
    assert var(found.weights) <= min(map(var, rivals)) + 1e-12


@pytest.mark.parametrize("tail", TAILS, ids=repr)
def test_the_fitted_tail_itself_is_minimised(tail):
    assert_beats_rivals(random_returns(np.random.default_rng(0), 700, 4), tail, 0.995)


@pytest.mark.parametrize("tail", TAILS[:3], ids=repr)
@pytest.mark.parametrize("file", ["dow30_log_returns.csv.gz", "multi_asset_etfs.csv"])
def test_the_fitted_tail_is_minimised_on_real_windows(reference_data, tail, file):
    returns = portopt.read_returns(reference_data / "markets" / file).iloc[-1000:, :8]
    assert_beats_rivals(np.ascontiguousarray(returns), tail, 0.99)


@pytest.mark.parametrize("objective", ["min-var", "max-ratio"])
def test_smoothed_optimum_matches_a_grid(objective):
    returns = random_returns(np.random.default_rng(1), 400, 2)
    forecast = ScenarioForecast(returns.mean(axis=0), returns, bandwidth=0.6)

    def score(weights):
        var = smoothed_var(-returns @ weights, 0.05, 0.6)[0]
        return var if objective == "min-var" else var / (forecast.mean @ weights)

    best = min(score(np.array([x, 1 - x])) for x in np.linspace(0, 1, 501))
    assert score(choice(forecast, goal_of(0.95, objective)).solve().weights) <= best * (1 + 1e-7)


@pytest.mark.parametrize("objective", ["min-var", "max-ratio", "max-return"])
def test_a_smooth_optimum_under_costs_turnover_and_a_cap_matches_a_grid(objective):
    random = np.random.default_rng(2)
    returns = random.standard_t(5, (500, 3)) * [0.004, 0.008, 0.012]
    returns += [1e-4, 9e-4, 2e-3] - returns.mean(axis=0)
    forecast = ScenarioForecast(returns.mean(axis=0), returns, portopt.HillTail())
    mandate, held = portopt.Mandate(max_turnover=0.5, cost_bps=3), np.array([0.5, 0.3, 0.2])
    cap = forecast.risk(held, 0.99)[0]
    grid = np.array([(a, b, 40 - a - b) for a in range(41) for b in range(41 - a)]) / 40
    grid = grid[np.abs(grid - held).sum(axis=1) <= 0.5]

    def score(weights):
        var, cost = forecast.risk(weights, 0.99)[0], 3e-4 / 21 * np.abs(weights - held).sum()
        earned = forecast.mean @ weights - cost
        scores = {"min-var": var + cost / PRICE_OF_RISK, "max-ratio": var / earned}
        return scores.get(objective, -earned) if var <= cap + 1e-10 else np.inf

    found = choice(forecast, goal_of(0.99, objective), mandate, held, max_var=cap).solve().weights
    assert breach(mandate, found, held) < 1e-8
    assert score(found) <= min(map(score, grid))


def test_a_descent_stops_short_of_tails_that_have_no_fit():
    def var(weights):  # it falls as the second asset, and with it the shape, rises
        if weights[1] >= 0.5:
            raise portopt.FitError("xi >= 1")
        return Measure(weights @ [2.0, 1.0], np.array([2.0, 1.0]), 2 * weights[1])

    descent = Descent(var, np.eye(2), "min-var", Constraints.long_only(2), np.zeros(2), None, None)
    assert 0.9 < descent.run(descent.point(np.array([1.0, 0.0])), 200, 1e-12).xi <= 0.99
