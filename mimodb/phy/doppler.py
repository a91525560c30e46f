"""The variation of a channel over one slot of 5G NR, which has 14 OFDM symbols.

The channel is constant within a symbol, so a Doppler shift causes no interference between subcarriers.
"""

from functools import lru_cache
from math import ceil

import numpy as np
from scipy.special import j0

from mimodb.options.limits import SYMBOLS_PER_SLOT

_NEGLIGIBLE = 1e-12  # Eigenvalues below this share of the largest are dropped.
_HARQ_SLOTS = 8  # the slots from one transmission of a transport block to the next
_SPARE_SHIFTS = 24  # Gauss-Chebyshev quadrature gets this many nodes beyond those that just resolve the longest lag.
_LOADING = 1e-8  # This keeps the Cholesky factor the same on every machine, even if the slots are almost equal.


def symbol_times(scs: int) -> np.ndarray:
    """Return the time in seconds of each symbol of a slot, for a subcarrier spacing in kHz.

    A slot lasts 1 ms at 15 kHz, and its cyclic prefixes are taken to be equally long.
    """
    return np.arange(SYMBOLS_PER_SLOT) * (15e-3 / scs / SYMBOLS_PER_SLOT)


def transmission_time(transmission: int, scs: int) -> float:
    """Return the seconds from the first slot of a transport block to that of a HARQ transmission, counted from 0."""
    return transmission * _HARQ_SLOTS * 15e-3 / scs


def time_lags(scs: int) -> np.ndarray:
    """Return the time in seconds from symbol j to symbol i, at the index (i, j)."""
    return np.subtract.outer(symbol_times(scs), symbol_times(scs))


def jakes_correlation(doppler: float, scs: int) -> np.ndarray:
    """Return J₀(2π f Δt) for all pairs of a slot's symbols, where f is the largest Doppler shift in Hz."""
    return j0(2 * np.pi * doppler * time_lags(scs))


def low_rank_factor(correlation: np.ndarray) -> np.ndarray:
    """Return a matrix G with few columns, for which G Gᴴ is this correlation matrix.

    The columns are scaled eigenvectors, the strongest first. Each begins with a positive entry, which makes them the
    same on every machine.
    """
    values, vectors = np.linalg.eigh(correlation)
    kept = np.flatnonzero(values > _NEGLIGIBLE * values[-1])[::-1]
    return vectors[:, kept] * np.sqrt(values[kept]) * np.exp(-1j * np.angle(vectors[0, kept]))


@lru_cache(16)
def retransmission_weights(doppler: float, scs: int, transmission: int) -> np.ndarray:
    """Return the matrix that gives a Rayleigh tap with Jakes's spectrum in the slot of a later HARQ transmission.

    In each slot, the tap is G w, where G is the `low_rank_factor` of `jakes_correlation` and w is white. The matrix
    maps the first slot's w, followed by as many new white numbers for each retransmission, to the w of this
    transmission. It is a part of the Cholesky factor of the joint covariance of all those w. That covariance is
    computed from Doppler shifts at Chebyshev nodes, which give J₀ exactly and keep it positive.
    """
    factor = low_rank_factor(jakes_correlation(doppler, scs)).real
    times = np.add.outer([transmission_time(number, scs) for number in range(transmission + 1)], symbol_times(scs))
    count = ceil(4 * doppler * times.max()) + _SPARE_SHIFTS
    shifts = doppler * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    coefficients = (np.linalg.pinv(factor) @ np.exp(2j * np.pi * times[..., None] * shifts)).reshape(-1, count)
    covariance = (coefficients @ coefficients.conj().T).real / count
    return np.linalg.cholesky(covariance + _LOADING * np.eye(len(covariance)))[-factor.shape[1] :]


def shift_basis(doppler: float, scs: int) -> np.ndarray:
    """Return a few functions of time that span e^(j2πν t) to within 10⁻⁵, for all shifts ν up to ±`doppler` Hz.

    The functions are orthogonal and have the mean power 1. The shape is (14 symbols, functions).
    """
    functions = low_rank_factor(jakes_correlation(doppler, scs)).real
    return functions / np.sqrt(np.mean(functions**2, axis=0))


def shift_coefficients(shifts: np.ndarray, basis: np.ndarray, scs: int, time: float = 0.0) -> np.ndarray:
    """Return the coefficients of e^(j2πν t) in a `shift_basis` for these shifts ν in Hz, shape (functions, *shifts).

    The slot begins at `time`, in seconds.
    """
    step = np.exp(2j * np.pi * symbol_times(scs)[1] * shifts)
    rotations = np.ones((SYMBOLS_PER_SLOT, *shifts.shape), np.complex128)
    if time:
        rotations[0] = np.exp(2j * np.pi * time * shifts)
    for symbol in range(1, SYMBOLS_PER_SLOT):
        np.multiply(rotations[symbol - 1], step, out=rotations[symbol])
    return np.tensordot(basis.T / SYMBOLS_PER_SLOT, rotations, 1)
