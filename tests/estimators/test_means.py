import numpy as np
import pytest

import portopt
from estimators._base import Window
from tests.support import dated, random_returns

RETURNS = random_returns(np.random.default_rng(0), 300, 4)


@pytest.mark.parametrize("rolling", [True, False])
def test_the_running_mean_is_the_window_mean(rolling):
    mean_of = portopt.SampleMean()._start()
    for row in range(50, 300):
        rows = RETURNS[max(row - 100, 0) if rolling else 0 : row]
        np.testing.assert_allclose(mean_of(Window.of(rows)), rows.mean(axis=0), atol=1e-16)


def test_ewma_mean_matches_pandas():
    expected = dated(RETURNS).ewm(alpha=0.03).mean().iloc[-1]
    np.testing.assert_allclose(portopt.EWMAMean(0.97).fit(RETURNS).location_, expected)


def test_shrinking_gets_closer_to_the_truth_and_spares_cash():
    random = np.random.default_rng(1)
    truth = random.normal(4e-4, 2e-4, 40)
    returns = np.column_stack([random.normal(truth, 0.015, (500, 40)), np.full(500, 1e-4)])
    shrunk = portopt.ShrunkMean().fit(returns).location_
    assert np.abs(shrunk[:40] - truth).mean() < 0.5 * np.abs(returns.mean(0)[:40] - truth).mean()
    assert shrunk[40] == pytest.approx(1e-4)
