"""The fitted parameters: published figures, SciPy's fits and known distributions."""

import numpy as np
import pytest
from scipy import optimize, stats

from estimators._base import FitError
from estimators.tails import GEVTail, GPDTail, HillTail, fit_gpd, hill_curve, pickands


@pytest.fixture(scope="module")
def ibm(reference_data):
    returns = np.loadtxt(reference_data / "published" / "ibm_1962_1998.txt", skiprows=1)[:, 1]
    return -100 * np.log1p(returns)


def with_maxima(maxima):
    """Losses whose blocks of two days have these maxima."""
    return np.column_stack([maxima, maxima - 1]).ravel()


@pytest.mark.parametrize(
    ("k", "xi", "digits"), [(190, 0.2903796, 7), (200, 0.292, 3), (210, 0.289, 3)]
)
def test_hill_reproduces_tsay(ibm, k, xi, digits):
    assert round(HillTail(k).fit(ibm).xi_, digits) == xi
    assert round(hill_curve(ibm)[1][k - 1], digits) == xi


@pytest.mark.parametrize(
    ("block", "published"), [(21, (0.823, 1.902, 0.197)), (63, (0.945, 2.583, 0.335))]
)
def test_gev_reproduces_tsay(ibm, block, published):
    tail = GEVTail(block).fit(ibm[: ibm.size // block * block])
    assert (tail.scale_, tail.location_, tail.xi_) == pytest.approx(published, abs=1e-3)


def test_gev_var_reproduces_tsay_within_his_rounding(ibm):
    tail = GEVTail(21).fit(ibm[: ibm.size // 21 * 21])
    found = [tail.var(confidence) for confidence in (0.95, 0.99, 0.999)]
    assert found == pytest.approx([1.84127, 3.40013, 6.66590], rel=5e-4)


@pytest.mark.parametrize("xi", [-0.3, 0.0, 0.3, 0.6])
def test_gpd_recovers_its_parameters(xi):
    sample = stats.genpareto.rvs(xi, scale=0.02, size=20_000, random_state=1)
    found, beta = fit_gpd(sample)
    assert found == pytest.approx(xi, abs=0.03)
    assert beta == pytest.approx(0.02, rel=0.04)


@pytest.mark.parametrize("method", ["likelihood", "regression"])
@pytest.mark.parametrize("xi", [-0.3, 0.0, 0.3])
def test_gev_recovers_its_parameters(xi, method):
    maxima = stats.genextreme.rvs(-xi, loc=2, scale=0.5, size=10_000, random_state=2)
    tail = GEVTail(2, method).fit(with_maxima(maxima))
    assert (tail.xi_, tail.location_, tail.scale_) == pytest.approx((xi, 2, 0.5), abs=0.03)


def test_hill_and_pickands_recover_a_power_tail():
    losses = stats.pareto.rvs(4, size=100_000, random_state=3)
    tail = HillTail(2000).fit(losses)
    assert tail.xi_ == pytest.approx(0.25, abs=0.015)
    assert tail.var(1 - 1e-6) == pytest.approx(1e6**0.25, rel=0.1)
    assert pickands(losses, 10_000) == pytest.approx(0.25, abs=0.05)
    assert pickands([9, 5, 4, 3], 1) == 1.0


@pytest.mark.parametrize("seed", range(6))
def test_small_samples_fit_at_least_as_well_as_scipy(seed):
    excesses = stats.genpareto.rvs(0.2, size=40, random_state=seed)
    xi, beta = fit_gpd(excesses)
    theirs = stats.genpareto.fit(excesses, floc=0)
    assert (xi, 0, beta) == pytest.approx(theirs, abs=2e-3)
    assert stats.genpareto.nnlf((xi, 0, beta), excesses) <= stats.genpareto.nnlf(theirs, excesses)

    maxima = stats.genextreme.rvs(-0.2, size=40, random_state=seed)
    tail = GEVTail(2).fit(with_maxima(maxima))
    ours, theirs = (-tail.xi_, tail.location_, tail.scale_), stats.genextreme.fit(maxima)
    assert ours == pytest.approx(theirs, abs=2e-3)
    assert stats.genextreme.nnlf(ours, maxima) <= stats.genextreme.nnlf(theirs, maxima)


def test_regression_agrees_with_general_least_squares():
    maxima = np.sort(stats.genextreme.rvs(-0.2, size=50, random_state=4))
    positions = np.log(-np.log(np.arange(1, 51) / 51))
    solved = optimize.least_squares(
        lambda x: positions + np.log1p(x[0] * (maxima - x[1]) / x[2]) / x[0], [0.1, 0, 1]
    )
    tail = GEVTail(2, "regression").fit(with_maxima(maxima))
    assert (tail.xi_, tail.location_, tail.scale_) == pytest.approx(solved.x, abs=1e-4)


def test_a_short_tail_is_held_at_the_bound_with_the_best_scale():
    excesses = np.linspace(0.01, 1, 40)
    best = optimize.minimize_scalar(
        lambda beta: stats.genpareto.nnlf((-0.5, 0, beta), excesses), bounds=(0.501, 2)
    )
    assert fit_gpd(excesses) == (-0.5, pytest.approx(best.x, abs=1e-4))


@pytest.mark.parametrize("tail", [GPDTail(), GEVTail(), GEVTail(method="regression")], ids=repr)
def test_a_short_tail_is_noted_and_ends_beyond_the_worst_loss(tail):
    losses = np.random.default_rng(0).beta(1, 0.6, 1000)
    tail.fit(losses)
    assert tail.xi_ == -0.5
    assert "held at its bound" in tail.notes_[0]
    assert losses.max() < tail.var(1 - 1e-9) < 1.1


def test_gev_drops_the_oldest_days():
    losses = np.random.default_rng(0).standard_t(4, 21 * 20 + 5)
    losses[4] = 50
    assert GEVTail().fit(losses).var(0.99) == GEVTail().fit(losses[5:]).var(0.99)


@pytest.mark.parametrize(("days", "k"), [(40, 10), (250, 25), (560, 40), (1000, 44), (9000, 58)])
def test_k_grows_with_the_log_of_the_sample(days, k):
    assert HillTail().fit(stats.pareto.rvs(4, size=days, random_state=0)).k_ == k


@pytest.mark.parametrize("rule", ["plateau", "bootstrap"])
def test_a_data_driven_k_is_fixed_once_and_finds_the_index(rule):
    estimates = []
    for seed in range(8):
        losses = np.random.default_rng(seed).standard_t(3, 3000)
        resolved, notes = HillTail(rule)._resolve(losses)
        assert type(resolved.k) is int
        assert f"k = {resolved.k} " in notes[0]
        assert resolved._resolve(losses) == (resolved, ())
        assert HillTail(rule).fit(100 * losses).k_ == resolved.k
        estimates.append(resolved.fit(losses).xi_)
    assert np.median(estimates) == pytest.approx(1 / 3, abs=0.1)


def test_a_data_driven_k_says_when_it_has_too_few_losses():
    tail = GPDTail("plateau").fit(np.random.default_rng(0).standard_t(4, 150))
    assert tail.k_ == 15
    assert "needs 100 days with a loss" in tail.notes_[0]


def test_hill_curve_covers_positive_thresholds_only():
    k, xi = hill_curve([0, 4, -1, 1, 2])
    assert k.tolist() == [1, 2]
    assert xi == pytest.approx([np.log(2), 1.5 * np.log(2)])
    assert hill_curve([-1.0, 0.0])[0].size == 0


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fit_gpd([1, 2, 3]), FitError, "at least 5 exceedances"),
        (lambda: fit_gpd([0, 0, 0, 1, 2]), FitError, "equal the threshold"),
        (lambda: fit_gpd([-1, 1, 2, 3, 4]), ValueError, "cannot be negative"),
        (lambda: fit_gpd([1, np.nan]), ValueError, "row 1"),
        (lambda: pickands(np.arange(10), 3), FitError, "needs 12 losses"),
        (lambda: pickands(np.ones(20), 3), FitError, "tied"),
        (lambda: pickands(np.arange(10), 0), ValueError, "whole number"),
    ],
)
def test_unusable_samples_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
