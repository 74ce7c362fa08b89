"""What one portfolio loses in past crises and in shocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from portopt.results._base import Context, Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stress(Result):
    """A portfolio, bought and held through each scenario.

    Attributes
    ----------
    as_of : str
    weights : Series
    value : float or None
        The portfolio's value in money.
    scenarios : list of mappings
        ``name``; ``kind``, one of ``crisis``, ``worst``, ``period`` and ``shock``; ``start`` and
        ``end``, the first and last day, or None for a shock; ``return``; ``contributions``, a
        Series by asset that adds up to it; and ``missing``, the assets that lack data for all or
        part of the time, and count as unchanged for that part.
    notes : tuple of str
    """

    as_of: str
    weights: pd.Series
    scenarios: list[Mapping[str, Any]]
    value: float | None = None
    notes: tuple[str, ...] = ()
    context: Context = field(default_factory=Context)

    def _fields(self) -> dict[str, Any]:
        names = ("as_of", "weights", "value", "scenarios", "notes")
        return {name: getattr(self, name) for name in names}

    def _overview(self) -> pd.DataFrame:
        columns = ["name", "kind", "start", "end", "return"]
        table = pd.DataFrame([[x[name] for name in columns] for x in self.scenarios], None, columns)
        table["money"] = table["return"] * (float("nan") if self.value is None else self.value)
        table["missing"] = [", ".join(map(str, x["missing"])) for x in self.scenarios]
        return table

    def _tables(self) -> dict[str, pd.DataFrame]:
        shares = [
            (x["name"], asset, self.weights[asset], share)
            for x in self.scenarios
            for asset, share in x["contributions"].items()
        ]
        columns = ["name", "asset", "weight", "contribution"]
        return {"scenarios": self._overview(), "contributions": pd.DataFrame(shares, None, columns)}
