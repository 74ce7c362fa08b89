import numpy as np
import pytest
from arch.bootstrap import StationaryBootstrap
from scipy import stats

from portopt.validation._bootstrap import Resamples, differences

DAYS = 400
A, B = 0.01 * np.random.default_rng(0).standard_t(5, (2, DAYS))


@pytest.fixture(scope="module")
def resamples():
    return Resamples(DAYS, 7)


def compared(resamples, a, b, p=0.05):
    return differences({"a": a, "b": b}, np.zeros(a.size), p, 252, resamples).set_index("figure")


def test_the_intervals_are_those_of_resampling_the_returns_themselves(resamples):
    def figures(returns):
        var = -np.sort(returns)[20]
        return np.array([var, returns.mean() / var, np.prod(1 + returns) ** (252 / DAYS) - 1])

    bootstrap, blocks = StationaryBootstrap(54, A, B, seed=7), DAYS / 54
    spread = bootstrap.apply(lambda a, b: figures(a) - figures(b), 499).std(axis=0)
    widened = stats.t.interval(0.95, blocks, scale=spread / np.sqrt(1 - 2 / blocks))
    expected = figures(A) - figures(B) + widened
    table = compared(resamples, A, B)
    np.testing.assert_allclose(table[["low", "high"]].T, expected, rtol=1e-9)
    np.testing.assert_allclose(table["difference"], figures(A) - figures(B), rtol=1e-9)


def test_a_solvers_tolerance_is_no_difference(resamples):
    assert compared(resamples, A, A * (1 + 1e-8))["could_be_chance"].all()
    assert not compared(resamples, A, A * 1.1).at["realised_var", "could_be_chance"]


def test_a_short_record_gets_no_interval():
    table = compared(Resamples(50, 0), A[:50], 9 * A[:50], p=0.01)
    assert table["low"].isna().all()
    assert table["could_be_chance"].all()
