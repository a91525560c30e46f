"""Prior LLRs that stand in for a decoder's."""

import numpy as np
from scipy.special import expit

from mimodb.measure.histogram import ABSENT
from mimodb.measure.transfer import gaussian_spread
from mimodb.spec.curves import ERASURE


class ModelPriors:
    """Gaussian or erasure priors for some bits, shape (n, R0). Every level of information has the same noise."""

    def __init__(self, model: str, bits: np.ndarray, rng: np.random.Generator) -> None:
        self._model, self._bits, self._signs = model, bits, 2.0 * bits - 1
        self._noise = rng.random(bits.shape) if model == ERASURE else rng.standard_normal(bits.shape)

    def at(self, information: float) -> tuple[np.ndarray, np.ndarray]:
        """The priors, and the bits to count.

        Of erasure priors those are the erased ones alone. Nothing of their own can leak into their LLRs, so the area is
        a rate that can be reached, whatever the demodulator. At full information, one bit of each vector is erased.
        """
        if self._model == ERASURE:
            count, width = self._bits.shape
            is_known = self._noise < information
            if information == 1:
                is_known[np.arange(count), np.arange(count) % width] = False
            counted = np.where(is_known, np.uint8(ABSENT), self._bits)
            return np.where(is_known, self._signs * np.inf, 0.0), counted
        if information in (0, 1):
            return self._signs * (np.inf if information else 0.0), self._bits
        sigma = gaussian_spread(information)
        return sigma * (sigma / 2 * self._signs + self._noise), self._bits


def priors_like(real: np.ndarray, bits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For other `bits`, with the magnitudes of randomly chosen `real` vectors, and wrong as often as those claim.

    Both have the shape (groups, vectors, R0).
    """
    chosen = rng.integers(real.shape[1], size=bits.shape[:2])
    sizes = np.abs(real[np.arange(len(real))[:, None], chosen])
    return np.where((rng.random(bits.shape, np.float32) < expit(sizes)) == bits, sizes, -sizes)
