"""Losses beyond VaR and gains beyond its mirror image, tested apart and together."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators import Array
from portopt.results import SIGNIFICANCE
from portopt.validation._base import Outcome, unavailable
from portopt.validation._coverage import as_series, binomial, kupiec

MEANINGS = {
    "lower_tail": "Rejects if too many or too few losses exceed VaR.",
    "upper_tail": "Rejects if too many or too few gains exceed VaR's mirror image.",
    "both_tails": "Rejects if too many or too few returns fall outside the band between the two.",
    "symmetry": "Rejects if the returns outside the band fall more on one side than the other.",
}
_READINGS = {
    "sound": "Neither the band's width nor its balance is rejected.",
    "narrow": "The band is too narrow on both sides: volatility is too low, or the tails too thin.",
    "wide": "The band is too wide on both sides: volatility is too high, or the tails too fat.",
    "skewed": "The two sides differ: that is a skew or a wrong mean, not a wrong volatility.",
    "narrow-skewed": "The band is too narrow on both sides, and more so on one: volatility is too "
    "low, and there is a skew as well.",
    "wide-skewed": "The band is too wide on both sides, and more so on one: volatility is too "
    "high, and there is a skew as well.",
    "unclear": "One tail is wrong, but the counts cannot tell a wrong volatility from a skew.",
}


@dataclass(frozen=True, slots=True)
class BothTails:
    """``figures`` has the counts and the ``two_sided_finding``, which ``sentence`` explains."""

    figures: dict[str, Any]
    tests: dict[str, Outcome]
    sentence: str


def both_tails(returns: Array, var: Array, upper: Array, p: float) -> BothTails:
    """Test the band from minus ``var`` to ``upper``, on the days that have one.

    A wrong volatility moves both counts the same way, and a skew moves them apart.
    """
    known = ~np.isnan(returns + var + upper)
    below, above = (-returns > var)[known], (returns > upper)[known]
    outside = below | above
    tests = {
        "lower_tail": kupiec(*as_series(below), p),
        "upper_tail": kupiec(*as_series(above), p),
        "both_tails": (
            kupiec(*as_series(outside), 2 * p)
            if p < 0.5
            else unavailable("At 50% the band has no width.")
        ),
        "symmetry": (
            binomial(below[outside], 0.5)
            if outside.any()
            else unavailable("No return fell outside the band.")
        ),
    }
    losses, gains, expected = int(below.sum()), int(above.sum()), round(p * below.size, 9)
    rejected = {
        name for name, x in tests.items() if x.p_value is not None and x.p_value < SIGNIFICANCE
    }
    finding = _finding(rejected, losses, gains, expected)
    figures = {
        "lower_exceptions": losses,
        "upper_exceptions": gains,
        "upper_exception_rate": float(above.mean()),
        "two_sided_exceptions": int(outside.sum()),
        "two_sided_exception_rate": float(outside.mean()),
        "two_sided_finding": finding,
    }
    counts = f"Beyond the band: losses {losses:,}, gains {gains:,}, against {expected:,.1f} each."
    return BothTails(figures, tests, f"{counts} {_READINGS[finding]}")


def _finding(rejected: set[str], losses: int, gains: int, expected: float) -> str:
    width = "narrow" if losses + gains > 2 * expected else "wide"
    same_way = (losses - expected) * (gains - expected) > 0
    if "symmetry" in rejected:
        return (
            f"{width}-skewed" if same_way and {"lower_tail", "upper_tail"} <= rejected else "skewed"
        )
    if "both_tails" in rejected and same_way:
        return width
    return "unclear" if rejected else "sound"
