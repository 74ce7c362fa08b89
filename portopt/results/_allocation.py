"""One portfolio and its risk."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from portopt.results._base import Context, Result

if TYPE_CHECKING:
    from portopt.results._history import History
    from portopt.results._stress import Stress

_IN_MONEY = ("expected_return", "var", "expected_shortfall", "calibrated_var")
#: Figures that came after the first release, and so follow its columns.
_LATER = ("calibrated_expected_shortfall",)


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
        Fractions of value over ``horizon`` days. The return is net of the share of trading costs
        that falls on those days.
    calibrated_var, calibrated_expected_shortfall : float or None
        What the strategy's own out-of-sample record supports. They are measured from zero, or
        from the benchmark's return if VaR is.
    ratio : float or None
        Daily excess return over daily VaR; None unless VaR is positive. Where VaR is relative to a
        benchmark, so is the excess.
    status : str or None
        ``optimal``, ``best-found``, ``no-excess-return``, ``unbounded-ratio``, ``held`` or
        ``breach``; None for given weights.
    limits : list of mappings
        Each ``rule``, its ``limit`` and the portfolio's ``value``; whether it is ``breached`` or
        ``binding``; the ``subject`` of that value; its ``side``, min or max, and ``unit``; and the
        ``shadow_price``, which is what the objective gains for a unit of loosening, where known.
        Caps are daily, whatever the horizon.
    bound : float or None
        What no portfolio can beat, in daily terms: a VaR from below, a ratio or return from above.
    notes : tuple of str
        Fallbacks, assumptions and limits of this answer.
    horizon : int
    risk_free : float
        The rate used, as a fraction a day.
    turnover, cost : float
        Fractions of value traded, and paid for it, in reaching these weights from those held.
        Investing or raising a flow of money is paid for, but is no turnover.
    value : float or None
        The money that weights are shares of: the fund after any flow, less any cash buffer.
    fund_limit : mapping or None
        From 95% up: the model's ``var_20_day``, its ``limit`` and ``within``; the same as
        ``calibrated_var_20_day`` and ``calibrated_within``; and whether the limit is ``relative``,
        twice a reference portfolio's VaR, and not 20% rescaled from 99%.
    orders : DataFrame or None
        Current, target and trade for each asset, then a row ``(cash)``.
    blotter : DataFrame or None
        Only the orders to send, with their side and the securities' identifiers.
    reconciliation : list of mappings
        Each ``check`` of the holdings and of the orders, its ``outcome`` and a ``detail``.
    currencies : DataFrame or None
        The ``weight``, ``var`` and ``expected_shortfall`` in each currency, if any is foreign.
    cash_left : float or None
        Money left after buying whole units and paying costs.
    history : History or None
        The book up to this day.
    flow : float
        Money in or out before trading, beyond what the holdings show.
    after_trading : mapping or None
        The ``weights``, ``turnover``, ``cost``, ``var``, ``calibrated_var`` and ``limits`` of the
        portfolio that the orders lead to.
    marginal : DataFrame or None
        By asset: ``marginal_var``, for a unit more of it, and ``incremental_var``, by which VaR
        falls if it is sold for cash.
    groups : DataFrame or None
        The ``weight``, ``var`` and ``expected_shortfall`` of each of the mandate's groups.
    factors : DataFrame or None
        Under a factor model, each ``factor``, the ``exposure`` to it and its part of ``var``. The
        last row is ``specific``, and the parts add up to the VaR.
    risk_budget : DataFrame or None
        Under risk parity, the ``name`` of each budgeted group and each asset (its ``kind``), its
        ``budget``, the ``contribution`` reached, and any ``rule`` that keeps them apart.
    means : DataFrame or None
        Each asset's daily expected return ``before`` and ``after`` the views.
    benchmark : mapping or None
        Its ``name``, the yearly ``active_return`` and ``tracking_error`` that are expected before
        costs, and the ``active_weights`` if it has weights.
    before : Allocation or None
        The holdings' own figures, where `measure_risk` was given both holdings and weights.
    stress : Stress or None
        The portfolio in past crises and in its worst stretches.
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
    calibrated_expected_shortfall: float | None = None
    limits: list[dict[str, Any]] = field(default_factory=list)
    flow: float = 0.0
    after_trading: Mapping[str, Any] | None = None
    marginal: pd.DataFrame | None = None
    groups: pd.DataFrame | None = None
    means: pd.DataFrame | None = None
    benchmark: Mapping[str, Any] | None = None
    before: "Allocation | None" = None
    stress: "Stress | None" = None
    factors: pd.DataFrame | None = None
    risk_budget: pd.DataFrame | None = None
    blotter: pd.DataFrame | None = None
    reconciliation: list[dict[str, Any]] = field(default_factory=list)
    currencies: pd.DataFrame | None = None
    context: Context = field(default_factory=Context)
    _outdated: bool = False  # the data has changed since a book stored it
    _cost_penalty: bool = False  # an objective that minimises risk adds trading costs to it
    _assets: tuple[str, ...]
    _labels: tuple[Any, ...] = ()  # the caller's own, which need not be text
    _weights: np.ndarray
    _contributions: np.ndarray

    @property
    def weights(self) -> pd.Series:
        """Fractions of value by asset; never negative. They sum to 1, less any given cash."""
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
        figures = {name: getattr(self, name) for name in (*_IN_MONEY, *_LATER)}
        return {name: None if x is None else x * self.value for name, x in figures.items()}

    def _figures(self) -> dict[str, Any]:
        names = (
            "as_of model confidence objective expected_return var expected_shortfall "
            "calibrated_var ratio status bound horizon risk_free turnover cost"
        )
        return {name: getattr(self, name) for name in names.split()}

    def _brief(self) -> dict[str, Any]:
        weights = dict(zip(self._assets, self._weights.tolist(), strict=True))
        return {
            **self._figures(),
            **{name: getattr(self, name) for name in (*_LATER, "money", "limits", "notes")},
            "weights": weights,
            **self._attribution(),
        }

    def _fields(self) -> dict[str, Any]:
        return {
            **self._brief(),
            "value": self.value,
            "contributions": self.contributions.to_dict(),
            "fund_limit": self.fund_limit,
            "orders": self.orders,
            "cash_left": self.cash_left,
            "book": None if self.history is None else self.history.standing,
            "flow": self.flow,
            "after_trading": self.after_trading,
            **{name: None if x is None else x.to_dict() for name, x in self._by_row().items()},
            "benchmark": self.benchmark,
            "before": None if self.before is None else self.before._fields(),
            "blotter": self.blotter,
            "reconciliation": self.reconciliation,
            "stress": None if self.stress is None else self.stress._overview(),
        }

    def _attribution(self) -> dict[str, pd.DataFrame]:
        tables = {"factors": self.factors, "risk_budget": self.risk_budget}
        return {name: table for name, table in tables.items() if table is not None}

    def _by_row(self) -> dict[str, pd.DataFrame | None]:
        return {
            "marginal": self.marginal,
            "groups": self.groups,
            "means": self.means,
            "currencies": self.currencies,
        }

    def _remarks(self) -> list[tuple[str, str]]:
        book = () if self.history is None else self.history.notes
        return super()._remarks() + [("note", note) for note in book]

    def _summary(self) -> dict[str, Any]:
        money, benchmark = self.money or {}, self.benchmark or {}
        fund = [(f"fund_{name}", x) for name, x in (self.fund_limit or {}).items()]
        # People read these columns by position, and only the first three at 99% stand earlier.
        early = 3 if self.confidence == 0.99 else 0
        return {
            **self._figures(),
            "value": self.value,
            "cash_left": self.cash_left,
            **{f"{name}_money": money[name] for name in _IN_MONEY if money},
            **dict(fund[:early]),
            **{name: getattr(self, name) for name in (*_LATER, "flow")},
            **{f"{name}_money": money[name] for name in _LATER if money},
            **{name: benchmark[name] for name in ("active_return", "tracking_error") if benchmark},
            **{
                f"{name}_after_trading": x
                for name, x in (self.after_trading or {}).items()
                if name not in ("weights", "limits")
            },
            **dict(fund[early:]),
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "weights": self.weights.reset_index(),
            "summary": pd.DataFrame([self._summary()]),
            "contributions": self.contributions.reset_index(),
            **{name: x.reset_index() for name, x in self._by_row().items() if x is not None},
            **self._attribution(),
        }
        if self.orders is not None:
            tables["orders"] = self.orders
        if self.blotter is not None:
            tables["blotter"] = self.blotter
        if self.reconciliation:
            tables["reconciliation"] = pd.DataFrame(self.reconciliation)
        if self.limits:
            tables["limits"] = pd.DataFrame(self.limits)
        if self.after_trading and self.after_trading["limits"]:
            tables["limits_after_trading"] = pd.DataFrame(self.after_trading["limits"])
        if self.benchmark and self.benchmark["active_weights"] is not None:
            tables["active_weights"] = self.benchmark["active_weights"].reset_index()
        if self.stress is not None:
            tables["stress_scenarios"] = self.stress._overview()
        if self.before is not None:
            before = self.before._tables()
            tables |= {f"before_{x}": before[x] for x in ("summary", "weights", "contributions")}
        if self.history is not None:
            book = self.history._tables()
            tables |= {f"book_{x}": book[x] for x in ("standing", "worst_days", "changes")}
        return tables
