"""VaR, expected shortfall and their gradients."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from sklearn.base import clone

from estimators._base import FitError
from estimators.tails import GEVTail, GPDTail, HillTail

TAILS = [HillTail(), GPDTail(), GEVTail(), GEVTail(method="regression")]
HEAVY = 0.01 * np.random.default_rng(0).standard_t(4, 1000)
SHORT = 0.01 * np.random.default_rng(0).beta(1, 0.6, 1000)


@pytest.fixture(params=TAILS, ids=repr)
def tail(request):
    return clone(request.param)


@pytest.mark.parametrize("p", [1e-5, 0.01, 0.0725])
@pytest.mark.parametrize("losses", [HEAVY, SHORT], ids=["heavy", "short"])
def test_gradients_match_finite_differences_and_add_up(tail, losses, p):
    for measure in (tail._var, tail._shortfall):
        value, gradient = measure(losses, p)
        assert gradient @ losses == pytest.approx(value, rel=1e-10)
        for step in 1e-11 * np.random.default_rng(1).normal(size=(4, losses.size)):
            change = (measure(losses + step, p)[0] - measure(losses - step, p)[0]) / 2
            assert change == pytest.approx(gradient @ step, abs=1e-16 * np.linalg.norm(gradient))


@pytest.mark.parametrize("unit", [1e-6, 100])
def test_the_unit_is_immaterial(tail, unit):
    for measure in (tail._var, tail._shortfall):
        value, gradient = measure(HEAVY, 0.001)
        scaled, scaled_gradient = measure(unit * HEAVY, 0.001)
        assert scaled == pytest.approx(unit * value, rel=1e-11)
        assert scaled_gradient == pytest.approx(gradient, abs=1e-10)


def test_var_is_the_quantile_of_the_fitted_distribution():
    hill, gpd, gev = HillTail(50).fit(HEAVY), GPDTail(50).fit(HEAVY), GEVTail().fit(HEAVY)
    assert hill.threshold_ == gpd.threshold_ == np.sort(HEAVY)[-51]
    assert (gev.k_, gev.threshold_) == (47, None)
    assert hill.var(0.999) == pytest.approx(hill.threshold_ * 50**hill.xi_)
    assert hill.expected_shortfall(0.999) == pytest.approx(hill.var(0.999) / (1 - hill.xi_))
    assert gpd.var(0.999) == pytest.approx(
        stats.genpareto.isf(1 / 50, gpd.xi_, gpd.threshold_, gpd.scale_)
    )
    assert gev.var(0.999) == pytest.approx(
        stats.genextreme.ppf(0.999**21, -gev.xi_, gev.location_, gev.scale_)
    )


@pytest.mark.parametrize("p", [0.001, 0.0505])
def test_shortfall_is_the_mean_of_var_beyond_the_level(tail, p):
    edges = [0, *(edge for edge in np.arange(44, 51) / 1000 if edge < p), p]
    area = sum(
        integrate.quad(lambda q: tail._var(HEAVY, q)[0], edges[i], edges[i + 1], epsabs=1e-13)[0]
        for i in range(len(edges) - 1)
    )
    assert tail._shortfall(HEAVY, p)[0] == pytest.approx(area / p, rel=1e-7)


def test_both_measures_rise_with_confidence(tail):
    tail.fit(HEAVY)
    levels = [0.5, 0.9, 0.95, 0.9559, 0.956, 0.9561, 0.99, 0.999, 0.999999]
    var = np.array([tail.var(level) for level in levels])
    shortfall = np.array([tail.expected_shortfall(level) for level in levels])
    assert (np.diff(var) >= 0).all()
    assert (np.diff(shortfall) > 0).all()
    assert (shortfall > var).all()


@pytest.mark.parametrize("kind", [HillTail, GPDTail])
def test_inside_the_threshold_var_is_the_samples_with_a_guarded_floor(kind):
    assert math.floor((1 - 0.9) * 1000) == 99
    assert kind().fit(HEAVY).var(0.9) == np.sort(HEAVY)[-101]


@pytest.mark.parametrize("tail", TAILS[1:], ids=repr)
def test_the_measures_are_smooth_through_xi_of_zero(tail):
    def powered(power):
        return np.abs(HEAVY) ** power

    zero = optimize.brentq(lambda power: tail.fit(powered(power)).xi_, 0.01, 2, xtol=1e-15)
    assert abs(tail.fit(powered(zero)).xi_) < 1e-12
    for measure in (tail._var, tail._shortfall):
        gradient = measure(powered(zero), 0.001)[1]
        below, above = (measure(powered(zero + step), 0.001)[0] for step in (-1e-5, 1e-5))
        slope = gradient @ (powered(zero) * np.log(np.abs(HEAVY)))
        assert (above - below) / 2e-5 == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("level", [0.0, -1e-4, 0.02])
def test_constant_losses_give_that_constant(tail, level):
    losses = np.full(500, level)
    for measure in (tail._var, tail._shortfall):
        value, gradient = measure(losses, 0.01)
        assert value == level
        assert gradient.sum() == pytest.approx(1)
    assert tail.fit(losses).scale_ == 0
    assert "all equal" in tail.notes_[0]


def test_cash_computed_from_prices_counts_as_constant(tail):
    prices = 100 * 1.0001 ** np.arange(501)
    assert tail._var(1 - prices[1:] / prices[:-1], 0.01)[0] == pytest.approx(-1e-4)


def test_a_capped_loss_is_never_exceeded(tail):
    losses = HEAVY.copy()
    losses[::10] = 0.5
    assert tail._var(losses, 0.001)[0] == tail._shortfall(losses, 0.001)[0] == 0.5


def test_prices_in_ticks_change_var_little(tail):
    ticks = np.round(HEAVY / 0.002) * 0.002
    value, gradient = tail._var(ticks, 0.005)
    assert value == pytest.approx(tail._var(HEAVY, 0.005)[0], rel=0.08)
    assert gradient @ ticks == pytest.approx(value)


@pytest.mark.parametrize("p", [0.001, 0.1])
def test_an_infinite_mean_is_refused(tail, p):
    losses = stats.pareto.rvs(0.5, size=2000, random_state=0)
    for measure in (tail._var, tail._shortfall):
        with pytest.raises(FitError, match="xi >= 1"):
            measure(losses, p)


def test_stale_prices_are_refused(tail):
    losses = np.zeros(1000)
    losses[::200] = [0.01, 0.02, 0.015, 0.03, 0.012]
    with pytest.raises(FitError, match=r"days with a loss|prices"):
        tail.fit(losses)


@pytest.mark.parametrize(
    ("estimator", "losses", "error", "message"),
    [
        (HillTail(), HEAVY - 1, FitError, "needs 45 days with a loss"),
        (HillTail(), HEAVY[:30], FitError, "at least 40 days"),
        (GPDTail(100), HEAVY[:100], FitError, "more than 100 days"),
        (GEVTail(), HEAVY[:200], FitError, "needs 10 blocks"),
        (HillTail("auto"), HEAVY, ValueError, "k must be"),
        (HillTail(20.5), HEAVY, ValueError, "k must be"),
        (GPDTail(3), np.zeros(100), ValueError, "k must be"),
        (GPDTail("bootstrap", seed=-1), HEAVY, ValueError, "seed must be"),
        (GEVTail(0), HEAVY, ValueError, "block must be"),
        (GEVTail(method="moments"), HEAVY, ValueError, "method must be"),
        (HillTail(), HEAVY.reshape(-1, 2), ValueError, "one series"),
    ],
)
def test_bad_settings_and_samples_are_named(estimator, losses, error, message):
    with pytest.raises(error, match=message):
        estimator.fit(losses)


def test_misuse_is_named(tail):
    with pytest.raises(ValueError, match="not fitted"):
        tail.var(0.99)
    for confidence in (0.01, 1.0, 99):
        with pytest.raises(ValueError, match="Confidence must be"):
            tail.fit(HEAVY).var(confidence)
    with pytest.raises(FitError, match="NaN"):
        tail._var(np.append(HEAVY, np.nan), 0.01)


def test_a_fit_outlives_changes_to_its_input_and_settings():
    losses = HEAVY.copy()
    tail = GPDTail().fit(losses)
    before = tail.var(0.999)
    losses *= 2
    assert tail.set_params(k=100).var(0.999) == before
