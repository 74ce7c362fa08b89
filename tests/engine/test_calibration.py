import numpy as np
import pandas as pd
import pytest
from scipy import stats

import portopt
from portopt.engine._calibration import SCALE_DAYS, Calibration, scale, scale_of


def replay(losses, scales, confidence):
    """Return each day's VaR and shortfall, NaN while there is none, and the final state."""
    calibration, figures = Calibration(confidence), []
    for loss, size in zip(losses, np.broadcast_to(scales, len(losses)), strict=True):
        today = calibration.figures
        figures.append((today.var(size), today.shortfall(size)) if today else (np.nan, np.nan))
        calibration.learn(loss, size)
    return *np.array(figures, dtype=float).T, calibration


def own_scales(returns):
    """Return the losses and scales of one series, from its 251st day."""
    return -returns[250:], [scale_of(returns[:day]) for day in range(250, len(returns))]


@pytest.mark.parametrize("days", [1, 40, 700])
def test_the_scale_is_the_documented_formula(days):
    returns = np.random.default_rng(0).normal(0, 0.01, days)
    r = pd.Series(returns[-SCALE_DAYS:])

    def mean(decay, x):
        return x.ewm(alpha=1 - decay).mean().iloc[-1]

    losses = sum(mean(decay, r.clip(upper=0) ** 2) for decay in (0.7, 0.9, 0.97))
    square = (0.65 * r.abs().mean()) ** 2 + 0.15 * mean(0.97, r**2) + 0.4 * losses
    assert scale_of(returns) == pytest.approx(square**0.5)


def test_the_scale_is_convex_and_homogeneous_and_sees_only_the_past():
    random = np.random.default_rng(1)
    returns = 0.01 * random.standard_t(3, (620, 200))
    returns[600:] = np.nan
    for share_held in (0.03, 1.0) * 20:
        a, b = random.normal(size=(2, 200)) * (random.random((2, 200)) < share_held)
        of_a, of_b, of_both = (scale(returns[:600], x) for x in (a, b, a + b))
        assert of_a == pytest.approx(scale_of(returns[:600] @ a))
        assert scale(returns[:600], 3 * a) == pytest.approx(3 * of_a)
        assert of_both <= of_a + of_b + 1e-15


