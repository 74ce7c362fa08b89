"""Assembles the market that a strategy runs on: its own assets, and those beside them."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from portopt._errors import InputError
from portopt._vocabulary import CASH
from portopt.data import CurrencyError, Holdings, MarketData, RiskFree, read_risk_free
from portopt.inputs import MIN_ROWS, Panel
from portopt.strategy import Strategy
from portopt.study._reader import Reader, with_column
from portopt.study._study import Known

NOTHING_KNOWN = Known()


def offered_market(
    reader: Reader, strategy: Strategy, given: Holdings | pd.DataFrame | None, order: Sequence[str]
) -> MarketData:
    assets = None if strategy.assets is None else list(strategy.assets)
    if given is not None:
        sizes = given.amounts if isinstance(given, Holdings) else given.max()
        allowed = reader.known if assets is None else assets
        if outside := [x for x in sizes.index[sizes > 0] if assets is not None and x not in assets]:
            raise InputError(f"The weights hold {outside[0]!r}, but --assets leaves it out.")
        assets = [name for name, size in sizes.items() if size > 0 or name in allowed]
        viewed = [name for view in strategy.views or () for name, _ in view.assets]
        assets += [name for name in dict.fromkeys(viewed) if name in allowed and name not in assets]
        if not sizes.any():
            raise InputError("The portfolio is all cash, so it has no risk to measure.")
    market = reader.market(assets)
    names = market.returns.columns.tolist() if order else []
    return market.select(order) if list(order) != names and set(order) == set(names) else market


def with_others(
    reader: Reader, market: MarketData, portfolios: list[Holdings], known: Known, cash: bool
) -> tuple[MarketData, list[str]]:
    """Add the assets that are held or compared with, but not on offer, and then any ``cash``.

    Return warnings too.
    """
    needed = [name for x in portfolios for name in x.amounts.index[x.amounts > 0]]
    warnings = []
    for name in dict.fromkeys((*known.owned, *needed, *known.watched)):
        if name in market.returns.columns or (cash and name == CASH):
            continue
        try:
            market = with_column(market, name, reader.market([name]))
        except CurrencyError:
            raise  # the asset is in the data, and must not be sold as if it had left
        except InputError as error:
            if name in known.owned:
                market = with_column(market, name, None)
                fate = "is not traded" if name in needed else "is then sold"
                warnings.append(
                    f"{name} is held but no longer in the data. It counts as unchanged on its "
                    f"last day, and {fate}."
                )
            elif name in needed:
                raise InputError(f"{error} If it is cash, call it 'cash'.") from None
    return _with_cash(market) if cash else market, warnings


def _with_cash(market: MarketData) -> MarketData:
    """Add a column for cash. It has no data: the panel fills in the risk-free rate."""
    if CASH in market.returns.columns:
        raise InputError(
            f"The data has a column {CASH!r}, and the mandate's [cash] adds an asset of that name. "
            "Rename the column, or leave it out with --assets."
        )
    return with_column(market, CASH, None)


def panel_of(
    reader: Reader, market: MarketData, strategy: Strategy, offered: tuple[str, ...]
) -> tuple[Panel, RiskFree]:
    rows, window = len(market.returns), strategy.window
    if rows < MIN_ROWS:
        raise InputError(
            f"Too little history: there are {rows} returns and at least {MIN_ROWS} are needed. "
            "Give more rows."
        )
    if window is not None and window > rows:
        raise InputError(
            f"Too little history: --window is {window:,} but there are only {rows:,} returns. "
            "Shorten the window, or give more rows."
        )

    def make() -> tuple[Panel, RiskFree, Any]:
        rate = read_risk_free(strategy.risk_free, market)
        names = market.returns.columns.tolist()
        cash = names.index(CASH) if strategy._holds_cash else None
        panel = Panel(market, rate.rates, window, strategy.min_history, names[len(offered) :], cash)
        return panel, rate, (market, strategy)  # kept, so that the key's ids stay theirs

    return reader.once((id(market), id(strategy.risk_free), window, strategy.min_history), make)[:2]
