"""The system capacity that remains after LLRs are quantised to a few bits."""

import numpy as np

from mimodb.measure.capacity import capacity, plug_in
from mimodb.measure.histogram import Histogram

_STEPS_PER_OCTAVE = 8


def quantised_capacity(histogram: Histogram, bits: int) -> tuple[float, float]:
    """Return the best step of a uniform, saturating quantiser with 2^bits levels, and its capacity in bpcu.

    The thresholds are 0, ±step, ±2 step, …, and are the same for every bit position. The LLRs in a histogram bin are
    assumed to be spread evenly over it.
    """
    low, high = histogram.edges
    order = np.argsort(low)
    low, high = low[order], np.maximum(high[order], np.nextafter(low[order], np.inf))
    counts = histogram.counts[:, :, order]
    weights = counts.sum(axis=(0, 1)) * (low != 0)
    if not weights.any():
        return 1.0, capacity(histogram)
    # The steps to try span the magnitudes of nearly all LLRs.
    small, large = np.quantile(np.abs(low), [0.001, 0.999], weights=weights, method="inverted_cdf")
    octaves = np.arange(np.log2(small) - bits, np.log2(large) + 1, 1 / _STEPS_PER_OCTAVE)
    below = np.cumsum(counts, axis=2) - counts
    multiples = np.arange(1 - 2 ** (bits - 1), 2 ** (bits - 1))

    def rate(step: float) -> float:
        """Return the bias-corrected capacity after a quantiser with this step."""
        thresholds = np.concatenate([[-np.inf], step * multiples, [np.inf]])
        at = np.maximum(np.searchsorted(low, thresholds) - 1, 0)
        inside = (np.clip(thresholds, low[at], high[at]) - low[at]) / (high[at] - low[at])
        levels = np.maximum(np.diff(below[:, :, at] + inside * counts[:, :, at], axis=2), 0)
        return plug_in(levels) - _bias(levels)

    best, step = max((rate(step), step) for step in 2**octaves)
    return float(step), min(best, capacity(histogram))


def _bias(levels: np.ndarray) -> float:
    """Return Miller and Madow's estimate of the plug-in formula's bias, for counts (positions, 2, levels)."""
    mixed = (levels.min(axis=1) >= 1).sum(axis=1)
    return float((np.maximum(mixed - 1, 0) / (2 * np.log(2) * levels.sum(axis=(1, 2)))).sum())
