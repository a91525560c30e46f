"""Soft output from a hard decision, by flipping its bits."""

from math import comb

import numpy as np
from pydantic import Field

from mimodb.demod.algorithms.linear import MmseHard
from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.demap import label_bits
from mimodb.demod.numerics.hypotheses import forget, offer, write_llrs
from mimodb.demod.numerics.qr import abs_squared
from mimodb.demod.registry import HardStart, register
from mimodb.simd import inline, kernel

_MAX_LIST = 1 << 20


@inline
def _flip(labels: np.ndarray, position: int, bits: int) -> None:
    labels[position // bits] ^= 1 << (bits - 1 - position % bits)


@inline
def _score(residual: np.ndarray, snr: float, labels: np.ndarray, bits: int, best: np.ndarray) -> None:
    metric = 0.0
    for value in residual:
        metric += abs_squared(value) * snr
    for layer in range(len(labels)):
        offer(best, layer, labels[layer], bits, metric)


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
    """Visits the sets of flipped positions depth first. A flip changes one symbol, so it costs O(rx)."""
    (_, rx, tx), bits, width = h.shape, label_bits(points), out.shape[2]
    best, flipped = np.zeros((width, 2)), np.zeros(distance + 1, np.int64)
    residuals = np.zeros((distance + 1, rx), np.complex128)
    for n in range(len(h)):
        for vector in range(y.shape[1]):
            labels = starts[n, vector]
            for r in range(rx):
                residuals[0, r] = y[n, vector, r]
                for t in range(tx):
                    residuals[0, r] -= h[n, r, t] * points[labels[t]]
            forget(best)
            _score(residuals[0], 1 / noise_var[n], labels, bits, best)
            depth, position = 0, 0
            while depth > 0 or (position < width and distance > 0):
                if depth < distance and position < width:
                    layer = position // bits
                    before = points[labels[layer]]
                    _flip(labels, position, bits)
                    step = points[labels[layer]] - before
                    for r in range(rx):
                        residuals[depth + 1, r] = residuals[depth, r] - h[n, r, layer] * step
                    flipped[depth], depth = position, depth + 1
                    _score(residuals[depth], 1 / noise_var[n], labels, bits, best)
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

    def llrs(self, seen: Observation) -> np.ndarray:
        starts, out = seen.constellation.labels(seen.llrs(self.start) > 0), seen.empty_llrs()
        _flip_bits(*seen.as_double().arrays, starts, min(self.distance, seen.setup.bits), out)
        return out
