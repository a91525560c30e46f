"""Given all other layers, a square QAM layer is two independent PAMs, whose best levels come from rounding.

Here neighbouring points are 1 apart, so the levels are ±1/2, ±3/2, … A level l adds gain · l (l − 2c) to the metric,
where c is the estimate of that axis.
"""

from typing import NamedTuple

import numpy as np

from mimodb.demod.numerics.demap import decay
from mimodb.simd import LaneArray, Lanes, cast, floor, full, inline, least_lane, log, maximum, minimum, where

_NEGLIGIBLE = 20.0  # nats above the best level's metric, which a float32 sum would not notice
LEAST_GAIN = 1e-30


class Pair(NamedTuple):
    """The last two layers, s and x, add g_s |s|² − 2 Re(s* z_s) + g_x |x|² − 2 Re(x* (z_x − coupling · s))."""

    gain_s: Lanes
    gain_x: Lanes
    coupling: Lanes
    field_s: Lanes
    field_x: Lanes


@inline
def nearest_level(centre: Lanes, top: float) -> Lanes:
    return minimum(maximum(floor(centre) + 0.5, -top), top)


@inline
def _mass(centre: Lanes, nearest: Lanes, gain: Lanes, top: float, window: int) -> Lanes:
    """Σ e^−metric over the `window` levels about the centre, as a multiple of the nearest's."""
    level = minimum(maximum(floor(centre + 0.5) + (1 - window) / 2, -top), top - (window - 1))
    offset, mass = nearest - centre - centre, full(0.0, np.float32)
    for _ in range(window):
        excess = cast(gain * (level - nearest) * (level + offset), np.float32)
        mass, level = mass + where(excess < _NEGLIGIBLE, decay(excess), 0.0), level + 1.0
    return mass


@inline
def slice_last(pair: Pair, points: np.ndarray, side: int, exact: bool | None, values: LaneArray) -> Lanes:
    """For each s, the metric with x minimised or, if `exact`, summed out. Returns the least.

    `points` has a row for each s: its real part, its imaginary part and its energy.
    """
    gain, top, least = maximum(pair.gain_x, LEAST_GAIN), (side - 1) / 2, full(np.inf, values)
    centre, slope, field, twice = pair.field_x / gain, pair.coupling / gain, pair.field_s * -2.0, gain + gain
    if exact is not None:
        window = 2 * int(min(np.sqrt(_NEGLIGIBLE / least_lane(gain) + 0.25) + 1, side / 2))
    for s in range(len(points)):
        i, q = points[s, 0], points[s, 1]
        c_i, c_q = centre.real - slope.real * i + slope.imag * q, centre.imag - slope.imag * i - slope.real * q
        l_i, l_q = nearest_level(c_i, top), nearest_level(c_q, top)
        value = pair.gain_s * points[s, 2] + field.real * i + field.imag * q
        value += twice * (l_i * (0.5 * l_i - c_i) + l_q * (0.5 * l_q - c_q))
        if exact is not None:
            mass = _mass(c_i, l_i, gain, top, window) * _mass(c_q, l_q, gain, top, window)
            value -= cast(log(mass), value)
        values[s], least = value, minimum(least, value)
    return least
