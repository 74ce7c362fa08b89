"""How a portfolio stands against its rules."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from portopt._vocabulary import ObjectiveName
from portopt.reports import _derived as derived
from portopt.reports import _format as f
from portopt.reports._document import Card, Cell, Table
from portopt.reports._views import _phrases as phrases
from portopt.reports._views._shared import SCREEN_ROWS
from portopt.results import Allocation

Limit = Mapping[str, Any]

_AIMS: Mapping[str | None, str] = {
    ObjectiveName.MAX_RATIO: "ratio",
    ObjectiveName.MAX_OMEGA: "Omega ratio",
    ObjectiveName.MIN_VAR: "VaR",
    ObjectiveName.MIN_CVAR: "shortfall",
    ObjectiveName.MAX_RETURN: "return",
}


def _keys(limits: Sequence[Limit], state: str) -> list[str]:
    return [limit["rule"] for limit in limits if limit[state]]


def sentences(result: Allocation) -> list[str]:
    if breached := _keys(result.limits, "breached"):
        return [f"The portfolio BREACHES {f.joined(breached, 5)}."]
    if breached := _keys(
        result.after_trading["limits"] if result.after_trading else (), "breached"
    ):
        return [f"The target keeps every rule, but the orders BREACH {f.joined(breached, 5)}."]
    if binding := _keys(result.limits, "binding"):
        return [f"Every rule is kept, with {f.joined(binding, 5)} at the limit."]
    return ["Every rule is kept."] if result.limits else []


def cards(result: Allocation) -> list[Card]:
    if not result.limits:
        return []
    after = result.after_trading["limits"] if result.after_trading else ()
    breached = len({*_keys(result.limits, "breached"), *_keys(after, "breached")})
    binding = len(_keys(result.limits, "binding"))
    detail = f"of {len(result.limits):,}; {binding:,} at the limit"
    return [Card("Rules breached", f.count(breached), detail, "bad" if breached else "good")]


def tables(result: Allocation, most: int = SCREEN_ROWS, breaches_only: bool = False) -> list[Table]:
    """Return the rules with their values before a change and after the orders.

    Those that are breached come first, then those that bind, and all of these are shown. Of many
    others, only the nearest to their limits are.
    """
    before = result.before.limits if result.before else ()
    after = result.after_trading["limits"] if result.after_trading else ()
    earlier, later = ({limit["rule"]: limit for limit in x} for x in (before, after))
    troubled = set(_keys([*before, *result.limits, *after], "breached"))
    rows = [x for x in result.limits if x["rule"] in troubled or not breaches_only]
    if not rows:
        return []
    urgent = sum(x["rule"] in troubled or x["binding"] for x in rows)
    if len(rows) > most:
        rows.sort(key=lambda x: abs(x["limit"] - x["value"]) / (abs(x["limit"]) or 1.0))
    rows.sort(key=lambda x: (not x["breached"], x["rule"] not in troubled, not x["binding"]))
    columns: dict[str, list[Any]] = {
        "Rule": [_name(x) for x in rows],
        "Limit": [f"{x['side']} {_amount(x, x['limit'])}" for x in rows],
    }
    if earlier:
        columns["Before"] = [_value(earlier.get(x["rule"])) for x in rows]
    columns["After" if earlier else "Target" if later else "Value"] = [_value(x) for x in rows]
    if later:
        columns["After orders"] = [_value(later.get(x["rule"])) for x in rows]
    period, captions = f.period(result.context), []
    if not breaches_only and any(gains := [_gain(result, x) for x in rows]):
        columns["If loosened"] = gains
        captions.append("The gain from loosening a rule holds for a small step only.")
    if result.horizon > 1:
        longer = (derived.option(result, "mandate") or {}).get("cap_days", 1) > 1
        daily = "return" if longer else "VaR and return"
        captions.append(f"Limits on {daily} are for 1 {period}, whatever the horizon.")
    title = "Breaches" if breaches_only else "Limits"
    source = "limits limits_after_trading" if later else "limits"
    table = Table(title, columns, source, " ".join(captions), prose=["If loosened"])
    return [table.head(max(most, urgent), "rules, those nearest to their limits")]


def _name(limit: Limit) -> str:
    """A rule for every asset is judged on the one that stands worst, so name that one."""
    rule, subject = limit["rule"], limit["subject"]
    of_each = "." not in rule or (rule.startswith("diversification.") and ".large_" not in rule)
    worst_asset = subject and limit["unit"] == "fraction" and of_each
    return f"{rule} ({subject})" if worst_asset else rule


def _amount(limit: Limit, amount: float, more_digits: int = 0) -> str:
    if limit["unit"] == "count":
        return f.count(amount)
    if limit["unit"] == "fraction":
        return f.percent(amount, f.column_digits([limit["limit"]]) + more_digits)
    return f.number(amount, 3 + more_digits)


def _value(limit: Limit | None) -> Cell:
    if limit is None:
        return Cell("")
    if not limit["breached"]:
        return Cell(f"{'binds ' if limit['binding'] else ''}{_amount(limit, limit['value'])}")
    # Rounded, a slight breach would seem to be at its limit.
    texts = (
        (_amount(limit, limit["value"], n), _amount(limit, limit["limit"], n)) for n in range(7)
    )
    shown = next(
        (value for value, bound in texts if value != bound), _amount(limit, limit["value"])
    )
    return Cell(f"BREACH {shown}", "bad")


def _gain(result: Allocation, limit: Limit) -> str:
    """Say what the objective gains from a round step of about a tenth of the limit, or less."""
    if not f.known(price := limit["shadow_price"]) or price <= 0:
        return ""
    size = abs(limit["limit"]) or 0.1
    step = 10.0 ** (math.floor(math.log10(size) + 1e-9) - 1)
    aim = _AIMS[phrases.aim(result)]
    if aim == "return":
        change = f"{f.percent(derived.yearly(price * step, result.context), sign='+')} a year"
    elif aim in ("VaR", "shortfall"):
        change = f.percent(-price * step)
    else:
        change = f"{price * step:+.5f}"
    by = f.level(step) if limit["unit"] == "fraction" else f"{step:g}"
    return f"by {by}: {aim} {change}"
