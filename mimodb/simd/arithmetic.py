"""Operators and elementwise functions of `Lanes`."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, type_callable

from mimodb.simd.model import LANES, MASK, LanesType, common_type, convert, join, lanes_of, shuffle, split

Parts = list[Any]  # the LLVM vectors of a value: [real] or [real, imaginary]
_FUSE = ("contract",)
_REGROUP = ("contract", "reassoc")  # With these, adding a complex product takes four fused multiply-adds.


def _common_result(*kinds: Any) -> Any:
    """Return the Numba type of a result that is complex if any operand is, or None if the operands do not mix."""
    return common_type(*kinds)


def _real_result(*kinds: Any) -> Any:
    """Return the Numba type of real lanes in the operands' precision, or None if the operands do not mix."""
    common = common_type(*kinds)
    return common and lanes_of(common.precision, False)


def complex_result(*kinds: Any) -> Any:
    """Return the Numba type of complex lanes in the operands' precision, or None if the operands do not mix."""
    common = common_type(*kinds)
    return common and lanes_of(common.precision, True)


def _mask_result(*kinds: Any) -> Any:
    """Return the Numba type of a comparison's result, or None if the operands do not mix."""
    return common_type(*kinds) and MASK


def _define(function: Any, emit: Callable[..., Parts], result: Callable[..., Any] = _common_result) -> Any:
    """Register `function` with Numba for one or two operands, of which at least one is lanes, and return it.

    `emit(builder, *operands)` builds the LLVM instructions, and `result(*types)` gives the type of the result.
    """
    unary = emit.__code__.co_argcount == 2
    type_callable(function)(lambda _: (lambda a: result(a)) if unary else (lambda a, b: result(a, b)))

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        precision = _common_result(*signature.args).precision
        operands = [split(context, builder, *pair, precision) for pair in zip(args, signature.args, strict=True)]
        return join(builder, emit(builder, *operands))

    pairs = [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]
    for operand_types in [(LanesType,)] if unary else pairs:
        lower_builtin(function, *operand_types)(lower)
    return function


def primitive(emit: Callable[..., Parts], result: Callable[..., Any] = _common_result) -> Any:
    """Return a new function of lanes that only kernels can call. The arguments are those of `_define`."""

    def placeholder(*operands: Any) -> Any:
        raise TypeError("functions of lanes can only be called from a kernel")

    return _define(placeholder, emit, result)


def call_llvm(builder: Any, name: str, vector: Any) -> Any:
    """Emit a call of the elementwise LLVM intrinsic `llvm.<name>` on a vector, and return its result."""
    suffix = f"v{LANES}{vector.type.element.intrinsic_name}"
    signature = ir.FunctionType(vector.type, [vector.type])
    return builder.call(get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}"), [vector])


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    flags = _REGROUP if len(a) == len(b) == 2 else _FUSE
    shared = [builder.fadd(x, y, flags=flags) for x, y in zip(a, b, strict=False)]
    return shared + a[len(b) :] + b[len(a) :]


def _negate(builder: Any, a: Parts) -> Parts:
    return [builder.fneg(x) for x in a]


def _subtract(builder: Any, a: Parts, b: Parts) -> Parts:
    return _add(builder, a, _negate(builder, b))


def _conjugate(builder: Any, a: Parts) -> Parts:
    return a[:1] + _negate(builder, a[1:])


def _dot(builder: Any, a: Parts, b: Parts) -> Parts:
    """Emit Re(conj(a) b)."""
    products = [[builder.fmul(x, y, flags=_FUSE)] for x, y in zip(a, b, strict=False)]
    return reduce(lambda x, y: _add(builder, x, y), products)


