"""Dynamic conditional correlation."""

import contextlib
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from estimators._base import Array, FitError, Index, Parameters, Window
from estimators.covariance import _forms
from estimators.covariance._base import CovarianceEstimator, CovarianceFilter, check_choice
from estimators.covariance._dense import outer
from estimators.covariance._likelihood import Likelihood, maximize
from estimators.covariance._recursion import Recursion
from estimators.covariance._sample import (
    demean,
    independent,
    pack,
    pairs,
    require_rows,
    standardize,
    to_correlation,
    unpack,
)
from estimators.covariance._student import NO_RISK, bound_notes, check_dof, choose_dof, fit_dof
from estimators.covariance._volatility import (
    ALPHA,
    BETA,
    COLUMNS,
    GAMMA,
    MARGINS,
    MEAN,
    OMEGA,
    VolatilityFilter,
)

# The full likelihood biases the weight of news towards zero as assets grow.
_FULL_ASSETS, _FULL_DAYS_PER_ASSET = 25, 5
_MIN_DAYS = 10
_TYPICAL = (0.02, 0.95)


class DCCCovariance(CovarianceEstimator):
    """Engle's DCC(1,1): a GARCH volatility for each asset, and correlations that move.

    The correlations are those of Q(t) = (1 - a - b) S + a z z' + b Q(t-1), where z is
    yesterday's standardised residuals and S their mean outer product. ``arch`` fits the margins
    first, each with its own constant mean and, for Student t, its own degrees of freedom. Then a,
    b and the joint degrees of freedom are fitted: by the full likelihood up to 25 assets with 5
    days for each, and beyond that by a composite of about 500 pairs. With one asset it is the
    univariate model. A margin that cannot be fitted becomes an EWMA, with a note.

    Parameters
    ----------
    margins : {"garch", "gjr", "egarch"}, default "garch"
        GJR and EGARCH let a loss raise volatility more than a gain does.

    Attributes
    ----------
    covariance_ : ndarray, shape (N, N)
        Daily covariance, in the square of the returns' unit.
    a_, b_ : float
        Weights of news and of the past in the correlations; zero with one asset.
    mu_, omega_, alpha_, gamma_, beta_ : ndarray, shape (N,)
        The margins' parameters as ``arch`` defines them, in the unit of the returns.
    loglikelihood_ : float
        Of the distinct, moving assets in the unit given; if composite, summed over the pairs.
    """

    def __init__(self, margins: str = "garch") -> None:
        self.margins = margins

    def _estimate(
        self, window: Window, previous: Parameters | None, student: bool, dof: float | None
    ) -> Parameters:
        check_choice("margins", self.margins, MARGINS)
        dof = check_dof(dof) if student and dof is not None else None
        require_rows(window.returns, _MIN_DAYS, "DCC")
        from estimators.covariance.garch import fit_margins

        last = None if previous is None else _Model.of(previous, len(window.assets))
        margins = fit_margins(window, self.margins, last.table if last else None, student, dof)
        z, variances = VolatilityFilter(margins.table).run(window.returns)
        target = z.T @ z / len(z)
        columns = standardize(demean(window.returns)[1])[0]
        if not len(columns):
            dof, notes = choose_dof(student, dof, lambda: NO_RISK)
            return Parameters(_Model(0.0, 0.0, 0.0, margins.table, target).values(), dof, notes)
        likelihood, used, notes = _likelihood(z[:, columns])
        if len(columns) < len(window.assets):
            notes += ("Constant columns were left out of the DCC likelihood and are riskless.",)
        fitting = student and dof is None
        if used.size == 1:
            column = columns[used.item()]
            if fitting:
                dof = float(margins.dof[column]) or fit_dof(z[:, column] ** 2, 1)[0]
            a, b, value = 0.0, 0.0, likelihood(np.array([[[1.0]], [[0.0]], [[0.0]]]), dof)[0]
        else:
            a, b, dof, value = _fit_correlations(likelihood, last, dof, fitting)
        value -= np.log(variances[:, columns]).sum(axis=0)[used].sum() / 2
        notes += margins.notes + (bound_notes(dof) if fitting and dof else ())
        return Parameters(_Model(a, b, value, margins.table, target).values(), dof, notes)

    def _start(self, window: Window, parameters: Parameters) -> CovarianceFilter:
        return _DCCFilter(window, _Model.of(parameters, len(window.assets)))

    def _describe(self, window: Window, parameters: Parameters) -> dict[str, Any]:
        model = _Model.of(parameters, len(window.assets))
        margins = {"mu_": MEAN, "omega_": OMEGA, "alpha_": ALPHA, "gamma_": GAMMA, "beta_": BETA}
        fitted = {"a_": model.a, "b_": model.b, "loglikelihood_": model.loglikelihood}
        return fitted | {name: model.table[:, column] for name, column in margins.items()}


