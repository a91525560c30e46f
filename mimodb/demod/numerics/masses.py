"""MAP in terms of masses e^−metric, in float64 lanes. Each is at most 1, so that their products cannot overflow."""

import numpy as np

from mimodb.simd import WIDE_FLOOR, LaneArray, Lanes, full, inline, log_ratio, minimum, wide_exp

LEAST_MASS = np.exp(WIDE_FLOOR + 30)  # below it, the factors that stopped falling could count


@inline
def exponentiate(metrics: LaneArray, masses: LaneArray, start: int) -> Lanes:
    """Write e^(least − metric) for each, from the place `start` on. Returns the least."""
    least = metrics[0]
    for i in range(metrics.shape[0]):
        least = minimum(least, metrics[i])
    for i in range(metrics.shape[0]):
        masses[start + i] = wide_exp(least - metrics[i])
    return least


@inline
def fold_masses(masses: LaneArray, bits: int, llrs: LaneArray, offset: int) -> Lanes:
    """As `fold` does for metrics. Returns the least mass that a value of a bit has."""
    least = full(np.inf, llrs)
    for bit in range(bits):
        count, zero, one = 1 << (bits - 1 - bit), full(0.0, llrs), full(0.0, llrs)
        for i in range(count):
            zero, one = zero + masses[i], one + masses[count + i]
            masses[i] += masses[count + i]
        llrs[offset + bit], least = log_ratio(one, zero), minimum(least, minimum(zero, one))
    return least
