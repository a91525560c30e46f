"""Signs that LLRs are not what the estimators expect."""

import numpy as np
from scipy.special import rel_entr

from mimodb.measure.bins import SIDE
from mimodb.measure.capacity import capacity_with_error
from mimodb.measure.histogram import Histogram

_CROWDED_SHARE = 0.05  # of the errors in one bin; LLRs that are centred on zero put under 0.02 there
_LEAST_EXPECTED = 1.0  # in each field of a 2x2 table, for χ² to hold (Campbell, 2007)
_SURE = 5.0  # standard errors beyond chance, so that even a study of many points is unlikely to get a false note
_UNEVEN = 0.05  # the distance from one half at which a share of ones is worth a word


def _errors(counts: np.ndarray) -> np.ndarray:
    """The wrong decisions in each bin, shape (R0, bins), if each is decided for its likelier bit."""
    return counts.min(axis=1)


def _is_off_centre(histogram: Histogram) -> bool:
    """Whether the sign of some position's LLRs says far less about the bit than their value does."""
    sides = np.split(histogram.counts, [np.searchsorted(histogram.bins, SIDE)], axis=2)
    by_sign = _errors(np.stack([side.sum(axis=2) for side in sides], axis=2)).sum(axis=1)
    samples = histogram.counts.sum(axis=(1, 2))
    by_value = _errors(histogram.counts).sum(axis=1)
    is_one_sided = np.max([side.sum(axis=(1, 2)) for side in sides], axis=0) == samples
    return bool((((by_sign > 4 * by_value) | is_one_sided) & (by_sign > 20)).any())


def needs_finer_bins(histogram: Histogram) -> bool:
    """Whether the uncertain LLRs crowd into a few bins, as they do away from zero."""
    errors = _errors(histogram.counts)
    is_crowded = errors.max(axis=1) > 8 + _CROWDED_SHARE * errors.sum(axis=1)
    return bool(is_crowded.any()) or _is_off_centre(histogram)


def binning_loss(histogram: Histogram) -> tuple[float, float]:
    """Estimate the information, in bits, that lies within the bins, and its standard error if there is none.

    Bins of twice the width would lose three times as much again. That is measured on each two adjoining bins by
    Pearson's χ², which is twice the nats that merging them loses. The loss is infinite where a single bin hides it.
    """
    counts = histogram.counts.astype(float)
    is_alone = (np.count_nonzero(counts.sum(axis=1), axis=1) == 1) & ~counts[:, :, histogram.bins == 0].any(axis=(1, 2))
    if is_alone.any() and not histogram.depth:
        return np.inf, 0.0
    lower = np.flatnonzero(np.diff(histogram.keys) == 1)
    first, second = counts[:, :, lower], counts[:, :, lower + 1]
    by_bit, by_bin = first + second, np.stack([first.sum(axis=1), second.sum(axis=1)], axis=1)
    is_usable = by_bit.min(axis=1) * by_bin.min(axis=1) >= _LEAST_EXPECTED * by_bin.sum(axis=1).clip(1)
    first, second, by_bit, by_bin = (table.mT[is_usable].T for table in (first, second, by_bit, by_bin))
    cross = first[0] * second[1] - first[1] * second[0]
    # With n − 1 for n, chance gives χ² a mean of exactly 1. Its variance is 2, and 3 with that of overlapping pairs.
    chi_squares = (by_bin.sum(axis=0) - 1) * cross**2 / (by_bit.prod(axis=0) * by_bin.prod(axis=0))
    bits = 1 / (2 * 2 * 3 * histogram.samples * np.log(2))  # each bin is in two pairs
    return float((chi_squares - 1).sum() * bits), float(np.sqrt(3 * len(chi_squares)) * bits)


