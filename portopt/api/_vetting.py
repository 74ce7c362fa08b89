"""Checks that a strategy's rules and views fit the assets that it runs on."""

from portopt._errors import InputError
from portopt._vocabulary import CASH
from portopt._wording import listed
from portopt.api._reader import Reader
from portopt.data import MarketData
from portopt.engine._study import Known
from portopt.mandate._budgets import check_budgets
from portopt.mandate._groups import check_columns, check_names, groups_of, names_issuers, unlisted
from portopt.risk._views import check_views
from portopt.strategy._strategy import Strategy


def vetted(reader: Reader, strategy: Strategy, market: MarketData, known: Known) -> list[str]:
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
