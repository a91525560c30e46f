"""Synthetic prior LLRs, which model the feedback of a decoder.

They are log P(1)/P(0), and R0 is the number of code bits in a vector. An erasure prior is either infinite or 0.
"""

import numpy as np
from scipy.special import expit

from mimodb.measure.histogram import ABSENT
from mimodb.measure.transfer import gaussian_spread
from mimodb.spec.curves import ERASURE


class ModelPriors:
    """Gaussian or erasure priors for bits of shape (n, R0). All levels of information use the same random numbers."""

    def __init__(self, model: str, bits: np.ndarray, rng: np.random.Generator) -> None:
        self._model = model
        self._bits = bits
        self._signs = 2.0 * bits - 1
        self._noise = rng.random(bits.shape) if model == ERASURE else rng.standard_normal(bits.shape)

    def at(self, information: float, may_leak: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return priors with `information` bits per code bit, and the sent bits, which are `ABSENT` where not counted.

        A bit's own prior can leak into its LLR, through a candidate list or through other layers' soft symbols, and
        would be mistaken for extrinsic information. So if `may_leak` is true, only erased bits are counted. With
        erasure priors that is always done, so that all demodulators are rated on the same bits. If no bit is erased
        in these cases, one bit of every vector is erased first.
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


def priors_like(decoder_priors: np.ndarray, bits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return priors for `bits` that imitate the decoder's priors, for the known bits on which LLRs are rescaled.

    Every vector takes the magnitudes of a random vector of `decoder_priors` in its group, such as its frame. A prior
    L has the wrong sign with probability 1 / (1 + e^|L|). Both arrays have the shape (groups, vectors, R0).
    """
    chosen = rng.integers(decoder_priors.shape[1], size=bits.shape[:2])
    magnitudes = np.abs(decoder_priors[np.arange(len(decoder_priors))[:, None], chosen])
    return np.where((rng.random(bits.shape, np.float32) < expit(magnitudes)) == bits, magnitudes, -magnitudes)
