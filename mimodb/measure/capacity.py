"""Rates, in bits per channel use, from a histogram of LLRs."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, rel_entr

from mimodb.measure.bins import SIDE
from mimodb.measure.entropy import equivocations
from mimodb.measure.histogram import Histogram
from mimodb.measure.intervals import bias, with_floor
from mimodb.measure.paired_errors import PairedErrors

_RARE = 4.0  # nats of surprise, from which a wrong bit has a chance below 2% in its cell and counts as a rare event
# The share of the information, or of what it lacks, that the bins lose of LLRs that are centred on zero. A bin is on
# average ln(2)/16 of its LLR wide, and the variance within it is a twelfth of that squared.
_BINNING_LOSS = 1.5e-4


def capacity(histogram: Histogram) -> float:
    """System capacity Σⱼ I(cⱼ; Λⱼ), corrected for bias. Where it is nearly 0, the estimate can fall below 0."""
    return capacity_with_error(histogram)[0]


def capacity_with_error(histogram: Histogram) -> tuple[float, float]:
    """With the jackknife's standard error, and the bias that the estimate may have left."""
    return measured(histogram)[:2]


class Capacity(NamedTuple):
    value: float
    stderr: float
    sketch: PairedErrors | None  # of that error, if the histogram has one
    bit_variance: float  # of the information in one LLR, on average over the positions


def measured(histogram: Histogram) -> Capacity:
    counts, width, samples = histogram.counts, len(histogram.counts), histogram.samples
    entropies, surprise, cells = equivocations(counts, int(np.searchsorted(histogram.bins, SIDE)))
    estimate, squares = width - entropies.sum(), counts * (surprise / np.log(2)) ** 2
    rare_scatter, sent = squares[surprise > _RARE].sum(), counts.sum(axis=(1, 2)).clip(1)
    variances = squares.sum(axis=(1, 2)) / sent - ((counts * surprise).sum(axis=(1, 2)) / (sent * np.log(2))) ** 2
    # One block cannot see how rare its rarest errors are, so its own scatter understates what they cost.
    noise = with_floor(np.sqrt(max(histogram.scatter, rare_scatter)) / samples, samples)
    binning = _BINNING_LOSS * max(min(estimate, width - estimate), 0) / 4**histogram.depth
    allowance = bias(width, samples) + binning
    sketch = PairedErrors.of_blocks(histogram.sketch, samples, float(noise), allowance, cells)
    return Capacity(float(estimate), float(np.hypot(noise, allowance)), sketch, float(variances.mean()))


def position_capacities(histogram: Histogram) -> np.ndarray:
    """Return I(cⱼ; Λⱼ) for each bit position j."""
    return 1 - equivocations(histogram.counts, int(np.searchsorted(histogram.bins, SIDE)))[0]


def uncoded_ber(histogram: Histogram) -> float:
    """The share of bits whose LLR has the wrong sign. An LLR of zero is a guess, which is wrong half the time."""
    zeros, ones = histogram.counts.sum(axis=0)
    decisions = np.where(histogram.keys == 0, 0.5, histogram.bins < SIDE)
    return float((zeros @ decisions + ones @ (1 - decisions)) / histogram.counts.sum())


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
    margins = np.outer([-1, 1], histogram.centres).ravel()[shares > 0]
    shares = shares[shares > 0]
    if shares @ margins <= 0:
        return 0.0
    low, high = -100.0, 100.0  # log s; the objective is concave in s, so its slope changes sign once
    while high - low > 1e-3:
        middle = (low + high) / 2
        rising = (shares * margins) @ expit(-np.exp(middle) * margins) >= 0
        low, high = (middle, high) if rising else (low, middle)
    return max(0.0, float(shares @ (1 - np.logaddexp(0, -np.exp(low) * margins) / np.log(2))))
