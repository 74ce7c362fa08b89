"""A covariance kept as the days that make it up, which is less to read with few days."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators._base import Array, Index
from estimators.covariance._matrix import CovarianceMatrix, DenseMatrix


@dataclass(frozen=True, eq=False)
class ScatterMatrix(CovarianceMatrix):
    """S = D Z W Z' D + c c' + diag(d), with diagonal D and W.

    Attributes
    ----------
    shocks : ndarray, shape (N, T)
        Z. It may be a view, which ``@`` reads in place and ``dot`` would copy.
    weights : ndarray, shape (T,)
    scales, common, own, variances : ndarray, shape (N,)
        D, c, d and the diagonal of S.
    """

    shocks: Array
    weights: Array
    scales: Array
    common: Array
    own: Array
    variances: Array

    @cached_property
    def _dense(self) -> Array:
        return self.block(np.arange(len(self.own)))[0]

    def dense(self) -> Array:
        return self._dense

    def diagonal(self) -> Array:
        return self.variances

    def rows(self, at: Index) -> Array:
        return self._times(at, self.shocks[at], np.eye(len(at)))

    def product(self, portfolios: Array) -> Array:
        held = np.flatnonzero(np.atleast_2d(portfolios).any(axis=0))
        return self._times(held, self.shocks[held], portfolios[..., held])

    def block(self, at: Index) -> tuple[Array, Callable[[Array], Array]]:
        shocks = self.shocks[at]
        root = np.empty((len(at), len(self.weights) + 1))
        np.multiply(shocks, np.sqrt(self.weights), out=root[:, :-1])
        root[:, :-1] *= self.scales[at, None]
        root[:, -1] = self.common[at]
        block = root @ root.T
        np.add(block, self.own[at], out=block, where=at[:, None] == at)
        return block, lambda amounts: self._times(at, shocks, amounts)

    def subset(self, at: Index) -> CovarianceMatrix:
        return DenseMatrix(self.block(at)[0])

    def _times(self, at: Index, shocks: Array, amounts: Array) -> Array:
        days = (amounts * self.scales[at]) @ shocks * self.weights
        product = days @ self.shocks.T * self.scales
        product += (amounts @ self.common[at])[..., None] * self.common
        np.add.at(product.T, at, (amounts * self.own[at]).T)
        return product
