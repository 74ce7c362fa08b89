import json

import numpy as np
import pytest
from scipy import signal, stats

from estimators.diagnostics import describe, tail_curves
from estimators.tails import GPDTail, HillTail, pickands

RETURNS = 0.0005 + 0.01 * np.random.default_rng(0).standard_t(4, 3000)
AWKWARD = {
    "empty": [],
    "one day": [0.01],
    "two days": [0.01, -0.02],
    "short": RETURNS[:25],
    "zero": np.zeros(300),
    "cash": np.diff(1.0001 ** np.arange(300)) / 1.0001 ** np.arange(299),
    "stale": np.where(np.arange(300) % 30 == 0, RETURNS[:300], 0.0),
    "alternating": np.tile([0.01, -0.01], 150),
    "gains only": np.abs(RETURNS[:300]),
    "bad tick": np.append(RETURNS[:300], [99.0, -0.99]),
    "infinite mean": -stats.pareto.rvs(0.5, size=300, random_state=0),
}


def test_moments_and_tests_agree_with_scipy():
    found = describe(RETURNS)
    assert found["std"] == pytest.approx(stats.tstd(RETURNS))
    assert found["skewness"] == pytest.approx(stats.skew(RETURNS))
    assert found["excess_kurtosis"] == pytest.approx(stats.kurtosis(RETURNS))
    dof, location, scale = found["t_fit"].values()
    assert (dof, 100 * location, 100 * scale) == pytest.approx(stats.t.fit(100 * RETURNS), abs=1e-3)
    distance = stats.kstest(RETURNS, stats.t(dof, location, scale).cdf)
    assert found["kolmogorov_smirnov"]["statistic"] == pytest.approx(distance.statistic)
    assert found["kolmogorov_smirnov"]["p_value"] == pytest.approx(distance.pvalue, abs=0.005)


def test_normal_returns_look_normal():
    returns = np.random.default_rng(1).normal(0, 0.01, 5000)
    found = describe(returns)
    assert tuple(found["jarque_bera"].values()) == pytest.approx(stats.jarque_bera(returns))
    assert found["t_fit"]["dof"] > 30
    assert found["tail_counts"][0] == {
        "sigmas": 2,
        "observed": (stats.zscore(returns, ddof=1) < -2).sum(),
        "expected_normal": pytest.approx(113.75, abs=0.01),
    }


def test_serial_dependence_is_found_where_it_is():
    generator = np.random.default_rng(2)
    shocks = generator.normal(size=5000)
    trending = describe(signal.lfilter([1], [1, -0.5], shocks))
    assert trending["autocorrelation"] == pytest.approx(0.5 ** np.arange(1, 11), abs=0.05)
    clustered = describe(shocks * np.repeat(generator.uniform(0.5, 1.5, 100), 50))
    assert clustered["squared_ljung_box"]["p_value"] < 1e-6 < clustered["ljung_box"]["p_value"]
    statistic = (
        5000
        * 5002
        * sum(rho**2 / (5000 - lag) for lag, rho in enumerate(clustered["autocorrelation"], 1))
    )
    assert tuple(clustered["ljung_box"].values()) == pytest.approx(
        (statistic, stats.chi2.sf(statistic, 10))
    )


def test_the_worst_days_come_in_time_order():
    returns = RETURNS.copy()
    rows = [5, 6, 100, 400, 401, 402, 900, 1500, 2000, 2999]
    returns[rows] = np.linspace(-0.5, -0.9, 10)
    worst = describe(returns)["worst_days"]
    assert [day["row"] for day in worst] == rows
    assert worst[0] == {"row": 5, "return": -0.5, "rows_since_previous": None}
    assert worst[2]["rows_since_previous"] == 94


def test_the_tail_index_is_that_of_losses_in_any_unit():
    found, percent = describe(RETURNS), describe(100 * RETURNS)
    assert found["hill_xi"] == pytest.approx(HillTail().fit(-RETURNS).xi_)
    assert found["pickands_xi"] == pickands(-RETURNS, found["k"])
    for name in ("hill_xi", "pickands_xi", "kolmogorov_smirnov", "squared_ljung_box"):
        assert percent[name] == pytest.approx(found[name], rel=1e-5)


def test_curves_are_thinned_and_keep_the_extremes():
    curves = tail_curves(RETURNS)
    assert len(curves["hill"]["k"]) == len(curves["qq"]["t"]) == 150
    assert curves["hill"]["k"][:5] == [1, 2, 3, 4, 5]
    rising = np.sort(RETURNS).tolist()
    assert curves["qq"]["observed"][:5] == rising[:5]
    assert curves["qq"]["observed"][-5:] == rising[-5:]
    assert curves["qq"]["t"][20:-20] == pytest.approx(curves["qq"]["observed"][20:-20], abs=0.004)


def test_the_plotted_tails_are_the_inverse_of_var():
    tail = tail_curves(RETURNS)["tail"]
    assert (tail["loss"][0], tail["empirical"][0]) == (-RETURNS.min(), 1 / 3000)
    for name, estimator in {"hill": HillTail(), "gpd": GPDTail()}.items():
        assert estimator.fit(-RETURNS).var(1 - tail[name][3]) == pytest.approx(tail["loss"][3])
    assert tail["normal"][0] < tail["gpd"][0] / 100


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_series_give_strict_json(name):
    found, curves = describe(AWKWARD[name]), tail_curves(AWKWARD[name])
    assert json.loads(json.dumps([found, curves], allow_nan=False)) == [found, curves]
    assert found.keys() == describe(RETURNS).keys()
    for plot in curves.values():
        assert len({len(curve) for curve in plot.values()} - {0}) <= 1


def test_a_constant_series_has_only_a_level():
    found = describe(AWKWARD["cash"])
    assert {name for name in found if found[name] is not None} == {"mean", "std", "min", "max"}
    assert found["std"] == 0


def test_an_infinite_mean_is_shown():
    assert describe(AWKWARD["infinite mean"])["hill_xi"] > 1
