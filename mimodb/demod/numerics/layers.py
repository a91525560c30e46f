"""Conversion between the symbol of one layer (transmit antenna) and its LLRs log P(1)/P(0), in SIMD lanes.

`parts` is `Constellation.parts`, shape (parts, points per part): the two PAMs of a Gray QAM, whose bits alternate in
the label, or else the whole constellation as a single part. A metric is a negative log-likelihood, and `flipped(a, b)`
is a with its sign flipped where b is negative.
"""

import numpy as np

from mimodb.demod.numerics.demap import exp_negative, label_bits, metrics_to_llrs, metrics_to_weights, scalar_metrics
from mimodb.demod.numerics.priors import add_costs
from mimodb.demod.numerics.slicing import nearest_level
from mimodb.simd import LaneArray, Lanes, abs2, cast, flipped, full, inline, maximum, where


@inline
def _demap_gray(matched: Lanes, gain: Lanes, bits: int, llrs: LaneArray, offset: int) -> None:
    """Write the max-log LLRs of one Gray PAM to llrs[offset], llrs[offset + 2], …

    The level l = ±1/2, ±3/2, … has the metric gain · l² − 2 · matched · l. The first bit is the sign, so its
    counter-hypothesis is the innermost level on the other side of zero. Folding the axis at zero and centring it again
    makes the next bit a sign.
    """
    half = float(1 << (bits - 1))
    level = (
        nearest_level(matched / maximum(gain, 1e-300), half - 0.5) if bits > 1 else flipped(full(0.5, matched), matched)
    )
    for bit in range(bits):
        magnitude = abs(level)
        outward = flipped(matched, level)
        half = half / 2
        llrs[offset + 2 * bit] = flipped((magnitude + 0.5) * (gain * (magnitude - 0.5) - outward - outward), level)
        level = half - magnitude
        matched = gain * half - outward


@inline
def demap_layer(
    weighted_estimate: Lanes,
    gain: Lanes,
    parts: np.ndarray,
    exact: bool,
    prior: LaneArray | None,
    metrics: LaneArray,
    llrs: LaneArray,
    layer: int,
) -> None:
    """Write the LLRs of one layer into `llrs`. They are MAP if `exact`, else max-log, and include any prior.

    The symbol's estimate x̂ and its error variance σₖ² are given as weighted_estimate = x̂ / σₖ² and gain = 1 / σₖ².
    `metrics` is work space.
    """
    count = len(parts)
    bits = label_bits(parts[0])
    for part in range(count):
        offset = layer * count * bits + part
        if count == 2 and not exact and prior is None:
            spacing = abs(parts[0, 0].real - parts[0, 1].real)
            matched = weighted_estimate.imag if part else weighted_estimate.real
            _demap_gray(matched * spacing, gain * (spacing * spacing), bits, llrs, offset)
        else:
            scalar_metrics(weighted_estimate, gain, parts[part], metrics)
            add_costs(metrics, bits, prior, offset, count)
            metrics_to_llrs(metrics, bits, exact, llrs, offset, count)


@inline
def posterior_symbol(
    weighted_estimate: Lanes, gain: Lanes, parts: np.ndarray, weights: LaneArray
) -> tuple[Lanes, Lanes]:
    """Return the mean and variance of a layer's symbol, given an estimate as for `demap_layer`.

    `weights` is work space.
    """
    count, size = parts.shape
    total = full(0.0, np.complex128)
    variance = full(0.0, np.float64)
    for part in range(count):
        scalar_metrics(weighted_estimate, gain, parts[part], weights)
        metrics_to_weights(weights)
        mass = full(0.0, np.float64)
        for s in range(size):
            mass += weights[s]
        mean, part_variance = _moments(weights, 1.0 / mass, parts[part])
        total += mean
        variance += part_variance
    return total, variance


@inline
def _moments(weights: LaneArray, scale: Lanes, points: np.ndarray) -> tuple[Lanes, Lanes]:
    """Return the mean and variance of points whose probabilities are `weights` times `scale`."""
    mean = full(0.0, np.complex128)
    for s in range(len(points)):
        mean += weights[s] * points[s]
    mean *= scale
    variance = full(0.0, np.float64)
    for s in range(len(points)):
        variance += weights[s] * abs2(mean - points[s])
    return mean, variance * scale


@inline
def soft_symbol(llrs: LaneArray, layer: int, parts: np.ndarray, probabilities: LaneArray) -> tuple[Lanes, Lanes]:
    """Return the mean and variance of a layer's symbol, given the LLRs of its bits, taken as independent.

    `probabilities` is work space.
    """
    count = len(parts)
    bits = label_bits(parts[0])
    total = full(0.0, np.complex128)
    variance = full(0.0, np.float64)
    for part in range(count):
        probabilities[0] = 1.0
        for bit in range(bits):
            llr = llrs[(layer * bits + bit) * count + part]
            odds = cast(exp_negative(abs(llr)), np.float64)
            likely = 1.0 / (1.0 + odds)
            one, zero = where(llr > 0.0, likely, odds * likely), where(llr > 0.0, odds * likely, likely)
            for i in range((1 << bit) - 1, -1, -1):
                probabilities[2 * i + 1], probabilities[2 * i] = probabilities[i] * one, probabilities[i] * zero
        mean, part_variance = _moments(probabilities, full(1.0, np.float64), parts[part])
        total += mean
        variance += part_variance
    return total, variance
