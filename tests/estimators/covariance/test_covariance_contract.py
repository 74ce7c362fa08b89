"""What every covariance model promises, whatever it assumes."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from estimators._base import Parameters, Window
from estimators.covariance import (
    BEKKCovariance,
    DCCCovariance,
    EqualCovariance,
    EWMACovariance,
    FactorCovariance,
    RealizedCovariance,
    RobustCovariance,
    ShrunkCovariance,
    SingleIndexCovariance,
)

MODELS = [
    EqualCovariance(),
    EWMACovariance(),
    EWMACovariance("fit"),
    ShrunkCovariance(),
    RobustCovariance(half_life=3),
    FactorCovariance(3, half_life=3),
    SingleIndexCovariance(),
    BEKKCovariance(),
    BEKKCovariance("targeted"),
    BEKKCovariance("composite"),
    DCCCovariance(),
    DCCCovariance("egarch"),
    RealizedCovariance(),
    RealizedCovariance("arma"),
]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
each_model = pytest.mark.parametrize("model", MODELS, ids=repr)


def simulate(days=400, assets=3):
    """Bars (T, 8, N) with a common factor, heavy tails and a volatility cycle."""
    rng = np.random.default_rng(1)
    volatility = np.exp(0.7 * np.sin(np.arange(days) / 25)) / np.sqrt(rng.chisquare(8, days) / 8)
    shocks = rng.normal(size=(days, 8, assets)) + rng.normal(size=(days, 8, 1))
    return shocks * volatility[:, None, None] * np.linspace(1e-3, 3e-3, assets)


def window_of(bars):
    returns = bars.sum(axis=1)
    returns.flags.writeable = False
    names = tuple(map(str, range(bars.shape[2])))
    return Window(returns, names, realized=np.einsum("tbi,tbj->tij", bars, bars))


def fit(model, bars):
    return clone(model).fit(window_of(bars), distribution="t")


def assert_valid(covariance):
    assert_array_equal(covariance, covariance.T)
    assert np.linalg.eigvalsh(covariance)[0] >= -1e-12 * covariance.max()


@each_model
def test_unit_and_column_order_do_not_matter(model):
    bars, order = simulate(), [2, 0, 1]
    plain, changed = fit(model, bars), fit(model, 100 * bars[:, :, order])
    assert_valid(plain.covariance_)
    assert_allclose(changed.covariance_ / 1e4, plain.covariance_[np.ix_(order, order)], rtol=2e-4)
    assert changed.dof_ == pytest.approx(plain.dof_, rel=2e-4)


@each_model
@pytest.mark.parametrize("rolling", [0, 1])
def test_advancing_equals_restarting_from_stored_parameters(model, rolling):
    bars = simulate(640)
    window = window_of(bars[:600])
    parameters = model._estimate(window, None, False, None)
    stored = Parameters(np.array(json.loads(json.dumps(list(parameters.values), allow_nan=False))))
    state = model._start(window, parameters)
    handed_out = state.covariance
    kept = handed_out.copy()
    for day in range(1, 41):
        window = window_of(bars[day * rolling : 600 + day])
        state.advance(window)
    assert parameters.dof is None
    assert_array_equal(handed_out, kept)
    # The recursions start from the window's own covariance, of which a trace can remain.
    traces = {BEKKCovariance: 1e-4, DCCCovariance: 1e-4, RobustCovariance: 2e-3}
    traces[FactorCovariance] = traces[RobustCovariance]
    rtol = traces.get(type(model), 1e-11)
    assert_allclose(state.covariance, model._start(window, stored).covariance, rtol=rtol)


@each_model
def test_cash_is_riskless_and_duplicates_are_alike(model):
    bars = simulate()[:, :, [0, 1, 1, 2]]
    # An accruing account's returns, as computed from its prices, differ in the last digits.
    prices = 1.0001 ** np.arange(401)
    bars[:, :, 3] = (prices[1:] / prices[:-1] - 1)[:, None] / 8
    window = window_of(bars[:398])
    state = model._start(window, model._estimate(window, None, True, None))
    state.advance(window_of(bars[:399]))
    state.advance(window_of(bars[1:400]))
    covariance = state.covariance
    assert_valid(covariance)
    assert not covariance[3].any()
    assert_allclose(covariance[1, :2], covariance[2, [0, 2]], rtol=1e-7)


@each_model
def test_a_constant_column_gains_risk_when_it_moves(model):
    bars = simulate()
    bars[:-1, :, 2] = 0.0
    window = window_of(bars[:-1])
    state = model._start(window, model._estimate(window, None, False, None))
    state.advance(window_of(bars))
    assert_valid(state.covariance)
    assert state.covariance[2, 2] > 0


@each_model
@pytest.mark.parametrize(("days", "assets"), [(300, 1), (35, 50)])
def test_one_asset_and_more_assets_than_days(model, days, assets):
    fitted = fit(model, simulate(days, assets))
    assert_valid(fitted.covariance_)
    assert (fitted.covariance_.diagonal() > 0).all()
    assert fitted.dof_ > 2
    assert assets == 1 or any("composite" in note for note in fitted.notes_)


@each_model
def test_nothing_but_cash(model):
    assert not fit(model, np.full((60, 8, 2), 1e-5)).covariance_.any()


@each_model
def test_given_dof_survives_pickling_and_is_checked(model):
    window = window_of(simulate(120, 2))
    fitted = clone(model).fit(window, distribution="t", dof=5)
    restored = pickle.loads(pickle.dumps(fitted))
    assert (restored.dof_, restored.n_features_in_) == (5, 2)
    assert_array_equal(restored.covariance_, fitted.covariance_)
    with pytest.raises(ValueError, match="above 2"):
        clone(model).fit(window, distribution="t", dof=2)


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (EWMACovariance(1.0), {}, "decay"),
        (EWMACovariance("fast"), {}, "decay"),
        (RobustCovariance(0), {}, "half_life"),
        (RobustCovariance(shrinkage=2), {}, "shrinkage"),
        (FactorCovariance(0), {}, "whole number"),
        (FactorCovariance("factors.csv"), {}, "DataFrame"),
        (BEKKCovariance("full"), {}, "form"),
        (BEKKCovariance(demean="no"), {}, "demean"),
        (DCCCovariance("arch"), {}, "margins"),
        (RealizedCovariance("ar"), {}, "forecast"),
        (SingleIndexCovariance("SPY"), {}, "name of an asset"),
        (EqualCovariance(), {"distribution": "cauchy"}, "distribution"),
        (EqualCovariance(), {"dof": 5}, "only to Student t"),
    ],
)
def test_bad_settings_are_named(model, settings, message):
    with pytest.raises(ValueError, match=message):
        model.fit(window_of(simulate(60)), **settings)
