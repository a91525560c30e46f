"""The least metric so far for each value of each bit, from which list demodulators form max-log LLRs.

A metric is a candidate vector's negative log-likelihood, up to a constant. best[j, v] is the least metric of the
candidates whose bit j has the value v, so `best` has the shape (bits per vector, 2).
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
    """Write the max-log LLRs log P(1)/P(0) to `out`. A bit that has one value in all candidates gets ±clip."""
    for j in range(len(best)):
        difference = best[j, 0] - best[j, 1]
        out[j] = np.copysign(clip if np.isinf(difference) else min(abs(difference), MAX_LLR), difference)
