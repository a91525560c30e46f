"""Precoding with the right singular vectors of a channel that the transmitter knows exactly.

The channel of a fading block is a sum of terms, such as taps, each of which is a matrix times a function of frequency
and time.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mimodb.phy.fading import Wideband

_SAMPLED_SLOTS = 400


def precoded(terms: np.ndarray, layers: int, overlaps: np.ndarray | None = None) -> np.ndarray:
    """Return the terms of HV, where V holds the `layers` strongest eigenvectors of the mean of HᴴH over a fading block.

    Args:
        terms: The matrices of the terms, shape (fading blocks, ..., rx, tx).
        layers: The number of columns of V, the strongest first.
        overlaps: The result of `overlaps_of` for the terms' functions. None means that each term is H itself on one
            subcarrier, as in flat fading.
    """
    count, *_, rx, tx = terms.shape
    rows = terms.reshape(count, -1, tx)
    weighted = rows if overlaps is None else (overlaps @ terms.reshape(count, -1, rx * tx)).reshape(rows.shape)
    vectors = np.linalg.eigh(rows.conj().mT @ weighted)[1][..., : -layers - 1 : -1]
    # An eigenvector's phase is arbitrary. A real first entry makes it the same on every machine.
    return (rows @ (vectors * np.exp(-1j * np.angle(vectors[:, :1])))).reshape(*terms.shape[:-1], layers)


def overlaps_of(functions: np.ndarray) -> np.ndarray:
    """Return the mean of fᵢ* fⱼ for all pairs of functions, given as the columns of an array."""
    return functions.conj().T @ functions / len(functions)


@lru_cache(8)
def slot_overlaps(model: Wideband) -> np.ndarray:
    """Return the overlaps of a model's functions of time and frequency, in the order of a slot's taps."""
    return np.kron(overlaps_of(model.time_basis), overlaps_of(model.phases))


@dataclass(frozen=True, eq=False)
class PrecodedStatistics:
    """The second moments of an entry of HV, averaged over the layers and the receive antennas.

    The precoder raises the power, and mostly that of the part of the channel which is common to the whole slot.
    """

    power: float
    time_correlation: np.ndarray  # (14, 14): between the symbols of a slot, with a mean diagonal of 1
    frequency_factor: np.ndarray  # (subcarriers, taps): F, where F Fᴴ is the same between the subcarriers


@lru_cache(16)
def precoded_statistics(model: Wideband, rx: int, tx: int, layers: int) -> PrecodedStatistics:
    """Return the statistics of a precoded channel, from a fixed sample of slots."""
    rng = np.random.default_rng(0)
    time, frequency = model.time_basis, model.phases
    shape = time.shape[1], frequency.shape[1]
    covariance = np.zeros((shape[0] * shape[1],) * 2, complex)
    for _ in range(_SAMPLED_SLOTS):
        taps = precoded(model.draw_slot_taps(rng, 1, rx, tx), layers, slot_overlaps(model)).reshape(-1, rx * layers)
        covariance += taps @ taps.conj().T / (_SAMPLED_SLOTS * rx * layers)
    of_time = np.einsum("mpnq,qp->mn", covariance.reshape(*shape, *shape), overlaps_of(frequency))
    of_taps = np.einsum("mpnq,nm->pq", covariance.reshape(*shape, *shape), overlaps_of(time))
    power = float(np.trace(of_time @ overlaps_of(time)).real)
    values, vectors = np.linalg.eigh(of_taps / power)
    return PrecodedStatistics(
        power, time @ of_time @ time.conj().T / power, frequency @ (vectors * np.sqrt(values.clip(0)))
    )