def is_blurred(histogram: Histogram) -> bool:
    """Whether the LLRs crowd into bins that surely lose information, and enough to matter beside the noise."""
    if not needs_finer_bins(histogram):
        return False
    estimate, stderr = capacity_with_error(histogram)
    loss, loss_stderr = binning_loss(histogram)
    return loss > max(stderr / 2, 1e-3 * estimate, _SURE * loss_stderr)


def _concordance(histogram: Histogram, values: np.ndarray) -> float:
    """P(a one's value exceeds a zero's) − P(the reverse), in standard errors of chance."""
    zeros, ones = histogram.counts.sum(axis=0)[:, np.argsort(values)]
    lead = ones @ (2.0 * zeros.cumsum() - zeros - zeros.sum()) / (float(zeros.sum()) * ones.sum())
    return float(lead * np.sqrt(3 / (len(histogram.counts) * (1 / zeros.sum() + 1 / ones.sum()))))


def has_opposite_sign(histogram: Histogram) -> bool:
    """Whether the LLRs point away from the sent bits more often than chance explains."""
    return _concordance(histogram, histogram.centres) < -_SURE


def unsigned_width(histogram: Histogram) -> int | None:
    """The word length, if the LLRs make more sense as two's complement than as the unsigned numbers that they are."""
    values = histogram.edges[0]
    if values.min() < 0 or not 3 <= values.max() <= 2**64 or (values % 1).any():
        return None
    width = int(values.max()).bit_length()
    signed = np.where(values >= 2.0 ** (width - 1), values - 2.0**width, values)
    return width if abs(_concordance(histogram, signed)) > abs(_concordance(histogram, values)) + _SURE else None


def has_offset(histogram: Histogram) -> bool:
    """Whether, over all positions, some threshold decides the bits far better than zero does."""
    zeros, ones = histogram.counts.sum(axis=0)[:, np.argsort(histogram.centres)]
    lead = np.append(0, zeros.cumsum() / zeros.sum() - ones.cumsum() / ones.sum())
    at_zero = lead[np.count_nonzero(histogram.centres < 0)]
    return bool(lead.max() > 1.25 * abs(at_zero) + _SURE * np.sqrt(1 / zeros.sum() + 1 / ones.sum()))


def uneven_share(histogram: Histogram) -> tuple[int, float] | None:
    """The position whose share of ones is farthest from one half, and that share, if it is far."""
    sent = histogram.counts.sum(axis=2)
    shares = sent[:, 1] / sent.sum(axis=1)
    excess = np.abs(shares - 0.5) - np.maximum(_UNEVEN, _SURE / 2 / np.sqrt(sent.sum(axis=1)))
    return (int(excess.argmax()), float(shares[excess.argmax()])) if excess.max() > 0 else None


def bits_entropy(histogram: Histogram) -> float:
    """Σⱼ H(cⱼ) of the bits as they were sent: no rate that they carry is higher."""
    sent = histogram.counts.sum(axis=2)
    return float(-rel_entr(sent / sent.sum(axis=1, keepdims=True), 1).sum() / np.log(2))


def lag_of_bits(bits: np.ndarray, llrs: np.ndarray) -> int:
    """Return by how many entries the bits come later than the LLRs that describe them, or 0 if they are in step.

    The lag is the peak of the cross-correlation between the bits and the ranks of the LLRs. It counts only if it is
    far above chance, and far above the correlation without a lag.
    """
    ranks = np.searchsorted(np.sort(llrs), llrs).astype(float)
    sent, ranks, size = bits - bits.mean(), ranks - ranks.mean(), 2 * len(bits)
    spectrum = np.fft.rfft(sent, size) * np.fft.rfft(ranks, size).conj()
    correlation = np.abs(np.fft.irfft(spectrum, size))
    chance = sent.std() * ranks.std() * np.sqrt(len(bits))
    peak = int(correlation.argmax())
    if not chance or correlation[peak] <= 3 * correlation[0] + (_SURE + 1) * chance:
        return 0
    return peak if peak < len(bits) else peak - size
