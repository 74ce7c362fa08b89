"""Solves each objective in closed form on one face of the feasible set.

On a face, some weights are pinned and some rules hold with equality. Let w0 be its portfolio of
least variance, and u and v the directions that add drift and gain for the least variance. The
optimum of every objective on the face's plane is ``w0 + a u + b v``, and risk and gain are simple
functions of a and b. Risk is ``deviation - drift @ x``, in units that make VaR's multiplier 1.
"""

import math
from typing import NamedTuple

#: Added to every variance, so that risk has a gradient at a riskless portfolio too.
SMOOTHING = 1e-14
#: A face on which ``gg`` is below this has the same gain everywhere.
FLAT = 1e-19


class Face(NamedTuple):
    """``w0 + a u + b v`` has the variance ``variance + a² dd + 2ab dg + b² gg``, the drift
    ``drift + a dd + b dg`` and the gain ``gain + a dg + b gg``."""

    variance: float
    drift: float
    gain: float
    dd: float
    dg: float
    gg: float
    #: The figures of the present portfolio.
    risk_now: float
    gain_now: float


class Step(NamedTuple):
    """Go to ``w0 + a u + b v`` or, for a ``ray``, along ``a u + b v`` until a rule stops it.

    Where the step ends at the face's optimum, a and b are the multipliers of risk and gain.
    ``partial`` marks one that only comes closer.
    """

    a: float
    b: float
    ray: bool = False
    partial: bool = False


MORE_GAIN, STAY = Step(0.0, 1.0, ray=True), Step(0.0, 0.0, ray=True)


def most_gain(face: Face) -> Step:
    return MORE_GAIN


def least_risk(face: Face) -> Step:
    if face.dd >= 1 - 1e-14:  # the drift outruns the deviation
        return Step(1.0, 0.0, ray=True)
    return Step(math.sqrt(face.variance / (1 - face.dd)), 0.0)


def most_gain_under(cap: float, face: Face) -> Step:
    """Maximise gain with risk at most ``cap``; on a face that has no such point, minimise risk."""
    variance, drift, _, dd, dg, gg, risk_now, _ = face
    room, reach = 1 - dd, cap + drift
    if gg <= FLAT and risk_now <= cap + 1e-12:
        return MORE_GAIN
    if room > 1e-14 and reach <= math.sqrt(variance * room):
        return least_risk(face)
    if gg <= FLAT:
        return least_risk(face)._replace(partial=True)
    curve = dg * dg + room * gg
    if room <= 1e-14 and (dg >= 0 or curve <= 0):
        # Risk falls without end in some direction that loses no gain.
        return Step(1.0, max(-dg / gg, 0.0), ray=True)
    # Two conditions fix a and b: the deviation is a, and the risk is the cap.
    b = math.sqrt(max(reach * reach - room * variance, 0.0) / curve)
    if dg >= 0:
        return Step((reach + b * dg) / room, b)
    # The same number, in a form that stays accurate as ``room`` passes through zero.
    if reach > 0:
        return Step((reach * reach * gg + dg * dg * variance) / (curve * (reach - b * dg)), b)
    return Step((reach + b * dg) / min(room, -1e-300), b)


def best_ratio(face: Face) -> Step:
    """Maximise gain over risk. Stay at a portfolio that gains with no risk."""
    variance, drift, gain, dd, dg, gg, risk_now, gain_now = face
    if gain_now <= 1e-13:
        return MORE_GAIN
    if risk_now <= 0 or (risk_now < 2 * SMOOTHING**0.5 and gain_now > 1e-3):
        return STAY
    # At the optimum, the least of ``risk - reward * gain`` is zero: a quadratic in the reward.
    room = 1 - dd
    curve = dg * dg + room * gg
    square = variance * (variance * curve + 2 * dg * drift * gain - gg * drift**2 + room * gain**2)
    if square >= 0 and (lead := variance * gg + gain * gain) > 0:
        root = math.sqrt(square)
        reward = (root - variance * dg - drift * gain) / lead
        height = (variance * (drift * gg - gain * dg) + gain * root) / lead
        if reward > 0 and height > 0:
            return Step(variance / height, reward * variance / height)
    if gg > FLAT and curve >= 0:
        reward = (math.sqrt(curve) - dg) / gg
        if reward > 0 and drift + reward * gain <= 1e-12:  # the best ratio is approached far out
            return Step(1.0, reward, ray=True)
    # The plane has a point that gains with no risk, and the ratio rises all the way to it.
    return most_gain_under(-1e-12, face)._replace(partial=True)
