"""What a book holds, as values, and their spelling in the file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estimators._base import Array, Parameters
from portopt.engine._forecaster import Fit
from portopt.engine._strategy import Day, Position
from portopt.engine._walk import Checkpoint

_PLAIN = tuple(name for name in Day._fields if name not in ("weights", "notes"))


@dataclass(frozen=True)
class Entry:
    """One forecast. Arrays follow ``assets``.

    ``held`` is the portfolio before trading, and ``contributions`` (N, 3) are as in a run; a
    reconstructed day has neither. ``outcome`` is the date and return, once known, and ``revised``
    is that return on data that has changed since.
    """

    as_of: str
    settings: Mapping[str, Any]
    assets: tuple[str, ...]
    day: Day
    calibrated_var: float | None
    risk_free: float
    reconstructed: bool
    version: str
    fingerprint: str
    held: Array | None = None
    contributions: Array | None = None
    outcome: tuple[str, float] | None = None
    revised: float | None = None

    def corrected(self, earned: float, late: bool) -> "Entry":
        """A price that came ``late`` completes the outcome; any other change stands beside it."""
        assert self.outcome is not None
        if late:
            return replace(self, outcome=(self.outcome[0], earned), revised=None)
        return replace(self, revised=earned)

    def weights_of(self, assets: tuple[str, ...]) -> Array:
        named = dict(zip(self.assets, self.day.weights.tolist(), strict=True))
        return np.array([named.get(name, 0.0) for name in assets])

    @property
    def confidence(self) -> float:
        return self.settings["confidence"][0]

    def to_row(self) -> dict[str, Any]:
        """Return the row of ``forecasts``, with the settings as their document."""
        detail = None
        if self.contributions is not None:
            held = None if self.held is None else self.held.tolist()
            detail = json.dumps({"held": held, "contributions": self.contributions.tolist()})
        return {
            "as_of": self.as_of,
            "settings": json.dumps(self.settings),
            "weights": json.dumps(dict(zip(self.assets, self.day.weights.tolist(), strict=True))),
            "notes": json.dumps(self.day.notes),
            "detail": detail,
            **{name: getattr(self.day, name) for name in _PLAIN},
            "calibrated_var": self.calibrated_var,
            "risk_free": self.risk_free,
            "reconstructed": self.reconstructed,
            "version": self.version,
            "fingerprint": self.fingerprint,
        }

    @classmethod
    def from_row(cls, row: Any, settings: Mapping[str, Any]) -> "Entry":
        weights, detail = json.loads(row["weights"]), json.loads(row["detail"] or "{}")
        day = Day(
            weights=np.array(list(weights.values())),
            notes=tuple(json.loads(row["notes"])),
            **{name: row[name] for name in _PLAIN},
        )
        arrays: dict[str, Any] = {
            name: None if x is None else np.array(x) for name, x in detail.items()
        }
        return cls(
            row["as_of"],
            settings,
            tuple(weights),
            day,
            row["calibrated_var"],
            row["risk_free"],
            bool(row["reconstructed"]),
            row["version"],
            row["fingerprint"],
            outcome=None if row["date"] is None else (row["date"], row["return"]),
            **arrays,
        )


@dataclass(frozen=True)
class Contents:
    """A whole book.

    ``warm_up`` (days, 2) are losses and volatilities from before the first entry, for calibration.
    ``checkpoint`` and ``returns`` are the working state of the last run.
    """

    entries: tuple[Entry, ...] = ()
    warm_up: Array = field(default_factory=lambda: np.empty((0, 2)))
    checkpoint: str = ""
    returns: bytes = b""

    @property
    def assets(self) -> tuple[str, ...]:
        """The assets on offer on the last day."""
        return tuple(self.entries[-1].settings["assets"]) if self.entries else ()

    @property
    def owned(self) -> tuple[str, ...]:
        if not self.entries:
            return ()
        last = self.entries[-1]
        return tuple(name for name, x in zip(last.assets, last.day.weights, strict=True) if x > 0)


def dump_checkpoint(checkpoint: Checkpoint) -> str:
    fit, position = checkpoint.fit, checkpoint.position
    assert fit is not None
    learnt = fit.parameters and {
        "values": fit.parameters.values.tolist(),
        "dof": fit.parameters.dof,
        "notes": fit.parameters.notes,
    }
    return json.dumps(
        {
            "fit": {
                "assets": fit.assets,
                "parameters": learnt,
                "age": fit.age,
                "failure": fit.failure,
            },
            "period": position.period,
            "days": position.days,
        }
    )


def load_checkpoint(text: str, weights: Array) -> Checkpoint:
    """``weights`` are the last entry's, in the order of the assets now in use."""
    state = json.loads(text)
    fit, learnt = state["fit"], state["fit"]["parameters"]
    parameters = learnt and Parameters(
        np.array(learnt["values"], dtype=np.float64), learnt["dof"], tuple(learnt["notes"])
    )
    return Checkpoint(
        Fit(tuple(fit["assets"]), parameters, fit["age"], fit["failure"]),
        Position(weights, state["period"], state["days"]),
    )