def test_it_follows_the_documented_recipe():
    random = np.random.default_rng(0)
    scales = random.uniform(0.005, 0.02, 1400)
    z = 0.8 * random.standard_t(5, 1400)
    var, shortfall = np.full((2, 1400), np.nan)
    u, trends, surprises, size, trend, theta = [], [], [], 0.75, 0.0, 0.0
    for day in range(1400):
        weighted = 0.999 ** np.arange(day)[::-1] * trends
        slope = (weighted @ surprises + 0.8) / (weighted @ trends + 8)
        factor = (size / 0.75) ** 0.25 * np.exp(slope * trend)
        if day >= 250:
            worst = np.sort(u[-1000:])[::-1]
            n = len(worst)
            q = np.mean([worst[k * (n + 1) // 200 - 1] for k in (5, 7, 10, 14, 20)])
            var[day] = scales[day] * factor * q * np.exp(theta)
            k = round((1 - 0.95) * n)
            tail, tenth = (worst[:count] - worst[count] for count in (k, n // 10))
            excess = np.mean([*tail, *[tenth.mean()] * 10])
            shortfall[day] = var[day] + scales[day] * factor * excess
            theta += 0.004 * ((z[day] * scales[day] > var[day]) - 0.05)
        u.append(z[day] / factor)
        clipped = np.clip(z[day], -5, 5)
        trends.append(trend)
        surprises.append(abs(clipped) / size - 1)
        size, trend = max(0.92 * size + 0.08 * abs(clipped), 0.4), 0.8 * trend + 0.2 * clipped
    np.testing.assert_allclose(replay(z * scales, scales, 0.95)[:2], (var, shortfall))


@pytest.mark.parametrize("confidence", [0.95, 0.99])
def test_it_finds_the_quantile_and_shortfall_of_a_known_distribution(confidence):
    losses = np.random.default_rng(3).standard_t(5, 20_000)
    var, shortfall, _ = replay(losses, 1.3, confidence)
    q = stats.t.ppf(confidence, 5)
    exact = stats.t.pdf(q, 5) * (5 + q * q) / 4 / (1 - confidence)
    assert np.nanmean(var) == pytest.approx(q, rel=0.04)
    assert np.nanmean(shortfall) == pytest.approx(exact, rel=0.05)
    assert (losses > var)[250:].mean() == pytest.approx(1 - confidence, rel=0.05)


@pytest.mark.parametrize(("after_loss", "after_gain"), [(0.18, 0.0), (0.09, 0.09), (0.0, 0.18)])
def test_exceptions_are_as_likely_after_losses_as_after_gains(after_loss, after_gain):
    returns, variance = [], 1.0
    for shock in np.random.default_rng(4).normal(size=12_000).tolist():
        returns.append(shock * variance**0.5)
        variance = 0.03 + 0.88 * variance + (after_loss, after_gain)[shock > 0] * returns[-1] ** 2
    losses, scales = own_scales(np.array(returns))
    hits = (losses > replay(losses, scales, 0.95)[0])[250:]
    last_week = pd.Series(losses).rolling(5).sum().shift().to_numpy()[250:]
    assert hits[last_week > 0].mean() == pytest.approx(0.05, abs=0.01)
    assert hits[last_week < 0].mean() == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize(("confidence", "first"), [(0.99, 250), (0.998, 500), (0.999, 1000)])
def test_it_waits_for_250_days_and_for_one_over_p(confidence, first):
    var, shortfall, _ = replay(np.random.default_rng(1).normal(size=1100), 1.0, confidence)
    assert np.isnan(var).sum() == np.isnan(shortfall).sum() == first
    assert (shortfall[first:] > var[first:]).all()


def test_a_cap_starts_from_a_cautious_multiple():
    assert Calibration(0.99).multiple == pytest.approx(2.8)
    for confidence in (0.9, 0.95, 0.975, 0.995, 0.999):
        assert Calibration(confidence).multiple > stats.t.ppf(confidence, 8) * (6 / 8) ** 0.5


def test_days_without_an_outcome_or_a_scale_teach_nothing():
    calibration = Calibration(0.99)
    for pair in ((np.nan, 0.01), (0.01, 0.0), (0.01, np.nan)):
        calibration.learn(*pair)
    assert calibration.days == 0


def test_it_holds_for_a_fund_whose_interest_comes_and_goes():
    interest = np.repeat([0.0, 2e-4, 0.0, 2e-4], 1000)
    losses, scales = own_scales(interest + np.random.default_rng(2).normal(0, 5e-5, 4000))
    var = replay(losses, scales, 0.95)[0]
    assert (var[-500:] < 0).all()
    assert (losses > var)[250:].mean() == pytest.approx(0.05, abs=0.015)


def test_a_year_in_cash_does_not_excuse_the_risk_that_follows():
    losses = np.r_[np.random.default_rng(5).normal(0, 0.01, 750), np.full(250, -2e-4)]
    calibration = replay(losses, np.repeat([0.01, 1.5e-4], [750, 250]), 0.99)[2]
    assert calibration.figures.var(1.5e-4) < 1.5e-4
    assert calibration.figures.var(0.01) > 0.015
    assert calibration.multiple == pytest.approx(2.8)
    assert calibration.figures.var(0.0) == 0.0


def test_one_bad_tick_hardly_moves_the_multiple():
    losses = np.random.default_rng(6).normal(size=1000)
    clean = replay(losses, 1.0, 0.99)[2].multiple
    losses[940] = 1e6
    assert replay(losses, 1.0, 0.99)[2].multiple == pytest.approx(clean, rel=0.05)


def test_it_mends_a_var_that_the_optimiser_has_gamed():
    returns = portopt.simulate_market(25, 2500)
    row = portopt.run_backtest(returns, model="ewma-normal", objective="min-var").summary.iloc[0]
    assert row["exception_rate"] > 0.03
    assert row["calibrated_kupiec_p"] > 0.05
    assert row["calibrated_pinball_loss"] < row["pinball_loss"]


def test_allocate_learns_from_the_same_record_as_a_backtest():
    returns = portopt.simulate_market(4, 1201)
    allocation = portopt.allocate(returns.iloc[:-1], model="ewma-normal")
    last = portopt.run_backtest(returns, model="ewma-normal").daily.iloc[-1]
    assert allocation.calibrated_var == pytest.approx(last["calibrated_var"])
    plain = portopt.allocate(returns.iloc[:-1], model="ewma-normal", calibrate=False)
    assert plain.weights.equals(allocation.weights)
    assert plain.calibrated_var is None


def test_a_missing_figure_comes_with_its_reason():
    allocation = portopt.allocate(portopt.simulate_market(2, 400))
    assert allocation.calibrated_var is None
    assert any("needs 250 out-of-sample days and has 200" in note for note in allocation.notes)


def test_a_steady_gain_lowers_the_shortfall_as_it_does_var():
    losses, calibration = np.random.default_rng(0).normal(-2e-4, 2e-5, 600), Calibration(0.99)
    for loss in losses:
        calibration.learn(loss, 2e-4)
    var, shortfall = calibration.figures.var(2e-4), calibration.figures.shortfall(2e-4)
    assert var < shortfall < 0
    assert shortfall == pytest.approx(-2e-4 + 2.665 * 2e-5, abs=3e-5)
