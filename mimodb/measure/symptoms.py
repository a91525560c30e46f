"""Statistical tests for LLRs that are not what the estimators expect, such as those with an offset or wrong sign.

LLRs should be log P(1)/P(0). A histogram's `counts` have the shape (R0, 2, bins), for the R0 bit positions of a vector
and the two values of the sent bit. Its bins are logarithmic, 16 per octave at a `depth` of 0 and finer otherwise.
"""

import numpy as np
from scipy.special import rel_entr

from mimodb.measure.bins import SIDE
from mimodb.measure.capacity import capacity_with_error
from mimodb.measure.histogram import Histogram

_CROWDED_SHARE = 0.05  # A bin with this share of all errors is crowded. LLRs centred on zero stay below 0.02.
_LEAST_EXPECTED = 1.0  # The χ² test needs this expected count in each field of a 2x2 table (Campbell, 2007).
# A finding must be this many standard errors beyond chance, so that even a large study is unlikely to get a false one.
_SIGNIFICANT = 5.0
_UNEVEN = 0.05  # A share of ones is reported if it is at least this far from one half.


def _errors(counts: np.ndarray) -> np.ndarray:
    """Return the number of wrong decisions in each bin, shape (R0, bins), if a bin decides for its likelier bit."""
    return counts.min(axis=1)


def _is_off_centre(histogram: Histogram) -> bool:
    """Return whether, at some bit position, the sign of an LLR says far less about the bit than its value does."""
    sides = np.split(histogram.counts, [np.searchsorted(histogram.bins, SIDE)], axis=2)
    by_sign = _errors(np.stack([side.sum(axis=2) for side in sides], axis=2)).sum(axis=1)
    samples = histogram.counts.sum(axis=(1, 2))
    by_value = _errors(histogram.counts).sum(axis=1)
    is_one_sided = np.max([side.sum(axis=(1, 2)) for side in sides], axis=0) == samples
    return bool((((by_sign > 4 * by_value) | is_one_sided) & (by_sign > 20)).any())


def needs_finer_bins(histogram: Histogram) -> bool:
    """Return whether the uncertain LLRs crowd into a few bins, as they do if they lie far from zero."""
    errors = _errors(histogram.counts)
    is_crowded = errors.max(axis=1) > 8 + _CROWDED_SHARE * errors.sum(axis=1)
    return bool(is_crowded.any()) or _is_off_centre(histogram)


def binning_loss(histogram: Histogram) -> tuple[float, float]:
    """Estimate the information that binning loses, in bpcu, and the standard error of that if nothing is lost.

    Doubling the width of the bins would lose three times as much in addition. That amount is measured on every pair of
    adjacent bins by Pearson's χ², which is twice the nats that merging them loses. The result is infinite if all LLRs
    of a position share one nonzero bin of depth 0, since the loss then cannot be measured.
    """
    counts = histogram.counts.astype(float)
    is_alone = (np.count_nonzero(counts.sum(axis=1), axis=1) == 1) & ~counts[:, :, histogram.bins == 0].any(axis=(1, 2))
    if is_alone.any() and not histogram.depth:
        return np.inf, 0.0
    lower = np.flatnonzero(np.diff(histogram.keys) == 1)
    first, second = counts[:, :, lower], counts[:, :, lower + 1]
    by_bit = first + second
    by_bin = np.stack([first.sum(axis=1), second.sum(axis=1)], axis=1)
    is_usable = by_bit.min(axis=1) * by_bin.min(axis=1) >= _LEAST_EXPECTED * by_bin.sum(axis=1).clip(1)
    first, second, by_bit, by_bin = (table.mT[is_usable].T for table in (first, second, by_bit, by_bin))
    cross = first[0] * second[1] - first[1] * second[0]
    # With n − 1 for n, chance gives χ² a mean of exactly 1. Its variance is 2, and 3 with that of overlapping pairs.
    chi_squares = (by_bin.sum(axis=0) - 1) * cross**2 / (by_bit.prod(axis=0) * by_bin.prod(axis=0))
    bits = 1 / (2 * 2 * 3 * histogram.samples * np.log(2))  # each bin is in two pairs
    return float((chi_squares - 1).sum() * bits), float(np.sqrt(3 * len(chi_squares)) * bits)


