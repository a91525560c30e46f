"""Rescaling of LLRs for one fading block, in which they are more or less reliable than on average.

An LLR is multiplied by a factor s, which is interpolated linearly between its values at three magnitudes. Those values
are the most probable ones under P(1) = 1 / (1 + e^(−s LLR)). Their prior is normal with mean 1 and variance 1, which
keeps them finite if no bit is wrong.

R0 is the number of code bits in a vector. The reference LLRs are those of extra vectors whose bits are known.
"""

import numpy as np

from mimodb.simd import inline, kernel

_LOW, _MIDDLE, _HIGH = 1.0, 3.0, 8.0  # the magnitudes at which the factor is fitted
_BIN, _BINS = 1 / 16, 256  # the width and the number of the bins in which magnitudes are counted
MAX_FITTED_LLR = _BIN * _BINS  # The fit cannot tell larger magnitudes apart.
_MAX_ITERATIONS = 60
_TOLERANCE = 0.003


def rescaled(llrs: np.ndarray, reference_llrs: np.ndarray, reference_bits: np.ndarray, group_size: int) -> np.ndarray:
    """Return `llrs` rescaled by factors that are fitted to reference LLRs and bits of the same fading block.

    All arrays have the shape (fading blocks, vectors, R0). Every `group_size` consecutive bit positions share their
    factors.
    """
    out = np.array(llrs, np.float32, order="C")
    _rescale(out, np.ascontiguousarray(reference_llrs), np.ascontiguousarray(reference_bits), group_size)
    return out


@inline
def _bin_of(llr: float) -> int:
    return min(int(abs(llr) / _BIN + 0.5), _BINS - 1)


@inline
def _interpolation_weight(magnitude: float) -> tuple[int, float]:
    """Return the index of the fitted factor below a magnitude, and the weight of the factor above it."""
    if magnitude < _MIDDLE:
        return 0, max(magnitude - _LOW, 0.0) / (_MIDDLE - _LOW)
    return 1, min((magnitude - _MIDDLE) / (_HIGH - _MIDDLE), 1.0)


@inline
def _fit(counts: np.ndarray, factors: np.ndarray, slopes: np.ndarray, curvatures: np.ndarray) -> None:
    """Fit the three `factors` by Newton's method to `counts`, the right and the wrong decisions in each bin.

    `slopes` and `curvatures` are scratch space. To avoid overshooting, a step at most halves a factor.
    """
    factors.fill(1.0)
    for _ in range(_MAX_ITERATIONS):
        for k in range(3):
            slopes[k], curvatures[k] = 1.0 - factors[k], 1.0
        for i in range(1, _BINS):
            magnitude = i * _BIN
            total = counts[i, 0] + counts[i, 1]
            if total:
                k, weight = _interpolation_weight(magnitude)
                wrong = 1.0 / (1.0 + np.exp(magnitude * (factors[k] + weight * (factors[k + 1] - factors[k]))))
                slope, curvature = (
                    magnitude * (total * wrong - counts[i, 1]),
                    magnitude**2 * total * wrong * (1.0 - wrong),
                )
                for knot, share in ((k, 1.0 - weight), (k + 1, weight)):
                    slopes[knot] += share * slope
                    curvatures[knot] += share * curvature
        largest = 0.0
        for k in range(3):
            step = max(slopes[k] / curvatures[k], -factors[k] / 2)
            factors[k] += step
            largest = max(largest, abs(step))
        if largest < _TOLERANCE:
            break


@kernel
def _rescale(llrs: np.ndarray, reference_llrs: np.ndarray, reference_bits: np.ndarray, group_size: int) -> None:
    """Rescale `llrs` in place. This is the kernel of `rescaled`."""
    counts = np.empty((_BINS, 2), np.int64)
    table = np.empty(_BINS, np.float32)
    work = np.empty((3, 3))  # The rows are the three factors, and the slopes and curvatures of `_fit`.
    factors = work[0]
    for fading_block in range(len(llrs)):
        for first in range(0, llrs.shape[2], group_size):
            counts.fill(0)
            for v in range(reference_llrs.shape[1]):
                for j in range(first, first + group_size):
                    llr = reference_llrs[fading_block, v, j]
                    counts[_bin_of(llr), int((llr > 0) != (reference_bits[fading_block, v, j] > 0))] += 1
            _fit(counts, factors, work[1], work[2])
            for i in range(_BINS):
                k, weight = _interpolation_weight(i * _BIN)
                table[i] = factors[k] + weight * (factors[k + 1] - factors[k])
            for v in range(llrs.shape[1]):
                for j in range(first, first + group_size):
                    llrs[fading_block, v, j] *= table[_bin_of(llrs[fading_block, v, j])]
