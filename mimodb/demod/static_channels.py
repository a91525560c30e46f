"""Many vectors for each channel, laid out so that a kernel's lanes are vectors and the channel is a scalar.

Quasi-static fading spends nearly all its time here. Nothing has to be transposed, and float32 is enough.
"""

from typing import NamedTuple

import numpy as np

from mimodb.phy.constellation import Constellation
from mimodb.simd import LaneArray, Lanes, cast, compose, inline, load, scatter, store


class StaticChannelBatch(NamedTuple):
    y: np.ndarray  # (n, 2 rx, vectors), float32: each antenna's real and imaginary row, in whole lanes
    h: np.ndarray  # (n, rx, tx), complex128
    noise_var: np.ndarray
    constellation: Constellation

    def empty_llrs(self) -> np.ndarray:
        bits = self.h.shape[2] * self.constellation.bits_per_symbol
        return np.empty((len(self.h), bits, self.y.shape[2]), np.float32)


class BatchLlrs(NamedTuple):
    """For measuring rates. Of a hard demodulator, only the signs count."""

    llrs: np.ndarray  # (n, R0, vectors)
    in_range: np.ndarray  # (n,): the other channels' LLRs are undefined


@inline
def filtered(weights: np.ndarray, rows: np.ndarray, start: int, total: Lanes) -> Lanes:
    """total + Σ weights[r] · x[r], where the lanes of x begin at the flat place `start` of the `rows`."""
    real, imaginary, length = total.real, total.imag, rows.shape[-1]
    for r in range(len(weights)):
        a, b, weight = load(rows, start), load(rows, start + length), weights[r]
        real, imaginary = real + a * weight.real - b * weight.imag, imaginary + a * weight.imag + b * weight.real
        start += 2 * length
    return compose(real, imaginary)


@inline
def spread(values: LaneArray, scalars: np.ndarray) -> None:
    """Give each lane its own row of `scalars`."""
    for i in range(values.shape[0]):
        scatter(scalars, (0, i), values[i])


@inline
def store_rows(llrs: LaneArray, out: np.ndarray, channel: int, vector: int) -> None:
    _, width, vectors = out.shape
    for j in range(width):
        store(out, (channel * width + j) * vectors + vector, cast(llrs[j], np.float32))
