"""One portfolio and its risk."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from portopt.results._base import Context, Result

if TYPE_CHECKING:
    from portopt.results._history import History


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Allocation(Result):
    """A portfolio for the day after ``as_of``.

    Attributes
    ----------
    as_of : str
        The last day of data used, as YYYY-MM-DD; a row number if the data has no dates.
    model : str
    confidence : float
    objective : str or None
        None for given weights.
    expected_return, var, expected_shortfall : float
        Fractions of value over ``horizon`` days. The return is net of trading costs.
    calibrated_var : float or None
        The VaR that the strategy's own out-of-sample record supports, measured from zero.
    ratio : float or None
        Daily excess return over daily VaR; None unless VaR is positive.
    status : str or None
        ``optimal``, ``best-found``, ``no-excess-return``, ``unbounded-ratio`` or ``held``; None
        for given weights.
    bound : float or None
        What no portfolio can beat, in daily terms: a VaR from below, a ratio or return from above.
    notes : tuple of str
        Fallbacks, assumptions and limits of this answer.
    horizon : int
    risk_free : float
        The rate used, as a fraction a day.
    turnover, cost : float
        Fractions of value traded, and paid for it, in reaching these weights from those held.
    value : float or None
        The portfolio's value in money.
    fund_limit : mapping or None
        At 99%: ``var_20_day``, its ``limit`` (20%, or twice a reference portfolio's) and
        ``within``.
    orders : DataFrame or None
        Current, target and trade for each asset, then a row ``(cash)``.
    cash_left : float or None
        Money left after buying whole units and paying costs.
    history : History or None
        The book up to this day.
    """

    as_of: str
    model: str
    confidence: float
    objective: str | None
    expected_return: float
    var: float
    expected_shortfall: float
    ratio: float | None
    status: str | None
    calibrated_var: float | None = None
    bound: float | None = None
    notes: tuple[str, ...] = ()
    horizon: int = 1
    risk_free: float = 0.0
    turnover: float = 0.0
    cost: float = 0.0
    value: float | None = None
    fund_limit: Mapping[str, Any] | None = None
    orders: pd.DataFrame | None = None
    cash_left: float | None = None
    history: "History | None" = None
    context: Context = field(default_factory=Context)
    _assets: tuple[str, ...]
    _labels: tuple[Any, ...] = ()  # the caller's own, which need not be text
    _weights: np.ndarray
    _contributions: np.ndarray

    @property
    def weights(self) -> pd.Series:
        """Fractions of value by asset; never negative, and they sum to 1."""
        return pd.Series(
            self._weights, pd.Index(self._labels or self._assets, name="asset"), name="weight"
        )

    @property
    def contributions(self) -> pd.DataFrame:
        """Each asset's share of ``var`` and of ``expected_shortfall``, which add up to them."""
        index = pd.Index(self._labels or self._assets, name="asset")
        return pd.DataFrame(self._contributions, index, ["var", "expected_shortfall"])

    @property
    def money(self) -> dict[str, float | None] | None:
        """The expected return and the risk figures times ``value``."""
        if self.value is None:
            return None
        names = ("expected_return", "var", "expected_shortfall", "calibrated_var")
        figures = {name: getattr(self, name) for name in names}
        return {name: None if x is None else x * self.value for name, x in figures.items()}

    def _figures(self) -> dict[str, Any]:
        names = (
            "as_of model confidence objective expected_return var expected_shortfall "
            "calibrated_var ratio status bound horizon risk_free turnover cost"
        )
        return {name: getattr(self, name) for name in names.split()}

    def _brief(self) -> dict[str, Any]:
        weights = dict(zip(self._assets, self._weights.tolist(), strict=True))
        return {**self._figures(), "weights": weights, "money": self.money, "notes": self.notes}

    def _fields(self) -> dict[str, Any]:
        return {
            **self._brief(),
            "value": self.value,
            "contributions": self.contributions.to_dict(),
            "fund_limit": self.fund_limit,
            "orders": self.orders,
            "cash_left": self.cash_left,
            "book": None if self.history is None else self.history.standing,
        }

    def _remarks(self) -> list[tuple[str, str]]:
        book = () if self.history is None else self.history.notes
        return super()._remarks() + [("note", note) for note in book]

    def _tables(self) -> dict[str, pd.DataFrame]:
        summary = {
            **self._figures(),
            "value": self.value,
            "cash_left": self.cash_left,
            **{f"{name}_money": x for name, x in (self.money or {}).items()},
            **{f"fund_{name}": x for name, x in (self.fund_limit or {}).items()},
        }
        tables = {
            "weights": self.weights.reset_index(),
            "summary": pd.DataFrame([summary]),
            "contributions": self.contributions.reset_index(),
        }
        if self.history is not None:
            book = self.history._tables()
            tables |= {f"book_{x}": book[x] for x in ("standing", "worst_days", "changes")}
        return tables if self.orders is None else tables | {"orders": self.orders}
