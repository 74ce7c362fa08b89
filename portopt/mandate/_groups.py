"""The assets that a mandate speaks of: by name, or by a column of the securities table."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators import Mask
from portopt._errors import InputError, suggest
from portopt._wording import listed

if TYPE_CHECKING:
    from portopt.data import Securities
    from portopt.mandate.schema import Mandate


class Group(NamedTuple):
    """One that ``each`` makes is named for its table and its value, as in ``sectors.Energy``."""

    name: str
    members: Mask
    min: float | None
    max: float | None


def groups_of(
    mandate: "Mandate", assets: Sequence[str], securities: "Securities | None"
) -> tuple[Group, ...]:
    """An asset without a value in a column is in none of its groups; `check_columns` vets that."""
    groups = list(_groups(mandate, assets, securities))
    for name, count in Counter(group.name for group in groups).items():
        if count > 1:
            raise InputError(f"The mandate makes two groups called {name!r}. Rename a table.")
    return tuple(groups)


def with_rest(members: dict[str, Mask]) -> dict[str, Mask]:
    """Add a group of the assets that are in no other, if there are any."""
    rest = ~np.any(list(members.values()), axis=0)
    return members | {"(no group)": rest} if rest.any() else members


def _groups(
    mandate: "Mandate", assets: Sequence[str], securities: "Securities | None"
) -> Iterator[Group]:
    for name, own in mandate.groups.items():
        if own.assets is not None:
            named = set(own.assets)
            yield Group(name, np.array([x in named for x in assets]), own.min, own.max)
            continue
        table = _needed(securities, f"groups.{name}")
        chosen = set(table)
        for column, values in (own.where or {}).items():
            chosen &= {asset for asset, text in table.column(column).items() if text in values}
        if own.each is None:
            yield Group(name, np.array([x in chosen for x in assets]), own.min, own.max)
            continue
        texts = {asset: text for asset, text in table.column(own.each).items() if asset in chosen}
        cells = np.array([texts.get(asset, "") for asset in assets])
        for value in sorted(set(texts.values())):
            # A group without assets cannot break a cap, but does break a floor.
            if (members := cells == value).any() or own.min:
                yield Group(f"{name}.{value}", members, own.min, own.max)


def _needed(securities: "Securities | None", key: str) -> "Securities":
    if securities is None:
        raise InputError(
            f"Mandate table {key} reads a column of the securities table, and none is given. "
            "Add --securities FILE, or list the group's assets."
        )
    return securities


def check_columns(
    mandate: "Mandate", assets: Sequence[str], securities: "Securities | None"
) -> None:
    """Refuse a table that would let one of ``assets`` escape a rule."""
    if mandate.diversification and securities is not None and names_issuers(securities):
        filled(securities, "issuer", assets, "diversification")
    for name, own in mandate.groups.items():
        key, wanted = f"groups.{name}", own.where or {}
        for column in (*wanted, *([own.each] if own.each else [])):
            values = set(filled(_needed(securities, key), column, assets, key).values())
            if unknown := [x for x in wanted.get(column, ()) if x not in values]:
                raise InputError(
                    f"Mandate table {key} asks for {unknown[0]!r}, which no security has in the "
                    f"column {column!r}. {suggest(unknown[0], sorted(values))}"
                )


def names_issuers(securities: "Securities | None") -> bool:
    return any(row.issuer for row in (securities or {}).values())


def filled(
    securities: "Securities", column: str, assets: Sequence[str], key: str
) -> dict[str, str]:
    """Return a column that the rule ``key`` reads, which must have a value for all ``assets``."""
    texts = securities.column(column)
    if missing := [asset for asset in assets if asset not in texts]:
        raise InputError(
            f"{key} reads the column {column!r} of {securities.origin}, which has no value for "
            f"{listed(missing, 10)}. Fill it in, or leave such assets out with --assets."
        )
    spellings: dict[str, str] = {}
    for text in () if column.casefold() == "currency" else texts.values():  # GBp is not GBP
        if (first := spellings.setdefault(" ".join(text.casefold().split()), text)) != text:
            raise InputError(
                f"The column {column!r} of {securities.origin} has both {first!r} and {text!r}, "
                f"which {key} would count apart. Spell them alike."
            )
    return texts


def check_names(
    mandate: "Mandate", assets: Sequence[str], former: Collection[str], in_data: Collection[str]
) -> None:
    """Refuse a name that is among neither ``assets`` nor the ``former``, which are no typos.

    A restricted asset need only be ``in_data``, since it may be held without being on offer.
    """
    places = {
        "assets": mandate.assets,
        "no_buy": mandate.no_buy,
        "no_sell": mandate.no_sell,
        **{f"groups.{name}": group.assets for name, group in mandate.groups.items()},
        **{f"exposures.{name}": rule.loadings for name, rule in mandate.exposures.items()},
    }
    known = {*assets, *former}
    for place, names in places.items():
        for name in names or ():
            if name not in known and not (place in ("no_buy", "no_sell") and name in in_data):
                raise InputError(
                    f"The mandate names {name!r} under {place}, but the assets in use do not "
                    f"include it. {suggest(name, assets)} A name that has left the data may stay "
                    "if it has a row in --securities."
                )


def unlisted(mandate: "Mandate", assets: Sequence[str]) -> list[str]:
    """Return those of ``assets`` that are in no listed group, if the mandate lists any."""
    named = {name for group in mandate.groups.values() for name in group.assets or ()}
    return [asset for asset in assets if asset not in named] if named else []
