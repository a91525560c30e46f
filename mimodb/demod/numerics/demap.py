"""From tables of metrics to LLRs, and from LLRs to soft symbols, in lanes."""

import numpy as np

from mimodb.simd import LaneArray, Lanes, cast, dot, exp, full, inline, log, maximum, minimum, scatter, where

MAX_LLR = 1e30  # larger ones are clipped, so that every LLR is a finite float32


@inline
def label_bits(points: np.ndarray) -> int:
    bits = 1
    while 1 << bits < len(points):
        bits += 1
    return bits


@inline
def decay(excess: Lanes) -> Lanes:
    """e^−excess, in float32."""
    return exp(cast(-excess, np.float32))


@inline
def combine(a: Lanes, b: Lanes, exact: bool) -> Lanes:
    """The metric of "a or b": −log(e^−a + e^−b), or its max-log approximation."""
    if exact:
        return minimum(a, b) - cast(log(1.0 + decay(abs(a - b))), a)
    return minimum(a, b)


@inline
def fold(metrics: LaneArray, bits: int, exact: bool, llrs: LaneArray, offset: int) -> None:
    """Turn 2^bits metrics into llrs[offset : offset + bits], leaving their combined metric in metrics[0].

    The first bit splits the table into halves; folding one onto the other then removes that bit.
    """
    for bit in range(bits):
        half = 1 << (bits - 1 - bit)
        zero, one = metrics[0], metrics[half]
        metrics[0] = combine(zero, one, exact)
        for i in range(1, half):
            zero = combine(zero, metrics[i], exact)
            one = combine(one, metrics[half + i], exact)
            metrics[i] = combine(metrics[i], metrics[half + i], exact)
        llrs[offset + bit] = zero - one


@inline
def scalar_metrics(evidence: Lanes, gain: Lanes, points: np.ndarray, metrics: LaneArray) -> None:
    """|x̂ − s|² / σₖ² for each point s, up to a constant, given gain = 1 / σₖ² and evidence = x̂ / σₖ²."""
    for s in range(len(points)):
        point = points[s]
        metrics[s] = gain * (point.real**2 + point.imag**2) - dot(evidence, 2 * point)


@inline
def store_llrs(llrs: LaneArray, out: np.ndarray, first: int, vector: int) -> None:
    for j in range(out.shape[2]):
        scatter(out, (first, vector, j), minimum(maximum(llrs[j], -MAX_LLR), MAX_LLR))


@inline
def soft_symbol(llrs: LaneArray, layer: int, points: np.ndarray, chances: LaneArray) -> tuple[Lanes, Lanes]:
    """The mean and variance of a layer's symbol if its bits are independent. `chances` is work space."""
    bits = label_bits(points)
    chances[0] = 1.0
    for bit in range(bits):
        llr = llrs[layer * bits + bit]
        odds = cast(decay(abs(llr)), np.float64)
        likely = 1.0 / (1.0 + odds)
        one, zero = where(llr > 0.0, likely, odds * likely), where(llr > 0.0, odds * likely, likely)
        for i in range((1 << bit) - 1, -1, -1):
            chances[2 * i + 1], chances[2 * i] = chances[i] * one, chances[i] * zero
    mean = full(0.0, np.complex128)
    for s in range(len(points)):
        mean += chances[s] * points[s]
    variance = full(0.0, np.float64)
    for s in range(len(points)):
        variance += chances[s] * dot(mean - points[s], mean - points[s])
    return mean, variance
