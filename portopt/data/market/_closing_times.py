"""Notice assets that follow others a day later, as those of a market that closes earlier do."""

from dataclasses import replace

import numpy as np

from portopt._wording import listed
from portopt.data.market._market import DataWarning, MarketData

_KIND = "closing-times"
_ROWS, _FEWEST_ROWS = 1250, 100
_LEAST_CORRELATION = 0.15
_STANDARD_ERRORS = 5


def with_closing_times(market: MarketData) -> MarketData:
    """Add a warning if some assets' returns correlate with the others' of the day before."""
    kept = tuple(warning for warning in market.warnings if warning.kind != _KIND)
    lagging = _lagging(market) if market.daily else {}
    if lagging:
        names = sorted(lagging, key=lagging.__getitem__, reverse=True)
        message = (
            f"the returns of {listed(names)} follow other assets' of the day before (correlation "
            f"up to {lagging[names[0]]:.2f}), as when markets close at different times; daily "
            "data then understate their correlation, and the risk over several days, so compare "
            "with weekly data"
        )
        kept += (DataWarning(_KIND, None, None, message),)
    return market if kept == market.warnings else replace(market, warnings=kept)


def _lagging(market: MarketData) -> dict[str, float]:
    """Compare each asset with the average of each currency's other assets."""
    returns = market.returns.to_numpy()[-_ROWS:]
    rows, assets = returns.shape
    if rows < _FEWEST_ROWS or assets < 2:
        return {}
    # Clipped, so that the few days of one crash cannot make a correlation.
    moves = _standardised(np.clip(_standardised(np.nan_to_num(returns)), -2.5, 2.5))
    counts = np.maximum((~np.isnan(returns)).sum(axis=0), 1)
    least = np.maximum(_LEAST_CORRELATION, _STANDARD_ERRORS / np.sqrt(counts))
    currencies = np.array([market.quotation(x).currency or "" for x in market.returns.columns])
    found = np.zeros(assets)
    for currency in set(currencies):
        members = currencies == currency
        others = _standardised(moves[:, members].sum(axis=1, keepdims=True) - moves * members)
        follows = np.einsum("ti,ti->i", moves[1:], others[:-1]) / rows
        leads = np.einsum("ti,ti->i", moves[:-1], others[1:]) / rows
        # Series that merely drift together, as money funds do, lead as much as they follow.
        found = np.maximum(found, np.where(follows - np.maximum(leads, 0) > least, follows, 0))
    return {name: x for name, x in zip(market.returns.columns, found.tolist(), strict=True) if x}


def _standardised(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    return centred / np.maximum(centred.std(axis=0), 1e-12)