def is_blurred(histogram: Histogram) -> bool:
    """Return whether the LLRs crowd into bins whose loss of information is significant and large enough to matter."""
    if not needs_finer_bins(histogram):
        return False
    estimate, stderr = capacity_with_error(histogram)
    loss, loss_stderr = binning_loss(histogram)
    return loss > max(stderr / 2, 1e-3 * estimate, _SIGNIFICANT * loss_stderr)


def _concordance(histogram: Histogram, values: np.ndarray) -> float:
    """Return P(a one's value exceeds a zero's) − P(the reverse), divided by its standard error under independence.

    `values` assigns a value to each bin of the histogram.
    """
    zeros, ones = histogram.counts.sum(axis=0)[:, np.argsort(values)]
    lead = ones @ (2.0 * zeros.cumsum() - zeros - zeros.sum()) / (float(zeros.sum()) * ones.sum())
    # This is Mann and Whitney's variance, times R0 in case the bits of a vector are fully correlated.
    return float(lead * np.sqrt(3 / (len(histogram.counts) * (1 / zeros.sum() + 1 / ones.sum()))))


def has_opposite_sign(histogram: Histogram) -> bool:
    """Return whether the LLRs point away from the sent bits more often than chance explains."""
    return _concordance(histogram, histogram.centres) < -_SIGNIFICANT


def unsigned_width(histogram: Histogram) -> int | None:
    """Return the word length if the LLRs are unsigned integers that fit the bits better as two's complement."""
    values = histogram.edges[0]
    if values.min() < 0 or not 3 <= values.max() <= 2**64 or (values % 1).any():
        return None
    width = int(values.max()).bit_length()
    signed = np.where(values >= 2.0 ** (width - 1), values - 2.0**width, values)
    return width if abs(_concordance(histogram, signed)) > abs(_concordance(histogram, values)) + _SIGNIFICANT else None


def has_offset(histogram: Histogram) -> bool:
    """Return whether, over all positions, some threshold decides the bits far better than zero does."""
    zeros, ones = histogram.counts.sum(axis=0)[:, np.argsort(histogram.centres)]
    lead = np.append(0, zeros.cumsum() / zeros.sum() - ones.cumsum() / ones.sum())
    at_zero = lead[np.count_nonzero(histogram.centres < 0)]
    return bool(lead.max() > 1.25 * abs(at_zero) + _SIGNIFICANT * np.sqrt(1 / zeros.sum() + 1 / ones.sum()))


def uneven_share(histogram: Histogram) -> tuple[int, float] | None:
    """Return the position whose share of ones is farthest from one half, and that share, or None if none is far."""
    sent = histogram.counts.sum(axis=2)
    shares = sent[:, 1] / sent.sum(axis=1)
    excess = np.abs(shares - 0.5) - np.maximum(_UNEVEN, _SIGNIFICANT / 2 / np.sqrt(sent.sum(axis=1)))
    return (int(excess.argmax()), float(shares[excess.argmax()])) if excess.max() > 0 else None


def bits_entropy(histogram: Histogram) -> float:
    """Return Σⱼ H(cⱼ) of the sent bits in bpcu, which is an upper bound on the rate that they carry."""
    sent = histogram.counts.sum(axis=2)
    return float(-rel_entr(sent / sent.sum(axis=1, keepdims=True), 1).sum() / np.log(2))


def lag_of_bits(bits: np.ndarray, llrs: np.ndarray) -> int:
    """Return by how many entries the bits come later than the LLRs that describe them, or 0 if they are in step.

    The lag is the peak of the cross-correlation between the bits and the ranks of the LLRs. It counts only if it is
    far above chance, and far above the correlation without a lag.
    """
    ranks = np.searchsorted(np.sort(llrs), llrs).astype(float)
    sent = bits - bits.mean()
    ranks = ranks - ranks.mean()
    size = 2 * len(bits)
    spectrum = np.fft.rfft(sent, size) * np.fft.rfft(ranks, size).conj()
    correlation = np.abs(np.fft.irfft(spectrum, size))
    chance = sent.std() * ranks.std() * np.sqrt(len(bits))
    peak = int(correlation.argmax())
    if not chance or correlation[peak] <= 3 * correlation[0] + (_SIGNIFICANT + 1) * chance:
        return 0
    return peak if peak < len(bits) else peak - size
