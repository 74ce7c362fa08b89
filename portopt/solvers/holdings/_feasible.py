"""Finds any portfolio that keeps the limits on holdings, or names the rules that forbid one."""

import math
from dataclasses import replace

import numpy as np

from estimators._base import Array
from portopt._errors import InfeasibleError, NotFoundError
from portopt._wording import counted, listed
from portopt.mandate._constraints import Constraints
from portopt.mandate._rulebook import Rulebook, percent
from portopt.solvers._cardinality import HoldingRules, swept
from portopt.solvers._highs import Program, maximise

#: HiGHS stops after this many branches. A count, unlike a time, gives every machine one answer.
_NODES = 2000


def _best(limits: Constraints, gain: Array) -> tuple[Array | None, bool]:
    """Return the weights with the most gain, if any were found, and whether none can exist."""
    rules = HoldingRules(limits)
    program = Program.over(limits, -gain / (np.abs(gain).max() or 1.0))
    held = rules.add_to(program)
    program.options(mip_max_nodes=_NODES, mip_rel_gap=1e-7, mip_feasibility_tolerance=1e-9)
    found = program.solve()
    if found.x is None:
        return None, found.bound == -np.inf
    # The binaries are whole only to a tolerance, so the weights are solved again without them.
    at = (found.x[held] > 0.5).nonzero()[0]
    columns = at if limits.held is None else np.concatenate((at, limits.assets + at))
    x = maximise(limits.among(at, rules.floor[at]), gain[columns])
    if x is None:
        return None, False
    weights = np.zeros(limits.assets)
    weights[at] = x[: len(at)]
    return swept(weights), False


def most_gain(limits: Constraints, gain: Array, rulebook: Rulebook) -> Array:
    """Return the weights with the highest ``gain @ x``. Some meet the linear rules."""
    weights, impossible = _best(limits, gain)
    if weights is not None:
        return weights
    if impossible:
        raise _Conflict(limits, rulebook).error()
    raise NotFoundError(
        f"The search found no portfolio with {listed(_holding_rules(limits).values())} under the "
        "other rules, though one may exist. Loosen the tightest rule."
    )


def _holding_rules(limits: Constraints) -> dict[str, str]:
    rules = {}
    if limits.max_assets is not None:
        rules["max_assets"] = f"at most {counted(limits.max_assets, 'asset')} (max_assets)"
    if limits.min_position:
        least = percent(limits.min_position)
        rules["min_position"] = f"each holding at least {least} (min_position)"
    return rules


class _Conflict:
    """The rules in ``limits``, by key: the mandate's, the day's, and those on holdings."""

    def __init__(self, limits: Constraints, rulebook: Rulebook) -> None:
        self._limits, self._book = limits, rulebook
        n, standing = limits.assets, rulebook.static
        self._wording = {rule.key: str(rule) for rule in rulebook.rules}
        #: The rows that the day adds: a cap on the trades, or a floor on the return.
        self._rows: dict[str, list[int]] = {}
        for row in range(len(standing.rows), len(limits.rows)):
            key = "max_turnover" if limits.row_lower[row] == -np.inf else "min_return"
            self._rows.setdefault(key, []).append(row)
        if "max_turnover" in self._rows:
            most = percent(rulebook.max_turnover or 0.0)
            self._wording["max_turnover"] = f"turnover at most {most} (max_turnover)"
        if "min_return" in self._rows:
            self._wording["min_return"] = "the floor on expected return (min_return)"
        lower, upper = limits.lower[:n], limits.upper[:n]
        self._fixed = (lower != standing.lower) | (upper != standing.upper)
        if self._fixed.any():
            stuck = (
                f"{rulebook.names[at]} at {percent(lower[at])}" for at in self._fixed.nonzero()[0]
            )
            self._wording["fixed"] = f"{listed(stuck)}, which cannot be traded"
        self._wording |= _holding_rules(limits)

    def _only(self, keys: list[str]) -> Constraints:
        today, n = self._limits, self._limits.assets
        rules = tuple(rule for rule in self._book.rules if rule.key in keys)
        limits = replace(self._book, rules=rules).static
        if "fixed" in keys:
            limits = limits.with_bounds(
                np.where(self._fixed, today.lower[:n], limits.lower),
                np.where(self._fixed, today.upper[:n], limits.upper),
            )
        if today.held is not None:
            limits = limits.with_trading(today.held, None)
        for row in (row for key in keys for row in self._rows.get(key, ())):
            limits = limits.with_rows(today.rows[row], today.row_lower[row], today.row_upper[row])
        return replace(
            limits,
            max_assets=today.max_assets if "max_assets" in keys else None,
            min_position=today.min_position if "min_position" in keys else 0.0,
        )

    def error(self) -> InfeasibleError:
        keys = list(self._wording)
        for key in reversed(self._wording):
            rest = [other for other in keys if other != key]
            if _best(self._only(rest), np.zeros(self._limits.size))[1]:
                keys = rest
        named = "; ".join(self._wording[key] for key in keys)
        return InfeasibleError(
            f"No long-only, fully invested portfolio meets these rules together: {named}. "
            f"{self._fewest(keys)}Loosen one of them."
        )

    def _fewest(self, keys: list[str]) -> str:
        if "max_assets" not in keys:
            return ""
        limits = self._only([key for key in keys if key != "max_assets"])
        program = Program.over(limits, np.zeros(limits.size))
        held = HoldingRules(limits).add_to(program, cost=1.0)
        # The exact number can take many seconds. The relaxation's is a bound, and usually tight.
        program.options(solve_relaxation=True)
        x = program.solve().x
        relaxed = 0 if x is None else math.ceil(x[held].sum() - 1e-6)
        fewest = max(relaxed, (self._limits.max_assets or 0) + 1)
        return f"The others need at least {fewest} assets. "
