import numpy as np
import pytest
from scipy import stats

from estimators._base import FitError
from estimators.tails import CornishFisherTail
from tests.support import modified_var

TAIL = CornishFisherTail()
RANDOM = np.random.default_rng(0)
SAMPLES = {
    "normal": RANDOM.normal(0, 0.01, 1000),
    "fat": 0.01 * RANDOM.standard_t(6, 1000),
    "skewed": 0.01 * RANDOM.gumbel(size=1000),
    "thin": RANDOM.uniform(-0.01, 0.01, 1000),
    "crash": np.append(RANDOM.normal(0, 0.01, 999), -0.2),
    "lottery": 0.01 * RANDOM.lognormal(size=1000),
}
each_sample = pytest.mark.parametrize("returns", SAMPLES.values(), ids=SAMPLES)


@each_sample
@pytest.mark.parametrize("confidence", [0.95, 0.99])
def test_var_is_the_formula_and_shortfall_its_mean_over_the_tail(returns, confidence):
    fitted = CornishFisherTail().fit(-returns)
    assert fitted.var(confidence) == pytest.approx(modified_var(returns, confidence))
    z, weights = np.polynomial.legendre.leggauss(60)
    start = stats.norm.ppf(confidence)
    z = start + (z + 1) * (8 - start) / 2
    total = weights @ (modified_var(returns, stats.norm.cdf(z)) * stats.norm.pdf(z))
    mean = total * (8 - start) / 2 / (1 - confidence)
    assert fitted.expected_shortfall(confidence) == pytest.approx(mean)
    assert (fitted.location_, fitted.scale_) == pytest.approx((-returns.mean(), returns.std()))


@each_sample
@pytest.mark.parametrize("figure", [TAIL._var, TAIL._shortfall, TAIL._least_slope])
def test_gradients_match_differences(returns, figure):
    step = 1e-7 * np.random.default_rng(1).normal(size=returns.size)
    change = (figure(step - returns, 0.01)[0] - figure(-step - returns, 0.01)[0]) / 2
    assert figure(-returns, 0.01)[1] @ step == pytest.approx(change, rel=1e-4)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_least_slope_is_that_of_a_grid(name):
    returns, z = SAMPLES[name], np.linspace(-5, 5, 10_001)
    slopes = np.diff(modified_var(returns, stats.norm.cdf(z))) / np.diff(z) / returns.std()
    assert TAIL._least_slope(-returns, 0.01)[0] == pytest.approx(slopes.min(), abs=2e-3)
    assert bool(TAIL._cautions(-returns, 0.01)) == (slopes.min() < 0)


def test_cash_has_no_risk_and_a_short_sample_no_fit():
    cash = np.full(50, -1e-4)
    assert TAIL._var(cash, 0.01)[0] == pytest.approx(-1e-4)
    assert TAIL._cautions(cash, 0.01) == ()
    with pytest.raises(FitError, match="at least 20 days"):
        TAIL._var(SAMPLES["fat"][:19], 0.01)
