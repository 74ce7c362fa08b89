"""The mandate: a fund's rules, as its manager writes them in TOML or Python."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from portopt._errors import InputError, suggest
from portopt._numbers import read_number
from portopt._toml import read_toml
from portopt._vocabulary import CASH


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return read_number(value) if isinstance(value, str) and "%" in value else value


def _not_percent(advice: str) -> BeforeValidator:
    """Refuse "2%" for a key that is no fraction, where it would silently mean 0.02."""

    def check(value: Any) -> Any:
        if isinstance(value, str) and "%" in value:
            raise ValueError(advice)
        return _number(value)

    return BeforeValidator(check)


def _mapping(value: Any) -> Any:
    return value.to_dict() if hasattr(value, "to_dict") else value  # a Series


def _dotted(value: Any) -> Any:
    """TOML makes a table of an unquoted name with a dot, such as ``sectors.Energy``."""
    if not isinstance(value := _mapping(value), Mapping):
        return value
    flat: dict[Any, Any] = {}
    for key, own in value.items():
        flat |= {f"{key}.{x}": own[x] for x in own} if isinstance(own, Mapping) else {key: own}
    return flat


def _several(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


_Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
_Weight = Annotated[_Number, Field(ge=0, le=1)]
_Finite = Annotated[float, Field(allow_inf_nan=False)]
_Lot = Annotated[_Finite, Field(ge=0), _not_percent("it is a number of units")]
_Money = Annotated[_Finite, Field(ge=0), _not_percent("it is an amount of money")]
_Days = Annotated[_Finite, Field(ge=1), _not_percent("it is a number of days")]
_Count = Annotated[int, Field(ge=1), _not_percent("it is a number of assets")]
_Cost = Annotated[
    _Finite, Field(ge=0, le=1000), _not_percent("it is in basis points, so write 0.02% as 2")
]

_Names = Annotated[tuple[str, ...], Field(min_length=1)]
_Values = Annotated[_Names, BeforeValidator(_several)]

#: What to add when a key's number is out of range.
_ADVICE = {
    "lot": "A lot is the number of units that trade together; 0 allows fractions.",
    "min_trade": "It is the least amount of money worth an order; 0 allows any.",
    "cost_bps": "It is in basis points: write 0.1% as 10.",
    "buy_tax_bps": "It is in basis points: write 0.5% as 50.",
    "impact": "It multiplies volatility times the root of the share of volume; 0.5 to 1 is usual.",
    "max_volume_share": "Write 10% as 0.10, or leave it out for no limit.",
    "holding_days": "It is the number of days over which a trade's cost is spread.",
    "cap_days": "It is the number of days over which a cap on VaR is stated, such as 20.",
    "max_expected_shortfall": "Write 2.5% as 0.025.",
    "min_effective_assets": "It is a number of assets, such as 20; leave it out for no limit.",
    "max_assets": "Leave it out to allow any number.",
    "max_turnover": "Write 10% as 0.10; selling everything and buying anew is 2.",
    "cash_buffer": "Write 1% as 0.01.",
}


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


class _Bounds(_Section):
    min: _Weight | None = None
    max: _Weight | None = None


class _Asset(_Bounds):
    lot: _Lot | None = None
    cost_bps: _Cost | None = None
    buy_tax_bps: _Cost | None = None


class _Group(_Bounds):
    assets: _Names | None = None
    each: Annotated[str, Field(min_length=1)] | None = None
    where: Annotated[dict[str, _Values], Field(min_length=1)] | None = None


class _Exposure(_Section):
    loadings: Annotated[dict[str, _Number], BeforeValidator(_mapping), Field(min_length=1)] = {}
    factor: str | None = None
    min: _Number | None = None
    max: _Number | None = None


_SECTIONS: dict[Any, type[_Section]] = {"assets": _Asset, "groups": _Group, "exposures": _Exposure}


class Mandate(_Section):
    """Limits on a portfolio. Weights are fractions of its value, or text such as ``"40%"``.

    Parameters
    ----------
    min_weight, max_weight : float, optional
        Bounds on each asset that has none of its own under ``assets``.
    assets : mapping
        For example ``{"TIP": {"min": 0.05, "max": 0.25}}``. An asset may also have a ``lot``,
        a ``cost_bps`` and a ``buy_tax_bps`` of its own.
    groups : mapping
        For example ``{"long_end": {"assets": ["TLH", "TLT"], "max": 0.3}}``. In place of
        ``assets``, ``where`` picks them by their values in the securities table, and ``each``
        makes a group for each value in one of its columns.
    exposures : mapping
        For example ``{"duration": {"loadings": {"SHY": 1.9, "TLT": 16.8}, "max": 7}}``. An asset
        without a loading counts as 0. With a ``factor`` in their place, the loadings are each
        day's betas under a factor model.
    risk_budget : mapping
        Shares of risk by asset or group, for ``risk-parity``. The others share the rest equally.
    max_turnover : float, optional
        Cap on the sum of absolute weight changes in one rebalance, from 0 to 2. Investing or
        raising money that flows in or out does not count.
    cost_bps, buy_tax_bps : float
        Cost of each unit traded, and tax on each unit bought, in basis points.
    min_fee : float
        Least cost of one order, in money.
    impact : float
        Each unit traded also costs this many times the asset's daily volatility, times the square
        root of the order's share of the asset's usual daily volume.
    max_volume_share : float, optional
        Cap on that share.
    holding_days : float
        Days over which a trade's cost is spread when it is set against the daily return.
    min_return, max_var, max_calibrated_var : float, optional
        Floor on daily expected return, net of spread costs, and caps on the model's daily VaR and
        on the calibrated one, as fractions.
    max_expected_shortfall : float, optional
        Cap on the model's daily expected shortfall, as a fraction.
    min_effective_assets : float, optional
        Floor on one over the sum of the squared weights, which are shares of what is not cash.
    on_breach : {"hold", "reduce"}, optional
        On a day when no portfolio meets every rule, keep the holdings or trade towards the rules.
        The default is to hold, but to reduce under ``max_calibrated_var`` or ``max_volume_share``.
    max_assets : int, optional
        Cap on the number of assets held.
    min_position : float, optional
        Least weight of each asset that is held at all.
    cash : mapping, optional
        For example ``{"min": 0.02, "max": 0.8}``, or ``{}`` for any amount. The fund may then hold
        the asset "cash", which earns the risk-free rate. Without it the fund is fully invested.
    diversification : {"ucits", "ric", "1940-act"}, optional
        A law's limits on issuers, by the securities table's columns ``issuer`` and ``type``.
    no_buy, no_sell : sequence of str
        Assets that are never bought, and that are never sold.
    cap_days : int
        The days over which the caps on VaR and on expected shortfall are stated.
    risk_over_turnover : bool
        Whether ``max_turnover`` gives way as far as those caps need.
    cash_buffer : float
        Share of the value that orders leave in cash. Weights are shares of the rest.
    min_trade : float
        Least amount of money in one order.
    lot : float
        Orders are multiples of this many units; 0 allows fractions.
    run : mapping
        Defaults for the command line's options, and for the Python calls' arguments.
    """

    min_weight: _Weight | None = None
    max_weight: _Weight | None = None
    assets: dict[str, _Asset] = {}
    groups: dict[str, _Group] = {}
    exposures: dict[str, _Exposure] = {}
    risk_budget: Annotated[dict[str, _Weight], BeforeValidator(_dotted)] = {}
    max_turnover: Annotated[_Number, Field(ge=0, le=2)] | None = None
    cost_bps: _Cost = 0.0
    min_return: _Number | None = None
    max_var: _Number | None = None
    max_calibrated_var: _Number | None = None
    on_breach: Literal["hold", "reduce"] | None = None
    holding_days: _Days = 21
    max_assets: _Count | None = None
    min_position: _Weight | None = None
    cash_buffer: Annotated[_Number, Field(ge=0, lt=1)] = 0.0
    min_trade: _Money = 0.0
    lot: _Lot = 1.0
    buy_tax_bps: _Cost = 0.0
    min_fee: _Money = 0.0
    impact: Annotated[_Finite, Field(ge=0, le=10), _not_percent("it is a factor, such as 1")] = 0.0
    max_volume_share: Annotated[_Number, Field(gt=0, le=1)] | None = None
    run: dict[str, Any] = {}
    diversification: Literal["ucits", "ric", "1940-act"] | None = None
    no_buy: Annotated[tuple[str, ...], BeforeValidator(_several)] = ()
    no_sell: Annotated[tuple[str, ...], BeforeValidator(_several)] = ()
    cap_days: Annotated[int, Field(ge=1, le=260), _not_percent("it is a number of days")] = 1
    risk_over_turnover: bool = False
    cash: _Bounds | None = None
    max_expected_shortfall: Annotated[_Number, Field(gt=-1, lt=1)] | None = None
    min_effective_assets: (
        Annotated[_Finite, Field(ge=1), _not_percent("it is a number of assets")] | None
    ) = None

    def __init__(self, /, **rules: Any) -> None:
        try:
            super().__init__(**rules)
        except ValidationError as error:
            raise InputError(" ".join(map(_explain, error.errors()))) from None
        if self.cash is not None and self.cash_buffer:
            raise InputError(
                "cash_buffer sets money aside from the weights, and [cash] makes them shares of "
                f"the whole fund. In place of cash_buffer, write min = {self.cash_buffer} there."
            )
        if self.cash is not None and CASH in self.assets:
            raise InputError("Move the min and max of [assets.cash] to [cash]. It trades freely.")
        for section in ("groups", "exposures"):
            for name, rule in getattr(self, section).items():
                budgeted = section == "groups" and any(
                    f"{key}.".startswith(f"{name}.") for key in self.risk_budget
                )
                if rule.min is None and rule.max is None and not budgeted:
                    raise InputError(f"Mandate table {section}.{name} needs a min or a max.")
        for name, exposure in self.exposures.items():
            if bool(exposure.loadings) == (exposure.factor is not None):
                raise InputError(
                    f"Mandate table exposures.{name} needs either `loadings` or a `factor`."
                )
        for name, group in self.groups.items():
            if (group.assets is None) == (group.each is None and group.where is None):
                raise InputError(
                    f"Mandate table groups.{name} needs either `assets`, or columns of the "
                    "securities table under `each` or `where`."
                )

    def _stated(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key)]

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> "Mandate":
        """Read a mandate file."""
        rules = read_toml(path, "mandate")
        try:
            if not rules:
                raise InputError("The mandate is empty. Restore its rules, or leave it out.")
            return cls(**rules)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def _of(cls, source: Any) -> "Mandate":
        if isinstance(source, Mandate):
            return source
        if not isinstance(source, Mapping | str | os.PathLike):
            raise InputError(f"A mandate is a Mandate, a dict or a path; got {source!r}.")
        return cls(**source) if isinstance(source, Mapping) else cls.from_toml(source)


def _explain(problem: Any) -> str:
    place = problem["loc"]
    key = ".".join(map(str, place))
    if problem["type"] == "extra_forbidden":
        known = (_SECTIONS.get(place[0], _Bounds) if len(place) > 1 else Mandate).model_fields
        quoting = ' Put a name with a dot in quotes: [assets."BRK.B"].'
        hint = quoting if len(place) > 1 and isinstance(problem["input"], dict) else ""
        return f"Unknown mandate key {key!r}. {suggest(place[-1], known)}{hint}"
    if problem["type"] == "missing":
        return f"Mandate key {key!r} is missing. Add it."
    advice = ""
    if problem["type"].startswith(("less_than", "greater_than")):
        too_large = "Write 40% as 0.40." if problem["type"] == "less_than_equal" else ""
        advice = _ADVICE.get(place[-1], too_large)
    fault = problem["msg"].lower().removeprefix("value error, ")
    return f"Mandate key {key!r} is {problem['input']!r}: {fault}. {advice}".rstrip()
