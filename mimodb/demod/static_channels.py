"""A memory layout for many vectors per channel, in which each SIMD lane holds a vector and the channel is a scalar.

Quasi-static fading spends nearly all its time in compiled kernels with this layout. They transpose nothing, and float32
is precise enough for them. LANES is the number of SIMD lanes, and LLRs are log P(1)/P(0).
"""

from typing import NamedTuple

import numpy as np

from mimodb.phy.constellation import Constellation
from mimodb.simd import LaneArray, Lanes, cast, compose, inline, load, scatter, store


class StaticChannelBatch(NamedTuple):
    """The input of a demodulator for `n` constant channels. The vectors per channel are a multiple of LANES."""

    y: np.ndarray  # (n, 2 rx, vectors), float32, with a real and an imaginary row for each antenna
    h: np.ndarray  # (n, rx, tx), complex128
    noise_var: np.ndarray  # (n,)
    constellation: Constellation

    def empty_llrs(self) -> np.ndarray:
        """Return an uninitialised float32 array of shape (n, bits per vector, vectors)."""
        bits = self.h.shape[2] * self.constellation.bits_per_symbol
        return np.empty((len(self.h), bits, self.y.shape[2]), np.float32)


class BatchLlrs(NamedTuple):
    """The LLRs of a `StaticChannelBatch`, for measuring rates. For a hard demodulator, only their signs count."""

    llrs: np.ndarray  # (n, bits per vector, vectors)
    in_range: np.ndarray  # (n,): false where a channel's LLRs are invalid, and must come from `Demodulator.llrs`


@inline
def filtered(weights: np.ndarray, rows: np.ndarray, start: int, total: Lanes) -> Lanes:
    """Return total + Σ weights[r] · x[r] for LANES consecutive vectors x.

    `rows` holds the real and imaginary part of each x[r] in alternating rows, and `start` is the flat index of the
    first real part.
    """
    real = total.real
    imaginary = total.imag
    length = rows.shape[-1]
    for r in range(len(weights)):
        a = load(rows, start)
        b = load(rows, start + length)
        weight = weights[r]
        real, imaginary = real + a * weight.real - b * weight.imag, imaginary + a * weight.imag + b * weight.real
        start += 2 * length
    return compose(real, imaginary)


@inline
def scatter_rows(values: LaneArray, scalars: np.ndarray) -> None:
    """Copy `values` into the plain array `scalars`, shape (LANES, len(values)), which has one row for each lane."""
    for i in range(values.shape[0]):
        scatter(scalars, (0, i), values[i])


@inline
def store_rows(llrs: LaneArray, out: np.ndarray, channel: int, vector: int) -> None:
    """Write the LLRs of LANES vectors, from `vector` on, to `out`, shape (n, bits per vector, vectors)."""
    _, width, vectors = out.shape
    for j in range(width):
        store(out, (channel * width + j) * vectors + vector, cast(llrs[j], np.float32))
