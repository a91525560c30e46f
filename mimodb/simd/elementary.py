"""exp and log of float32 lanes, to about one part in 10^7."""

import math
from typing import Any

from llvmlite import ir

from mimodb.simd.arithmetic import Parts, call_llvm, maximum, primitive
from mimodb.simd.jit import inline
from mimodb.simd.model import LANES, Lanes

_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_MANTISSA_BITS = _INTEGERS([23] * LANES)
_SQRT_HALF_BITS = _INTEGERS([0x3F3504F3] * LANES)
_LN2 = math.log(2.0)
_LN2_HIGH = 0.693359375  # few enough digits that its product with an exponent is exact


def _emit_scale(builder: Any, x: Parts, exponent: Parts) -> Parts:
    shifted = builder.shl(builder.fptosi(exponent[0], _INTEGERS), _MANTISSA_BITS)
    return [builder.bitcast(builder.add(builder.bitcast(x[0], _INTEGERS), shifted), x[0].type)]


def _emit_exponent(builder: Any, x: Parts) -> Parts:
    relative = builder.sub(builder.bitcast(x[0], _INTEGERS), _SQRT_HALF_BITS)
    return [builder.sitofp(builder.ashr(relative, _MANTISSA_BITS), x[0].type)]


_round = primitive(lambda builder, x: [call_llvm(builder, "rint", x[0])])
_scale = primitive(_emit_scale)  # x 2^exponent
_exponent = primitive(_emit_exponent)  # log2(x), rounded


@inline
def exp(x: Lanes) -> Lanes:
    """e^x for x below 88. It stops falling at e^-60, which keeps products clear of slow subnormal numbers."""
    x = maximum(x, -60.0)
    twos = _round(x * (1.0 / _LN2))
    r = x - twos * _LN2_HIGH - twos * (_LN2 - _LN2_HIGH)
    taylor = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return _scale(taylor, twos)


@inline
def log(x: Lanes) -> Lanes:
    """ln x for positive, normal x, from the series of 2 atanh((m - 1) / (m + 1)) on its mantissa m."""
    twos = _exponent(x)
    mantissa = _scale(x, -twos)
    t = (mantissa - 1.0) / (mantissa + 1.0)
    square = t * t
    return twos * _LN2 + t * (2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
