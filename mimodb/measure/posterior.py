"""Estimation of R_H, the system capacity given one channel, from LLRs that are the true log-odds of their bits.

Such an LLR determines the entropy of its bit. The mean of these entropies needs neither bins nor the sent bits, and at
low SNR it has far less variance than the estimate from a histogram.

R0 is the number of code bits in a vector, and so the highest rate. `LANES` is the number of values in a SIMD register.
"""

import numpy as np

from mimodb.simd import LANES, exp, full, kernel, load, log, minimum, store

_CERTAIN = 60.0  # The magnitudes of LLRs are clipped to this.
_LEAST_ENTROPY = 2.0**-16  # A stored rate that is closer to R0 than this share of R0 cannot be told from R0.


def posterior_rates(llrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's rate and its standard error in bpcu, both of shape (channels,).

    `llrs` has the shape (channels, R0, vectors), and the number of vectors must be a multiple of `LANES`.
    """
    channels, width, vectors = llrs.shape
    nats = np.empty((channels, vectors), np.float32)
    _entropies(np.ascontiguousarray(llrs), nats)
    return width - nats.mean(axis=1, dtype=float) / np.log(2), nats.std(axis=1) / (np.log(2) * np.sqrt(vectors))


def posterior_biases(rates: np.ndarray, vectors: np.ndarray, width: int) -> np.ndarray:
    """Return how far the typical estimate may lie from its channel's rate, with R0 = `width` bits in a vector.

    The mean is unbiased, but near R0 it is skewed: the entropy comes from rare vectors of about one bit each, and the
    median of a Poisson count lies up to ln 2 below its mean. The allowance is half a bit in all vectors, and shrinks
    with the count's standard deviation once less than one bit was seen. At low rates no vector is rare, so it also
    shrinks with the rate. benchmarks/coverage_study.py checks the resulting intervals against closed forms.
    """
    entropy_bits = vectors * np.maximum(width - rates, _LEAST_ENTROPY * width)
    return np.sqrt(np.minimum(entropy_bits, 1)) / (2 * vectors) * rates / width


@kernel
def _entropies(llrs: np.ndarray, nats: np.ndarray) -> None:
    """Fill `nats`, of shape (channels, vectors), with the sum of the entropies of each vector's bits."""
    channels, width, vectors = llrs.shape
    for n in range(channels):
        for v in range(0, vectors, LANES):
            total = full(0.0, nats)
            for j in range(width):
                magnitude = minimum(abs(load(llrs, (n * width + j) * vectors + v)), _CERTAIN)
                odds = exp(-magnitude)
                total += log(1.0 + odds) + magnitude * odds / (1.0 + odds)
            store(nats, n * vectors + v, total)
