"""A seeded market simulator, for tests, examples and measurements at scale."""

import numpy as np
import pandas as pd

from portopt._errors import InputError
from portopt.data.tables._limits import check_size

_FIRST_DAY = np.datetime64("2015-01-02")
_DOF = 6.0
_PERSISTENCE = 0.97
_LOG_VOLATILITY_STD = 0.35
_SECTORS = 5


def simulate_market(assets: int = 7, days: int = 1500, *, seed: int = 0) -> pd.DataFrame:
    """Simulate daily simple returns of a factor market.

    Each asset loads on a market factor, a sector factor and noise of its own. Shocks are
    Student t and share one persistent volatility, so tails are fat and large moves cluster.

    Parameters
    ----------
    assets, days
        Number of columns, and of business days from 2 January 2015.
    seed
        The same seed and shape give the same returns.

    Returns
    -------
    pandas.DataFrame
        Shape (days, assets), in fractions, with columns ``SIM1``, ``SIM2``, ... Volatilities
        are 8% to 35% a year, and expected returns rise with them. ``attrs["simulated"]`` is true.
    """
    for name, value, least in (("assets", assets, 1), ("days", days, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    check_size(days, assets, "The simulated market")
    rng = np.random.default_rng(seed)
    rank = (rng.permutation(assets) + rng.uniform(size=assets)) / assets
    volatility = (0.08 + 0.27 * rank) / np.sqrt(252)
    mean = volatility * rng.uniform(0.4, 0.9, assets) / np.sqrt(252)
    market_share = rng.uniform(0.1, 0.5, assets)
    sector_share = rng.uniform(0.05, 0.2, assets)

    factors = _shocks(rng, (days, 1 + _SECTORS))
    returns = _shocks(rng, (days, assets))
    returns *= np.sqrt(1 - market_share - sector_share)
    returns += factors[:, :1] * np.sqrt(market_share)
    returns += factors[:, 1 + np.arange(assets) % _SECTORS] * np.sqrt(sector_share)
    returns *= _volatility_path(rng, days)[:, None]
    returns *= volatility
    returns += mean - volatility**2 / 2
    # Drawn as log returns, so that no loss reaches 100%.
    np.expm1(returns, out=returns)

    dates = np.busday_offset(_FIRST_DAY, np.arange(days)).astype("datetime64[us]")
    frame = pd.DataFrame(
        returns,
        index=pd.DatetimeIndex(dates, name="date"),
        columns=[f"SIM{number}" for number in range(1, assets + 1)],
        copy=False,
    )
    frame.attrs["simulated"] = True
    return frame


def _shocks(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Draw Student t shocks of unit variance."""
    return rng.standard_t(_DOF, shape) * np.sqrt((_DOF - 2) / _DOF)


def _volatility_path(rng: np.random.Generator, days: int) -> np.ndarray:
    """Draw a volatility multiplier whose log is AR(1) and whose mean square is 1."""
    innovations = rng.standard_normal(days) * np.sqrt((1 + _PERSISTENCE) / (1 - _PERSISTENCE))
    innovations[0] = rng.standard_normal()
    state = pd.Series(innovations).ewm(alpha=1 - _PERSISTENCE, adjust=False).mean().to_numpy()
    return np.exp(_LOG_VOLATILITY_STD * state - _LOG_VOLATILITY_STD**2)
