"""Rates, in bits per channel use, from a histogram of LLRs."""

import numpy as np
from scipy.special import expit, rel_entr

from mimodb.measure.bins import SIDE, centres
from mimodb.measure.entropy import side_equivocation
from mimodb.measure.histogram import Histogram
from mimodb.measure.intervals import with_floor
from mimodb.simd import kernel


def capacity(histogram: Histogram) -> float:
    """System capacity Σⱼ I(cⱼ; Λⱼ), corrected for bias. Where it is nearly 0, the estimate can fall below 0."""
    counts = np.ascontiguousarray(histogram.counts.transpose(0, 2, 1), np.int64)
    return float(_information(counts, np.searchsorted(histogram.bins, SIDE)))


@kernel
def _information(counts: np.ndarray, negative: int) -> float:
    total, unused = 0.0, np.empty(counts.shape[1:])
    for position in counts:
        samples = position.sum()
        skew = position[:, 1].sum() / samples - 0.5
        nats = side_equivocation(position, 0, negative, skew, unused)
        nats += side_equivocation(position, negative, len(position), skew, unused)
        total += 1 - nats / (samples * np.log(2))
    return total


def stderr(histogram: Histogram) -> float:
    """The jackknife's standard error of `capacity`."""
    return float(with_floor(np.sqrt(histogram.scatter) / histogram.samples, histogram.samples))


def plug_in(counts: np.ndarray) -> float:
    """The mutual information of counts (R0, 2, bins) taken at face value, with equally likely bits."""
    given_bit = counts / counts.sum(axis=2, keepdims=True)
    return float(rel_entr(given_bit, given_bit.mean(axis=1, keepdims=True)).sum() / (2 * np.log(2)))


def capacity_paper(histogram: Histogram) -> float:
    """The estimator of the paper's appendix: the plug-in formula on its 256 bins."""
    return plug_in(histogram.paper_counts)


def gmi(histogram: Histogram) -> float:
    """The generalised mutual information, max over s ≥ 0 of Σⱼ (1 − E log₂(1 + e^(−s (2cⱼ − 1) Λⱼ)))."""
    shares = (histogram.counts / (2 * histogram.counts.sum(axis=2, keepdims=True))).sum(axis=0).ravel()
    margins = np.outer([-1, 1], centres(histogram.bins)).ravel()[shares > 0]
    shares = shares[shares > 0]
    if shares @ margins <= 0:
        return 0.0
    low, high = -100.0, 100.0  # log s; the objective is concave in s, so its slope changes sign once
    while high - low > 1e-3:
        middle = (low + high) / 2
        rising = (shares * margins) @ expit(-np.exp(middle) * margins) >= 0
        low, high = (middle, high) if rising else (low, middle)
    return max(0.0, float(shares @ (1 - np.logaddexp(0, -np.exp(low) * margins) / np.log(2))))


def has_opposite_sign(histogram: Histogram) -> bool:
    """Whether the LLRs point away from the sent bits more often than chance explains."""
    agreement = (histogram.counts[:, 1] - histogram.counts[:, 0]) @ np.sign(centres(histogram.bins))
    return bool(agreement.sum() < -5 * np.sqrt(histogram.counts.sum() * len(agreement)))
