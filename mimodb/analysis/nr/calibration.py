"""What a code needs, in bits of information a code bit: from its frames on one plain link, whose LLRs are known.

That link is 1x1 with fast Rayleigh fading and `map`. Its LLRs are more like a MIMO demodulator's than AWGN's are.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache
from math import sqrt
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri, roots_hermitenorm

from mimodb.analysis.results.curves import Measured
from mimodb.chain.link import Link
from mimodb.coding.nr.transport import TransportBlock
from mimodb.options.limits import MAX_SNR, MIN_SNR
from mimodb.phy.constellation import constellation
from mimodb.spec.curves import FAST, Curve

DEMODULATOR = "map"
# A code block needs a margin of this share of its information's scatter. The normal approximation for an ideal code has
# 1 (Polyanskiy, Poor and Verdú, 2010).
_SCATTER = 0.8
# It also needs this times R (1 − R) more information for each bit² by which that of one LLR varies more than on the
# plain link. Both constants were fitted to simulations of MCS table 1 on 1x1 and 4x4 Rayleigh fading and on AWGN.
# benchmarks/nr_prediction.py measures the error on other links, and `mcs` checks it on the user's by decoding.
_SHAPE = 0.2
_LOG_GAINS = np.arange(-16, 3.1, 0.4)


class Information(NamedTuple):
    """In a link's LLRs, for each code bit."""

    mean: float
    bit_variance: float
    shared_variance: float  # the same with the covariances among the bits of one vector


def plain_link(code: TransportBlock) -> Link:
    return Link(1, 1, code.mcs.modulation, code.mcs.bits_per_symbol)


def is_calibration(curve: Curve) -> bool:
    is_plain = curve.link == Link(1, 1, curve.link.modulation, curve.link.bits_per_vector) and curve.fading == FAST
    is_raw = curve.demodulator == DEMODULATOR and not (curve.correction or curve.needs_priors)
    return is_plain and is_raw and curve.code.startswith("mcs:")


@lru_cache(4096)
def plain_information(modulation: str, snr_db: float) -> Information:
    """By quadrature over the channel's gain and the noise, for one of QAM's two real dimensions."""
    alphabet = constellation(modulation)
    levels, first = np.unique(alphabet.points.real.round(12), return_index=True)
    labels, (noise, noise_weights) = alphabet.bits[first, 0::2], roots_hermitenorm(32)
    gain_weights, reach = np.exp(_LOG_GAINS - np.exp(_LOG_GAINS)), np.sqrt(2 * np.exp(_LOG_GAINS) * 10 ** (snr_db / 10))
    apart = reach[:, None, None, None] * np.subtract.outer(levels, levels)[:, None]
    odds = np.exp(-apart * (apart / 2 + noise[:, None]))  # by gain, sent level, noise and rival level
    bits = 1 + np.log2(odds @ (labels[:, None] == labels) / odds.sum(axis=3, keepdims=True))

    def given_gain(values: np.ndarray) -> np.ndarray:
        return np.average(values.mean(axis=1), axis=1, weights=noise_weights)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.average(values, axis=0, weights=gain_weights)

    means, totals = mean(given_gain(bits)), given_gain(bits.sum(axis=3))
    of_noise, of_gain = mean(given_gain(bits.sum(axis=3) ** 2) - totals**2), mean(totals**2) - mean(totals) ** 2
    variance = (mean(given_gain(bits**2)) - means**2).mean()
    return Information(float(means.mean()), float(variance), float(2 * of_noise + 4 * of_gain) / (2 * len(means)))


def plain_slope(modulation: str, snr_db: float) -> float:
    """The information that one more dB brings."""
    return (plain_information(modulation, snr_db + 0.05).mean - plain_information(modulation, snr_db - 0.05).mean) / 0.1


def scatter_of(code: TransportBlock, variance: float) -> float:
    """Of the information a code bit, from one code block to the next."""
    return sqrt(variance * code.count / code.n)


def probits(code: TransportBlock, bler: float) -> float:
    """How far out in its distribution each code block may fail."""
    return float(ndtri((1 - bler) ** (1 / code.count)))


def first_guess(code: TransportBlock, bler: float) -> tuple[float, float]:
    """Return where to look for a code's waterfall on the plain link, and its dB for a probit."""
    rate, margin = code.rate, probits(code, bler)

    def at(snr_db: int) -> tuple[float, float, float]:
        """The information beyond the code's need, the information, and its scatter. Whole dB share their quadrature."""
        there = plain_information(code.mcs.modulation, snr_db)
        scatter = scatter_of(code, there.shared_variance)
        gap = 0.012 + 0.12 * rate * (1 - rate)  # a rough figure for these codes, which only decides where to start
        return there.mean - rate - gap - margin * scatter, there.mean, scatter

    snrs = range(MIN_SNR, MAX_SNR // 2)
    low = snrs[max(bisect_left(snrs, 0.0, key=lambda snr_db: at(snr_db)[0]) - 1, 0)]
    (lack, lower, scatter), (surplus, upper, _) = at(low), at(low + 1)
    return low + min(lack / (lack - surplus), 1), scatter / (upper - lower)


@dataclass(frozen=True)
class Calibration:
    code: TransportBlock
    bler: float
    information: Information  # of the plain link, where it has that BLER
    stderr: float

    @classmethod
    def of(cls, code: TransportBlock, bler: float, snr: Measured) -> Self:
        modulation = code.mcs.modulation
        stderr = snr.stderr * plain_slope(modulation, snr.value)
        return cls(code, bler, plain_information(modulation, snr.value), stderr)

    def block_need(self, llrs: Information) -> tuple[float, float]:
        """The mean and the standard deviation of the information that one code block needs from such LLRs."""
        code, plain = self.code, self.information
        shape = _SHAPE * code.rate * (1 - code.rate) * (llrs.bit_variance - plain.bit_variance)
        margin = probits(code, self.bler) * _SCATTER * scatter_of(code, plain.shared_variance)
        return plain.mean - margin + shape, _SCATTER * scatter_of(code, llrs.shared_variance)
