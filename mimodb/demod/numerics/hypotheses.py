"""The least metric so far for each value of each bit, from which list demodulators form max-log LLRs.

These metrics are kept in an array `best` of shape (bits per vector, 2).
"""

import numpy as np

from mimodb.demod.numerics.demap import MAX_LLR
from mimodb.simd import inline


@inline
def bit_of(label: int, position: int, width: int) -> int:
    """Return one bit of a label of `width` bits. Position 0 is the most significant."""
    return (label >> (width - 1 - position)) & 1


@inline
def reset_best(best: np.ndarray) -> None:
    """Set every entry of `best` to infinity, which means that no candidate has been recorded."""
    for j in range(len(best)):
        best[j, 0] = best[j, 1] = np.inf


@inline
def record_symbol(best: np.ndarray, layer: int, symbol: int, bits: int, metric: float) -> None:
    """Record a candidate's metric for the bits of one of its symbols."""
    for i in range(bits):
        j = layer * bits + i
        value = bit_of(symbol, i, bits)
        best[j, value] = min(best[j, value], metric)


@inline
def write_llrs(best: np.ndarray, clip: float, out: np.ndarray) -> None:
    """Write the max-log LLRs to `out`. A bit without a counter-hypothesis gets ±clip."""
    for j in range(len(best)):
        difference = best[j, 0] - best[j, 1]
        out[j] = np.copysign(clip if np.isinf(difference) else min(abs(difference), MAX_LLR), difference)
