import numpy as np
import pytest

import portopt
from portopt.engine._calibration import calibrate


def test_it_follows_the_recipe_written_out_plainly():
    random = np.random.default_rng(0)
    scales = random.uniform(0.005, 0.02, 1400)
    losses = scales * random.standard_t(5, 1400)
    expected, theta = np.full(1400, np.nan), 0.0
    for day in range(250, 1400):
        z = np.sort((losses / scales)[max(day - 1000, 0) : day])
        expected[day] = scales[day] * np.exp(theta) * z[-(-95 * (len(z) + 1) // 100) - 1]
        theta += 0.02 * ((losses[day] > expected[day]) - 0.05)
    np.testing.assert_allclose(calibrate(losses, scales, 0.95), expected)


@pytest.mark.parametrize(("confidence", "first"), [(0.99, 250), (0.998, 500), (0.999, 1000)])
def test_it_waits_for_250_days_and_for_one_over_p(confidence, first):
    losses = np.random.default_rng(1).normal(size=1100)
    assert np.isnan(calibrate(losses, np.ones(1100), confidence)).sum() == first


def test_it_holds_for_a_fund_that_nearly_always_gains():
    losses = np.random.default_rng(2).normal(-2e-4, 5e-5, 4000)
    var = calibrate(losses, np.full(4000, 2.1e-4), 0.95)[250:]
    assert (var < 0).all()
    assert (losses[250:] > var).mean() == pytest.approx(0.05, abs=0.005)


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
