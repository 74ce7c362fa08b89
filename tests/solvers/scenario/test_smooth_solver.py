import numpy as np
import pytest

import portopt
from portopt.risk._forecast import ScenarioForecast
from portopt.risk._rules import smoothed_var
from portopt.solvers._problem import Goal
from tests.support import choice, random_returns

TAILS = [
    portopt.HillTail(),
    portopt.GPDTail(),
    portopt.GEVTail(),
    portopt.GEVTail(21, "regression"),
]


def assert_beats_rivals(returns, tail, confidence):
    forecast = ScenarioForecast(returns.mean(axis=0), returns, tail)
    plain = ScenarioForecast(forecast.mean, returns)
    day = choice(forecast, Goal(confidence, "min-var"))
    found = day.solve()
    rivals = [
        day.solver.elliptical.min_variance(day.limits),
        choice(plain, Goal(confidence, "min-cvar")).solve().weights,
        choice(plain, Goal(confidence, "min-var")).solve().weights,
        *np.random.default_rng(99).dirichlet(np.ones(returns.shape[1]), 1000),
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
    assert score(choice(forecast, Goal(0.95, objective)).solve().weights) <= best * (1 + 1e-7)
