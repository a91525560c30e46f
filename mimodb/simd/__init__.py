"""SIMD numbers for Numba kernels.

MIMO matrices are too small to vectorise, so kernels vectorise across samples. A `Lanes` value holds one number
for each of `LANES` samples and obeys the usual operators, so a kernel is written as if for a single sample and
compiles to vector instructions only. Lanes never interact: a sample's result is the same in any batch.
"""

from mimodb.simd.arithmetic import (
    abs2,
    compose,
    conj,
    dot,
    first_lane,
    flipped,
    floor,
    lane_bits,
    least_lane,
    lowest_bit,
    maximum,
    minimum,
    sqrt,
    where,
)
from mimodb.simd.elementary import WIDE_FLOOR, exp, inverse_tanh_complement, log, log_ratio, tanh_complement, wide_exp
from mimodb.simd.jit import allocating, apart, inline, kernel
from mimodb.simd.lane_arrays import scratch, take
from mimodb.simd.memory import aligned_zeros, gather, gather_two, load, prefetch, scatter, scatter_four, store
from mimodb.simd.model import LANES, LaneArray, Lanes, cast, full

__all__ = [
    "LANES",
    "WIDE_FLOOR",
    "LaneArray",
    "Lanes",
    "abs2",
    "aligned_zeros",
    "allocating",
    "apart",
    "cast",
    "compose",
    "conj",
    "dot",
    "exp",
    "first_lane",
    "flipped",
    "floor",
    "full",
    "gather",
    "gather_two",
    "inline",
    "inverse_tanh_complement",
    "kernel",
    "lane_bits",
    "least_lane",
    "load",
    "log",
    "log_ratio",
    "lowest_bit",
    "maximum",
    "minimum",
    "prefetch",
    "scatter",
    "scatter_four",
    "scratch",
    "sqrt",
    "store",
    "take",
    "tanh_complement",
    "where",
    "wide_exp",
]
