"""Compares a statement's values with its own weights and total."""

from collections.abc import Iterator, Sequence

import numpy as np

from estimators._base import Array
from portopt.data import Row, RowKind, Statement
from portopt.position._checks import Check, Outcome
from portopt.position._statement import LARGEST_MOVE, ROUNDING

#: A stated weight that is this far from the holding's is doubtful.
_WEIGHT_DOUBT = 0.02


def against_itself(
    statement: Statement, rows: Sequence[Row], values: Array, cash: float
) -> Iterator[Check]:
    """Compare the rows' ``values``, in one currency, with their weights and with the total."""
    weights = np.array([row.weight for row in rows], dtype=float)
    if len(rows) > 1 and weights.sum() > 0 and values.sum() > 0:
        yield _weights(rows, values / values.sum(), weights / weights.sum())
    totals = [row for row in statement.of(RowKind.TOTAL) if row.value]
    if totals and len(rows) == len({x.name for x in statement.of(RowKind.POSITION) if x.value}):
        # The largest, since the others are subtotals. Any cost or gain is smaller, or says so.
        total = max(totals, key=lambda row: (row.value or 0) * ("cost" not in row.name.casefold()))
        stated, whole = total.value or 0.0, values.sum() + cash
        if np.isclose([whole, values.sum(), whole - min(cash, 0)], stated, rtol=2 * ROUNDING).any():
            yield Check("total", Outcome.AGREES, f"The rows add up to the stated {stated:,.2f}.")
        elif stated > whole:
            detail = (
                f"{total.place} states {stated:,.2f}, but the rows and the cash add up to "
                f"{whole:,.2f}. Look for a missing row, or values in another currency."
            )
            yield Check("total", Outcome.DOUBT, detail)


def _weights(rows: Sequence[Row], held: Array, stated: Array) -> Check:
    worst = int(np.abs(held - stated).argmax())
    if abs(held[worst] - stated[worst]) <= _WEIGHT_DOUBT:
        return Check("weights", Outcome.AGREES, "The rows' values give their stated weights.")
    # The weights may be targets. But then no two rows would be in exact proportion to them.
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = np.log(held / stated)
        alike = np.abs(gaps[:, None] - gaps) <= 1e-3
        agreed = alike.sum(axis=1).argmax()
        off = np.nan_to_num(np.abs(gaps - gaps[agreed]), posinf=0.0)
    broken = 2 * alike[agreed].sum() >= max(len(rows), 4) and off.max() > LARGEST_MOVE
    at = int(off.argmax()) if broken else worst
    detail = (
        f"{rows[at].place}: {rows[at].name} has a stated weight of {stated[at]:.1%}, but its value "
        f"makes it {held[at]:.1%}. If that is in another currency, add a column 'currency', and "
        "give --base-currency and --fx. If the weights are targets, give --columns weight=."
    )
    return Check("weights", Outcome.BREAK if broken else Outcome.DOUBT, detail)
