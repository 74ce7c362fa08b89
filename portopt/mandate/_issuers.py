"""The issuers behind some assets, and the limit on those that are large."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators import Array, Index, Mask

#: In each of the laws, an issuer is large above this share of the fund.
LARGE = 0.05
#: A solver's rounding does not make an issuer large.
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Issuers:
    """``of`` (N,) is each asset's place among the M ``names``, or M if it does not count here."""

    names: tuple[str, ...]
    of: Index

    @classmethod
    def named(cls, names: Sequence[str | None]) -> "Issuers":
        places = {x: at for at, x in enumerate(dict.fromkeys(x for x in names if x is not None))}
        of = [len(places) if name is None else places[name] for name in names]
        return cls(tuple(places), np.array(of, dtype=np.intp))

    def __len__(self) -> int:
        return len(self.names)

    def totals(self, weights: Array) -> Array:
        return np.bincount(self.of, weights, len(self) + 1)[:-1].astype(float, copy=False)

    def by_asset(self, values: Array | Mask, otherwise: float = 0.0) -> Array:
        """Give each asset its issuer's value."""
        return np.append(values, otherwise)[self.of]

    def rows(self, at: Index) -> Array:
        """Return the rows that add up the assets of the issuers ``at``."""
        return (self.of == at[:, None]) * 1.0

    @cached_property
    def several(self) -> Mask:
        """Marks the issuers with more than one asset, for which a bound on each does not do."""
        return self.totals(np.ones(len(self.of))) > 1

    def large(self, weights: Array) -> Mask:
        return self.totals(weights) > LARGE + _ROUNDING


class Concentration(NamedTuple):
    """The large ``issuers`` together are at most ``limit``.

    That is not convex, since a large issuer counts whole. It is linear once those that may be
    large are chosen.
    """

    issuers: Issuers
    limit: float

    def value(self, weights: Array) -> float:
        return float(self.issuers.totals(weights).dot(self.issuers.large(weights)))

    def nearest(self, weights: Array, required: Mask | None = None) -> Mask:
        """Choose the large issuers so that the least of ``weights`` has to be sold."""
        totals, chosen = self.issuers.totals(weights), np.zeros(len(self.issuers), dtype=bool)
        required = chosen if required is None else required
        at = (self.issuers.large(weights) | required).nonzero()[0]
        at = at[np.lexsort((-totals[at], ~required[at]))]
        sums = np.append(0.0, totals[at].cumsum())
        counts = np.arange(len(sums))
        sold = np.maximum(sums - self.limit, 0.0) + sums[-1] - sums - LARGE * (len(at) - counts)
        sold[counts * LARGE > self.limit] = np.inf
        chosen[at[: max(int(sold.argmin()), int(required.sum()))]] = True
        return chosen
