"""Each form of a covariance does what the same operation does on the whole matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from estimators._base import Window
from estimators.covariance import FactorCovariance, RobustCovariance, _robust, _robust_volatility
from estimators.covariance._matrix import DenseMatrix, LinearMap, as_matrix
from tests.support import random_returns

N = 120
RETURNS = random_returns(np.random.default_rng(0), 160, N)
RETURNS[:, 5] = 1e-4
RETURNS[:70, 6] = RETURNS[30:50, 7] = 0.0


def filtered(model, days):
    window = Window.of(RETURNS[:70])
    state = model._start(window, model._estimate(window, None, False, None))
    for day in range(days):
        state.advance(Window.of(RETURNS[: 71 + day]))
    return state


@pytest.fixture(params=["dense", "factor", "scatter"])
def matrix(request, monkeypatch):
    if request.param == "dense":
        return DenseMatrix(np.cov(RETURNS.T))
    monkeypatch.setattr(_robust, "_MANY_ASSETS", 0)
    return filtered(
        FactorCovariance() if request.param == "factor" else RobustCovariance(), 3
    ).matrix


def assert_stands_for(matrix, whole):
    random, n = np.random.default_rng(1), len(whole)
    portfolios = random.normal(size=(2, n)) * (random.random(n) < 0.5)
    pairs = [
        (matrix.dense(), whole),
        (matrix.diagonal(), whole.diagonal()),
        (matrix.product(portfolios), portfolios @ whole),
        (matrix.product(portfolios[0]), portfolios[0] @ whole),
        (matrix.root().T @ (matrix.root() @ np.eye(n)), whole),
    ]
    for at in (random.permutation(n)[:7], random.permutation(n)):
        (block, times_rows), amounts = matrix.block(at), random.normal(size=len(at))
        pairs += [
            (matrix.rows(at), whole[at]),
            (matrix.subset(at).dense(), whole[np.ix_(at, at)]),
            (as_matrix(block).dense(), whole[np.ix_(at, at)]),
            (times_rows(amounts), amounts @ whole[at]),
        ]
    for found, expected in pairs:
        assert_allclose(found, expected, atol=1e-12 * whole.max())


def test_every_operation_also_after_linear_maps(matrix):
    random, whole = np.random.default_rng(2), matrix.dense()
    assert_stands_for(matrix, whole)
    for size in (110, 20):
        n = len(whole)
        sources = np.append(random.permutation(n)[: size - 2], [-1, -1])
        to = LinearMap(sources, random.normal(size=(size, 2)), random.dirichlet(np.ones(n), 2))
        linear = (sources[:, None] == np.arange(n)) + to.loadings @ to.portfolios
        matrix, whole = matrix.mapped(to), linear @ whole @ linear.T
        assert_stands_for(matrix, whole)


@pytest.mark.parametrize("days", [0, 1, 80])
@pytest.mark.parametrize("shrinkage", ["auto", 0])
def test_the_robust_covariance_is_the_same_in_both_forms(days, shrinkage, monkeypatch):
    dense = filtered(RobustCovariance(shrinkage=shrinkage), days)
    monkeypatch.setattr(_robust, "_MANY_ASSETS", 0)
    monkeypatch.setattr(_robust_volatility, "_MANY_ASSETS", 0)
    wide = filtered(RobustCovariance(shrinkage=shrinkage), days)
    assert not isinstance(wide.matrix, DenseMatrix)
    assert_allclose(wide.covariance, dense.covariance, atol=1e-16)
    assert wide.singular == dense.singular
    earlier, rows = wide.matrix, wide.matrix.rows(np.arange(3))
    wide.advance(Window.of(RETURNS[: 71 + days]))
    assert_array_equal(earlier.rows(np.arange(3)), rows)