@dataclass(frozen=True, slots=True)
class _Model:
    a: float
    b: float
    loglikelihood: float
    table: Array
    target: Array

    def values(self) -> Array:
        head = [self.a, self.b, self.loglikelihood]
        return np.concatenate([head, self.table.ravel(), pack(self.target)])

    @classmethod
    def of(cls, parameters: Parameters, n: int) -> Self:
        head, table, triangle = np.split(parameters.values, [3, 3 + n * COLUMNS])
        a, b, loglikelihood = head.tolist()
        return cls(a, b, loglikelihood, table.reshape(n, COLUMNS), unpack(triangle, n))


def _likelihood(z: Array) -> tuple[Likelihood, Index, tuple[str, ...]]:
    """The likelihood that suits the size, the groups of columns it uses, and notes on it."""
    correlation = to_correlation(z.T @ z)
    basis = independent(correlation)
    notes: tuple[str, ...] = ()
    if len(basis) < z.shape[1]:
        notes += ("Some assets are combinations of others, so DCC's covariance is singular.",)
    if len(basis) <= min(_FULL_ASSETS, len(z) / _FULL_DAYS_PER_ASSET):
        return Likelihood(z[:, basis], np.arange(len(basis))[None], True), basis[None], notes
    groups = pairs(correlation)
    notes += ("DCC was fitted by the composite likelihood of pairs of assets.",)
    return Likelihood(z, groups, True), groups, notes


def _fit_correlations(
    likelihood: Likelihood, last: _Model | None, dof: float | None, fitting: bool
) -> tuple[float, float, float | None, float]:
    """The weights a and b, the degrees of freedom and the log-likelihood."""

    def search(a: float, b: float) -> tuple[float, float, float | None, float]:
        start = _forms.start_at(np.sqrt([a]), np.sqrt([b]))
        form = partial(_forms.targeted, likelihood.target)
        x, found, value = maximize(likelihood, form, start, _forms.loading_bounds(1), dof, fitting)
        root_a, root_b = _forms.loadings(x)
        return root_a.item() ** 2, root_b.item() ** 2, found, value

    # Without news b has no effect, so such an estimate says nothing of where to start.
    if last is not None and last.a > 1e-4:
        with contextlib.suppress(FitError):
            return search(last.a, last.b)
    return search(*_TYPICAL)


class _DCCFilter(CovarianceFilter):
    def __init__(self, window: Window, model: _Model) -> None:
        self._volatility = VolatilityFilter(model.table)
        z = self._volatility.run(window.returns)[0]
        # A constant column that starts to move is uncorrelated until its returns say otherwise.
        target = model.target + np.diag(model.target.diagonal() == 0)
        ones = np.ones(len(target))
        self._recursion = Recursion(
            (1 - model.a - model.b) * target, model.a**0.5 * ones, model.b**0.5 * ones, z
        )

    @property
    def covariance(self) -> Array:
        q = self._recursion.matrix
        return q * outer(np.sqrt(self._volatility.variance / q.diagonal()))

    def advance(self, window: Window) -> None:
        self._recursion.step(self._volatility.step(window.returns))