def _multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    if len(a) == len(b) == 2:
        by_real, by_imaginary = ([builder.fmul(x, y, flags=_REGROUP) for y in b] for x in a)
        return _add(builder, by_real, [builder.fneg(by_imaginary[1]), by_imaginary[0]])
    return [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    """Emit a / b, for a real b."""
    (real_divisor,) = b
    return [builder.fdiv(x, real_divisor) for x in a]


def layout(x: Any) -> tuple[Any, int]:
    """Return the LLVM integer vector type as wide as the float vector `x`, and the number of mantissa bits."""
    width, mantissa = (32, 23) if x.type.element == ir.FloatType() else (64, 52)
    return ir.VectorType(ir.IntType(width), LANES), mantissa


def _flip(builder: Any, a: Parts, b: Parts) -> Parts:
    """Emit −a where the sign bit of b is set, and a elsewhere."""
    integers, _ = layout(a[0])
    signs = builder.and_(builder.bitcast(b[0], integers), integers([1 << integers.element.width - 1] * LANES))
    return [builder.bitcast(builder.xor(builder.bitcast(a[0], integers), signs), a[0].type)]


def _comparison(symbol: str) -> Callable[..., Parts]:
    """Return an emitter that compares real lanes by an operator such as "<". It gives false for NaN."""
    return lambda builder, a, b: [builder.fcmp_ordered(symbol, a[0], b[0])]


def _extreme(symbol: str) -> Callable[..., Parts]:
    """Return an emitter of the minimum for "<", or of the maximum for ">". It gives b if either operand is NaN."""
    return lambda builder, a, b: [builder.select(builder.fcmp_ordered(symbol, a[0], b[0]), a[0], b[0])]


for _name, _emit in {"add": _add, "sub": _subtract, "mul": _multiply, "truediv": _divide}.items():
    _define(getattr(operator, _name), _emit)
    _define(getattr(operator, f"i{_name}"), _emit)
for _name, _symbol in {"lt": "<", "gt": ">", "eq": "=="}.items():
    _define(getattr(operator, _name), _comparison(_symbol), _mask_result)
_define(operator.neg, _negate)
_define(operator.and_, lambda builder, a, b: [builder.and_(a[0], b[0])])
_define(abs, lambda builder, a: [call_llvm(builder, "fabs", a[0])])

conj = primitive(_conjugate)
flipped = primitive(_flip)  # flipped(a, b) is −a where b's sign bit is set, and a elsewhere.
floor = primitive(lambda builder, a: [call_llvm(builder, "floor", a[0])])
dot = primitive(_dot, _real_result)  # dot(a, b) is Re(conj(a) b).
abs2 = primitive(lambda builder, a: _dot(builder, a, a), _real_result)  # abs2(a) is |a|².
# compose(a, b) is the complex number a + jb.
compose = primitive(lambda builder, real, imaginary: real + imaginary, complex_result)
minimum = primitive(_extreme("<"))
maximum = primitive(_extreme(">"))
sqrt = primitive(lambda builder, a: [call_llvm(builder, "sqrt", a[0])])


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` in the lanes where `mask` holds, and `otherwise` in the others. One may be a scalar."""
    result = _common_result(chosen, otherwise)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def parts(value: Any, kind: Any) -> Parts:
            return split(context, builder, convert(context, builder, value, kind, result), result, result.precision)

        pairs = zip(parts(args[1], chosen), parts(args[2], otherwise), strict=True)
        return join(builder, [builder.select(args[0], *pair) for pair in pairs])

    return result(mask, chosen, otherwise), emit


@intrinsic
def lane_bits(_: Any, mask: Any) -> Any:
    """Return a comparison's result as an integer with bit i for lane i. It is nonzero if any lane holds true."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Return the position of the lowest set bit in a 64-bit integer that is not zero."""
    return types.int64(types.int64), lambda context, builder, signature, args: builder.cttz(args[0], ir.IntType(1)(1))


@intrinsic
def least_lane(_: Any, value: Any) -> Any:
    """Return the smallest value among real lanes, as a scalar."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        while (half := vector.type.count // 2) > 0:
            halves = [[shuffle(builder, vector, vector, range(start, start + half))] for start in (0, half)]
            (vector,) = _extreme("<")(builder, *halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return value.dtype(value), emit


@intrinsic
def first_lane(_: Any, mask: Any) -> Any:
    """Return the index of the first lane in which a comparison holds, or LANES if there is none."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zeros = builder.cttz(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(1)(0))
        return builder.zext(zeros, ir.IntType(64))

    return types.int64(mask), emit
