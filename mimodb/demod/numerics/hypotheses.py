"""The best metric so far for each value of each bit, from which list demodulators form max-log LLRs.

`best` has the shape (R0, 2).
"""

import numpy as np

from mimodb.demod.numerics.demap import MAX_LLR
from mimodb.simd import inline


@inline
def bit_of(label: int, position: int, width: int) -> int:
    return (label >> (width - 1 - position)) & 1


@inline
def forget(best: np.ndarray) -> None:
    for j in range(len(best)):
        best[j, 0] = best[j, 1] = np.inf


@inline
def offer(best: np.ndarray, layer: int, symbol: int, bits: int, metric: float) -> None:
    """Record a candidate's metric for the bits of one of its symbols."""
    for i in range(bits):
        j, value = layer * bits + i, bit_of(symbol, i, bits)
        best[j, value] = min(best[j, value], metric)


@inline
def write_llrs(best: np.ndarray, clip: float, out: np.ndarray) -> None:
    """Bits without a counter-hypothesis get ±clip."""
    for j in range(len(best)):
        difference = best[j, 0] - best[j, 1]
        out[j] = np.copysign(clip if np.isinf(difference) else min(abs(difference), MAX_LLR), difference)
