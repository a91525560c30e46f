"""The capacity that is left once LLRs are stored in a few bits."""

import numpy as np

from mimodb.measure.capacity import capacity, plug_in
from mimodb.measure.histogram import Histogram

_STEPS_PER_OCTAVE = 8


def quantised_capacity(histogram: Histogram, bits: int) -> tuple[float, float]:
    """The best step of a uniform, saturating quantiser with 2^bits levels, and the capacity after it.

    Its thresholds are 0, ±step, ±2 step, …, the same for every bit position. LLRs count as spread evenly over
    their histogram bin.
    """
    low, high = histogram.edges
    order = np.argsort(low)
    low, high, counts = (
        low[order],
        np.maximum(high[order], np.nextafter(low[order], np.inf)),
        histogram.counts[:, :, order],
    )
    weights = counts.sum(axis=(0, 1)) * (low != 0)
    if not weights.any():
        return 1.0, capacity(histogram)
    small, large = np.quantile(np.abs(low), [0.001, 0.999], weights=weights, method="inverted_cdf")
    octaves = np.arange(np.log2(small) - bits, np.log2(large) + 1, 1 / _STEPS_PER_OCTAVE)
    below = np.cumsum(counts, axis=2) - counts
    multiples = np.arange(1 - 2 ** (bits - 1), 2 ** (bits - 1))

    def rate(step: float) -> float:
        thresholds = np.concatenate([[-np.inf], step * multiples, [np.inf]])
        at = np.maximum(np.searchsorted(low, thresholds) - 1, 0)
        inside = (np.clip(thresholds, low[at], high[at]) - low[at]) / (high[at] - low[at])
        levels = np.maximum(np.diff(below[:, :, at] + inside * counts[:, :, at], axis=2), 0)
        return plug_in(levels) - _bias(levels)

    best, step = max((rate(step), step) for step in 2**octaves)
    return float(step), min(best, capacity(histogram))


def _bias(levels: np.ndarray) -> float:
    """Miller and Madow's estimate of how high the plug-in formula reads."""
    mixed = (levels.min(axis=1) >= 1).sum(axis=1)
    return float((np.maximum(mixed - 1, 0) / (2 * np.log(2) * levels.sum(axis=(1, 2)))).sum())
