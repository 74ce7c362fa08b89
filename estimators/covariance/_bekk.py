"""BEKK(1,1) with diagonal loadings."""

import contextlib
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from estimators._base import Array, FitError, Index, Parameters, Refusal, Window
from estimators.covariance import _forms
from estimators.covariance._base import CovarianceEstimator, CovarianceFilter, check_choice
from estimators.covariance._likelihood import Likelihood, maximize
from estimators.covariance._recursion import Recursion
from estimators.covariance._sample import (
    demean,
    deviations,
    independent,
    moving,
    pack,
    pairs,
    require_rows,
    standardize,
    unpack,
)
from estimators.covariance._student import NO_RISK, bound_notes, check_dof, choose_dof
from estimators.covariance._volatility import stale_days

_FORMS = ("diagonal", "targeted", "scalar", "composite")
# The most assets, and the fewest days per asset, for which "auto" takes each form.
_AUTO = {"diagonal": (10, 25), "targeted": (20, 15), "scalar": (40, 5)}
# Beyond these a form that is asked for would run for many minutes.
_LIMITS = {"diagonal": 20, "targeted": 100, "scalar": 100}
_MIN_DAYS, _FEW_DAYS = 10, 250
_STALE_SHARE = 0.05
_TYPICAL_A, _TYPICAL_B = 0.05**0.5, 0.93**0.5


class BEKKCovariance(CovarianceEstimator):
    """H(t) = CC' + A u u' A + B H(t-1) B, for diagonal A and B and yesterday's residuals u.

    Fitted by maximum likelihood, normal or Student t, with a^2 + b^2 < 1 for every asset and
    H(1) the residuals' mean outer product. Constant columns stay riskless, and an asset that is
    a combination of others takes the loadings of the one it is most like.

    Parameters
    ----------
    form : {"auto", "diagonal", "targeted", "scalar", "composite"}, default "auto"
        "diagonal" fits C and each asset's loadings. "targeted" sets CC' so that long-run
        variances are the sample's. "scalar" also shares one pair of loadings among the assets.
        "composite" fits the scalar form to about 500 pairs of assets, and needs no more days than
        assets. "auto" takes the first of these that suits the size: diagonal to 10 assets with 25
        days for each, targeted to 20 with 15, scalar to 40 with 5. The notes name the form.
    demean : bool, default True
        If false, the mean return is taken to be zero.

    Attributes
    ----------
    covariance_ : ndarray, shape (N, N)
        Daily covariance, in the square of the returns' unit.
    form_ : str
    a_, b_ : ndarray, shape (N,)
        The diagonals of A and B. Their squares are each asset's GARCH alpha and beta.
    intercept_ : ndarray, shape (N, N)
        CC', in the unit of the covariance.
    loglikelihood_ : float
        Of the distinct, moving assets in the unit given; for "composite", summed over the pairs.
    """

    def __init__(self, form: str = "auto", demean: bool = True) -> None:
        self.form = form
        self.demean = demean

    def _estimate(
        self, window: Window, previous: Parameters | None, student: bool, dof: float | None
    ) -> Parameters:
        check_choice("form", self.form, ("auto", *_FORMS))
        if self.demean not in (True, False):
            raise Refusal(f"demean must be true or false; got {self.demean!r}.")
        dof = check_dof(dof) if student and dof is not None else None
        require_rows(window.returns, _MIN_DAYS, "BEKK")
        sample = _Sample(window.returns, self.demean)
        if not len(sample.columns):
            dof, notes = choose_dof(student, dof, lambda: NO_RISK)
            return Parameters(sample.riskless().values(), dof, notes)
        form, notes = _choose_form(self.form, len(sample.basis), len(sample.columns), len(sample.z))
        fit_dof = student and dof is None
        model = None
        if previous is not None:
            # A start that suited the last window can mislead on this one; the usual one follows.
            with contextlib.suppress(FitError):
                last = _Model.of(previous, len(window.assets))
                model, dof = sample.fit(form, last, previous.dof if fit_dof else dof, fit_dof)
        if model is None:
            model, dof = sample.fit(form, None, dof, fit_dof)
        notes += sample.notes(model)
        return Parameters(
            model.values(), dof, notes + (bound_notes(dof) if fit_dof and dof else ())
        )

    def _start(self, window: Window, parameters: Parameters) -> CovarianceFilter:
        return _BEKKFilter(window, _Model.of(parameters, len(window.assets)))

    def _describe(self, window: Window, parameters: Parameters) -> dict[str, Any]:
        model = _Model.of(parameters, len(window.assets))
        names = ("form", "a", "b", "intercept", "loglikelihood")
        return {f"{name}_": getattr(model, name) for name in names}


def _choose_form(asked: str, rank: int, assets: int, days: int) -> tuple[str, tuple[str, ...]]:
    form, reason = asked, ""
    if asked == "auto":
        suited = (f for f, (most, each) in _AUTO.items() if rank <= most and days >= each * rank)
        form = next(suited, "composite")
    elif asked != "composite" and 2 * rank > days:
        form, reason = "composite", f", because there are too few days for the {asked} form"
    elif rank > _LIMITS.get(asked, assets):
        raise Refusal(
            f"The {asked} BEKK takes at most {_LIMITS[asked]} assets, not {rank}. Use form=auto."
        )
    if form == "composite" and rank == 1:
        form, reason = "scalar", ", because a composite likelihood needs two distinct assets"
    return form, (f"BEKK was fitted in its {form} form{reason}.",)


