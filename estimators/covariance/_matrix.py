"""A covariance as its users need it, whether it is stored whole or as a factor model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from estimators._base import Array, Index

# Beyond this it pays to read only the covariance's rows of the assets that are held.
_MANY_ASSETS = 300
# Beyond this many assets, equations are quicker to solve in factor form.
_LARGE_BLOCK = 100


@dataclass(frozen=True, slots=True)
class LinearMap:
    """M new assets, each one of N old ones plus multiples of J portfolios of them.

    Attributes
    ----------
    sources : ndarray of int, shape (M,)
        The old asset behind each new one, or -1 for none. No old asset appears twice.
    loadings : ndarray, shape (M, J)
    portfolios : ndarray, shape (J, N)
    """

    sources: Index
    loadings: Array
    portfolios: Array

    def __call__(self, values: Array) -> Array:
        """Turn the old assets' returns (..., N) into the new ones' (..., M)."""
        return self.selected(values) + (values @ self.portfolios.T) @ self.loadings.T

    def selected(self, values: Array) -> Array:
        """The part of that which comes from ``sources``."""
        return values[..., self.sources] * (self.sources >= 0)


class CovarianceMatrix(ABC):
    """The covariance S of N assets. It never changes, and nor may the arrays that it returns."""

    __slots__ = ()

    @abstractmethod
    def dense(self) -> Array:
        """All of S, shape (N, N), which other forms work out on first use."""

    @abstractmethod
    def diagonal(self) -> Array:
        """The variances, shape (N,)."""

    @abstractmethod
    def rows(self, at: Index) -> Array:
        """``S[at]``, shape (len(at), N)."""

    @abstractmethod
    def product(self, portfolios: Array) -> Array:
        """``portfolios @ S``, for one portfolio (N,) or several (K, N)."""

    @abstractmethod
    def block(self, at: Index) -> "tuple[Array | FactorMatrix, Callable[[Array], Array]]":
        """The covariance of the assets ``at``, and the function from a vector x to ``x @ S[at]``.

        A solver's step needs both, and neither needs the rows of a factor model. A block of many
        assets stays in factor form.
        """

    def subset(self, at: Index) -> "CovarianceMatrix":
        """The covariance of the distinct assets ``at``."""
        return DenseMatrix(self.dense()[at[:, None], at])

    def mapped(self, to: LinearMap) -> "CovarianceMatrix":
        """The covariance of the new assets."""
        if not to.loadings.any():  # as when cash is added, every day
            values, none = self.dense().take(to.sources, 0).take(to.sources, 1), to.sources < 0
            values[none] = values[:, none] = 0.0
            return DenseMatrix(values)
        values = to(to(self.dense()).T)
        values = (values + values.T) / 2
        # Rounding can leave the variance of a benchmark against itself just below zero.
        np.fill_diagonal(values, np.maximum(values.diagonal(), 0.0))
        return DenseMatrix(values)

    def root(self) -> Any:
        """A dense or sparse matrix R with R'R = S, for a conic solver."""
        return _root(self.dense())


def as_matrix(covariance: Array | CovarianceMatrix) -> CovarianceMatrix:
    """Wrap an (N, N) array, and return anything else as it is."""
    return DenseMatrix(covariance) if isinstance(covariance, np.ndarray) else covariance


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    keep = values > 1e-14 * values[-1]
    keep[-1] = True
    return (vectors[:, keep] * np.sqrt(np.abs(values[keep]))).T


class DenseMatrix(CovarianceMatrix):
    """A covariance that is stored whole."""

    __slots__ = ("_values",)

    def __init__(self, values: Array) -> None:
        self._values = values

    def dense(self) -> Array:
        return self._values

    def diagonal(self) -> Array:
        return self._values.diagonal()

    def rows(self, at: Index) -> Array:
        return self._values.take(at, axis=0)

    def product(self, portfolios: Array) -> Array:
        if len(self._values) > _MANY_ASSETS:
            held = np.flatnonzero(np.atleast_2d(portfolios).any(axis=0))
            if 4 * len(held) < len(self._values):
                return portfolios[..., held].dot(self._values[held])
        return portfolios.dot(self._values)

    def block(self, at: Index) -> tuple[Array, Callable[[Array], Array]]:
        rows = self._values.take(at, axis=0)
        return rows.take(at, axis=1), rows.T.dot


