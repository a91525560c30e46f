"""Between one layer's symbol and its LLRs, in lanes. `parts` are the constellation's: Gray QAM is two small PAMs."""

import numpy as np

from mimodb.demod.numerics.demap import decay, fold, label_bits, scalar_metrics
from mimodb.demod.numerics.priors import add_costs
from mimodb.simd import LaneArray, Lanes, abs2, cast, full, inline, where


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
        if count == 1:
            scalar_metrics(evidence, gain, parts[0], metrics)
        else:
            twice = evidence.imag + evidence.imag if part else evidence.real + evidence.real
            for s in range(1 << bits):
                level = parts[part, s].real + parts[part, s].imag
                metrics[s] = (gain * level - twice) * level
        if bits == 1 and prior is None:
            llrs[layer * count + part] = metrics[0] - metrics[1]
            continue
        add_costs(metrics, bits, prior, layer * count * bits + part, count)
        fold(metrics, bits, exact, llrs, layer * count * bits + part, count)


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
