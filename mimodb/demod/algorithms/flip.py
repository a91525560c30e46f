"""Soft output from a hard decision, by flipping its bits.

A label is the integer that a symbol's bits spell. best[j, v] is the least metric ‖y − Hx‖² / σ² of the candidates whose
bit j has the value v, and the LLRs log P(1)/P(0) are best[j, 0] − best[j, 1].
"""

from math import comb

import numpy as np
from pydantic import Field

from mimodb.demod.algorithms.linear import MmseHard
from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.demap import label_bits
from mimodb.demod.numerics.hypotheses import record_symbol, reset_best, write_llrs
from mimodb.demod.numerics.qr import abs_squared
from mimodb.demod.registry import HardStart, register
from mimodb.simd import inline, kernel

_MAX_LIST = 1 << 20


@inline
def _flip(labels: np.ndarray, position: int, bits: int) -> None:
    """Flip one bit of a vector of labels in place. `position` counts the bits of all layers."""
    labels[position // bits] ^= 1 << (bits - 1 - position % bits)


@inline
def _record_candidate(residual: np.ndarray, snr: float, labels: np.ndarray, bits: int, best: np.ndarray) -> None:
    """Record a candidate's metric snr · ‖residual‖² in `best` for all its bits."""
    metric = 0.0
    for value in residual:
        metric += abs_squared(value) * snr
    for layer in range(len(labels)):
        record_symbol(best, layer, labels[layer], bits, metric)


@kernel
def _flip_bits(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    points: np.ndarray,
    starts: np.ndarray,
    distance: int,
    out: np.ndarray,
) -> None:
    """Write to `out` the max-log LLRs over all labels within the Hamming `distance` of the hard decisions `starts`.

    The sets of flipped positions are visited depth first. A flip changes one symbol, so it costs O(rx).
    """
    _, rx, tx = h.shape
    bits = label_bits(points)
    width = out.shape[2]
    best = np.zeros((width, 2))
    flipped = np.zeros(distance + 1, np.int64)  # the position that was flipped at each depth
    residuals = np.zeros((distance + 1, rx), np.complex128)  # y − Hx at each depth
    for n in range(len(h)):
        for vector in range(y.shape[1]):
            labels = starts[n, vector]
            for r in range(rx):
                residuals[0, r] = y[n, vector, r]
                for t in range(tx):
                    residuals[0, r] -= h[n, r, t] * points[labels[t]]
            reset_best(best)
            _record_candidate(residuals[0], 1 / noise_var[n], labels, bits, best)
            depth = 0
            position = 0
            while depth > 0 or (position < width and distance > 0):
                if depth < distance and position < width:
                    layer = position // bits
                    before = points[labels[layer]]
                    _flip(labels, position, bits)
                    step = points[labels[layer]] - before
                    for r in range(rx):
                        residuals[depth + 1, r] = residuals[depth, r] - h[n, r, layer] * step
                    flipped[depth] = position
                    depth = depth + 1
                    _record_candidate(residuals[depth], 1 / noise_var[n], labels, bits, best)
                else:
                    depth -= 1
                    position = flipped[depth]
                    _flip(labels, position, bits)
                position += 1
            write_llrs(best, 1.0, out[n, vector])


@register
class Flip(Demodulator):
    """Max-log over the labels within Hamming `distance` of a hard decision.

    Distance 0 leaves the hard decision (Wang and Giannakis, 2006).
    """

    name = "flip"
    family = "List"
    limits = "list ≤ 2^20"
    always_named = ("start", "distance")
    start: HardStart = MmseHard()
    distance: int = Field(2, ge=0, le=160)

    def _list_size(self, setup: Setup) -> int:
        return sum(comb(setup.bits, flips) for flips in range(self.distance + 1))

    def check(self, setup: Setup) -> None:
        self.start.check(setup)
        if self._list_size(setup) > _MAX_LIST:
            raise self.refusal(f"lists at most 2^20 candidates, got {self._list_size(setup)}; lower the distance")

    def cost(self, setup: Setup) -> float:
        return self.start.cost(setup) + 3e-9 * (setup.rx + setup.bits) * self._list_size(setup)

    def llrs(self, observation: Observation) -> np.ndarray:
        starts = observation.constellation.labels(observation.llrs(self.start) > 0)
        out = observation.empty_llrs()
        _flip_bits(*observation.as_double().arrays, starts, min(self.distance, observation.setup.bits), out)
        return out
