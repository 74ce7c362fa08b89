"""Fitting Gaussian and Student t copulas to ranks."""

from itertools import combinations

import numpy as np
from scipy.special import gammaln, stdtrit
from scipy.stats import kendalltau, rankdata

from estimators import Array
from estimators.covariance import (
    DOF_BOUNDS,
    RECENT_ROWS,
    DofFit,
    maximize_dof,
    pairs,
    to_correlation,
)

# Kendall's tau takes a sort for each pair of assets, and Spearman's rho one for each asset.
_KENDALL_ASSETS = 50


def fit_correlation(returns: Array, student: bool) -> Array:
    """The copula correlation (N, N) that gives the columns their rank correlations.

    Inverting Kendall's tau is exact for both copulas. Inverting Spearman's rho is exact for the
    Gaussian, and within about 0.02 for the t.
    """
    n = returns.shape[1]
    if student and n <= _KENDALL_ASSETS:
        raw = np.eye(n)
        for i, j in combinations(range(n), 2):
            tau = kendalltau(returns[:, i], returns[:, j], method="asymptotic").statistic
            raw[i, j] = raw[j, i] = np.sin(np.pi * tau / 2)
    else:
        ranks = rankdata(returns, axis=0) - (len(returns) + 1) / 2
        raw = 2 * np.sin(np.pi * to_correlation(ranks.T @ ranks) / 6)
    # Entries transformed one by one need not form a valid matrix.
    values, vectors = np.linalg.eigh(raw)
    return to_correlation(vectors * np.maximum(values, 0.0) @ vectors.T)


def fit_copula_dof(returns: Array, correlation: Array) -> DofFit:
    """Maximise the t copula's composite likelihood over pairs, at the recent days' ranks."""
    first, second = pairs(correlation).T
    if not len(first):
        return DOF_BOUNDS[1], ()
    recent = returns[-RECENT_ROWS:]
    # The t quantile is slow, and all the columns draw their ranks from one short list.
    levels, where = np.unique(rankdata(recent, axis=0) / (len(recent) + 1), return_inverse=True)
    where = where.reshape(recent.shape)
    left, right, rho = where[:, first], where[:, second], correlation[first, second]

    def loglikelihood(dof: float) -> float:
        quantiles = stdtrit(dof, levels)
        x, y = quantiles[left], quantiles[right]
        joint = np.log1p((x * x - 2 * rho * x * y + y * y) / (dof * (1 - rho**2))).mean()
        single = np.log1p(quantiles**2 / dof)
        margins = single[left].mean() + single[right].mean()
        constant = gammaln(dof / 2 + 1) + gammaln(dof / 2) - 2 * gammaln((dof + 1) / 2)
        return float(constant - (dof + 2) / 2 * joint + (dof + 1) / 2 * margins)

    return maximize_dof(loglikelihood)
