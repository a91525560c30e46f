"""Fitting LLRs to one fading block, in which they are more or less reliable than on average.

An LLR is multiplied by a factor s that runs linearly between its values at three magnitudes. Those are the likeliest
under P(1) = 1 / (1 + e^(−s LLR)), with a standard normal prior around 1 that keeps them finite if no bit is wrong.
"""

import numpy as np

from mimodb.simd import inline, kernel

_LOW, _MIDDLE, _HIGH = 1.0, 3.0, 8.0
_BIN, _BINS = 1 / 16, 256
LARGEST = _BIN * _BINS  # the fit cannot tell larger magnitudes apart
_STEPS, _SETTLED = 60, 0.003


def rescaled(llrs: np.ndarray, known_llrs: np.ndarray, known_bits: np.ndarray, together: int) -> np.ndarray:
    """Each block's `llrs`, fitted to others of it whose bits are known. All have the shape (blocks, vectors, R0).

    Each run of `together` bit positions shares its factors.
    """
    out = np.array(llrs, np.float32, order="C")
    _rescale(out, np.ascontiguousarray(known_llrs), np.ascontiguousarray(known_bits), together)
    return out


@inline
def _bin_of(llr: float) -> int:
    return min(int(abs(llr) / _BIN + 0.5), _BINS - 1)


@inline
def _between(size: float) -> tuple[int, float]:
    """The factor below a magnitude, and the weight of the next."""
    if size < _MIDDLE:
        return 0, max(size - _LOW, 0.0) / (_MIDDLE - _LOW)
    return 1, min((size - _MIDDLE) / (_HIGH - _MIDDLE), 1.0)


@inline
def _fit(counts: np.ndarray, factors: np.ndarray, slopes: np.ndarray, bends: np.ndarray) -> None:
    """From right and wrong bits by bin, in Newton's steps. None more than halves a factor, lest it overshoot."""
    factors.fill(1.0)
    for _ in range(_STEPS):
        for k in range(3):
            slopes[k], bends[k] = 1.0 - factors[k], 1.0
        for i in range(1, _BINS):
            size, total = i * _BIN, counts[i, 0] + counts[i, 1]
            if total:
                k, weight = _between(size)
                wrong = 1.0 / (1.0 + np.exp(size * (factors[k] + weight * (factors[k + 1] - factors[k]))))
                slope, bend = size * (total * wrong - counts[i, 1]), size**2 * total * wrong * (1.0 - wrong)
                for own, share in ((k, 1.0 - weight), (k + 1, weight)):
                    slopes[own] += share * slope
                    bends[own] += share * bend
        largest = 0.0
        for k in range(3):
            step = max(slopes[k] / bends[k], -factors[k] / 2)
            factors[k] += step
            largest = max(largest, abs(step))
        if largest < _SETTLED:
            break


@kernel
def _rescale(llrs: np.ndarray, known_llrs: np.ndarray, known_bits: np.ndarray, together: int) -> None:
    counts, table, work = np.empty((_BINS, 2), np.int64), np.empty(_BINS, np.float32), np.empty((3, 3))
    factors = work[0]
    for block in range(len(llrs)):
        for first in range(0, llrs.shape[2], together):
            counts.fill(0)
            for v in range(known_llrs.shape[1]):
                for j in range(first, first + together):
                    llr = known_llrs[block, v, j]
                    counts[_bin_of(llr), int((llr > 0) != (known_bits[block, v, j] > 0))] += 1
            _fit(counts, factors, work[1], work[2])
            for i in range(_BINS):
                k, weight = _between(i * _BIN)
                table[i] = factors[k] + weight * (factors[k + 1] - factors[k])
            for v in range(llrs.shape[1]):
                for j in range(first, first + together):
                    llrs[block, v, j] *= table[_bin_of(llrs[block, v, j])]
