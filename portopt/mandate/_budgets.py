"""Each asset's share of risk under ``--objective risk-parity``."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from estimators import Array, Mask
from portopt._errors import InputError, suggest
from portopt._wording import percent
from portopt.mandate._groups import Group

_ROUNDING = 1e-9


def budgets_of(
    stated: Mapping[str, float], assets: Sequence[str], groups: Sequence[Group], risky: Mask
) -> Array:
    """Return shares that sum to 1, unless all are 0. Only the ``risky`` assets have any.

    A group's members share equally what is not given to them by name, and the assets that are left
    share the rest. The budget of a name that is absent on some day goes to those too or, if there
    are none, to all in proportion.
    """
    budgets = np.array([stated.get(name, np.nan) for name in assets])
    budgets[~risky] = 0.0
    own = [(stated[x.name], x.members) for x in groups if x.name in stated]
    # A group within another is served first, and the whole portfolio is the last of them.
    for share, members in (*sorted(own, key=lambda x: x[1].sum()), (1.0, risky)):
        if (open_ := members & np.isnan(budgets)).any():
            left = share - np.nansum(budgets[members])
            budgets[open_] = left / open_.sum() if left > _ROUNDING else 0.0
    return budgets / (budgets.sum() or 1.0)


def check_budgets(
    stated: Mapping[str, float],
    assets: Sequence[str],
    groups: Sequence[Group],
    former: Collection[str] = (),
) -> None:
    """Refuse budgets that cannot all be given to ``assets``. The ``former`` names are no typos."""
    members = {group.name: group.members for group in groups}
    for name in stated:
        if name in members and name in assets:
            raise InputError(f"risk_budget.{name} is both an asset and a group. Rename the group.")
        if name not in members and name not in assets and name not in former:
            raise InputError(
                f"The mandate names {name!r} under risk_budget, but it is neither one of the "
                f"assets in use nor a group. {suggest(name, [*assets, *members])}"
            )
    masks = {x: members.get(x, np.array(assets) == x) for x in stated}
    named = sorted((x for x in stated if masks[x].any()), key=lambda x: masks[x].sum())
    wholes = [(x, masks[x], stated[x]) for x in named] + [("", np.ones(len(assets), bool), 1.0)]
    inner: list[str] = []  # those that lie in no larger one seen so far
    for name, mask, share in wholes:
        within = [x for x in inner if (masks[x] & mask).any()]
        if crossing := [x for x in within if (masks[x] & ~mask).any()]:
            raise InputError(
                f"Under risk_budget, the groups {crossing[0]} and {name} overlap. Give budgets to "
                "groups that are apart, or to one within another."
            )
        given = sum(stated[x] for x in within)
        full = sum(masks[x].sum() for x in within) == mask.sum() and len(named) == len(stated)
        if given > share + _ROUNDING or (full and given < share - 1e-4):
            whole = f"the group {name}" if name else "the portfolio"
            raise InputError(
                f"Under risk_budget, the parts of {whole} add up to {percent(given)}, and it has "
                f"{percent(share)}. Change them, or leave some out to share the rest."
            )
        inner = [x for x in inner if x not in within] + [name]
