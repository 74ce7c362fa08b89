"""Places names beside the points of a chart so that none covers another."""

from collections.abc import Sequence

import numpy as np

from portopt.reports._charts._style import INK, label
from portopt.reports._document import Trace

_LONGEST = 16
# The least room that the page gives the plot, in pixels: on paper, and on a phone.
_WIDE, _NARROW = (620, 360), (280, 360)
# In pixels, for text of size 11. A letter's width is that of a capital, as tickers are.
_LETTER, _LINE, _MARK = 7.5, 13.0, 5.0
#: Plotly's positions, best first, and the direction in which each lies from its point.
_SIDES = {
    "middle right": (1, 0),
    "bottom center": (0, -1),
    "middle left": (-1, 0),
    "top center": (0, 1),
    "bottom right": (1, -1),
    "bottom left": (-1, -1),
    "top right": (1, 1),
    "top left": (-1, 1),
}


def with_names(
    trace: Trace, names: Sequence[str], marks: Sequence[Trace], others: Sequence[Trace]
) -> Trace:
    """Name the points of ``trace``, first come first served, keeping clear of ``marks``.

    ``others`` are the chart's remaining traces, which set its range.
    """
    points, everything = _points([trace, *marks]), _points([trace, *marks, *others])
    low, high = np.nanmin(everything, axis=0), np.nanmax(everything, axis=0)
    # Plotly leaves about a twentieth free on each side.
    shares = 0.05 + 0.9 * (points - low) / np.where(high > low, high - low, 1.0)
    lengths = [min(len(str(name)), _LONGEST) for name in names]

    def placed(size: tuple[int, int]) -> Trace:
        sides = free_sides(shares * size, lengths, size[0])
        return {
            "text": [
                label(x, _LONGEST) if side else "" for x, side in zip(names, sides, strict=True)
            ],
            "textposition": [side or "middle right" for side in sides],
        }

    style = {"mode": "markers+text", "textfont": {"size": 11, "color": INK}, "cliponaxis": False}
    # The page's script turns to the narrow placing on a phone.
    return trace | style | placed(_WIDE) | {"meta": {"narrow": placed(_NARROW)}}


def _points(traces: Sequence[Trace]) -> np.ndarray:
    return np.vstack([np.column_stack([trace["x"], trace["y"]]) for trace in traces])


def free_sides(points: np.ndarray, lengths: Sequence[int], width: float) -> list[str | None]:
    """Return a side with room for each name of ``lengths`` letters, or None where there is none.

    ``points``, in pixels, are those with names and then any others to keep clear of.
    """
    centres, halves = points, np.full(points.shape, _MARK - 1)
    sides: list[str | None] = [None] * len(lengths)
    for at, length in enumerate(lengths):
        half = np.array([_LETTER * length, _LINE]) / 2
        for side, direction in _SIDES.items():
            centre = points[at] + (half + _MARK) * direction
            inside = half[0] - _MARK <= centre[0] <= width - half[0] + _MARK
            if inside and not (np.abs(centres - centre) < halves + half).all(axis=1).any():
                sides[at] = side
                centres, halves = np.vstack([centres, centre]), np.vstack([halves, half])
                break
    return sides
