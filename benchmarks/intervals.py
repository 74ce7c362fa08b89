"""How often the bootstrap calls a difference real between two portfolios that are equally good.

Both have the same GARCH law with Student shocks, and their shocks have a correlation of 0.8, so
every difference is chance and should be called real 5% of the time.
"""

import numpy as np

from portopt.validation._bootstrap import Resamples, differences

PAIRS, BURN_IN = 400, 500


def equal_pairs(days: int, generator: np.random.Generator) -> np.ndarray:
    """Return daily returns with shape (pairs, 2, days)."""
    shape = (days + BURN_IN, PAIRS, 2)
    normal = generator.normal(size=shape) @ np.linalg.cholesky([[1, 0.8], [0.8, 1]]).T
    shocks = normal * np.sqrt(4 / generator.chisquare(6, (*shape[:2], 1)))
    returns, variance = np.empty(shape), np.full(shape[1:], 1e-4)
    for day, shock in enumerate(shocks):
        returns[day] = np.sqrt(variance) * shock
        variance = 2e-6 + 0.08 * returns[day] ** 2 + 0.9 * variance
    return 3e-4 + returns[BURN_IN:].transpose(1, 2, 0)


def main() -> None:
    print("| days | confidence | realised VaR | return per VaR | net return |")
    print("|---|---|---|---|---|")
    for days in (250, 1000, 3000):
        pairs, resamples = equal_pairs(days, np.random.default_rng(days)), Resamples(days, 0)
        for p in (0.05, 0.01):
            tables = (differences({"a": a, "b": b}, 0 * a, p, 252, resamples) for a, b in pairs)
            real = 1 - np.mean([table["could_be_chance"] for table in tables], axis=0)
            print(f"| {days:,} | {1 - p:.0%} |", " | ".join(f"{x:.1%}" for x in real), "|")


if __name__ == "__main__":
    main()
