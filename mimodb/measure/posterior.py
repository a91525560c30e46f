"""R_H from LLRs that are the bits' true log-odds.

Each then states its bit's entropy. Their mean needs neither bins nor the sent bits, and scatters far less at low SNR.
"""

import numpy as np

from mimodb.simd import LANES, exp, full, kernel, load, log, minimum, store

_CERTAIN = 60.0


def posterior_rates(llrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `channel_rates` gives them, for vectors in whole lanes."""
    channels, width, vectors = llrs.shape
    nats = np.empty((channels, vectors), np.float32)
    _entropies(np.ascontiguousarray(llrs), nats)
    return width - nats.mean(axis=1, dtype=float) / np.log(2), nats.std(axis=1) / (np.log(2) * np.sqrt(vectors))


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
