"""Between one layer's symbol and its LLRs, in lanes. `parts` are the constellation's: Gray QAM is two small PAMs."""

import numpy as np

from mimodb.demod.numerics.demap import decay, fold, label_bits, scalar_metrics
from mimodb.demod.numerics.priors import add_costs
from mimodb.demod.numerics.slicing import nearest_level
from mimodb.simd import LaneArray, Lanes, abs2, cast, flipped, full, inline, maximum, where


@inline
def _demap_gray(field: Lanes, gain: Lanes, bits: int, llrs: LaneArray, offset: int) -> None:
    """Max-log for one PAM, whose level l = ±1/2, ±3/2, … has the metric gain · l² − 2 · field · l.

    The first bit is the sign, so its rival is the innermost level across zero. Folding makes the next bit a sign.
    """
    half = float(1 << (bits - 1))
    level = nearest_level(field / maximum(gain, 1e-300), half - 0.5) if bits > 1 else flipped(full(0.5, field), field)
    for bit in range(bits):
        size, outward, half = abs(level), flipped(field, level), half / 2
        llrs[offset + 2 * bit] = flipped((size + 0.5) * (gain * (size - 0.5) - outward - outward), level)
        level, field = half - size, gain * half - outward


@inline
def demap_layer(
    evidence: Lanes,
    gain: Lanes,
    parts: np.ndarray,
    exact: bool,
    prior: LaneArray | None,
    metrics: LaneArray,
    llrs: LaneArray,
    layer: int,
) -> None:
    """Given gain = 1 / σₖ² and evidence = x̂ / σₖ². `metrics` is work space."""
    count, bits = len(parts), label_bits(parts[0])
    for part in range(count):
        offset = layer * count * bits + part
        if count == 2 and not exact and prior is None:
            spacing = abs(parts[0, 0].real - parts[0, 1].real)
            field = evidence.imag if part else evidence.real
            _demap_gray(field * spacing, gain * (spacing * spacing), bits, llrs, offset)
        else:
            scalar_metrics(evidence, gain, parts[part], metrics)
            add_costs(metrics, bits, prior, offset, count)
            fold(metrics, bits, exact, llrs, offset, count)


@inline
def soft_symbol(llrs: LaneArray, layer: int, parts: np.ndarray, chances: LaneArray) -> tuple[Lanes, Lanes]:
    """The mean and variance of a layer's symbol if its bits are independent. `chances` is work space."""
    (count, size), bits = parts.shape, label_bits(parts[0])
    total, variance = full(0.0, np.complex128), full(0.0, np.float64)
    for part in range(count):
        chances[0] = 1.0
        for bit in range(bits):
            llr = llrs[(layer * bits + bit) * count + part]
            odds = cast(decay(abs(llr)), np.float64)
            likely = 1.0 / (1.0 + odds)
            one, zero = where(llr > 0.0, likely, odds * likely), where(llr > 0.0, odds * likely, likely)
            for i in range((1 << bit) - 1, -1, -1):
                chances[2 * i + 1], chances[2 * i] = chances[i] * one, chances[i] * zero
        mean = full(0.0, np.complex128)
        for s in range(size):
            mean += chances[s] * parts[part, s]
        for s in range(size):
            variance += chances[s] * abs2(mean - parts[part, s])
        total += mean
    return total, variance
