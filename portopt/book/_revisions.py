"""Notices when past returns are no longer those that the book last saw."""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimators import Array
from portopt._errors import InputError
from portopt._wording import listed
from portopt.data import MarketData
from portopt.inputs import Panel

#: Vendors' adjusted prices carry about seven digits, and move in the last from one day to the next.
_NOISE = 2e-6


def packed_returns(market: MarketData) -> bytes:
    """Pack the returns, and how far the prices' rounding could move each, as a NumPy archive."""
    packed = io.BytesIO()
    np.savez(
        packed,
        dates=market.returns.index.to_numpy().astype("M8[D]"),
        assets=np.array(list(market.returns.columns)),
        returns=market.returns.to_numpy(dtype=np.float32),
        rounding=_rounding(market).astype(np.float32),
        base_currency=np.array(market.base_currency or ""),
        converted=np.array(_converted(market), dtype=str),
    )
    return packed.getvalue()


def _converted(market: MarketData) -> list[str]:
    """Name the assets whose prices are not base money for one unit."""
    plain = market.base_currency, 1
    quoted = ((name, market.quotation(name)) for name in market.returns)
    return [
        name
        for name, x in quoted
        if market.securities and name in market.securities and (x.currency, x.multiplier) != plain
    ]


def require_same_currencies(stored: bytes, market: MarketData) -> None:
    """Refuse a run that would count the book's fund in other money than the last one did."""
    old = np.load(io.BytesIO(stored)) if stored else {}
    if (base := str(old.get("base_currency", ""))) not in ("", market.base_currency):
        raise InputError(
            f"The book counts in {base}, and this run in "
            f"{market.base_currency or 'no named currency'}. Give --base-currency {base}, or "
            "begin another book."
        )
    known = set(market.securities or ())
    if lost := [x for x in old.get("converted", ()) if x in market.returns and x not in known]:
        raise InputError(
            f"The book converted the prices of {listed(lost)}, and nothing in this run says how "
            "they are quoted. Give each one's currency and multiplier with --securities."
        )


def _rounding(market: MarketData) -> Array:
    """Rescaled prices are rounded afresh, which moves returns without revising them."""
    if market.prices is None:
        return np.zeros(market.returns.shape)
    # As they were written, since converted prices have no last decimal.
    quoted = market.prices / market._unit_factors(market.prices.notna())
    prices = quoted.ffill().bfill().to_numpy()
    step = np.zeros(prices.shape[1])
    for decimals in range(6, 1, -1):
        step[(np.abs(prices - prices.round(decimals)) < 1e-9).all(axis=0)] = 10.0**-decimals
    return step / np.minimum(prices[1:], prices[:-1])


@dataclass(frozen=True)
class Revisions:
    """``days`` maps each changed date to whether all that changed is a gap being filled."""

    days: Mapping[str, bool]
    changes: tuple[str, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"{x} The forecasts already stored stay as they were." for x in self.changes)


def revisions(stored: bytes, seen: bytes) -> Revisions:
    """Find the past returns and days that differ between two sets of packed returns."""
    if not stored:
        return Revisions({}, ())
    old, new = np.load(io.BytesIO(stored)), np.load(io.BytesIO(seen))
    before, now = old["dates"], new["dates"]
    dates, old_rows, new_rows = np.intersect1d(before, now, return_indices=True)
    assets, old_at, new_at = np.intersect1d(old["assets"], new["assets"], return_indices=True)
    then, cells = np.ix_(old_rows, old_at), np.ix_(new_rows, new_at)
    was, current = old["returns"][then], new["returns"][cells]
    slack = _NOISE + 1.1 * (old["rounding"][then] + new["rounding"][cells])
    changed = np.abs(np.nan_to_num(was) - np.nan_to_num(current)) > slack
    # An asset that is gone, or back, has a note of its own.
    changed[:, np.isnan(current).all(axis=0) | np.isnan(was).all(axis=0)] = False
    gap = np.isnan(was)
    gap[1:] |= gap[:-1]  # the row after a gap carried its move
    revised, late = changed.any(axis=1), (gap | ~changed).all(axis=1)
    warnings = []
    if changed.any():
        days = listed(dates[revised], 10)
        warnings.append(f"Past returns of {listed(assets[changed.any(axis=0)])} changed on {days}.")
    moved = np.setxor1d(before, now)
    moved = moved[(moved >= max(before[0], now[0])) & (moved <= min(before[-1], now[-1]))]
    if len(moved):
        warnings.append(f"Past days were added to or removed from the data: {listed(moved, 10)}.")
    if 2 * len(now) < len(before) and now[-1] >= before[-1]:
        warnings.append(f"The data has shrunk from {len(before):,} returns to {len(now):,}.")
    changed_days = dict(zip(map(str, dates[revised]), late[revised].tolist(), strict=True))
    return Revisions(changed_days, tuple(warnings))


def fingerprints(panel: Panel, rows: range) -> list[str]:
    """Return, for each row, a hash of the asset names and of the dates and returns before it."""
    assert panel.dates is not None
    days = panel.dates.astype("M8[D]").astype(np.int64)
    returns = panel.returns[:, ~panel.is_cash]  # the rate is a setting, and may change
    table = np.column_stack((days, np.rint(returns * 1e8).astype(np.int64))).astype("<i8")
    digest = hashlib.sha256("\n".join(panel.assets).encode())
    digest.update(table[: rows.start - 1].tobytes())
    hashes = []
    for row in rows:
        digest.update(table[row - 1].tobytes())
        hashes.append(digest.hexdigest()[:16])
    return hashes
