"""Channel and noise estimates from orthogonal pilots (Fertl, Jaldén and Matz, section VI)."""

from typing import NamedTuple

import numpy as np

from mimodb.phy.channel import complex_normal

_CHUNK_ENTRIES = 1 << 20  # About this many noise values are drawn at a time, which limits the memory.


def pilot_matrix(tx: int, pilots: int) -> np.ndarray:
    """Return the pilots X, which are rows of a DFT matrix, shape (tx, pilots).

    X Xᴴ = (pilots / tx) I, so a pilot vector has the same energy as a data vector.
    """
    return np.exp(-2j * np.pi * np.outer(np.arange(tx), np.arange(pilots)) / pilots) / np.sqrt(tx)


class TrainingErrors(NamedTuple):
    """The estimation errors for pilot noise of unit variance. They scale with the noise, so they serve every SNR."""

    channel_error: np.ndarray  # (n, rx, tx): Ĥ = H + σ · channel_error
    noise_ratio: np.ndarray  # (n,): σ̂² = σ² · noise_ratio


def train(rng: np.random.Generator, count: int, rx: int, tx: int, pilots: int, known_noise: bool) -> TrainingErrors:
    """Draw the errors of least-squares estimation from the received pilots Y = H X + V, for `count` channels.

    H is the channel, X the `pilots` pilot vectors, and V noise of variance σ².
    The estimates are Ĥ = Y Xᴴ (X Xᴴ)⁻¹ and σ̂² = ‖Y − Ĥ X‖² / (rx (pilots − tx)). With `known_noise`, σ̂² = σ².
    """
    x = pilot_matrix(tx, pilots)
    least_squares = x.conj().T * (tx / pilots)
    error = np.empty((count, rx, tx), np.complex128)
    ratio = np.ones(count)
    step = max(1, _CHUNK_ENTRIES // (rx * pilots))
    for start in range(0, count, step):
        chunk = slice(start, min(start + step, count))
        noise = complex_normal(rng, ((chunk.stop - start) * rx, pilots))
        fitted = noise @ least_squares
        error[chunk] = fitted.reshape(-1, rx, tx)
        if not known_noise:
            residual = (noise - fitted @ x).reshape(-1, rx * pilots)
            ratio[chunk] = (np.abs(residual) ** 2).sum(axis=1) / (rx * (pilots - tx))
    return TrainingErrors(error, ratio)
