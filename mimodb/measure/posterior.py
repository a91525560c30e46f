"""R_H from LLRs that are the bits' true log-odds.

Each then states its bit's entropy. Their mean needs neither bins nor the sent bits, and scatters far less at low SNR.
"""

import numpy as np

from mimodb.simd import LANES, exp, full, kernel, load, log, minimum, store

_CERTAIN = 60.0
_LEAST_ENTROPY = 2.0**-16  # as a share of R0, below which a stored rate cannot be told from R0


def posterior_rates(llrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `channel_rates` gives them, for vectors in whole lanes."""
    channels, width, vectors = llrs.shape
    nats = np.empty((channels, vectors), np.float32)
    _entropies(np.ascontiguousarray(llrs), nats)
    return width - nats.mean(axis=1, dtype=float) / np.log(2), nats.std(axis=1) / (np.log(2) * np.sqrt(vectors))


def posterior_biases(rates: np.ndarray, vectors: np.ndarray, width: int) -> np.ndarray:
    """Return how far the typical estimate may lie from its channel's rate, with R0 = `width` bits in a vector.

    The mean is unbiased, but near R0 it is skewed: the entropy comes from rare vectors of about one bit each, and the
    median of a Poisson count lies up to ln 2 below its mean. The allowance is half a bit in all vectors, and shrinks
    with the count's standard deviation once less than one bit was seen. At low rates no vector is rare, so it also
    shrinks with the rate. benchmarks/coverage_study.py holds the resulting intervals against closed forms.
    """
    bits_seen = vectors * np.maximum(width - rates, _LEAST_ENTROPY * width)
    return np.sqrt(np.minimum(bits_seen, 1)) / (2 * vectors) * rates / width


@kernel
def _entropies(llrs: np.ndarray, nats: np.ndarray) -> None:
    channels, width, vectors = llrs.shape
    for n in range(channels):
        for v in range(0, vectors, LANES):
            total = full(0.0, nats)
            for j in range(width):
                size = minimum(abs(load(llrs, (n * width + j) * vectors + v)), _CERTAIN)
                odds = exp(-size)
                total += log(1.0 + odds) + size * odds / (1.0 + odds)
            store(nats, n * vectors + v, total)
