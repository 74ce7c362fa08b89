"""The strategy behind a stored day: its identities, and enough of it to run it again."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from portopt._errors import InputError
from portopt.engine import Plan
from portopt.results import plain, plain_option
from portopt.risk import daily_cap
from portopt.strategy import OPTIONS, SHARED_LIMITS, Detail, Strategy, describe, digest

_NOT_STORED = object()


@dataclass(frozen=True)
class StrategySnapshot:
    """What the book compares from one run to the next. The label decides nothing.

    Attributes
    ----------
    fit, trading : str or None
        The strategy's identities. Format 1 has none.
    options : mapping
        Those that are plain values.
    unstored : mapping
        What tells apart the inputs that are not: a function, an estimator or a dated series.
    assets : sequence of str
        The assets on offer.
    """

    label: str
    fit: str | None
    trading: str | None
    options: Mapping[str, Any]
    unstored: Mapping[str, str | None]
    assets: Sequence[str]
    periods_per_year: int

    def __post_init__(self) -> None:
        # An option that came with a later release was at its default.
        later = OPTIONS.keys() - {*self.options, *self.unstored, "model", "risk_free", "assets"}
        defaults = {name: OPTIONS[name].default for name in sorted(later)}
        object.__setattr__(self, "options", {**self.options, **defaults})

    @classmethod
    def of(cls, plan: Plan, offered: Sequence[str]) -> "StrategySnapshot":
        strategy = plan.strategy
        options = {name: _stored(getattr(strategy, name)) for name in OPTIONS}
        options |= {name: strategy._limit(name) for name in SHARED_LIMITS}
        del options["risk_free"]  # each day has its own
        unstored: dict[str, str | None] = {
            name: digest(describe(getattr(strategy, name), Detail.SETTINGS))
            for name, x in options.items()
            if x is _NOT_STORED and name != "model"
        }
        if (benchmark := plan.inputs.benchmark) and plan.inputs.benchmark_weights is None:
            # A price series grows every day, so its name counts.
            options["benchmark"], unstored["benchmark"] = _NOT_STORED, benchmark.name
        return cls(
            plan.label,
            strategy.fit_identity,
            strategy.trading_identity,
            {name: x for name, x in options.items() if x is not _NOT_STORED},
            unstored,
            list(offered),
            plan.panel.periods_per_year,
        )

    def lost_inputs(self, today: "StrategySnapshot") -> list[str]:
        """Name the inputs that are not stored, and that today's snapshot no longer has."""
        return [
            name
            for name, mark in self.unstored.items()
            if name not in today.unstored or mark not in (None, today.unstored[name])
        ]

    def has_benchmark_of(self, other: "StrategySnapshot") -> bool:
        mine, theirs = (
            x.unstored.get("benchmark") or x.options["benchmark"] for x in (self, other)
        )
        return mine == theirs

    def restored(self, today: Strategy) -> Strategy:
        """Return the stored strategy, with ``today``'s options for those that are not stored."""
        options = dict(self.options)
        for name in ("weights", "reference", "benchmark"):
            if options.get(name) is not None:
                cash = round(1 - sum(options[name].values()), 12)
                weights = {**options[name], "cash": cash} if cash else options[name]
                options[name] = pd.Series(weights, name="weight")
        if self.fit is None:  # format 1 knew a model by its label, which need not be a name
            with suppress(InputError):
                return replace(today, **options)
            del options["model"]
        return replace(today, **options)

    def identities(self, today: Strategy) -> tuple[str, str]:
        """Return the identities of the fit and of trading."""
        if self.fit is not None and self.trading is not None:
            return self.fit, self.trading
        then = self.restored(today)
        return then.fit_identity, then.trading_identity

    @property
    def confidence(self) -> float:
        return self.options["confidence"]

    @property
    def cash_buffer(self) -> float:
        return (self.options["mandate"] or {}).get("cash_buffer", 0.0)

    @property
    def cap(self) -> tuple[float | None, bool]:
        """The cap on one day's VaR, and whether it is on the calibrated VaR."""
        calibrated = self.options["max_calibrated_var"]
        cap = self.options["max_var"] if calibrated is None else calibrated
        days = (self.options["mandate"] or {}).get("cap_days", 1)
        return cap and daily_cap(cap, days), calibrated is not None


def _stored(value: Any) -> Any:
    if isinstance(value, tuple):
        return [plain(item.as_dict()) if hasattr(item, "as_dict") else item for item in value]
    return plain_option(value, _NOT_STORED)
