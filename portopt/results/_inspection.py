"""What was read, and what the returns look like."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from portopt.results._base import Context, Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Inspection(Result):
    """Statistics and tail diagnostics of each asset.

    Attributes
    ----------
    assets : mapping
        By name: ``observations``, ``first`` and ``last`` (dates of returns), ``missing`` (rows
        without a price in between), ``prices`` (their ``count``, ``first_date``, ``first``,
        ``last_date`` and ``last``; None for returns), the moments, the tests of normality, of the
        fitted t and of autocorrelation, ``worst_days``, ``tail_counts`` and the tail indices.
    warnings : DataFrame
        The ``kind``, ``asset``, ``date`` and ``message`` of each likely fault.
    returns : DataFrame
        The simple returns as read.
    """

    assets: Mapping[str, Mapping[str, Any]]
    warnings: pd.DataFrame
    returns: pd.DataFrame
    context: Context = field(default_factory=Context)
    _curves: Callable[[Any], dict[str, dict[str, list[float]]]]

    def curves(self, asset: str) -> dict[str, dict[str, list[float]]]:
        """Return the points of an asset's ``hill``, ``tail`` and ``qq`` plots."""
        return self._curves(self.returns[asset].dropna().to_numpy())

    def _fields(self) -> dict[str, Any]:
        return {"assets": self.assets, "findings": self.warnings}

    def _tables(self) -> dict[str, pd.DataFrame]:
        def rows_of(key: str) -> pd.DataFrame:
            return pd.DataFrame(
                [
                    {"asset": name, **row}
                    for name, of in self.assets.items()
                    for row in of[key] or ()
                ]
            )

        flat = [
            {"asset": name} | {key: x for key, x in of.items() if not isinstance(x, list)}
            for name, of in self.assets.items()
        ]
        return {
            "statistics": pd.json_normalize(flat, sep="_").dropna(axis=1, how="all"),
            "worst_days": rows_of("worst_days"),
            "tail_counts": rows_of("tail_counts"),
            "warnings": self.warnings,
        }
