"""What a price is: traded or derived, in which currency, and for how much of the asset."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from portopt.data.money._exchange import Rate
from portopt.data.tables._words import meaning, squash


class PriceKind(StrEnum):
    """What the source's header says that a series is."""

    TRADED = "traded"
    #: Adjusted for dividends, so a traded price on the day of the download at best.
    ADJUSTED = "adjusted"
    #: An index level, at which nothing trades.
    INDEX = "index"
    #: A column under the asset's name alone, which could be any of these.
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Quotation:
    """How an asset is quoted. ``currency`` may be a hundredth such as GBp, or None if unknown."""

    kind: PriceKind = PriceKind.UNKNOWN
    currency: str | None = None
    multiplier: float = 1.0


@dataclass(frozen=True)
class Quote:
    """An asset's ``price`` as quoted on ``date``, and the ``rate`` of its currency."""

    price: float
    date: Any
    quotation: Quotation
    rate: Rate

    @property
    def unit_value(self) -> float:
        """What one unit is worth in the base currency."""
        return self.price * self.quotation.multiplier * self.rate.value


def price_kind(*fields: str) -> PriceKind:
    """Return the kind of the first of these headers that names a price."""
    for field in fields:
        word = meaning(field)
        if word == "total return" or squash(field).startswith(("index", "level", "totalreturn")):
            return PriceKind.INDEX
        if word == "adjusted":
            return PriceKind.ADJUSTED
        if word in ("close", "price", "level"):
            return PriceKind.TRADED
    return PriceKind.UNKNOWN
