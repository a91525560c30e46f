"""Summing two square QAM layers out with products in float64, so that no candidate needs an exponential.

The weight e^−metric of a `Pair` is one factor for each of the four axes, times w^l for each axis of x, where l is
its level and w depends on s alone. So the sum over an axis of x is a polynomial in w.
"""

from mimodb.demod.numerics.slicing import LEAST_GAIN, Pair, nearest_level
from mimodb.simd import WIDE_FLOOR, LaneArray, Lanes, cast, full, inline, log, maximum, wide_exp

_REACH = (-WIDE_FLOOR - 30) / 2  # of the coupling's term, within which factors that stopped falling do not count


@inline
def is_within_reach(coupling: Lanes, side: int) -> Lanes:
    return maximum(abs(coupling.real), abs(coupling.imag)) * ((side - 1) * (side - 1)) < _REACH


@inline
def load_powers(coupling: Lanes, side: int, powers: LaneArray) -> None:
    """For each s, row by row of its grid: the two w, and what turns their powers 0, 1, … into those of the levels."""
    top = (side - 1) / 2
    for s in range(side * side):
        exponents = coupling * complex(2 * (top - s // side), 2 * (top - s % side))
        powers[s, 0], powers[s, 1] = wide_exp(exponents.real), wide_exp(exponents.imag)
        powers[s, 2] = wide_exp((exponents.real + exponents.imag) * -top)


@inline
def _load_axis(gain: Lanes, field: Lanes, side: int, factors: LaneArray, axis: int) -> Lanes:
    """e^(least − metric) for each level, ascending. Returns the least."""
    top, twice = (side - 1) / 2, field + field
    nearest = nearest_level(field / maximum(gain, LEAST_GAIN), top)
    least = nearest * (gain * nearest - twice)
    for i in range(side):
        factors[axis, i] = wide_exp(least - (i - top) * (gain * (i - top) - twice))
    return least


@inline
def sum_pair(pair: Pair, side: int, powers: LaneArray, factors: LaneArray) -> Lanes:
    """The pair's metrics, combined. `factors` is work space of the shape (4, side)."""
    total, least = full(0.0, factors), full(0.0, pair.gain_s)
    for axis in range(4):
        gain, field = (pair.gain_s, pair.field_s) if axis < 2 else (pair.gain_x, pair.field_x)
        least += _load_axis(gain, field.imag if axis & 1 else field.real, side, factors, axis)
    for i in range(side):
        row = full(0.0, factors)
        for q in range(side):
            s, real, imaginary = i * side + q, factors[2, side - 1], factors[3, side - 1]
            for level in range(side - 2, -1, -1):
                real, imaginary = real * powers[s, 0] + factors[2, level], imaginary * powers[s, 1] + factors[3, level]
            row += real * imaginary * powers[s, 2] * factors[1, q]  # in this order, nothing that counts underflows
        total += row * factors[0, i]
    return least - cast(log(total), least)
