"""Estimators of rates, in bits per channel use (bpcu), from a histogram of LLRs.

R0 is the number of code bits in a vector, cⱼ the bit at position j, and Λⱼ its LLR, log P(1)/P(0). A cell is a run of
adjacent bins that the estimator merges. A histogram is the sum of those of several blocks, which are independent
batches of vectors.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, rel_entr

from mimodb.measure.bins import SIDE
from mimodb.measure.entropy import equivocations
from mimodb.measure.histogram import Histogram
from mimodb.measure.intervals import bias, with_floor
from mimodb.measure.paired_errors import PairedErrors

# A bit with more self-information than this, in nats, has a probability below 2% in its cell. It is a rare event.
_RARE = 4.0
# For LLRs that are centred on zero, binning loses this share of the smaller of C and R0 − C. A bin's width is on
# average ln(2)/16 of its LLR, and the variance within it is a twelfth of that width squared.
_BINNING_LOSS = 1.5e-4


def capacity(histogram: Histogram) -> float:
    """Return the bias-corrected system capacity Σⱼ I(cⱼ; Λⱼ). An estimate near 0 can be negative."""
    return capacity_with_error(histogram)[0]


def capacity_with_error(histogram: Histogram) -> tuple[float, float]:
    """Return the system capacity and its standard error: the jackknife's, plus an allowance for residual bias."""
    return estimate_capacity(histogram)[:2]


class Capacity(NamedTuple):
    """An estimate of the system capacity and its standard error, both in bpcu."""

    value: float
    stderr: float
    paired_errors: PairedErrors | None  # the error in a form for comparing estimates from the same samples, if any
    bit_variance: float  # the variance of the information in one LLR, in bits², averaged over the bit positions


def estimate_capacity(histogram: Histogram) -> Capacity:
    """Estimate the system capacity, its errors, and the variance of the information in one LLR.

    For N vectors, the squared standard error is V + (log₂(N) / N)² + (R0 / N + β)². V is the jackknife variance over
    whole vectors, but at least the variance that the rare errors alone cause. The second term is the effect of one more
    wrong bit. The third allows for the remaining bias and for the loss from binning, β = 1.5e-4 · min(C, R0 − C).
    Each halving of the bins' width divides β by four.
    """
    counts = histogram.counts
    width = len(histogram.counts)
    samples = histogram.samples
    entropies, self_information, mixed_cells = equivocations(counts, int(np.searchsorted(histogram.bins, SIDE)))
    estimate = width - entropies.sum()
    squares = counts * (self_information / np.log(2)) ** 2
    rare_scatter = squares[self_information > _RARE].sum()
    sent = counts.sum(axis=(1, 2)).clip(1)
    variances = (
        squares.sum(axis=(1, 2)) / sent - ((counts * self_information).sum(axis=(1, 2)) / (sent * np.log(2))) ** 2
    )
    # A single block cannot show how rare its rarest errors are, so the blocks' summed variance understates their cost.
    noise = with_floor(np.sqrt(max(histogram.scatter, histogram.slot_scatter, rare_scatter)) / samples, samples)
    binning = _BINNING_LOSS * max(min(estimate, width - estimate), 0) / 4**histogram.depth
    allowance = bias(width, samples) + binning
    paired_errors = PairedErrors.of_blocks(histogram.sketch, samples, float(noise), allowance, mixed_cells)
    return Capacity(float(estimate), float(np.hypot(noise, allowance)), paired_errors, float(variances.mean()))


def position_capacities(histogram: Histogram) -> np.ndarray:
    """Return I(cⱼ; Λⱼ) for each bit position j."""
    return 1 - equivocations(histogram.counts, int(np.searchsorted(histogram.bins, SIDE)))[0]


def uncoded_ber(histogram: Histogram) -> float:
    """Return the share of bits whose LLR has the wrong sign. An LLR of zero counts as half an error."""
    zeros, ones = histogram.counts.sum(axis=0)
    decisions = np.where(histogram.keys == 0, 0.5, histogram.bins < SIDE)
    return float((zeros @ decisions + ones @ (1 - decisions)) / histogram.counts.sum())


def plug_in(counts: np.ndarray) -> float:
    """Return the plug-in (uncorrected) estimate of Σⱼ I(cⱼ; Λⱼ) for equally likely bits.

    `counts` has the shape (R0, 2, bins): bit position, sent bit and bin.
    """
    given_bit = counts / counts.sum(axis=2, keepdims=True)
    return float(rel_entr(given_bit, given_bit.mean(axis=1, keepdims=True)).sum() / (2 * np.log(2)))


def capacity_paper(histogram: Histogram) -> float:
    """Return the estimate in the appendix of Fertl, Jaldén and Matz: the plug-in formula on their 256 bins."""
    return plug_in(histogram.paper_counts)


def gmi(histogram: Histogram) -> float:
    """Return the generalised mutual information, max over s ≥ 0 of Σⱼ (1 − E log₂(1 + e^(−s (2cⱼ − 1) Λⱼ)))."""
    margins, shares = _margins(histogram)
    scale = best_scale(histogram)
    return max(0.0, float(shares @ (1 - np.logaddexp(0, -scale * margins) / np.log(2)))) if scale else 0.0


def best_scale(histogram: Histogram) -> float:
    """Return the factor s at which the generalised mutual information has its maximum."""
    margins, shares = _margins(histogram)
    if shares @ margins <= 0:
        return 0.0
    low, high = -100.0, 100.0  # Bisect on log s. The objective is concave in s, so its slope changes sign once.
    while high - low > 1e-3:
        middle = (low + high) / 2
        rising = (shares * margins) @ expit(-np.exp(middle) * margins) >= 0
        low, high = (middle, high) if rising else (low, middle)
    return float(np.exp(low))


def _margins(histogram: Histogram) -> tuple[np.ndarray, np.ndarray]:
    """Return the values that (2cⱼ − 1) Λⱼ takes, and their probabilities, summed over the bit positions."""
    shares = (histogram.counts / (2 * histogram.counts.sum(axis=2, keepdims=True))).sum(axis=0).ravel()
    return np.outer([-1, 1], histogram.centres).ravel()[shares > 0], shares[shares > 0]
