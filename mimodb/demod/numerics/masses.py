"""MAP LLRs log P(1)/P(0) from masses, which are unnormalised probabilities e^−metric, in float64 SIMD lanes.

Each mass is scaled to at most 1, so that products of masses cannot overflow.
"""

import numpy as np

from mimodb.simd import WIDE_FLOOR, LaneArray, Lanes, full, inline, log_ratio, minimum, wide_exp

# `wide_exp` returns at least e^WIDE_FLOOR. That error is negligible in a sum of masses that is e^30 times as large.
LEAST_MASS = np.exp(WIDE_FLOOR + 30)


@inline
def exponentiate(metrics: LaneArray, masses: LaneArray, start: int) -> Lanes:
    """Set masses[start + i] to e^(least − metrics[i]) for each i, and return the least metric."""
    least = metrics[0]
    for i in range(metrics.shape[0]):
        least = minimum(least, metrics[i])
    for i in range(metrics.shape[0]):
        masses[start + i] = wide_exp(least - metrics[i])
    return least


@inline
def masses_to_llrs(masses: LaneArray, bits: int, llrs: LaneArray, offset: int) -> Lanes:
    """Turn 2^bits masses, in label order, into LLRs, and write these to `llrs` from the index `offset` on.

    Return the least total mass of any value of any bit. This overwrites `masses`, and leaves their sum in masses[0].
    """
    least = full(np.inf, llrs)
    for bit in range(bits):
        count = 1 << (bits - 1 - bit)
        zero = full(0.0, llrs)
        one = full(0.0, llrs)
        for i in range(count):
            zero, one = zero + masses[i], one + masses[count + i]
            masses[i] += masses[count + i]
        llrs[offset + bit] = log_ratio(one, zero)
        least = minimum(least, minimum(zero, one))
    return least
