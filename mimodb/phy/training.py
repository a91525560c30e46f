"""Channel and noise estimates from orthogonal pilots (Fertl, Jaldén and Matz, section VI)."""

from typing import NamedTuple

import numpy as np

from mimodb.phy.channel import complex_normal

_CHUNK_ENTRIES = 1 << 20


def pilot_matrix(tx: int, pilots: int) -> np.ndarray:
    """Rows of a DFT, shape (tx, pilots), with X Xᴴ = (pilots / tx) I: a pilot has the energy of a data vector."""
    return np.exp(-2j * np.pi * np.outer(np.arange(tx), np.arange(pilots)) / pilots) / np.sqrt(tx)


class TrainingErrors(NamedTuple):
    """What pilot noise of unit variance does to the estimates. Both are linear in it, so it serves every SNR."""

    channel_error: np.ndarray  # (n, rx, tx): Ĥ = H + σ · channel_error
    noise_ratio: np.ndarray  # (n,): σ̂² = σ² · noise_ratio


def train(rng: np.random.Generator, count: int, rx: int, tx: int, pilots: int, known_noise: bool) -> TrainingErrors:
    """Least squares on Y = H X + V: Ĥ = Y Xᴴ (X Xᴴ)⁻¹ and σ̂² = ‖Y − Ĥ X‖² / (rx (pilots − tx))."""
    x = pilot_matrix(tx, pilots)
    least_squares = x.conj().T * (tx / pilots)
    error, ratio = np.empty((count, rx, tx), np.complex128), np.ones(count)
    step = max(1, _CHUNK_ENTRIES // (rx * pilots))
    for start in range(0, count, step):
        part = slice(start, min(start + step, count))
        noise = complex_normal(rng, ((part.stop - start) * rx, pilots))
        fitted = noise @ least_squares
        error[part] = fitted.reshape(-1, rx, tx)
        if not known_noise:
            residual = (noise - fitted @ x).reshape(-1, rx * pilots)
            ratio[part] = (np.abs(residual) ** 2).sum(axis=1) / (rx * (pilots - tx))
    return TrainingErrors(error, ratio)
