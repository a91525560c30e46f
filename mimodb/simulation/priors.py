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

    def at(self, information: float, may_leak: bool) -> tuple[np.ndarray, np.ndarray]:
        """The priors, and the bits to count.

        A bit's own prior can find its way into its LLR, through a list or through other layers' soft symbols, and would
        pass for extrinsic information. If it `may_leak`, only erased bits count; of erasure priors always, so that all
        demodulators' rates pair up. Where there are none, one bit of each vector is erased.
        """
        if self._model == ERASURE or information in (0, 1):
            is_known = self._noise < information if self._model == ERASURE else information == 1
            prior = np.where(is_known, self._signs * np.inf, 0.0)
        else:
            sigma = gaussian_spread(information)
            prior = sigma * (sigma / 2 * self._signs + self._noise)
        if not (may_leak or self._model == ERASURE):
            return prior, self._bits
        if prior.all():
            count, width = prior.shape
            prior[np.arange(count), np.arange(count) % width] = 0.0
        return prior, np.where(prior == 0, self._bits, np.uint8(ABSENT))


def priors_like(real: np.ndarray, bits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For other `bits`, with the magnitudes of randomly chosen `real` vectors, and wrong as often as those claim.

    Both have the shape (groups, vectors, R0).
    """
    chosen = rng.integers(real.shape[1], size=bits.shape[:2])
    sizes = np.abs(real[np.arange(len(real))[:, None], chosen])
    return np.where((rng.random(bits.shape, np.float32) < expit(sizes)) == bits, sizes, -sizes)
