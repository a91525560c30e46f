"""Elimination of one square QAM layer by slicing.

Given all other layers, a square QAM layer is two independent PAMs, whose best levels come from rounding. Here
neighbouring points are 1 apart, so the levels are ±1/2, ±3/2, … A level l adds gain · l (l − 2c) to the metric, the
negative log-likelihood. c is the unconstrained estimate on that axis, and gain is ‖h‖² / σ² for the layer's column h.
"""

from typing import NamedTuple

import numpy as np

from mimodb.demod.numerics.demap import exp_negative
from mimodb.simd import LaneArray, Lanes, cast, floor, full, inline, least_lane, log, maximum, minimum, where

_NEGLIGIBLE = 20.0  # A level whose metric exceeds the least by this many nats does not change a float32 sum.
LEAST_GAIN = 1e-30  # This avoids a division by zero for a layer that is not received at all.


class Pair(NamedTuple):
    """The coefficients with which the last two layers, s and x, enter the metric.

    They add gain_s |s|² − 2 Re(s* matched_s) + gain_x |x|² − 2 Re(x* (matched_x − coupling · s)). With h_s and
    h_x for their columns of H, a gain is ‖h‖²/σ², `matched_s` and `matched_x` are the outputs of the matched filters
    over σ², and `coupling` is h_xᴴ h_s/σ².
    """

    gain_s: Lanes
    gain_x: Lanes
    coupling: Lanes
    matched_s: Lanes
    matched_x: Lanes


@inline
def nearest_level(centre: Lanes, top: float) -> Lanes:
    """Return the level among ±1/2, ±3/2, …, ±top that is nearest to `centre`."""
    return minimum(maximum(floor(centre) + 0.5, -top), top)


@inline
def _mass(centre: Lanes, nearest: Lanes, gain: Lanes, top: float, window: int) -> Lanes:
    """Return Σ e^−metric over the `window` levels around `centre`, divided by the term of the nearest level."""
    level = minimum(maximum(floor(centre + 0.5) + (1 - window) / 2, -top), top - (window - 1))
    offset = nearest - centre - centre
    mass = full(0.0, np.float32)
    for _ in range(window):
        excess = cast(gain * (level - nearest) * (level + offset), np.float32)
        mass = mass + where(excess < _NEGLIGIBLE, exp_negative(excess), 0.0)
        level = level + 1.0
    return mass


@inline
def slice_last(pair: Pair, points: np.ndarray, side: int, exact: bool | None, values: LaneArray) -> Lanes:
    """Set values[s] to the metric of each s with x eliminated, and return the least.

    x is minimised out if `exact` is None, and else summed out. Numba compiles each case by itself.
    `points` has a row for each s, with its real part, its imaginary part and its energy. `side` is the number of levels
    on an axis.
    """
    gain = maximum(pair.gain_x, LEAST_GAIN)
    top = (side - 1) / 2
    least = full(np.inf, values)
    centre = pair.matched_x / gain
    slope = pair.coupling / gain
    linear_term = pair.matched_s * -2.0
    twice = gain + gain
    if exact is not None:
        # This many levels around the estimate include all that are not negligible, in every SIMD lane.
        window = 2 * int(min(np.sqrt(_NEGLIGIBLE / least_lane(gain) + 0.25) + 1, side / 2))
    for s in range(len(points)):
        i, q = points[s, 0], points[s, 1]
        c_i, c_q = centre.real - slope.real * i + slope.imag * q, centre.imag - slope.imag * i - slope.real * q
        l_i, l_q = nearest_level(c_i, top), nearest_level(c_q, top)
        value = pair.gain_s * points[s, 2] + linear_term.real * i + linear_term.imag * q
        value += twice * (l_i * (0.5 * l_i - c_i) + l_q * (0.5 * l_q - c_q))
        if exact is not None:
            mass = _mass(c_i, l_i, gain, top, window) * _mass(c_q, l_q, gain, top, window)
            value -= cast(log(mass), value)
        values[s] = value
        least = minimum(least, value)
    return least
