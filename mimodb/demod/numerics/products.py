"""Marginalisation of two square QAM layers s and x by float64 products, so that no candidate needs an exponential.

A `Pair` holds the coefficients of their metric (negative log-likelihood), in which s and x meet only in the term
2 Re(x* · coupling · s). Each of the four real axes has `side` levels, ±1/2, ±3/2, …

The weight e^−metric is the product of one factor for each axis, and of w^l for each axis of x, where l is the level on
that axis and w depends on s alone. So the sum over an axis of x is a polynomial in w.
"""

from mimodb.demod.numerics.slicing import LEAST_GAIN, Pair, nearest_level
from mimodb.simd import WIDE_FLOOR, LaneArray, Lanes, cast, full, inline, log, maximum, wide_exp

# `wide_exp` returns at least e^WIDE_FLOOR. While the coupling term of the metric stays below this limit, that error is
# negligible.
_MAX_COUPLING_TERM = (-WIDE_FLOOR - 30) / 2


@inline
def is_coupling_in_range(coupling: Lanes, side: int) -> Lanes:
    """Return whether each lane's coupling is weak enough for `sum_pair` to be exact."""
    return maximum(abs(coupling.real), abs(coupling.imag)) * ((side - 1) * (side - 1)) < _MAX_COUPLING_TERM


@inline
def load_powers(coupling: Lanes, side: int, powers: LaneArray) -> None:
    """Fill `powers`, shape (side², 3), for each point s of the QAM grid, row by row.

    The first two columns are w for the real and the imaginary axis of x. The third is the factor that shifts the
    exponents 0, 1, … of both polynomials to the levels, which are centred on zero.
    """
    top = (side - 1) / 2
    for s in range(side * side):
        exponents = coupling * complex(2 * (top - s // side), 2 * (top - s % side))
        powers[s, 0], powers[s, 1] = wide_exp(exponents.real), wide_exp(exponents.imag)
        powers[s, 2] = wide_exp((exponents.real + exponents.imag) * -top)


@inline
def _load_axis(gain: Lanes, matched: Lanes, side: int, factors: LaneArray, axis: int) -> Lanes:
    """Set factors[axis] to e^(least − metric) for each level in ascending order, and return the least metric."""
    top = (side - 1) / 2
    twice = matched + matched
    nearest = nearest_level(matched / maximum(gain, LEAST_GAIN), top)
    least = nearest * (gain * nearest - twice)
    for i in range(side):
        factors[axis, i] = wide_exp(least - (i - top) * (gain * (i - top) - twice))
    return least


@inline
def sum_pair(pair: Pair, side: int, powers: LaneArray, factors: LaneArray) -> Lanes:
    """Return −log Σ e^−metric over all symbols of both layers. `factors` is work space of shape (4, side)."""
    total = full(0.0, factors)
    least = full(0.0, pair.gain_s)
    for axis in range(4):
        gain, matched = (pair.gain_s, pair.matched_s) if axis < 2 else (pair.gain_x, pair.matched_x)
        least += _load_axis(gain, matched.imag if axis & 1 else matched.real, side, factors, axis)
    for i in range(side):
        row = full(0.0, factors)
        for q in range(side):
            s = i * side + q
            real = factors[2, side - 1]
            imaginary = factors[3, side - 1]
            for level in range(side - 2, -1, -1):
                real, imaginary = real * powers[s, 0] + factors[2, level], imaginary * powers[s, 1] + factors[3, level]
            # In this order of multiplication, no significant term underflows.
            row += real * imaginary * powers[s, 2] * factors[1, q]
        total += row * factors[0, i]
    return least - cast(log(total), least)
