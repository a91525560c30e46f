"""SIMD numbers for Numba kernels.

MIMO matrices are too small to vectorise, so kernels vectorise across samples. A `Lanes` value holds one number
for each of `LANES` samples and obeys the usual operators, so a kernel is written as if for a single sample and
compiles to vector instructions only. Lanes never interact: a sample's result is the same in any batch.
"""

from mimodb.simd.arithmetic import abs2, any_lane, compose, conj, dot, maximum, minimum, sqrt, where
from mimodb.simd.elementary import exp, log
from mimodb.simd.jit import inline, kernel
from mimodb.simd.memory import gather, load, scatter, scratch, store
from mimodb.simd.model import LANES, LaneArray, Lanes, cast, full

__all__ = [
    "LANES",
    "LaneArray",
    "Lanes",
    "abs2",
    "any_lane",
    "cast",
    "compose",
    "conj",
    "dot",
    "exp",
    "full",
    "gather",
    "inline",
    "kernel",
    "load",
    "log",
    "maximum",
    "minimum",
    "scatter",
    "scratch",
    "sqrt",
    "store",
    "where",
]
