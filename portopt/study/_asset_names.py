"""Matches the assets that a strategy's rules and views name to those of the data."""

import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from portopt._errors import InputError
from portopt._vocabulary import CASH
from portopt._wording import listed
from portopt.data import MarketData
from portopt.mandate import (
    check_budgets,
    check_columns,
    check_names,
    groups_of,
    names_issuers,
    unlisted,
)
from portopt.risk import check_views
from portopt.strategy import Strategy
from portopt.study._reader import Reader
from portopt.study._study import Known


def check_asset_names(
    reader: Reader, strategy: Strategy, market: MarketData, known: Known
) -> list[str]:
    """Refuse rules and views on assets that ``market`` does not offer. Return warnings.

    Given weights may be measured on data that holds only their own assets, so there a rule on
    another draws a warning.
    """
    offered, mandate, warnings = market.returns.columns.tolist(), strategy.mandate, []
    names = offered if strategy.weights is None else list(reader.known)
    if strategy.views:
        check_views(strategy.views, names)
    if mandate is None:
        return []
    check_columns(mandate, offered, market.securities)
    try:
        former = set(market.securities or ()).union(*known.offered.values())
        check_names(mandate, [*names, *[CASH] * strategy._holds_cash], former, reader.known)
        if mandate.risk_budget and strategy.weights is None:
            groups = groups_of(mandate, names, market.securities)
            check_budgets(mandate.risk_budget, names, groups, former - {CASH})
    except InputError as error:
        if strategy.weights is None:
            raise
        warnings.append(f"{error} It counts as not held.")
    if mandate.diversification and not names_issuers(market.securities):
        warnings.append(
            "diversification counts each asset as its own issuer. So that two listings or share "
            "classes add up, give --securities a column `issuer`."
        )
    # A second run on a day must warn as the first did, so the day itself is passed over.
    today = str(market.returns.index[-1])[:10]
    earlier = [assets for day, assets in known.offered.items() if day < today]
    if earlier and (new := unlisted(mandate, [x for x in offered if x not in earlier[-1]])):
        warnings.append(
            f"New in the data, and in none of the mandate's listed groups: {listed(new)}. Their "
            "limits do not cover it. List it, or take the groups from --securities with `each`."
        )
    return warnings


def spelt_as(strategy: Strategy, assets: Collection[str]) -> Strategy:
    """Give the strategy's names the data's kind of space and accent, which all look the same."""

    def respelt(value: Any) -> Any:
        if isinstance(value, Mapping):
            found = {respelt(key): respelt(x) for key, x in value.items()}
            return found if len(found) == len(value) else value  # never merge two rules
        if isinstance(value, list | tuple):
            return type(value)(map(respelt, value))
        # One word in ASCII has no other spelling, and the data need not be opened for it.
        if not isinstance(value, str) or (value.isascii() and " " not in value) or value in assets:
            return value
        words = unicodedata.normalize("NFC", value).split()
        alike = [name for name in assets if str(name).split() == words]
        return alike[0] if len(alike) == 1 else value

    written = {
        "mandate": strategy.mandate
        and strategy.mandate.model_dump(exclude_unset=True, exclude={"run"}),
        "views": [view.as_dict() for view in strategy.views or ()],
        "assets": strategy.assets,
        "benchmark": strategy.benchmark if isinstance(strategy.benchmark, str) else None,
    }
    changed = {name: new for name, old in written.items() if (new := respelt(old)) != old}
    if strategy.mandate is not None and "mandate" in changed:
        changed["mandate"]["run"] = strategy.mandate.run
    return replace(strategy, **changed) if changed else strategy
