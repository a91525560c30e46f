"""exp, log and their logistic forms on lanes. All are as accurate as float32; float64 only widens the range."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from mimodb.simd.arithmetic import Parts, complex_result, layout, maximum, minimum, primitive
from mimodb.simd.jit import inline
from mimodb.simd.model import LANES, Lanes, cast, full, lanes_of

_LN2 = math.log(2.0)
_LN2_HIGH = 0.693359375  # few enough digits that its product with an exponent is exact
_ROUNDER = 1.5 * 2**23  # a sum with it is a whole number, which its last bits hold
_FLOOR, WIDE_FLOOR = -60.0, -700.0  # the first keeps products clear of slow subnormal numbers


def _emit_scale(builder: Any, x: Parts, exponent: Parts, wide: bool) -> Parts:
    value, octaves = x[0], builder.bitcast(exponent[0], layout(x[0])[0])
    if wide:
        value = builder.fpext(value, ir.VectorType(ir.DoubleType(), LANES))
        octaves = builder.zext(octaves, layout(value)[0])
    integers, mantissa = layout(value)
    shifted = builder.shl(octaves, integers([mantissa] * LANES))
    return [builder.bitcast(builder.add(builder.bitcast(value, integers), shifted), value.type)]


def _emit_align(builder: Any, a: Parts, b: Parts) -> Parts:
    integers, mantissa = layout(a[0])
    top, bottom = (builder.bitcast(x[0], integers) for x in (a, b))
    nearest = builder.add(builder.sub(top, bottom), integers([1 << mantissa - 1] * LANES))
    octaves = builder.and_(nearest, integers([-1 << mantissa] * LANES))
    aligned = builder.bitcast(builder.add(bottom, octaves), a[0].type)
    if mantissa == 23:
        return [aligned, builder.sitofp(octaves, a[0].type)]
    high = builder.trunc(builder.lshr(octaves, integers([32] * LANES)), ir.VectorType(ir.IntType(32), LANES))
    return [aligned, builder.fmul(builder.sitofp(high, a[0].type), a[0].type([8.0] * LANES))]


_scale = primitive(lambda builder, x, k: _emit_scale(builder, x, k, False))  # x 2^k, given k + _ROUNDER
_scale_wide = primitive(
    lambda builder, x, k: _emit_scale(builder, x, k, True), lambda *_: lanes_of(types.float64, False)
)
_align = primitive(_emit_align, complex_result)  # b 2^k and 2^23 k as a pair, for a whole k that brings b near to a


@inline
def _split_exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """e^x as m 2^k. Returns m, and k + _ROUNDER."""
    twos = x * (1.0 / _LN2) + _ROUNDER
    r = x - (twos - _ROUNDER) * _LN2_HIGH - (twos - _ROUNDER) * (_LN2 - _LN2_HIGH)
    return 1.0 + r * (0.99999971 + r * (0.49999149 + r * (0.16667636 + r * (0.04189796 + r * 0.00829031)))), twos


@inline
def exp(x: Lanes) -> Lanes:
    """e^x in float32, for x below 88. It stops falling at e^-60."""
    mantissa, twos = _split_exp(maximum(x, _FLOOR))
    return _scale(mantissa, twos)


@inline
def wide_exp(x: Lanes) -> Lanes:
    """e^x in float64, for x below 709. It stops falling at e^-700."""
    mantissa, twos = _split_exp(maximum(cast(x, np.float32), WIDE_FLOOR))
    return _scale_wide(mantissa, twos)


@inline
def log_ratio(a: Lanes, b: Lanes) -> Lanes:
    """ln(a / b) for positive, normal a and b. Once they are aligned, it is 2 atanh((a − b) / (a + b))."""
    aligned = _align(a, b)
    t = (a - aligned.real) / (a + aligned.real)
    return aligned.imag * (_LN2 / 2**23) + t * (2.0 + t * t * (0.66641882 + t * t * 0.41767349))


@inline
def log(a: Lanes) -> Lanes:
    return log_ratio(a, full(1.0, a))


@inline
def doubt_of(magnitude: Lanes) -> Lanes:
    """2 / (1 + e^magnitude), to two parts in 10^6, from a rational form of exp that shares the division."""
    x = minimum(magnitude, -_FLOOR)
    twos = x * (-1.0 / _LN2) + _ROUNDER
    r = (twos - _ROUNDER) * -_LN2 - x
    even = r * r + 12.030119
    odds = _scale(r * 6.015022 + even, twos)
    return (odds + odds) / (odds + (r * -6.015022 + even))


@inline
def magnitude_of(doubt: Lanes) -> Lanes:
    """The inverse of `doubt_of`, to 10^-5: `log_ratio` with a term less."""
    aligned = _align(2.0 - doubt, doubt)
    t = (2.0 - doubt - aligned.real) / (2.0 - doubt + aligned.real)
    return aligned.imag * (_LN2 / 2**23) + t * (1.9997908 + t * t * 0.6873166)
