"""Does the least VaR of the last 1,000 days give the least VaR of the days after?

    python benchmarks/out_of_sample.py

Each method rebalances monthly. "In" is the mean historical VaR of its portfolios on the windows
that chose them, and "out" is the quantile of all the losses that followed.
"""

import numpy as np
from _common import header, row
from _panels import WINDOW, main_panels, walk

from portopt.validation._base import realised_var

METHODS = {
    "minimum variance": {"model": "equal-normal", "objective": "min-var", "var_from": "mean"},
    "minimum CVaR": {"model": "historical", "objective": "min-cvar"},
    "`historical`": {"model": "historical", "objective": "min-var"},
    "`smoothed`": {"model": "smoothed", "objective": "min-var"},
    "`cornish-fisher`": {"model": "cornish-fisher", "objective": "min-var"},
    "risk parity": {"model": "equal-normal", "objective": "risk-parity"},
}


def main() -> None:
    header("panel", "level", *(f"{name}: in / out" for name in METHODS))
    for name, returns in main_panels().items():
        for level in (0.95, 0.99):
            cells = []
            for options in METHODS.values():
                result = walk(returns, confidence=level, rebalance="monthly", **options)
                weights = result.weights[returns.columns].to_numpy()
                inside = [
                    np.sort(returns.iloc[day : day + WINDOW] @ -weights[day])[
                        -round((1 - level) * WINDOW) - 1
                    ]
                    for day in np.flatnonzero(result.daily["status"] != "held")
                ]
                # The summary's quantile is from the VaR's origin, which differs between methods.
                realised = realised_var(result.daily["return"].to_numpy(), 1 - level)
                cells.append(f"{np.mean(inside):.3%} / {realised:.3%}")
                if fallbacks := result.summary["fallback_days"].item():
                    cells[-1] += f" ({fallbacks} of {len(inside)} fell back)"
            row([name, f"{level:.0%}", *cells])


if __name__ == "__main__":
    main()
