"""Turns a mandate's keys into rules over one list of assets."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators import Array
from portopt._vocabulary import CASH
from portopt.account import CostModel
from portopt.mandate._diversification import diversification
from portopt.mandate._groups import Group, groups_of
from portopt.mandate._risk_limits import (
    MaxCalibratedVar,
    MaxExpectedShortfall,
    MaxVar,
    MinEffectiveAssets,
)
from portopt.mandate._rule import Rule
from portopt.mandate._rulebook import Rulebook
from portopt.mandate._rules import (
    Exposure,
    FactorExposure,
    MaxAssets,
    MinPosition,
    MinReturn,
    Waived,
    WeightBound,
    WeightedSum,
)
from portopt.mandate._trading import MaxTurnover, MaxVolumeShare, restrictions

if TYPE_CHECKING:
    from portopt.data import Securities
    from portopt.mandate.schema import Mandate


def compile_mandate(
    mandate: "Mandate | None",
    assets: Sequence[str],
    stated: Mapping[str, float | None] | None = None,
    securities: "Securities | None" = None,
) -> Rulebook:
    """Return the mandate's rulebook. Names that are not among ``assets`` are passed over.

    ``stated`` has the keys that an option sets in the mandate's place, such as ``max_var``.
    """
    names = tuple(assets)
    if mandate is None and securities is None:  # which spares loading pydantic
        rules = tuple(_on_forecast(None, stated or {}, len(names), None))
        return Rulebook(names, rules, CostModel(np.zeros(len(names))), np.ones(len(names)))
    if mandate is None:
        from portopt.mandate.schema import Mandate

        mandate = Mandate()
    cash = names.index(CASH) if mandate.cash is not None and CASH in names else None

    def each(key: str) -> Array:
        """An asset's own entry wins, then the securities table, then the general key."""
        sources: tuple[Mapping[str, Any], ...] = mandate.assets, securities or {}
        found = ([getattr(x.get(name), key, None) for x in sources] for name in names)
        general = getattr(mandate, key)
        values = [next((x for x in own if x is not None), general) for own in found]
        return np.where(np.arange(len(names)) == cash, 0.0, values)  # cash trades freely

    taxes, fees = (x if x.any() else None for x in (each("buy_tax_bps") / 1e4, each("min_fee")))
    costs = CostModel(each("cost_bps") / 1e4, mandate.holding_days, taxes, fees, mandate.impact)
    groups, law = groups_of(mandate, names, securities), mandate.diversification
    rules = (
        *_on_volume(mandate, names),
        *_bounds(mandate, names, groups, cash, "min"),
        *_bounds(mandate, names, groups, cash, "max"),
        *_on_holdings(mandate, names, cash),
        *restrictions(mandate.no_buy, mandate.no_sell, names),
        *(() if mandate.max_turnover is None else [MaxTurnover(mandate.max_turnover)]),
        *(() if law is None else diversification(law, names, securities, cash)),
        *_on_forecast(mandate, stated or {}, len(names), cash),
    )
    return Rulebook(
        names, rules, costs, each("lot"), mandate.min_trade, groups, cash, mandate.risk_budget
    )


def _on_volume(mandate: "Mandate", assets: tuple[str, ...]) -> Iterator[Rule]:
    if mandate.max_volume_share is not None:
        unsold = np.isin(assets, mandate.no_sell)
        yield MaxVolumeShare(mandate.max_volume_share, assets=assets, unsold=unsold)


def _bounds(
    mandate: "Mandate",
    assets: tuple[str, ...],
    groups: Sequence[Group],
    cash: int | None,
    side: str,
) -> Iterator[Rule]:
    """Yield the floors or the caps, by their ``side``, on assets, cash, groups and exposures."""
    places, floor = {name: at for at, name in enumerate(assets) if at != cash}, side == "min"
    own = _stated(mandate.assets, side)
    rest = np.array([at for name, at in places.items() if name not in own], dtype=np.intp)
    if (limit := getattr(mandate, f"{side}_weight")) is not None and len(rest):
        name = f"each of {len(rest)} assets"
        yield WeightBound(limit, f"{side}_weight", name, floor, at=rest, assets=assets)
    for name, limit in own.items():
        if name in places:
            key, at = f"assets.{name}.{side}", np.array([places[name]])
            yield WeightBound(limit, key, name, floor, at=at, assets=assets)
    if cash is not None and (limit := getattr(mandate.cash, side)) is not None:
        yield WeightBound(limit, f"cash.{side}", CASH, floor, at=np.array([cash]), assets=assets)
    for group in groups:
        if (limit := getattr(group, side)) is not None:
            key, name = f"groups.{group.name}.{side}", f"group {group.name}"
            yield WeightedSum(limit, key, name, floor, row=group.members.astype(float))
    for name, limit in _stated(mandate.exposures, side).items():
        key, exposure = f"exposures.{name}.{side}", mandate.exposures[name]
        if exposure.factor is None:
            row = np.array([exposure.loadings.get(asset, 0.0) for asset in assets])
            yield Exposure(limit, key, name, floor, row=row)
        else:
            yield FactorExposure(limit, key, name, floor, row=np.empty(0), factor=exposure.factor)


def _on_holdings(mandate: "Mandate", assets: tuple[str, ...], cash: int | None) -> Iterator[Rule]:
    if mandate.max_assets is not None:
        yield MaxAssets(mandate.max_assets, cash=cash)
    if mandate.min_position:
        yield MinPosition(mandate.min_position, assets=assets, cash=cash)
    listed_assets = set(assets)
    for name, limit in _stated(mandate.assets, "min").items():
        if limit and name not in listed_assets:
            yield Waived(limit, f"assets.{name}.min", name, True, row=np.zeros(len(assets)))


def _on_forecast(
    mandate: "Mandate | None", stated: Mapping[str, float | None], assets: int, cash: int | None
) -> Iterator[Rule]:
    """Yield the limits on risk, and the floor on return."""

    def limit_of(key: str) -> float | None:
        return stated.get(key, getattr(mandate, key, None))

    for cap in (MaxVar, MaxCalibratedVar, MaxExpectedShortfall):
        if (limit := limit_of(cap.key)) is not None:
            yield cap(limit, days=getattr(mandate, "cap_days", 1))
    if (limit := limit_of(MinEffectiveAssets.key)) is not None:
        yield MinEffectiveAssets(limit, risky=np.arange(assets) != cash)
    if (limit := limit_of(MinReturn.key)) is not None:
        yield MinReturn(limit)


def _stated(tables: Mapping[str, Any], side: str) -> dict[str, float]:
    return {name: x for name, own in tables.items() if (x := getattr(own, side)) is not None}