@dataclass(frozen=True, eq=False)
class FactorMatrix(CovarianceMatrix):
    """S = L C L' + diag(d), in which a product costs O(NK) for K factors.

    Attributes
    ----------
    names : tuple of str
        The K factors.
    loadings : ndarray, shape (N, K + J)
        L. The first K columns are the betas. A model gives no others, but ``mapped`` adds them
        for the specific risk that new assets share, such as their benchmark's.
    core : ndarray, shape (K + J, K + J)
        C, of which the first K rows and columns are the factors' covariance.
    own : ndarray, shape (N,)
        d, the variance that an asset shares with no other.
    """

    names: tuple[str, ...]
    loadings: Array
    core: Array
    own: Array

    @property
    def betas(self) -> Array:
        """Each asset's return for a unit return of each factor, shape (N, K)."""
        return self.loadings[:, : len(self.names)]

    @property
    def factor_covariance(self) -> Array:
        """Shape (K, K)."""
        return self.core[: len(self.names), : len(self.names)]

    @property
    def specific_variances(self) -> Array:
        """What the factors leave of each asset's variance, shape (N,)."""
        shared = slice(len(self.names), None)
        return np.maximum(
            self.own + np.vecdot(self._weighted[:, shared], self.loadings[:, shared]), 0
        )

    @cached_property
    def _weighted(self) -> Array:
        return self.loadings.dot(self.core)

    @cached_property
    def _diagonal(self) -> Array:
        return np.maximum(np.vecdot(self._weighted, self.loadings) + self.own, 0.0)

    @cached_property
    def _dense(self) -> Array:
        values = self._weighted.dot(self.loadings.T)
        values = (values + values.T) / 2
        np.fill_diagonal(values, self._diagonal)
        return values

    def dense(self) -> Array:
        return self._dense

    def diagonal(self) -> Array:
        return self._diagonal

    def rows(self, at: Index) -> Array:
        rows = self._weighted.take(at, axis=0).dot(self.loadings.T)
        rows[np.arange(len(at)), at] += self.own[at]
        return rows

    def product(self, portfolios: Array) -> Array:
        return portfolios.dot(self.loadings).dot(self._weighted.T) + portfolios * self.own

    def block(self, at: Index) -> "tuple[Array | FactorMatrix, Callable[[Array], Array]]":
        weighted, own = self._weighted.take(at, axis=0), self.own[at]

        def times_rows(amounts: Array) -> Array:
            product = amounts.dot(weighted).dot(self.loadings.T)
            np.add.at(product, at, amounts * own)
            return product

        if len(at) > _LARGE_BLOCK:
            return self.subset(at), times_rows
        block = weighted.dot(self.loadings.take(at, axis=0).T)
        block += (at[:, None] == at) * own
        return block, times_rows

    def subset(self, at: Index) -> "FactorMatrix":
        return replace(self, loadings=self.loadings[at], own=self.own[at])

    def mapped(self, to: LinearMap) -> "FactorMatrix":
        used = to.loadings.any(axis=0)
        multiples, portfolios = to.loadings[:, used], to.portfolios[used]
        # Each portfolio brings two columns: who holds it, and who is in it.
        shared, size, count = portfolios * self.own, len(self.core), len(portfolios)
        core = np.pad(self.core, (0, 2 * count))
        holders, members = slice(size, size + count), slice(size + count, None)
        core[holders, holders] = shared @ portfolios.T
        core[holders, members] = core[members, holders] = np.eye(count)
        loadings = np.hstack((to(self.loadings.T).T, multiples, to.selected(shared).T))
        return FactorMatrix(self.names, loadings, core, to.selected(self.own))

    def root(self) -> Any:
        from scipy import sparse

        if len(self.core) > len(self.names):  # the added columns have no root of their own
            return super().root()
        common = sparse.csr_array(_root(self.core) @ self.loadings.T)
        return sparse.vstack((common, sparse.diags_array(np.sqrt(self.own))), format="csr")
