"""The exponential, the logarithm and their logistic forms on lanes.

All are about as accurate as float32. Using float64 only widens their range.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from mimodb.simd.arithmetic import Parts, complex_result, layout, maximum, minimum, primitive
from mimodb.simd.jit import inline
from mimodb.simd.model import LANES, Lanes, cast, full, lanes_of

_LN2 = math.log(2.0)
_LN2_HIGH = 0.693359375  # This part of ln 2 has so few digits that its product with an exponent is exact.
_ROUNDER = 1.5 * 2**23  # Adding this rounds a float32 to an integer, which the last bits of the sum then hold.
_FLOOR = -60.0  # This lower limit on the argument of `exp` keeps products clear of slow subnormal numbers.
WIDE_FLOOR = -700.0  # This is the lower limit on the argument of `wide_exp`.


def _emit_scale(builder: Any, x: Parts, exponent: Parts, wide: bool) -> Parts:
    """Emit x · 2^k for a float32 x, where `exponent` holds k + _ROUNDER. The result is float64 if `wide` is set."""
    value = x[0]
    exponent_bits = builder.bitcast(exponent[0], layout(x[0])[0])
    if wide:
        value = builder.fpext(value, ir.VectorType(ir.DoubleType(), LANES))
        exponent_bits = builder.zext(exponent_bits, layout(value)[0])
    integers, mantissa = layout(value)
    shifted = builder.shl(exponent_bits, integers([mantissa] * LANES))
    return [builder.bitcast(builder.add(builder.bitcast(value, integers), shifted), value.type)]


def _emit_align(builder: Any, a: Parts, b: Parts) -> Parts:
    """Emit b · 2^k and 2^23 · k as the two parts of a complex value, for the integer k that brings b close to a."""
    integers, mantissa = layout(a[0])
    a_bits, b_bits = (builder.bitcast(x[0], integers) for x in (a, b))
    nearest = builder.add(builder.sub(a_bits, b_bits), integers([1 << mantissa - 1] * LANES))
    exponent_bits = builder.and_(nearest, integers([-1 << mantissa] * LANES))
    aligned = builder.bitcast(builder.add(b_bits, exponent_bits), a[0].type)
    if mantissa == 23:
        return [aligned, builder.sitofp(exponent_bits, a[0].type)]
    high = builder.trunc(builder.lshr(exponent_bits, integers([32] * LANES)), ir.VectorType(ir.IntType(32), LANES))
    return [aligned, builder.fmul(builder.sitofp(high, a[0].type), a[0].type([8.0] * LANES))]


_scale = primitive(lambda builder, x, k: _emit_scale(builder, x, k, False))
_scale_wide = primitive(
    lambda builder, x, k: _emit_scale(builder, x, k, True), lambda *_: lanes_of(types.float64, False)
)
_align = primitive(_emit_align, complex_result)


@inline
def _split_exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return m and k + _ROUNDER, where e^x = m · 2^k and k is an integer."""
    biased_exponent = x * (1.0 / _LN2) + _ROUNDER
    r = x - (biased_exponent - _ROUNDER) * _LN2_HIGH - (biased_exponent - _ROUNDER) * (_LN2 - _LN2_HIGH)
    return 1.0 + r * (
        0.99999971 + r * (0.49999149 + r * (0.16667636 + r * (0.04189796 + r * 0.00829031)))
    ), biased_exponent


@inline
def exp(x: Lanes) -> Lanes:
    """Return e^x in float32, for x below 88. Any x below −60 gives e^−60."""
    mantissa, biased_exponent = _split_exp(maximum(x, _FLOOR))
    return _scale(mantissa, biased_exponent)


@inline
def wide_exp(x: Lanes) -> Lanes:
    """Return e^x in float64, for x below 709. Any x below −700 gives e^−700."""
    mantissa, biased_exponent = _split_exp(maximum(cast(x, np.float32), WIDE_FLOOR))
    return _scale_wide(mantissa, biased_exponent)


@inline
def log_ratio(a: Lanes, b: Lanes) -> Lanes:
    """Return ln(a / b) for a and b that are positive and not subnormal.

    A power of two first brings b close to a. The remaining logarithm is 2 atanh((a − b) / (a + b)).
    """
    aligned = _align(a, b)
    t = (a - aligned.real) / (a + aligned.real)
    return aligned.imag * (_LN2 / 2**23) + t * (2.0 + t * t * (0.66641882 + t * t * 0.41767349))


@inline
def log(a: Lanes) -> Lanes:
    """Return ln(a) for an a that is positive and not subnormal."""
    return log_ratio(a, full(1.0, a))


@inline
def tanh_complement(magnitude: Lanes) -> Lanes:
    """Return 1 − tanh(magnitude / 2) = 2 / (1 + e^magnitude), with a relative error of 2 · 10^−6.

    It uses a rational approximation of exp, so that one division serves both.
    """
    x = minimum(magnitude, -_FLOOR)
    biased_exponent = x * (-1.0 / _LN2) + _ROUNDER
    r = (biased_exponent - _ROUNDER) * -_LN2 - x
    even = r * r + 12.030119
    odds = _scale(r * 6.015022 + even, biased_exponent)
    return (odds + odds) / (odds + (r * -6.015022 + even))


@inline
def inverse_tanh_complement(complement: Lanes) -> Lanes:
    """Return the magnitude whose `tanh_complement` is given, to within 10^−5.

    This is `log_ratio(2 − complement, complement)` with one polynomial term less.
    """
    aligned = _align(2.0 - complement, complement)
    t = (2.0 - complement - aligned.real) / (2.0 - complement + aligned.real)
    return aligned.imag * (_LN2 / 2**23) + t * (1.9997908 + t * t * 0.6873166)
