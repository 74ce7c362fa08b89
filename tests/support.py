"""Small problems and independent answers that several test files share."""

from itertools import combinations

import highspy
import numpy as np
import pandas as pd
from scipy import stats

from portopt import Mandate, MarketData, simulate_market
from portopt.account._position import Position
from portopt.mandate._compile import compile_mandate
from portopt.solvers._objectives import objective_named
from portopt.solvers._optimiser import Optimiser
from portopt.solvers._select import solver_for
from portopt.solvers._solver import Goal


def names(count):
    return [f"A{at}" for at in range(count)]


def random_returns(random, days, assets):
    """Fat-tailed, correlated returns whose volatilities differ tenfold."""
    shocks = random.standard_t(4, (days, assets)) + random.standard_t(4, (days, 1)) * 0.6
    return shocks * random.uniform(0.002, 0.02, assets) + random.uniform(0, 0.002, assets)


def dated(values, columns=None):
    index = pd.bdate_range("2020-01-01", periods=len(values), name="date")
    return pd.DataFrame(values, index, columns or names(values.shape[1]))


def random_mandate(random, assets, trading=True):
    """Return rules of every kind, holdings, and a portfolio that meets the rules from there."""
    inside, labels = random.dirichlet(np.full(assets, 2.0)), names(assets)
    held = 0.7 * inside + 0.3 * random.dirichlet(np.ones(assets))
    members = random.permutation(assets)[: max(assets // 2, 1)]
    loadings = random.normal(5, 5, assets)

    def slack():
        return random.uniform(0.001, 0.1)

    rules = {
        "max_weight": min(inside.max() + slack(), 1),
        "assets": {labels[0]: {"min": inside[0] / 2, "max": min(inside[0] + slack(), 1)}},
        "groups": {
            "some": {
                "assets": [labels[at] for at in members],
                "min": max(inside[members].sum() - slack(), 0),
                "max": min(inside[members].sum() + slack(), 1),
            }
        },
        "exposures": {
            "duration": {
                "loadings": dict(zip(labels, loadings, strict=True)),
                "min": loadings @ inside - 5 * slack(),
                "max": loadings @ inside + 5 * slack(),
            }
        },
    }
    if trading:
        rules["max_turnover"] = np.abs(inside - held).sum() + slack()
        rules["cost_bps"] = random.choice([0, 2])
    return Mandate(**rules), held, inside


def breach(mandate, weights, held=None):
    """Return the worst breach of a mandate, worked out from its own words."""
    w = pd.Series(weights, names(len(weights)))
    gaps = [abs(w.sum() - 1), -w.min()]

    def between(value, low, high):
        gaps.extend([0 if low is None else low - value, 0 if high is None else value - high])

    for name, weight in w.items():
        own = mandate.assets.get(name)
        low = own.min if own and own.min is not None else mandate.min_weight
        between(weight, low, own.max if own and own.max is not None else mandate.max_weight)
    for group in mandate.groups.values():
        between(w[list(group.assets)].sum(), group.min, group.max)
    for rule in mandate.exposures.values():
        between(sum(w[name] * x for name, x in rule.loadings.items()), rule.min, rule.max)
    if held is not None:
        between(np.abs(w - held).sum(), None, mandate.max_turnover)
    return max(gaps)


def position(held, frozen=None, sold=0.0):
    if held is None:
        return None
    return Position(np.asarray(held), 1 - sum(held) - sold, frozen=frozen, sold=sold)


def goal_of(confidence, objective="max-ratio", *arguments, **options):
    return Goal(confidence, objective_named(objective), *arguments, **options)


def choice(forecast, goal, mandate=None, held=None, seed=0, *, start=None, frozen=None, **stated):
    rulebook = compile_mandate(mandate, names(len(forecast.mean)), stated)
    solver = solver_for(forecast, goal, [seed], start, rulebook)
    return Optimiser(solver, rulebook, position(held, frozen))


def sample_var(returns, weights, confidence):
    losses = np.sort(-np.asarray(returns) @ np.asarray(weights))[::-1]
    return losses[int(np.floor((1 - confidence) * len(losses) + 1e-9))]


def brute_force(returns, k, objective, rows, limits, rate=0.0, cap=None):
    """Solve one LP for each set of k scenarios set aside, under ``rows @ w <= limits``."""
    days, n = returns.shape
    mean, best = 100 * returns.mean(axis=0), np.inf
    cone = np.column_stack([rows - limits[:, None], np.zeros(len(rows))])
    if cap is not None:
        cone = np.vstack([cone, np.append(np.full(n, -100 * cap), 1)])
    cost = np.append(-mean, 0) if objective == "max-return" else np.append(np.zeros(n), 1)
    scale = mean - 100 * rate if objective == "max-ratio" else np.ones(n)
    columns = np.arange(n + 1, dtype=np.int32)
    lp = highspy.Highs()
    lp.setOptionValue("output_flag", False)
    lp.addVars(n + 1, np.append(np.zeros(n), -1e3), np.full(n + 1, np.inf))
    lp.changeColsCost(n + 1, columns, cost)
    for row in np.vstack([np.column_stack([-100 * returns, -np.ones(days)]), cone]):
        lp.addRow(-np.inf, 0, n + 1, columns, row)
    lp.addRow(1, 1, n + 1, columns, np.append(scale, 0))
    for aside in combinations(range(days), k):
        for day in range(days):
            lp.changeRowBounds(day, -np.inf, np.inf if day in aside else 0)
        lp.run()
        if lp.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            best = min(best, lp.getObjectiveValue())
    if objective == "max-ratio":
        return 1 / best
    return best / 100 if objective == "min-var" else -best / 100


def simulated_market(assets, days, seed=0):
    """Simulated returns with realised covariances, so that every model can run on them."""
    returns = simulate_market(assets, days, seed=seed)
    bars = np.random.default_rng(seed).normal(0, 0.003, (days, 8, assets))
    bars += returns.to_numpy()[:, None] / 8
    return MarketData(returns, realized=bars.transpose(0, 2, 1) @ bars)


def quick(name):
    """Return a model's name with settings that keep it small, and refit it often."""
    draws = ",draws=600" if name in ("monte-carlo", "copula") else ""
    return f"{name}{',' if ':' in name else ':'}refit=4{draws}"


def modified_var(returns, confidence):
    """The Cornish-Fisher VaR of each column of returns, as textbooks write it."""
    z, s, k = stats.norm.ppf(1 - confidence), stats.skew(returns), stats.kurtosis(returns)
    quantile = z + (z**2 - 1) * s / 6 + (z**3 - 3 * z) * k / 24 - (2 * z**3 - 5 * z) * s**2 / 36
    return -(returns.mean(axis=0) + returns.std(axis=0) * quantile)


def effective_assets(weights):
    """One over the sum of the squared shares; NaN for a portfolio of nothing."""
    weights = np.asarray(weights, dtype=float)
    return 1 / ((weights / weights.sum()) ** 2).sum() if weights.sum() > 1e-6 else np.nan


def random_prices(assets, days, seed=0, drift=6e-4):
    random = np.random.default_rng(seed)
    moves = drift + random.normal(0, 0.01, (days, assets)) + random.normal(0, 0.004, (days, 1))
    return dated(100 * np.cumprod(1 + moves, axis=0))


def with_volumes(prices, units):
    """Return prices as one long table, with so many ``units`` traded each day."""
    table = pd.concat({"Close": prices.stack(), "Volume": (0 * prices + units).stack()}, axis=1)
    return table.rename_axis(["Date", "Ticker"]).reset_index()