@dataclass(frozen=True, slots=True)
class _Model:
    """A fitted BEKK for all the columns, in the unit of the returns."""

    form: str
    loglikelihood: float
    mean: Array
    a: Array
    b: Array
    intercept: Array

    def values(self) -> Array:
        head = [_FORMS.index(self.form), self.loglikelihood]
        return np.concatenate([head, self.mean, self.a, self.b, pack(self.intercept)])

    @classmethod
    def of(cls, parameters: Parameters, n: int) -> Self:
        head, mean, a, b, triangle = np.split(parameters.values, 2 + n * np.arange(4))
        return cls(_FORMS[int(head[0])], float(head[1]), mean, a, b, unpack(triangle, n))


class _Sample:
    """A window's moving columns at unit variance, and the way back from a fit to them."""

    def __init__(self, returns: Array, demeaned: bool) -> None:
        self.mean = demean(returns)[0] if demeaned else np.where(moving(returns), 0.0, returns[0])
        self.columns, self.scale, self.z = standardize(deviations(returns, self.mean))
        self.target = self.z.T @ self.z / len(self.z)
        self.basis = independent(self.target)
        self.stale = bool((stale_days(returns).mean(axis=0)[self.columns] > _STALE_SHARE).any())

    def riskless(self) -> _Model:
        """No intercept, but loadings that let a column gain risk if it starts to move."""
        n = len(self.mean)
        a, b = np.full(n, _TYPICAL_A), np.full(n, _TYPICAL_B)
        return _Model("scalar", 0.0, self.mean, a, b, np.zeros((n, n)))

    def fit(
        self, form: str, last: _Model | None, dof: float | None, fit_dof: bool
    ) -> tuple[_Model, float | None]:
        composite = form == "composite"
        used = np.arange(len(self.columns)) if composite else self.basis
        groups = pairs(self.target) if composite else np.arange(len(used))[None]
        likelihood = Likelihood(self.z[:, used], groups)
        k = len(used) if form in ("diagonal", "targeted") else 1
        first = last or self.riskless()
        start = _forms.start_at(first.a[self.columns[used[:k]]], first.b[self.columns[used[:k]]])
        bounds = _forms.loading_bounds(k)
        build = partial(_forms.targeted, likelihood.target)
        if form == "diagonal":
            root = np.linalg.cholesky(likelihood.target)
            triangle = self._start_triangle(root, last)
            start, bounds = np.append(start, triangle), bounds + [(-10.0, 10.0)] * len(triangle)
            build = partial(_forms.diagonal, root)
        x, dof, value = maximize(likelihood, build, start, bounds, dof, fit_dof)
        a, b = (np.broadcast_to(part, len(used)) for part in _forms.loadings(x[: 2 * k]))
        value -= len(self.z) * float(np.log(self.scale[used][groups]).sum())
        model = self._extend(used, a, b, build(x)[0][0])
        return replace(model, form=form, loglikelihood=value), dof

    def _start_triangle(self, root: Array, last: _Model | None) -> Array:
        identity = np.eye(len(root))
        if last is None:
            return pack(identity * np.sqrt(1 - _TYPICAL_A**2 - _TYPICAL_B**2))
        columns = self.columns[self.basis]
        whiten = np.linalg.inv(root) / self.scale[self.basis]
        values, vectors = np.linalg.eigh(
            whiten @ last.intercept[np.ix_(columns, columns)] @ whiten.T
        )
        # A singular intercept has no gradient that would let it regain its rank.
        return pack(np.linalg.cholesky(vectors * np.clip(values, 1e-4, 1.0) @ vectors.T))

    def _extend(self, used: Index, a: Array, b: Array, intercept: Array) -> _Model:
        """Scale back, and add the columns that the likelihood left out."""
        if len(used) < len(self.columns):
            combination = np.linalg.solve(self.target[np.ix_(used, used)], self.target[used]).T
            combination[used] = np.eye(len(used))
            intercept = combination @ intercept @ combination.T
            nearest = np.abs(self.target[used]).argmax(axis=0)
            a, b = a[nearest], b[nearest]
        model = self.riskless()
        model.a[self.columns], model.b[self.columns] = a, b
        scaled = intercept * np.outer(self.scale, self.scale)
        model.intercept[np.ix_(self.columns, self.columns)] = (scaled + scaled.T) / 2
        return model

    def notes(self, model: _Model) -> tuple[str, ...]:
        found = {
            "Constant columns were left out of the BEKK likelihood and are riskless.": (
                len(self.columns) < len(self.mean)
            ),
            "Some assets are combinations of others in this window, so BEKK's covariance is "
            "singular or nearly so.": len(self.basis) < len(self.columns),
            f"BEKK was fitted to fewer than {_FEW_DAYS} days, so its loadings are imprecise.": (
                len(self.z) < _FEW_DAYS
            ),
            "Some asset has long runs of equal returns, which distort BEKK's likelihood. Start "
            "the window after them, or use DCC.": self.stale,
            "BEKK's persistence reached its bound of 1 for some asset: shocks to its variance do "
            "not fade.": _forms.at_unit_root(model.a, model.b),
        }
        return tuple(note for note, applies in found.items() if applies)


class _BEKKFilter(CovarianceFilter):
    def __init__(self, window: Window, model: _Model) -> None:
        self._mean = model.mean
        residuals = deviations(window.returns, model.mean)
        self._recursion = Recursion(model.intercept, model.a, model.b, residuals)

    @property
    def covariance(self) -> Array:
        return self._recursion.matrix.copy()

    def advance(self, window: Window) -> None:
        self._recursion.step(deviations(window.returns[-1], self._mean))
