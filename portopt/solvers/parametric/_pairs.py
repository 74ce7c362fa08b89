"""Picks the first trade from a portfolio in which every weight rests.

Slopes are per unit of weight. ``ways`` says how each can move: 1 up, -1 down, or 0 not at all.
"""

import numpy as np

from estimators import Array

#: What to raise, and what to lower.
Pair = tuple[int, int]


def steepest(slopes: Array, ways: Array) -> tuple[Pair, float, float]:
    """Return the pair that lowers a function most, and their two slopes."""
    rising, falling = np.where(ways > 0, slopes, np.inf), np.where(ways < 0, slopes, -np.inf)
    up, down = int(rising.argmin()), int(falling.argmax())
    return (up, down), rising.item(up), falling.item(down)


def best_exchange(pair: Pair, risk: Array, gain: Array, ways: Array) -> Pair:
    """Find a pair that, like ``pair``, adds gain or sheds risk, but on better terms.

    Under a cap on risk the best terms matter, not the steepest slope. Most days need just that
    trade, so starting with it halves the steps.
    """

    def change(pair: Pair) -> tuple[float, float]:
        return risk.item(pair[0]) - risk.item(pair[1]), gain.item(pair[0]) - gain.item(pair[1])

    for _ in range(4):  # Dinkelbach's method, which need not finish
        risked, gained = change(pair)
        if risked * gained <= 0:
            break
        other, up, down = steepest(risk - risked / gained * gain, ways)
        progress = change(other)[1] if gained > 0 else -change(other)[0]
        if down - up < 1e-12 or progress < 1e-9:
            break
        pair = other
    return pair
