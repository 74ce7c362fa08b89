import numpy as np
import pytest
from scipy import stats

from portopt.validation._two_sided import both_tails

RANKS = (np.arange(3000) + 0.5) / 3000
NORMAL, BAND = stats.norm.ppf(RANKS), np.full(3000, stats.norm.ppf(0.99))
SKEWED = stats.zscore(stats.skewnorm.ppf(RANKS, -4))


@pytest.mark.parametrize(
    ("returns", "finding"),
    [
        (NORMAL, "sound"),
        (1.2 * NORMAL, "narrow"),
        (0.8 * NORMAL, "wide"),
        (SKEWED, "skewed"),
        (-SKEWED, "skewed"),
        (1.7 * SKEWED, "narrow-skewed"),
    ],
)
def test_a_wrong_volatility_is_told_from_a_skew(returns, finding):
    assert both_tails(returns, BAND, BAND, 0.01).figures["two_sided_finding"] == finding


def test_the_tests_match_published_and_exact_values():
    """Souza and Silva (1999) give 0.34741 for 8 exceptions in 564 days at 1%."""
    returns, band = np.r_[[-2.0] * 2, [2.0] * 8, np.zeros(554)], np.ones(564)
    tests = both_tails(returns, band, band, 0.01).tests
    assert tests["upper_tail"].p_value == pytest.approx(0.34741, abs=1e-5)
    ratio = 2 * (stats.binom.logpmf(10, 564, 10 / 564) - stats.binom.logpmf(10, 564, 0.02))
    assert tests["both_tails"].statistic == pytest.approx(ratio)
    assert tests["symmetry"].p_value == pytest.approx(2 * (1 + 10 + 45) / 1024)


def test_what_cannot_be_tested_has_a_reason():
    tests = both_tails(np.zeros(9), np.ones(9), np.ones(9), 0.5).tests
    assert "no width" in tests["both_tails"].reason
    assert "No return" in tests["symmetry"].reason
