"""`Strategy`, and the declaration of every option that is part of one."""

import re
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import takewhile
from typing import TYPE_CHECKING, Any, Self

from portopt._errors import InputError
from portopt._vocabulary import FRONTIER_POINT, ObjectiveName, Origin, Schedule
from portopt.strategy import _values as values
from portopt.strategy import check
from portopt.strategy._identity import Detail, describe, digest
from portopt.strategy._option import Role, check_options, documented, option, options_of

if TYPE_CHECKING:
    from portopt.mandate.schema import Mandate
    from portopt.risk import RiskModel

DEFAULT_MODEL = "equal-t"
COMPARED_MODELS = (
    *(f"{name}-{law}" for name in ("equal", "ewma", "bekk") for law in ("normal", "t")),
    "historical",
)

_CHOOSING = "allocate frontier backtest"
_LIMITING = f"{_CHOOSING} risk"
_MODELLING = f"{_LIMITING} stress"
_PORTFOLIO = "mapping, Series, DataFrame or path"
_LONGEST_LAG = 20

#: Limits that a mandate may set too, and how to find the tighter of two.
SHARED_LIMITS = {"min_return": max, "max_var": min, "max_calibrated_var": min}
#: The keys of a mandate that shape the orders or the call, but not the portfolio chosen.
_NOT_RULES = {"run", "lot", "min_trade", "cash_buffer"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Strategy:
    """All that decides a portfolio, as one frozen value.

    Pass it to `allocate` as ``strategy``, or several by label to `run_backtest` and
    `efficient_frontier` as ``strategies``. What it leaves out comes from the call's own arguments,
    then from the mandate's ``[run]`` table. ``dataclasses.replace`` gives a changed copy.

    Parameters
    ----------
    """

    #: The options that were stated. It is a field so that `dataclasses.replace` hands it on, and
    #: the first, so that it comes right after the changes among the arguments of such a copy.
    _stated: frozenset[str] | None = field(default=None)
    model: "str | RiskModel" = option(
        DEFAULT_MODEL,
        "The risk model. Parametric: equal, ewma, robust, factor, bekk, dcc, shrunk, single-index "
        "or realized, followed by -normal or -t. Scenarios: historical, smoothed, filtered, "
        "monte-carlo, copula. Fitted tails: evt-hill, evt-gpd, evt-gev, cornish-fisher. Settings "
        "follow a colon: ewma-t:decay=0.97,dof=5. frontier and backtest take several.",
        _MODELLING,
        "str, ParametricModel or ScenarioModel",
        "NAME",
        values.model,
        Role.FIT,
        repeatable=True,
    )
    confidence: float = option(
        0.99,
        "The confidence level of VaR: 0.99, 99 or 99%. frontier and backtest take several.",
        f"{_LIMITING} validate",
        "float or str",
        "LEVEL",
        values.confidence,
        Role.TRADING,
        repeatable=True,
    )
    objective: str = option(
        "max-ratio",
        "What to optimise: max-ratio (excess return over VaR), min-var, max-return (under a cap on "
        "VaR), min-cvar (expected shortfall), max-omega or risk-parity (equal contributions to "
        "risk, or the mandate's risk_budget).",
        _CHOOSING,
        "str",
        "NAME",
        partial(check.one_of, known=ObjectiveName),
        Role.TRADING,
    )
    frontier_point: float | None = option(
        None,
        "Hold a point of the efficient frontier instead of the objective's choice: 0 is minimum "
        "VaR, 1 is maximum return, and 0.5 is halfway in expected return.",
        _CHOOSING,
        "float or str",
        "X",
        values.point,
        Role.TRADING,
    )
    min_return: float | None = option(
        None,
        "Floor on daily expected return: 0.0002 or 0.02%.",
        _LIMITING,
        "float or str",
        "R",
        check.daily_fraction,
        Role.TRADING,
    )
    max_var: float | None = option(
        None,
        "Cap on the model's daily VaR: 0.01 or 1%.",
        _LIMITING,
        "float or str",
        "VAR",
        check.daily_fraction,
        Role.TRADING,
    )
    max_calibrated_var: float | None = option(
        None,
        "Cap on the calibrated daily VaR, which is learnt from the strategy's own losses out of "
        "sample: 0.01 or 1%.",
        _LIMITING,
        "float or str",
        "VAR",
        check.daily_fraction,
        Role.TRADING,
    )
    var_from: str = option(
        "zero",
        "Measure VaR from zero, from the expected return, or from the benchmark's return.",
        _LIMITING,
        "str",
        "zero|mean|benchmark",
        partial(check.one_of, known=Origin),
        Role.TRADING,
    )
    risk_free: Any = option(
        None,
        "The risk-free rate a year, 4% or 0.04, or a file of dated rates. 0 if not given.",
        _LIMITING,
        "float, str, Series or path",
        "RATE|FILE",
        role=Role.INPUT,
        is_file=True,
    )
    expected_returns: Any = option(
        None,
        "Your own expected daily returns by asset, as fractions, in place of the model's.",
        _LIMITING,
        "mapping, Series or path",
        "FILE",
        role=Role.INPUT,
        is_file=True,
    )
    factors: Any = option(
        None,
        "Factor returns by date for factor-normal and factor-t, such as Kenneth French's daily "
        "file. By default, those models use principal components.",
        _MODELLING,
        "DataFrame or path",
        "FILE",
        role=Role.INPUT,
        is_file=True,
    )
    views: Any = option(
        None,
        "Your views on annual returns, each with a confidence (Black-Litterman); a TOML file.",
        _LIMITING,
        "list of dicts, or path",
        "FILE",
        values.views,
        Role.INPUT,
        is_file=True,
    )
    benchmark: Any = option(
        None,
        "The benchmark: a column of the data, a file of weights, or a file of its prices.",
        _MODELLING,
        f"str, {_PORTFOLIO}",
        "NAME|FILE",
        role=Role.INPUT,
        is_file=True,
    )
    reference: Any = option(
        None,
        "Weights of the reference portfolio. Twice its VaR is the fund's regulatory limit.",
        "allocate backtest risk",
        _PORTFOLIO,
        "FILE",
        role=Role.INPUT,
        is_file=True,
    )
    weights: Any = option(
        None,
        "A given portfolio, used without optimising: weights, values or quantities by asset. In a "
        "dated table, each date is the first day on which its weights are held.",
        "allocate backtest risk stress",
        _PORTFOLIO,
        "FILE",
        role=Role.TRADING,
        is_file=True,
    )
    assets: tuple[str, ...] | None = option(
        None,
        "Use only these assets.",
        f"{_MODELLING} inspect",
        "list of str",
        "A,B",
        check.names,
        Role.FIT,
    )
    window: int | None = option(
        None,
        "Estimate from only the last N rows of data. By default, all.",
        _MODELLING,
        "int",
        "N",
        partial(check.whole, least=10),
        Role.FIT,
    )
    min_history: int = option(
        500,
        "Rows of history that an asset needs before it may be bought; fewer if the data is short.",
        _MODELLING,
        "int",
        "N",
        partial(check.whole, least=10),
        Role.FIT,
    )
    mandate: "Mandate | None" = option(
        None,
        "The fund's limits and costs; a TOML file. Its [run] table can hold the other options.",
        _MODELLING,
        "Mandate, mapping or path",
        "FILE",
        values.mandate,
        Role.TRADING,
        is_file=True,
    )
    rebalance: str = option(
        "daily",
        "How often a book or a walk-forward trades: daily, weekly, monthly, quarterly, yearly or "
        "never. In between, the weights drift.",
        _CHOOSING,
        "str",
        "SCHEDULE",
        partial(check.one_of, known=Schedule),
        Role.TRADING,
    )
    drift_band: float | None = option(
        None,
        "Rebalance only when some weight is further than this from its target: 0.05 or 5%.",
        _CHOOSING,
        "float or str",
        "SHARE",
        values.band,
        Role.TRADING,
    )
    lag: int = option(
        0,
        "Days from the close that orders are made from to the close at which they fill. Use 1 if "
        "you run after the close and trade the next day.",
        _CHOOSING,
        "int",
        "N",
        partial(check.whole, least=0, most=_LONGEST_LAG),
        Role.TRADING,
    )
    exact: float | None = option(
        None,
        "Where a portfolio comes from a search, spend up to this long on proving it optimal.",
        _CHOOSING,
        "float",
        "SECONDS",
        check.positive,
        Role.TRADING,
    )
    calibrate: bool = option(
        True,
        "Also report a VaR calibrated on the strategy's losses in up to 1,000 recent days out of "
        "sample. On by default.",
        _LIMITING,
        "bool",
        None,
        check.switch,
        flag="--calibrate/--no-calibrate",
    )
    seed: int = option(
        0,
        "Seeds searches and simulations; the same seed gives the same answer.",
        f"{_MODELLING} validate",
        "int",
        "N",
        partial(check.whole, least=0),
        Role.FIT,
    )

    def __new__(cls, **options: Any) -> Self:
        strategy = super().__new__(cls)
        # A dataclass cannot tell a default from the same value passed; only `__new__` sees that.
        vars(strategy)["_passed"] = frozenset(takewhile(lambda name: name != "_stated", options))
        return strategy

    def __post_init__(self) -> None:
        stated = vars(self).pop("_passed")
        check_options(self, OPTIONS)
        object.__setattr__(self, "_stated", stated | (self._stated or frozenset()))

    @cached_property
    def fit_identity(self) -> str:
        """Equal for strategies whose models make the same fit on the same data."""
        return digest([describe(self._risk_model()), self._described(Role.FIT)])

    @cached_property
    def trading_identity(self) -> str:
        """Equal for strategies that choose the same portfolio from the same data and inputs.

        The rate, expected returns, views, the benchmark and a model's own tables are inputs.
        """
        rules = {} if self.mandate is None else self.mandate.model_dump(exclude_defaults=True)
        rules = {key: x for key, x in rules.items() if key not in (*_NOT_RULES, *SHARED_LIMITS)}
        assets = {
            name: {key: x for key, x in own.items() if key not in _NOT_RULES}
            for name, own in rules.pop("assets", {}).items()
        }
        trading = self._described(Role.TRADING) | {x: self._limit(x) for x in SHARED_LIMITS}
        trading["mandate"] = describe(rules | {"assets": {k: x for k, x in assets.items() if x}})
        model = describe(self._risk_model(), Detail.SETTINGS)
        return digest([model, self._described(Role.FIT), trading])

    def _described(self, role: Role) -> dict[str, Any]:
        """Leave out defaults, so that a release that adds an option changes no identity."""
        return {
            name: describe(sorted(value) if name == "assets" else value)
            for name, declared in OPTIONS.items()
            if declared.role is role
            and name != "model"
            and not _is_default(name, value := getattr(self, name))
        }

    def _options(self) -> dict[str, Any]:
        """Return the options that were stated."""
        return {name: getattr(self, name) for name in OPTIONS if name in (self._stated or ())}

    def _risk_model(self) -> "RiskModel":
        """Return a model of its own, which the caller may change."""
        from portopt.risk import make_model

        if isinstance(self.model, str):
            return make_model(self.model, seed=self.seed)
        return deepcopy(self.model)

    @property
    def _holds_cash(self) -> bool:
        return self.mandate is not None and self.mandate.cash is not None

    @property
    def _aim(self) -> str:
        """The objective in force, as results name it."""
        return str(self.objective) if self.frontier_point is None else FRONTIER_POINT

    def _limit(self, name: str) -> float | None:
        """Return the tighter of the option and the mandate's key: neither can loosen the other."""
        both = [getattr(self, name), getattr(self.mandate, name, None)]
        limits = [check.daily_fraction(name, limit) for limit in both if limit is not None]
        return SHARED_LIMITS[name](limits, default=None)

    def _check_whole(self) -> None:
        """Check what only makes sense once the call has filled in the options left out."""
        calibrated_cap = self._limit("max_calibrated_var")
        shortfall_cap = getattr(self.mandate, "max_expected_shortfall", None)
        uncapped = (
            calibrated_cap is None and self._limit("max_var") is None and shortfall_cap is None
        )
        if self._aim == ObjectiveName.MAX_RETURN and uncapped and self.weights is None:
            raise InputError(
                "--objective max-return needs a cap on VaR. Add --max-calibrated-var or --max-var, "
                "as in 1%, or max_expected_shortfall in the mandate."
            )
        if calibrated_cap is not None and not self.calibrate:
            raise InputError(
                "A cap on the calibrated VaR (max_calibrated_var) needs calibration. Drop "
                "--no-calibrate, or cap the model's VaR with --max-var."
            )
        if self.drift_band is not None and self.rebalance == Schedule.NEVER:
            raise InputError(
                "--drift-band is checked on the days of --rebalance, and never has none. For a "
                "fund that trades on its band alone, leave --rebalance daily."
            )
        parity = self._aim == ObjectiveName.RISK_PARITY and self.weights is None
        if parity and self.var_from == Origin.BENCHMARK:
            raise InputError(
                "--objective risk-parity cannot budget risk against a benchmark, where a holding "
                "may add none. Drop --var-from benchmark; the benchmark is still compared with."
            )
        if self.var_from == Origin.BENCHMARK and self.benchmark is None:
            raise InputError("--var-from benchmark needs a benchmark. Add --benchmark.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Strategy) and self._whole() == other._whole()

    def __hash__(self) -> int:
        return hash(self._whole())

    def _whole(self) -> str:
        return digest([self.fit_identity, *map(self._described, Role)])

    def __repr__(self) -> str:
        shown = (
            f"{name}=<{type(x).__name__}>"
            if hasattr(x, "shape")
            else f"{name}={str(x) if isinstance(x, str) else x!r}"
            for name, x in self._options().items()
        )
        return f"Strategy({', '.join(shown)})"


OPTIONS = options_of(Strategy)
Strategy.__doc__ = f"{(Strategy.__doc__ or '').rstrip()}\n{documented(OPTIONS)}\n"


def _is_default(name: str, value: Any) -> bool:
    default = OPTIONS[name].default
    return value is default or (isinstance(value, str | int | float) and value == default)


def model_label(model: Any) -> str:
    """Return a model's name, or its settings without the addresses that differ in each process."""
    if isinstance(model, str):
        return model.strip()
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(repr(model).split()))
