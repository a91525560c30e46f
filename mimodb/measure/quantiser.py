"""Uniform, saturating quantisers of LLRs, and the system capacity that they lose.

A quantiser with B bits has the 2^B levels ±step/2, ±3 step/2, and so on. Its thresholds are 0, ±step, ±2 step, and so
on, and are the same for every bit position. Its full scale is 2^(B − 1) steps.
"""

from math import log, log2
from typing import NamedTuple

import numpy as np
from scipy.special import entr, expit, logit

from mimodb.measure.capacity import best_scale, uncoded_ber
from mimodb.measure.correction import Correction
from mimodb.measure.histogram import Histogram

_STEPS_PER_OCTAVE = 16
_PARTS_PER_BIN = 4
_FEWEST_ERRORS = 30
_SMALLEST_LEVEL = 1e-3  # Hard decisions keep at least this size, so that they keep their signs.
# Among steps that lose equally little, as all do if no bit is in doubt, the one nearest to this full scale is taken.
_USUAL_FULL_SCALE = 16.0
_EQUAL_LOSS = 1e-9  # bpcu


class Quantiser(NamedTuple):
    """A quantiser of LLRs to 2^`bits` levels that are `step` apart."""

    bits: int
    step: float

    def __call__(self, llrs: np.ndarray) -> np.ndarray:
        """Return the level of each LLR, as float32."""
        half = 1 << (self.bits - 1)
        step = np.float32(self.step)
        levels = llrs.clip(-(half - 0.5) * step, (half - 0.5) * step) / step
        np.floor(levels, out=levels)
        levels += 0.5
        levels *= step
        return levels


def best_quantiser(histogram: Histogram, bits: int) -> tuple[Quantiser, float]:
    """Return the quantiser that loses the least capacity with these LLRs, and its loss in bpcu.

    The loss is Σⱼ H(cⱼ | level) − H(cⱼ | LLR). Both entropies are computed from the same smooth estimate of the true
    log-odds, that of `Correction`, so even a loss far below the sampling error of the capacity is resolved. The LLRs in
    a bin of the histogram are taken to be spread evenly over it. One bit gives hard decisions, and their levels are the
    log-odds that they are right.
    """
    order = np.argsort(histogram.centres)
    bin_low, bin_high = histogram.edges[:, order]
    edges = np.linspace(bin_low, np.maximum(bin_high, np.nextafter(bin_low, np.inf)), _PARTS_PER_BIN + 1, axis=1)
    low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    counts = histogram.counts.sum(axis=1)[:, order].repeat(_PARTS_PER_BIN, axis=1)
    shares = counts / counts.sum(axis=1, keepdims=True).clip(1)
    # LLRs may have any unit. Their scale is known only if enough of their signs are wrong.
    is_scalable = uncoded_ber(histogram) * histogram.counts.sum() >= _FEWEST_ERRORS
    correction = Correction(histogram, best_scale(histogram) if is_scalable else 1.0)
    log_odds = correction.interpolated(np.tile((low + high) / 2, (len(shares), 1))).astype(float)
    joint = shares * expit([-log_odds, log_odds])  # the probabilities by sent bit, position and part of a bin
    below = np.cumsum(joint, axis=2) - joint
    half = 1 << (bits - 1)
    unquantised = _equivocation(joint)

    def loss(step: float) -> float:
        thresholds = np.concatenate([[-np.inf], step * np.arange(1 - half, half), [np.inf]])
        at = np.maximum(np.searchsorted(low, thresholds) - 1, 0)
        inside = (np.clip(thresholds, low[at], high[at]) - low[at]) / np.maximum(high[at] - low[at], 1e-300)
        levels = np.diff(below[..., at] + inside * joint[..., at], axis=2).clip(0)
        return max(_equivocation(levels) - unquantised, 0.0)

    if bits == 1:
        wrong = np.where(low < 0, joint[1], joint[0]).sum() / len(shares)
        return Quantiser(1, 2 * max(abs(float(logit(wrong))), _SMALLEST_LEVEL)), loss(1.0)
    # The full scales to try span the magnitudes of nearly all LLRs. Whole octaves are tried first.
    sizes = np.maximum(np.abs(low), np.abs(high))
    small, large = np.quantile(sizes, [0.001, 0.999], weights=shares.sum(axis=0), method="inverted_cdf").clip(1e-30)
    octaves = np.arange(int(min(log2(small / _USUAL_FULL_SCALE), 0)), max(log2(large / _USUAL_FULL_SCALE), 0) + 2)

    def cost(octave: float) -> float:
        return loss(_USUAL_FULL_SCALE * 2.0**octave / half) + _EQUAL_LOSS * abs(octave)

    best = min(min(octaves, key=cost) + np.linspace(-1, 1, 2 * _STEPS_PER_OCTAVE + 1), key=cost)
    step = float(_USUAL_FULL_SCALE * 2.0**best / half)
    return Quantiser(bits, step), loss(step)


def _equivocation(joint: np.ndarray) -> float:
    """Return Σⱼ H(cⱼ | level) in bits, for probabilities by sent bit, position and level."""
    return float(entr(joint).sum() - entr(joint.sum(axis=0)).sum()) / log(2)
